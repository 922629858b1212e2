"""Closed forms at infinite cutoff: the soluble model, or Yukawa theory with one boson."""

from collections.abc import Sequence
from typing import Any

from lcmpi.cli import options
from lcmpi.cli.command import Context, Report, execute, table
from lcmpi.cli.parsing import Parser, real, reals
from lcmpi.cli.points import values_of
from lcmpi.errors import InputError
from lcmpi.models.declared import Parameter
from lcmpi.parameters import Parameters
from lcmpi.theory.soluble import AnalyticSolution, exact_limit
from lcmpi.theory.yukawa import OneBosonYukawa

__all__ = ["AnalyticSolution", "OneBosonYukawa"]

POINTS = 100
OPTIONS = {
    "soluble": ("g", "M2", "mu1sq", "gamma", "phi2"),
    "yukawa": ("g", "M2", "mu1sq", "m1sq", "masses2", "m0"),
}


def main(words: Sequence[str] | None = None) -> int:
    parser = Parser("analytic", __doc__)
    options.add_parameters(parser, OPTIONS["soluble"])
    parser.explain("--g", "fix the coupling (default for yukawa: 4)")
    add = parser.add_argument
    add("--model", type=str.lower, choices=OPTIONS, default="soluble", help="(default: soluble)")
    add(
        "--Q2",
        nargs="+",
        action="extend",
        metavar="LIST",
        help="form factors at these momentum transfers, such as 1,4,16 or FIRST:LAST:STEP",
    )
    add = parser.add_argument_group("with --model yukawa").add_argument
    add("--m1sq", type=real, metavar="X", help="Pauli-Villars fermion mass squared (default: 10)")
    add("--m0", type=real, metavar="X", help="fix the bare mass; M2 is then the eigenvalue")
    add(
        "--masses2",
        type=reals,
        nargs="+",
        metavar="X",
        help="three Pauli-Villars boson masses squared, in place of --mu1sq",
    )
    return execute(parser, _analytic, words)


def _analytic(arguments: Any, context: Context) -> Report:
    names = dict.fromkeys(name for names in OPTIONS.values() for name in names)
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    if foreign := [name for name in given if name not in OPTIONS[arguments.model]]:
        takes = ", ".join(f"--{name}" for name in OPTIONS[arguments.model])
        raise InputError(
            f"--{foreign[0]} is not for analytic --model {arguments.model}, which takes {takes}"
        )
    transfers = values_of("Q2", arguments.Q2 or [], context.warn, Parameter(0.0))
    solution, values = (_yukawa if arguments.model == "yukawa" else _soluble)(given)
    y = [i / POINTS for i in range(POINTS)]
    data = values | {"fB": {"y": y, "value": solution.fB(y).tolist()}}
    text = table(list(values.items()))
    if transfers:
        factors = ["F1", "F2"] if arguments.model == "yukawa" else ["F1"]
        columns = [getattr(solution, name)(transfers).tolist() for name in factors]
        header, rows = ["Q2", *factors], list(zip(transfers, *columns, strict=True))
        data["form_factors"] = [dict(zip(header, row, strict=True)) for row in rows]
        text += "\n\n" + table([header, *rows])
    return Report(data, text)


def _soluble(given: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    # Any grid will do: it is there so that the options are checked as `solve` checks them.
    parameters = Parameters(K=3, Nperp=1, Lambda2=1e12, **given)
    solution = exact_limit(parameters)
    values = {name: getattr(solution, name) for name in ("g", "Z", "phi2", "nB", "Fprime")}
    return solution, values | {"M0sq": parameters.M2, "M0prime": solution.M0prime}


def _yukawa(given: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    if "masses2" in given:
        if "mu1sq" in given:
            raise InputError("--masses2 takes the place of --mu1sq: give only one of them")
        given["masses2"] = [mass2 for group in given["masses2"] for mass2 in group]
    solution = OneBosonYukawa(**given)
    names = "g", "m0", "M2", "Z", "phi2", "nB", "x_fermion", "gA", "kappa", "Fprime"
    return solution, {name: getattr(solution, name) for name in names}


if __name__ == "__main__":
    raise SystemExit(main())
