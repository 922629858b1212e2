"""Runs the commands of the tutorial and the README, and finds the output that they show."""

import os
import re
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest
from support import ROOT, environment

pytestmark = pytest.mark.launches
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?")
COST = re.compile(r"[\d.]+ s and [\d.]+ [MG]iB")  # these differ from run to run
ERROR = re.compile(r"(?<=\d)\(\d+\)")  # as in 0.0527(9); a tiny one depends on the CPU's rounding


def sessions(page):
    """Each command in a console block, with the lines shown after it."""
    for block in re.findall(r"```console\n(.*?)```", page.read_text(), re.DOTALL):
        for entry in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
            line, *shown = entry.splitlines()
            yield line, [text for text in shown if text.strip() not in ("", "...")]


def output_of(line, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    env = environment(PATH=path)
    done = subprocess.run(line, shell=True, cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def agree(shown, printed):
    shown, printed = (ERROR.sub("(error)", COST.sub("", text)) for text in (shown, printed))
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    pairs = zip(*(map(Decimal, NUMBER.findall(text)) for text in (shown, printed)), strict=True)
    return all(abs(ours - theirs) <= rounding(ours) for ours, theirs in pairs)


def rounding(number):
    """One in the last decimal shown, or the solver's own accuracy."""
    exponent = number.as_tuple().exponent
    return max(Decimal(10) ** exponent if exponent < 0 else 0, Decimal("1e-9"))


@pytest.mark.parametrize(
    ("page", "figures"),
    [("README.md", 0), pytest.param("docs/tutorial.md", 2, marks=pytest.mark.slow)],
)
def test_the_output_is_what_the_page_shows(tmp_path, page, figures):
    commands = list(sessions(ROOT / page))
    assert any(shown for _, shown in commands)
    for line, shown in commands:
        printed = iter(output_of(line, tmp_path))
        for text in shown:
            assert any(agree(text, other) for other in printed), f"{line}: no line {text!r}"
    assert len(list(tmp_path.glob("*.png"))) == figures
