"""What the commands share: reading options, printing, and ending cleanly."""

import sys
from importlib import import_module

from lcmpi.runtime.environment import restored_environment
from lcmpi.runtime.launcher import collect_garbage_rarely, limit_threads

# `lcmpi.analytic` and others are also imported as libraries.
_script = getattr(sys.modules["__main__"], "__spec__", None)
_is_the_program = getattr(_script, "name", "").startswith("lcmpi.")

if _is_the_program:
    collect_garbage_rarely()
# Every command imports this package first, and NumPy's BLAS counts its threads as it is loaded.
if _is_the_program or "lcmpi.solve" in sys.modules:
    with restored_environment():
        limit_threads()
        import_module("numpy")
