"""Solves for the bare and one-boson amplitudes at a given energy; `loops` has the equation."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lcmpi.fit import NoState
from lcmpi.quadrature.equations import linear
from lcmpi.quadrature.equations.bare_loop import self_energy
from lcmpi.quadrature.equations.loops import CrossedLoop, Loops, chunks
from lcmpi.quadrature.equations.mesh import Interpolation, Mesh, Place, locate
from lcmpi.quadrature.equations.states import FockStates, runs, spread
from lcmpi.runtime.collective import Progress, on_all
from lcmpi.runtime.monitor import stop_if_requested
from lcmpi.runtime.types import Comm, Mat

EXACT = 1e-12  # the largest relative difference of two vertices that is taken for rounding
POLE = (
    "an energy denominator, dressed by the fermion's self-energy, passes through zero. Either the "
    "mass is above the threshold for emitting a boson, or this is a spurious pole of the truncation"
)


@dataclass(frozen=True, eq=False)
class LowSectors:
    """The amplitudes with no boson and with one. The bare physical fermion's is 1."""

    mesh: Mesh
    bare_residual: float  # what is left of the bare physical fermion's equation; 0 at an eigenvalue
    bare: np.ndarray  # by channel
    remainder: np.ndarray  # u, by channel and node

    @property
    def kinds(self) -> np.ndarray:
        """The amplitudes of the bare fermions with helicity up, which are all that it has."""
        return self.bare[self.mesh.coordinates.theory.channels(0).up]

    def one_boson(self, states: FockStates) -> np.ndarray:
        return OneBosonStates(self.mesh, states).amplitude(self)


class OneBosonStates:
    """Holds all that their amplitude needs but the unknowns. Equal neighbours are found once."""

    def __init__(self, mesh: Mesh, states: FockStates) -> None:
        starts, self._lengths = runs(states.x, *states.bosons[0])
        self._mesh, self._distinct = mesh, states[starts]
        self._vertex = mesh.coordinates.theory.vertex(self._distinct, 0)
        self._denominator = mesh.coordinates.denominator(self._distinct)

    @property
    def spectator_scale(self) -> np.ndarray:
        """By species, how a loop falls as this boson, which only looks on, gets harder."""
        denominator = self._mesh.coordinates.denominator_table(self._distinct)[:, 0]
        return spread(1 / (self._distinct.x * denominator), self._lengths)

    @property
    def place(self) -> Place:
        return Place(*(spread(part, self._lengths) for part in self._place))

    def amplitude(self, low: LowSectors) -> np.ndarray:
        (emission,) = self._mesh.coordinates.theory.transitions(1).emission
        numerator = emission(self._vertex, -low.bare[:, None].repeat(len(self._distinct), axis=1))
        if low.remainder.any():
            numerator += self._interpolation.of(low.remainder)
        return spread(numerator * (1 / self._denominator), self._lengths)

    @cached_property
    def _place(self) -> Place:
        return locate(self._mesh.coordinates, self._distinct)

    @cached_property
    def _interpolation(self) -> Interpolation:
        return Interpolation(self._mesh, self._place)


class SecondBoson(NamedTuple):
    """What it adds to the one-boson equation at some nodes, apart from X on the remainder."""

    self_energy: np.ndarray  # Sigma, by node and two channels
    on_first_order: np.ndarray  # X on v psi_0 / d, by node, channel and bare kind


class Equations:
    """Those with one boson, until `add_second_boson`. Methods are collective.

    Each rank has the rows of some nodes. Use them in a `with` block, which frees their matrix.
    """

    def __init__(
        self, mesh: Mesh, energy: float, comm: Comm, bare_loop: np.ndarray | None = None
    ) -> None:
        """`bare_loop` is the mesh's `self_energy`, if that is known."""
        self.mesh, self.energy, self._comm, self._bare_loop = mesh, energy, comm, bare_loop
        self._theory = theory = mesh.coordinates.theory
        self._nodes = linear.share_of(len(mesh), comm)
        self._matrix: Mat = None
        self._kinds = theory.channels(0).up  # the channels of the bare fermions with helicity up
        # The remainder that each of those causes alone: by bare kind, channel and node.
        shape = len(self._kinds), len(theory.channels(1)), len(mesh)
        self._remainders = np.zeros(shape, theory.dtype)

    def __enter__(self) -> "Equations":
        return self

    def __exit__(self, *_: object) -> None:
        if self._matrix is not None:
            self._matrix.destroy()

    def add_second_boson(self) -> None:
        """Assemble  1 - dressing X,  and solve it for the remainder of each bare kind."""
        rows = len(self._nodes) * len(self._theory.channels(1))
        self._matrix = linear.dense_matrix(self._comm, rows)
        self._dressing, sources = on_all(self._comm, self._assemble)
        self._matrix.assemble()
        self._remainders[:] = [self._solved(source) for source in np.moveaxis(sources, -1, 0)]

    def mixture_of(self, other: "Equations") -> np.ndarray | None:
        """By the other's bare kind and by ours: the mixture of those that emits as each of ours.

        There is one if the couplings only scale the vertex, or if that is linear in the kinds'
        masses. It is None too unless the two differ only in the couplings of the bare fermion.
        """
        higher, comm = self._theory.couplings.higher, self._comm
        if not higher or (higher, self.energy) != (other._theory.couplings.higher, other.energy):
            return None
        return comm.bcast(on_all(comm, lambda: _mixture(other._emitted, self._emitted)))

    def take_loops(self, other: "Equations") -> bool:
        """Take all loops from `other` equations, if the bare kinds are a `mixture_of` theirs.

        The remainder is linear in what the bare kinds emit, and their own loops are quadratic.
        """
        if (mixture := self.mixture_of(other)) is not None:
            self._remainders[:] = np.tensordot(mixture.T, other._remainders, 1)
            signs = self._theory.channels(0).weight[self._kinds]  # which only an emission brings
            absorbing = signs[:, None] * mixture.conj().T * signs
            self._all_loops = absorbing @ other._all_loops @ mixture
        return mixture is not None

    def second_boson(self, progress: Progress) -> SecondBoson:
        """Its terms at all nodes."""
        mine = chunks(self.mesh, self._nodes)
        parts = on_all(self._comm, lambda: [self._loops_at(nodes)[0] for nodes in mine])
        progress("summed the second boson's loops")
        of_all = [part for share in self._comm.allgather(parts) for part in share]
        return SecondBoson(*map(np.concatenate, zip(*of_all, strict=True)))

    def add_second_boson_at_lowest_order(self, loops: SecondBoson, shift: np.ndarray) -> None:
        """Keep only the remainder's term in g^3. `loops` has all nodes.

        `shift` is D - d, by channel and node. It is given, as the difference would be lost in
        rounding at nodes far beyond a heavy partner.
        """
        first_order = self._emitted / self._denominator.T[..., None]
        change = shift.T[..., None] * first_order - loops.self_energy @ first_order
        self._remainders[:] = (change - loops.on_first_order).T

    def solution(self, extra: np.ndarray | None = None) -> LowSectors:
        """With an `extra` term, by channel and node, on the left of the one-boson equation."""
        remainder = np.zeros_like(self._remainders[0])
        if extra is not None:
            local = extra[:, self._nodes.start : self._nodes.stop]
            remainder = self._solved(-np.einsum("nab,bn->na", self._dressing, local))

        def solve_bare_rows() -> tuple[float, np.ndarray]:
            diagonal = self._theory.energy(FockStates.bare())[self._kinds, 0] - self.energy
            matrix = np.diag(diagonal) - self._all_loops
            absorbed = np.zeros(len(matrix)) if extra is None else self._absorbed(remainder)
            kinds = np.append(1, np.linalg.solve(matrix[1:, 1:], -matrix[1:, 0] - absorbed[1:]))
            return float((matrix[0] @ kinds + absorbed[0]).real), kinds

        bare_residual, kinds = self._comm.bcast(on_all(self._comm, solve_bare_rows))
        low = self.with_kinds(kinds)
        return replace(low, bare_residual=bare_residual, remainder=low.remainder + remainder)

    def with_kinds(self, kinds: np.ndarray) -> LowSectors:
        """What follows from any amplitudes of the bare kinds, whose own equations are not met."""
        bare = np.zeros(len(self._theory.channels(0)), self._theory.dtype)
        bare[self._kinds] = kinds
        remainder = self._comm.bcast(np.tensordot(kinds, self._remainders, 1))
        return LowSectors(self.mesh, np.nan, bare, remainder)

    @cached_property
    def _vertex(self) -> np.ndarray:
        return self._theory.vertex(self.mesh.states, 0)

    @cached_property
    def _denominator(self) -> np.ndarray:
        return self.mesh.coordinates.denominator(self.mesh.states)

    @cached_property
    def _emitted(self) -> np.ndarray:
        """v on each bare kind: by node, channel and that kind."""
        theory, (emission,) = self._theory, self._theory.transitions(1).emission
        units = np.eye(len(theory.channels(0)))[self._kinds, :, None].repeat(len(self.mesh), axis=2)
        return np.transpose([emission(self._vertex, u, real=theory.has_mirror) for u in units])

    @cached_property
    def _all_loops(self) -> np.ndarray:
        """The self-energy of the bare kinds, with what their remainders add to it."""
        one_loop = self_energy(self.mesh) if self._bare_loop is None else self._bare_loop
        return one_loop - np.transpose([self._absorbed(u) for u in self._remainders])

    def _absorbed(self, remainder: np.ndarray) -> np.ndarray:
        """What a remainder adds to the equation of each kind of bare fermion."""
        absorption, real = self._theory.transitions(1).absorption, self._theory.has_mirror
        absorbed = absorption(self._vertex, remainder / self._denominator, real=real)
        return absorbed[self._kinds] @ self.mesh.weights

    def _assemble(self) -> tuple[np.ndarray, np.ndarray]:
        """Fill this rank's rows of the matrix, and return what `_dressed` gives at its nodes."""
        channels, dtype = len(self._theory.channels(1)), self._theory.dtype
        dressing = np.empty((len(self._nodes), channels, channels), dtype)
        sources = np.empty((len(self._nodes), channels, len(self._kinds)), dtype)
        for nodes in chunks(self.mesh, self._nodes):
            local = slice(nodes.start - self._nodes.start, nodes.stop - self._nodes.start)
            rows, dressing[local], sources[local] = self._rows_at(nodes)
            self._matrix.getDenseArray()[local.start * channels : local.stop * channels] = rows
        return dressing, sources

    def _rows_at(self, nodes: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those of the matrix, and what `_dressed` gives."""
        channels, (second_boson, crossed) = len(self._theory.channels(1)), self._loops_at(nodes)
        dressing, sources = self._dressed(nodes, second_boson)
        on_remainder = crossed.on_remainder().reshape(-1, channels, len(self.mesh) * channels)
        rows = -(dressing @ on_remainder).reshape(-1, len(self.mesh) * channels)
        rows[np.arange(len(rows)), nodes.start * channels + np.arange(len(rows))] += 1
        return rows, dressing, sources

    def _loops_at(self, nodes: slice) -> tuple[SecondBoson, CrossedLoop]:
        stop_if_requested()
        loops, reference_energy = Loops(self.mesh, nodes), self.mesh.coordinates.reference_energy
        self_energy, crossed = loops.self_energy(self.energy), loops.crossed(self.energy)
        return SecondBoson(self_energy, crossed.on_first_order(reference_energy)), crossed

    def _dressed(self, nodes: slice, loops: SecondBoson) -> tuple[np.ndarray, np.ndarray]:
        """At these nodes: the *dressing* d / (D - Sigma), and the source of each remainder."""
        diagonal = self._theory.energy(self.mesh.states[nodes]).T - self.energy
        dressed = diagonal[..., None] * np.eye(diagonal.shape[1]) - loops.self_energy
        if (np.linalg.eigvals(dressed).real <= 0).any():
            raise NoState(POLE)
        dressing = self._denominator.T[nodes, :, None] * np.linalg.inv(dressed)
        emitted = self._emitted[nodes]
        return dressing, emitted - dressing @ (emitted + loops.on_first_order)

    def _solved(self, source: np.ndarray) -> np.ndarray:
        """By channel and node, from a source by this rank's node and channel."""
        local = self._theory.fold(linear.solve(self._comm, self._matrix, source))
        return linear.gathered(self._comm, local, len(self.mesh)).T


def _mixture(known: np.ndarray, wanted: np.ndarray) -> np.ndarray | None:
    """The T with wanted = known T, if there is one. Both are by node, channel and bare kind."""
    sizes = abs(known).max(axis=(1, 2), keepdims=True)  # so that all nodes count alike
    if not sizes.all():
        return None
    known, wanted = ((each / sizes).reshape(-1, each.shape[-1]) for each in (known, wanted))
    mixture = np.linalg.lstsq(known, wanted, rcond=None)[0]
    is_exact = abs(known @ mixture - wanted).max(axis=0) <= EXACT * abs(wanted).max(axis=0)
    return mixture if is_exact.all() else None
