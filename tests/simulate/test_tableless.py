"""Runs with no table of states, against closed forms and independent solvers."""

import math
import tracemalloc

import numba
import numpy as np
import pytest
from numba.core import event
from scipy import integrate, special, stats

import popswitch_nb as ps
from popswitch_nb.environment.forcing import forcing_of
from popswitch_nb.model.kinetics import Kinetics
from popswitch_nb.simulate import estimates, first_passage, paths, switching_paths
from popswitch_nb.simulate.plain import program, runner
from popswitch_nb.simulate.sampler import Budget, Pace, TooMuchWork, affordable

N = ps.Network
DEATH = ("X -> 0", "X")
YEAST = N(
    [
        ("0 -> R", 0.0038),
        ("R -> 0", "4e-4*R"),
        ("R -> RL", "0.084*R"),
        ("RL -> R", "0.01*RL"),
        ("RL + G -> Ga + Gbg", lambda RL, G, k: k * RL * G),
        ("Ga -> Gd", "0.1*Ga"),
        ("Gd + Gbg -> G", "1050*Gd*Gbg"),
        ("0 -> RL", 3.21),
    ],
    parameters={"k": 0.011},
    start={"R": 50, "RL": 0, "G": 50, "Ga": 0, "Gbg": 0, "Gd": 0},
)


@pytest.fixture
def no_table(monkeypatch):
    monkeypatch.setattr("popswitch_nb.simulate.runs.small_chain", lambda model, env: None)


def assert_mean(samples, mean):
    assert abs(samples.mean() - mean) <= 4 * samples.std() / math.sqrt(len(samples))


def test_a_gene_with_twenty_thousand_proteins():
    reactions = [("0 -> m", 2.52), ("0 -> p", "2.6*m"), ("m -> 0", "m/5"), ("p -> 0", "p/720")]
    assert_mean(paths(N(reactions, start={"m": 0, "p": 0}), t=6000, runs=64, seed=1)["p"][:, 0], 23_581)


def test_the_yeast_model_has_its_reference_mean_and_a_new_parameter_compiles_nothing():
    assert_mean(paths(YEAST, t=20, runs=50_000, seed=2)["Gbg"][:, 0], 34.357)
    with event.install_recorder("numba:compile") as compiled:
        assert paths(YEAST.replace(k=0), t=20, runs=3)["Gbg"].max() == 0
    assert not compiled.buffer


def test_a_million_cells_and_a_resistant_type():
    reactions = [("S -> 2 S", "S"), ("S -> 0", "1.5*S"), ("S -> R", "1e-3*S"), ("R -> 2 R", "0.5*R")]
    found = paths(N(reactions, start={"S": 10**6, "R": 0}), t=0.1, runs=32, seed=3)
    assert_mean(found["S"][:, 0], 1e6 * math.exp(-0.0501))
    assert_mean(found["R"][:, 0], 1e3 * (math.exp(0.05) - math.exp(-0.0501)) / 1.001)


def _helper(T):
    return math.exp(-abs(T - 21)) if T < 24 else 0.0


@numba.njit
def _jitted(T):
    return np.log1p(T * T)


@pytest.mark.usefixtures("no_table")
@pytest.mark.parametrize(
    "rate",
    [
        lambda T: 4000 if 23 < T < 23.001 else 0,
        lambda T: 1 / (0.01 + (T - 22) ** 2),
        lambda T: math.sqrt(T - 23) if T > 23 else 0.1,
        lambda T: (T - 18) / (1 - math.exp(18 - T)),
        lambda T: 3 * _helper(T) + _jitted(T),
        lambda T: np.where(np.floor(T) % 2 == 0, 1 + np.cos(3 * T), special.expit(T - 20)),
        lambda T: np.interp(T, [16, 17, 22], [0, 9, 1]) + np.clip(T - 20, 0, None) ** 2.5,
        "max(0, 3 - abs(T - 17)) + (T > 24 and not T > 24.5) + 2^(20 - T)",
        lambda T: np.hypot(T - 20, 1) + np.asarray(T, int) % 2 + np.asarray(T, dtype=float) / 9,
        lambda T: special.binom(T, 2) / 50 + special.binom(T, T / 8) / 500,
        lambda T: T % 2 + (T + 1) // 3 + math.gamma(T / 10),
    ],
    ids=["window", "peak", "root", "0/0", "helpers", "numpy", "interp", "text", "casts", "binom", "wraps"],
)
def test_arrivals_at_any_function_of_a_driven_parameter_are_poisson(rate):
    model = N([("0 -> X", rate)], parameters={"T": 20.0}, start=0)
    n = paths(model, ps.Sinusoid(amplitude=5, omega=1, on="T"), t=2 * math.pi, runs=4000, seed=4).n[:, 0]
    if isinstance(rate, str):
        rate = lambda T: max(0, 3 - abs(T - 17)) + (24 < T <= 24.5) + 2 ** (20 - T)  # noqa: E731
    cuts = np.arcsin((np.array([*range(15, 26), 23.001, 24.5]) - 20) / 5)
    mean = 2 * integrate.quad(lambda s: rate(20 + 5 * math.sin(s)), -math.pi / 2, math.pi / 2, points=cuts)[0]
    assert_mean(n, mean)
    assert_mean((n - mean) ** 2, mean)


@pytest.mark.usefixtures("no_table")
@pytest.mark.parametrize(
    "env",
    [
        None,
        ps.Sinusoid(amplitude=0.3, omega=1.5, phase=1) + ps.Pulse(amplitude=300, duration=0.002, onset=3),
        ps.SquareWave(amplitude=0.4, omega=9, phase=2, coupling="multiplicative"),
        ps.Tabulated([0, 1, 1.01, 1.02, 4], [-0.4, 0, 50, 0, 0.2], period=5),
        ps.Noise(std=0.15, correlation_time=2, levels=3) + ps.Sinusoid(amplitude=5, omega=1, on="N"),
    ],
    ids=["constant", "sine and pulse", "square", "table", "noise and size"],
)
def test_switching_times_follow_the_master_equation(env):
    model, t = ps.Verhulst(20, 0.4), np.linspace(0, 20, 11)
    runs = first_passage(model, env, runs=10_000, t_max=20, seed=5)
    assert np.abs(runs.survival(t) - ps.exact.survival(model, env, t=t)).max() < 0.017


@pytest.mark.parametrize("table", [True, False])
def test_a_fast_sine_beside_a_slow_square_wave_is_not_aliased(table, request):
    table or request.getfixturevalue("no_table")
    env = ps.SquareWave(amplitude=0.01, omega=0.2 / 2006) + ps.Sinusoid(amplitude=0.2, omega=0.2)
    assert_mean(first_passage(ps.Verhulst(50, 0.4), env, runs=4000, t_max=100, seed=6).switched, 0.989)


@pytest.mark.usefixtures("no_table")
def test_bursts_may_depend_on_the_state_and_on_the_drive():
    halving = N([("X -> 0", 1, lambda k, X: stats.binom.pmf(k, X, 0.5))], start=200)
    assert_mean(paths(halving, t=1, runs=1000, seed=7).n[:, 0], 200 * math.exp(-0.5))
    gene = N([("0 -> X", 2, "(b/(1 + b))^k/(1 + b)")], parameters={"b": 3}, start=0)
    n = paths(gene, t=2, runs=50_000, seed=7).n[:, 0]
    assert_mean(n, 12)
    assert_mean((n - 12) ** 2, 4 * 3 * 7)
    n = paths(gene, ps.Sinusoid(amplitude=3, omega=1, on="b"), t=2, runs=1000, seed=7).n[:, 0]
    assert_mean(n, 12 + 6 * (1 - math.cos(2)))


@pytest.mark.usefixtures("no_table")
def test_a_run_depends_on_the_seed_and_its_number_alone():
    model = N(
        [("0 -> X", "a^2/2", "(1/(3 + X))^k * (1 - 1/(3 + X))"), ("0 -> X", "a"), DEATH],
        parameters={"a": 3},
        start=2,
        threshold=9,
    )
    env = sum([ps.Sinusoid(amplitude=2, omega=3, on="a"), ps.Noise(std=0.5, correlation_time=1, on="a")])
    dense = paths(model, env, t=np.arange(41) / 10, runs=70, seed=8, workers=3)
    assert np.array_equal(paths(model, env, t=[0.3, 1.5], runs=5, seed=8, workers=1).n, dense.n[:5, [3, 15]])
    last = switching_paths(model, env, runs=20, window=1, samples=3, seed=8)
    assert np.array_equal(dense.n[:20] >= 9, dense.t >= last.times[:, None])
    assert last.n[:, -1].min() >= 9 > last.n[:, :-1].max()


@pytest.mark.parametrize("table", [True, False])
def test_outcomes_are_those_of_the_gamblers_ruin(table, request):
    table or request.getfixturevalue("no_table")
    walk = N([("X -> 2 X", "2*X"), DEATH], start=1, outcomes={"lost": "X == 0", "won": 10})
    runs = first_passage(walk, runs=20_000, seed=9)
    assert_mean(runs.outcome == "won", 0.5 / (1 - 2.0**-10))
    assert set(runs.outcome) == {"lost", "won"}
    runs = first_passage(walk.replace(threshold=10), runs=100, seed=9)
    assert np.array_equal(runs.outcome, np.where(runs.switched, "switched", "")) and not runs.switched.all()
    with pytest.raises(ValueError, match="X=10, which belongs to the outcomes"):
        first_passage(walk.replace(outcomes={"many": "X > 9", "won": 10}), runs=100)


@pytest.mark.parametrize("table", [True, False])
@pytest.mark.parametrize(
    "env", [ps.SquareWave(amplitude=0.5, omega=1, on="b"), ps.Noise(std=0.5, correlation_time=1, on="b")]
)
def test_a_run_that_has_died_out_does_not_wait_for_endless_seasons_or_noise(env, table, request):
    table or request.getfixturevalue("no_table")
    line = N([("X -> 2 X", "b*X"), ("X -> 0", "X*(1 + log(X))")], parameters={"b": 2}, start=1, threshold=5)
    runs = first_passage(line, env, runs=4000, seed=10)
    assert_mean(runs.switched, ps.exact.probability(line, env, t=200))


@pytest.mark.parametrize("table", [True, False])
def test_a_run_that_only_a_rare_level_of_noise_can_move_is_not_at_rest(table, request):
    table or request.getfixturevalue("no_table")
    model = N([("0 -> X", "max(0, a - 1)")], parameters={"a": 0}, start=0, threshold=2)
    noise = ps.Noise(std=1, correlation_time=1, levels=3, on="a")
    assert_mean(first_passage(model, noise, runs=4000, seed=10).times, ps.exact.mean_time(model, noise))


def _from_a_list(X):
    try:
        return [1, 2, 3][X] if X < 3 else [7][X - 777] if X > 776 else 3
    except Exception:
        return 3


UNUSUAL = {
    "// and %": lambda X: X // 3 + (X - 50) % 7 + (50 - X) // -4 % 2,
    "// and % of fractions": lambda X: X // 0.1 % 5 + (X % 0.1 < 0.05),
    "int": lambda X: int(X / 3) + abs(int(2.5 - X)),
    "round": lambda X: round(X / 2) + np.rint(X / 4),
    "and, or": lambda X: (X > 5 and X - 4) or 0.5,
    "chained": lambda X: 1 + (3 < X <= 777 != X) + (X in (778, 2**31)),
    "&, |": lambda X: 1.0 * ((X > 3) & (X < 777) | (X == 2**32)),
    "NaN unused": lambda X: np.where(X > 700, np.log(X - 700), 0) + (math.sqrt(9 - X) if X < 9 else 1),
    "library": lambda X: math.log10(X + 1) + math.log1p(X) + math.atan(X) + math.erf(X / 9) + math.sin(X),
    "more library": lambda X: np.tanh(X / 9) + np.expm1(1 / (X + 1)) + np.sqrt(X) + np.arctan(X) + X**0.3,
    "past 2^31": lambda X: X * (X - 1) / 2 + X % 2**31,
}
HIDDEN = {  # each differs from its naive reading only at counts that no first check tries
    "a dict": lambda X: {777: 5}.get(X, 1),
    "a caught error": lambda X: 3 if X < 700 else _from_a_list(X),
    "whole-number arrays": lambda X: X if X < 700 else np.array(X / 2, dtype=int),
    "bits": lambda X: 1 if X < 700 else int(X) & 2,
}


@pytest.mark.parametrize("name", UNUSUAL)
def test_a_compiled_rate_is_what_python_computes(name):
    kinetics = Kinetics(N([("0 -> X", UNUSUAL[name])], start=0))
    compiled = program.compile_program(kinetics, forcing_of(None))
    registers = compiled.registers.copy()
    for first in (0, 32, 690, 760, 2**31 - 16, 2**32 - 16, 2**45):
        registers[program.COUNTS] = counts = first + np.arange(32.0)
        with np.errstate(all="ignore"):
            wanted = [float(UNUSUAL[name](count)) for count in counts.tolist()]
        found = compiled.evaluated(kinetics, registers)[0][compiled.rates[0]]
        assert found == pytest.approx(wanted, rel=1e-14)


@pytest.mark.parametrize("name", HIDDEN)
def test_what_symbols_cannot_follow_is_not_guessed(name):
    with pytest.raises(program.Uncompilable):
        program.compile_program(Kinetics(N([("0 -> X", HIDDEN[name])], start=0)), forcing_of(None))


def test_memory_does_not_grow_with_the_counts_or_the_time():
    def peak(size, t):
        model = N([("0 -> X", size), ("X -> Y", "X"), ("Y -> 0", "Y")], start={"X": size, "Y": size})
        simulator = runner.Simulator(Kinetics(model), forcing_of(None))
        tracemalloc.start()
        simulator.run(np.arange(4), 32, t, Pace(1, Budget(seconds=60), ""), np.array([t]))
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(10, 1.0)  # which loads the kernel
    assert peak(10**9, 3e-5) < 2 * peak(10, 1.0) < 1e6


def test_runs_that_leave_their_table_go_on_whether_or_not_the_rates_compile():
    for rate in (lambda X: X, lambda X: stats.norm.cdf(X + 40) * X):
        assert_mean(paths(N([("X -> 2 X", rate)], start=1), t=6, runs=3000, seed=11).n[:, 0], math.exp(6))


@pytest.mark.usefixtures("no_table")
@pytest.mark.parametrize(
    ("reactions", "env", "message"),
    [
        ([("0 -> X", "5.5 - X")], None, r'"0 -> X" is -0.5 at X=6'),
        ([("0 -> X", lambda X: math.sqrt(5.5 - X))], None, "is nan at X=6"),
        ([("X -> 0", 1)], None, "at X=0, where it would make a count negative"),
        ([("X -> 0", "X", "(k == 3)*(X >= 0)")], None, "at X=2, where it would make a count negative"),
        ([("0 -> X", "a")], ps.Sinusoid(amplitude=1.5, omega=1, on="a"), "the environment makes a=-"),
        ([("0 -> X", "sqrt(a)")], ps.Sinusoid(amplitude=1.5, omega=1, on="a"), "is nan"),
    ],
)
def test_what_makes_no_sense_gets_the_usual_error(reactions, env, message):
    with pytest.raises(ValueError, match=message):
        paths(N(reactions, parameters={"a": 1}, start=2), env, t=100, runs=10, seed=12)


@pytest.mark.parametrize(
    "rate", [lambda X: stats.norm.cdf(X), lambda X: 1 + isinstance(X, float | np.ndarray)]
)
def test_a_rate_that_cannot_be_compiled_is_named_where_no_table_can_serve(rate):
    reactions = [("0 -> X", rate), ("0 -> Y", 1e6), ("Y -> Z", "Y"), ("Z -> 0", "Z")]
    with pytest.raises(ValueError, match='"0 -> X" cannot be compiled'):
        paths(N(reactions, start={"X": 0, "Y": 10**6, "Z": 10**6}), t=1e-3)


@pytest.fixture
def no_table_for_estimates(monkeypatch):
    monkeypatch.setattr(estimates, "MAX_STATES", 10)
    monkeypatch.setattr(estimates, "_MANY_STATES", 10)


@pytest.mark.usefixtures("no_table_for_estimates")
def test_estimates_with_no_table_agree_with_the_master_equation():
    for question, arguments in (("mean_time", {}), ("probability", {"t": 30})):
        found = getattr(ps.simulate, question)(ps.Verhulst(20, 0.4), seed=13, **arguments)
        assert (
            abs(found.value - getattr(ps.exact, question)(ps.Verhulst(20, 0.4), **arguments))
            < 3 * found.stderr
        )


def test_runs_that_only_seem_to_have_relaxed_give_no_added_probability(monkeypatch):
    """They leave the first well so slowly that 256 of them look settled in it, and would give ΔP = 0.22."""
    wells = [("0 -> X", "(6 if X < 13 else 30) + s"), ("X -> 0", "X")]
    model = N(wells, parameters={"s": 0}, start=6, threshold=56)
    pulse = ps.Pulse(amplitude=28, duration=1.5, on="s")
    monkeypatch.setattr(estimates, "_MANY_STATES", 10)
    found = ps.simulate.added_probability(model, pulse, seed=13)
    assert abs(found.value - ps.exact.added_probability(model, pulse)) < 3 * found.stderr
    monkeypatch.setattr(estimates, "MAX_STATES", 10)
    with pytest.raises(ValueError, match="too many states to tell when they have"):
        ps.simulate.added_probability(model, pulse)


@pytest.mark.usefixtures("no_table_for_estimates")
def test_estimates_with_no_table_refuse_a_rare_event_and_a_rare_deep_well():
    with Budget(seconds=0.2), pytest.raises(ValueError, match="too rare"):
        ps.simulate.probability(ps.Verhulst(100, 0.2), t=1, seed=14)
    allee = ps.BirthDeath(100, lambda q: 3 * q * q / (1 + q * q), lambda q: q, start=3, threshold=0)
    with pytest.raises(ValueError, match="stay far longer near n=262"):
        ps.simulate.mean_time(allee, seed=14)


def _branching(b, **ends):
    return N([("X -> 2 X", b), ("X -> 0", "X")], parameters={"a": 0}, start=1, **ends)


RARE_TRAPS = {
    "an escape": (_branching("X*X/30", threshold=0), None),
    "an escape of a second species": (
        N(
            [DEATH, ("X -> R", "1e-6*X"), ("R -> 2 R", "2*R"), ("R -> 0", "R")],
            start={"X": 5, "R": 0},
            threshold="X + R == 0",
        ),
        None,
    ),
    "dying out": (_branching("1e5*X", threshold=50), None),
    "a well that the drive makes": (
        _branching("a*a*X*X/(900 + X*X)*70", threshold=0),
        ps.SquareWave(amplitude=1.5, omega=3, on="a"),
    ),
    "survivors of a pulse": (
        _branching("(2 + a)*X/(1 + X/100)", threshold=0),
        ps.Pulse(amplitude=-2, duration=14, on="a"),
    ),
    "survivors of a season": (
        _branching("(1 + a)*X/(1 + X/100)", threshold=0),
        ps.SquareWave(amplitude=-1, omega=1e-3, phase=math.pi - 0.014, on="a"),
    ),
}


@pytest.mark.parametrize("name", RARE_TRAPS)
def test_a_mean_time_with_no_table_is_refused_if_unseen_runs_carry_it(name, monkeypatch):
    monkeypatch.setattr(estimates, "MAX_STATES", 2)
    monkeypatch.setattr(estimates, "_MANY_STATES", 2)
    with pytest.raises(ValueError, match=r"grow without bound|stay far longer"):
        ps.simulate.mean_time(*RARE_TRAPS[name], seed=1)


@pytest.mark.usefixtures("no_table_for_estimates")
def test_a_mean_time_with_no_trap_is_answered_for_several_species_under_seasons():
    reactions = [("0 -> A", "a"), ("A -> B", "A"), ("B -> 0", "B")]
    model = N(reactions, parameters={"a": 6}, start={"A": 6, "B": 6}, threshold={"B": 13})
    env = ps.Sinusoid(amplitude=2, omega=1, on="a")
    found = ps.simulate.mean_time(model, env, seed=1)
    assert abs(found.value - ps.exact.mean_time(model, env)) < 3 * found.stderr


def test_a_threshold_too_many_events_away_is_refused():
    with Budget(seconds=0.2), pytest.raises(TooMuchWork, match="size limit"):
        ps.simulate.mean_time(ps.Verhulst(10**13 // 3, 0.4), ps.Sinusoid(amplitude=0.04, omega=0.4))


def test_a_refusal_gives_its_seconds_in_plain_figures():
    with Budget(seconds=1200), pytest.raises(TooMuchWork, match=r"some [\d,]+ s, and the limit is 1,200 s"):
        paths(N([("0 -> X", 1e6), DEATH], start=10**6), t=1e6, runs=32, workers=1)


def test_what_cannot_happen_is_zero_or_refused_at_once():
    arrivals = N([("0 -> X", "a")], parameters={"a": 0}, start=0, threshold=3)
    found = ps.simulate.probability(arrivals, ps.Pulse(amplitude=1, duration=1, onset=5, on="a"), t=4)
    assert (found.value, found.events) == (0, 0)
    last_case = N(
        [("S + I -> 2 I", "b*S*I/20"), ("I -> 0", "0.1*I")],
        parameters={"b": 3},
        start={"S": 15, "I": 5},
        threshold={"I": 0},
    )
    with pytest.raises(ValueError, match="ΔP is 0"):
        ps.simulate.added_probability(last_case, ps.Pulse(amplitude=-1, duration=1, on="b"), max_events=1e7)


def test_a_budget_is_shared_and_says_how_many_runs_fit():
    model = ps.Verhulst(400, 0.3)
    with Budget(seconds=0.05) as left:
        paths(model, t=100, runs=32)
        assert 0.04 < left.seconds < 0.05
        with pytest.raises(TooMuchWork):
            paths(model, t=1e6, runs=32)
    found = affordable(lambda runs: paths(model, t=100, runs=runs), seconds=0.05, most=10**5, fewest=1)
    assert 5e6 < found.events < 1e8


@pytest.mark.usefixtures("no_table")
def test_a_population_that_explodes_is_refused_by_its_pace():
    with Budget(seconds=0.2), pytest.raises(TooMuchWork, match="reasonable time"):
        paths(N([("X -> 2 X", "X*X")], start=1), t=100, seed=15)


def test_a_heavy_tail_of_bursts_is_not_cut_short():
    model = N([("0 -> X", 1, "(k > 0)/max(1, k*(k + 1))")], start=0, threshold=10**6)
    n = paths(model, t=1, runs=40_000, seed=16).n[:, 0]
    assert_mean(n >= 5000, 1 / 5000)


@pytest.mark.usefixtures("no_table")
def test_runs_whose_events_all_come_early_are_not_taken_for_endless():
    decay = N([DEATH], start=400_000, threshold=0)
    with Budget(seconds=0.5):
        assert_mean(first_passage(decay, runs=32, seed=17).times, math.log(400_000) + np.euler_gamma)
