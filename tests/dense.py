"""The model written out plainly and slowly, state by state. It shares no code with lcmpi."""

import math
from collections import Counter

import numpy as np


def box(p):
    return p.Lperp or p.Nperp / math.sqrt(p.Lambda2 / 2 - 1)


def passes(p, mass2, n, nx, ny):
    if n < 1 or max(abs(nx), abs(ny)) > p.Nperp:
        return False
    return (mass2 + (nx**2 + ny**2) / box(p) ** 2) / (n / p.K) <= p.Lambda2 * (1 + 1e-9)


def fermion(p, state):
    return p.K - sum(b[1] for b in state), -sum(b[2] for b in state), -sum(b[3] for b in state)


def states(p):
    """Every Fock state, as a sorted tuple of bosons (species, n, nx, ny)."""
    side = range(-p.Nperp, p.Nperp + 1)
    modes = [
        (species, n, nx, ny)
        for species, mass2 in enumerate([1, p.mu1sq])
        for n in range(2, p.K, 2)
        for nx in side
        for ny in side
        if passes(p, mass2, n, nx, ny)
    ]

    def grow(state, first, room):
        if passes(p, p.M2, *fermion(p, state)):
            yield state
        if len(state) != p.max_bosons:
            for i in range(first, len(modes)):
                if modes[i][1] < room:
                    yield from grow((*state, modes[i]), i, room - modes[i][1])

    return list(grow((), 0, p.K))


def weight(p, species, n):
    """Integrate the piecewise linear function that is 1 at this grid point and 0 at the others."""
    if p.weights == "none":
        return 1.0
    mass2 = [1, p.mu1sq][species]
    grid = [m for m in range(2, p.K, 2) if passes(p, mass2, m, 0, 0)]
    grid = [m for m in grid if passes(p, p.M2, p.K - m, 0, 0)]
    low, high = p.K * mass2 / p.Lambda2, p.K * (1 - p.M2 / p.Lambda2)
    if len(grid) == 1:
        return max(high - low, 0) / 2
    f = [float(m == n) for m in grid]
    at_low = f[0] + (f[1] - f[0]) * (low - grid[0]) / 2
    at_high = f[-1] + (f[-1] - f[-2]) * (high - grid[-1]) / 2
    points, values = [low, *grid, high], [at_low, *f, at_high]
    pieces = zip(points, points[1:], values, values[1:], strict=False)
    return sum((b - a) * (u + v) / 2 for a, b, u, v in pieces) / 2


def rim(p, species, n, nx, ny):
    """The factor of the smooth weights, which gives each cutoff disc its true area."""
    area = (p.Lambda2 * (1 + 1e-9) * n / p.K - [1, p.mu1sq][species]) * box(p) ** 2
    radius = math.sqrt(area)
    if p.weights != "smooth" or math.hypot(nx, ny) <= radius - 1:
        return 1.0
    side = range(-int(radius), int(radius) + 1)
    distances = [math.hypot(x, y) for x in side for y in side]
    inner = sum(r <= radius - 1 for r in distances)
    return (math.pi * area - inner) / sum(radius - 1 < r <= radius for r in distances)


def hamiltonian(p, basis, g, counterterm, twist=(0, 0), form_factor=lambda qx, qy: 1):
    """`counterterm` is M0sq in the soluble model and M0prime in the dynamical one."""
    L, index = box(p), {state: i for i, state in enumerate(basis)}
    H = np.zeros((len(basis), len(basis)), dtype=complex)

    def momentum(boson):
        return boson[2] / L + twist[0] * boson[1] / p.K, boson[3] / L + twist[1] * boson[1] / p.K

    for state, i in index.items():
        x = fermion(p, state)[0] / p.K
        if p.model == "dynamical":
            recoil = sum(sum(momentum(b)[axis] for b in state) ** 2 for axis in (0, 1))
            H[i, i] = (p.M2 + recoil) / x + counterterm * x
        else:
            slope = g**2 * math.log(math.sqrt(p.mu1sq)) / (16 * math.pi**2 * (p.gamma + 0.5))
            H[i, i] = counterterm + slope * x
        for boson, occupation in Counter(state).items():
            (species, n, _, _), (qx, qy) = boson, momentum(boson)
            H[i, i] += occupation * ([1, p.mu1sq][species] + qx**2 + qy**2) / (n / p.K)
            rest = list(state)
            rest.remove(boson)
            if (j := index.get(tuple(rest))) is not None:
                H[i, j] = H[j, i] = (
                    [1, 1j][species]
                    * g
                    / (L * math.sqrt(8 * math.pi**3))
                    * math.sqrt(occupation / n * weight(p, species, n) * rim(p, *boson))
                    * (fermion(p, state)[0] / fermion(p, rest)[0]) ** p.gamma
                    * form_factor(qx, qy)
                )
    return H


def orbit(state):
    turns = [state]
    for _ in range(3):
        turns.append([(s, n, -ny, nx) for s, n, nx, ny in turns[-1]])
    mirrored = [[(s, n, -nx, ny) for s, n, nx, ny in turned] for turned in turns]
    return {tuple(sorted(image)) for image in turns + mirrored}


def orbit_sums(basis, representatives):
    """Columns that are the normalised sums over each representative's orbit."""
    index = {state: i for i, state in enumerate(basis)}
    columns = np.zeros((len(basis), len(representatives)))
    for column, state in enumerate(representatives):
        rows = [index[image] for image in orbit(state)]
        columns[rows, column] = len(rows) ** -0.5
    return columns


def lowest(H):
    """The eigenvalue of smallest real part, and its vector with a positive bare amplitude."""
    values, vectors = np.linalg.eig(H)
    k = values.real.argmin()
    return values[k], vectors[:, k] * np.exp(-1j * np.angle(vectors[0, k]))


def phi2(p, basis, psi):
    weights = [sum(2 * p.K / n for species, n, _, _ in state if species == 0) for state in basis]
    return abs(psi) ** 2 @ weights
