"""Solve every combination of the given values, one result file each, skipping finished ones.

Each parameter takes a list (9,11,15 or 9 11 15) or a range with both ends (9:17, or 50:200:50).
"""

import argparse
import itertools
import math
from collections.abc import Sequence
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

from lcmpi.cli import options, parsing
from lcmpi.cli.command import Context, Report, execute
from lcmpi.continuum.ladder import DEFAULT_BUDGET, ladder
from lcmpi.driver.series import TABLE, Point, run_point, write_table
from lcmpi.errors import InputError, Interrupted
from lcmpi.parameters import INTEGERS, REALS, option
from lcmpi.runtime.collective import on_root
from lcmpi.runtime.monitor import Monitor, stop_on_signals
from lcmpi.runtime.stack import start_petsc, world
from lcmpi.storage.atomic import check_target

MAX_POINTS = 100_000


def main(words: Sequence[str] | None = None) -> int:
    parser = parsing.Parser("scan", __doc__, petsc=True)
    options.add_parameters(parser, type=str, nargs="+", required=False)
    options.add_run_options(parser)
    add = parser.add_argument
    add("--output", type=parsing.path, default=Path("scan"), help="the folder (default: scan)")
    add("--index", type=parsing.whole, help="run only this point, counted from 0")
    add("--count", action="store_true", help="print the number of points, and run nothing")
    add("--dry-run", action="store_true", help="list the points, and run nothing")
    add("--resume", action="store_true", help="use checkpoints even with --overwrite")
    add("--continuum", action="store_true", help="choose the grids that `extrapolate` needs")
    add(
        "--budget",
        type=parsing.positive_whole,
        metavar="ROWS",
        help=f"with --continuum, the most rows in one solve (default: {DEFAULT_BUDGET:,})",
    )
    return execute(parser, _scan, words)


def values_of(name: str, words: Sequence[str]) -> list[Any]:
    """The distinct values that lists and ranges name, in the order given."""
    read = options.reader(name)
    values: list[Any] = []
    try:
        for item in (item for word in words for item in word.strip(",").split(",")):
            is_range = ":" in item and name in INTEGERS + REALS
            values += map(read, _range(name, item) if is_range else [item])
    except argparse.ArgumentTypeError as error:
        raise InputError(f"{option(name)}: {error}") from None
    return list(dict.fromkeys(values))


def _range(name: str, text: str) -> list[str]:
    # Decimal steps, so that 0.1:0.3:0.1 gives the very numbers that typing them would.
    parts = [Decimal(repr(parsing.real(part))) for part in text.split(":")]
    if len(parts) == 2 and name in INTEGERS:
        parts.append(Decimal(2 if name == "K" else 1))
    if len(parts) != 3 or parts[2] == 0 or not 0 <= (parts[1] - parts[0]) / parts[2] < MAX_POINTS:
        raise argparse.ArgumentTypeError(
            f"'{text}' is not a range FIRST:LAST:STEP of 1 to {MAX_POINTS:,} values"
        )
    first, last, step = parts
    return [str(first + i * step) for i in range(int((last - first) / step) + 1)]


def _points(arguments: Any) -> list[Point]:
    axes = {n: values_of(n, words) for n, words in options.given_parameters(arguments).items()}
    if math.prod(map(len, axes.values())) > MAX_POINTS:
        raise InputError(f"a scan may have at most {MAX_POINTS:,} points")
    choices = [dict(zip(axes, chosen, strict=True)) for chosen in itertools.product(*axes.values())]
    if arguments.continuum:
        budget = arguments.budget or DEFAULT_BUDGET
        return [Point({}, rung) for physics in choices for rung in ladder(budget, **physics)]
    if arguments.budget:
        raise InputError("--budget goes with --continuum")
    if not {"K", "Nperp"} <= axes.keys():
        raise InputError("--K and --Nperp are required, unless --continuum chooses them")
    points = [Point.of(given) for given in choices]
    if all(point.parameters is None for point in points):
        raise InputError(points[0].problem)
    return points


def _scan(arguments: Any, context: Context) -> Report:
    points, folder, index = _points(arguments), arguments.output, arguments.index
    if arguments.count or arguments.dry_run:
        names = [p.parameters.file_name() if p.parameters else p.problem for p in points]
        text = "\n".join(f"{i} {name}" for i, name in enumerate(names))
        return Report({"points": len(points)}, str(len(points)) if arguments.count else text)
    if index is not None and not 0 <= index < len(points):
        raise InputError(f"--index must be between 0 and {len(points) - 1}; got {index}")

    start_petsc(arguments.petsc)
    stop_on_signals()
    monitor = Monitor(world(), not arguments.quiet)
    on_root(monitor.comm, partial(check_target, folder / TABLE, True, 2**20))
    settings = options.run_options(arguments)
    settings["resume"] = arguments.resume or not arguments.overwrite
    outcomes = {"done": 0, "skipped": 0, "failed": 0}
    for i in range(len(points)) if index is None else [index]:
        try:
            status, message = run_point(points[i], folder, monitor, context.guard, **settings)
        except Interrupted:
            write_table(folder, points, monitor.comm)
            raise
        outcomes[status] += 1
        if message:
            monitor.warn(f"point {i} failed: {message}")
        monitor.say(f"point {i} of 0 to {len(points) - 1}: {status}")
    write_table(folder, points, monitor.comm)
    text = ", ".join(f"{n} {status}" for status, n in outcomes.items())
    data = {"points": len(points), **outcomes, "output": str(folder), "csv": str(folder / TABLE)}
    return Report(data, f"{text}. All results are in {folder / TABLE}", min(outcomes["failed"], 1))


if __name__ == "__main__":
    raise SystemExit(main())
