"""What launchers leave in the environment, how MPI is started, and pytest under mpirun."""

import os
from pathlib import Path

import pytest
from support import command, need, python

from lcmpi.runtime.launcher import launched
from lcmpi.runtime.nodes import crowded, spans

STEP = {"SLURM_STEP_NUM_TASKS": 8, "SLURM_PROCID": 0, "SLURM_TASK_PID": os.getppid()}
PROMPT = STEP | {"SLURM_PTY_PORT": 4000}


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"SLURM_STEP_NUM_TASKS": 8}, (1, 0)),
        (PROMPT, (1, 0)),
        (PROMPT | {"OMPI_COMM_WORLD_SIZE": 3, "OMPI_COMM_WORLD_RANK": 2}, (3, 2)),
        (PROMPT | {"PMI_SIZE": 3, "PMI_RANK": 0}, (3, 0)),
        (PROMPT | {"SLURM_TASK_PID": os.getpid()}, (8, 0)),
        (PROMPT | {"SLURM_PROCID": 5}, (8, 5)),
        (STEP, (8, 0)),  # srun runs a script on every task
    ],
)
def test_who_was_launched(monkeypatch, variables, expected):
    monkeypatch.setattr(os, "environ", {name: str(value) for name, value in variables.items()})
    assert launched() == expected


@pytest.mark.launches
def test_a_plain_command_in_a_step():
    done = command("scan --K 7,9 --Nperp 3 --count", env={"SLURM_STEP_NUM_TASKS": 8})
    assert (done.returncode, done.stdout) == (0, "2\n")


@pytest.mark.launches
@pytest.mark.parametrize(("chosen", "level"), [(None, "FUNNELED"), ("multiple", "MULTIPLE")])
def test_mpi_is_started_for_one_thread_unless_the_user_says_otherwise(chosen, level):
    script = "from lcmpi.runtime.stack import world; world(); from mpi4py import MPI\n"
    script += f"print(MPI.Query_thread() == MPI.THREAD_{level})"
    assert python("-c", script, env={"MPI4PY_RC_THREAD_LEVEL": chosen}).stdout == "True\n"


@pytest.mark.parametrize(
    ("cores", "sharing"),
    [("a b", ""), ("ab ab", ""), ("a a b", "0-1"), ("ab ab ab", "0-2"), ("a bc a bc", "0,2")],
)
def test_ranks_that_share_a_core(cores, sharing):
    assert spans(crowded(dict(enumerate(map(frozenset, cores.split()))))) == sharing


def pytest_on_two_ranks(folder, text):
    (folder / "test_some.py").write_text(text)
    return python(
        "-m", "pytest", "-p", "conftest", "--color=no", "test_some.py", ranks=2, cwd=folder
    )


@pytest.mark.launches
@pytest.mark.slow
def test_pytest_prints_one_report_with_every_ranks_failures(tmp_path):
    text = """
def test_good(): pass
def test_bad_everywhere(): assert False
def test_bad_on_one_rank(comm): assert comm.rank == 0, "lop" + "sided"
"""
    done = pytest_on_two_ranks(tmp_path, text)
    assert done.returncode == 1 and done.stdout.count("test session starts") == 1
    assert done.stdout.count(" passed") == 1 and "2 failed, 1 passed" in done.stdout
    assert "on rank 1" in done.stdout and "lopsided" in done.stdout


@pytest.mark.slow
@pytest.mark.launches
@pytest.mark.parametrize(
    "text",
    [
        "def test(comm):\n    assert comm.rank == 0, 'lop' + 'sided'\n    comm.Barrier()\n",
        "from mpi4py import MPI\nassert MPI.COMM_WORLD.rank == 0, 'lop' + 'sided'\n"
        "def test(): pass\n",
    ],
    ids=["before a collective", "while collecting"],
)
def test_pytest_does_not_hang_when_one_rank_fails(tmp_path, text):
    done = pytest_on_two_ranks(tmp_path, text)
    assert done.returncode != 0 and "lopsided" in done.stdout and "on rank 1" in done.stdout


@pytest.mark.parametrize(
    ("env", "skipped"),
    [({}, True), ({"OMPI_MCA_pml": "ob1"}, False), ({"OMPI_COMM_WORLD_SIZE": 4}, False)],
)
def test_absent_fabrics_are_skipped_only_on_one_node_and_if_the_user_chose_none(env, skipped):
    script = "import os, lcmpi.runtime.launcher as L; L.skip_absent_fabrics()\n"
    done = python("-c", script + "print('OMPI_MCA_mtl' in os.environ)", env=env)
    has_fabric = any(Path("/sys/class/infiniband").glob("*"))
    assert done.stdout == f"{skipped and not has_fabric}\n"


@pytest.mark.launches
@pytest.mark.parametrize(
    ("settings", "mtl"),
    [
        ("pml = cm\nmtl = ofi", "None"),
        ("pml=^ob1,ucx", "None"),
        ("--mca mtl psm2", "None"),
        ("mtl = ^portals4  # pml = cm", "^ofi,portals4,psm,psm2"),
    ],
)
def test_open_mpis_own_files_are_not_outranked(tmp_path, settings, mtl):
    (tmp_path / ".openmpi").mkdir()
    (tmp_path / ".openmpi" / "mca-params.conf").write_text(settings)
    script = "import os, lcmpi.runtime.launcher as L; L.skip_absent_fabrics()\n"
    done = python("-c", script + "print(os.environ.get('OMPI_MCA_mtl'))", env={"HOME": tmp_path})
    has_fabric = any(Path("/sys/class/infiniband").glob("*"))
    assert done.stdout == f"{None if has_fabric else mtl}\n"


@pytest.mark.slow
@pytest.mark.launches
def test_a_job_runs_on_the_transport_that_the_user_chose(tmp_path):
    (tmp_path / ".openmpi").mkdir()
    settings = "pml = cm\nmtl = ofi\nmtl_ofi_provider_include = tcp;ofi_rxm\n"
    (tmp_path / ".openmpi" / "mca-params.conf").write_text(settings)
    env = {"HOME": tmp_path, "FI_TCP_IFACE": "lo"}
    need(python("-c", "from mpi4py import MPI", env=env).returncode == 0, "Open MPI with OFI")
    done = command("solve --K 5 --Nperp 2", cwd=tmp_path, env=env)
    assert done.returncode == 0, done.stderr
