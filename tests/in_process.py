"""Runs a command in pytest's own process, and then undoes what a command does to its process.

A command that fails on several ranks ends them all, so a test that does this is marked `launches`.
What PETSc reads or prints only as it starts or ends, such as -log_view, needs a real job.
"""

import gc
import os
import signal
import subprocess
import sys
import tempfile
import warnings
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path

import pytest

from lcmpi.__main__ import main
from lcmpi.runtime import sources
from lcmpi.runtime.environment import restored_environment
from lcmpi.runtime.stack import start_petsc, world


def run_here(words, cwd=None):
    """Run `lcmpi WORDS...`, and return its status and output as `subprocess.run` would."""
    assert world().size == 1, "mark this test `launches`"
    with (
        pytest.MonkeyPatch.context() as patch,
        restored_environment(),
        _restored_petsc_options(),
        _restored_signals_and_collector(),
        _forgotten_models(cwd),
        _captured(1, redirect_stdout) as out,
        _captured(2, redirect_stderr) as err,
        _printed_warnings(),
    ):
        patch.chdir(cwd or Path.cwd())
        patch.setattr(sys, "argv", ["lcmpi", *words])
        patch.setattr(sys, "path", [*sys.path])
        try:
            status = main()
        except SystemExit as leaving:  # after --help
            status = leaving.code
    return subprocess.CompletedProcess(words, status, *out, *err)


@contextmanager
def _captured(descriptor, redirect):
    """Yields a list, which at the end holds the text that Python and C wrote to a descriptor."""
    text, original = [], os.dup(descriptor)
    with tempfile.TemporaryFile() as file:
        os.dup2(file.fileno(), descriptor)
        try:
            with open(descriptor, "w", 1, "utf-8", closefd=False) as stream, redirect(stream):
                yield text
        finally:
            os.dup2(original, descriptor)
            os.close(original)
        file.seek(0)
        text.append(file.read().decode())


@contextmanager
def _printed_warnings():
    """Let warnings reach standard error, where a user would see them. pytest would keep them."""

    def show(message, category, filename, lineno, *_):
        sys.stderr.write(warnings.formatwarning(message, category, filename, lineno))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings.showwarning = show
        yield


@contextmanager
def _restored_petsc_options():
    database = start_petsc()[0].Options()
    before = database.getAll()
    try:
        yield
    finally:
        for name in database.getAll():
            del database[name]
        for name, value in before.items():
            database[name] = value


@contextmanager
def _restored_signals_and_collector():
    handlers = {number: signal.getsignal(number) for number in (signal.SIGUSR1, signal.SIGTERM)}
    blocked, thresholds = signal.pthread_sigmask(signal.SIG_BLOCK, ()), gc.get_threshold()
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
        gc.set_threshold(*thresholds)
        gc.unfreeze()


@contextmanager
def _forgotten_models(folder):
    """Drop the models that were imported from a folder. The next test may use the same names."""
    before = set(sys.modules)
    try:
        yield
    finally:
        for name in (sys.modules.keys() - before) & sources.SOURCES.keys():
            if folder and sources.SOURCES[name].path.is_relative_to(Path(folder).resolve()):
                del sys.modules[name]
