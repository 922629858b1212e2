"""One weighted least-squares extrapolation, and its error from other forms and other points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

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
        chosen = np.array([False, *(t.source == source and not t.product for t in self.terms)])
        return _design(self.terms, grids)[:, chosen] @ self.coefficients[chosen]


def extrapolate(
    grids: Grids, values: np.ndarray, scatter: np.ndarray, terms: Sequence[Term]
) -> Extrapolation:
    """Fit `values` (runs x quantities) with as many leading terms as the runs can fix.

    A source's error is the most that the limit moves when the fit gains one of its further terms
    or drops the runs that are coarsest in it. If no further term can be fixed, the fit loses one.
    """
    used: list[Term] = []
    for term in sorted(terms, key=lambda term: _rank(term, terms)):
        if term.leading and _can_fix([*used, term], grids):
            used.append(term)
    coefficients, residuals, error = _fit(used, grids, values, scatter)
    limit, budget = coefficients[0], {"scatter": error}
    every: np.ndarray = np.ones(len(values), dtype=bool)
    for source in dict.fromkeys(term.source for term in terms):
        own = [term for term in used if term.source == source and not term.product]
        extra = [term for term in terms if term.source == source and term not in used]
        variants = [([*used, term], every) for term in extra if _can_fix([*used, term], grids)]
        if len(own) > 1 and (own[-1].doubtful or all(form[-1].product for form, _ in variants)):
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


def extrapolate_factors(
    grids: Grids, values: np.ndarray, scatter: np.ndarray, terms: Sequence[Term]
) -> Extrapolation:
    """`extrapolate`, with the errors as factors for each quantity that keeps its sign."""
    steady = (values * values[0] > 0).all(axis=0)
    logarithms = np.log(abs(values), out=values.copy(), where=steady)
    fit, plain = (extrapolate(grids, each, scatter, terms) for each in (logarithms, values))
    # A quantity that all but vanishes on some grid has no smooth logarithm.
    spread = np.linalg.norm([*fit.budget.values()], axis=0)
    steady &= spread < 1.5
    size = np.exp(fit.limit * steady)
    coefficients = plain.coefficients.copy()
    coefficients[0, steady] = (np.sign(values[0]) * size)[steady]
    # Without products of errors the plain fit is crude, and its value is as good as its error.
    crude = plain.budget | {"scatter": np.hypot(plain.budget["scatter"], plain.limit)}
    budget = {s: np.where(steady, size * fit.budget[s], crude[s]) for s in fit.budget}
    return replace(plain, coefficients=coefficients, budget=budget)


def _rank(term: Term, terms: Sequence[Term]) -> float:
    """Every source gets its first term, then come the products, and then the second terms."""
    return 0.5 if term.product else [t for t in terms if t.source == term.source].index(term)


def _design(terms: Sequence[Term], grids: Grids) -> np.ndarray:
    return np.column_stack([np.ones(len(grids.K)), *(term.shape(grids) for term in terms)])


def _can_fix(terms: Sequence[Term], grids: Grids) -> bool:
    """Whether the runs determine these terms, with one run to spare."""
    sources = [term.source for term in terms if not term.product]
    if len(grids.K) < len(terms) + 2 or any(
        sources.count(source) > len(set(grids.steps(source))) - 1 for source in sources
    ):
        return False
    design = _design(terms, grids)
    sizes = np.linalg.norm(design, axis=0)
    return bool(sizes.all() and np.linalg.cond(design / sizes) < 1e5)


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
