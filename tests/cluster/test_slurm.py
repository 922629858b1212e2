"""The job scripts, under a private one-node SLURM that listens on loopback."""

import csv
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import pytest
from support import ROOT, assert_same_physics, environment, need, report, wait_for

from lcmpi import load

pytestmark = pytest.mark.launches
JOBS = ROOT / "jobs"
CONFIGURATION = """
ClusterName=lcmpi
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket={home}/munge.socket,cred_expire=5
SlurmUser=root
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0,requeue_delay=1
SlurmdParameters=config_overrides
ReturnToService=2
MailProg=/bin/true
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=test Nodes=localhost Default=YES State=UP
"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture(scope="module")
def slurm():
    """Runs a SLURM command or a script against the private cluster, and returns its output."""
    tools = "munged", "slurmctld", "slurmd", "sbatch"
    need(os.geteuid() == 0 and all(map(shutil.which, tools)), "root, and SLURM's daemons")
    home = Path(tempfile.mkdtemp(prefix="lcmpi-slurm-"))
    for name in ("state", "spool"):
        (home / name).mkdir()
    (home / "key").touch(mode=0o600)
    (home / "key").write_bytes(os.urandom(128))
    ports = free_port(), free_port()
    (home / "slurm.conf").write_text(CONFIGURATION.format(home=home, ports=ports))
    (home / "cgroup.conf").write_text("CgroupPlugin=disabled\n" * newer_than_23())
    env = environment(SLURM_CONF=home / "slurm.conf", LCMPI_VENV=sys.prefix)

    def call(*words, cwd=None, check=True, **variables):
        done = subprocess.run(
            list(map(str, words)), env=env | variables, cwd=cwd, capture_output=True, text=True
        )
        assert done.returncode == 0 or not check, done.stderr + (home / "log").read_text()
        return done.stdout.strip()

    files = [f"--{name}-file={home / name}" for name in ("key", "pid", "seed")]
    daemons = []
    try:
        with (home / "log").open("w") as log:
            for words in (
                ["munged", "--foreground", "--force", f"--socket={home}/munge.socket", *files],
                ["slurmctld", "-D"],
                ["slurmd", "-D", "-N", "localhost"],
            ):
                daemons.append(subprocess.Popen(words, env=env, stdout=log, stderr=log))
                wait_for((home / "munge.socket").exists)
        wait_for(lambda: call("sinfo", "-h", "-o", "%t") == "idle", 60)
        yield call
        call("scancel", "--partition=test")
    finally:
        for daemon in reversed(daemons):
            daemon.terminate()
            daemon.wait(30)
        shutil.rmtree(home)


def newer_than_23():
    version = subprocess.run(["slurmd", "-V"], capture_output=True, text=True).stdout
    return int(version.split()[1].split(".")[0]) > 23


@pytest.fixture
def place(tmp_path):
    folder = tmp_path / "my runs"
    folder.mkdir()
    return folder


def drain(slurm):
    wait_for(lambda: time.sleep(0.3) or not slurm("squeue", "-h"), 200)


def logs(place):
    return "".join(path.read_text() for path in place.glob("slurm-*.out"))


@pytest.mark.parametrize("launcher", ["mpirun", "srun --mpi=pmix"])
def test_a_solve_is_signalled_requeues_itself_and_finishes(slurm, place, launcher):
    need(launcher == "mpirun" or "pmix" in slurm("srun", "--mpi=list"), "SLURM's PMIx plugin")
    words = "--K", 11, "--Nperp", 4, "--model", "user_models:Slow", "--output", "my result.h5"
    job = slurm(
        "sbatch",
        "--parsable",
        "-n2",
        JOBS / "solve.slurm",
        *words,
        cwd=place,
        LCMPI_LAUNCHER=launcher,
    )
    wait_for(lambda: "bosons: g =" in logs(place) or "error" in logs(place))
    slurm("scancel", "--batch", "--signal=USR1", job)
    drain(slurm)

    assert "requeueing" in logs(place) and "resuming from" in logs(place), logs(place)
    assert ("serial" not in logs(place)) == h5py.get_config().mpi
    state = slurm("scontrol", "show", "job", job)
    assert "JobState=COMPLETED" in state and "Restarts=1" in state
    summary = load(place / "my result.h5").summary
    assert summary["ranks"] == 2
    assert_same_physics(summary, report("solve --K 11 --Nperp 4", cwd=place), 1e-9)


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_an_array_over_a_scan_and_its_post_processing(slurm, place):
    slurm(JOBS / "submit.sh", "scan", "-n1", "--", "--K", "7:11", "--Nperp", 3, cwd=place)
    drain(slurm)
    assert len(list(place.glob("slurm-*_?.out"))) == 3
    table = rows(place / "scan" / "scan.csv")
    assert [(row["K"], row["status"]) for row in table] == [(K, "done") for K in ("7", "9", "11")]

    files = sorted(place.glob("scan/*.h5"))
    slurm(JOBS / "submit.sh", "post", "-n2", "--", *files, "--csv", "tables", cwd=place)
    drain(slurm)
    assert len(rows(place / "tables" / "summary.csv")) == 3


def test_strong_scaling(slurm, place):
    slurm("sbatch", "-n2", JOBS / "scaling.slurm", "--K", 9, "--Nperp", 3, cwd=place)
    drain(slurm)
    table = rows(next(place.glob("scaling-*/summary.csv")))
    assert [row["ranks"] for row in table] == ["1", "2"] and float(table[0]["seconds"]) > 0
