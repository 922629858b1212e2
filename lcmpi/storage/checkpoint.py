"""The state of a fit, saved so that any number of ranks can go on from it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lcmpi.errors import InputError, SolveError
from lcmpi.parameters import Parameters
from lcmpi.runtime.collective import on_all, on_root
from lcmpi.runtime.monitor import Monitor
from lcmpi.storage import atomic, hdf5, parallel
from lcmpi.storage.result import check_same_problem
from lcmpi.storage.writer import file_slices, spread_rows

if TYPE_CHECKING:
    from lcmpi.basis.fock import Basis

CHECKPOINT_AFTER = 60.0  # seconds; a shorter run is cheaper to repeat than to save


@dataclass
class Checkpoint:
    """Where a fit stands. `amplitudes` covers this rank's rows with at most `bosons` bosons."""

    couplings: dict[str, float]
    jacobian: np.ndarray | None
    history: list[dict[str, float]]
    bosons: int
    eigenvalue: float
    amplitudes: np.ndarray


def _check_owner(path: Path, file: Any, parameters: Parameters, model_digest: str) -> None:
    """Refuse a checkpoint of another problem, or of another version of the model."""
    stored = hdf5.read_parameters(file), file["fit"].attrs["model_sha256"]
    check_same_problem(path, *stored, parameters, model_digest)


def _is_own(path: Path, parameters: Parameters, model_digest: str) -> bool:
    try:
        with hdf5.reading(path, "checkpoint") as file:
            _check_owner(path, file, parameters, model_digest)
    except InputError:
        return False
    return True


def remove_foreign(path: Path, parameters: Parameters, model_digest: str) -> None:
    """Delete a checkpoint that this problem could not go on from."""
    if not _is_own(path, parameters, model_digest):
        path.unlink(missing_ok=True)


class Checkpoints:
    """The checkpoint beside one output; with no output there is none. Methods are collective."""

    def __init__(
        self,
        output: Path | None,
        parameters: Parameters,
        model_digest: str,
        monitor: Monitor,
        after_seconds: float,
    ) -> None:
        self._output = output
        self._path = None if output is None else atomic.checkpoint_name(output)
        self._parameters, self._digest = parameters, model_digest
        self._monitor, self._comm, self._after = monitor, monitor.comm, after_seconds

    def check(self, resume: bool, overwrite: bool) -> None:
        """Before any long work, refuse to use or to replace another problem's checkpoint."""
        path = self._existing()
        if path is None:
            return

        def inspect() -> None:
            # A fresh start that is stopped before its first checkpoint must still resume.
            if overwrite and not resume:
                remove_foreign(path, self._parameters, self._digest)
            else:
                with hdf5.reading(path, "checkpoint") as file:
                    _check_owner(path, file, self._parameters, self._digest)

        on_root(self._comm, inspect)
        if not (resume or overwrite):
            self._monitor.warn(f"starting afresh, although --resume could go on from {path}")

    def save(self, basis: "Basis", make_state: Callable[[], Checkpoint], forced: bool) -> None:
        """Write the state if the run has become long, or if `forced`."""
        due = forced or self._comm.bcast(self._monitor.elapsed >= self._after)
        if self._path is None or not due:
            return
        state = make_state()

        def describe(file: Any) -> None:
            facts = {"bosons": state.bosons, "eigenvalue": state.eigenvalue}
            hdf5.add_attributes(file, "fit", facts | {"model_sha256": self._digest})
            hdf5.add_attributes(file, "couplings", state.couplings)
            names = state.history[0] if state.history else ()
            hdf5.add_datasets(
                file, "fit_history", {n: [s[n] for s in state.history] for n in names}
            )
            if state.jacobian is not None:
                file["jacobian"] = state.jacobian

        vector = spread_rows("wavefunction", basis.truncated(state.bosons), state.amplitudes)
        try:
            parallel.write(
                self._path, True, self._comm, "checkpoint", self._parameters, describe, [vector]
            )
        except SolveError as error:  # the run itself may still succeed
            self._monitor.warn(f"no checkpoint: {error}")

    def load(self, basis: "Basis") -> Checkpoint | None:
        """The saved state, on this run's distribution of rows."""

        def read(path: Path) -> Checkpoint:
            with hdf5.reading(path, "checkpoint") as file:
                _check_owner(path, file, self._parameters, self._digest)
                fit, vector = hdf5.attributes(file["fit"]), file["wavefunction"]
                part = basis.truncated(fit["bosons"])
                if vector.shape != (part.rows, *basis.grid.structure.shape):
                    raise ValueError("it has the wrong number of rows")
                pieces = [vector[a : a + rows.stop - rows.start] for a, rows in file_slices(part)]
                columns = {name: data[:].tolist() for name, data in file["fit_history"].items()}
                steps = zip(*columns.values(), strict=True)
                return Checkpoint(
                    couplings=hdf5.attributes(file["couplings"]),
                    history=[dict(zip(columns, step, strict=True)) for step in steps],
                    bosons=fit["bosons"],
                    eigenvalue=fit["eigenvalue"],
                    jacobian=file["jacobian"][:] if "jacobian" in file else None,
                    amplitudes=np.concatenate(pieces),
                )

        path = self._existing()
        if path is None:
            return None
        self._monitor.say(f"resuming from {path}")
        # Another job on this output may delete or replace the file between two ranks' reading.
        try:
            state = on_all(self._comm, lambda: read(path))
        except InputError:
            if self._existing():
                raise
        else:
            marks = len(state.history), state.bosons, state.eigenvalue
            if len(set(self._comm.allgather(marks))) == 1:
                return state
        self._monitor.warn(f"starting afresh, since another job has just changed {path}")
        return None

    def advice(self) -> str:
        """What to tell the user of a stopped run."""
        path = self._existing()
        return f"--resume goes on from {path}" if path else "no checkpoint was written"

    def remove(self) -> None:
        """Clear away the checkpoint and any partial files, once the result is in place."""
        if self._comm.rank == 0 and self._output is not None and self._path is not None:
            if _is_own(self._path, self._parameters, self._digest):
                self._path.unlink(missing_ok=True)
            atomic.remove_leftovers(self._output)

    def _existing(self) -> Path | None:
        return on_root(
            self._comm, lambda: self._path if self._path and self._path.exists() else None
        )
