"""Sums of products over internal indices, in which only the terms that exist are listed."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Contraction:
    """out[o] = the sum of factor left[l] right[r] weights[w] over a list of terms.

    It is done in each state, which is the last axis of every array.
    """

    rows: np.ndarray  # (o, l, r, w) of each term
    factors: np.ndarray
    size: int  # of out
    conjugates_left: bool

    @classmethod
    def of(
        cls,
        terms: Iterable[tuple[int, int, int, int, float]],
        size: int,
        *,
        conjugate: bool = False,
    ) -> "Contraction":
        """From the terms (o, l, r, w, factor). With `conjugate` they take left's conjugate."""
        table = np.array(list(terms), float).reshape(-1, 5)
        return cls(table[:, :4].astype(np.int64), table[:, 4].copy(), size, conjugate)

    def __call__(
        self,
        left: np.ndarray,
        right: np.ndarray,
        weights: np.ndarray | None = None,
        *,
        real: bool = False,
    ) -> np.ndarray:
        """`weights` are real, and 1 if there are none. With `real`, only that part is found.

        If `left` or `right` is shorter than its index runs, it is repeated, as a vertex is for each
        species.
        """
        from lcmpi.kernels.compiled import contraction

        (rows, factors), states = self._by_output, left.shape[-1]
        assert weights is None or rows[:, 3].max(initial=-1) < len(weights)
        weights = np.ones((1, states)) if weights is None else weights
        out = np.empty((self.size, states), float if real else complex)
        arrays = out, left, right, weights
        assert all(each.shape[1:] == (states,) for each in arrays)  # the kernel checks no bounds
        rows = rows % [len(each) for each in arrays]
        if states:
            left, right = (
                np.ascontiguousarray(each, complex).view(float) for each in (left, right)
            )
            weights = np.ascontiguousarray(weights, float)
            contraction.sum_products(
                rows, factors, left, right, weights, self.conjugates_left, out.view(float)
            )
        return out

    @cached_property
    def _by_output(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and the factors, in the order that the kernel needs."""
        order = np.argsort(self.rows[:, 0], kind="stable")
        return self.rows[order], self.factors[order]
