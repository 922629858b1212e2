"""The files of quadrature: its result and its checkpoint. Reading needs only NumPy and h5py."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lcmpi.errors import InputError
from lcmpi.estimates import Estimate, Estimates
from lcmpi.problem.parameters import Parameters, has_pairs, is_series
from lcmpi.quadrature.files.result import SOURCES, QuadratureResult, Snapshot, Snapshots
from lcmpi.quadrature.files.series_result import SeriesResult
from lcmpi.runtime.collective import on_root
from lcmpi.runtime.stack import require
from lcmpi.runtime.types import Comm
from lcmpi.storage import atomic, parallel
from lcmpi.storage.checksums import add_checked_datasets, checked_datasets
from lcmpi.storage.descriptions import add_descriptions, read_descriptions
from lcmpi.storage.hdf5 import (
    add_attributes,
    add_header,
    attributes,
    needs_version,
    reading,
)

RESULT, CHECKPOINT = "quadrature result", "quadrature checkpoint"
VERSION, CHECKPOINT_VERSION = 2, 3  # the latest. A file gets the lowest one that describes it

ValuesOrSeries = QuadratureResult | SeriesResult


def write_result(
    path: Path, may_replace: Callable[[], bool], result: ValuesOrSeries, comm: Comm
) -> None:
    """Collective. `may_replace` is that of `atomic.publish`."""

    def describe(file: Any) -> None:
        add_header(file, RESULT, result.physics)
        if has_pairs(result.parameters) or is_series(result.parameters):
            needs_version(file, 2)
        file.attrs.update(tolerance=result.tolerance, unmet=json.dumps(result.unmet))
        file.attrs["converge"] = json.dumps(result.converge)
        file.attrs["columns"] = " ".join(("value", "error", *SOURCES))
        add_attributes(file, "provenance", result.provenance)
        add_descriptions(file, result.descriptions)
        file.update(y=result.y, Q2=np.array(list(result.form_factors), float))
        if isinstance(result, SeriesResult):
            _add_series(file, result)
        else:
            _add_truncations(file, result)

    _write(path, may_replace, describe, comm)


def read_result(path: Path) -> ValuesOrSeries:
    with reading(path, RESULT, VERSION) as file:
        stored = attributes(file["parameters"])
        parameters = Parameters.without_grid(**stored)
        common: dict[str, Any] = {
            "physics": {name: parameters.physics()[name] for name in stored},
            "tolerance": float(file.attrs["tolerance"]),
            "unmet": tuple(json.loads(file.attrs["unmet"])),
            "provenance": attributes(file["provenance"]),
            "path": path,
            "converge": tuple(json.loads(file.attrs.get("converge", "[]"))),
            "descriptions": read_descriptions(file),
        }
        if is_series(parameters):
            powers = range(stored["max_bosons"] + 1)
            return SeriesResult(
                by_power=[_estimates(file, file[f"series/{power}"]) for power in powers],
                without_series=tuple(json.loads(file.attrs["without_series"])),
                **common,
            )
        by_bosons = {int(n): _estimates(file, group) for n, group in file["bosons"].items()}
        return QuadratureResult(
            **vars(by_bosons[stored["max_bosons"]]),
            by_bosons=by_bosons,
            third_boson=_estimates(file, file["third_boson"]) if "third_boson" in file else None,
            store="full" if "wavefunction" in file else "summary",
            **common,
        )


def check_wave_function(result: QuadratureResult) -> None:
    if not result.snapshots and (result.store != "full" or result.path is None):
        is_old = tuple(map(int, result.provenance["lcmpi"].split(".")[:2])) < (1, 3)
        why = f"by release {result.provenance['lcmpi']}" if is_old else "with --store summary"
        raise InputError(
            f"{result.path or 'this result'} holds no wave function, since it was made {why}. "
            "Repeat its command with --resume --store full."
        )


def snapshots_of(result: QuadratureResult) -> Snapshots:
    """The wave function of a result, from memory or from its file."""
    check_wave_function(result)
    if result.snapshots or result.path is None:
        return result.snapshots
    with reading(result.path, RESULT, VERSION) as file:
        if attributes(file["provenance"]) != result.provenance:
            raise InputError(f"{result.path} was replaced after it was loaded; load it again")
        return {
            int(bosons): [checked_datasets(by_rule[i]) for i in sorted(by_rule)]
            for bosons, by_rule in file["wavefunction"].items()
        }


def write_checkpoint(
    path: Path,
    physics: dict[str, Any],
    state: dict[str, Any],
    snapshots: Mapping[str, Snapshot],
    comm: Comm,
) -> None:
    """The numbers and states of the last rules, which are the same on any ranks. Collective."""

    def describe(file: Any) -> None:
        add_header(file, CHECKPOINT, physics)
        needs_version(file, 3 if any(map(_needs_radial_power, snapshots.values())) else 2)
        file["state"] = json.dumps(state, default=lambda array: array.tolist())
        for place, arrays in snapshots.items():
            add_checked_datasets(file, f"wavefunction/{place}", arrays)

    _write(path, atomic.always, describe, comm)


def read_checkpoint(path: Path) -> tuple[Parameters, dict[str, Any]]:
    with reading(path, CHECKPOINT, CHECKPOINT_VERSION) as file:
        parameters = Parameters.without_grid(**attributes(file["parameters"]))
        return parameters, json.loads(file["state"][()])


def fill_snapshots(path: Path, snapshots: Mapping[str, Snapshot]) -> None:
    """Read a checkpoint's states into these empty ones, by their places."""
    with reading(path, CHECKPOINT, CHECKPOINT_VERSION) as file:
        for place, snapshot in snapshots.items():
            snapshot.update(checked_datasets(file[f"wavefunction/{place}"]))


def _write(
    path: Path, may_replace: Callable[[], bool], describe: Callable[[Any], None], comm: Comm
) -> None:
    """Rank 0 has it all, and writes alone, so the other nodes need not see the folder."""
    alone = require("mpi4py.MPI").COMM_SELF
    on_root(comm, lambda: parallel.write(path, may_replace, alone, describe))


def _add_truncations(file: Any, result: QuadratureResult) -> None:
    for bosons, found in result.by_bosons.items():
        _add_estimates(file, f"bosons/{bosons}", found)
    if result.third_boson:
        _add_estimates(file, "third_boson", result.third_boson)
    for bosons, by_rule in result.snapshots.items():
        for place, arrays in enumerate(by_rule):
            add_checked_datasets(file, f"wavefunction/{bosons}/{place}", arrays)
            if _needs_radial_power(arrays):
                needs_version(file, 2)


def _needs_radial_power(snapshot: Snapshot) -> bool:
    """Whether release 1.3.0, which knows only the power 1, would misplace its nodes."""
    return bool(snapshot.get("radial_power", 1) != 1)


def _add_series(file: Any, result: SeriesResult) -> None:
    file.attrs["without_series"] = json.dumps(result.without_series)
    for power, coefficients in enumerate(result.by_power):
        _add_estimates(file, f"series/{power}", coefficients)


def _add_estimates(file: Any, name: str, found: Estimates) -> None:
    def row(estimate: Estimate) -> list[float]:
        return [estimate.value, estimate.error, *map(estimate.budget.__getitem__, SOURCES)]

    add_attributes(file, name, {key: row(each) for key, each in found.estimates.items()})
    file[name]["fB"] = [*map(row, found.fB)]
    for factor in next(iter(found.form_factors.values()), ()):
        file[name][factor] = [row(point[factor]) for point in found.form_factors.values()]
    # Apart from the rest, which release 1.2.0 can then still read.
    file[f"sectors/{name}/probabilities"] = [*map(row, found.fock_probabilities)]
    for bosons, couplings in enumerate(found.couplings_by_sector):
        rows = {key: row(each) for key, each in couplings.items()}
        add_attributes(file, f"sectors/{name}/couplings/{bosons}", rows)


def _estimates(file: Any, group: Any) -> Estimates:
    def estimate(row: list[float]) -> Estimate:
        return Estimate(row[0], row[1], dict(zip(SOURCES, row[2:], strict=True)))

    def by_name(holder: Any) -> dict[str, Estimate]:
        return {name: estimate(row) for name, row in attributes(holder).items()}

    curves = {name: [*map(estimate, data[:].tolist())] for name, data in group.items()}
    probabilities = file.get(f"sectors{group.name}/probabilities", np.empty(0))[:].tolist()
    couplings = file.get(f"sectors{group.name}/couplings", {})
    return Estimates(
        by_name(group),
        file["y"][:],
        curves.pop("fB"),
        {
            Q2: {name: curve[i] for name, curve in curves.items()}
            for i, Q2 in enumerate(file["Q2"][:].tolist())
        },
        fock_probabilities=[*map(estimate, probabilities)],
        couplings_by_sector=[by_name(couplings[bosons]) for bosons in sorted(couplings)],
    )
