"""The errors and warnings that users can catch."""


class CenterwiseError(Exception):
    """The root of all errors that centerwise raises."""


class InputError(CenterwiseError, ValueError):
    """The data or an option cannot be used. The message says what to change."""


class FitError(CenterwiseError):
    """A model did not converge, so there is no result."""


class CenterwiseWarning(UserWarning):
    """The run went on, but something about the data deserves a look."""
