"""Integrals over all the momenta of three bosons, by scrambled Sobol points.

Every scrambling gives one estimate, and their scatter gives the error. The points do not depend on
the number of ranks.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lcmpi.quadrature import linear
from lcmpi.quadrature.coordinates import Coordinates
from lcmpi.quadrature.theory import FockStates
from lcmpi.runtime.collective import Progress, on_all, summed
from lcmpi.runtime.types import Comm

BOSONS = 3
SCRAMBLINGS = 8
FIRST_SAMPLES = 2**9  # in each scrambling
BATCH = 256  # points of each scrambling at a time
# The points keep so far inside the unit cube. That changes an integral by about its square, while
# at the faces an interpolation's error, where partners should cancel, has no bound.
EDGE = 2e-3

Integrand = Callable[[FockStates], np.ndarray]  # collective; by quantity and state


class Samples(NamedTuple):
    """The Sobol points in each scrambling, for the observables at rest and the form factors."""

    at_rest: int = FIRST_SAMPLES
    moving: int = FIRST_SAMPLES


class SobolIntegral:
    """One that can be continued with more points. `spread` is that of `Coordinates.emitted`."""

    def __init__(
        self,
        integrand: Integrand,
        coordinates: Coordinates,
        spread: float,
        comm: Comm,
        progress: Progress,
    ) -> None:
        self._integrand, self._coordinates, self._spread = integrand, coordinates, spread
        self._comm, self._progress = comm, progress
        self._count, self._total = 0, np.zeros((1, SCRAMBLINGS))

    def estimates(self, samples: int) -> np.ndarray:
        """By quantity and scrambling, with at least so many points in each. Collective."""
        comm, more = self._comm, samples - self._count
        if more > 0:
            share, local = linear.share_of(more, comm), np.zeros((1, SCRAMBLINGS))
            sequences = _sequences(self._count + share.start)
            batches = -(-more // (BATCH * comm.size))
            for count in np.diff(len(share) * np.arange(batches + 1) // batches).tolist():
                points = _next_points(sequences, count)
                states, weights = on_all(comm, partial(self._states, points))
                values = self._integrand(states) * weights
                local = local + values.reshape(len(values), SCRAMBLINGS, count).sum(axis=-1)
                self._progress("sampling the states with three bosons")
            self._count, self._total = samples, self._total + comm.bcast(summed(comm, local))
        return self._total / self._count

    def _states(self, points: np.ndarray) -> tuple[FockStates, np.ndarray]:
        states, weights = FockStates.bare(len(points)), np.ones(len(points))
        for u, t, turn in points.T.reshape(BOSONS, 3, len(points)):
            u, t = np.clip([u, t], EDGE, 1 - EDGE)
            states, measure = self._coordinates.emitted(states, u, t, turn, self._spread)
            weights = weights * measure
        return states, weights


def _sequences(skipped: int) -> list[Any]:
    """SciPy's generator for each scrambling, past its first so many points."""
    from scipy.stats import qmc

    engines = [qmc.Sobol(3 * BOSONS, seed=seed) for seed in range(SCRAMBLINGS)]
    return [engine.fast_forward(skipped) if skipped else engine for engine in engines]


def _next_points(sequences: list[Any], count: int) -> np.ndarray:
    with warnings.catch_warnings():  # that a rank's share is no power of two; the whole is one
        warnings.simplefilter("ignore", UserWarning)
        return np.concatenate([sequence.random(count) for sequence in sequences])
