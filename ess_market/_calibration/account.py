"""The record of misses, which sets the risk that the next schedule may take."""

from collections import deque
from dataclasses import dataclass, field

SLACK = 5.0  # misses beyond the promise at which the allowed risk reaches zero
CREDIT = 2.0  # the most unused misses that are saved up
LIMIT = 7.0  # misses beyond the promise that are never passed


@dataclass
class Account:
    """Misses against those allowed. A day counts from the moment that it has ended."""

    epsilon: float
    debt: float = 0.0
    pending: deque[tuple[int, bool]] = field(default_factory=deque)

    def add(self, end: int, missed: bool) -> None:
        self.pending.append((end, missed))

    def advance(self, now: int) -> None:
        while self.pending and self.pending[0][0] <= now:
            self.debt = max(self.debt + self.pending.popleft()[1] - self.epsilon, -CREDIT)

    @property
    def allowed_risk(self) -> float:
        """The share of violations that the next schedule may have on past days."""
        return max(self.epsilon * (1 - self.debt / SLACK), 0.0)

    @property
    def exhausted(self) -> bool:
        """Whether a miss on the next day, and on those still running, would pass the limit."""
        return self.debt + (len(self.pending) + 1) * (1 - self.epsilon) > LIMIT
