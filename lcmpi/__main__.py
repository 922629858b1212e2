"""`lcmpi NAME`, the same as `python -m lcmpi.NAME`."""

import difflib
import sys
from importlib import import_module

from lcmpi import __version__
from lcmpi.cli.streams import protect_streams
from lcmpi.runtime.launcher import launched, limit_threads

COMMANDS = {
    "solve": "basis, matrix, fit, eigenpair and result file",
    "post": "observables, tables and plots from result files",
    "structure": "parton distributions, TMDs, GPDs and form factors from a result file",
    "analytic": "the closed-form solution",
    "yukawa": "the one-loop self-energy and its three Pauli-Villars coefficients",
    "paper": "the paper's tables and figures",
    "scan": "many parameter points, resumable",
    "extrapolate": "the continuum limit, with error bars",
    "quadrature": "the continuum directly, with up to three bosons",
    "doctor": "check the installation",
}


def main() -> int:
    name, *words = sys.argv[1:] or [""]
    name = name.replace("\r", "")
    if name in COMMANDS:
        limit_threads()
        module = import_module(f"lcmpi.{name}")
        is_package = hasattr(module, "__path__")
        return (import_module(f"lcmpi.{name}.__main__") if is_package else module).main(words)
    protect_streams()
    listing = "\n".join(f"  {command:12} {job}" for command, job in COMMANDS.items())
    text, status = f"usage: lcmpi COMMAND [--help]\n\n{listing}", 0
    if name == "--version":
        text = f"lcmpi {__version__}"
    elif name not in ("-h", "--help"):
        close = difflib.get_close_matches(name, COMMANDS, n=1)
        hint = f"; did you mean {close[0]}?" if close else ""
        text, status = f"lcmpi: error: no command '{name}'{hint}\n{text}", 2
    if launched()[1] == 0:
        print(text, file=sys.stderr if status else sys.stdout)
    return status


if __name__ == "__main__":
    raise SystemExit(main())
