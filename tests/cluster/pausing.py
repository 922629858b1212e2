"""Runs `lcmpi solve`, or $COMMAND, and holds it at one moment of its write until told to go on.

python pausing.py MOMENT FLAG [solve options]

MOMENT is "draft", when a whole HDF5 draft is on disk, or "rename", just before that replaces the
output. The job then makes the file FLAG, and goes on when that is deleted.
"""

import os
import sys
import time
from pathlib import Path

from lcmpi.__main__ import main

moment, flag, *words = sys.argv[1:]
output = Path(words[words.index("--output") + 1]).name


def is_due(event, arguments):
    if moment == "rename":
        return event == "os.rename" and Path(arguments[1]).name == output
    is_draft = event == "open" and str(arguments[0]).endswith(".partial")
    return is_draft and sys._getframe(2).f_back.f_code.co_name in ("publish", "_sync_file")


def pause(event, arguments):
    global flag
    if flag and is_due(event, arguments):
        waiting, flag = Path(flag), None
        waiting.touch()
        while waiting.exists():
            time.sleep(0.01)


sys.addaudithook(pause)
sys.argv[1:] = [os.environ.get("COMMAND", "solve"), *words]
sys.exit(main())
