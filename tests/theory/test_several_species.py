"""The escape path of several species, against reference values, the master equation and closed forms."""

import doctest
import json
import math
import threading
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import popswitch_nb as ps
from popswitch_nb import theory
from popswitch_nb._support.refusal import Refusal
from popswitch_nb._support.threads import Stopped, stoppable
from popswitch_nb.theory import least_action

ROWS = {row["name"]: row for row in json.loads((Path(__file__).parents[1] / "actions.json").read_text())}
pytestmark = pytest.mark.filterwarnings("error")


def network(name):
    row = ROWS[name]
    return ps.Network(
        row["reactions"], parameters=row["parameters"], start=row["start"], threshold=row["switched"]
    )


TOGGLE, EPIDEMIC = network("toggle switch"), network("an epidemic with births")
HILL = "(0.15 + 0.85 * X^4 / (X^4 + K^4))"
GENE = ps.Network(
    [("0 -> X", f"100 * {HILL}"), ("X -> 0", "X")], parameters={"K": 55}, start=15, threshold=80
)
BURSTY = GENE.replace(reactions=[("0 -> X", f"50 * {HILL}", "(2/3)^k / 3"), ("X -> 0", "X")])
SIS = ps.Network(
    [("X -> 2 X", "b * X * (1 - X/200)"), ("X -> 0", "X")], parameters={"b": 1.6}, start=75, threshold=0
)
CLOSED = ps.Network(
    [("S + I -> 2 I", "b * S * I / 200"), ("I -> S", "I")],
    parameters={"b": 1.6},
    start={"S": 125, "I": 75},
    threshold={"I": 0},
)


def watched(model, pace=1.0):
    """The same with a reporter Y, which follows X at this pace and has no effect on it."""
    reporter = [("0 -> Y", f"{pace} * (10 + X)"), ("Y -> 0", f"{pace} * Y")]
    return model.replace(
        reactions=[*model.reactions, *reporter],
        start={"X": model.start, "Y": 3},
        threshold={"X": model.threshold},
    )


@pytest.mark.parametrize("name", ROWS)
def test_action_matches_the_reference(name):
    waves = [
        ps.Sinusoid(amplitude=e["amplitude"], omega=e["omega"], on=e["on"]) for e in ROWS[name]["environment"]
    ]
    assert theory.optimal_path(network(name), *waves).action == pytest.approx(ROWS[name]["action"], rel=1e-4)


@pytest.mark.parametrize("seed", range(2))
def test_action_is_the_slope_of_the_exact_log_time_on_a_random_network(seed):
    """Two types that breed, die, crowd each other, and turn into each other, one way at a birth."""
    a, b, c, d, e, f = np.random.default_rng(seed).uniform(0.3, 1, 6).round(2)
    reactions = [
        ("A -> 2 A", f"{1.5 + a} * A"),
        ("A -> 0", f"A * (1 + (A + {b} * B) / N)"),
        ("A -> A + B", f"{c} * A"),
        ("B -> A", f"{d} * B"),
        ("B -> 0", f"B * ({e} + 2 * B / N)"),
        ("A + B -> 0", f"{f} * A * B / N"),
    ]
    model = ps.Network(reactions, parameters={"N": 15}, start={"A": 15, "B": 5}, threshold="A + B == 0")
    # Over N, 2N, 4N and 8N these weights leave N·S of ln τ = N·S + a·ln N + b + c/N.
    logs = [ps.exact.log_mean_time(model.replace(N=15 * k)) for k in (1, 2, 4, 8)]
    assert theory.action(model) == pytest.approx(np.dot(logs, [-1, 4, -5, 2]) / 3, rel=3e-3)


@pytest.mark.parametrize("count", [2, 6])
def test_in_detailed_balance_the_action_is_the_free_energy(count):
    """Forms of a molecule turn into each other, and attract each other: F = Σ x·(ln(x/r) − 1) + U(Σx)."""
    ratios = np.array([1, 0.5, 2, 1, 0.4, 1.5][:count])
    ratios, names = ratios / ratios.sum(), [f"X{i}" for i in range(count)]
    total = f"({' + '.join(names)})"
    reactions = [("0 -> X0", f"{ratios[0]} * 100 * {HILL.replace('X', total)}"), ("X0 -> 0", "X0")]
    for (a, r), (b, s) in pairwise(zip(names, ratios, strict=True)):
        reactions += [(f"{a} -> {b}", f"{5 * s} * {a}"), (f"{b} -> {a}", f"{5 * r} * {b}")]
    model = ps.Network(
        reactions, parameters={"K": 55}, start=dict.fromkeys(names, 3), threshold=f"{total} >= 75"
    )

    def force(x):
        """dF/dx where the forms have their shares of a total x."""
        return math.log(x / (15 + 85 * x**4 / (x**4 + 55**4)))

    low, top = brentq(force, 1, 30), brentq(force, 30, 70)
    path = theory.escape_path(model)
    assert path.action == pytest.approx(quad(force, low, top)[0], rel=1e-4)
    assert path.q[[0, -1]] == pytest.approx(np.outer([low, top], ratios), rel=5e-3)


def test_the_path_obeys_hamiltons_equations_at_zero_energy():
    path = theory.escape_path(EPIDEMIC, t=np.linspace(-6, 6, 400))
    flow = theory.hamilton_equations(EPIDEMIC, q=path.q, p=path.p)
    for values, slope in zip((path.q, path.p), flow, strict=True):
        assert np.gradient(values, path.t, axis=0) == pytest.approx(slope, abs=0.02 * np.abs(slope).max())
    assert np.abs(theory.hamiltonian(EPIDEMIC, q=path.q, p=path.p)).max() < 1e-3 * path.action
    whole = theory.escape_path(EPIDEMIC)
    assert whole.q[[0, -1]] == pytest.approx(np.array([[100, 50], [200, 0]]), abs=0.1)
    assert whole.p[-1] == pytest.approx([0, -math.log(2)], abs=0.01)


def test_the_last_momenta_are_the_logarithms_of_the_chance_that_a_line_dies_out():
    reactions = [
        ("X -> 2 X", "1.6 * X * max(0, 1 - X/40)"),
        ("X -> 0", "X"),
        ("X -> D", "0.1 * X"),
        ("D -> X", "0.3 * D"),
    ]
    path = theory.escape_path(ps.Network(reactions, start={"X": 15, "D": 5}, threshold="X + D == 0"))
    assert path.p[-1] == pytest.approx([-math.log(1.6)] * 2, abs=2e-3)


def test_the_hamiltonian_has_a_term_for_each_reaction():
    (S, I), (a, b) = q, p = [90.0, 30.0], [0.1, -0.2]  # noqa: E741
    terms = [100 * math.expm1(a), S / 2 * math.expm1(-a), S * I / 100 * math.expm1(b - a), I * math.expm1(-b)]
    assert theory.hamiltonian(EPIDEMIC, q=[q] * 3, p=p) == pytest.approx([sum(terms)] * 3)
    p_dot = theory.hamilton_equations(EPIDEMIC, q=q, p=p).p_dot
    assert p_dot == pytest.approx([-(terms[1] + terms[2]) / S, -(terms[2] + terms[3]) / I])
    with pytest.raises(ValueError, match="last axis for the species S, I"):
        theory.hamiltonian(EPIDEMIC, q=90, p=0.1)


@pytest.mark.parametrize(("model", "pace"), [(GENE, 1), (GENE, 300), (BURSTY, 1), (SIS, 0.01)])
def test_a_reporter_of_any_pace_changes_nothing(model, pace):
    assert theory.action(watched(model, pace)) == pytest.approx(theory.action(model), rel=1e-4)


def test_a_species_that_only_counts_events_is_left_out():
    counted = SIS.replace(
        reactions=[SIS.reactions[0], ("X -> R", "X")], start={"X": 75, "R": 0}, threshold={"X": 0}
    )
    path = theory.escape_path(counted)
    assert path.action == pytest.approx(200 * (math.log(1.6) - 1 + 1 / 1.6), rel=1e-4)
    assert np.isnan(path.q[:, 1]).all() and not path.p[:, 1].any()


@pytest.mark.parametrize(
    "env",
    [
        None,
        ps.Sinusoid(amplitude=1.5, omega=0.3, on="b"),
        ps.Sinusoid(amplitude=0.3, omega=1e-4, on="b"),
        ps.SquareWave(amplitude=0.5, omega=20, on="b"),
        ps.Pulse(amplitude=-1.5, duration=3, onset=7, on="b"),
        ps.Pulse(amplitude=-1.5, duration=3, period=4, on="b"),
    ],
)
def test_a_conservation_law_leaves_the_extinction_of_one_species(env):
    path = theory.optimal_path(CLOSED, env)
    assert path.action == pytest.approx(theory.optimal_path(SIS, env).action, rel=2e-4)
    assert path.q.sum(axis=1) == pytest.approx(200)


@pytest.mark.parametrize(
    "env",
    [
        ps.Sinusoid(amplitude=20, omega=1, on="K"),
        ps.Tabulated([0, 2, 3, 7], [0, -9, 4, 1], period=9, on="K"),
        ps.Pulse(amplitude=-20, duration=1, on="K"),
        ps.Pulse(amplitude=-30, duration=20, on="K"),
    ],
)
def test_a_driven_path_over_a_saddle_is_that_of_the_species_that_matters(env):
    assert theory.optimal_path(watched(GENE), env).action == pytest.approx(
        theory.optimal_path(GENE, env).action, rel=2e-4
    )


@pytest.mark.parametrize(("model", "on"), [(TOGGLE, "g"), (EPIDEMIC, "R0")])
def test_the_area_of_the_susceptibility_is_the_slope_of_the_action(model, on):
    t, value = np.linspace(-40, 40, 2001), model.parameters[on]
    below, above = (theory.action(model.replace(**{on: value + step})) for step in (-0.01, 0.01))
    area = np.trapezoid(theory.susceptibility(model, t=t, on=on), t)
    assert area == pytest.approx((below - above) / 0.02, rel=3e-3)


@pytest.mark.parametrize(
    ("model", "env"),
    [
        (TOGGLE, ps.SquareWave(amplitude=0.004, omega=0.8, on="g")),
        (EPIDEMIC, ps.Pulse(amplitude=-0.02, duration=2, on="R0")),
    ],
)
def test_a_weak_drive_gives_linear_theory(model, env):
    change = theory.optimal_path(model, env).action - theory.action(model)
    assert theory.linear_correction(model, env) == pytest.approx(change, rel=0.02)


def mirrored(gain):
    """A gene X, beside A and B which are alike. Where they differ, X has more noise and the same drift."""
    noise = f"{gain} * (A - B)^2 / N * (X > 0)"
    gene = [("0 -> X", f"N * {HILL.replace('K', '(0.55 * N)')} + {noise}"), ("X -> 0", f"X + {noise}")]
    reactions, start = [*gene, ("A -> B", "g * A"), ("B -> A", "B")], {"X": 15, "A": 50, "B": 50}
    return ps.Network(reactions, parameters={"N": 100, "g": 1}, start=start, threshold={"X": 75})


def test_the_best_path_leaves_a_line_of_symmetry():
    model = mirrored(20)
    path = theory.escape_path(model)
    assert path.action < 0.9 * theory.action(GENE)  # which is the action along the line A = B
    assert np.abs(path.q[:, 1] - path.q[:, 2]).max() > 10
    assert theory.action(mirrored(0.5)) == pytest.approx(theory.action(GENE), rel=1e-4)
    small, large = (
        model.replace(N=100 * k, start={"X": 15 * k, "A": 50 * k, "B": 50 * k}, threshold={"X": 75 * k})
        for k in (2, 3)
    )
    assert path.action == pytest.approx(
        ps.exact.log_mean_time(large) - ps.exact.log_mean_time(small), rel=0.01
    )
    # A pulse of either sign finds the mirror image that it helps.
    up, down = (
        theory.linear_correction(model, ps.Pulse(amplitude=size, duration=1, on="g"))
        for size in (0.01, -0.01)
    )
    assert max(up, down) < -1e-3


def two_genes(threshold):
    other = [
        (each.equation.replace("X", "Y"), each.rate.replace("X", "Y").replace("K", "L"))
        for each in GENE.reactions
    ]
    return ps.Network(
        [*GENE.reactions, *other],
        parameters={"K": 55, "L": 52},
        start={"X": 15, "Y": 15},
        threshold=threshold,
    )


def test_the_lowest_of_the_saddles_that_lead_to_the_threshold_wins():
    low = theory.action(GENE.replace(K=52))
    assert theory.action(two_genes("X >= 70 or Y >= 70")) == pytest.approx(low, rel=1e-4)
    assert theory.action(two_genes(math.inf)) == pytest.approx(low, rel=1e-4)


@pytest.mark.parametrize("formula", [theory.action, theory.escape_path])
@pytest.mark.parametrize("threshold", ["X >= 70", "X >= 70 and Y >= 70"])
def test_a_way_through_another_stable_state_is_refused(formula, threshold):
    """Y has the lower barrier, so most runs turn it on first."""
    with pytest.raises(Refusal, match="another stable state first"):
        formula(two_genes(threshold))


def test_a_start_in_the_next_stable_state_gives_the_next_climb():
    model = two_genes("X >= 70 and Y >= 70").replace(L=49, start={"X": 15, "Y": 90})
    assert theory.action(model) == pytest.approx(theory.action(GENE), rel=1e-4)


def test_a_threshold_before_the_saddle_is_pointed_out():
    with pytest.warns(UserWarning, match="threshold comes before the barrier"):
        theory.escape_path(TOGGLE.replace(threshold="A <= 80"))


def test_a_drive_that_opens_the_way_to_another_state_is_refused():
    with pytest.raises(Refusal, match="another stable state"):
        theory.optimal_path(two_genes("Y >= 70"), ps.Pulse(amplitude=-15, duration=2, on="K"))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: theory.mean_time(TOGGLE), "for one species"),
        (
            lambda: theory.linear_mean_time(TOGGLE, ps.Sinusoid(amplitude=0.1, omega=1, on="g")),
            "for one species",
        ),
        (lambda: theory.momentum(TOGGLE, q=3), "for one species"),
        (lambda: theory.action(TOGGLE.replace(threshold="A >= 200")), "No barrier"),
        (lambda: theory.action(TOGGLE.replace(threshold="A <= 80")), "threshold comes before the barrier"),
        (lambda: theory.action(EPIDEMIC.replace(R0=0.5)), "no metastable state"),
        (lambda: theory.optimal_path(TOGGLE, ps.Pulse(amplitude=-1.2, duration=1, on="g")), "negative"),
    ],
)
def test_what_has_no_answer_is_refused_with_its_cause(call, words):
    with pytest.raises(Refusal, match=words):
        call()


def test_a_path_that_does_not_converge_is_refused(monkeypatch):
    monkeypatch.setattr(least_action, "_ACCURACY", 1e-12)
    monkeypatch.setattr(least_action, "_MOST_STEPS", 8000)
    with pytest.raises(Refusal, match="did not converge"):
        theory.escape_path(TOGGLE.replace(g=1.02))


def weakly_damped(m):
    return EPIDEMIC.replace(N=10**6, m=m, start={"S": 500_000, "I": round(500_000 * m)})


def test_a_weakly_damped_epidemic_needs_little_work(monkeypatch):
    """A guess that sticks far above the others is dropped. Following it down takes ten times the work."""
    monkeypatch.setattr(least_action, "_MOST_WORK", 400_000)
    path = theory.escape_path(model := weakly_damped(0.01))
    assert path.q[-1] == pytest.approx([10**6, 0], abs=10)
    assert np.abs(theory.hamiltonian(model, q=path.q, p=path.p)).max() < 1e-3 * path.action


def test_a_long_search_is_refused_and_can_be_interrupted(monkeypatch):
    monkeypatch.setattr(least_action, "_MOST_WORK", 300_000)
    model, seasons = weakly_damped(0.03), ps.Sinusoid(amplitude=0.2, omega=0.17, on="R0")
    theory.action(model)
    with pytest.raises(Refusal, match="would take minutes"):
        theory.optimal_path(model, seasons)
    stop, trial = threading.Event(), least_action.Descent.trial
    monkeypatch.setattr(least_action.Descent, "trial", lambda *given: stop.set() or trial(*given))
    with stoppable(stop), pytest.raises(Stopped):
        theory.optimal_path(model, seasons)


def test_the_manuals_example_prints_what_it_shows():
    page = Path(__file__).parents[2] / "docs" / "theory.md"
    result = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert result.attempted and not result.failed
