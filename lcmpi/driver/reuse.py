"""Decides whether a stored result answers the problem that is asked."""

from pathlib import Path

from lcmpi.models import load_model, source_digest
from lcmpi.parameters import Parameters
from lcmpi.runtime.collective import Comm, on_root
from lcmpi.storage.result import Result, check_same_problem, load


def finished_result(path: Path, parameters: Parameters, comm: Comm) -> Result | None:
    """The result at `path`, if there is one. Another problem's is refused. Collective."""

    def read() -> Result | None:
        if not path.is_file():
            return None
        result, digest = load(path), source_digest(load_model(parameters))
        stored = result.parameters, result.provenance["model_sha256"]
        check_same_problem(path, *stored, parameters, digest)
        return result

    return on_root(comm, read)
