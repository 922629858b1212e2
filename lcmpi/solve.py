"""Build the basis and the matrix, fit the couplings, and store the lowest state.

Single-dash options, such as -eps_type krylovschur or -log_view, go to PETSc and SLEPc.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from lcmpi.cli import options, parsing
from lcmpi.cli.command import Context, Report, execute, table
from lcmpi.cli.points import transfers_of
from lcmpi.cli.reports import MEANINGS, form_factor_data, form_factor_text, shown_values
from lcmpi.driver.planning import plan_run
from lcmpi.driver.run import run
from lcmpi.errors import InputError
from lcmpi.loading.problem import typed_problem
from lcmpi.names import as_path
from lcmpi.parameters import Parameters
from lcmpi.runtime.memory import node_limit, readable
from lcmpi.runtime.monitor import stop_on_signals
from lcmpi.runtime.stack import start_petsc
from lcmpi.storage.result import Record


def main(words: Sequence[str] | None = None) -> int:
    parser = parsing.Parser("solve", __doc__, petsc=True)
    options.add_parameters(parser)
    options.add_run_options(parser)
    add = parser.add_argument
    add("--output", type=parsing.path, help="the result file (default: named by the parameters)")
    add("--resume", action="store_true", help="go on from this output's checkpoint, if it has one")
    add("--dry-run", action="store_true", help="print sizes and memory, and build nothing")
    add("--ranks", type=parsing.positive_whole, help="the number of ranks for --dry-run")
    return execute(parser, _solve, words)


def _solve(arguments: Any, context: Context) -> Report:
    parameters = typed_problem(options.given_parameters(arguments))
    transfers = transfers_of(arguments, context.warn)
    if arguments.dry_run:
        return _dry_run(parameters, transfers, arguments, context)
    if arguments.ranks is not None:
        raise InputError("--ranks goes with --dry-run; mpirun -n sets the ranks of a real run")
    start_petsc(arguments.petsc)
    stop_on_signals()
    output = arguments.output or as_path(parameters.file_name())
    settings = options.run_options(arguments)
    settings.update(Q2=transfers, resume=arguments.resume)
    record = run(parameters, output=output, overwrite=arguments.overwrite, **settings)
    data = record.summary | {
        "model_parameters": dict(record.parameters.model_parameters),
        "couplings": record.couplings,
        "eigenvalues": [[value.real, value.imag] for value in record.eigenvalues.tolist()],
        "timings": record.timings,
        "output": str(output),
        "store": record.store,
        **form_factor_data(record.form_factors),
    }
    return Report(data, _describe(record, output))


def _describe(record: Record, output: Path) -> str:
    p, summary = record.parameters, record.summary
    values = shown_values(record.couplings, summary, MEANINGS)
    rows = [[name, value, MEANINGS.get(name, "")] for name, value in values.items()]
    rows += [[f"M2[{i}]", f"{value:.9g}", ""] for i, value in enumerate(record.eigenvalues) if i]
    own = "".join(f", {name} = {value}" for name, value in p.model_parameters)
    return (
        f"{p.model} model, K = {p.K}, Nperp = {p.Nperp}, Lambda2 = {p.Lambda2:g}, "
        f"Lperp = {p.box:.4f}, weights: {p.weights}{own}\n"
        f"{summary['states']:,} states ({summary['physical_states']:,} physical) "
        f"in {summary['rows']:,} rows\n\n{table(rows)}\n\n"
        f"{form_factor_text(record.form_factors)}"
        f"{sum(record.timings.values()):.1f} s and {readable(summary['peak_memory_bytes'])} "
        f"on {summary['ranks']} rank(s), by {record.provenance['eigensolver']}. "
        f"Stored in {output}"
    )


def _dry_run(
    parameters: Parameters, transfers: list[float], arguments: Any, context: Context
) -> Report:
    try:
        has_petsc = bool(start_petsc(arguments.petsc))
    except InputError:
        has_petsc = False  # sizes need no stack
    ranks = arguments.ranks or (context.comm.size if context.comm else 1)
    operator, store = arguments.operator or "aij", arguments.store or "full"
    plan = plan_run(parameters, ranks, operator, has_petsc, store, any(transfers))
    shell = replace(plan, operator="shell")
    data = {
        "states": plan.sizes.states,
        "physical_states": plan.sizes.physical_states,
        "rows": plan.sizes.rows,
        "sector_states": plan.sizes.sector_states,
        "Lperp": parameters.box,
        "ranks": ranks,
        "memory_bytes": plan.memory_bytes,
        "shell_memory_bytes": shell.memory_bytes,
        "file_bytes": plan.file_bytes,
        "index_problem": plan.index_problem(),
    }
    limit, source = node_limit(0)
    rows: list[list[Any]] = [
        ["states", f"{plan.sizes.states:,} ({plan.sizes.physical_states:,} physical)"],
        ["by boson count", ", ".join(map(str, plan.sizes.sector_states))],
        ["rows", f"{plan.sizes.rows:,}"],
        ["Lperp", parameters.box],
        ["memory", f"{readable(plan.memory_bytes)} on {ranks} rank(s) together"],
        ["with --operator shell", readable(shell.memory_bytes)],
        ["available here", f"{readable(limit)} ({source})" if limit < float("inf") else "unknown"],
        ["result file", readable(plan.file_bytes)],
        ["index width", plan.index_problem() or "enough"],
    ]
    return Report(data, table(rows))


if __name__ == "__main__":
    raise SystemExit(main())
