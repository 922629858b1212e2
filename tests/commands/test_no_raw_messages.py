"""Input that once ended in a traceback, or in NumPy's own warnings."""

import pytest
from support import assert_refused, command, command_here

from lcmpi import load

pytestmark = pytest.mark.launches


def test_a_box_too_small_for_floating_point(tmp_path):
    assert_refused(command_here("solve --K 7 --Nperp 2 --Lperp 1e-170", cwd=tmp_path), "--Lperp")


@pytest.mark.slow
def test_sweeps_that_overflow_print_nothing_of_it(tmp_path):
    line = "solve --model pseudoscalar --K 7 --Nperp 2 --Lambda2 200 --mu1sq 2 --m1sq 1e4 --g 12"
    done = command_here(line, "--max-bosons", 2, cwd=tmp_path)
    assert done.returncode == 0 and "RuntimeWarning" not in done.stderr


@pytest.mark.slow
def test_quadrature_records_the_options_of_petsc(tmp_path):
    options = {"PETSC_OPTIONS": "-ksp_type preonly -pc_type lu"}
    done = command("quadrature --model scalar --g 8 --output r.h5", cwd=tmp_path, env=options)
    assert "1.29936" in done.stdout, done.stderr
    assert "-ksp_type preonly" in load(tmp_path / "r.h5").provenance["petsc_options"]
