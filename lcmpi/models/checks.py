"""Checks what a model declares, and names the method at fault."""

import cmath
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from lcmpi.errors import InputError, LcmpiError
from lcmpi.models.interface import FITTABLE, Model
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


def check_conditions(model: Model) -> list[str]:
    """The names of the couplings, if the conditions on them can be fitted."""
    p = model.parameters
    with blaming(p, "conditions"):
        conditions = list(model.conditions())
        couplings = [condition.coupling for condition in conditions]
        observables = [condition.observable for condition in conditions]
    if "g" not in couplings or min(len(set(couplings)), len(set(observables))) < len(conditions):
        raise fault(
            p,
            "conditions",
            "must give each coupling, g included, one condition, "
            "and each condition its own observable",
        )
    for c in conditions:
        if c.observable not in (("M2",) if c.shift else FITTABLE):
            problem = (
                f"cannot fit {c.coupling} to {c.observable}: "
                f"the observables are {', '.join(FITTABLE)}, and a shift fits M2"
            )
        elif not (_is_finite(c.start) and _is_finite(c.target)):
            problem = f"must give {c.coupling} a finite, real start and target"
        elif c.coupling == "g" and (c.start <= 0 or c.shift):
            problem = "must start g above zero, and g is no shift"
        else:
            continue
        raise fault(p, "conditions", problem)
    return couplings


def check_species(model: Model) -> None:
    p = model.parameters
    with blaming(p, "species"), np.errstate(invalid="ignore"):
        kinds = [(kind.mass2, kind.coupling) for kind in model.species()]
    if not kinds or not all(_is_finite(mass2) and mass2 > 0 for mass2, _ in kinds):
        raise fault(p, "species", "needs at least one boson, each with a positive mass2")
    with blaming(p, "cutoff_mass2"), np.errstate(invalid="ignore"):
        cuts = [model.cutoff_mass2(kind) for kind in model.species()]
    if not all(_is_finite(mass2) and mass2 > 0 for mass2 in cuts):
        raise fault(p, "cutoff_mass2", "must give each boson a positive number")
    signed = model.__structure__.helicity or model.__structure__.indefinite_metric
    for mass2, coupling in kinds:
        if signed and _is_finite(coupling, "biufc") and not _is_on_an_axis(complex(coupling)):
            raise fault(p, "species", f"needs real or imaginary couplings here; got {coupling}")
        if not _is_finite(coupling, "biufc"):
            raise fault(
                p,
                "species",
                f"gives the boson of mass2 {mass2:g} the coupling {coupling}, which is not a "
                "finite number. For the root of a negative weight, use np.emath.sqrt.",
            )


def _is_on_an_axis(number: complex) -> bool:
    return number.imag == 0 or abs(number.real) < 1e-15 * abs(number.imag)


def _is_finite(value: Any, kinds: str = "biuf") -> bool:
    """Whether this is one finite number, of one of NumPy's `kinds` or of a type of its own."""
    try:
        return np.asarray(value).dtype.kind in kinds + "O" and cmath.isfinite(value)
    except (TypeError, ValueError):
        return False
