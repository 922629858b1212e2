"""One weighted least-squares extrapolation, and its error from other forms and other points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from lcmpi.continuum.terms import Grids, Term

# Where no two runs differ in a resolution, its error is taken as this share of the value: more
# than the paper's own coarse grids show in g.
UNTESTED_SHARE = 0.3


@dataclass(frozen=True)
class Extrapolation:
    """A fit to several quantities at once; arrays have one column for each."""

    grids: Grids
    scatter: np.ndarray
    terms: list[Term]
    coefficients: np.ndarray  # the limit, then one row for each term
    residuals: np.ndarray
    budget: dict[str, np.ndarray]

    @property
    def limit(self) -> np.ndarray:
        return self.coefficients[0]

    def error_from(self, source: str, grids: Grids) -> np.ndarray:
        """The fitted error that one source causes on these grids."""
        chosen = np.array([False, *(term.source == source for term in self.terms)])
        return _design(self.terms, grids)[:, chosen] @ self.coefficients[chosen]


def extrapolate(
    grids: Grids, values: np.ndarray, scatter: np.ndarray, terms: Sequence[Term]
) -> Extrapolation:
    """Fit `values` (runs x quantities) with as many leading terms as the runs can fix.

    A source's error is the most that the limit moves when the fit gains one of its further terms
    or drops the runs that are coarsest in it. If no further term can be fixed, the fit loses one.
    """
    used: list[Term] = []
    for term in sorted(terms, key=lambda t: [u for u in terms if u.source == t.source].index(t)):
        if term.leading and _can_fix([*used, term], grids):
            used.append(term)
    coefficients, residuals, error = _fit(used, grids, values, scatter)
    limit, budget = coefficients[0], {"scatter": error}
    every: np.ndarray = np.ones(len(values), dtype=bool)
    for source in dict.fromkeys(term.source for term in terms):
        own = [term for term in used if term.source == source]
        extra = [term for term in terms if term.source == source and term not in used]
        variants = [([*used, term], every) for term in extra if _can_fix([*used, term], grids)]
        if not variants and len(own) > 1:
            variants.append(([term for term in used if term is not own[-1]], every))
        variants.append((used, grids.steps(source) > 0))
        moves = [
            _fit(form, part, values[keep], scatter[keep])[0][0] - limit
            for form, keep in variants
            if keep.any() and _can_fix(form, part := Grids(*(axis[keep] for axis in grids)))
        ]
        if not own:
            moves.append(UNTESTED_SHARE * limit)
        elif not moves:  # the extrapolation itself is then all that is known of its error
            without = [term for term in used if term not in own]
            moves.append(_fit(without, grids, values, scatter)[0][0] - limit)
        budget[source] = np.abs(moves).max(axis=0)
    return Extrapolation(grids, scatter, used, coefficients, residuals, budget)


def _design(terms: Sequence[Term], grids: Grids) -> np.ndarray:
    return np.column_stack([np.ones(len(grids.K)), *(term.shape(grids) for term in terms)])


def _can_fix(terms: Sequence[Term], grids: Grids) -> bool:
    """Whether the runs determine these terms, with one run to spare."""
    sources = [term.source for term in terms]
    if len(grids.K) < len(terms) + 2 or any(
        sources.count(source) > len(set(grids.steps(source))) - 1 for source in sources
    ):
        return False
    design = _design(terms, grids)
    return bool(np.linalg.cond(design / np.linalg.norm(design, axis=0)) < 1e5)


def _fit(
    terms: Sequence[Term], grids: Grids, values: np.ndarray, scatter: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The coefficients, the residuals, and the standard error of the limit."""
    design = _design(terms, grids)
    weighted = design / scatter[:, None]
    scale = np.linalg.norm(weighted, axis=0)
    inverse = linalg.pinv(weighted / scale) / scale[:, None]
    coefficients = inverse @ (values / scatter[:, None])
    residuals = values - design @ coefficients
    freedom = max(len(values) - design.shape[1], 1)
    spread = np.linalg.norm(residuals / scatter[:, None], axis=0) / np.sqrt(freedom)
    return coefficients, residuals, spread * np.linalg.norm(inverse[0])
