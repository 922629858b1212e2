"""The declaration of an observable."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from lcmpi.errors import InputError
from lcmpi.runtime.types import ArrayLike

OneBody = Callable[..., ArrayLike]  # of particles; and of `couplings` and `model`, if it names them


@dataclass(frozen=True)
class Description:
    """How to show a parameter, a coupling or an observable."""

    meaning: str = ""
    _: KW_ONLY
    label: str = ""  # for figures, such as r"$\langle x^2 \rangle$", with no unit
    dimension: float = 0  # the power of mass in its unit


@dataclass(frozen=True)
class Descriptions:
    """Those of a model's own names. A result keeps them, as reading it never runs the model."""

    parameters: dict[str, Description] = field(default_factory=dict)
    observables: dict[str, Description] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, kw_only=True)
class Observable(Description):
    """A number that is reported of a state. A model declares its own in its class:

        x2 = Observable("the fermion's mean x^2", of_fermion=lambda fermion: fermion.x**2)

    It is the expectation value of a one-body operator, whose value in a Fock state is
    `of_fermion` plus the sum of `of_bosons` over all its bosons. Each is a function of `Particles`,
    and is also given its sector's `couplings`, or the `model`, if it has arguments of those names.

    Or it is a `formula`: a function of a dict with the couplings, M2 and the observables before it.

    Or it is a `soft_emission`, a smooth function such as `of_fermion`: the amplitude with which the
    fermion emits a boson that has no momentum. The observable is that operator between the dressed
    fermion and the one that remains, which has room for one boson less. With spin the emission
    flips the helicity of both. Only --sector-dependent has the second state, and so this number.

    An observable may be a measure of the physical coupling, as alpha = g^2 / (16 pi M^2) is. Then
    `coupling(alpha, parameters)` must return that g. A fit of this observable with
    --sector-dependent gives the top sector that coupling.
    """

    of_fermion: OneBody | None = None
    of_bosons: OneBody | None = None
    formula: Callable[[Mapping[str, float]], float] | None = None
    coupling: Callable[[float, Any], float] | None = None
    soft_emission: OneBody | None = None
    converges_slowly: bool = False  # so that quadrature refines for it only if --converge names it

    def __post_init__(self) -> None:
        functions = self.of_fermion, self.of_bosons, self.formula, self.coupling, self.soft_emission
        if not all(function is None or callable(function) for function in functions):
            raise InputError("an Observable's of_fermion, of_bosons and formula must be functions")
        if self.formula and self.is_operator:
            raise InputError("an Observable is an operator or a formula, and cannot be both")
        if self.soft_emission and (self.formula or self.is_operator):
            raise InputError("an Observable with a soft_emission is no other operator or formula")
        is_text = isinstance(self.meaning, str) and isinstance(self.label, str)
        if not (is_text and isinstance(self.dimension, int | float)):
            raise InputError(
                "an Observable's meaning and label are text, and its dimension a number"
            )

    __eq__, __hash__ = object.__eq__, object.__hash__  # one description may serve two operators

    @property
    def is_operator(self) -> bool:
        return bool(self.of_fermion or self.of_bosons)

    @property
    def is_built_in(self) -> bool:
        """Whether lcmpi wrote its functions, which are then known to be smooth and to converge."""
        functions = filter(
            None, (self.of_fermion, self.of_bosons, self.formula, self.soft_emission)
        )
        return all(str(getattr(each, "__module__", "")).startswith("lcmpi.") for each in functions)

    @property
    def description(self) -> Description:
        return Description(self.meaning, label=self.label, dimension=self.dimension)

    @property
    def inputs(self) -> set[str]:
        """The names that a formula is seen to read."""
        trace = _Trace()
        with suppress(Exception), np.errstate(all="ignore"):
            self.formula and self.formula(trace)
        return set(trace)


class _Trace(dict[str, float]):
    """Has every name, and keeps those that were asked for."""

    def __missing__(self, name: str) -> float:
        return self.setdefault(name, np.nan)
