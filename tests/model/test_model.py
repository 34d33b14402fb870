import dataclasses
import math
import pickle

import numpy as np
import pytest

import popswitch_nb as ps


def hill(q):
    return 0.15 + 0.85 * q**4 / (q**4 + 0.55**4)


def linear(q):
    return q


GENE_ROOTS = np.sort([r.real for r in np.roots([-1, 1, 0, 0, -(0.55**4), 0.15 * 0.55**4]) if not r.imag])


def test_verhulst_has_the_papers_fixed_points_and_defaults():
    model = ps.Verhulst(N=200, f0=0.42)
    assert (model.delta, model.q1, model.q2) == pytest.approx((0.4, 0.6, 1.4))
    assert model.fixed_points == pytest.approx((0.6, 1.4))
    assert (model.start, model.threshold) == (120, 600)
    assert model.sinusoid(epsilon=0.5, omega=2) == ps.Sinusoid(amplitude=0.21, omega=2)


def test_replace_works_out_defaults_anew_and_keeps_what_was_given():
    assert ps.Verhulst(200, 0.42).replace(N=500) == ps.Verhulst(500, 0.42, start=300, threshold=1500)
    assert ps.Verhulst(200, 0.42, threshold=900).replace(N=500).threshold == 900
    with pytest.raises(TypeError, match="no delta"):
        ps.Verhulst(200, 0.42).replace(delta=0.1)


def test_a_gene_switch_finds_its_states_and_a_threshold_between_barrier_and_goal():
    low, barrier, high = GENE_ROOTS
    model = ps.BirthDeath(1000, hill, linear)
    assert model.fixed_points == pytest.approx(GENE_ROOTS, rel=1e-10)
    assert model.stable_points == pytest.approx((low, high))
    assert (model.start, model.threshold) == (round(1000 * low), round(500 * (barrier + high)))
    assert model.replace(start=900).threshold == round(500 * (barrier + low))
    assert f"start={model.start}, threshold={model.threshold}" in repr(model)


def test_a_threshold_without_a_start_lists_the_stable_states():
    with pytest.raises(ValueError, match=r"ambiguous.*16, 89"):
        ps.BirthDeath(100, hill, linear, threshold=50)


def test_without_a_barrier_the_threshold_is_extinction_or_none():
    assert ps.BirthDeath(160, lambda q: 1.6 * q * (1 - q), linear).threshold == 0
    assert ps.BirthDeath(160, 1, linear).threshold == math.inf


@pytest.mark.parametrize("delta", [0.3, 1e-2, 1e-4])
def test_fixed_points_are_found_however_close(delta):
    model = ps.BirthDeath(100, lambda q: (1.0003**2 - delta**2) / 2 + q * q / 2, lambda q: 1.0003 * q)
    assert model.fixed_points == pytest.approx((1.0003 - delta, 1.0003 + delta), abs=1e-9)


@pytest.mark.parametrize(
    "birth", [lambda q: 2 * math.exp(-q), lambda q: 2 * np.exp(-q) if q > 0 else 2, lambda q: 2 / np.exp(q)]
)
def test_rates_may_be_written_for_numbers_or_arrays(birth):
    model = ps.BirthDeath(100, birth, linear)
    assert model.birth([[0, 1]]) == pytest.approx(np.array([[2, 2 / math.e]]))
    assert model.fixed_points == pytest.approx([0.8526055020137255])  # Lambert's W(2)


def test_a_model_keeps_the_values_that_its_rates_read_when_it_was_made():
    models = [ps.BirthDeath(100, lambda q: inflow + 0 * q, linear) for inflow in (1, 2)]  # noqa: B023
    assert [model.birth(0.5) for model in models] == [1, 2]


def test_models_are_immutable_and_travel_with_their_lambdas():
    model = ps.BirthDeath(100, lambda q: 0.3 + q * q / 2, lambda q: q)
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model and hash(copy) == hash(model) and copy.birth(2.0) == 2.3
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.N = 5


def test_numbers_are_taken_as_people_type_them():
    model = ps.Verhulst(np.float64(1e2), 0.4, start=0.15 * 100, threshold=144.7)
    assert (model.N, model.start, model.threshold) == (100, 15, 145)
    assert model.replace(threshold=3.7).threshold == 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"f0": 0.5}, "0 < f0 < 0.5"),
        ({"f0": 0}, "0 < f0 < 0.5"),
        ({"f0": math.nan}, "f0=nan"),
        ({"N": 0}, "N > 0"),
        ({"N": math.inf}, "finite N"),
        ({"start": -1}, "start >= 0"),
        ({"start": 0.55}, "whole number"),
        ({"threshold": math.nan}, "threshold=nan"),
        ({"start": 5, "threshold": 5}, "equals start"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        ps.Verhulst(**{"N": 100, "f0": 0.4} | changes)


@pytest.mark.parametrize("birth", ["q**2", lambda q, t: q, lambda q: None])
def test_a_rate_that_is_no_function_of_q_is_named(birth):
    with pytest.raises((TypeError, ValueError), match="birth"):
        ps.BirthDeath(100, birth, linear, start=5)


@pytest.mark.parametrize(
    "question",
    [
        ps.exact.mean_time,
        ps.exact.rate,
        ps.theory.mean_time,
        ps.simulate.mean_time,
        lambda model: ps.simulate.first_passage(model, runs=1),
    ],
)
def test_rates_written_in_n_are_suspected(question):
    with pytest.warns(UserWarning, match="written in n"):
        model = ps.BirthDeath(200, lambda n: 80 + n * n / 400, lambda n: n)
    with pytest.raises(ValueError, match="written in n"):
        question(model)


def test_rates_in_n_work_with_a_size_of_one():
    model = ps.BirthDeath(1, lambda n: 80 + n * n / 400, lambda n: n, threshold=600)
    assert ps.exact.log_mean_time(model) == pytest.approx(16.142569540715183)


def test_a_queue_whose_service_stops_at_zero_is_geometric():
    queue = ps.BirthDeath(1, 1, lambda q: 2 * (q > 0))
    assert queue.stable_points == (0,)
    assert ps.exact.quasi_stationary(queue).p[:3] == pytest.approx([1 / 2, 1 / 4, 1 / 8])


def test_a_sum_of_comparisons_counts_each_on_one_number_as_on_an_array():
    model = ps.BirthDeath(10, lambda q: (q > 0.1) + (q > 0.3) + 0.2, lambda q: 2 * q)
    assert model.birth(1.0) == model.birth([1.0])[0] == 2.2
    assert model.fixed_points[-1] == pytest.approx(1.1)


def test_a_rate_that_divides_by_q_has_its_limit_at_zero():
    assert ps.BirthDeath(10, lambda q: 1 + 1 / (1 + (0.5 / q) ** 4), linear, start=0).birth(0) == 1
