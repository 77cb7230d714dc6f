"""Run a script written for PAO by changing `import pao` to `from bilevel import pao`."""

from pyomo.opt import TerminationCondition

from bilevel._model.submodels import SubModel
from bilevel.pao import pyomo as pyomo
from bilevel.pao._solver import Solver

__all__ = ["Solver", "SubModel", "TerminationCondition"]
