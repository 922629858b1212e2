"""The failures that lcmpi explains in one message, each with its exit status."""


class LcmpiError(Exception):
    """A failure whose message says all that the user needs."""

    status = 1


class InputError(LcmpiError, ValueError):
    """Bad input or a broken installation."""

    status = 2


class SolveError(LcmpiError, RuntimeError):
    """A calculation that did not converge, or whose result could not be stored."""


class Interrupted(LcmpiError):
    """A run stopped by a signal. The status is EX_TEMPFAIL: trying again makes sense."""

    status = 75

    def __init__(self, message: str = "stopped by a signal") -> None:
        super().__init__(message)
