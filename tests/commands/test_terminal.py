"""Windows line ends, closed pipes and bare locales."""

import json
import os
import subprocess
import sys

import pytest
from support import TESTS, command, environment

from lcmpi import load

pytestmark = pytest.mark.launches
SOLVE = "solve --K 7 --Nperp 2"
ASCII = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": 0, "PYTHONUTF8": 0, "PYTHONIOENCODING": None}
G = pytest.approx(9.474649, abs=1e-6)


def lcmpi(line, folder, **settings):
    words = [sys.executable, "-m", "lcmpi", *line.split()]
    return subprocess.run(words, cwd=folder, env=environment(), timeout=200, **settings)


@pytest.fixture
def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


def test_carriage_returns(tmp_path):
    words = "-eps_type", "krylovschur\r", "--output", "run_7\r.h5\r", "--json\r"
    done = command(SOLVE, *words, cwd=tmp_path, env={"PETSC_OPTIONS": "-eps_tol 1e-10\r"})
    assert json.loads(done.stdout)["output"] == "run_7.h5", done.stderr
    assert os.listdir(tmp_path) == ["run_7.h5"]
    provenance = load(tmp_path / "run_7.h5").provenance
    assert provenance["eigensolver"] == "krylovschur" and "\r" not in provenance["petsc_options"]


@pytest.mark.parametrize("more", ["", "-eps_monitor -eps_view -log_view --json"])
def test_a_closed_pipe_loses_no_result(tmp_path, closed_pipe, more):
    done = lcmpi(f"{SOLVE} --output r.h5 {more}", tmp_path, stdout=closed_pipe, stderr=closed_pipe)
    assert done.returncode == 0 and load(tmp_path / "r.h5").summary["g"] == G


@pytest.mark.parametrize(
    "line",
    [
        "--help",
        "scan --help",
        "analytic",
        f"post {TESTS / 'data' / 'result-v1.h5'}",
        f"{SOLVE} --quiet -eps_monitor -log_view",
    ],
    ids=lambda line: line.split()[0],
)
def test_a_closed_pipe_is_no_error(tmp_path, closed_pipe, line):
    done = lcmpi(line, tmp_path, stdout=closed_pipe, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (0, b"")


def test_no_output_streams_at_all(tmp_path):
    done = lcmpi(f"{SOLVE} --output r.h5", tmp_path, preexec_fn=lambda: os.closerange(1, 3))
    assert done.returncode == 0 and load(tmp_path / "r.h5").summary["g"] == G


@pytest.mark.slow
def test_greek_names_in_an_ascii_locale(tmp_path):
    done = command(f"{SOLVE} --output μ.h5 -eps_view :μ.txt", cwd=tmp_path, env=ASCII, ranks=2)
    assert "Stored in μ.h5" in done.stdout, done.stderr
    assert "type:" in (tmp_path / "μ.txt").read_text()
    done = command("post μ.h5 --csv ν --json", cwd=tmp_path, env=ASCII)
    assert json.loads(done.stdout)["file"] == "μ.h5"
    assert '"μ.h5"' in (tmp_path / "ν" / "summary.csv").read_text("utf-8")

    source = "import lcmpi.models\nclass Φ(lcmpi.models.Soluble):\n    λ = lcmpi.Parameter(1)\n"
    (tmp_path / "φ.py").write_text(source, "utf-8")
    done = command("scan --K 7 --Nperp 2 --model φ:Φ --λ 2 --output σ", cwd=tmp_path, env=ASCII)
    assert done.returncode == 0, done.stderr
    assert load(*tmp_path.glob("σ/Φ*.h5")).parameters.λ == 2
