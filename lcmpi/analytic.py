"""The soluble model's closed-form solution, at infinite cutoff."""

from collections.abc import Sequence
from typing import Any

from lcmpi.cli import options
from lcmpi.cli.command import Context, Report, execute, table
from lcmpi.cli.parsing import Parser
from lcmpi.parameters import Parameters
from lcmpi.theory.soluble import AnalyticSolution, exact_limit

__all__ = ["AnalyticSolution"]

POINTS = 100


def main(words: Sequence[str] | None = None) -> int:
    parser = Parser("analytic", __doc__)
    options.add_parameters(parser, ("mu1sq", "M2", "gamma", "phi2", "g"))
    return execute(parser, _analytic, words)


def _analytic(arguments: Any, context: Context) -> Report:
    # Any grid will do: it is there so that the options are checked as `solve` checks them.
    parameters = Parameters(K=3, Nperp=1, Lambda2=1e12, **options.given_parameters(arguments))
    solution = exact_limit(parameters)
    values = {name: getattr(solution, name) for name in ("g", "Z", "phi2", "nB", "Fprime")}
    values |= {"M0sq": parameters.M2, "M0prime": solution.M0prime}
    y = [i / POINTS for i in range(POINTS)]
    curve = {"y": y, "value": solution.fB(y).tolist()}
    return Report(values | {"fB": curve}, table(list(values.items())))


if __name__ == "__main__":
    raise SystemExit(main())
