"""A figure draws nothing that the numbers do not say, and its legends can be read."""

import pytest
from matplotlib.figure import Figure
from support import command_here

from lcmpi.export.labels import Labels
from lcmpi.units import Units

pytestmark = pytest.mark.launches
ONE_BOSON = "--model yukawa --max-bosons 1"


@pytest.fixture
def drawn(monkeypatch):
    """The axes of every figure that is saved."""
    found, save = [], Figure.savefig

    def remember(figure, *arguments, **keywords):
        found.extend(figure.axes)
        save(figure, *arguments, **keywords)

    monkeypatch.setattr(Figure, "savefig", remember)
    return found


def legend_of(axes):
    legends = [each.get_legend() for each in axes] + axes[0].figure.legends
    return [text.get_text() for each in legends if each for text in each.get_texts()]


def test_a_line_keeps_within_its_points(drawn, tmp_path):
    command_here(f"quadrature {ONE_BOSON} --Q2 0,1,10,100,1000 --output r.h5", cwd=tmp_path)
    assert command_here("post r.h5 --plot-form-factors f.png", cwd=tmp_path).returncode == 0
    curves = [line.get_ydata() for line in drawn[0].lines if len(line.get_ydata()) >= 5]
    assert curves and all(min(values) > 0.9 and max(values) <= 1 for values in curves)


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ("--m1sq 10000,20,300", ["20", "300", "10^{4}"]),
        ("--M2 1.0002,1.0001", ["1.0001", "1.0002"]),
    ],
)
def test_a_legend_tells_values_apart_in_their_order(drawn, tmp_path, values, shown):
    command_here(f"scan --quadrature {ONE_BOSON} --g 2 {values} --output .", cwd=tmp_path)
    command_here("post --plot f.png", *tmp_path.glob("*.h5"), cwd=tmp_path)
    entries = legend_of(drawn)
    assert len(entries) == len(shown)
    assert all(value in entry for value, entry in zip(shown, entries, strict=True)), entries


def test_a_legend_names_both_schemes():
    problems = [{"g": 2.0}, {"g": 2.0, "sector_dependent": True}]
    assert Labels.of([], Units()).legend(problems) == ["one bare mass", "sector-dependent"]
