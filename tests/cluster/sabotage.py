"""Runs `lcmpi solve`, or $COMMAND, with a misfortune just before one function is called.

python sabotage.py ACTION RANK MODULE:FUNCTION [solve options]

$CALL says before which call, or, if negative, after which. Only calls made from within the
function $WITHIN count, or by default all but those of the output's rehearsal.
"""

import os
import resource
import signal
import sys
import time
import traceback
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from lcmpi.__main__ import main
from lcmpi.runtime.launcher import launched

action, victim, target, *words = sys.argv[1:]


def strike():
    Path(os.environ["STRUCK"]).write_text(repr(time.time()))
    if action == "raise":
        raise ArithmeticError("sabotage")
    if action == "stall":
        time.sleep(100)
    elif action == "fill":
        with open(Path(words[words.index("--output") + 1]).parent / "filler", "ab", 0) as filler:
            with suppress(OSError):
                while filler.write(bytes(2**20)) == 2**20:
                    pass
            filler.truncate(filler.tell() - int(os.environ.get("SPARE", 0)))
    elif action == "quota":
        resource.setrlimit(resource.RLIMIT_FSIZE, (1, 1))
    else:
        os.kill(os.getpid(), getattr(signal, action))


module, _, path = target.partition(":")
*owners, name = path.split(".")
owner = import_module(module)
for part in owners:
    owner = getattr(owner, part)
original, calls = getattr(owner, name), 0


def sabotaged(*arguments, **keywords):
    global calls
    callers = {frame.f_code.co_name for frame, _ in traceback.walk_stack(sys._getframe())}
    within = os.environ.get("WITHIN")
    if (within not in callers) if within else ("check_output" in callers):
        return original(*arguments, **keywords)
    calls += 1
    chosen = int(os.environ.get("CALL", 1)) * (victim in ("all", str(launched()[1])))
    if calls == chosen:
        strike()
    value = original(*arguments, **keywords)
    if calls == -chosen:
        strike()
    return value


setattr(owner, name, sabotaged)
sys.argv[1:] = [os.environ.get("COMMAND", "solve"), *words]
sys.exit(main())
