"""Loads the model that a problem names, and fills in its defaults."""

import inspect
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from lcmpi.errors import InputError
from lcmpi.problem.faults import blaming, fault
from lcmpi.problem.interface import ClosedForm, Condition, Model
from lcmpi.problem.loading import modules
from lcmpi.problem.loading.built_in import BUILT_IN, built_in_class, is_built_in
from lcmpi.problem.loading.checks import (
    check_conditions,
    check_observables,
    check_species,
    declared_parameters,
)
from lcmpi.problem.loading.scheme import check_scheme, conditions_of, with_needed_scheme
from lcmpi.problem.observable import Observable
from lcmpi.problem.parameters import (
    COMMON,
    Parameters,
    declines_sectors,
    fit_target,
    leaves_g_open,
    option,
    with_defaults,
    with_scheme,
    without_flags,
)

FIXABLE = ("g", "M0sq", "M0prime")
LARGEST_COUPLING = 1e15  # far above this, products of energies overflow


def model_class(name: str) -> type[Model]:
    """The class that a value of `--model` names. This imports a user's module."""
    if name in BUILT_IN:
        return built_in_class(name)
    module, _, class_name = name.partition(":")
    if not all(part.isidentifier() for part in [*module.split("."), class_name]):
        choices = ", ".join(BUILT_IN)
        raise InputError(f"--model must be {choices} or package.module:Name; got {name}")
    kind = modules.load_class(name)
    if inspect.isabstract(kind):
        missing = ", ".join(sorted(kind.__abstractmethods__))
        raise InputError(f"--model {name} does not define {missing}")
    return kind


def completed(parameters: Parameters, on_grid: bool = True) -> Parameters:
    """The same problem with its model's defaults filled in, as it is named and stored."""
    kind = model_class(parameters.model)
    p = with_defaults(parameters, kind.__defaults__)
    # With an indefinite metric the two bosons may have one mass, and then cancel exactly.
    if p.mu1sq == 1 and not kind.__structure__.indefinite_metric:
        raise InputError("--mu1sq must be above 1, the physical boson's mass squared; got 1")
    usual = {**COMMON, **kind.__defaults__}
    unset = {name: (value,) for name, value in usual.items()} | {"g": (None, kind.__default_g__)}
    _refuse(p.model, (name for name, values in unset.items() if getattr(p, name) not in values))
    declared = declared_parameters(kind, p.model)
    p = without_flags(p, declared)
    if fit_target(p) and "fit" in {*declared, *dict(p.model_parameters)}:
        raise InputError(f"--model {p.model} has its own `fit`, which must be a number")
    defaults = {name: parameter.default for name, parameter in declared.items()}
    given = defaults | dict(p.model_parameters)
    values = replace(p, model_parameters=tuple(given.items())).model_parameters
    own = {n: declared[n].checked(v) if n in declared else _coupling(n, v) for n, v in values}
    # Only g is kept of such a parameter, so that both spellings name one problem.
    for name in kind.__g_from__.keys() & own.keys():
        if not leaves_g_open(p):
            raise InputError(
                f"{option(name)} fixes the coupling: give only one of it, --g, --phi2, --fit and "
                "--series"
            )
        with blaming(p, "g_from"):
            p = replace(p, g=kind.__g_from__[name](own.pop(name)))
    if kind.__structure__.vector_bosons:  # D4 would turn one polarisation into another
        p = replace(p, symmetry="none")
    if not on_grid and kind.__default_fit__ and leaves_g_open(p):
        p = with_scheme(p, fit=kind.__default_fit__)
    p = with_needed_scheme(p, kind, declines_sectors(parameters))
    g = kind.__default_g__ if leaves_g_open(p) else p.g
    return replace(p, g=g, model_parameters=tuple(own.items()))


def typed_problem(given: Mapping[str, Any], on_grid: bool = True) -> Parameters:
    """The problem that these options name. One that its model refuses is refused at any value."""
    parameters = Parameters(**given) if on_grid else Parameters.without_grid(**given)
    _refuse(parameters.model, given)
    return completed(parameters, on_grid)


def load_model(parameters: Parameters) -> Model:
    """The model that `parameters.model` names. Its own `parameters` are completed."""
    p, kind = completed(parameters), model_class(parameters.model)
    with blaming(p, "__init__"):
        model = kind(p)
    if not hasattr(model, "parameters"):
        raise fault(p, "__init__", "must call super().__init__(parameters)")
    check_observables(model)
    couplings, declared = check_conditions(model), declared_parameters(kind, p.model)
    if both := declared.keys() & couplings:
        raise fault(p, "conditions", f"fits {both.pop()}, which is also declared as a parameter")
    for name in fixed_couplings(p):
        if name not in couplings:
            also = f"; its parameters are {', '.join(declared)}" if declared else ""
            raise InputError(
                f"--{name} is not a coupling of --model {p.model}, "
                f"which fits {', '.join(couplings)}{also}"
            )
    check_species(model)
    check_scheme(model, fixed_couplings(p))
    return model


def fixed_couplings(parameters: Parameters) -> dict[str, float]:
    """The couplings that the user, or the model's default g, has taken out of the fit."""
    return dict(_fixed_couplings(parameters, model_class(parameters.model)))


@lru_cache(maxsize=8)  # every step of a fit asks for them
def _fixed_couplings(parameters: Parameters, kind: type[Model]) -> dict[str, float]:
    p = completed(parameters)
    declared = declared_parameters(kind, p.model)
    given = [*((name, getattr(p, name)) for name in FIXABLE), *p.model_parameters]
    return {name: value for name, value in given if value is not None and name not in declared}


def active_conditions(model: Model) -> list[Condition]:
    """Those that a fit has to meet."""
    fixed = fixed_couplings(model.parameters)
    return [c for c in conditions_of(model) if c.coupling not in fixed]


def start_couplings(model: Model) -> dict[str, float]:
    """The fixed couplings, and for the others the values at which the fit starts."""
    return {c.coupling: c.start for c in model.conditions()} | fixed_couplings(model.parameters)


def closed_form(model: Model, g: float | None = None) -> ClosedForm | None:
    """A model's exact solution. One that it inherits counts only if it has changed nothing."""
    g = model.parameters.g if g is None else g
    author = next(kind for kind in type(model).__mro__ if "closed_form" in vars(kind))
    with blaming(model.parameters, "closed_form"):
        return model.closed_form(g) if _is_unchanged(type(model), author) else None


def built_in_name(name: str) -> str:
    """The built-in model that this one is, or is an unchanged subclass of. Otherwise empty."""
    kind = model_class(name)
    return next((n for n in BUILT_IN if _is_unchanged(kind, built_in_class(n))), "")


def model_digest(name: str) -> str:
    """The checksum of the user's files that hold a model. Empty if there are none."""
    return "" if is_built_in(model_class(name)) else modules.digest(name)


def _is_unchanged(kind: type, base: type) -> bool:
    """Whether a class has all the methods, parameters and structure of `base`."""
    names = {name for name in dir(base) if not name.startswith(("__", "_abc_"))}
    names -= {name for name in names if isinstance(getattr(base, name), Observable)}
    return issubclass(kind, base) and all(
        _is_same(*(inspect.getattr_static(each, name, None) for each in (kind, base)))
        for name in names | {"__init__", "__structure__"}
    )


def _is_same(first: Any, second: Any) -> bool:
    """Whether two members of classes are. A model may keep a table as an array."""
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return np.array_equal(first, second)
    return first is second or first == second


def _coupling(name: str, value: Any) -> float:
    if isinstance(value, tuple):
        raise InputError(f"{option(name)} is not one of the model's lists; got {value}")
    if abs(value) > LARGEST_COUPLING:
        raise InputError(f"{option(name)} must be at most 1e15 in size; got {value}")
    return float(value) + 0.0  # so that 0, 0.0 and -0.0 name one file


def _refuse(model: str, given: Iterable[str]) -> None:
    refused = model_class(model).__refuses__
    for name in given:
        if name in refused:
            raise InputError(f"{option(name)} means nothing to --model {model}; leave it out")
