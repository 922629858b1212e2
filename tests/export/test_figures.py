"""Figures look the same for every user, and show densities without their quadrature weights."""

import numpy as np
import pytest
from support import TESTS, assert_refused, command

from lcmpi import Parameters, run

STORED = TESTS / "data" / "summary-v2.h5"
HOSTILE = """
text.usetex: True
backend: pgf
font.family: no such font
mathtext.default: regular
text.parse_math: False
axes.formatter.use_locale: True
axes.prop_cycle: cycler(linestyle=['-', ':'])
figure.autolayout: True
figure.dpi: 5000
savefig.bbox: tight
savefig.transparent: True
pdf.use14corefonts: True
text.color: white
"""


@pytest.mark.slow
@pytest.mark.launches
def test_a_users_matplotlib_settings_change_nothing(tmp_path):
    settings = tmp_path / "settings"
    hostile = {"MATPLOTLIBRC": settings, "MPLBACKEND": "absent"}
    settings.write_text(HOSTILE)
    for name, env in (("plain.png", {}), ("hostile.png", hostile)):
        done = command("post", STORED, "--plot", tmp_path / name, env=env)
        assert (done.returncode, done.stderr) == (0, "")
    assert (tmp_path / "plain.png").read_bytes() == (tmp_path / "hostile.png").read_bytes()
    settings.write_bytes("# Zürich".encode("latin-1"))
    assert_refused(command("post", STORED, "--plot", tmp_path / "f", env=hostile), "UTF-8")


@pytest.mark.parametrize("weights", ["boundary", "smooth"])
def test_with_one_boson_the_fermions_density_mirrors_the_bosons(weights):
    seen = run(Parameters(15, 2, model="yukawa", max_bosons=1, weights=weights)).observables()
    mirrored = (seen.fB.value + seen.fPV.value)[::-1]
    assert seen.fF.value == pytest.approx(mirrored, abs=1e-12)
    assert seen.fF_up.value + seen.fF_down.value == pytest.approx(mirrored, abs=1e-12)


def test_the_fermions_density_has_no_zigzag():
    seen = run(Parameters(15, 3, max_bosons=3, g=13)).observables()
    assert (np.diff(seen.fF.value[2:], 2) < 0).all()  # an arch, as in the closed form
    assert seen.fF.integral() == pytest.approx(1 - seen.Z, abs=1e-12)
