"""Yukawa theory on the grid, in helicity states, plainly and slowly. It shares no code with lcmpi.

A state is (bosons, kind, helicity). `bosons` is a sorted tuple of (species, n, nx, ny), as in
`dense`; kind 0 is the physical fermion and 1 its Pauli-Villars partner; helicity 0 is up.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import dense
import numpy as np
from scipy import linalg, optimize, sparse
from scipy.sparse.linalg import eigs, splu

DENSE_STATES = 300


@dataclass(frozen=True)
class Problem:
    """The options of `lcmpi solve --model yukawa`. `masses2` is a tuple."""

    K: int
    Nperp: int
    g: float = 4.0
    Lambda2: float = 50.0
    M2: float = 1.0
    m1sq: float = 10.0
    mu1sq: float = 10.0
    masses2: tuple | None = None
    m0: float | None = None
    Lperp: float | None = None
    weights: str = "boundary"
    max_bosons: int | None = None


class Pseudoscalar(Problem):
    """The same with `--model pseudoscalar`."""


@cache
def species(p):
    """Each boson's mass squared and its weight in a loop."""
    if p.masses2 is None:
        return [(1.0, 1.0), (p.mu1sq, -1.0)]
    conditions = [[1.0, mass2, mass2 * math.log(mass2)] for mass2 in p.masses2]
    weights = np.linalg.solve(np.transpose(conditions), [-1, -1, 0])
    return [(1.0, 1.0), *zip(p.masses2, weights, strict=True)]


@cache
def states(p):
    """Every state. The first two are the bare physical fermion, up and down."""
    side = range(-p.Nperp, p.Nperp + 1)
    every = product(range(len(species(p))), range(2, p.K, 2), side, side)
    modes = [mode for mode in every if dense.passes(p, 1, *mode[1:])]

    def grow(bosons, first, room):
        if dense.passes(p, p.M2, *dense.fermion(p, bosons)):
            yield bosons
        if len(bosons) != p.max_bosons and room > 2:
            for i in range(first, len(modes)):
                if modes[i][1] < room:
                    yield from grow((*bosons, modes[i]), i, room - modes[i][1])

    return list(product(grow((), 0, p.K), (0, 1), (0, 1)))


def metric(p):
    signs = [math.copysign(1, weight) for _, weight in species(p)]
    return np.array(
        [(-1) ** kind * math.prod(signs[b[0]] for b in bosons) for bosons, kind, _ in states(p)]
    )


def emission(m, x, momentum, new_m, new_x, new_momentum):
    """The vertex, with a row for each new helicity."""
    a, (dx, dy) = m / x + new_m / new_x, new_momentum / new_x - momentum / x
    return np.array([[a, dx - 1j * dy], [-(dx + 1j * dy), a]])


def pseudoscalar_emission(m, x, momentum, new_m, new_x, new_momentum):
    b, (dx, dy) = m / x - new_m / new_x, new_momentum / new_x - momentum / x
    return 1j * np.array([[b, dx - 1j * dy], [dx + 1j * dy, -b]])


def hamiltonian(p, m0, P=(0, 0)):
    """H at total transverse momentum P, as a SciPy sparse matrix in the order of `states`."""
    basis, L, P = states(p), dense.box(p), np.array(P, dtype=float)
    index = {state: i for i, state in enumerate(basis)}
    masses, entries = (m0, math.sqrt(p.m1sq)), defaultdict(complex)
    weight = cache(lambda n, nx, ny: dense.weight(p, 0, n) * dense.rim(p, 0, n, nx, ny))

    def fermion(bosons):
        n, nx, ny = dense.fermion(p, bosons)
        return n / p.K, np.array([nx, ny]) / L + (1 - n / p.K) * P

    for bosons, kind, _ in basis[::2]:
        rows, (x, momentum) = [index[bosons, kind, h] for h in (0, 1)], fermion(bosons)
        energy = (masses[kind] ** 2 + momentum @ momentum) / x
        for boson, occupation in Counter(bosons).items():
            (mass2, C), (_, n, nx, ny) = species(p)[boson[0]], boson
            q = np.array([nx, ny]) / L - n / p.K * P
            energy += occupation * (mass2 + q @ q) / (n / p.K)
            place = bosons.index(boson)
            rest = bosons[:place] + bosons[place + 1 :]
            size = p.g / L * math.sqrt(occupation * weight(n, nx, ny) / (8 * math.pi**3 * n))
            for old_kind in (0, 1) if (rest, 0, 0) in index else ():
                vertex = pseudoscalar_emission if isinstance(p, Pseudoscalar) else emission
                V = vertex(masses[old_kind], *fermion(rest), masses[kind], x, momentum)
                factor = size * np.sqrt(complex(C)) * 1j ** (kind + old_kind)
                for new, old in product((0, 1), (0, 1)):
                    column = index[rest, old_kind, old]
                    entries[rows[new], column] = factor * V[new, old]
                    entries[column, rows[new]] = factor * V[new, old].conjugate()
        for row in rows:
            entries[row, row] = energy
    places = tuple(np.transpose(list(entries)))
    return sparse.csc_matrix((list(entries.values()), places), shape=(len(basis), len(basis)))


def lowest_eigenvalue(H):
    if H.shape[0] <= DENSE_STATES:
        values = np.linalg.eigvals(H.toarray())
    else:
        start = np.random.default_rng(0).standard_normal(H.shape[0])
        values = eigs(H, 1, which="SR", v0=start, ncv=40, tol=1e-13, return_eigenvectors=False)
    return values[values.real.argmin()]


def doublet(p, m0, P=(0, 0)):
    """The lowest eigenvalue, and the vectors whose bare physical fermion is up and down."""
    H = hamiltonian(p, m0, P)
    value = lowest_eigenvalue(H)
    others = H[2:, 2:] - value * sparse.identity(H.shape[0] - 2, format="csc")
    cloud = splu(others, permc_spec="MMD_AT_PLUS_A").solve(-H[2:, :2].toarray())
    vectors = np.vstack([np.eye(2), cloud])
    assert abs(H @ vectors - value * vectors).max() < 1e-7, "the lowest level has no bare fermion"
    norms = metric(p) @ abs(vectors) ** 2
    assert abs(value.imag) < 1e-8 and norms.min() > 0, "the lowest level is not a physical one"
    return value.real, *(vectors / np.sqrt(norms)).T


def bare_mass(p):
    """`p.m0`, or else the root that is followed upward in g from m0 = M."""
    if p.m0 is not None:
        return p.m0
    m0 = math.sqrt(p.M2)
    for g in np.linspace(0, p.g, 1 + math.ceil(p.g / 4))[1:]:
        weaker = replace(p, g=g)

        def miss(m0, weaker=weaker):
            return lowest_eigenvalue(hamiltonian(weaker, m0)).real - p.M2

        m0 = optimize.newton(miss, m0, x1=m0 + 0.01, tol=1e-11)
    return m0


def form_factors(p, m0, Q2):
    """F1 and F2 at Q2 > 0."""
    Q, M, eta = math.sqrt(Q2), np.sqrt(complex(doublet(p, m0)[0])), metric(p)
    _, final, _ = doublet(p, m0, (Q / 2, 0))
    _, up, down = doublet(p, m0, (-Q / 2, 0))
    return np.vdot(final, eta * up).real, (-2 * M / Q * np.vdot(final, eta * down)).real


def static_limits(p, m0):
    """kappa and Fprime, by Richardson's rule from two small momentum transfers."""
    step = 1e-4
    (near_F1, near_F2), (far_F1, far_F2) = (form_factors(p, m0, k * step) for k in (1, 2))
    return {"kappa": 2 * near_F2 - far_F2, "Fprime": (4 * near_F1 - far_F1 - 3) / (2 * step)}


def limits_by_dense_solve(p, m0, M2):
    """kappa and Fprime of the level at M2, from the derivative of its eigenvalue equation."""
    H, eta = hamiltonian(p, m0).toarray(), metric(p)
    others = linalg.lu_factor(H[2:, 2:] - M2 * np.eye(len(H) - 2))
    psi = np.vstack([np.eye(2), linalg.lu_solve(others, -H[2:, :2])])  # by state and member
    psi /= np.sqrt(eta @ abs(psi) ** 2)
    dual, derivatives = (eta[:, None] * psi).conj().T, []
    for P in np.eye(2):  # H is quadratic in P, so the central difference is exact
        source = -(hamiltonian(p, m0, P) - hamiltonian(p, m0, -P)) @ psi / 2
        source -= psi @ (dual @ source)
        derivatives.append(np.vstack([np.zeros((2, 2)), linalg.lu_solve(others, source[2:])]))
    return {
        "kappa": 2 * math.sqrt(max(M2, 0)) * (dual @ derivatives[0])[0, 1].real,
        "Fprime": -sum(eta @ abs(chi[:, 0]) ** 2 for chi in derivatives) / 4,
    }


def probabilities(p, m0):
    """Each state's signed probability in the member of the doublet that is up."""
    return metric(p) * abs(doublet(p, m0)[1]) ** 2


def fermion_distribution(p, m0):
    """The probability, not the density, by (x, helicity), for both kinds of fermion together."""
    sums = defaultdict(float)
    for (bosons, _, helicity), probability in zip(states(p), probabilities(p, m0), strict=True):
        sums[dense.fermion(p, bosons)[0] / p.K, helicity] += probability
    return dict(sums)


def observables(p, m0):
    """All that needs no momentum transfer."""
    probability, fermion = probabilities(p, m0), fermion_distribution(p, m0)
    physical = [[b[1] / p.K for b in bosons if b[0] == 0] for bosons, _, _ in states(p)]
    return {
        "states": len(states(p)),
        "m0": m0,
        "M2": doublet(p, m0)[0],
        "Z": probability[:2].sum(),
        "nB": probability @ [len(ys) for ys in physical],
        "phi2": probability @ [sum(2 / y for y in ys) for ys in physical],
        "x_fermion": sum(x * share for (x, _), share in fermion.items()),
        "gA": sum((-1) ** helicity * share for (_, helicity), share in fermion.items()),
    }


def solve(p):
    """The fit, and every number of `lcmpi solve --json` that belongs to the physics."""
    m0 = bare_mass(p)
    return observables(p, m0) | static_limits(p, m0)
