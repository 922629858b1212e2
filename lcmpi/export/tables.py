"""CSV files."""

import csv
import math
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from lcmpi.estimates import Estimate
from lcmpi.names import as_text
from lcmpi.parameters import Parameters
from lcmpi.storage.atomic import replacing
from lcmpi.storage.quadrature import QuadratureResult
from lcmpi.storage.result import Record

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
ALSO_RESULTS = ("M2", "phi2", "g", "M0sq", "M0prime")


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    """Write atomically. Numbers keep every digit; text is quoted, and is never a formula."""
    rows = list(rows)
    columns = list(dict.fromkeys(name for row in rows for name in row))
    with (
        replacing(path) as temporary,
        temporary.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file,
    ):
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(columns)
        writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)


def summary_row(record: Record | QuadratureResult, form_factors: bool = True) -> dict[str, Any]:
    """A run's parameters and results. A result replaces the parameter of the same name."""
    if isinstance(record, QuadratureResult):
        row = record.physics | estimates_row(record.named() if form_factors else record.estimates)
        accuracy = {"tolerance": record.tolerance, "unmet": " ".join(record.unmet)}
        return row | accuracy | {"seconds": record.provenance["seconds"]}
    seconds = {"seconds": sum(record.timings.values())}
    row = record.parameters.resolved() | record.couplings | record.summary | seconds
    for point in record.form_factors if form_factors else ():
        values, at = point.as_json(), repr(point.Q2).removesuffix(".0")
        row |= {f"{name}({at})": values[name] for name in ("F1", "F2", "drift") if name in values}
    return row


def estimates_row(estimates: Mapping[str, Estimate]) -> dict[str, float]:
    row: dict[str, float] = {}
    for name, estimate in estimates.items():
        row |= {name: estimate.value, f"{name}_error": estimate.error}
    return row


def result_names(record: Record | QuadratureResult) -> list[str]:
    if isinstance(record, QuadratureResult):
        return [*record.estimates]
    return [*record.couplings, *record.summary]


def asked_row(parameters: Parameters, results: Collection[str]) -> dict[str, Any]:
    """What was asked, for each parameter that has the name of a result."""
    values = parameters.resolved()
    return {f"{n}_asked": v for n, v in values.items() if n in ALSO_RESULTS} | {
        f"{name}_asked": value for name, value in parameters.model_parameters if name in results
    }


def _cell(value: Any) -> Any:
    if isinstance(value, tuple):
        value = " ".join(map(repr, value))
    elif isinstance(value, str):
        value = as_text(value)
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return "'" + value if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
