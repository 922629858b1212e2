"""`lcmpi.run` treats a finished file as `solve --resume` does."""

import shutil
from dataclasses import replace

import pytest
from support import TESTS

from lcmpi import InputError, Parameters, load, run
from lcmpi.runtime.collective import on_root
from lcmpi.storage.hdf5 import open_unlocked

PROBLEM = Parameters(5, 2, model="yukawa", max_bosons=1)


def test_a_finished_file_is_reused_and_gains_form_factors(folder):
    path = folder / "r.h5"
    first = run(PROBLEM, output=path, resume=True, Q2=1)
    written = path.read_bytes()
    again = run(PROBLEM, output=path, resume=True, Q2=1)
    assert again.summary["m0"] == first.summary["m0"] and path.read_bytes() == written
    assert again.observables().nB == pytest.approx(first.observables().nB, abs=1e-12)
    more = run(PROBLEM, output=path, resume=True, Q2=[4, 1])
    assert [point.Q2 for point in more.form_factors] == [1, 4]
    assert more.form_factors == load(path).form_factors and more.run_id == first.run_id
    with pytest.raises(InputError, match="--max-bosons 1"):
        run(replace(PROBLEM, max_bosons=2), output=path, resume=True)
    with pytest.raises(InputError, match="exists"):
        run(PROBLEM, output=path)
    assert run(PROBLEM, output=path, resume=True, overwrite=True).run_id != first.run_id


def test_a_summary_is_solved_again_only_for_its_wave_function(folder):
    path = folder / "r.h5"
    first = run(PROBLEM, output=path, store="summary", Q2=1)
    assert run(PROBLEM, output=path, resume=True).run_id == first.run_id
    full = run(PROBLEM, output=path, resume=True, store="full")
    assert full.store == load(path).store == "full"
    assert abs(full.form_factors[0].F2 - first.form_factors[0].F2) < 1e-9


def test_a_released_file_is_solved_again_only_if_its_tolerance_was_loose(folder, comm):
    path = folder / "r.h5"
    on_root(comm, lambda: shutil.copyfile(TESTS / "data" / "result-v1.h5", path))
    released = load(path)
    assert run(released.parameters, output=path, resume=True).provenance["lcmpi"] == "1.0.0"

    def loosen():
        with open_unlocked(path, "r+") as file:
            file["provenance"].attrs["petsc_options"] = "-eps_monitor -eps_tol 1e-4"

    comm.Barrier()
    on_root(comm, loosen)
    assert run(released.parameters, output=path, resume=True).run_id != released.run_id
