"""Errors that name the method of a model that is at fault."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lcmpi.errors import InputError, LcmpiError
from lcmpi.parameters import Parameters

_PACKAGE = str(Path(__file__).parents[1])


def fault(parameters: Parameters, method: str, what: str) -> InputError:
    return InputError(f"--model {parameters.model}: {method} {what}")


def explained(error: BaseException) -> str:
    """An error in a user's code, with the last line of that code that it passed through."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((_PACKAGE, "<frozen"))
        and not any(part in frame.filename for part in ("-packages", "importlib", "contextlib"))
    ]
    place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"


@contextmanager
def blaming(parameters: Parameters, method: str) -> Iterator[None]:
    """Turn whatever a model's method raises into an InputError that names it."""
    try:
        yield
    except (LcmpiError, MemoryError):
        raise
    except Exception as error:
        raise fault(parameters, method, f"failed with {explained(error)}") from error
