"""A state by quadrature, whose amplitudes are rebuilt at any momenta from its result."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lcmpi.errors import InputError
from lcmpi.estimates import Estimate
from lcmpi.problem.interface import species_of
from lcmpi.problem.loading.problem import load_model
from lcmpi.problem.observable import Observable
from lcmpi.problem.table import MASSLESS, mass_of
from lcmpi.problem.transfers import Transfers
from lcmpi.quadrature.equations import conventions
from lcmpi.quadrature.equations.loops import chunk_size
from lcmpi.quadrature.equations.states import FockStates, Momenta
from lcmpi.quadrature.files.layout import check_wave_function
from lcmpi.quadrature.files.result import QuadratureResult
from lcmpi.quadrature.integrals.regions import PairRegion, Region
from lcmpi.runtime.collective import on_all, on_root
from lcmpi.runtime.monitor import Monitor
from lcmpi.structure import density, table, terms
from lcmpi.structure.integrals import LEAST_ERROR, StoredIntegrals
from lcmpi.structure.scales import FRACTIONS, NEAR_ZERO, TRANSFERS, Scales, rounded
from lcmpi.structure.state import OPERATOR, Number, Rows, State, checked_points
from lcmpi.structure.sums import Curve, Term
from lcmpi.structure.table import FORM_FACTORS, GPDS, OF_BOSONS, PDFS, TMDS, Overlap, possible

NEAR_AXIS = 0.2  # times the width. Within it, a TMD that is divided by k would be noisy
RESOLUTION = 0.1  # the default smearing of the charge density, over the fermion's usual distance
RESOLUTIONS = RESOLUTION, 10.0  # the least and the most that a list of transfers can ask for
MOST_POINTS = 100_000  # in one table
PAIR = "pair"  # names that sector

Points = dict[str, np.ndarray]  # a column for each coordinate


class ContinuumState(State):
    result: QuadratureResult

    def __init__(
        self,
        result: QuadratureResult,
        model: str | type | None,
        monitor: Monitor,
        tolerance: float | None = None,
        max_bosons: int | None = None,
    ) -> None:
        super().__init__(result, model, monitor)
        self.bosons = result.max_bosons if max_bosons is None else max_bosons
        if self.bosons not in result.by_bosons:
            held = ", ".join(map(str, result.by_bosons))
            raise InputError(
                f"--max-bosons must be a truncation that this result holds, {held}; "
                f"got {max_bosons!r}"
            )
        on_root(self._comm, partial(check_wave_function, result))
        parameters = self._runnable_parameters("the wave function of quadrature")
        self._model = on_all(self._comm, partial(load_model, parameters))
        self._integrals = StoredIntegrals(result, self._model, monitor, self.bosons, tolerance)
        self._stored = result.by_bosons[self.bosons]
        self.structure, self.species = self._model.__structure__, species_of(self._model)
        self.helicity, self.warnings = self.structure.helicity, result.warnings
        self.mass = mass_of(self._stored.estimates["M2"].value)

    def signs(self, bosons: int) -> np.ndarray:
        return conventions.signs(self._integrals.best.theory, bosons)

    def charges(self) -> dict[str, Number]:
        if not self.helicity:
            return {}
        Q, integrand = self._scales.near_zero.fermion, partial(terms.charges, self.mass)

        def of_sector(bosons: int) -> list[Term]:
            return [Term(region, integrand) for region in self._of_fermions(bosons, Q=Q)]

        (row,) = self._table("the spin", table.CHARGES, {}, of_sector)
        return row

    def pdfs(self, x: ArrayLike | None = None) -> Rows:
        at, functions = self._fractions(x), possible(PDFS, self.helicity)
        if x is None and self._integrals.has_pairs:
            at = np.concatenate([-self._scales.antifermion_fractions[::-1], at])
        return self._over_x(
            "parton distributions", functions, {"x": at}, self._pdf_terms, x is None
        )

    def boson_pdfs(self, y: ArrayLike | None = None) -> Rows:
        at = checked_points("x", np.round(1 - self._scales.fractions, 12) if y is None else y, True)
        names: dict[str, Any] = table.boson_columns(self.species)
        if self.structure.vector_bosons:
            names |= table.OF_VECTOR_BOSONS

        def of_sector(bosons: int) -> list[Term]:
            return [Term(Region(bosons, y=at, chosen=n), terms.of_boson) for n in range(bosons)]

        return self._table("the bosons' distributions", names, {"y": at}, of_sector, y is None)

    def tmds(self, x: ArrayLike | None = None, kperp: ArrayLike | None = None) -> Rows:
        """By default at three of the fractions of `pdfs`."""
        points, functions = self._tmd_points(x, kperp), possible(TMDS, self.helicity)
        integrand = partial(terms.at_rest, functions.values(), self.mass)
        turned = partial(terms.turned_four_ways, integrand)

        def of_sector(points: Points, bosons: int) -> list[Term]:
            width = self._scales.widths(abs(points["x"]))
            k = np.maximum(points["kperp"], NEAR_ZERO * width)
            regions = self._of_fermions(bosons, x=points["x"], k=k)
            if bosons == 1 or not self.helicity:
                return [Term(region, integrand) for region in regions]
            is_near_axis = k < NEAR_AXIS * width
            ways = (turned, is_near_axis), (integrand, ~is_near_axis)
            return [Term(region, *way) for region in regions for way in ways]

        rows = self._over_x("TMDs", functions, points, of_sector, kperp is None)
        if self.helicity and self.mass**2 > MASSLESS:
            least_k = NEAR_ZERO * self._scales.widths(abs(np.array([row["x"] for row in rows])))
            for row, k in zip(rows, least_k.tolist(), strict=True):
                # The helicity flip vanishes at k = 0, but at the least k it can rival the rest.
                if row["kperp"] < k:
                    flip = abs(row["h1Tperp"].value) * k**2 / (2 * self.mass**2)
                    row |= {name: _as_limit(row[name], 2 * flip) for name in ("f1", "g1L")}
        return rows

    def gpds(self, x: ArrayLike | None = None, Q2: Transfers = None) -> Rows:
        """By default at three of the form factors' transfers."""
        points, functions = self._gpd_points(x, Q2), possible(GPDS, self.helicity)
        integrand = partial(terms.struck, functions.values(), self.mass)

        def of_sector(points: Points, bosons: int) -> list[Term]:
            at = points["x"]
            # The transfer moves the boson by (1 - x) Q.
            Q = np.maximum(points["Q2"] ** 0.5, NEAR_ZERO * self._scales.widths(abs(at)) / (1 - at))
            return [Term(region, integrand) for region in self._of_fermions(bosons, Q=Q, x=at)]

        return self._over_x("GPDs", functions, points, of_sector, x is None)

    def form_factors(self, Q2: Transfers = None, *, sector: int | str | None = None) -> Rows:
        """With `sector`, only the part from the states with so many bosons, or with a "pair"."""
        if isinstance(sector, str) and not (sector == PAIR and self._integrals.has_pairs):
            raise InputError(
                f'sector must be a number of bosons, or "{PAIR}" in a state with pairs; '
                f"got {sector!r}"
            )
        points = {"Q2": np.array(self._transfers(Q2))}
        Q = points["Q2"] ** 0.5
        of_fermion = possible(FORM_FACTORS, self.helicity)
        of_bosons = possible(OF_BOSONS, self.helicity)

        def is_wanted(term: Term) -> bool:
            own = PAIR if isinstance(term.region, PairRegion) else term.region.bosons
            return sector in (None, own)

        def fermion(bosons: int) -> list[Term]:
            return [*filter(is_wanted, self._strikes(of_fermion, Q, bosons))]

        def boson(bosons: int) -> list[Term]:
            integrand = partial(terms.struck, of_bosons.values(), self.mass)
            return [*filter(is_wanted, (Term(at, integrand) for at in self._of_bosons(bosons, Q)))]

        first = self._table("form factors", of_fermion, points, fermion, Q2 is None)
        second = self._table("the bosons' form factors", of_bosons, points, boson, Q2 is None)
        for row, transfer in zip(first, Q, strict=True):
            # Opposite charges cancel in F1, but the error of their limit at Q = 0 does not.
            if self._has_charged_bosons and transfer < max(self._scales.near_zero):
                row["F1"] = _as_limit(row["F1"], LEAST_ERROR)
        return [
            one | _sachs(one, self.mass) | other for one, other in zip(first, second, strict=True)
        ]

    def charge_density(self, b: ArrayLike | None = None, smearing: float | None = None) -> Rows:
        radii, width = density.checked(b, smearing)
        usual, least_Q = self._scales.usual_distance, self._scales.near_zero.fermion
        width = width or float(rounded(np.array([RESOLUTION * usual]), 2)[0])
        if self._has_charged_bosons:  # which lie opposite the fermion, and may lie further out
            x = self._scales.peak.x
            usual, least_Q = usual * max(1, x / (1 - x)), min(self._scales.near_zero)
        transform = density.Transform.resolving(least_Q / NEAR_ZERO, width, self.mass)
        functions = possible({name: FORM_FACTORS[name] for name in ("F1", "F2")}, self.helicity)
        Q = transform.Q

        def of_sector(bosons: int) -> list[Term]:
            return self._strikes(functions, Q, bosons) if bosons else []

        curve = Curve(len(Q), len(functions), of_sector)
        if radii is None:
            radii = transform.radii(self._integrals.with_one_boson(curve), density.REACH * usual)
        self._monitor.say(f"the charge density, from {len(Q)} transfers")
        found = self._integrals.estimates(curve, b is None, transform.onto(radii))
        rows = [
            {
                "b": radius,
                "rho": density.with_interpolation_error(rho, rough_rho),
                "rho_T": density.with_interpolation_error(rho_T, rough_rho_T),
                "smearing": width,
            }
            for radius, (rho, rho_T, rough_rho, rough_rho_T) in zip(
                radii.tolist(), found, strict=True
            )
        ]
        self._warn_if_unmet("the charge density", rows)
        return rows

    def smearing_for(self, Q2: Transfers) -> float | None:
        transfers = [] if Q2 is None else self._transfers(Q2)
        if len(transfers) < density.FEWEST_TRANSFERS or transfers[0]:
            return None
        least, most = np.multiply(RESOLUTIONS, self._scales.usual_distance)
        return float(np.clip(density.SMEARING / transfers[-1] ** 0.5, least, most))

    def check_points(self, x: ArrayLike | None, kperp: ArrayLike | None, Q2: Transfers) -> None:
        self._tmd_points(x, kperp)
        self._gpd_points(x, Q2)

    def lattice(self) -> tuple[np.ndarray, np.ndarray]:
        return self._scales.fractions, self._scales.momenta

    @property
    def bare_probability(self) -> float:
        return self._stored.fock_probabilities[0].value

    def _amplitudes(self, y: np.ndarray, q: np.ndarray) -> np.ndarray:
        wave = self._integrals.best
        states = FockStates(1 - y.sum(axis=1), tuple(map(Momenta, y.T.copy(), q.T.copy())))
        size = chunk_size(wave.theory)
        parts = [states[start : start + size] for start in range(0, max(len(states), 1), size)]
        found = np.concatenate([wave.amplitudes(part).whole for part in parts], axis=-1)
        public = conventions.as_on_the_grid(wave.theory, found, states)
        return np.moveaxis(public, -1, 0) / self._norm**0.5

    def _expectation(self, observable: Observable) -> tuple[Number, str]:
        return self._integrals.expectation(OPERATOR, observable)

    def _default_transfers(self) -> list[float]:
        return self._scales.transfers.tolist()

    def _fractions(self, given: ArrayLike | None) -> np.ndarray:
        if given is None:
            return self._scales.fractions
        return checked_points("x", given, True, either_sign=self._integrals.has_pairs)

    def _tmd_points(self, x: ArrayLike | None, kperp: ArrayLike | None) -> Points:
        if x is None:
            x = self._scales.fractions[np.arange(1, 4) * FRACTIONS // 4]
        momenta = self._scales.momenta if kperp is None else checked_points("kperp", kperp, False)
        return _each_with_each(self._fractions(x), "kperp", momenta)

    def _gpd_points(self, x: ArrayLike | None, Q2: Transfers) -> Points:
        transfers = np.array(self._transfers(Q2))
        if Q2 is None:
            transfers = transfers[np.arange(3) * TRANSFERS // 4]
        return _each_with_each(self._fractions(x), "Q2", transfers)

    def _pdf_terms(self, points: Points, bosons: int) -> list[Term]:
        integrand = partial(terms.at_rest, possible(PDFS, self.helicity).values(), self.mass)
        return [Term(region, integrand) for region in self._of_fermions(bosons, x=points["x"])]

    def _of_fermions(self, bosons: int, **held: Any) -> list[Region]:
        """One for each fermion or antifermion of a sector. The pairs go with two bosons.

        If x is `held`, its values have one sign, and the bare fermion is left out.
        """
        x = held.get("x")
        has_pairs = self._integrals.has_pairs and bosons == 2
        found: list[Region] = []
        if x is None or (bosons and x[0] > 0):
            found.append(Region(bosons, **held))
            if has_pairs:
                found.append(PairRegion(chosen=1, **held))
        if has_pairs and (x is None or x[0] < 0):
            found.append(PairRegion(chosen=None, **held))
        return found

    def _of_bosons(self, bosons: int, Q: np.ndarray) -> list[Region]:
        """One for each boson that can be struck."""
        Q = np.maximum(Q, self._scales.near_zero.boson)
        return [Region(bosons, Q, chosen=n) for n in range(bosons)]

    def _strikes(self, functions: dict[str, Overlap], Q: np.ndarray, bosons: int) -> list[Term]:
        """The terms of the fermion's form factors. Charged bosons add to F1 and F2."""
        struck = partial(terms.struck, functions.values(), self.mass)
        regions = self._of_fermions(bosons, Q=np.maximum(Q, self._scales.near_zero.fermion))
        found = [Term(region, struck) for region in regions]
        if self._has_charged_bosons:
            charged = partial(terms.charged_boson, functions.values(), self.mass)
            found += [Term(region, charged) for region in self._of_bosons(bosons, Q)]
        return found

    def _over_x(
        self,
        title: str,
        names: Mapping[str, Any],
        points: Points,
        of_sector: Callable[[Points, int], Sequence[Term]],
        is_default: bool,
    ) -> Rows:
        """The antifermion's rows are far smaller, so they are a table with its own tolerance."""
        _check_size(len(points["x"]))
        rows: Rows = []
        for own, where in (
            (f"the antifermion's {title}", points["x"] < 0),
            (title, points["x"] > 0),
        ):
            part = {name: column[where] for name, column in points.items()}
            rows += self._table(own, names, part, cache(partial(of_sector, part)), is_default)
        return rows

    def _table(
        self,
        title: str,
        names: Mapping[str, Any],
        points: Points,
        of_sector: Callable[[int], Sequence[Term]],
        is_default: bool = False,
    ) -> Rows:
        """If the `points` have no coordinate, there is one row."""
        count = min(map(len, points.values()), default=1)
        _check_size(count)
        if not count:
            return []
        self._monitor.say(f"{title}, at {count} point(s)")
        found = self._integrals.estimates(Curve(count, len(names), of_sector), is_default)
        rows = [
            {name: column[i].item() for name, column in points.items()}
            | dict(zip(names, row, strict=True))
            for i, row in enumerate(found)
        ]
        self._warn_if_unmet(title, rows)
        return rows

    def _warn_if_unmet(self, title: str, rows: Rows) -> None:
        names = [name for name, each in rows[0].items() if isinstance(each, Estimate)]
        if text := self._integrals.shortfall({n: [row[n] for row in rows] for n in names}):
            self._monitor.warn(f"{title}: {text}")

    @cached_property
    def _norm(self) -> float:
        return self._integrals.norm()

    @cached_property
    def _scales(self) -> Scales:
        def f1(x: np.ndarray) -> np.ndarray:
            of_sector = partial(self._pdf_terms, {"x": x})
            curve = Curve(len(x), len(possible(PDFS, self.helicity)), of_sector)
            return self._integrals.with_one_boson(curve)[:, 0]

        return Scales(self._integrals.best.low.mesh.coordinates, f1, self._comm)


def _as_limit(estimate: Estimate, error: float) -> Estimate:
    """With the error of taking a small momentum for none."""
    return Estimate.of(estimate.value, estimate.budget | {"limit": error})


def _sachs(row: dict[str, Any], mass: float) -> dict[str, Estimate]:
    """GE and GM, if there is an F2. Its error may be correlated with F1's, so they add in full."""
    if "F2" not in row:
        return {}
    F1, F2 = row["F1"], row["F2"]
    tau = row["Q2"] / (4 * mass**2) if mass**2 > MASSLESS else np.nan
    return {
        name: Estimate.of(
            F1.value + factor * F2.value,
            {n: error + abs(factor) * F2.budget.get(n, 0) for n, error in F1.budget.items()},
        )
        for name, factor in (("GE", -tau), ("GM", 1))
    }


def _check_size(points: int) -> None:
    if points > MOST_POINTS:
        raise InputError(f"a table may have at most {MOST_POINTS:,} points; got {points:,}")


def _each_with_each(x: np.ndarray, name: str, others: np.ndarray) -> Points:
    """The columns of a table with each x at each value of another coordinate."""
    if len(x) * len(others) > MOST_POINTS:
        raise InputError(
            f"a table may have at most {MOST_POINTS:,} points, but {len(x):,} values of --x with "
            f"{len(others):,} of --{name} make {len(x) * len(others):,}"
        )
    return {"x": x.repeat(len(others)), name: np.tile(others, len(x))}
