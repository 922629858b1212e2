"""The momentum transfers that a result can be asked for, and the sectors that they need."""

import math
import numbers
from collections.abc import Iterable, Sequence

from lcmpi.errors import InputError
from lcmpi.observables.values import FormFactor
from lcmpi.parameters import Parameters

Transfers = float | Iterable[float] | None

LARGEST_Q2 = 1e12
LARGEST_ERROR = 1e-7  # of a form factor, from the sectors that are left out
LARGEST_DRIFT = 0.5  # in units of M^2, or of the boson's mass squared if that is larger
SMALLEST_Q2 = 1e-8  # below it, F2 would be rounding error over Q, and the limits at 0 are closer


def checked_transfers(given: Transfers) -> list[float]:
    """The distinct values of Q^2, rising. Raises InputError for any that is not allowed."""
    if given is None:
        return []
    single = isinstance(given, str) or not isinstance(given, Iterable)
    values: list[object] = [given] if single else list(given)  # type: ignore[arg-type]
    found = set()
    for value in values:
        if not (isinstance(value, numbers.Real) and 0 <= float(value) <= LARGEST_Q2):
            raise InputError(
                f"--Q2 must be numbers from 0 to {LARGEST_Q2:g}, as the transfer is spacelike; "
                f"got {value!r}"
            )
        found.add(float(value) + 0.0)
    return sorted(found)


def truncation(parameters: Parameters, sector_norms: Sequence[float]) -> tuple[int, float]:
    """The fewest bosons that form factors need, and the bound on the error of keeping no more.

    Leaving out a share P of |psi|^2 takes up to P from both an overlap and the norm, and changes
    the sector below by a few P, through its self-energy. It also moves the eigenvalue by about
    P Lambda^2, and with it the share c of |psi|^2 that has bosons. Hence 2 P (5 + c Lambda^2).
    """
    total = math.fsum(sector_norms)
    factor = 2 * (5 + parameters.Lambda2 * math.fsum(sector_norms[1:]) / total)
    bounds = (factor * math.fsum(sector_norms[b + 1 :]) / total for b in range(len(sector_norms)))
    return next((b, bound) for b, bound in enumerate(bounds) if b and bound <= LARGEST_ERROR)


def trusted_Q2(parameters: Parameters) -> float:
    """Where each state's momentum Q/2 is half way to the cutoff, or to the lattice's corner."""
    return min(parameters.Lambda2, 2 * (parameters.Nperp / parameters.box) ** 2)


def is_trusted(parameters: Parameters, M2: float, point: FormFactor) -> bool:
    """Whether the cutoff holds the moving state, both by its size and by the eigenvalue's drift."""
    steady = abs(point.drift) <= LARGEST_DRIFT * max(1.0, abs(M2))
    return steady and trusted_Q2(parameters) >= point.Q2


def doubts(parameters: Parameters, M2: float, points: Sequence[FormFactor]) -> list[str]:
    """Warnings about form factors that are not to be trusted."""
    limit, found = trusted_Q2(parameters), []
    # With --Lperp given, the lattice's reach no longer follows the cutoff.
    advice = "Raise --Lambda2 and --Nperp."
    if parameters.Lperp and limit < parameters.Lambda2:
        advice = "Raise --Nperp."
    if beyond := [point for point in points if limit < point.Q2]:
        found.append(
            f"Q2 = {_span(beyond)} is too large for the cutoff, which holds the moving state up to "
            f"about Q2 = {limit:.3g}; the eigenvalue drifts by {_worst(beyond):.3g}. " + advice
        )
    if drifting := [p for p in points if limit >= p.Q2 and not is_trusted(parameters, M2, p)]:
        found.append(
            f"at Q2 = {_span(drifting)} the eigenvalue drifts by {_worst(drifting):.3g}, so Q is "
            f"too large for this cutoff or this lattice. {advice}"
        )
    if turned := [point for point in points if point.F1_imag]:
        found.append(f"F1 is complex at Q2 = {_span(turned)}; F1_imag has its imaginary part")
    return found


def _span(points: Sequence[FormFactor]) -> str:
    return f"{points[0].Q2:g}" + (f" to {points[-1].Q2:g}" if len(points) > 1 else "")


def _worst(points: Sequence[FormFactor]) -> float:
    return max((point.drift for point in points), key=abs)
