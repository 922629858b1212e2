import numpy as np
import pytest

from lcmpi.kernels.compiled import searching


@pytest.mark.parametrize("gap", [2, 50, 2**40])
def test_a_directory_finds_its_rows_and_no_others(gap):
    serials = np.cumsum(np.random.default_rng(1).integers(1, gap, 20_000, endpoint=True))
    directory, absent = searching.Directory(serials), np.setdiff1d(serials + 1, serials)
    assert np.array_equal(directory.locate(serials), np.arange(len(serials)))
    assert len(absent) and (directory.locate(absent) == -1).all()


def test_an_array_of_another_type_is_refused():
    with pytest.raises(TypeError, match="int32"):
        searching.Directory(np.arange(5, dtype=np.int32))
