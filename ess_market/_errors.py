"""What the package raises and warns with."""


class InputError(ValueError):
    """A file, case or option cannot be used. The message names the cause and the remedy."""


class DataWarning(UserWarning):
    """The data can be used, but something in it may bias the result."""
