"""The built-in models, and loading a model by name."""

import hashlib
import inspect
import math
import os
import sys
from importlib import import_module
from pathlib import Path

from lcmpi.errors import InputError
from lcmpi.models.dynamical import Dynamical
from lcmpi.models.interface import FITTABLE, Model
from lcmpi.models.soluble import Soluble
from lcmpi.parameters import Parameters

__all__ = ["Dynamical", "Soluble"]

BUILT_IN: dict[str, type[Model]] = {"soluble": Soluble, "dynamical": Dynamical}
FIXABLE = ("g", "M0sq", "M0prime")


def load_model(parameters: Parameters) -> Model:
    """The model that `parameters.model` names. This imports a user's module."""
    name = parameters.model
    kind = BUILT_IN.get(name) or _import_class(name)
    if inspect.isabstract(kind):
        missing = ", ".join(sorted(kind.__abstractmethods__))
        raise InputError(f"--model {name} does not define {missing}")
    model = kind(parameters)
    _check(model, name)
    return model


def fixed_couplings(parameters: Parameters) -> dict[str, float]:
    """The couplings that the user has taken out of the fit."""
    given = {name: getattr(parameters, name) for name in FIXABLE}
    return {name: value for name, value in given.items() if value is not None}


def source_digest(model: Model) -> str:
    """A fingerprint of a user's model file, so that an edit is noticed. Empty for built-ins."""
    path = getattr(sys.modules.get(type(model).__module__), "__file__", None)
    if type(model) in BUILT_IN.values() or path is None or not os.path.isfile(path):
        return ""
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _import_class(name: str) -> type[Model]:
    module_name, _, class_name = name.partition(":")
    if not all(part.isidentifier() for part in [*module_name.split("."), class_name]):
        raise InputError(f"--model must be soluble, dynamical or package.module:Name; got {name}")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())  # `lcmpi solve` then finds what `python -m` finds
    try:
        kind = getattr(import_module(module_name), class_name)
    except (ImportError, AttributeError, SyntaxError, ValueError) as error:
        raise InputError(f"--model {name} cannot be loaded: {error}") from error
    if not (isinstance(kind, type) and issubclass(kind, Model)):
        raise InputError(f"--model {name} is not a subclass of lcmpi.Model")
    return kind


def _check(model: Model, name: str) -> None:
    conditions = model.conditions()
    couplings = [condition.coupling for condition in conditions]
    observables = [condition.observable for condition in conditions]
    if "g" not in couplings or min(len(set(couplings)), len(set(observables))) < len(conditions):
        raise InputError(
            f"--model {name} must give each coupling, g included, one condition, "
            "and each condition its own observable"
        )
    for condition in conditions:
        if condition.observable not in (("M2",) if condition.shift else FITTABLE):
            raise InputError(
                f"--model {name} cannot fit {condition.coupling} to {condition.observable}: "
                f"the observables are {', '.join(FITTABLE)}, and a shift fits M2"
            )
        if condition.coupling == "g" and (condition.start <= 0 or condition.shift):
            raise InputError(f"--model {name} must start g above zero, and g is no shift")
    for fixed in fixed_couplings(model.parameters):
        if fixed not in couplings:
            raise InputError(
                f"--{fixed} is not a coupling of --model {name}, which fits {', '.join(couplings)}"
            )
    masses = [species.mass2 for species in model.species()]
    if not masses or not all(0 < mass2 < math.inf for mass2 in masses):
        raise InputError(f"--model {name} needs at least one boson, each with a positive mass2")
