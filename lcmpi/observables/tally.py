"""Observables, summed over a wave function piece by piece. Needs only NumPy."""

import math
from collections.abc import Sequence

import numpy as np

from lcmpi.basis.grid import Modes, negative_species
from lcmpi.errors import InputError
from lcmpi.models.interface import Species, Structure
from lcmpi.observables.values import Density, Distribution, Observables
from lcmpi.parameters import Parameters
from lcmpi.runtime.collective import summed
from lcmpi.runtime.types import Comm

CHUNK_ROWS = 1 << 15
NO_NORM = "this state's eigenvalue is complex, so it has no norm or observables"


class Tally:
    """Running sums. All of them are unchanged by D4, so a row can stand for its whole orbit."""

    def __init__(
        self,
        parameters: Parameters,
        species: Sequence[Species],
        structure: Structure,
        modes: Modes,
        sectors: int,
    ) -> None:
        self.parameters, self.structure, self.modes = parameters, structure, modes
        self._physical = np.array([kind.physical for kind in species])[modes.species]
        self._signs = np.where(negative_species(tuple(species)), -1.0, 1.0)[modes.species]
        self._kind_signs = np.array(structure.fermion_signs) ** structure.indefinite_metric
        self._occupation = np.zeros(len(modes))
        levels = parameters.K // 2 + 1
        self._joint = np.zeros((sectors, sectors, levels))  # by bosons, PV bosons and their h
        self._joint_steps = ~self._physical * levels + modes.n.astype(np.intp) // 2
        # The fermion by h: [all, or with its helicity flipped][with the modes' weights, or without]
        self._fermion = np.zeros((2, 2, levels))
        self._unweight = _quotient(np.ones(len(modes)), modes.weight, 0.0)
        self._sums = np.zeros(3)  # Z, |chi|^2 and kappa / M
        self._plain = np.zeros(sectors)  # |psi|^2
        self.chunk_rows = max(CHUNK_ROWS, len(modes))

    def add(
        self, states: np.ndarray, amplitudes: np.ndarray, gradient: np.ndarray | None = None
    ) -> None:
        """Count rows of one sector, with d psi/dQ if that reaches this sector."""
        joint = self._joint[states.shape[1]].reshape(-1)
        for start in range(0, len(states), self.chunk_rows):
            rows = slice(start, start + self.chunk_rows)
            columns, psi = states[rows].T.astype(np.intp, order="C"), amplitudes[rows]
            signs = self._signs[columns].prod(axis=0) if self.structure.indefinite_metric else 1.0
            squares = self._squares(psi)
            probability = signs * self._over_components(squares)
            for modes in columns:
                self._occupation += np.bincount(modes, probability, len(self._occupation))
            index = self._joint_steps.take(columns).sum(axis=0)
            joint += np.bincount(index, probability, len(joint))
            self._sums[0] += squares[:, 0].sum() if not len(columns) else 0
            self._plain[len(columns)] += squares.sum()
            h, unweight = index % self._fermion.shape[2], self._unweight.take(columns).prod(axis=0)
            self._add_fermion(0, h, probability, unweight)
            if self.structure.helicity:
                self._add_fermion(1, h, signs * self._over_components(squares[..., 1:3]), unweight)
            if gradient is not None:
                self._add_gradient(psi, gradient[rows], signs)

    def finish(
        self, eigenvalue: float, has_gradient: bool, comm: Comm | None = None
    ) -> Observables:
        """The observables. Collective if `comm` is given."""
        sums = self._occupation, self._joint, self._fermion, self._sums, self._plain
        totals = [part if comm is None else comm.bcast(summed(comm, part)) for part in sums]
        norm, plain = totals[1].sum(), totals[4].sum()
        if not 0 < plain < math.inf:
            raise InputError(f"the wave function is damaged: its norm is {plain}")
        if abs(norm) < 1e-8 * plain:
            raise InputError(NO_NORM)
        occupation, joint, (whole, flipped), (Z, slope, moment) = (
            part / norm for part in totals[:4]
        )
        K, physical = self.parameters.K, self._physical
        y, by_sector, by_h = self.modes.n / K, joint.sum(axis=2), whole[0]
        x = 1 - 2 * np.arange(len(by_h)) / K

        def over_x(sums: np.ndarray) -> Distribution:
            return _over_fractions(K, x[:0:-1], *sums[:, :0:-1])

        spin, mass = self.structure.helicity, math.sqrt(eigenvalue) if eigenvalue > 0 else 0.0
        has_kappa = spin and has_gradient and eigenvalue > -1e-8
        return Observables(
            phi2=float((2 * occupation / y)[physical].sum()),
            nB=float(occupation[physical].sum()),
            nPV=float(occupation[~physical].sum()),
            Z=float(Z),
            Fprime=float(-slope / 4) if has_gradient else math.nan,
            momentum_fractions={
                "fermion": float(by_h @ x),
                "B": float((occupation * y)[physical].sum()),
                "PV": float((occupation * y)[~physical].sum()),
            },
            sector_probabilities={
                (bosons - pv, pv): float(by_sector[bosons, pv])
                for bosons in range(len(by_sector))
                for pv in range(bosons + 1)
            },
            fB=self._longitudinal(occupation, physical),
            fPV=self._longitudinal(occupation, ~physical),
            fF=over_x(whole),
            transverse=self._transverse(occupation),
            boson_density=self._density(occupation),
            sector_norms=tuple((totals[4] / plain).tolist()),
            gA=float(1 - 2 * flipped[0].sum()) if spin else math.nan,
            kappa=float(mass * moment) if has_kappa else math.nan,
            fF_up=over_x(whole - flipped) if spin else None,
            fF_down=over_x(flipped) if spin else None,
        )

    def _squares(self, amplitudes: np.ndarray) -> np.ndarray:
        """|psi|^2 by row, kind and entry of the helicity block, as a mean over the doublet."""
        squares = amplitudes.real**2 + amplitudes.imag**2
        squares = squares.reshape(len(squares), self.structure.kinds, -1)
        return squares / 2 if self.structure.helicity else squares

    def _over_components(self, values: np.ndarray) -> np.ndarray:
        if self.structure.components == 1:
            return values.reshape(-1)
        return values.reshape(len(values), -1) @ np.repeat(self._kind_signs, values.shape[2])

    def _add_fermion(
        self, part: int, h: np.ndarray, probability: np.ndarray, unweight: np.ndarray
    ) -> None:
        for sums, each in zip(
            self._fermion[part], (probability, probability * unweight), strict=True
        ):
            sums += np.bincount(h, each, len(sums))

    def _add_gradient(self, psi: np.ndarray, chi: np.ndarray, signs: np.ndarray | float) -> None:
        for axis in (0, 1):
            self._sums[1] += np.sum(signs * self._over_components(self._squares(chi[:, axis])))
        if self.structure.helicity:
            # F2(0) is -2M <up| d/dQx |down>. A quarter turn makes that the same in y, times i.
            flips = psi[..., 0].conj() * (chi[:, 0, ..., 1] + 1j * chi[:, 1, ..., 1])
            self._sums[2] -= np.sum(signs * self._over_components(flips.real))

    def _longitudinal(self, occupation: np.ndarray, chosen: np.ndarray) -> Distribution:
        K, number = self.parameters.K, occupation[chosen]
        h, levels = self.modes.n[chosen] // 2, K // 2 + 1
        sums = (np.bincount(h, n, levels)[1:] for n in (number, number * self._unweight[chosen]))
        return _over_fractions(K, 2 * np.arange(1, levels) / K, *sums)

    def _transverse(self, occupation: np.ndarray) -> Distribution:
        """The mean over each ring of lattice points."""
        nx, ny = (axis[self._physical].astype(np.int64) for axis in (self.modes.nx, self.modes.ny))
        extent, box = int(nx.max(initial=0)), self.parameters.box
        squares = np.arange(-extent, extent + 1) ** 2
        points = np.bincount((squares[:, None] + squares).ravel())
        rings = np.flatnonzero(np.bincount(nx**2 + ny**2))
        number = np.bincount(nx**2 + ny**2, occupation[self._physical])[rings]
        measure = points[rings] / box**2
        return Distribution(np.sqrt(rings) / box, number / measure, measure)

    def _density(self, occupation: np.ndarray) -> Density:
        modes, chosen, K, box = self.modes, self._physical, self.parameters.K, self.parameters.box
        rings = np.rint(np.hypot(modes.nx[chosen], modes.ny[chosen])).astype(np.intp)
        shape = K // 2, int(rings.max(initial=0)) + 1
        index = (modes.n[chosen].astype(np.intp) // 2 - 1) * shape[1] + rings
        number, measure = (
            np.bincount(index, part[chosen], math.prod(shape)).reshape(shape)
            for part in (occupation, modes.weight * (2 / K / box**2))
        )
        value = _quotient(number, measure, 0.0)
        return Density(2 * np.arange(1, K // 2 + 1) / K, np.arange(shape[1]) / box, value, measure)


def _over_fractions(
    K: int, points: np.ndarray, number: np.ndarray, unweighted: np.ndarray
) -> Distribution:
    """A density in x or y. The quadrature weights belong to its measure, and not to its value."""
    value = unweighted * K / 2
    return Distribution(points, value, _quotient(number, value, 2 / K))


def _quotient(top: np.ndarray, bottom: np.ndarray, otherwise: float) -> np.ndarray:
    return np.divide(top, bottom, out=np.full(top.shape, otherwise), where=bottom != 0)
