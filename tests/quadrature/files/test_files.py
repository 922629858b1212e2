"""Each format of a quadrature's result and checkpoint."""

import shutil

import h5py
import pytest
from support import TESTS

from lcmpi import load, open_state, run_quadrature
from lcmpi.errors import Interrupted
from lcmpi.quadrature.job import QuadratureJob
from lcmpi.runtime.collective import on_root


def test_the_version_1_result_opens_whole():
    result = load(TESTS / "data" / "quadrature-result-v1.h5")
    assert result.physics == {"mu1sq": 10, "M2": 1, "g": 8, "model": "scalar", "max_bosons": 3}
    assert (result.tolerance, result.unmet, list(result.by_bosons)) == (0.01, (), [1, 2, 3])
    found = [result.estimates["m0"], result.form_factors[4]["F1"], result.fB[8]]
    assert [each.value for each in found] == pytest.approx([1.30344426, 0.98619809, 0.13946664])
    added = result.third_boson.estimates["Z"]
    assert (added.value, added.error) == pytest.approx((-3.7029355e-3, 2.1847694e-5))
    assert added.budget["sampling"] == pytest.approx(1.7574985e-5)
    assert result.provenance["rule_3"] == [11, 9, 5, 3]


def test_the_version_1_checkpoint_resumes(folder, comm, capfd):
    """It was stopped after the second rule."""
    stored, path = TESTS / "data" / "quadrature-checkpoint-v1.h5", folder / "r.h5"
    on_root(comm, lambda: shutil.copyfile(stored, f"{path}.checkpoint"))
    resumed = run_quadrature(model="scalar", g=8, output=path, resume=True, verbose=True)
    said = comm.bcast(capfd.readouterr().err)
    assert "2 boson(s), 12 x 10" in said and "2 boson(s), 9 x 8" not in said
    fresh = run_quadrature(**load(path).physics)
    for name, found in fresh.estimates.items():
        assert resumed.estimates[name].value == pytest.approx(found.value, abs=found.error / 10)


def test_the_version_2_checkpoint_resumes_with_its_wave_function(folder, comm, capfd):
    """It was stopped after the third rule, which meets this tolerance."""
    stored, path = TESTS / "data" / "quadrature-checkpoint-v2.h5", folder / "r.h5"
    on_root(comm, lambda: shutil.copyfile(stored, f"{path}.checkpoint"))
    theory = {"model": "scalar", "g": 8, "sector_dependent": True}
    resumed = run_quadrature(**theory, tolerance=0.02, output=path, resume=True, verbose=True)
    assert "2 boson(s), 8 x 7" not in comm.bcast(capfd.readouterr().err)
    assert resumed.estimates["Z"].value == pytest.approx(0.9297357, abs=1e-7)
    x = open_state(path).expectation(lambda fermion: fermion.x)
    assert x.value == pytest.approx(resumed.estimates["x_fermion"].value, abs=x.error)


def first_amplitudes(state, bosons):
    y, qx, qy = [0.2, 0.3, 0.1], [0.5, -1, 0.3], [0, 0.4, 0.2]
    return state.amplitudes(y[:bosons], qx[:bosons], qy[:bosons]).ravel()[:2]


def test_two_bosons_of_release_1_3_keep_their_wave_function():
    """By `quadrature --model yukawa --sector-dependent --g 2 --tolerance 0.1 --Q2 2`.

    The numbers are those that the release itself reads from the file.
    """
    result = load(TESTS / "data" / "quadrature-result-1.3.0-two-bosons.h5")
    found = [result.estimates["Z"], result.fock_probabilities[2], result.form_factors[2]["F2"]]
    assert [each.value for each in found] == pytest.approx([0.97931064, 8.5702933e-5, 0.011040425])
    assert result.couplings_by_sector[1]["m0"].value == pytest.approx(0.99394078799)
    state = open_state(result)
    assert first_amplitudes(state, 1) == pytest.approx([-0.65064680, -0.18204346])
    two = [-0.30148186 + 0.00258867j, -0.02609689 + 0.02353359j]
    assert first_amplitudes(state, 2) == pytest.approx(two)


def test_heavy_partners_of_release_1_3_keep_their_wave_function():
    """Its nodes are even in 1/q far out, where today's are even in 1/q^2. It is by

    `quadrature --model yukawa --sector-dependent --g 2 --m1sq 200 --mu1sq 200 --tolerance 0.1
    --converge Z`, and the numbers are those that the release itself reads from the file.
    """
    state = open_state(TESTS / "data" / "quadrature-result-1.3.0-heavy-partners.h5")
    # The file fixes the amplitudes' ratios. Their norm is summed anew, to within the error of Z.
    to_released_norm = 0.97006218 / first_amplitudes(state, 0)[0]
    assert to_released_norm**2 == pytest.approx(1, abs=2.4e-5 / 0.941012)
    one, two = [-0.61821962, -0.17833665], [-0.20802972 + 0.0030143j, -0.12795863 + 0.10621605j]
    assert to_released_norm * first_amplitudes(state, 1) == pytest.approx(one)
    assert to_released_norm * first_amplitudes(state, 2) == pytest.approx(two)


@pytest.mark.parametrize(("masses2", "store"), [(10, "full"), (200, "summary")])
def test_a_result_that_release_1_3_can_read_keeps_its_version(folder, masses2, store):
    path = folder / "r.h5"
    run_quadrature(model="yukawa", m1sq=masses2, mu1sq=masses2, g=2, store=store, output=path)
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 1


def test_nodes_for_heavy_partners_come_back_from_a_file_of_version_2(folder):
    theory = {"model": "yukawa", "sector_dependent": True, "g": 2, "m1sq": 200, "mu1sq": 200}
    result = run_quadrature(**theory, output=folder / "r.h5")
    with h5py.File(result.path) as file:
        assert file.attrs["format_version"] == 2
    state = open_state(result.path)
    released = open_state(TESTS / "data" / "quadrature-result-1.3.0-heavy-partners.h5")
    for bosons in (1, 2):
        expected = first_amplitudes(released, bosons)
        assert first_amplitudes(state, bosons) == pytest.approx(expected, rel=2e-3)


def test_nodes_for_heavy_partners_come_back_from_a_checkpoint_of_version_3(folder, monkeypatch):
    def stop(*_):
        raise Interrupted("stopped")

    theory, path = {"model": "yukawa", "g": 2, "m1sq": 200, "mu1sq": 200}, folder / "r.h5"
    with monkeypatch.context() as patch, pytest.raises(Interrupted):
        patch.setattr(QuadratureJob, "write", stop)
        run_quadrature(**theory, output=path, checkpoint_after=0)
    with h5py.File(f"{path}.checkpoint") as file:
        assert file.attrs["format_version"] == 3
    run_quadrature(**theory, output=path, resume=True)
    expected = first_amplitudes(open_state(run_quadrature(**theory)), 2)
    assert first_amplitudes(open_state(path), 2) == pytest.approx(expected)


def test_three_bosons_of_release_1_3_keep_their_wave_function():
    """By `quadrature --model scalar --g 8 --max-bosons 3 --tolerance 0.1 --converge Z`."""
    result = load(TESTS / "data" / "quadrature-result-1.3.0-three-bosons.h5")
    found = [result.estimates["Z"].value, result.third_boson.estimates["Z"].value]
    assert found == pytest.approx([0.93035685, -3.6845308e-3])
    state = open_state(result)
    released = {1: [-1.3316953, -0.17131403], 2: [2.0819506, 0.455743], 3: [-2.506593, -0.34832045]}
    # The file fixes the amplitudes' ratios. Their norm is sampled anew when it is opened.
    (bare,), Z = first_amplitudes(state, 0), result.estimates["Z"]
    assert bare**2 == pytest.approx(Z.value, abs=Z.error)
    to_released_norm = 0.93042523**0.5 / bare
    for bosons, amplitudes in released.items():
        assert to_released_norm * first_amplitudes(state, bosons) == pytest.approx(amplitudes)
