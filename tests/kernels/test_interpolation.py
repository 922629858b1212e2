import numpy as np
import pytest

from lcmpi.kernels.compiled import interpolation


@pytest.mark.parametrize("width", [2, 8, 32, 46, 108])
def test_the_layers_add_up_to_the_sum_over_four_variables(width):
    random, counts, points = np.random.default_rng(width), (5, 6, 7, 4), 20
    values = random.normal(size=(*counts, width))
    starts = random.integers(0, np.subtract(counts, 3), (points, 4))
    starts[1:5], starts[7] = starts[0], starts[6]  # neighbours that are done together
    weights = random.normal(size=(points, 4, 4))
    weights[0, 1] = 0, 1, 0, 0  # a point on a node

    found = np.zeros((points, width))
    for layer, slab in enumerate(values):
        slab = slab.reshape(-1, counts[3], width)
        interpolation.add_layer(slab, layer, counts[2], starts, weights, found)
    for start, weight, total in zip(starts, weights, found, strict=True):
        near = values[tuple(slice(first, first + 4) for first in start)]
        assert total == pytest.approx(np.einsum("i,j,k,l,ijklw->w", *weight, near), abs=1e-12)
