"""The later states of a fit on one rule spare work, and equal those that are solved afresh."""

import numpy as np
import pytest
from continuum_models import Twisted

from lcmpi.models import Yukawa
from lcmpi.problem.loading.free import free_fermion
from lcmpi.quadrature.convergence.fitting import numbers_of
from lcmpi.quadrature.convergence.solver import RuleSolver
from lcmpi.quadrature.equations import low_sectors
from lcmpi.quadrature.equations.checks import checked_model
from lcmpi.quadrature.equations.mesh import Rule
from lcmpi.quadrature.integrals.observables import CombinedObserver, Observer
from lcmpi.quadrature.integrals.sampling import Samples
from lcmpi.quadrature.run import problem_of
from lcmpi.runtime.collective import silent

NEAR = {"g": 4.0, "m0": 1.0}, {"g": 4.04, "m0": 0.99}


def new_solver(comm, model, rule, bosons=2, by_sector=True, form=None, **physics):
    problem = {"model": model, "sector_dependent": by_sector, "max_bosons": bosons, **physics}
    checked = checked_model(problem_of(problem), comm)
    higher = [{"g": 3.0, "m0": 1.1}, free_fermion(checked.model)][-bosons:] if by_sector else []
    return RuleSolver(checked, bosons, rule, 0, 1.0, comm, silent, higher, form)


def numbers(observer):
    found = numbers_of(observer, observer.wave.theory.couplings, 1.0, [3.0], Samples())
    return {name: each[..., 0] for name, each in found.items()}


def observed_and_in_full(solver, *states):
    """The numbers of each state as a fit gets them, and the last one's from a pass of its own."""
    found = []
    for couplings in states:
        solver.solve(couplings, 1e-7)
        found.append(numbers(solver.observer))
    return *found, numbers(Observer(solver.observer.wave, silent))


@pytest.mark.parametrize("model", ["yukawa", "pseudoscalar", "scalar"])
def test_one_assembly_serves_all_couplings_of_the_bare_fermion(comm, model, monkeypatch):
    fresh, used = (new_solver(comm, model, Rule(5, 4, 2)) for _ in range(2))
    fresh.solve({"g": 5.0, "m0": 0.7}, 1e-7)
    used.solve({"g": 2.0, "m0": 1.3}, 1e-7)
    monkeypatch.delattr(low_sectors.Equations, "add_second_boson")
    used.solve({"g": 5.0, "m0": 0.7}, 1e-7)
    assert used.bare_residual == pytest.approx(fresh.bare_residual, abs=1e-9)
    assert used.measure(["nB"]) == pytest.approx(fresh.measure(["nB"]), rel=1e-8)


def test_a_vertex_of_another_shape_is_no_mixture():
    y = np.linspace(0.1, 0.9, 7)[:, None, None]
    linear = (1 + y * np.array(masses) for masses in ([1.0, 3.0], [1.1, 3.0]))
    curved = (1 / (1 + y * np.array(masses)) for masses in ([1.0, 3.0], [1.0001, 3.0]))
    assert low_sectors._mixture(*linear) == pytest.approx(np.array([[0.95, 0], [0.05, 1]]))
    assert low_sectors._mixture(*curved) is None


class ThreePartners(Yukawa, fermion_signs=(1, -1, -1, 1)):
    def mass(self, fermion, couplings):
        return super().mass(fermion, couplings) * max(fermion.kind, 1) ** 0.5


class CurvedInTheMass(Yukawa):
    def vertex(self, before, after, boson, couplings):
        curve = 1 / (1 + 0.01 * self.mass(before, couplings) ** 2 * boson.x)
        return curve * super().vertex(before, after, boson, couplings)


@pytest.mark.parametrize(
    ("model", "bosons", "is_a_form"),
    [
        ("yukawa", 1, True),
        ("yukawa", 2, True),
        ("pseudoscalar", 2, True),
        ("scalar", 2, True),
        (ThreePartners, 1, True),
        (CurvedInTheMass, 1, False),
        ("scalar", 1, False),  # the operator for g_R has the bare g in the top sector too
        (Twisted, 1, False),  # it has no mirror
    ],
)
def test_a_quadratic_form_gives_the_numbers_of_a_distant_state(comm, model, bosons, is_a_form):
    solver = new_solver(comm, model, Rule(4, 4, 2), bosons)
    _, found, in_full = observed_and_in_full(solver, {"g": 2.0, "m0": 1.3}, {"g": 5.0, "m0": 0.7})
    assert isinstance(solver.observer, CombinedObserver) == is_a_form
    for name, exact in in_full.items():
        assert found[name] == pytest.approx(exact, rel=1e-8, nan_ok=True), name


@pytest.mark.slow
@pytest.mark.parametrize("by_sector", [False, True])
def test_a_nearby_state_is_observed_without_a_pass_of_its_own(comm, by_sector):
    """Its change comes from a rough rule, or from a coarser rule's quadratic form."""
    coarser = new_solver(comm, "yukawa", Rule(7, 6, 3), by_sector=by_sector)
    observed_and_in_full(coarser, {"g": 3.0, "m0": 1.2})
    solver = new_solver(comm, "yukawa", Rule(10, 9, 4), by_sector=by_sector, form=coarser.form)
    first, found, in_full = observed_and_in_full(solver, *NEAR)
    for name in ["Z", "nB", "kappa", "radius", "fB", "F2"]:
        miss, change = (abs(each[name] - in_full[name]).max() for each in (found, first))
        assert 0 < miss < 0.02 * change, name
    assert found["radius"] == pytest.approx((-6 * found["Fprime"]) ** 0.5, rel=1e-14)
