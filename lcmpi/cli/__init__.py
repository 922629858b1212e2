"""What the commands share: reading options, printing, and ending cleanly."""

import sys
from importlib import import_module

from lcmpi.runtime.environment import restored_environment
from lcmpi.runtime.launcher import limit_threads


def _serves_a_command() -> bool:
    """Whether a command is starting. `lcmpi.analytic` and others are also imported as libraries."""
    script = getattr(sys.modules["__main__"], "__spec__", None)
    return getattr(script, "name", "").startswith("lcmpi.") or "lcmpi.solve" in sys.modules


# Every command imports this package first, and NumPy's BLAS counts its threads as it is loaded.
if _serves_a_command():
    with restored_environment():
        limit_threads()
        import_module("numpy")
