"""The dressed fermion on one rule, in the form that `lcmpi.fit` asks of a solver."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from lcmpi.fit import NoState, Step
from lcmpi.fit.conditions import binding_scale
from lcmpi.fit.path import PRECISION, Path, is_within_trust
from lcmpi.fit.strategy import follows_branch
from lcmpi.problem.loading.free import bare_energy
from lcmpi.problem.loading.problem import active_conditions
from lcmpi.problem.particles import Couplings
from lcmpi.problem.table import table_of, with_inputs
from lcmpi.quadrature.convergence.inner_rules import thinned_rules
from lcmpi.quadrature.convergence.nearby import Anchor, QuadraticForm
from lcmpi.quadrature.equations.bare_loop import loop_rounding
from lcmpi.quadrature.equations.checks import CheckedModel
from lcmpi.quadrature.equations.coordinates import Coordinates, Shape
from lcmpi.quadrature.equations.low_sectors import Equations
from lcmpi.quadrature.equations.mesh import InnerRules, Mesh, Rule
from lcmpi.quadrature.equations.theory import Theory
from lcmpi.quadrature.equations.three_bosons import ThreeBosons
from lcmpi.quadrature.equations.wave import DressedState
from lcmpi.quadrature.integrals.observables import Observer
from lcmpi.quadrature.integrals.sampling import Samples
from lcmpi.runtime.collective import Progress, on_all, on_root
from lcmpi.runtime.types import Comm

MOST_STEPS = 60  # of the search for an eigenvalue
NARROWEST = 1e-7  # a bracket that has shrunk to this, with no root, lies against a threshold
# C is iterated to so many times the fit's noise, since its whole effect is below a hundredth.
ITERATION_SLACK, ROUGHEST = 15, 1e-3
ROUNDED = 1e-6  # below this, a bare residual that has stopped falling fast is rounding
LOOKS, ZOOMS = 9, 12  # in the search for a threshold's least value: points at a time, and times


def has_stalled(residuals: Sequence[float]) -> bool:
    """Whether a search has reached the noise, which heavy partners' large terms can make large."""
    return len(residuals) > 1 and ROUNDED > residuals[-1] > residuals[-2] / 3


class RuleSolver:
    """All methods are collective.

    `guess` is the eigenvalue on a coarser rule, if there was one. `samples` are those of `measure`.
    `higher` are the couplings of the sectors with bosons, if they have their own. `form` is that of
    a coarser rule.
    """

    def __init__(
        self,
        checked: CheckedModel,
        bosons: int,
        rule: Rule,
        samples: int,
        guess: float | None,
        comm: Comm,
        progress: Progress,
        higher: Sequence[Couplings] = (),
        form: QuadraticForm | None = None,
    ) -> None:
        self._checked, self._bosons, self._rule, self._higher = checked, bosons, rule, higher
        self._comm, self._progress, self._guess = comm, progress, guess
        self.samples, model = Samples(samples, samples), checked.model
        conditions = active_conditions(model)
        target = next((c.target for c in conditions if c.observable == "M2" and not c.shift), None)
        # Near a root of the fit, the equations need only be solved at the target.
        self._is_warm = guess is not None
        self._target = target if self._is_warm or follows_branch(model) else None
        shape = checked.shape
        self._inner = thinned_rules(rule, shape) if bosons > 1 else InnerRules.of(rule, rule, shape)
        self._unknowns: np.ndarray | None = None
        self._rounding: float | None = None  # of M2, over g^2
        self._fitted = [c.observable for c in conditions if c.observable in table_of(model)]
        self._first: Equations | None = None  # if the higher sectors have their own couplings
        self._anchor: Anchor | None = None
        self._coarser_form = form
        self._state: tuple[DressedState, Equations]
        self._observer: Observer | None = None  # of that state
        self.eigenvalue, self.bare_residual = math.nan, math.nan

    def solve(self, couplings: Couplings, noise: float) -> dict[str, float]:
        theory = self._theory(couplings)
        try:
            if self._target is None:
                if self._guess is None and self._checked.model.__structure__.indefinite_metric:
                    self._guess = self._followed_eigenvalue(couplings)
                self.eigenvalue = self._guess = self._eigenvalue(theory, noise)
                return {"M2": self.eigenvalue}
            # Solving at the target energy spares the search for the eigenvalue. The sum below is
            # not the eigenvalue, but it equals the target at exactly the couplings where that does.
            bare_residual = self._bare_residual_at(theory, self._target, noise)
            self.eigenvalue = self._target + self._weight_of_residual(couplings) * bare_residual
        except NoState as failure:
            shown = ", ".join(f"{name} = {value:.4g}" for name, value in couplings.items())
            raise NoState(f"at {shown}, {failure}") from None
        return {"M2": self.eigenvalue} | ({"tolerance": 0.0} if self._bosons < 3 else {})

    def measure(self, names: Sequence[str] = ()) -> dict[str, float]:
        table = with_inputs(self.observer.table, names)
        seen = self.observer.values(table, self.samples)
        return {name: float(values.mean()) for name, values in seen.items()}

    @property
    def observer(self) -> Observer:
        """That of the present state, which spares what an earlier one has had summed."""
        wave, equations = self._state
        if self._observer is None and self._anchor:
            self._observer = self._anchor.observer_of(wave)
        if self._observer is None:
            self._anchor = Anchor(wave, equations, self._coarser_form, self._progress)
            self._observer = self._anchor.observer
        return self._observer

    @property
    def form(self) -> QuadraticForm | None:
        """For the fit on a finer rule. Only couplings by sector give one."""
        return self._anchor.form if self._anchor and self._higher and self._bosons < 3 else None

    def shift(self, coupling: str, amount: float) -> None:
        self.eigenvalue = self._guess = self.eigenvalue + amount

    def forget(self) -> None:
        self._unknowns = None

    def objection(self, noise: float) -> str:
        # One pass may as well serve what is asked next. A warm fit's root is measured in full.
        seen = self.measure(list(self.observer.table) if self._is_warm else self._fitted)
        return "" if seen["Z"] > 0 else "the state has a negative norm"

    def rounding(self, couplings: Couplings) -> float:
        def at_unit_coupling() -> float:
            theory = self._checked.at({**couplings, "g": 1.0}, self._higher)
            reference_energy = min(theory.reference.bare_energies[0], theory.threshold(1) - 1)
            coordinates = Coordinates(theory, self._checked.shape, reference_energy)
            return loop_rounding(Mesh.of(coordinates, self._rule, self._inner))

        if self._rounding is None:  # on all ranks, since each needs this loop's Gauss rules next
            self._rounding = self._comm.bcast(on_all(self._comm, at_unit_coupling))
        return self._weight_of_residual(couplings) * self._rounding * couplings["g"] ** 2

    def obstacle(self, before: Couplings, after: Couplings) -> str:
        """A threshold may dip to the state between two roots, as when a bare mass passes zero."""
        if (energy := self._target) is None or self._higher:  # whose thresholds are fixed
            return ""

        def threshold(share: float) -> float:
            between = {n: before[n] + share * (after[n] - before[n]) for n in before}
            return self._checked.at(between, self._higher).threshold(self._bosons)

        least = on_root(self._comm, partial(_least_within, threshold))
        return _unbound(energy, self._bosons, least) if energy >= least else ""

    def _weight_of_residual(self, couplings: Couplings) -> float:
        """Below 1 if the state is further from threshold than `binding_scale` takes it to be.

        With one boson, that threshold rises with the bare mass. A residual then matters less.
        """
        if self._bosons > 1 or (M2 := self._target) is None or M2 <= 1:
            return 1.0
        theory = self._theory(couplings)
        gap = on_root(self._comm, partial(theory.threshold, 1)) - M2
        return binding_scale(M2) / min(max(gap / 3, binding_scale(M2)), M2)

    def _theory(self, couplings: Couplings) -> Theory:
        return on_all(self._comm, partial(self._checked.at, couplings, self._higher))

    def _bare_residual_at(self, theory: Theory, energy: float, noise: float) -> float:
        """Solve all but the bare fermion's equation, and return what is left of that one."""
        comm, bosons, mesh = self._comm, self._bosons, self._mesh(theory, energy)
        self._progress("solving")
        with Equations(mesh, energy, comm) as equations:
            if not (self._first and equations.take_loops(self._first)):
                if bosons > 1:
                    equations.add_second_boson()
                self._first = equations if self._higher and bosons < 3 else None
            if bosons < 3:
                wave = DressedState(theory, bosons, energy, equations.solution(), comm)
            else:
                tolerance = min(ITERATION_SLACK * noise, ROUGHEST)
                three = ThreeBosons(theory, equations, comm, self._progress)
                wave, self._unknowns = three.solve(self._unknowns, tolerance)
        self._state, self._observer = (wave, equations), None
        self.bare_residual = wave.low.bare_residual
        return self.bare_residual

    def _mesh(self, theory: Theory, energy: float) -> Mesh:
        """The nodes depend only on the energy and on the top sector."""
        if (first := self._first) and first.energy == energy:
            return first.mesh.for_theory(theory.referred_to(first.mesh.coordinates.theory))
        mesh = mesh_for(theory, self._checked.shape, self._bosons, energy, self._rule, self._comm)
        return replace(mesh, inner=self._inner)

    def _followed_eigenvalue(self, couplings: Couplings) -> float:
        """The bare residual's root that joins the free fermion. Strong coupling adds others."""
        model, goal = self._checked.model, couplings["g"]
        free = on_root(self._comm, partial(bare_energy, model, {**couplings, "g": 0.0}))
        path = Path({"g": 0.0, "M2": free})

        def root_at(g: float) -> Step:
            expected = path.predicted(g, ["M2"])
            self._guess = expected["M2"]
            root = {"g": g, "M2": self._eigenvalue(self._theory({**couplings, "g": g}), PRECISION)}
            if not is_within_trust(root, expected):
                raise NoState("the eigenvalue jumps to another state's")
            return root

        while path.g < goal:
            try:
                path.extend(root_at, goal)
            except NoState as failure:
                raise NoState(f"the branch ends near g = {path.g:.3g}, where {failure}") from None
            path.stride = min(path.stride, path.g / 3)
        return path.roots[-1]["M2"]

    def _eigenvalue(self, theory: Theory, noise: float) -> float:
        """The bare residual falls with the energy. Find its root by secants within a bracket."""
        bare = self._comm.bcast(float(theory.bare_energies[0]))
        energy = bare - 1 if self._guess is None else self._guess
        below, above, slope, last = -math.inf, math.inf, 1.0, None
        residuals: list[float] = []
        failure = NoState("the search for the eigenvalue does not converge")
        for step in range(MOST_STEPS):
            try:
                bare_residual = self._bare_residual_at(theory, energy, noise)
            except NoState as error:
                above, failure, trial = energy, error, energy - 2.0**step
            else:
                residuals.append(abs(bare_residual) / binding_scale(energy))
                if residuals[-1] <= noise or has_stalled(residuals):
                    return energy + bare_residual / slope
                below, above = (energy, above) if bare_residual > 0 else (below, energy)
                if last is not None and energy != last[0]:
                    secant = (last[1] - bare_residual) / (energy - last[0])
                    slope = secant if secant > 0 else slope
                last, trial = (energy, bare_residual), energy + bare_residual / slope
            if (
                above - below < NARROWEST * binding_scale(energy)
                and min(residuals, default=1) > ROUNDED
            ):
                break
            energy = trial if below < trial < above else (below + above) / 2
        raise failure


def mesh_for(
    theory: Theory, shape: Shape, bosons: int, energy: float, rule: Rule, comm: Comm
) -> Mesh:
    """The nodes for a state of this energy. Raises NoState if it is not bound. Collective."""
    lowest, top, bare = on_root(
        comm,
        lambda: (
            theory.threshold(1),
            theory.threshold(bosons),
            theory.reference.bare_energies[0],
        ),
    )
    # With more bosons, dressing can bind a state that lies above a bare fermion and one boson.
    reference_energy = energy if bosons == 1 else min(energy, bare)
    if reference_energy >= lowest:
        raise NoState(_unbound(energy, 1, lowest))
    if energy >= top:
        raise NoState(_unbound(energy, bosons, top))
    if (
        theory.has_pairs
        and bosons > 1
        and energy >= (of_pairs := on_root(comm, theory.pair_threshold))
    ):
        raise NoState(
            f"M2 = {energy:.6g} is above the threshold for two fermions and an antifermion, "
            f"{of_pairs:.6g}. With --sector-dependent they would have the physical mass"
        )
    coordinates = Coordinates(theory.up_to(2), shape, reference_energy, energy - reference_energy)
    return on_all(comm, lambda: Mesh.of(coordinates, rule))


def _unbound(energy: float, bosons: int, threshold: float) -> str:
    emitted = "a boson" if bosons == 1 else f"{bosons} bosons"
    return (
        f"M2 = {energy:.6g} is above the threshold for emitting {emitted}, {threshold:.6g}, so "
        "that there is no bound state"
    )


def _least_within(function: Callable[[float], float]) -> float:
    """The least value between 0 and 1 of a function with at most one dip, which may be a kink."""
    left, right = 0.0, 1.0
    for zoom in range(ZOOMS):
        points = np.linspace(left, right, LOOKS)
        values = [function(point) for point in points]
        best = int(np.argmin(values))
        if (
            not zoom
            and best in (0, LOOKS - 1)
            and function(abs(points[best] - 1e-6)) >= values[best]
        ):
            break  # it rises from that end on
        left, right = points[max(best - 1, 0)], points[min(best + 1, LOOKS - 1)]
    return values[best]
