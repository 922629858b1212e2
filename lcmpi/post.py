"""Observables, tables and plots from result files, with no new solve."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lcmpi.cli import parsing
from lcmpi.cli.command import Context, Report, execute, table
from lcmpi.cli.reports import form_factor_data, form_factor_text, quadrature_text, shown_values
from lcmpi.errors import InputError
from lcmpi.export.figures import plot_distributions
from lcmpi.export.form_factors import check_form_factors, plot_form_factors
from lcmpi.export.overview import plot_overview
from lcmpi.export.scans import ScanPlot
from lcmpi.export.style import FORMATS, figure_paths
from lcmpi.export.tables import asked_row, estimates_row, summary_row, write_csv
from lcmpi.observables import Observables
from lcmpi.observables.transfers import doubts
from lcmpi.parameters import option
from lcmpi.storage.files import load
from lcmpi.storage.quadrature import QuadratureResult
from lcmpi.storage.result import Result

SHOWN = ("M2", "phi2", "nB", "nPV", "Z", "gA", "kappa", "Fprime")
CURVES = ("fB", "fPV", "fF", "fF_up", "fF_down", "transverse")
FIGURES = {
    "plot": "plot f_B to NAME.png, NAME.pdf or both",
    "plot_form_factors": "plot the stored form factors likewise",
    "plot_scan": "plot observables against the parameter in which the files differ",
    "overview": "draw a sheet of six panels; for several files, NAME-1, NAME-2, ...",
}

Tables = dict[str, list[dict[str, Any]]]  # the rows of each CSV file


def main(words: Sequence[str] | None = None) -> int:
    parser = parsing.Parser("post", __doc__)
    add = parser.add_argument
    add("files", type=parsing.stored_path, nargs="+", metavar="FILE", help="result files")
    add("--csv", type=parsing.path, metavar="DIR", help="write CSV tables into this folder")
    for name, text in FIGURES.items():
        add(option(name), type=parsing.path, metavar="NAME", help=text)
    add(
        "--show",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME",
        help="the observables for --plot-scan, such as kappa,gA or 'F2(4)'",
    )
    add("--against", metavar="NAME", help="its parameter (default: the one with the most values)")
    add("--state", type=parsing.whole, default=0, help="which eigenstate (default: 0, the lowest)")
    return execute(parser, _post, words)


def _post(arguments: Any, context: Context) -> Report:
    results, state = [load(path) for path in arguments.files], arguments.state
    limits = [result for result in results if isinstance(result, QuadratureResult)]
    _check_figures(arguments, results, limits)
    shown = [name for word in arguments.show for name in word.split(",") if name]
    scan = ScanPlot(results, arguments.against, shown) if arguments.plot_scan else None
    observed, reports, texts, tables = [], [], [], []
    for result in results:
        if isinstance(result, QuadratureResult):
            warnings = result.warnings
            reports.append({"file": str(result.path)} | result.as_json())
            texts.append(f"{result.path}\n{quadrature_text(result)}")
            tables.append(_limit_tables(result))
        else:
            observed.append((result, seen := result.observables(state, context.comm)))
            factors = () if state else result.form_factors
            warnings = doubts(result.parameters, result.summary["M2"], factors)
            reports.append(report := _report(result, seen, state))
            texts.append(_describe(result, report))
            tables.append(_grid_tables(result, report) if arguments.csv else {})
        for text in warnings:
            context.warn(f"{result.path}: {text}")
    if context.is_root and arguments.csv:
        _write_tables(arguments.csv, reports, tables)
    if context.is_root:
        _draw(arguments, observed, limits)
        if scan:
            scan.draw(arguments.plot_scan)
    return Report(reports[0] if len(reports) == 1 else {"results": reports}, "\n\n".join(texts))


def _check_figures(
    arguments: Any, results: list[Result | QuadratureResult], limits: list[QuadratureResult]
) -> None:
    paths = filter(None, (getattr(arguments, name) for name in FIGURES))
    targets = [target.absolute() for path in paths for target in figure_paths(path)]
    if len(set(targets)) < len(targets):
        raise InputError(f"{', '.join(map(option, FIGURES))} each need a name of their own")
    if (arguments.show or arguments.against) and not arguments.plot_scan:
        raise InputError("--show and --against go with --plot-scan")
    if arguments.state and (limits or arguments.plot_scan):
        raise InputError("quadrature and --plot-scan have only the lowest state; leave --state out")
    if limits and arguments.overview:
        raise InputError(f"--overview shows a solve on a grid, and {limits[0].path} has none")
    if arguments.plot_form_factors:
        if arguments.state:
            raise InputError("only the lowest state has form factors; leave --state out")
        check_form_factors(results)


def _draw(
    arguments: Any, observed: list[tuple[Result, Observables]], limits: list[QuadratureResult]
) -> None:
    if arguments.plot:
        plot_distributions(arguments.plot, observed, limits)
    if arguments.plot_form_factors:
        plot_form_factors(arguments.plot_form_factors, [result for result, _ in observed], limits)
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


def _grid_tables(result: Result, report: dict[str, Any]) -> Tables:
    scalars = {name: v for name, v in report.items() if not isinstance(v, dict | list)}
    shares = {f"x_{who}": share for who, share in report["momentum_fractions"].items()}
    asked = asked_row(result.parameters, [*result.couplings, *scalars])
    summary = summary_row(result, form_factors=False) | scalars | shares | asked
    tables = {"summary": [summary], "boson_density": _cells(report["boson_density"])}
    tables |= {name: report[name] for name in ("sectors", "form_factors") if name in report}
    for name in filter(report.__contains__, CURVES):
        points = zip(*report[name].values(), strict=True)
        tables[name] = [dict(zip(report[name], point, strict=True)) for point in points]
    return tables


def _limit_tables(result: QuadratureResult) -> Tables:
    asked, curve = (
        asked_row(result.parameters, result.estimates),
        zip(result.y, result.fB, strict=True),
    )
    factors = [{"Q2": Q2} | estimates_row(point) for Q2, point in result.form_factors.items()]
    return {
        "summary": [summary_row(result, form_factors=False) | asked],
        "by_bosons": [
            {"bosons": n} | estimates_row(e.named()) for n, e in result.by_bosons.items()
        ],
        "fB": [{"y": y, "value": point.value, "error": point.error} for y, point in curve],
        **({"form_factors": factors} if factors else {}),
    }


def _write_tables(folder: Path, reports: list[dict[str, Any]], of_each: list[Tables]) -> None:
    tables: Tables = {}
    for report, own in zip(reports, of_each, strict=True):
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
