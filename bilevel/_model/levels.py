"""Decide which level owns each block and variable of a Pyomo model."""

from dataclasses import dataclass, field
from typing import Any

from pyomo.core import Block, Constraint, Objective, SOSConstraint
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.suffix import Suffix

from bilevel._errors import BilevelError, listing
from bilevel._model.components import Dual, FollowerData, NeedsBilevelSolve
from bilevel._model.submodels import decided_by, is_submodel
from bilevel._problem import LEADER

_UNDERSTOOD = (Block, Constraint, Objective, SOSConstraint, Suffix, NeedsBilevelSolve)


@dataclass
class Level:
    """The leader or one follower: its top block and all its active blocks."""

    top: Any
    blocks: list[Any] = field(default_factory=list)

    def active(self, ctype: type) -> list[Any]:
        """Its active components of one type, each once even if references repeat it."""
        found = {
            id(data): data
            for block in self.blocks
            for component in block.component_objects(ctype, active=True, descend_into=False)
            if not component.is_reference()
            for data in component.values()
            if getattr(data, "active", True)
        }
        return list(found.values())

    def objective(self, who: str) -> Any:
        found = self.active(Objective)
        if not found:
            raise BilevelError(f"{who} has no active objective. Declare one pyo.Objective in it.")
        if len(found) > 1:
            names = listing((objective.name for objective in found), len(found))
            raise BilevelError(
                f"{who} has {len(found)} active objectives: {names}. If one is a follower's, "
                "declare its block as a bilevel.Follower of its own; else deactivate all but one."
            )
        return found[0]


class Levels:
    """The leader and the followers of a model."""

    def __init__(self, model: Any) -> None:
        if not isinstance(model, BlockData) or isinstance(model, FollowerData):
            raise BilevelError(
                f"Expected a Pyomo model that holds its followers, not {type(model).__name__}."
            )
        if not model.parent_component().is_constructed():
            raise BilevelError(f"{model.name} is abstract. Call create_instance() on it first.")
        self.leader = Level(model)
        self.followers: list[Level] = []
        self._owners: dict[int, int] = {}
        self._visit(model, LEADER)
        self._submodels = {k for k, level in enumerate(self.followers) if is_submodel(level.top)}
        self._claimed: dict[int, int] = {}
        self._declarers: dict[int, int] = {}  # by the variable's component
        for owner in sorted(self._submodels):
            self._claim(owner)

    def _claim(self, owner: int) -> None:
        level = self.followers[owner]
        expressions = [row.body for row in level.active(Constraint)]
        expressions += [goal.expr for goal in level.active(Objective)]
        for variable in decided_by(level.top, [e for e in expressions if e is not None]):
            if (other := self.owner(variable)) not in (owner, LEADER):
                raise BilevelError(
                    f"{variable.name} is decided by both {self.followers[other].top.name} and "
                    f"{level.top.name}. List it in fixed= of each SubModel that takes it as given."
                )
            self._claimed[id(variable)] = owner

    def _visit(self, block: Any, owner: int) -> None:
        if isinstance(block, FollowerData) or is_submodel(block):
            if owner != LEADER:
                raise BilevelError(
                    f"Follower {block.name} lies inside follower {self.followers[owner].top.name}."
                    " Only two levels are supported: declare it outside."
                )
            owner = len(self.followers)
            self.followers.append(Level(block))
        level = self.leader if owner == LEADER else self.followers[owner]
        level.blocks.append(block)
        self._owners[id(block)] = owner
        _refuse_unknown(block)
        kinds = [kind for kind in block.collect_ctypes(descend_into=False) if _is_block(kind)]
        kinds.sort(key=lambda kind: kind.__name__)
        for child in block.component_data_objects(kinds, active=True, descend_into=False):
            if child.parent_block() is block:
                self._visit(child, owner)

    def owner(self, variable: Any) -> int:
        """The number of the follower that decides `variable`, or LEADER."""
        component = variable.parent_component()
        if id(variable) in self._claimed and not isinstance(component, Dual):
            return self._claimed[id(variable)]
        if id(component) not in self._declarers:
            self._declarers[id(component)] = self._declarer(variable, component)
        return self._declarers[id(component)]

    def _declarer(self, variable: Any, component: Any) -> int:
        if component is None or isinstance(component, Dual):
            return LEADER
        block = component.parent_block()
        while block is not None and id(block) not in self._owners:
            if isinstance(block, FollowerData) and not is_submodel(block):
                raise BilevelError(
                    f"{variable.name} belongs to follower {block.name}, which is deactivated or "
                    "not in this model. Activate the follower, or fix the variable."
                )
            block = block.parent_block()
        owner = LEADER if block is None else self._owners[id(block)]
        return LEADER if owner in self._submodels else owner


def _is_block(ctype: type) -> bool:
    return ctype is Block or ctype.__name__ == "SubModel"  # PAO's has a type of its own


def _refuse_unknown(block: Any) -> None:
    """Skipping a disjunction or a logical constraint would solve another problem."""
    for component in block.component_objects(active=True, descend_into=False):
        known = component.ctype in _UNDERSTOOD or _is_block(component.ctype)
        if isinstance(component, ActiveComponent) and not known:
            raise BilevelError(
                f"{component.name} is a {component.ctype.__name__}, which is not supported. "
                "Transform it into linear constraints first, or deactivate it."
            )
