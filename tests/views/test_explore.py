"""`ps.views.explore` shows the right numbers for models of every kind."""

import networks
import numpy as np
import pytest
from scipy import integrate, stats

import popswitch_nb as ps


def series(explorer, name):
    table = explorer.table
    return table[table.series == name]


def test_the_distribution_follows_the_sliders():
    """Immigration and death from 0 gives a Poisson law."""
    model = ps.Network([("0 -> X", lambda k: k), ("X -> 0", lambda X: X)], parameters={"k": 20}, start=0)
    explorer = ps.views.explore(model, k=(5, 40)).set(k=12.5, horizon=1.0)
    mean = 12.5 * (1 - np.exp(-1))
    exact = series(explorer, "exact distribution, X")
    np.testing.assert_allclose(exact.y, stats.poisson.pmf(exact.x, mean), rtol=1e-3)
    assert series(explorer, "rate equation, X").y.iloc[-1] == pytest.approx(mean)
    bars = series(explorer, "simulated distribution, X")
    simulated = ((bars.x + bars.x2) / 2 * bars.y * (bars.x2 - bars.x)).sum()
    assert simulated == pytest.approx(mean, abs=4 * np.sqrt(mean / 400))
    assert explorer.model.parameters == {"k": 12.5} and explorer.notes == []


def test_the_survival_curve_of_pure_death_is_that_of_the_last_of_five_lives():
    model = ps.Network([("X -> 0", lambda X, mu: mu * X)], parameters={"mu": 1}, start=5, threshold=0)
    explorer = ps.views.explore(model, start=(1, 9)).set(mu=0.5, horizon=3)
    for name, tolerance in (("exact survival", 1e-4), ("simulated survival", 0.1)):
        curve = series(explorer, name)
        assert curve.y.max() > 0.99 and curve.y.min() < 0.01
        np.testing.assert_allclose(curve.y, 1 - (1 - np.exp(-0.5 * curve.x)) ** 5, atol=tolerance)
    assert explorer.numbers["probability"] == pytest.approx((1 - np.exp(-1.5)) ** 5, rel=1e-4)
    assert explorer.set(start=2).numbers["mean_time"] == pytest.approx(2 * (1 + 1 / 2))


def test_two_species_have_a_joint_distribution():
    reactions = [("0 -> A", 8), ("A -> B", lambda A: A), ("B -> 0", lambda B: 2 * B)]
    explorer = ps.views.explore(ps.Network(reactions, start={"A": 0, "B": 0})).set(horizon=20)
    joint = series(explorer, "exact distribution").dropna(subset="z")
    expected = stats.poisson.pmf(joint.x, 8) * stats.poisson.pmf(joint.y, 4)
    np.testing.assert_allclose(joint.z, expected / expected.max(), rtol=1e-3)
    assert explorer.widget is not None


def test_the_plane_of_a_switch_has_its_fixed_points_and_both_ways():
    """B only counts A's arrivals for a while, so A escapes as it would alone, with the action of Eq. 9."""
    reactions = [("0 -> A + B", 8), ("A -> 2 A", "A^2 / 40"), ("A -> 0", "A"), ("B -> 0", "2 * B")]
    explorer = ps.views.explore(ps.Network(reactions, start={"A": 11, "B": 4}, threshold={"A": 60}))
    low, high = 20 * (1 - 0.2**0.5), 20 * (1 + 0.2**0.5)
    assert series(explorer, "stable")[["x", "y"]].to_numpy() == pytest.approx(np.array([[low, 4]]))
    assert series(explorer, "unstable")[["x", "y"]].to_numpy() == pytest.approx(np.array([[high, 4]]))
    over, down = series(explorer, "way over"), series(explorer, "way down")
    assert over.x.iloc[[0, -1]].tolist() == pytest.approx([low, high], rel=0.02)
    assert down.x.iloc[[0, -1]].tolist() == pytest.approx([high, low], rel=0.02)
    assert over.y.max() > 4.2 and down.y.max() == pytest.approx(4)  # the way over takes extra arrivals
    action = integrate.quad(lambda n: np.log(n / (8 + n**2 / 40)), low, high)[0]
    assert explorer.numbers["action"] == pytest.approx(action, rel=2e-3)
    assert "before the end" not in explorer.caption
    assert "before the end" in ps.views.explore(explorer.model.replace(threshold={"A": 20})).caption


def test_an_epidemic_is_answered_and_drawn_without_its_recovered(monkeypatch):
    reactions = [("0 -> S", 10), ("S + I -> 2 I", "3 * S * I / 100"), ("I -> R", "I")]
    reactions += [(f"{name} -> 0", f"0.1 * {name}") for name in "SIR"]
    explorer = ps.views.explore(ps.Network(reactions, start={"S": 95, "I": 5, "R": 0}, threshold={"I": 0}))
    monkeypatch.setattr(ps.exact, "survival", lambda model, env, t: 0 * t)  # it takes some seconds more
    assert explorer.set(horizon=1).numbers["mean_time"] == pytest.approx(11.7692, rel=1e-4)
    assert series(explorer, "stable")[["x", "y"]].iloc[0].tolist() == pytest.approx([110 / 3, 19 / 3.3])
    assert {"runs, R", "exact distribution", "way down"} <= set(explorer.table.series)


def test_a_way_over_that_the_theory_does_not_find_gets_its_reason():
    reactions = [("0 -> A", 8), ("A -> B", "A"), ("B -> 0", "2 * B")]
    explorer = ps.views.explore(ps.Network(reactions, start={"A": 8, "B": 4}, threshold={"A": 14}))
    (note,) = explorer.notes
    assert note.startswith("the way over. No barrier")


def test_each_outcome_has_its_line_and_its_chance():
    """The gambler's ruin, from 1 of 3 with odds of two to one."""
    walk = ps.Network([("X -> 2 X", "2 * X"), ("X -> 0", "X")], start=1, outcomes={"ruined": 0, "rich": 3})
    explorer = ps.views.explore(walk).set(horizon=30)
    assert explorer.numbers["probability_rich"] == pytest.approx(4 / 7, rel=1e-4)
    assert explorer.numbers["probability_ruined"] == pytest.approx(3 / 7, rel=1e-4)
    assert series(explorer, "rich").y.tolist() == [3]


def test_a_network_with_no_table_shows_its_runs_and_says_what_is_missing():
    reactions = [("0 -> A", 1e3), ("A -> B", "A"), ("B -> C", "B"), ("C -> 0", "C")]
    explorer = ps.views.explore(ps.Network(reactions, start=dict.fromkeys("ABC", 1000)), horizon=(1, 4))
    bars = series(explorer, "simulated distribution, C")
    assert ((bars.x + bars.x2) / 2 * bars.y * (bars.x2 - bars.x)).sum() == pytest.approx(1000, abs=20)
    assert "runs, A" in set(explorer.table.series) and "states" in explorer.notes[0]


def test_a_noisy_bursty_gene_has_its_reference_mean_time_and_a_slider_for_each_number():
    name = "bursty gene, noisy Hill constant"
    explorer = ps.views.explore(*networks.problem(name), K=(90, 130))
    assert list(explorer.values) == ["N", "K", "b", "std", "correlation_time", "horizon"]
    assert explorer.numbers["mean_time"] == pytest.approx(networks.ROWS[name]["mean_time"], rel=1e-4)


def test_names_that_clash_are_kept_apart_and_a_value_with_no_model_is_a_note():
    model = ps.Network(
        [("0 -> X", lambda seed: seed), ("X -> 0", lambda X, omega: omega * X)],
        parameters={"seed": 5, "omega": 1},
        start=5,
    )
    env = ps.Sinusoid(amplitude=1, omega=2, on="seed") + ps.Pulse(amplitude=2, duration=1, on="seed")
    explorer = ps.views.explore(model, env).set(seed_=6, omega_1=3, amplitude_2=4)
    assert explorer.model.parameters == {"seed": 6, "omega": 1}
    assert explorer.env(0.5) == pytest.approx(np.sin(1.5) + 4)
    assert "duration" in explorer.set(duration=-1).notes[0]


@pytest.mark.parametrize(
    "bad", [{"F0": (0.3, 0.4)}, {"N": 100}, {"N": (200, 100)}, {"N": (1, 1e6, 1)}, {"horizon": (0, 10)}]
)
def test_a_bad_range_is_refused_by_name(bad):
    with pytest.raises((TypeError, ValueError), match=f"^{next(iter(bad))}="):
        ps.views.explore(ps.Verhulst(100, 0.4), **bad)
