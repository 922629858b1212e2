"""What --Q2 and --store change in the plan of a run. Needs no MPI."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from lcmpi.basis import symmetry
from lcmpi.basis.counting import count
from lcmpi.driver.resources import Plan, ghost_share
from lcmpi.eigen.choice import work_vectors
from lcmpi.errors import InputError
from lcmpi.storage.hdf5 import STORES

# The solution says how many bosons form factors need, and they are planned again once it is known.
USUAL_BOSONS = 4


def checked_store(store: str) -> str:
    if store not in STORES:
        raise InputError(f"--store must be {' or '.join(STORES)}; got {store}")
    return store


@dataclass(frozen=True)
class MovingPlan(Plan):
    """The solves for form factors, which use the shell operator on a basis of their own."""

    held_bytes: int = 0  # of the state at rest, which stays in memory

    @property
    def nev(self) -> int:
        return 1

    @property
    def method(self) -> str:
        return self.options.get("eps_type") or "lean"

    @property
    def memory_bytes(self) -> int:
        sectors, size, kinds = self.sizes.sector_orbits, self.size, self.grid.structure.kinds
        ghosts = [links * ghost_share(self.ranks) for links in self.sizes.reduced_links]
        # For each row: its place in the basis, its image's route, the diagonal and the pivots.
        rows = (2 + 9 + 8 * kinds + 4 * kinds**2) * sum(sectors)
        links = sum(10 * bosons * number for bosons, number in enumerate(sectors))
        values = (16 + 16 * size * kinds) * sum(self._vertices) * self.ranks
        directions = 1 if self.grid.group == symmetry.MIRROR else 2
        sweeps = 8 * size * ((1 + directions) * sum(sectors) + 2 * max(sectors))
        sweeps += int((4 + 32 * size) * sum(ghosts) + 16 * size * max(ghosts))
        if self.method != "lean":
            sweeps += 16 * self.sizes.rows * work_vectors(self.method, 1, {})
        return int(self._fixed_bytes + self.held_bytes + rows + links + values + sweeps)

    def index_problem(self) -> str | None:
        """The sweeps use nothing of PETSc's, whatever the width of its indices."""
        plan = replace(self, index_bytes=8) if self.method == "lean" else self
        return Plan.index_problem(plan)


@dataclass(frozen=True)
class WholePlan(Plan):
    """A run with form factors after it, or with a summary for its file."""

    moving: MovingPlan | None = None
    store: str = "full"

    @property
    def memory_bytes(self) -> int:
        return max(super().memory_bytes, self.moving.memory_bytes if self.moving else 0)

    @property
    def file_bytes(self) -> int:
        if self.store == "full":
            return super().file_bytes
        levels, side, _ = self.grid.shape
        return 2**16 + self.grid.parameters.nev * (2**15 + 12 * levels * side + side**2)


def with_extras(plan: Plan, transfers: Sequence[float], store: str) -> Plan:
    moving = moving_plan(plan, USUAL_BOSONS, holds_state=True) if any(transfers) else None
    return WholePlan(**_common(plan), moving=moving, store=store)


def moving_plan(plan: Plan, bosons: int, holds_state: bool) -> MovingPlan:
    """The plan for moving states with at most so many bosons."""
    grid, sizes, held = plan.grid, plan.sizes, 0
    if holds_state:
        row = 2 + 16 * plan.size * grid.parameters.nev
        held = sum((row + 2 * b) * number for b, number in enumerate(sizes.sector_orbits))
    if grid.group == symmetry.GROUPS["d4"]:
        sizes = count(grid := replace(grid, group=symmetry.MIRROR))
    by_sector: dict[str, Any] = {
        name: value[: bosons + 1] for name, value in vars(sizes).items() if isinstance(value, tuple)
    }
    plan = replace(plan, grid=grid, sizes=replace(sizes, **by_sector), operator="shell", options={})
    return MovingPlan(**_common(plan), held_bytes=held)


def _common(plan: Plan) -> dict[str, Any]:
    return {field.name: getattr(plan, field.name) for field in fields(Plan)}
