"""The result of quadrature, and its file. Reading needs only NumPy and h5py."""

import json
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from lcmpi.estimates import Estimate, Estimates
from lcmpi.parameters import Parameters
from lcmpi.storage import atomic, drafts
from lcmpi.storage.descriptions import Descriptions, add_descriptions, read_descriptions
from lcmpi.storage.hdf5 import add_attributes, attributes, open_unlocked, reading

RESULT, CHECKPOINT = "quadrature result", "quadrature checkpoint"
VERSION = 1  # of both
LEAST_Z = 0.1  # with less, a state is more likely one of the continuum than the dressed fermion
SOURCES = ("rule", "fit", "sampling")  # of an error


@dataclass(frozen=True, eq=False)
class QuadratureResult(Estimates):
    """The continuum theory with at most `max_bosons` bosons, the same in memory and in its file."""

    physics: dict[str, Any]  # the options that name the problem, with the model's defaults
    tolerance: float
    unmet: tuple[str, ...]  # the numbers whose errors are above it
    by_bosons: dict[int, Estimates]  # each truncation up to this one that has a dressed fermion
    third_boson: Estimates | None  # what it adds, with the errors of that difference
    provenance: dict[str, Any]  # library versions, the last rules, time and memory
    path: Path | None
    _: KW_ONLY
    converge: tuple[str, ...] = ()  # the numbers that had to meet the tolerance; empty for all
    descriptions: Descriptions = field(default_factory=Descriptions)

    @property
    def max_bosons(self) -> int:
        return self.physics["max_bosons"]

    @property
    def parameters(self) -> Parameters:
        """What the model was given. Its fields for a grid mean nothing."""
        return Parameters.without_grid(**self.physics)

    @property
    def warnings(self) -> list[str]:
        Z = self.estimates["Z"].value
        doubt = f"the state has Z = {Z:.2g}, so it may not be the dressed fermion"
        shortfall = (
            f"the tolerance {self.tolerance:g} was not reached in {', '.join(self.unmet)}, with "
            f"the finest rules {self.provenance['finest_rules']}. The errors say how far they got."
        )
        return [shortfall] * bool(self.unmet) + [doubt] * (Z < LEAST_Z)

    def as_json(self) -> dict[str, Any]:
        effect = {"third_boson": self.third_boson.as_json()} if self.third_boson else {}
        return super().as_json() | {
            "Lambda2": None,
            "max_bosons": self.max_bosons,
            "by_bosons": {str(bosons): each.as_json() for bosons, each in self.by_bosons.items()},
            **effect,
            "tolerance": self.tolerance,
            **({"converge": list(self.converge)} if self.converge else {}),
            "unmet": list(self.unmet),
            "warnings": self.warnings,
            "physics": self.physics,
            **{name: self.provenance[name] for name in ("ranks", "seconds", "peak_memory_bytes")},
        }


def write_result(
    path: Path, result: QuadratureResult, overwrite: bool, last_look: Callable[[], object]
) -> None:
    """In one process. `last_look` is that of `atomic.publish`."""
    _write(path, RESULT, result.physics, lambda f: add_result(f, result), overwrite, last_look)


def add_result(file: Any, result: QuadratureResult) -> None:
    """Fill an open file that has its header and its parameters."""
    file.attrs.update(tolerance=result.tolerance, unmet=json.dumps(result.unmet))
    file.attrs["converge"] = json.dumps(result.converge)
    file.attrs["columns"] = " ".join(("value", "error", *SOURCES))
    add_attributes(file, "provenance", result.provenance)
    add_descriptions(file, result.descriptions)
    file.update(y=result.y, Q2=np.array(list(result.form_factors), float))
    for bosons, found in result.by_bosons.items():
        _add_estimates(file, f"bosons/{bosons}", found)
    if result.third_boson:
        _add_estimates(file, "third_boson", result.third_boson)


def read_result(path: Path) -> QuadratureResult:
    with reading(path, RESULT, VERSION) as file:
        by_bosons = {int(n): _estimates(file, group) for n, group in file["bosons"].items()}
        stored = attributes(file["parameters"])
        checked = Parameters.without_grid(**stored).physics()
        physics = {name: checked[name] for name in stored}
        return QuadratureResult(
            **vars(by_bosons[physics["max_bosons"]]),
            physics=physics,
            tolerance=float(file.attrs["tolerance"]),
            unmet=tuple(json.loads(file.attrs["unmet"])),
            by_bosons=by_bosons,
            third_boson=_estimates(file, file["third_boson"]) if "third_boson" in file else None,
            provenance=attributes(file["provenance"]),
            path=path,
            converge=tuple(json.loads(file.attrs.get("converge", "[]"))),
            descriptions=read_descriptions(file),
        )


def write_checkpoint(path: Path, physics: dict[str, Any], state: dict[str, Any]) -> None:
    """The numbers of the rules that are done. They are few, and the same on any ranks."""
    text = json.dumps(state, default=lambda array: array.tolist())
    _write(path, CHECKPOINT, physics, lambda file: file.update(state=text), overwrite=True)


def read_checkpoint(path: Path) -> tuple[Parameters, dict[str, Any]]:
    with reading(path, CHECKPOINT, VERSION) as file:
        parameters = Parameters.without_grid(**attributes(file["parameters"]))
        return parameters, json.loads(file["state"][()])


def _write(
    path: Path,
    kind: str,
    physics: dict[str, Any],
    describe: Callable[[Any], None],
    overwrite: bool,
    last_look: Callable[[], object] = object,
) -> None:
    with drafts.claimed(drafts.partial_name(path)) as draft:
        with open_unlocked(draft, "w") as file:
            file.attrs.update(format=f"lcmpi {kind}", format_version=VERSION)
            add_attributes(file, "parameters", physics)
            describe(file)
        atomic.publish(draft, path, overwrite, last_look)


def _add_estimates(file: Any, name: str, found: Estimates) -> None:
    def row(estimate: Estimate) -> list[float]:
        return [estimate.value, estimate.error, *map(estimate.budget.__getitem__, SOURCES)]

    add_attributes(file, name, {key: row(each) for key, each in found.estimates.items()})
    file[name]["fB"] = [*map(row, found.fB)]
    for factor in next(iter(found.form_factors.values()), ()):
        file[name][factor] = [row(point[factor]) for point in found.form_factors.values()]


def _estimates(file: Any, group: Any) -> Estimates:
    def estimate(row: list[float]) -> Estimate:
        return Estimate(row[0], row[1], dict(zip(SOURCES, row[2:], strict=True)))

    curves = {name: [*map(estimate, data[:].tolist())] for name, data in group.items()}
    return Estimates(
        {name: estimate(row) for name, row in attributes(group).items()},
        file["y"][:],
        curves.pop("fB"),
        {
            Q2: {name: curve[i] for name, curve in curves.items()}
            for i, Q2 in enumerate(file["Q2"][:].tolist())
        },
    )
