"""Which states a table holds, and when it is accepted.

The solvers here are a few lines of SciPy on the chain's own arrays, so that a failure is the table's.
"""

import math

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply, spsolve

import popswitch_nb as ps
from popswitch_nb.chain import Ladder, TooManyStates, Trial, assembly, states
from popswitch_nb.chain.arrays import OUTSIDE
from popswitch_nb.chain.ceilings import build_chain, for_all_time, small_chain, up_to_a_time

DEATH = ("X -> 0", "X")
Y = [("0 -> Y", 1), ("Y -> 0", "Y")]
FAR_WELL = ("0 -> X", "6 + 400*X^8/(X^8 + 60^8)")


def generator(chain):
    rates, here = chain.rates(chain.drive.mean), np.broadcast_to(np.arange(chain.size), chain.target.shape)
    steps = sparse.csr_array((rates.ravel(), (here.ravel(), chain.target.ravel())), (chain.size,) * 2)
    return (steps - sparse.diags_array(rates.sum(axis=0))).tocsc()


def chances(chain, ends):
    """Of each outcome and of OUTSIDE, from the chance of each state at which a run ends."""
    outcome = chain.outcome[chain.alive :]
    return np.array([ends[outcome == place].sum() for place in range(len(chain.kinetics.goals))]), ends[
        outcome == OUTSIDE
    ].sum()


def outcomes_by(model, t):
    def solve(chain):
        found, taken = chances(chain, expm_multiply(generator(chain).T * t, chain.first)[chain.alive :])
        return Trial(found, np.log(found + 1e-12), taken)

    return up_to_a_time(build_chain(model, spectators=False, until=t), solve)[0]


def outcomes_ever(model):
    def solve(chain):
        matrix, alive = generator(chain), chain.alive
        visits = spsolve(-matrix[:alive, :alive].T, chain.first[:alive])
        found, taken = chances(chain, visits @ matrix[:alive, alive:])
        return Trial(found, np.log(found + 1e-30), taken)

    return for_all_time(build_chain(model, spectators=False), solve, certain=False)[0]


def log_time_to_zero(birth, death, start):
    """The textbook double sum for steps of ±1, with the rates at n = 1, 2, …"""
    log_weight = np.append(0, np.cumsum(np.log(birth[:-1] / death[1:])))
    above = np.logaddexp.accumulate(log_weight[::-1])[::-1]
    return np.logaddexp.reduce((above - log_weight - np.log(death))[:start])


# Thresholds that are far off, or that a step can jump over.


def test_growth_finds_a_threshold_of_one_count():
    model = ps.Network([("X -> 2 X", "X")], start=10, threshold=lambda X: X == 100)
    assert ps.exact.probability(model, t=3) == pytest.approx(stats.nbinom.sf(89, 10, math.exp(-3)), rel=1e-4)


@pytest.mark.parametrize("far", [317, 12_347])
def test_growth_finds_a_far_part_of_a_threshold_that_is_near_too(far):
    model = ps.Network([("X -> 2 X", "2*X"), DEATH], start=2, threshold=f"X == 0 or X == {far}")
    assert outcomes_ever(model) == pytest.approx([1])
    assert build_chain(model).confined


def test_a_run_that_jumps_over_a_threshold_grows_on():
    model = ps.Network([("0 -> X", 1), ("0 -> 2 X", 1)], start=0, threshold="X == 9")
    renewal = 2 / 3 + (-0.5) ** 9 / 3
    assert outcomes_ever(model) == pytest.approx([renewal])
    assert outcomes_by(model, 100) == pytest.approx([renewal])


def test_a_well_beyond_a_threshold_that_can_be_jumped_over_is_held():
    model = ps.Network([FAR_WELL, ("0 -> 2 X", 1), DEATH], start=6, threshold="X == 30")
    assert for_all_time(build_chain(model), lambda chain: Trial(None, 0.0))[1].counts.max() > 500


# Growth without bound.


@pytest.mark.parametrize(
    ("birth", "start", "t"),
    [(1.001, 100, 1e6), (1, 30, 1e4), (0.9999, 30, 3e3), (1.5, 60, 200), (3, 10, 1e4)],
)
def test_nearly_critical_growth_follows_kendall(birth, start, t):
    model = ps.Network([("X -> 2 X", f"{birth}*X"), DEATH], start=start, threshold=0)
    fall = math.exp(-(birth - 1) * t)
    one = t / (1 + t) if birth == 1 else (1 - fall) / (birth - fall)
    assert ps.exact.probability(model, t=t) == pytest.approx(one**start, rel=1e-4)


@pytest.mark.parametrize("birth", [0.5, 1, 1.01, 3])
def test_a_line_ever_dies_out_with_the_chance_of_a_branching_process(birth):
    model = ps.Network([("X -> 2 X", f"{birth}*X"), DEATH], start=5, threshold=0)
    assert outcomes_ever(model) == pytest.approx([min(1, birth**-5)], rel=1e-5)


def test_two_stages_can_grow_without_bound():
    reactions = [("A -> A + J", "6*A"), ("A -> 0", "A"), ("J -> A", "J"), ("J -> 0", "J")]
    model = ps.Network(reactions, start={"A": 2, "J": 0}, threshold="A + J == 0")
    assert outcomes_ever(model) == pytest.approx([3.0**-2], rel=1e-5)  # geometric offspring, with the mean 3
    with pytest.raises(ValueError, match="grow without bound"):
        ps.exact.mean_time(model)


def test_a_late_dose_kills_lines_that_had_outgrown_the_first_ceilings():
    model = ps.Network([("X -> 2 X", "2*X"), ("X -> 0", "d*X")], parameters={"d": 1}, start=1, threshold=0)
    dose = ps.Pulse(amplitude=2, onset=7, duration=6, on="d")
    # Kendall: the odds of dying out are ∫ d(t)·exp(∫(d − b)) dt.
    odds = 1 - math.exp(-7) + 3 * (math.exp(-1) - math.exp(-7)) + math.exp(-1)
    assert ps.exact.probability(model, dose, t=math.inf) == pytest.approx(odds / (1 + odds), rel=1e-4)


@pytest.mark.parametrize(("start", "kill", "duration"), [(100, 3, 5), (17, 24, 1)])
def test_an_early_dose_needs_no_table_that_would_outlast_it(start, kill, duration):
    model = ps.Network(
        [("X -> 2 X", "2*X"), ("X -> 0", "d*X")], parameters={"d": 1}, start=start, threshold=0
    )
    dose, growth = ps.Pulse(amplitude=kill, duration=duration, on="d"), math.exp((kill - 1) * duration)
    odds = (1 + kill) * (growth - 1) / (kill - 1) + growth  # Kendall's, for the line of one individual
    log_extinction = -start * math.log1p(1 / odds)
    assert ps.exact.survival(model, dose, t=math.inf) == pytest.approx(
        -math.expm1(log_extinction), rel=1e-4, abs=0
    )


def never_agreeing(model, env=None, most=300):
    """Whether tables on which the ceilings take half of the runs are turned down, though they agree."""
    try:
        for_all_time(build_chain(model, env, most=most), lambda _: Trial(None, 0.0, 0.5), certain=False)
    except TooManyStates:
        return True
    return False


def test_growth_is_no_escape_from_catastrophes():
    growth = [("X -> 2 X", "2*X"), DEATH]
    assert not never_agreeing(ps.Network(growth, start=1, threshold=0))
    wipe = ("X -> 0", "0.1*(X > 1e4)", "1.0*(k == X)")
    assert never_agreeing(ps.Network([*growth, wipe], start=1, threshold=0))


def test_two_sinks_with_alternating_seasons_are_not_taken_to_be_confined():
    reactions = [("A -> 2 A", "(1 + s)*A"), ("B -> 2 B", "(1 - s)*B"), ("A -> B", "A/9"), ("B -> A", "B/9")]
    reactions += [("A -> 0", "1.1*A"), ("B -> 0", "1.1*B")]
    model = ps.Network(reactions, parameters={"s": 0}, start={"A": 1, "B": 1}, threshold="A + B == 0")
    assert not never_agreeing(model, most=9000)
    assert never_agreeing(model, ps.SquareWave(amplitude=1, omega=0.3, on="s"), most=9000)


def test_a_growing_species_that_sets_off_the_switch_late_is_followed():
    reactions = [("0 -> Y", 1), ("X -> 0", "X*(Y >= 150)"), ("X -> 0", "X*((Y == 0) + 1e-12)")]
    model = ps.Network(reactions, start={"X": 1, "Y": 0}, threshold={"X": 0})
    assert outcomes_by(model, 300) == pytest.approx([1], rel=1e-5)
    assert outcomes_ever(model) == pytest.approx([1], rel=1e-5)
    assert ps.exact.mean_time(model) == pytest.approx(1 / 2 + (149 + 1) / 2, rel=1e-5)


def test_a_run_that_only_a_ceiling_keeps_from_switching_is_not_stuck():
    """B falls only once A is gone, and A goes only by adding to B."""
    reactions = [("0 -> A", "0.2*(A == 0)"), ("A -> B", "A"), ("B -> 0", "B*(A == 0)")]
    model = ps.Network(reactions, start={"A": 0, "B": 2}, threshold="A + B == 0")
    # B is a Poisson queue whose every birth takes one more unit of time.
    down = np.zeros(60)
    for n in range(58, 0, -1):
        down[n] = (1 + 0.2 * (1 + down[n + 1])) / n
    assert ps.exact.mean_time(model) == pytest.approx(down[1] + down[2], rel=1e-6)


def test_a_trap_just_beyond_the_first_table_makes_the_mean_time_infinite():
    reactions = [("0 -> X", "3*(X < 21)"), ("X -> 0", "X*(X < 21)"), *Y]
    model = ps.Network(reactions, start={"X": 3, "Y": 1}, threshold="X + Y == 0")
    assert build_chain(model).counts[:, 0].max() < 21
    with pytest.raises(ValueError, match=r"X=21.* never nears"):
        ps.exact.mean_time(model)


@pytest.mark.parametrize("engine", [ps.exact, ps.simulate])
@pytest.mark.parametrize("top", [26, 40, 100, 1000])
@pytest.mark.parametrize("others", [[], Y])
def test_a_far_count_at_which_all_rates_end_leaves_no_mean_time(engine, top, others):
    reactions = [("0 -> X", f"3*(X < {top})"), ("X -> 0", f"X*(X < {top})"), *others]
    start = {"X": 3, "Y": 1} if others else {"X": 3}
    model = ps.Network(reactions, start=start, threshold=" + ".join(start) + " == 0")
    with pytest.raises(ValueError, match="never nears"):
        engine.mean_time(model)


def test_a_type_that_can_take_over_has_a_chance_of_being_lost_but_no_mean_time():
    """Moran's model, which has the odds of the gambler's ruin. Its rates are negative past N."""
    reactions = [("X -> 2 X", "0.9*X*(1000 - X)/1000"), ("X -> 0", "X*(1000 - X)/1000")]
    model = ps.Network(reactions, start=2, threshold=0)
    with pytest.raises(ValueError, match="X=1,000 never nears"):
        ps.exact.mean_time(model)
    takes_over = ((1 / 0.9) ** 2 - 1) / ((1 / 0.9) ** 1000 - 1)
    assert ps.exact.survival(model, t=math.inf) == pytest.approx(takes_over, rel=1e-4, abs=1e-44)


# Far wells.


@pytest.mark.parametrize("births", [FAR_WELL[1], f"{FAR_WELL[1]} + 0*Y"])
def test_a_far_well_counts_with_several_species(births):
    model = ps.Network([("0 -> X", births), DEATH, *Y], start={"X": 6, "Y": 1}, threshold={"X": 0})
    n = np.arange(1.0, 900)
    expected = log_time_to_zero(6 + 400 * n**8 / (n**8 + 60.0**8), n, 6)
    assert math.exp(expected) == pytest.approx(1.364e87, rel=1e-3)
    assert ps.exact.log_mean_time(model) == pytest.approx(expected, abs=1e-4)


def test_a_far_well_holds_the_stationary_distribution():
    shape = ps.exact.quasi_stationary(ps.Network([FAR_WELL, DEATH, *Y], start={"X": 6, "Y": 1}))
    assert shape.p @ shape.n[:, 0] == pytest.approx(406.0, abs=0.01)


def test_a_well_that_only_the_mean_rates_have_counts():
    births = ("0 -> X", "X*(2/(1 + X/6) + exp(s)*X^6/(X^6 + 80^6)/(1 + X/160))")
    model = ps.Network([births, DEATH], parameters={"s": 0}, start=6, threshold=0)
    env = ps.SquareWave(amplitude=1.7, omega=20, on="s")
    assert ps.exact.mean_time(model, env) == pytest.approx(232.87, rel=1e-4)


@pytest.mark.parametrize("others", [[], Y])
@pytest.mark.parametrize(
    "env", [ps.Sinusoid(amplitude=90, omega=1e-3, on="a"), ps.Noise(std=90, correlation_time=1e3, on="a")]
)
def test_a_well_that_only_an_extreme_has_is_held(env, others):
    model = ps.Network(
        [("0 -> X", "6 + 2*a*X^8/(X^8 + 200^8)"), DEATH, *others],
        parameters={"a": 100},
        start={"X": 6, "Y": 1} if others else 6,
        threshold={"X": 0},
    )
    assert for_all_time(build_chain(model, env), lambda chain: Trial(None, 0.0))[1].counts.max() > 400


@pytest.mark.parametrize("others", [[], Y])
@pytest.mark.parametrize(
    "env",
    [
        ps.Sinusoid(amplitude=1, omega=1e-3, on="a"),
        ps.Noise(std=0.5, correlation_time=1e3, levels=5, on="a"),
        ps.Tabulated([0, 1e3], [0, 1], period=None, on="a"),
    ],
)
def test_a_well_that_only_values_between_the_extremes_have_is_held(env, others):
    model = ps.Network(
        [("0 -> X", "6 + 500*(0.45 < a < 0.55)*X^8/(X^8 + 200^8)"), DEATH, *others],
        parameters={"a": 0},
        start={"X": 6, "Y": 1} if others else 6,
        threshold={"X": 0},
    )
    assert for_all_time(build_chain(model, env), lambda chain: Trial(None, 0.0))[1].counts.max() > 505


CAPPED = "(2/(1 + {0}/4) + 8*(45 < {0} < 90))"


def test_a_far_well_at_a_cap_counts_for_two_neutral_types():
    """No drift is 0 there. The total is a lone species, whatever its shares."""
    reactions = [(f"{s} -> 2 {s}", f"{s}*" + CAPPED.format("(X + Y)")) for s in "XY"] + [
        DEATH,
        ("Y -> 0", "Y"),
    ]
    model, n = ps.Network(reactions, start={"X": 2, "Y": 2}, threshold="X + Y == 0"), np.arange(1.0, 200)
    expected = log_time_to_zero(n * (2 / (1 + n / 4) + 8 * ((n > 45) & (n < 90))), n, 4)
    assert expected > 5 and ps.exact.log_mean_time(model) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("reactions", "well"),
    [
        ([("0 -> X", "6 + 400*(60 < X < 200) + 0*Y"), DEATH, *Y], 200),
        (
            [("0 -> X", "6 + 400*(X > 60) + 0*Y"), DEATH, ("0 -> Y", "1*(Y < 3)"), ("Y -> 0", "2*(Y > 0)")],
            406,
        ),
        ([("0 -> Y", "2 + 200*(60 < X < 150)"), ("Y -> 0", "Y"), ("0 -> X", "3*Y"), DEATH], 150),
    ],
    ids=["at a cap", "beside a queue", "at a cap on another species"],
)
def test_a_far_well_that_is_no_root_of_the_rate_equations_is_seen(reactions, well):
    chain = build_chain(ps.Network(reactions, start={"X": 6, "Y": 1}, threshold={"X": 0}))
    assert chain.problem.outside.farthest[0] == pytest.approx(well, rel=0.07)


def test_a_far_well_at_a_cap_is_seen_between_the_extremes_of_a_drive():
    reactions = [("0 -> X", "6 + 400*(60 < X < 200)*(0.4 < a < 0.6)"), DEATH, *Y]
    model = ps.Network(reactions, parameters={"a": 0}, start={"X": 6, "Y": 1}, threshold={"X": 0})
    chain = build_chain(model, ps.Sinusoid(amplitude=1, omega=1, on="a"))
    assert chain.problem.outside.farthest[0] == pytest.approx(200, rel=0.07)


def test_growth_that_would_use_up_its_fuel_needs_no_room():
    reactions = [("0 -> X", 5), DEATH, ("2 X + Y -> 3 X", "1e-5*X*(X - 1)*Y"), *Y]
    chain = build_chain(ps.Network(reactions, start={"X": 5, "Y": 3}, threshold={"X": 0}))
    assert chain.problem.outside.farthest[0] < 6


@pytest.mark.parametrize("births", ["2*X*(X > 80)", "X^3/(X + 20)/60"])
def test_growth_without_bound_behind_a_valley_makes_the_mean_time_infinite(births):
    reactions = [("0 -> X", f"3 + {births} + 0*Y"), DEATH, *Y]
    with pytest.raises(ValueError, match="grow without bound"):
        ps.exact.mean_time(ps.Network(reactions, start={"X": 3, "Y": 1}, threshold={"X": 0}))


def test_a_switch_that_needs_both_far_counts_and_a_narrow_window_is_possible():
    reactions = [("0 -> X", 50), ("0 -> Y", "(X > 400)*(0.41 < a < 0.44)")]
    model = ps.Network(reactions, parameters={"a": 0}, start={"X": 0, "Y": 0}, threshold={"Y": 1})
    # X passes 400 at t = 8 ± 0.4, so the window at 4π + 0.4 counts, and mostly that at 3π − 0.4.
    width, early = math.asin(0.44) - math.asin(0.41), stats.poisson.sf(400, 50 * (3 * math.pi - 0.439))
    found = ps.exact.probability(model, ps.Sinusoid(amplitude=1, omega=1, on="a"), t=14)
    assert found == pytest.approx(1 - math.exp(-width * (1 + early)), rel=2e-3)


def test_a_well_too_far_to_hold_is_refused_for_all_time_only():
    model = ps.Network([("0 -> X", "3 + 1e8*(X > 1e6)"), DEATH], start=1, threshold=0)
    with pytest.raises(TooManyStates):
        ps.exact.mean_time(model)
    near = ps.Network([("0 -> X", 3), DEATH], start=1, threshold=0)
    assert outcomes_by(model, 2) == pytest.approx(outcomes_by(near, 2))


# Only what a run can reach.


def test_steps_of_fifty_cost_nothing():
    reactions = [(f"0 -> 50 {s}", f"1.0*({s} < 250)") for s in "ABC"]
    reactions += [(f"50 {s} -> 0", f"{s}/50") for s in "ABC"]
    model = ps.Network(reactions, start=dict.fromkeys("ABC", 0), threshold="A + B + C >= 600")
    assert build_chain(model).alive == 196
    assert ps.exact.mean_time(model) == pytest.approx(4136.5594, rel=1e-7)


def test_a_spectator_takes_no_part_in_switching():
    reactions = [("0 -> S", 10), ("S + I -> 2 I", "3*S*I/100"), ("I -> R", "I")]
    reactions += [(f"{s} -> 0", f"0.1*{s}") for s in "SIR"]
    model = ps.Network(reactions, start={"S": 95, "I": 5, "R": 0}, threshold={"I": 0})
    assert build_chain(model, spectators=False).species == ("S", "I")
    assert ps.exact.mean_time(model) == pytest.approx(11.7692, rel=1e-5)


def mapk_cascade(n):
    """From the Quantitative Verification Benchmark Set."""
    steps = (
        "A E1 Ap, Ap E2 A, B Ap Bp, Bp P2 B, Bp Ap Bpp, Bpp P2 Bp, C Bpp Cp, Cp P1 C, Cp Bpp Cpp, Cpp P1 Cp"
    )
    reactions, start = [], {}
    for substrate, enzyme, product in map(str.split, steps.split(",")):
        bound = f"{substrate}_{enzyme}"
        reactions.append((f"{substrate} + {enzyme} -> {bound}", f"{substrate}*{enzyme}/{n}"))
        reactions += [(f"{bound} -> {each} + {enzyme}", f"150*{bound}") for each in (substrate, product)]
        start |= dict.fromkeys([substrate, enzyme, product, bound], 0)
    start |= dict.fromkeys("ABC", n) | dict.fromkeys(["E1", "E2", "P1", "P2"], 1)
    return ps.Network(reactions, start=start, threshold={"Cpp": n})


@pytest.mark.parametrize(("n", "storm"), [(1, 66.18981), (2, 57.53400)])
def test_a_cascade_of_conservation_laws_gives_the_time_that_storm_does(n, storm):
    assert ps.exact.mean_time(mapk_cascade(n)) == pytest.approx(storm, rel=1e-6)


def test_a_larger_cascade_has_storms_states_and_time():
    assert build_chain(mapk_cascade(3)).size == 18_292
    assert ps.exact.mean_time(mapk_cascade(3)) == pytest.approx(46.887248, rel=1e-7)


def test_a_burst_law_is_needed_only_where_runs_go():
    halving = ("X -> 0", "0.1*(X > 0)", lambda k, X: stats.binom.pmf(k, X, 0.5))
    reactions = [("X -> 2 X", "2*X*max(0, 1 - X/60)"), halving]
    model = ps.Network(reactions, start=50, threshold=0)
    assert build_chain(model).alive == 60
    assert ps.exact.mean_time(model) == pytest.approx(2.4853e7, rel=1e-4)


@pytest.mark.parametrize(
    "env", [None, ps.Sinusoid(amplitude=1, omega=1, on="a"), ps.Noise(std=0.5, correlation_time=1, on="a")]
)
def test_the_search_and_the_box_find_the_same_chain(env, monkeypatch):
    """Under the sine, B is made only between the extremes of `a`."""
    reactions = [("0 -> A", "3*(A < 7)"), ("2 A -> 0", "A*(A - 1)"), ("B -> 0", "B", "(k == 1)*1.0")]
    reactions += [("A -> 3 B", "A*a^2*(1 - a^2)^2")]
    model = ps.Network(reactions, parameters={"a": 0}, start={"A": 1, "B": 0}, threshold="B >= 9")
    found = []
    for cost in (1, 10**9):
        monkeypatch.setattr(states, "_POINTS_PER_LAYER", cost)
        chain = build_chain(model, env)
        assert not chain.at_ceiling.size
        found.append(sorted(map(tuple, chain.counts.tolist())))
    assert found[0] == found[1]
    assert {b for _, b in found[0]} == ({0} if env is None else set(range(12)))


@pytest.mark.parametrize("coupling", [None, "additive", "multiplicative"])
@pytest.mark.parametrize("threshold", [12, 0, math.inf])
def test_the_short_way_to_a_ladder_gives_the_same_arrays(coupling, threshold, monkeypatch):
    model = ps.BirthDeath(10, lambda q: 0.4 + q / 2, lambda q: q, start=6, threshold=threshold)
    env = coupling and ps.Sinusoid(amplitude=0.1, omega=1, coupling=coupling)
    short = build_chain(model, env)
    monkeypatch.setattr(assembly, "_plain_ladder", lambda problem, tops: None)
    long = build_chain(model, env)
    for name in ("counts", "levels", "target", "jumps", "table", "first", "alive", "outcome", "tops"):
        assert getattr(short, name) == pytest.approx(getattr(long, name), rel=1e-14), name
    assert short.drive.weights([0, 1]) == pytest.approx(long.drive.weights([0, 1]))


# What cannot happen.


@pytest.mark.parametrize(
    ("reactions", "threshold"),
    [
        ([("0 -> 2 X", 3), ("2 X -> 0", "X*(X - 1)")], "X == 100"),
        ([("X -> 2 X", "X")], "X == 2"),
        ([("X -> 2 X", "X"), ("X -> 0", "X*(X > 3)")], 0),
        ([("0 -> X", "Y*(X < 9)"), DEATH, *Y], {"X": 10}),
        ([("0 -> X", "Y"), ("X -> 0", "0*X"), *Y], {"X": 0}),
        ([("0 -> X + Y", 3), ("X + Y -> 0", "X*Y")], "X == Y"),
        ([("0 -> 2 X", 3), ("X -> Y", "X"), ("2 Y -> 0", "Y*(Y - 1)")], "X + Y == 1"),
    ],
)
def test_an_impossible_switch_is_known_at_once(reactions, threshold):
    model = ps.Network(reactions, start={"X": 5, "Y": 1} if "Y" in str(reactions) else 5, threshold=threshold)
    chain = build_chain(model)
    assert chain.size < 5000 and not chain.can_switch()
    assert ps.exact.probability(model, t=1e3) == 0
    with pytest.raises(ValueError, match="no run can reach"):
        ps.exact.mean_time(model)


@pytest.mark.parametrize("threshold", ["X + Y == 60", "X + Y == 1 or X + Y > 61"])
def test_a_threshold_of_several_species_is_found_past_the_first_ceilings(threshold):
    reactions = [("0 -> 2 X", 1), ("X -> Y", "X"), ("2 Y -> 0", "Y*(Y - 1)")]
    assert build_chain(ps.Network(reactions, start={"X": 2, "Y": 0}, threshold=threshold)).absorbing


@pytest.mark.parametrize("threshold", [9, 0])
def test_a_drive_can_make_a_switch_impossible_for_a_while(threshold):
    reactions = [("0 -> X", "0.3*a" if threshold else 1), ("X -> 0", "X" if threshold else "0.3*a*X")]
    model = ps.Network(reactions, parameters={"a": 0.7}, start=5, threshold=threshold)
    env = ps.Pulse(amplitude=-0.7, duration=10, on="a")
    chain = build_chain(model, env)
    assert not chain.can_switch(10) and chain.can_switch(10.001) and chain.can_switch()
    assert ps.exact.probability(model, env, t=9) == 0


# Outcomes.


@pytest.mark.parametrize("ends", [({"X": 0}, {"X": 20}), ("X == 0", "X == 20")])
def test_the_gamblers_ruin_has_two_outcomes(ends):
    model = ps.Network([("0 -> X", 1), ("X -> 0", 1.2)], start=8, outcomes={"ruin": ends[0], "rich": ends[1]})
    rich = (1.2**8 - 1) / (1.2**20 - 1)
    assert outcomes_ever(model) == pytest.approx([1 - rich, rich])


def test_an_outcome_far_out_in_a_tail_is_held():
    outcomes = {"gone": {"X": 0}, "many": "X + 0*Y == 22"}
    model = ps.Network([("0 -> X", 3), DEATH, *Y], start={"X": 1, "Y": 1}, outcomes=outcomes)
    many = 1 / sum(math.factorial(n) / 3**n for n in range(22))
    assert outcomes_ever(model)[1] == pytest.approx(many, rel=1e-4, abs=0)


def test_a_burst_that_overshoots_has_the_outcome_where_it_lands():
    outcomes = {"near": "X >= 5 and X < 12", "far": {"X": 12}}
    model = ps.Network([("0 -> X", 1, "0.8^k*0.2")], start=0, outcomes=outcomes)
    assert outcomes_ever(model) == pytest.approx([1 - 0.8**7, 0.8**7])


def test_a_state_with_two_outcomes_is_an_error_only_if_a_run_can_reach_it():
    outcomes = {"a": {"A": 2}, "b": {"B": 2}}
    build_chain(ps.Network([("0 -> A", 1), ("0 -> B", 1)], start={"A": 0, "B": 0}, outcomes=outcomes))
    with pytest.raises(ValueError, match="A=2, B=2, which belongs to the outcomes 'a' and 'b'"):
        build_chain(ps.Network([("0 -> A + B", 1)], start={"A": 0, "B": 0}, outcomes=outcomes))


@pytest.mark.parametrize("birth", [("0 -> X", 5), ("0 -> X", 1, "0.8^k*0.2")])
@pytest.mark.parametrize("threshold", [0, math.inf])
def test_an_opened_chain_has_the_models_own_drift_in_every_state(birth, threshold):
    chain = build_chain(ps.Network([birth, DEATH], start=3, threshold=threshold)).opened()
    n = chain.counts[:, 0]
    assert isinstance(chain, Ladder) == (len(birth) == 2)
    assert (generator(chain) @ n)[: chain.alive] == pytest.approx(
        (5 if len(birth) == 2 else 4) - n[: chain.alive], abs=1e-6
    )
    assert ((chain.outcome == OUTSIDE) == (n > chain.tops)).all() and not chain.at_ceiling.size


# What cannot be held.

YEAST = [
    ("0 -> R", 0.0038),
    ("R -> 0", "4e-4*R"),
    ("R -> RL", "0.084*R"),
    ("RL -> R", "0.01*RL"),
    ("RL + G -> Ga + Gbg", "0.011*RL*G"),
    ("Ga -> Gd", "0.1*Ga"),
    ("Gd + Gbg -> G", "1050*Gd*Gbg"),
    ("0 -> RL", 3.21),
]
PROTEINS = [("0 -> m", 2.52), ("0 -> p", "2.6*m"), ("m -> 0", "m/5"), ("p -> 0", "p/720")]
CELLS = [("S -> 2 S", "S"), ("S -> 0", "1.1*S"), ("S -> R", "1e-6*S"), ("R -> 2 R", "R"), ("R -> 0", "R/2")]


@pytest.mark.parametrize(
    ("reactions", "start", "t"),
    [
        (YEAST, {"R": 50, "G": 50, "RL": 0, "Ga": 0, "Gbg": 0, "Gd": 0}, 20),
        (PROTEINS, {"m": 0, "p": 0}, 6000),
        (CELLS, {"S": 10**6, "R": 0}, 10),
    ],
)
def test_what_no_table_holds_is_refused_with_a_way_out(reactions, start, t):
    model = ps.Network(reactions, start=start)
    assert small_chain(model) is None
    with pytest.raises(TooManyStates, match=r"limit.*ps\.simulate"):
        ps.exact.distribution(model, t=t)


def test_a_table_of_thousands_of_burst_sizes_is_not_small():
    reactions = [
        ("0 -> X", 1, "4/((k + 1)*(k + 2)*(k + 3))"),
        DEATH,
        ("0 -> Z", "1 + X/4"),
        ("Z -> 0", "Z/4"),
    ]
    model = ps.Network(reactions, parameters={"a": 0}, start={"X": 2, "Z": 3}, threshold={"X": 19})
    assert small_chain(model, ps.Noise(std=1, correlation_time=1, levels=5, on="a")) is None


def test_a_small_table_need_not_hold_a_far_threshold():
    assert small_chain(ps.Network([("0 -> X", 5), DEATH], start=3, threshold=10**8)).size < 200


def test_a_table_takes_in_the_saddle_before_it_raises_every_ceiling_toward_a_threshold():
    rates = [("0 -> A", "S*(0.05 + 3/(1 + (B/S)^3))"), ("0 -> B", "S*(0.05 + 3/(1 + (A/S)^3))")]
    toggle = ps.Network(
        [*rates, ("A -> 0", "A"), ("B -> 0", "B")],
        parameters={"S": 100},
        start={"A": 300, "B": 14},
        threshold="B - A >= 200",
    )
    assert build_chain(toggle, most=170_000).absorbing
