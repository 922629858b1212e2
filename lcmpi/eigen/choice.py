"""Which eigensolver a problem gets. The memory prediction needs this without PETSc."""

from collections.abc import Mapping
from contextlib import suppress

from lcmpi.errors import InputError

Options = Mapping[str, str | None]  # PETSc's, without their dashes

TOLERANCE = 1e-11  # on |H psi - lambda psi|, for |psi| = 1 and masses of order one
NEED_A_GAP = ("lean", "gd")
DAVIDSON = ("gd", "jd")
DENSE_ROWS = 24  # SLEPc's Davidson needs more rows than it has vectors
DAVIDSON_ROWS = 20_000  # beyond this, its many work vectors cost more than the sweeps
DAVIDSON_VECTORS = 6
LEAN_VECTORS = 2
SPARE_LEVELS = 8  # room for the copies of a complex level that --nev cuts through
COARSE_ROWS = 100  # a smaller truncation saves no time
COARSE_SHARE = 0.3  # a truncation with more of the rows costs more than it saves


def methods_for(rows: int, options: Options, final: bool = True) -> tuple[str, ...]:
    """The methods to try in turn for the lowest state. All but "lean" are types of SLEPc's.

    lapack       dense
    lean         sweeps converge the vector, and SLEPc's Krylov-Schur confirms it on the matrix
    gd           generalized Davidson, preconditioned by the sweeps
    krylovschur  slow here, but it needs no preconditioner to suit the problem

    Those that NEED_A_GAP are passed over if another state is near. A truncation is not `final`.
    """
    if rows <= DENSE_ROWS:
        return ("lapack",)
    if chosen := options.get("eps_type"):
        return (chosen,)
    tuned = any(name.startswith(("st_", "eps_gd_", "eps_ncv", "eps_mpd")) for name in options)
    if final and (rows <= DAVIDSON_ROWS or tuned):
        return "gd", "krylovschur"
    return "lean", "gd", "krylovschur"


def method_for_levels(rows: int, nev: int, options: Options) -> str:
    """The method that a search for `nev` levels begins with."""
    if rows <= (DENSE_ROWS if nev == 1 else 2 * subspace_size("gd", nev, {})):
        return "lapack"
    return options.get("eps_type") or "gd"


def is_tuned(options: Options) -> bool:
    """Whether any option is meant for SLEPc."""
    return any(name.startswith(("eps_", "st_", "bv_", "ds_")) for name in options)


def chosen_tolerance(options: Options) -> float | None:
    """The user's -eps_tol, if any."""
    if "eps_tol" not in options:
        return None
    with suppress(ValueError):
        if 1e-14 <= (tolerance := float(options["eps_tol"] or "")) <= 1e-3:
            return tolerance
    raise InputError(f"-eps_tol must be between 1e-14 and 1e-3; got {options['eps_tol']}")


def subspace_size(method: str, nev: int, options: Options) -> int:
    """SLEPc's ncv."""
    if (chosen := options.get("eps_ncv") or "").isdigit():
        return int(chosen)
    if nev == 1 and method in ("gd", "lean"):
        return DAVIDSON_VECTORS if method == "gd" else LEAN_VECTORS
    return max(2 * nev, nev + 15) if method != "gd" else 3 * nev + 16


def start_vectors(method: str, size: int) -> int:
    """How many vectors a method with `size` basis vectors starts and restarts from."""
    # SLEPc 3.18's Davidson fails if it converges with one vector in its basis.
    return max(2, size // 3) if method == "gd" else 1


def work_vectors(method: str, nev: int, options: Options) -> int:
    """How many full-length vectors the solver holds at its peak, the results included."""

    def held_by(method: str) -> int:
        size = subspace_size(method, nev, options)
        return {"gd": 3 * size + 9, "jd": 3 * size + 20}.get(method, size + 2)

    if nev == 1 or method == "lapack":
        return nev + held_by(method)
    # Whatever the user chose, Davidson then looks for missed levels, beside the locked ones.
    # Its start vectors are gone before its results are copied out, and are the more numerous.
    search = held_by("gd") + start_vectors("gd", subspace_size("gd", nev, options))
    return 1 + (nev + SPARE_LEVELS + 1) + max(held_by(method) + nev, search)


def coarse_levels(sector_rows: tuple[int, ...]) -> list[int]:
    """The truncations in boson count on which the fit runs first."""
    # Not one boson: its fermion lacks a self-energy, which misleads at strong coupling.
    levels = range(2, len(sector_rows) - 1)
    most = COARSE_SHARE * sum(sector_rows)
    return [b for b in levels if COARSE_ROWS <= sum(sector_rows[: b + 1]) <= most]
