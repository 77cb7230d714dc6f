"""What the package raises and warns with."""


class InputError(ValueError):
    """A file, case or option cannot be used. The message names the cause and the remedy."""


class DataWarning(UserWarning):
    """The data can be used, but something in it may bias the result."""


class NoSchedule(RuntimeError):
    """A solve ended after `seconds` with no schedule: its `status` is infeasible, unbounded or
    unknown."""

    def __init__(self, message: str, status: str = "unknown", seconds: float = 0.0) -> None:
        super().__init__(message)
        self.status, self.seconds = status, seconds
