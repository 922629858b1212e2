"""CSV files."""

import csv
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from lcmpi.storage.atomic import replacing
from lcmpi.storage.result import Record

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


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


def summary_row(record: Record) -> dict[str, Any]:
    """A run's parameters and results. A result replaces the parameter of the same name."""
    seconds = {"seconds": sum(record.timings.values())}
    return record.parameters.resolved() | record.couplings | record.summary | seconds


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return "'" + value if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
