"""Observables, tables and plots from result files, with no new solve."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lcmpi.cli import parsing
from lcmpi.cli.command import Context, Report, execute, table
from lcmpi.cli.reports import form_factor_data, form_factor_text, shown_values
from lcmpi.errors import InputError
from lcmpi.export.figures import FORMATS, figure_paths, plot_distributions
from lcmpi.export.form_factors import check_form_factors, plot_form_factors
from lcmpi.export.overview import plot_overview
from lcmpi.export.tables import asked_row, summary_row, write_csv
from lcmpi.observables import Observables
from lcmpi.observables.transfers import doubts
from lcmpi.storage.result import Result, load

SHOWN = ("M2", "phi2", "nB", "nPV", "Z", "gA", "kappa", "Fprime")
CURVES = ("fB", "fPV", "fF", "fF_up", "fF_down", "transverse")


def main(words: Sequence[str] | None = None) -> int:
    parser = parsing.Parser("post", __doc__)
    add = parser.add_argument
    add("files", type=parsing.stored_path, nargs="+", metavar="FILE", help="result files")
    add("--csv", type=parsing.path, metavar="DIR", help="write CSV tables into this folder")
    for name, text in (
        ("--plot", "plot f_B to NAME.png, NAME.pdf or both"),
        ("--plot-form-factors", "plot the stored form factors likewise"),
        ("--overview", "draw a sheet of six panels; for several files, NAME-1, NAME-2, ..."),
    ):
        add(name, type=parsing.path, metavar="NAME", help=text)
    add("--state", type=parsing.whole, default=0, help="which eigenstate (default: 0, the lowest)")
    return execute(parser, _post, words)


def _post(arguments: Any, context: Context) -> Report:
    results, state = [load(path) for path in arguments.files], arguments.state
    _check_figures(arguments, results)
    observed = [(result, result.observables(state, context.comm)) for result in results]
    reports = [_report(result, seen, state) for result, seen in observed]
    for result in results if state == 0 else ():
        for text in doubts(result.parameters, result.summary["M2"], result.form_factors):
            context.warn(f"{result.path}: {text}")
    if context.is_root and arguments.csv:
        _write_tables(arguments.csv, results, reports)
    if context.is_root:
        _draw(arguments, observed)
    text = "\n\n".join(map(_describe, results, reports))
    return Report(reports[0] if len(reports) == 1 else {"results": reports}, text)


def _check_figures(arguments: Any, results: list[Result]) -> None:
    paths = filter(None, (arguments.plot, arguments.plot_form_factors, arguments.overview))
    targets = [target.absolute() for path in paths for target in figure_paths(path)]
    if len(set(targets)) < len(targets):
        raise InputError("--plot, --plot-form-factors and --overview each need a name of their own")
    if arguments.plot_form_factors:
        if arguments.state:
            raise InputError("only the lowest state has form factors; leave --state out")
        check_form_factors(results)


def _draw(arguments: Any, observed: list[tuple[Result, Observables]]) -> None:
    results = [result for result, _ in observed]
    if arguments.plot:
        plot_distributions(arguments.plot, observed)
    if arguments.plot_form_factors:
        plot_form_factors(arguments.plot_form_factors, results)
    if path := arguments.overview:
        suffix = path.suffix if path.suffix.lower() in FORMATS else ""
        for number, (result, seen) in enumerate(observed, start=1):
            name = f"{path.name.removesuffix(suffix)}-{number}{suffix}"
            target = path.with_name(name) if len(observed) > 1 else path
            plot_overview(target, result, seen, arguments.state)


def _report(result: Result, observables: Observables, state: int) -> dict[str, Any]:
    value = complex(result.eigenvalues[state])
    pair = {"M2": value.real, "M2_imag": value.imag, "residual": float(result.residuals[state])}
    own = {
        "model_parameters": dict(result.parameters.model_parameters),
        "couplings": result.couplings,
        "store": result.store,
        **form_factor_data(() if state else result.form_factors),
    }
    return {"file": str(result.path)} | result.summary | pair | observables.as_json() | own


def _describe(result: Result, report: dict[str, Any]) -> str:
    values = {"states": report["states"], "g": report["g"]} | report["model_parameters"]
    rows = list((values | shown_values(result.couplings, report, SHOWN)).items())
    rows += [(f"<x> of {who}", share) for who, share in report["momentum_fractions"].items()]
    rows += [
        (f"P(n={sector['n']}, n1={sector['n1']})", sector["probability"])
        for sector in report["sectors"]
        if abs(sector["probability"]) > 1e-6
    ]
    factors = form_factor_text(result.form_factors if "form_factors" in report else ())
    curve = zip(report["fB"]["y"], report["fB"]["value"], strict=True)
    text = f"{report['file']}\n{table(rows)}\n\n{factors}{table([('y', 'fB'), *curve])}"
    if "fF_up" in report:
        columns = report["fF"]["x"], report["fF_up"]["value"], report["fF_down"]["value"]
        text += "\n\n" + table([("x", "fF_up", "fF_down"), *zip(*columns, strict=True)])
    return text


def _write_tables(folder: Path, results: list[Result], reports: list[dict[str, Any]]) -> None:
    tables: dict[str, list[dict[str, Any]]] = {}
    for result, report in zip(results, reports, strict=True):
        scalars = {name: v for name, v in report.items() if not isinstance(v, dict | list)}
        shares = {f"x_{who}": share for who, share in report["momentum_fractions"].items()}
        asked = asked_row(result.parameters, [*result.couplings, *scalars])
        summary = summary_row(result, form_factors=False) | scalars | shares | asked
        own = {"summary": [summary], "boson_density": _cells(report["boson_density"])}
        own |= {name: report[name] for name in ("sectors", "form_factors") if name in report}
        for name in filter(report.__contains__, CURVES):
            points = zip(*report[name].values(), strict=True)
            own[name] = [dict(zip(report[name], point, strict=True)) for point in points]
        for name, rows in own.items():
            tables.setdefault(name, []).extend({"file": report["file"]} | row for row in rows)
    for name, rows in tables.items():
        write_csv(folder / f"{name}.csv", rows)


def _cells(density: dict[str, Any]) -> list[dict[str, Any]]:
    """The cells of the boson density that lie inside the cutoff."""
    return [
        {"y": density["y"][i], "qperp": density["qperp"][j]}
        | {name: density[name][i][j] for name in ("value", "measure")}
        for i, j in np.argwhere(density["measure"]).tolist()
    ]


if __name__ == "__main__":
    raise SystemExit(main())
