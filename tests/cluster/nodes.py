"""Several nodes on one machine, for tests and benchmarks. Needs root, iproute2 and Open MPI.

    with Nodes(2) as nodes:
        done = nodes.run([sys.executable, "-m", "lcmpi.solve", "--K", 15, "--Nperp", 5], [3, 1])
        print(done.stdout, done.bytes_sent)

A node is a set of namespaces with its own network, host name, /dev/shm and `local` folder. All
other files are shared. The nodes are joined by a bridge that has no link to any other network.
As a command:  python tests/cluster/nodes.py 3,1 COMMAND...
"""

import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

# One of these keeps each node's namespaces alive. For each line that it reads, and when its input
# ends with the program that made the nodes, it kills the other processes of its own node.
KEEPER = """
clear_node() {
    for process in /proc/[0-9]*; do
        [ $process != /proc/$$ ] && [ $process/ns/net -ef /proc/$$/ns/net ] &&
            kill -KILL ${process#/proc/} 2>/dev/null
    done
}
trap '' INT TERM
echo ready
while read -r _; do clear_node; clear_node; echo cleared; done
clear_node
"""
UNSHARE = ["unshare", "--net", "--uts", "--mount"]


@cache
def available():
    """Whether this process may make nodes."""
    if os.geteuid() != 0 or not all(map(shutil.which, ("ip", "unshare", "nsenter", "mpirun"))):
        return False
    trial = "ip link add hub type bridge && ip link add one type veth peer name two"
    return subprocess.run([*UNSHARE, "sh", "-c", trial], capture_output=True).returncode == 0


def address(node):
    return f"10.99.0.{node + 1}"


class Nodes:
    """Nodes 0, 1, ..., whose host names are node0, node1, ..."""

    def __init__(self, count):
        self.names = [f"node{node}" for node in range(count)]
        self.home = Path(tempfile.mkdtemp(prefix="lcmpi-nodes-"))
        self.local = self.home / "local"  # exists on every node, and is not shared
        self._keepers = []
        try:
            self._build()
        except BaseException:
            self.close()
            raise

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        for keeper in self._keepers:
            keeper.communicate()
        shutil.rmtree(self.home)

    def on(self, node, *words, cwd=None):
        """The command line that runs these words on a node."""
        folder = os.path.abspath(cwd or ".")
        return [*self._enter(node), "env", f"--chdir={folder}", *map(str, words)]

    def environment(self, **changes):
        """This environment, less any MPI or SLURM job's, for ranks that share a few cores."""
        inherited = ("OMPI_", "PMIX_", "PMI_", "ORTE_", "PRTE_", "SLURM_", "H5PY_")
        clean = {name: v for name, v in os.environ.items() if not name.startswith(inherited)}
        ours = {
            "TMPDIR": self.local,
            "OMPI_ALLOW_RUN_AS_ROOT": 1,
            "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": 1,
            "OMPI_MCA_mpi_yield_when_idle": 1,
            "OMPI_MCA_pml": "ob1",
            "OMPI_MCA_hwloc_base_binding_policy": "none",
            "PRTE_MCA_hwloc_default_binding_policy": "none",
        }
        return {name: str(value) for name, value in (clean | ours | changes).items()}

    def start(self, words, ranks, *, node_env=None, env=None, cwd=None):
        """Start `words` on ranks[i] ranks of node i, with node_env[i] set for those ranks alone.

        mpirun runs on the first node that has any ranks.
        """
        used = [node for node, count in enumerate(ranks) if count]
        line = ["mpirun"]
        for node in used:
            settings = [f"{k}={v}" for k, v in (node_env[node] if node_env else {}).items()]
            host = f"{self.names[node]}:{ranks[node]}"
            line += ["--host", host, "-n", ranks[node], "env", *settings, *words, ":"]
        remote = {}
        for prefix in ("OMPI_MCA_plm_rsh", "PRTE_MCA_plm_ssh"):  # Open MPI 4 and 5
            remote |= {f"{prefix}_agent": self.home / "login", f"{prefix}_no_tree_spawn": 1}
        return subprocess.Popen(
            self.on(used[0], *line[:-1], cwd=cwd),
            env=self.environment(**remote | (env or {})),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def run(self, words, ranks, *, timeout=120, **settings):
        """The finished job of `start`. Its `bytes_sent` are those that passed between nodes."""
        before, job = self.bytes_sent(), self.start(words, ranks, **settings)
        try:
            out, err = job.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            for node in range(len(self.names)):
                self.kill(node)
            raise
        done = subprocess.CompletedProcess(job.args, job.returncode, out, err)
        done.bytes_sent = self.bytes_sent() - before
        return done

    def bytes_sent(self):
        """All that the nodes have sent to each other so far, with the headers of its packets."""
        tables = (Path(f"/proc/{k.pid}/net/dev").read_text() for k in self._keepers[:-1])
        return sum(int(table.split("eth0:")[1].split()[8]) for table in tables)

    def processes(self, node):
        """The ids of the processes that run on a node."""
        keeper = self._keepers[node].pid
        ours = os.readlink(f"/proc/{keeper}/ns/net")
        found = []
        for pid in filter(str.isdigit, os.listdir("/proc")):
            try:
                if os.readlink(f"/proc/{pid}/ns/net") == ours and int(pid) != keeper:
                    found.append(int(pid))
            except OSError:
                continue
        return found

    def kill(self, node):
        """Send SIGKILL to every process of a node. The node can then be used again."""
        keeper = self._keepers[node]
        print(file=keeper.stdin, flush=True)
        assert keeper.stdout.readline() == "cleared\n"

    def _enter(self, node):
        return ["nsenter", f"--target={self._keepers[node].pid}", "--net", "--uts", "--mount"]

    def _build(self):
        def shell(node, script):
            subprocess.run(self.on(node, "sh", "-ec", script, cwd=self.home), check=True)

        self.local.mkdir()
        hosts = "".join(f"{address(node)} {name}\n" for node, name in enumerate(self.names))
        (self.home / "hosts").write_text(f"127.0.0.1 localhost\n{hosts}")
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        for _ in [*self.names, "the switch"]:
            keeper = subprocess.Popen([*UNSHARE, "sh", "-c", KEEPER], **pipes)
            self._keepers.append(keeper)
            assert keeper.stdout.readline() == "ready\n", "no namespaces could be made"
        shell(-1, "ip link add hub up type bridge")
        for node, name in enumerate(self.names):
            peer = f"peer name eth0 netns {self._keepers[node].pid}"
            shell(-1, f"ip link add {name} up master hub type veth {peer}")
            shell(
                node,
                f"hostname {name}; mount --bind hosts /etc/hosts;"
                "mount -t tmpfs local local; mount -t tmpfs shm /dev/shm;"
                f"ip address add {address(node)}/24 dev eth0; ip link set eth0 up;"
                "ip link set lo up",
            )
        # What mpirun calls in place of ssh.
        cases = (
            f"{name}) enter='{' '.join(self._enter(n))}';;" for n, name in enumerate(self.names)
        )
        script = f"#!/bin/sh\ncase $1 in {' '.join(cases)} *) exit 1;; esac\nshift\n"
        (self.home / "login").write_text(script + 'exec $enter sh -c "$*"\n')
        (self.home / "login").chmod(0o700)


if __name__ == "__main__":
    counts = [int(word) for word in sys.argv[1].split(",")]
    with Nodes(len(counts)) as cluster:
        finished = cluster.run(sys.argv[2:], counts, timeout=None)
    print(finished.stdout, end="")
    print(f"{finished.stderr}{finished.bytes_sent} bytes passed between nodes", file=sys.stderr)
    sys.exit(finished.returncode)
