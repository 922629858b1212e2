"""The staggered rules, whose two kinds have errors that cancel."""

import numpy as np
import pytest

from lcmpi.quadrature.equations.gauss import Circle, staggered_gauss


@pytest.mark.parametrize("count", [1, 4, 19, 90])
def test_the_rules_for_a_fraction_are_exact_to_twice_their_points(count):
    u, du = staggered_gauss(count)
    for power in range(1, 2 * count):
        exact = 1 / ((power + 1) * (power + 2))
        assert (u**power * (1 - u) * du).sum(axis=1) == pytest.approx([exact] * 2, rel=1e-10)


def test_their_errors_cancel():
    u, du = staggered_gauss(6)
    exact = 1 / 2 + 0.3 - 0.3 * 1.3 * np.log(1.3 / 0.3)
    errors = (u * (1 - u) / (u + 0.3) * du).sum(axis=1) - exact
    assert abs(errors.sum()) < 0.7 * abs(errors).max() < 1e-5


@pytest.mark.parametrize("has_mirror", [False, True])
def test_two_staggered_circles_are_one_with_twice_the_steps(has_mirror):
    cosine, sine, weights = Circle.staggered(3, has_mirror, np.array([0, 1]))
    harmonics = ((cosine + 1j * sine) ** np.arange(11)[:, None, None]).real @ weights / (2 * np.pi)
    expected = np.zeros((11, 2))
    expected[[0, 10]], expected[5] = 1, [1, -1]
    assert harmonics == pytest.approx(expected, abs=1e-14)
