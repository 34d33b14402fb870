"""Networks as people type them, and what is wrong when they are refused."""

import math
import pickle
import sys
import types

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import popswitch_nb as ps
from popswitch_nb.chain import build_chain

DEATH = ("X -> 0", lambda X: X)
INFLOW = ("0 -> X", lambda a: a)


def gene(*reactions, **changes):
    given = {"start": 5, "threshold": 20, "parameters": {"a": 5, "Kd": 2}} | changes
    return ps.Network(reactions or [INFLOW, DEATH], **given)


@pytest.mark.parametrize(
    "equation", ["2 A -> 0", "2A->0", "A + A --> ∅", "A+A →", " 2*A => Ø ", "3 A -> A", "2\u00a0A –> 0"]
)
def test_an_equation_may_be_spelled_in_many_ways(equation):
    pairs = ps.Network([(equation, lambda A: A * (A - 1))], start=4, threshold=0)
    assert ps.exact.mean_time(pairs) == pytest.approx(1 / 12 + 1 / 2)


@pytest.mark.parametrize(
    "threshold", [0, {"A": 0}, lambda A: A <= 0, lambda A: A < 1 or A > 99, lambda A, floor=0: floor >= A]
)
def test_a_threshold_may_be_a_number_a_mapping_or_a_function(threshold):
    assert ps.exact.mean_time(
        ps.Network([("A -> 0", lambda A: A)], start=2, threshold=threshold)
    ) == pytest.approx(1.5)


def test_a_threshold_counts_when_it_is_jumped_over():
    assert ps.exact.mean_time(ps.Network([("0 -> 3 A", 2)], start=0, threshold=7)) == pytest.approx(1.5)


def test_a_burst_may_depend_on_the_counts():
    halving = ps.Reaction("X -> 0", 1, burst=lambda k, X: binom.pmf(k, X, 0.5))
    assert ps.exact.mean_time(ps.Network([halving], start=2, threshold=0)) == pytest.approx(8 / 3)


def test_a_burst_may_be_written_with_factorials_and_driven():
    burst = ps.Reaction("0 -> X", 2, burst=lambda k, b: math.exp(-b) * b**k / math.factorial(k))
    model = ps.Network([burst], start=0, threshold=1, parameters={"b": 1})
    env = ps.Tabulated([0, 1], [0, 1], period=None, on="b")
    hazard = 2 * (1 - math.exp(-1) + math.exp(-2))
    assert ps.exact.survival(model, env, t=1) == pytest.approx(math.exp(-hazard), rel=1e-5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gene(("X -> 0", lambda X, kd: X)), '"X -> 0" has the argument kd.*Did you mean Kd'),
        (lambda: gene(("X = 0", 1)), '"X = 0" has no arrow'),
        (lambda: gene(("0 <-> X", 1)), "points back"),
        (lambda: gene(("0.5 X -> 0", 1)), 'term "0.5 X"'),
        (lambda: gene(("X -> X", 1)), "changes nothing"),
        (lambda: gene(("X -> 0", -1)), '"X -> 0": rate=-1'),
        (lambda: gene(("X -> 0", lambda X: X ^ 2)), r"written with \*\*"),
        (lambda: gene(INFLOW, ("2X -> 0", lambda X: X * X)), '"2X -> 0" can happen at X=1.*negative'),
        (lambda: gene(INFLOW, ("X -> 0", 1)), '"X -> 0" can happen at X=0'),
        (lambda: gene(("0 -> X", lambda X: 9.5 - X), DEATH), '"0 -> X" is -0.5 at X=10'),
        (lambda: gene(INFLOW, ("X -> 0", lambda X: X * np.sqrt(12 - X))), '"X -> 0" is nan at X=13'),
        (lambda: gene(ps.Reaction("0 -> X", 1, burst=lambda k: 0.5**k)), '"0 -> X".*sum to 2'),
        (
            lambda: gene(ps.Reaction("0 -> X", 1, burst=lambda k, X: 0.5 ** (k + 1 + (X > 7)))),
            "sum to 0.5.*X=8",
        ),
        (lambda: gene(("2X -> 0", lambda X: X * (X - 1)), threshold=0), "parity.*between 1 and 5"),
        (lambda: gene(("X -> Y", lambda X: X), start={"X": 5, "Y": 0}, threshold={"Y": 6}), "conservation"),
        (lambda: gene(threshold=5), "already met"),
        (lambda: gene(threshold=lambda X: X > 2), "already met"),
        (lambda: gene(threshold=lambda X: X - 20), "true or false"),
        (lambda: gene(threshold={"x": 9}), "Did you mean X"),
        (lambda: gene(("X -> Y", 1)), "give a count for each"),
        (lambda: gene(("X -> Y", 1), start={"X": 5, "Y": 0}), "names no species"),
        (lambda: gene(parameters={"a": 1, "X": 2}), "name of a species"),
        (lambda: gene().replace(kd=3), "Did you mean Kd"),
        (lambda: gene(threshold=10**8), "ps.simulate"),
        (
            lambda: gene(
                ("X -> Y", 1), ("0 -> X", 1), ("Y -> 0", 1), start={"X": 1e5, "Y": 1e5}, threshold={"X": 0}
            ),
            "ps.simulate",
        ),
    ],
)
def test_a_faulty_network_is_refused_with_the_cause(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build_chain(make())


@pytest.mark.parametrize(
    ("env", "message"),
    [
        (ps.Sinusoid(amplitude=1, omega=1, on="kd"), "on='kd'.*Did you mean Kd"),
        (ps.Sinusoid(amplitude=1, omega=1), 'on="a"'),
        (ps.Sinusoid(amplitude=6, omega=1, on="a"), '"0 -> X" is -1 .*a=-1'),
        (ps.Noise(std=2, correlation_time=1, levels=10, on="a"), '"0 -> X" is -1 .*a=-1'),
    ],
)
def test_a_faulty_environment_is_refused_with_the_cause(env, message):
    with pytest.raises(ValueError, match=message):
        build_chain(gene(), env)


def test_a_network_shows_its_reactions_and_travels():
    model = gene()
    assert '"0 -> X"' in repr(model) and "5 (stable)" in repr(model)
    assert pickle.loads(pickle.dumps(model)) == model == model.replace(a=6).replace(a=5) != model.replace(a=6)
    assert (model.species, model.start, model.threshold) == (("X",), 5, 20)
    model.parameters["a"] = 9
    assert model.parameters == {"a": 5, "Kd": 2}


def test_a_class_attribute_is_part_of_the_snapshot_and_is_left_alone():
    class Settings:
        inflow = 1.0

    model = ps.BirthDeath(10, lambda q: Settings.inflow + 0 * q, lambda q: q)
    Settings.inflow = 2.0
    assert model.birth(0.5) == cloudpickle.loads(cloudpickle.dumps(model)).birth(0.5) == 1
    assert Settings.inflow == 2


@pytest.mark.parametrize("question", [ps.exact.mean_time, ps.theory.mean_time, ps.simulate.mean_time])
def test_a_change_that_no_snapshot_reaches_is_refused(question, monkeypatch):
    settings = types.ModuleType("lab_settings")
    monkeypatch.setitem(sys.modules, "lab_settings", settings)
    settings.inflow = 0.3
    models = [
        ps.BirthDeath(10, lambda q: settings.inflow + q * q / 2, lambda q: q),
        gene(("0 -> X", lambda X: 10 * settings.inflow + X * X / 20), DEATH, threshold=40),
    ]
    settings.inflow = 0.2
    for model in models:
        with pytest.raises(ValueError, match="no longer returns"):
            question(model)


def test_a_caret_is_not_taken_for_a_power():
    with pytest.raises(TypeError, match=r"written with \*\*"):
        ps.BirthDeath(1, lambda q: q ^ 4, lambda q: q)


@pytest.mark.parametrize(
    "model",
    [
        ps.Network([("2X -> 0", "X*(X - 1)"), ("X -> 3X", 1)], start=5, threshold="X == 0"),
        ps.Network([("X -> Y", "X")], start={"X": 5, "Y": 0}, threshold="Y > 5"),
    ],
    ids=["parity", "conservation"],
)
def test_a_test_that_no_run_can_meet_has_the_probability_zero_and_no_mean_time(model):
    assert ps.exact.probability(model, t=3) == 0
    with pytest.raises(ValueError, match="no run can reach"):
        ps.exact.mean_time(model)


def test_a_threshold_comes_back_as_it_was_written_and_cannot_be_changed_from_outside():
    written = {"X": 19.5}
    model = gene(threshold=written)
    written["X"] = model.threshold["X"] = 7
    assert model.threshold == model.replace(a=6).threshold == {"X": 19.5}
    assert model == gene(threshold=20) != gene(threshold=21)


def test_arguments_may_be_positional_or_keyword_only_or_keep_their_defaults():
    bursts = ("0 -> X", 2, lambda k, /, *, a, one=1: a**k / (one + a) ** (k + 1))
    model = gene(bursts, ("X -> 0", lambda X, power=1, Kd=99: Kd * X**power))
    assert model.fixed_points == pytest.approx([2 * 5 / 2])


@pytest.mark.parametrize(
    ("function", "text"),
    [
        (lambda A, B, s: 2 + s + np.sum([A, B]) / 4, "2 + s + (A + B) / 4"),
        (lambda A, B, s: 2 + s + np.mean([A, B]), "2 + s + (A + B) / 2"),
        (lambda A, B, s: 2 + s + np.linalg.norm([A, B]) / 4, "2 + s + sqrt(A^2 + B^2) / 4"),
        (lambda A, B, s: 2 + s + np.any([A > 6, B > 6]), "2 + s + (A > 6 or B > 6)"),
        (lambda A, B, s, k: math.exp(k) * (2 + s + np.max([A, B]) / 4), "2 + s + max(A, B) / 4"),
        (lambda A, s: 2 + A * np.max([s, -s]) / 2, "2 + A * abs(s) / 2"),
        (lambda A, s, k: 2 + A * np.max([s, k]), "2 + A * max(s, 0)"),
        (lambda s: (s > 0.2) + (s > 0.5) + 2, "(s > 0.2) + (s > 0.5) + 2"),
        (lambda A: (A > 3) + (A > 5) + 2, "(A > 3) + (A > 5) + 2"),
    ],
)
def test_a_rate_that_would_misread_arrays_is_called_on_numbers(function, text):
    def mean_time(rate):
        reactions, start = [("0 -> A", rate), ("A -> B", "A"), ("B -> 0", "B")], {"A": 2, "B": 2}
        model = ps.Network(reactions, parameters={"s": 0, "k": 0}, start=start, threshold="A + B >= 12")
        return ps.exact.mean_time(model, ps.SquareWave(amplitude=0.9, omega=math.pi, on="s"))

    assert mean_time(function) == pytest.approx(mean_time(text), rel=1e-6)


def test_a_rate_may_be_looked_up_in_a_series():
    births = pd.Series(np.linspace(6.5, 2.5, 41))
    model = gene(("0 -> X", lambda X: births.iloc[X]), DEATH)
    assert model.fixed_points == pytest.approx([6.5 / 1.1], abs=0.5) and "f(X)" in repr(model)
    assert ps.exact.mean_time(model) == pytest.approx(
        ps.exact.mean_time(gene(("0 -> X", "6.5 - X/10"), DEATH))
    )


@pytest.mark.parametrize("mean_time", [ps.exact.mean_time, ps.simulate.mean_time])
def test_a_species_that_no_rate_reads_cannot_be_used_up_below_zero(mean_time):
    """The slip of one who takes the number for a rate constant."""
    model = ps.Network([("A -> B", "A"), ("B -> C", 1)], start={"A": 1, "B": 0, "C": 0}, threshold="C >= 1")
    with pytest.raises(ValueError, match='"B -> C" can happen at A=1, B=0, C=0'):
        mean_time(model)
