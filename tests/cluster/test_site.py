"""jobs/site.sh, as editors save it."""

import shutil
import subprocess
import sys

import pytest
from support import ROOT, environment

pytestmark = pytest.mark.launches
SETTINGS = '# Zürich\nLCMPI_LAUNCHER="srun --mpi=pmix"\nLCMPI_MAX_REQUEUES=3\n'


def read_settings(folder, content):
    jobs = shutil.copytree(ROOT / "jobs", folder / "jobs")
    (jobs / "site.sh").write_bytes(content)
    script = 'source "$0" && echo "${launcher[*]}, $LCMPI_MAX_REQUEUES"'
    return subprocess.run(
        ["bash", "-ec", script, jobs / "batch.sh"],
        env=environment(LCMPI_VENV=sys.prefix),
        capture_output=True,
        text=True,
    )


@pytest.mark.parametrize(
    ("newline", "encoding"), [("\n", "latin-1"), ("\r\n", "utf-8-sig"), ("\r", "utf-8")]
)
def test_line_ends_and_encodings(tmp_path, newline, encoding):
    content = SETTINGS.replace("\n", newline).encode(encoding)
    assert read_settings(tmp_path, content).stdout == "srun --mpi=pmix, 3\n"


def test_a_job_still_launches_and_requeues_with_no_settings(tmp_path):
    assert read_settings(tmp_path, b"").stdout == "mpirun, 20\n"


def test_utf16_is_refused(tmp_path):
    done = read_settings(tmp_path, SETTINGS.encode("utf-16"))
    assert done.returncode == 2 and "save it as UTF-8" in done.stderr
