"""The size of a basis, with no enumeration.

Let S_b count the sets of b bosons by their total momentum, and let P_j count single modes taken
j times over. Newton's identity gives b S_b = sum_j P_j * S_(b-j), where * convolves momenta. The
transverse part of the convolution is a product of Fourier transforms. Burnside's lemma turns the
same recursion, run on the sets that each symmetry leaves unchanged, into the number of orbits.
Charge adds up as momentum does, so the sets of each total charge are counted apart.
"""

import itertools
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from lcmpi.errors import InputError
from lcmpi.grid.basis.grid import Grid, make_grid
from lcmpi.grid.basis.symmetry import CLASSES, GROUPS, MEMBERS, SPIN_TURNS, act, parities
from lcmpi.problem.loading.problem import load_model
from lcmpi.problem.parameters import Parameters

MAX_STATES = 10**13  # far beyond any machine, and below it rounding cannot change a count
MAX_BOSONS = 255  # occupations are tallied in bytes


@dataclass(frozen=True)
class Sizes:
    """Exact sizes. The tuples have one entry for each total boson count."""

    sector_states: tuple[int, ...]
    sector_rows: tuple[int, ...]
    sector_links: tuple[int, ...]  # between lists of bosons, to the sector below, unreduced
    physical_states: int
    sector_orbits: tuple[int, ...]  # lists of bosons after symmetry reduction
    components: int  # of the fermion: the most states that one list of bosons has
    sector_lists: tuple[int, ...]  # of bosons, unreduced
    sector_blocks: tuple[int, ...]  # the links, once for each pair of kinds of fermion they join

    @property
    def states(self) -> int:
        """Fock states before symmetry reduction."""
        return sum(self.sector_states)

    @property
    def rows(self) -> int:
        """Rows of the matrix."""
        return sum(self.sector_rows)

    @property
    def reduced_links(self) -> list[float]:
        """An estimate of each sector's links after symmetry reduction."""
        return self.reduced(self.sector_links)

    def reduced(self, by_sector: tuple[int, ...]) -> list[float]:
        """About what symmetry reduction leaves of numbers that grow with the lists of bosons."""
        columns = zip(by_sector, self.sector_orbits, self.sector_lists, strict=True)
        return [number * orbits / max(lists, 1) for number, orbits, lists in columns]

    def up_to(self, bosons: int) -> "Sizes":
        """The sizes of the sectors with at most so many bosons."""
        cut: dict[str, Any] = {
            name: each[: bosons + 1] for name, each in vars(self).items() if type(each) is tuple
        }
        return replace(self, **cut)


def count_states(parameters: Parameters) -> Sizes:
    """The exact size of a problem. Needs no MPI."""
    return count(make_grid(load_model(parameters)))


def count(grid: Grid) -> Sizes:
    """The exact size of the basis on a grid."""
    every = np.ones(len(grid.modes), dtype=bool)
    # The cost grows with the boson count, so refuse a hopeless size on its low sectors.
    bosons = 0
    while bosons < grid.max_bosons:
        bosons += 1
        while bosons < grid.max_bosons and len(every) ** (bosons + 1) < MAX_STATES:
            bosons += 1
        bosons = min(grid.max_bosons, bosons + bosons // 3)
        cells = _cell_counts(grid, every, 0, bosons)
        if sum(sector.sum() for sector in cells) > MAX_STATES or bosons > MAX_BOSONS:
            p = grid.parameters
            raise InputError(
                f"--K {p.K} with --Nperp {p.Nperp} is too large: it has more than "
                f"{MAX_STATES:.0e} states or {MAX_BOSONS} bosons. "
                "Lower --K or --Nperp, or set --max-bosons."
            )
    slots, emissions = grid.slots, _emissions_by_charge(grid)

    def links(by_layer: np.ndarray) -> tuple[int, ...]:
        """Each link counts for the product of the numbers of the two layers that it joins."""
        leaving = _into_layers(emissions, by_layer) * by_layer[:, None, None, None]
        return 0, *(int((sector * leaving).sum()) for sector in cells[:-1])

    def by_layer(counts: list[np.ndarray]) -> np.ndarray:
        return np.array([sector.sum(axis=(1, 2, 3)) for sector in counts], dtype=np.int64)

    def totals(chosen: np.ndarray, element: int) -> np.ndarray:
        return by_layer(_cell_counts(grid, chosen, element, bosons))

    lists, plain_links, blocks = by_layer(cells), links(np.sign(slots.filled)), links(slots.filled)
    cells.clear()

    classes: tuple[tuple[int, int], ...] = CLASSES
    if grid.group != GROUPS["d4"]:
        classes = tuple((element, 1) for element in np.flatnonzero(MEMBERS[grid.group]))
    structure, order = grid.structure, sum(size for _, size in classes)
    fixed = {g: size * (totals(every, g) if g else lists) for g, size in classes}
    orbits = sum(number.sum(axis=1) for number in fixed.values()) // order
    # A row keeps the part of each list's amplitude, a quaternion with helicity, that is invariant.
    traces = np.trace(SPIN_TURNS, axis1=1, axis2=2) if structure.helicity else np.ones(8, int)
    characters = np.array([traces * parities(grid.is_odd(b)) for b in range(bosons + 1)])
    rows = sum(characters[:, g] * (number @ slots.filled) for g, number in fixed.items()) // order
    helicities = 1 + structure.helicity
    physical_kinds = np.isin(slots.kinds, np.flatnonzero(structure.physical)).sum(axis=1)
    return Sizes(
        sector_states=tuple((helicities * lists @ slots.filled).tolist()),
        sector_rows=tuple(np.ravel(rows).tolist()),
        sector_links=plain_links,
        physical_states=helicities * int((totals(grid.physical, 0) @ physical_kinds).sum()),
        sector_orbits=tuple(np.ravel(orbits).tolist()),
        components=helicities * len(slots),
        sector_lists=tuple(lists.sum(axis=1).tolist()),
        sector_blocks=blocks,
    )


def emission_counts(grid: Grid) -> np.ndarray:
    """By layer and cell, how many modes the fermion can emit and still be in the basis."""
    return _into_layers(_emissions_by_charge(grid), np.sign(grid.slots.filled))


def _into_layers(emissions: dict[int, np.ndarray], weights: np.ndarray) -> np.ndarray:
    """By layer and cell, the emissions, each with the weight of the layer that it leads to."""
    counts = np.zeros((len(weights), *next(iter(emissions.values())).shape), dtype=np.int64)
    for layer, charge in itertools.product(range(len(weights)), emissions):
        if 0 <= layer + charge < len(weights):
            counts[layer] += weights[layer + charge] * emissions[charge]
    return counts


def _emissions_by_charge(grid: Grid) -> dict[int, np.ndarray]:
    return {q: _emissions(grid, grid.charges == q) for q in np.unique(grid.charges).tolist()}


def _emissions(grid: Grid, chosen: np.ndarray) -> np.ndarray:
    """For each cell, how many `chosen` modes the fermion can emit and still pass the cutoff."""
    levels, period, modes = grid.shape[0], _fast_length(3 * grid.extent + 1), grid.modes
    if grid.max_bosons == 1:  # only the bare fermion emits
        counts = np.zeros(grid.shape, dtype=np.int64)
        landing = grid.cells.bare + grid.cells.steps(modes)[chosen]
        counts.flat[grid.cells.bare] = grid.fermion_allowed.ravel()[landing].sum()
        return counts
    # Index j holds h = levels - 1 - j, which turns the convolution into a correlation.
    h, nx, ny = modes.n[chosen] // 2, modes.nx[chosen], modes.ny[chosen]
    emitted = _histogram(levels - 1 - h, nx, ny, levels, period)
    shape, axes = (_fast_length(2 * levels), period, period), (0, 1, 2)
    product = np.fft.rfftn(emitted, shape, axes)
    product *= np.fft.rfftn(grid.fermion_allowed, shape, axes)
    side = grid.shape[1]
    overlap = np.fft.irfftn(product, shape, axes)[levels - 1 : 2 * levels - 1, :side, :side]
    return np.rint(overlap).astype(np.int64)


def _cell_counts(grid: Grid, chosen: np.ndarray, element: int, bosons: int) -> list[np.ndarray]:
    """By sector, layer and cell, the lists of `chosen` modes that an element leaves unchanged."""
    modes, levels, slots, charges = grid.modes, grid.shape[0], grid.slots, grid.charges[chosen]
    h, nx, ny = modes.n[chosen] // 2, modes.nx[chosen], modes.ny[chosen]
    # With this period, no sum of boson momenta wraps around into the fermion's range.
    widest = min(bosons * grid.extent, int(grid.max_h * (abs(nx) / h).max(initial=0)) + 1)
    period = _fast_length(max(widest, grid.extent) + grid.extent + 1)
    window = np.arange(-grid.extent, grid.extent + 1)

    powers: list[dict[tuple[int, int], np.ndarray]] = []  # by total charge and h
    x, y, sum_x, sum_y = nx, ny, 0 * nx, 0 * ny
    for j in range(1, bosons + 1):
        sum_x, sum_y = sum_x + x, sum_y + y
        x, y = act(element, x, y)
        powers.append({})
        for charge in np.unique(charges).tolist():
            closed = (x == nx) & (y == ny) & (j * h < levels) & (charges == charge)
            momenta = h[closed], sum_x[closed], sum_y[closed]
            planes = _histogram(*momenta, (levels - 1) // j + 1, period)
            for filled in _filled_levels(planes):
                # Real, since every mode has a partner of opposite transverse momentum.
                transforms = np.fft.rfft2(planes[filled]).real.copy()
                for level, transform in zip(filled.tolist(), transforms, strict=True):
                    powers[-1][j * charge, j * level] = transform

    def can_reach_a_layer(charge: int, more_bosons: int) -> bool:
        layer = charge - slots.lowest_charge
        return -more_bosons * most <= layer < slots.layers - more_bosons * least

    least, most = int(charges.min(initial=0)), int(charges.max(initial=0))
    zeros = partial(np.zeros, (levels, period, period // 2 + 1))
    sets: list[dict[int, np.ndarray]] = [{0: zeros()}]  # by total charge
    sets[0][0][0] = 1
    for b in range(1, bosons + 1):
        total: dict[int, np.ndarray] = defaultdict(zeros)
        for j in range(1, b + 1):
            used = 1 if j == b else levels  # the empty set has h = 0 only
            for (charge, level), transform in powers[j - 1].items():
                span = min(used, levels - level)
                for others, rest in sets[b - j].items():
                    if can_reach_a_layer(charge + others, bosons - b):
                        total[charge + others][level : level + span] += transform * rest[:span]
        sets.append({charge: transforms / b for charge, transforms in total.items()})

    def on_cells(by_charge: dict[int, np.ndarray]) -> np.ndarray:
        counts = np.zeros((slots.layers, *grid.shape))
        for charge in filter(slots.allows, by_charge):
            for filled in _filled_levels(by_charge[charge]):
                planes = np.fft.irfft2(by_charge[charge][filled], (period, period))
                counts[charge - slots.lowest_charge, filled] = planes[:, window[:, None], window]
        return np.rint(counts) * grid.fermion_allowed

    return [on_cells(by_charge) for by_charge in sets]


def _filled_levels(planes: np.ndarray) -> list[np.ndarray]:
    """The places of the planes that are not empty, in batches that take little memory."""
    filled, step = np.flatnonzero(planes.any(axis=(1, 2))), max(1, 2**16 // planes[0].size)
    return [filled[start : start + step] for start in range(0, len(filled), step)]


def _histogram(h: np.ndarray, x: np.ndarray, y: np.ndarray, levels: int, period: int) -> np.ndarray:
    index = (h.astype(np.int64) * period + x % period) * period + y % period
    return np.bincount(index, minlength=levels * period**2).reshape(levels, period, period)


def _fast_length(least: int) -> int:
    """The next length with only small prime factors. Importing SciPy for it would take longer."""
    return next(n for n in itertools.count(least) if 30**20 % n == 0)
