"""The channels of a sector, and the sums over them."""

import numpy as np
import pytest

from lcmpi.models import Yukawa
from lcmpi.problem.loading.built_in import BUILT_IN
from lcmpi.problem.loading.problem import start_couplings
from lcmpi.quadrature.equations.checks import checked_model
from lcmpi.quadrature.equations.contraction import Contraction
from lcmpi.quadrature.equations.states import FockStates
from lcmpi.quadrature.run import problem_of

RANDOM = np.random.default_rng(1)


def theory_of(model):
    checked = checked_model(problem_of({"model": model, "g": 2.0}), None)
    return checked.at(start_couplings(checked.model))


def complex_numbers(*shape):
    return RANDOM.normal(size=shape) + 1j * RANDOM.normal(size=shape)


def some_states(bosons, count=5):
    states = FockStates.bare(count)
    for share in RANDOM.uniform(0.1, 0.9, (bosons, count)):
        states = states.emitting(share, 1 - share, complex_numbers(count))
    return states


@pytest.mark.parametrize(
    ("model", "counts"),
    [("scalar", [1, 2, 4]), ("yukawa", [4, 8, 16]), ("proton", [2, 4, 10]), ("qed", [4, 32, 256])],
)
def test_only_channels_with_the_right_charge_exist(model, counts):
    theory = theory_of(model)
    assert [len(theory.channels(bosons)) for bosons in range(3)] == counts


class NotingTheSpecies(Yukawa):
    def vertex(self, before, after, boson, couplings):
        return super().vertex(before, after, boson, couplings) * (-1) ** boson.species


def test_a_vertex_is_repeated_for_each_species_only_if_the_model_does_not_look():
    states, amplitude = some_states(2), complex_numbers(8, 5)
    alike, unlike = theory_of("yukawa"), theory_of(NotingTheSpecies)
    assert 2 * len(alike.vertex(states, 1)) == len(unlike.vertex(states, 1))
    plain, noting = (
        each.transitions(2).emission[1](each.vertex(states, 1), amplitude)
        for each in (alike, unlike)
    )
    signs = (-1) ** alike.channels(2).property_of(1, "species")
    assert noting == pytest.approx(plain * signs[:, None])


@pytest.mark.parametrize("model", BUILT_IN)
def test_emission_commutes_with_time_reversal_and_is_the_adjoint_of_absorption(model):
    """The first also shows that a built-in vertex has the form that a user's is checked for."""
    theory, states = theory_of(model), some_states(2)
    below, above, transitions = theory.channels(1), theory.channels(2), theory.transitions(2)
    low, high = complex_numbers(len(below), 5), complex_numbers(len(above), 5)
    vertex, emit = theory.vertex(states, 1), transitions.emission[1]
    reversed_first = emit(vertex, below.time_reversed(low))
    assert reversed_first == pytest.approx(above.time_reversed(emit(vertex, low)), rel=1e-12)
    assert below.time_reversed(below.time_reversed(low)) == pytest.approx(
        (-1) ** theory.has_spin * low
    )

    def product(channels, bra, ket):
        return channels.weight @ (bra[channels.duals].conj() * ket)

    absorbed = transitions.absorption(vertex, high)
    assert product(below, absorbed, low) == pytest.approx(product(above, high, emit(vertex, low)))


@pytest.mark.parametrize("model", ["pseudoscalar", "proton", "qed"])
def test_a_first_order_amplitude_turns_with_its_channels_orbital_momentum(model):
    theory, states, phase = theory_of(model), some_states(1), np.exp(0.7j)
    bare = np.eye(len(theory.channels(0)), 1).repeat(len(states), axis=1)
    (emit,) = theory.transitions(1).emission
    before, after = (emit(theory.vertex(each, 0), bare) for each in (states, states.turned(phase)))
    assert after == pytest.approx(phase ** theory.channels(1).orbital[:, None] * before)


def test_a_boost_keeps_the_norm_of_photons_and_two_boosts_add():
    channels = theory_of("qed").channels(2)
    bra, ket = complex_numbers(2, len(channels), 5)
    v, w = complex_numbers(2, 5)
    boosted = channels.products(channels.boosted(bra, 1, v), channels.boosted(ket, 1, v))
    assert boosted.sum(axis=0) == pytest.approx(channels.products(bra, ket).sum(axis=0))
    twice = channels.boosted(channels.boosted(ket, 0, v), 0, w)
    assert twice == pytest.approx(channels.boosted(ket, 0, v + w))


@pytest.mark.parametrize("states", [0, 1, 300])
@pytest.mark.parametrize("conjugate", [False, True])
def test_a_contraction_is_the_sum_of_its_terms(states, conjugate):
    left, right = complex_numbers(2, 4, states)
    weights, expected = RANDOM.normal(size=(4, states)), np.zeros((5, states), complex)
    terms = [(*RANDOM.integers(4, size=4), RANDOM.normal()) for _ in range(20)]
    for out, i, j, k, factor in terms:
        expected[out] += factor * (left[i].conj() if conjugate else left[i]) * right[j] * weights[k]
    contraction = Contraction.of(terms, 5, conjugate=conjugate)
    assert contraction(left, right, weights) == pytest.approx(expected)
    assert contraction(left, right, weights, real=True) == pytest.approx(expected.real)
