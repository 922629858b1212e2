"""Observables, tables and plots from result files, recomputed from the stored wave function."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lcmpi.cli import parsing
from lcmpi.cli.command import Context, Report, execute, table
from lcmpi.export.figures import plot_distributions
from lcmpi.export.tables import asked_row, summary_row, write_csv
from lcmpi.observables import Observables
from lcmpi.storage.result import Result, load

SHOWN = ("states", "g", "M0sq", "M0prime", "M2", "phi2", "nB", "nPV", "Z", "Fprime")
CURVES = ("fB", "fPV", "fF", "transverse")


def main(words: Sequence[str] | None = None) -> int:
    parser = parsing.Parser("post", __doc__)
    add = parser.add_argument
    add("files", type=parsing.stored_path, nargs="+", metavar="FILE", help="result files")
    add("--csv", type=parsing.path, metavar="DIR", help="write CSV tables into this folder")
    add("--plot", type=parsing.path, metavar="NAME", help="plot f_B to NAME.png, NAME.pdf or both")
    add("--state", type=parsing.whole, default=0, help="which eigenstate (default: 0, the lowest)")
    return execute(parser, _post, words)


def _post(arguments: Any, context: Context) -> Report:
    results = [load(path) for path in arguments.files]
    observed = [(result, result.observables(arguments.state, context.comm)) for result in results]
    reports = [_report(result, seen, arguments.state) for result, seen in observed]
    if context.is_root and arguments.csv:
        _write_tables(arguments.csv, results, reports)
    if context.is_root and arguments.plot:
        plot_distributions(arguments.plot, [(r.parameters, seen.fB) for r, seen in observed])
    text = "\n\n".join(map(_describe, reports))
    return Report(reports[0] if len(reports) == 1 else {"results": reports}, text)


def _report(result: Result, observables: Observables, state: int) -> dict[str, Any]:
    value = complex(result.eigenvalues[state])
    pair = {"M2": value.real, "M2_imag": value.imag, "residual": float(result.residuals[state])}
    own = {
        "model_parameters": dict(result.parameters.model_parameters),
        "couplings": result.couplings,
    }
    return {"file": str(result.path)} | result.summary | pair | observables.as_json() | own


def _describe(report: dict[str, Any]) -> str:
    shown = {name: report[name] for name in SHOWN}
    rows = list((shown | report["model_parameters"] | report["couplings"] | shown).items())
    rows += [(f"<x> of {who}", share) for who, share in report["momentum_fractions"].items()]
    rows += [
        (f"P(n={sector['n']}, n1={sector['n1']})", sector["probability"])
        for sector in report["sectors"]
        if sector["probability"] > 1e-6
    ]
    curve = zip(report["fB"]["y"], report["fB"]["value"], strict=True)
    return f"{report['file']}\n{table(rows)}\n\n{table([('y', 'fB'), *curve])}"


def _write_tables(folder: Path, results: list[Result], reports: list[dict[str, Any]]) -> None:
    tables: dict[str, list[dict[str, Any]]] = {n: [] for n in ("summary", "sectors", *CURVES)}
    for result, report in zip(results, reports, strict=True):
        file = {"file": report["file"]}
        scalars = {name: v for name, v in report.items() if not isinstance(v, dict | list)}
        shares = {f"x_{who}": share for who, share in report["momentum_fractions"].items()}
        asked = asked_row(result.parameters, [*result.couplings, *scalars])
        tables["summary"].append(file | summary_row(result) | scalars | shares | asked)
        tables["sectors"] += [file | sector for sector in report["sectors"]]
        for name in CURVES:
            points = zip(*report[name].values(), strict=True)
            tables[name] += [file | dict(zip(report[name], p, strict=True)) for p in points]
    for name, rows in tables.items():
        write_csv(folder / f"{name}.csv", rows)


if __name__ == "__main__":
    raise SystemExit(main())
