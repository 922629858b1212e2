"""A real SLURM on two nodes of namespaces, with its controller on the first."""

import os
import subprocess
import sys
import time

from support import TESTS, wait_for

CONFIGURATION = """
ClusterName=lcmpi
SlurmctldHost=node0
AuthInfo=socket={home}/munge.socket,cred_expire=5
SlurmUser=root
StateSaveLocation={home}/state
SlurmdSpoolDir={local}/spool
SlurmctldPidFile={local}/slurmctld.pid
SlurmdPidFile={local}/slurmd.pid
TmpFS={local}
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0,requeue_delay=1
SlurmdParameters=config_overrides
KillWait=3
ReturnToService=2
MailProg=/bin/true
NodeName=node[0-1] CPUs=40
PartitionName=test Nodes=ALL Default=YES State=UP
"""
TOOLS = "munged", "slurmctld", "slurmd", "sbatch"


class Slurm:
    """Calling it runs a command on the first node, and returns the output. It ends with `nodes`."""

    def __init__(self, nodes):
        self.nodes, home = nodes, nodes.home
        (home / "state").mkdir()
        (home / "key").touch(mode=0o600)
        (home / "key").write_bytes(os.urandom(128))
        (home / "slurm.conf").write_text(CONFIGURATION.format(home=home, local=nodes.local))
        (home / "cgroup.conf").write_text("CgroupPlugin=disabled\n" * (_version() > 23))
        self.env = nodes.environment(SLURM_CONF=home / "slurm.conf", LCMPI_VENV=sys.prefix)
        self.env["PYTHONPATH"] = str(TESTS)

        files = [f"--{name}-file={home / name}" for name in ("key", "pid", "seed")]
        self._daemons = []
        self._start(0, "munged", "--foreground", "--force", f"--socket={home}/munge.socket", *files)
        wait_for((home / "munge.socket").exists)
        self._start(0, "slurmctld", "-D")
        for node in (0, 1):
            subprocess.run(nodes.on(node, "mkdir", nodes.local / "spool"), check=True)
            self._start(node, "slurmd", "-D")
        wait_for(lambda: time.sleep(0.1) or self("sinfo", "-h", "-o", "%D %t") == "2 idle", 60)

    def __call__(self, *words, cwd=None, **variables):
        done = subprocess.run(
            self.nodes.on(0, *words, cwd=cwd),
            env=self.env | {name: str(value) for name, value in variables.items()},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=100,
        )
        assert done.returncode == 0, done.stderr + (self.nodes.home / "log").read_text()
        return done.stdout.strip()

    def drain(self, seconds=200):
        """Wait until no job is left."""
        wait_for(lambda: time.sleep(0.3) or not self("squeue", "-h"), seconds)

    def _start(self, node, *words):
        with (self.nodes.home / "log").open("a") as log:
            line = self.nodes.on(node, *words)
            self._daemons.append(subprocess.Popen(line, env=self.env, stdout=log, stderr=log))


def _version():
    words = subprocess.run(["slurmd", "-V"], capture_output=True, text=True).stdout.split()
    return int(words[1].split(".")[0])
