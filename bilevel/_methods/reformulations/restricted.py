"""A search within limits that the user guessed: its points are real, its bounds are not."""

from dataclasses import replace

from bilevel._arrays import Floats
from bilevel._program import Program
from bilevel._search import Search


class Restricted(Search):
    """Passes its points, notes and progress on to `parent`, and keeps its bound to itself."""

    def __init__(self, parent: Search) -> None:
        super().__init__(parent.kkt, replace(parent.options, progress=None), parent.started)
        self.parent = parent
        self.notes = parent.notes
        self.best: Floats | None = None  # the best point, in all the program's columns

    def offer(self, z: Floats, program: Program, reduced: Floats) -> bool:
        before = self.objective
        verified = super().offer(z, program, reduced)
        if self.objective < before:
            self.best = z
            self.parent.offer(z, program, reduced)
        return verified

    def report(self, force: bool = False) -> None:
        self.parent.report(force)

    def close(self) -> None:
        """A restriction that is unbounded shows that the problem is."""
        self.parent.unbounded |= self.unbounded
        self.parent.interrupted |= self.interrupted
        self.parent.rejection = self.rejection
