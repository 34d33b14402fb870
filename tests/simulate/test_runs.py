import _thread
import math
import signal
import threading

import numpy as np
import pytest
import references
from scipy import stats

import popswitch_nb as ps
from popswitch_nb._support.threads import thread_count
from popswitch_nb.simulate import first_passage, paths, sampler, switching_paths

EXACT_METHODS = ["thinning", "hazard"]
METHODS = [*EXACT_METHODS, "table"]
SMALL = ps.Verhulst(20, 0.4)
IMMIGRATION = ps.BirthDeath(1, 5, lambda q: 0.1 * q, start=0, threshold=1000)
ARRIVALS = ps.BirthDeath(1, 0, 0, start=0, threshold=1)
DRIVES = [
    None,
    SMALL.sinusoid(epsilon=0.8, omega=1.5, phase=1),
    SMALL.square_wave(epsilon=1, omega=0.1, coupling="multiplicative"),
    SMALL.square_wave(epsilon=1, omega=9, phase=2),
    ps.Pulse(amplitude=300, duration=0.002, onset=3),
    ps.Tabulated([0, 1, 1.01, 1.02, 4], [-0.4, 0, 50, 0, 0.2], period=5),
    ps.Tabulated([2, 5, 6], [0.5, -0.4, 0.9], period=None),
]


def assert_poisson(counts, mean):
    assert abs(counts.mean() - mean) < 4 * math.sqrt(mean / len(counts))
    cuts = np.unique(stats.poisson.ppf(np.linspace(0.02, 0.98, 12), mean))
    expected = np.diff([0, *stats.poisson.cdf(cuts, mean), 1]) * len(counts)
    assert stats.chisquare(np.bincount(np.searchsorted(cuts, counts)), expected).pvalue > 1e-4


@pytest.mark.parametrize("method", EXACT_METHODS)
@pytest.mark.parametrize("t", [[1, 2, 3], np.arange(31) / 10])
def test_seasonal_immigration_gives_a_poisson_population(method, t):
    seasons = ps.Sinusoid(amplitude=5, omega=2)
    n = np.vstack([paths(IMMIGRATION, seasons, t=t, runs=5000, method=method, seed=s).n for s in range(20)])
    for time, mean in ((1, 8.166), (2, 12.641), (3, 12.377)):
        assert_poisson(n[:, list(t).index(time)], mean)


@pytest.mark.parametrize("method", EXACT_METHODS)
@pytest.mark.parametrize(
    "env",
    [
        ps.Pulse(amplitude=0.5, duration=3, onset=100),
        ps.Tabulated([50, 52, 53], [0, 1, 0], period=None),
        ps.Tabulated([0, 50, 51, 52], [0, 0, 0.5, 0], period=60),
    ],
)
def test_a_rate_that_starts_at_zero_and_rises_later_is_waited_for(method, env):
    runs = first_passage(ARRIVALS, env, runs=50_000, t_max=180, method=method, seed=1)
    assert runs.survival(50) == 1
    assert runs.survival(180) == pytest.approx(math.exp(-1.5), abs=0.007)


@pytest.mark.parametrize("method", EXACT_METHODS)
@pytest.mark.parametrize("env", DRIVES, ids=repr)
def test_switching_times_follow_the_master_equation(method, env):
    runs = first_passage(
        SMALL, env, runs=40_000 if method == "thinning" else 3000, t_max=40, method=method, seed=2
    )
    t = np.linspace(0, 40, 21)
    gap = np.abs(1 - runs.survival(t) - ps.exact.probability(SMALL, env, t=t)).max()
    assert gap < 1.7 / math.sqrt(len(runs.times))


def test_the_mean_time_matches_the_reference_over_many_seeds():
    row = next(row for row in references.ROWS["constant"] if row["N"] == 30)
    times = np.concatenate([first_passage(ps.Verhulst(30, 0.3), runs=500, seed=s).times for s in range(10)])
    assert times.mean() == pytest.approx(math.exp(row["log_mean_time"]), rel=3 / math.sqrt(5000))


def test_the_tables_bias_falls_with_its_bins():
    seasons = ps.Sinusoid(amplitude=5, omega=2)

    def bias(**bins):
        return paths(IMMIGRATION, seasons, t=1, runs=40_000, method="table", seed=3, **bins).n.mean() - 8.166

    assert abs(bias(time_bins=2)) > 0.3
    assert abs(bias(random_bins=10)) > 0.3
    assert abs(bias()) < 0.06


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("env", DRIVES[:5], ids=repr)
def test_a_run_depends_on_the_seed_and_its_number_alone(method, env):
    def simulate(**arguments):
        return paths(SMALL, env, method=method, seed=4, **arguments)

    dense, again = (simulate(t=np.arange(401) / 5, runs=100, workers=workers) for workers in (1, 3))
    assert np.array_equal(dense.n, again.n) and dense.events == again.events
    assert np.array_equal(simulate(t=[3, 50], runs=7).n, dense.n[:7, [15, 250]])
    times = first_passage(SMALL, env, runs=40, method=method, seed=4).times
    assert np.array_equal(dense.n[:40] == SMALL.threshold, dense.t >= times[:, None])


@pytest.mark.parametrize("method", EXACT_METHODS)
def test_no_two_runs_share_a_stream_within_or_between_seeds(method):
    decay = ps.BirthDeath(1, 0, lambda q: q, start=1, threshold=0)
    times = np.concatenate([first_passage(decay, runs=50_000, method=method, seed=s).times for s in range(4)])
    assert len(np.unique(times)) == len(times)
    assert stats.kstest(times, "expon").pvalue > 0.001


def test_a_fresh_seed_is_recorded_and_repeats_the_runs():
    first, second = (paths(SMALL, t=np.arange(20), runs=3) for _ in range(2))
    assert first.seed != second.seed
    assert np.array_equal(paths(SMALL, t=np.arange(20), runs=3, seed=first.seed).n, first.n)


@pytest.mark.parametrize("method", METHODS)
def test_pure_death_is_binomial_ends_at_zero_and_counts_its_events(method):
    model = ps.BirthDeath(1, 0, lambda q: q, start=30, threshold=math.inf)
    result = paths(model, t=[0, 1, 1e300], runs=20_000, method=method, seed=5)
    assert result.n[:, 1].mean() == pytest.approx(30 / math.e, abs=0.06)
    assert set(result.n[:, 0]) == {30} and set(result.n[:, 2]) == {0}
    assert result.events == 30 * 20_000


def test_rejected_proposals_are_not_events():
    result = paths(ps.BirthDeath(1, 5, 0, start=0), ps.Sinusoid(amplitude=5, omega=2), t=9, runs=50, seed=6)
    assert result.events == result.n.sum()


@pytest.mark.parametrize("method", METHODS)
def test_n_stays_between_zero_and_the_threshold(method):
    n = paths(ps.Verhulst(3, 0.2), t=np.arange(3000), runs=50, method=method, seed=7).n
    assert (n.min(), n.max()) == (0, 9) and set(n[:, -1]) == {9}
    queue = ps.BirthDeath(1, 1, lambda q: 2 * (q > 0), start=0, threshold=50)
    assert paths(queue, t=np.arange(100), runs=50, method=method, seed=7).n.min() == 0


@pytest.mark.parametrize("threshold", [math.inf, 10**12])
def test_the_ceiling_rises_as_far_as_runs_go(threshold):
    model = ps.BirthDeath(1, 1, lambda q: q, threshold=threshold)
    n = paths(model, ps.Pulse(amplitude=3000, duration=1), t=1, runs=2000, seed=8).n[:, 0]
    assert n.mean() == pytest.approx(1 + 3000 * (1 - 1 / math.e), abs=4)


def test_the_papers_method_goes_on_in_a_larger_table():
    n = paths(ps.BirthDeath(1, lambda q: q, 0, start=1), t=5, runs=2000, method="hazard", seed=8).n[:, 0]
    assert n.mean() == pytest.approx(math.exp(5), rel=4 / math.sqrt(2000))


@pytest.mark.parametrize("period", [None, 2e9])
def test_a_brief_pulse_keeps_its_area_however_late_it_comes(period):
    pulse = ps.Pulse(amplitude=5, duration=0.3, onset=1e9, period=period)
    runs = first_passage(ARRIVALS, pulse, runs=20_000, t_max=1.5e9, seed=8)
    assert runs.survival(1e9) == 1
    assert runs.switched.mean() == pytest.approx(1 - math.exp(-1.5), abs=0.012)


def test_runs_that_die_out_never_switch():
    model = ps.BirthDeath(1, lambda q: 2 * q, lambda q: q, start=1, threshold=10)
    runs = first_passage(model, runs=100_000, seed=9)
    assert runs.switched.mean() == pytest.approx(0.5 / (1 - 2.0**-10), abs=0.005)  # gambler's ruin


def test_a_switch_down_stays_at_its_threshold():
    model = ps.BirthDeath(10, 1, lambda q: q, threshold=5)
    runs = first_passage(model, runs=20_000, seed=10)
    assert runs.times.mean() == pytest.approx(ps.exact.mean_time(model), rel=0.025)
    assert set(paths(model, t=[0, 500], runs=9, seed=10).n.ravel()) == {10, 5}


def test_switching_paths_are_the_ends_of_the_plain_runs():
    last = switching_paths(SMALL, DRIVES[1], runs=40, window=25, seed=11)
    assert np.array_equal(last.times, first_passage(SMALL, DRIVES[1], runs=40, seed=11).times)
    assert set(last.n[:, -1]) == {60} and last.n[:, :-1].max() < 60
    for run in (0, 39, last.times.argmin()):
        whole = paths(SMALL, DRIVES[1], t=(last.times[run] + last.t).clip(0), runs=40, seed=11)
        assert np.array_equal(last.n[run], whole.n[run])


def test_a_strong_pulse_makes_a_hopeless_wait_short():
    runs = first_passage(ps.Verhulst(2000, 0.4), ps.Pulse(amplitude=0.5, duration=10), runs=10, seed=12)
    assert runs.times.max() < 10


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: first_passage(ps.Verhulst(2000, 0.4), runs=1), "simulate.mean_time"),
        (lambda: first_passage(ps.Verhulst(20000, 0.4), runs=1, t_max=1e30), "reasonable time"),
        (lambda: first_passage(ps.Verhulst(600, 0.4), SMALL.sinusoid(epsilon=0.1, omega=2), runs=1), "time"),
        (lambda: first_passage(ps.Verhulst(2000, 0.4), ps.Pulse(amplitude=0.3, duration=1), runs=1), "time"),
        (lambda: first_passage(ps.BirthDeath(9, 1, lambda q: q), runs=1), "threshold=inf"),
        (lambda: first_passage(SMALL, runs=1, t_max=1).survival(2), "t_max=1"),
        (lambda: paths(IMMIGRATION, t=1e20), "reasonable time"),
        (lambda: paths(SMALL, t=np.arange(10**4), runs=10**8), "GiB"),
        (lambda: paths(SMALL, t=[2, -1]), "before the start"),
        (lambda: paths(SMALL, t=[-1]), "t >= 0"),
        (lambda: paths(SMALL, t=[math.nan]), "finite"),
        (lambda: paths(SMALL, t=1, runs=0), "runs >= 1"),
        (lambda: paths(SMALL, t=1, seed=-1), "seed >= 0"),
        (lambda: paths(SMALL, t=1, workers=0), "workers >= 1"),
        (lambda: paths(SMALL, t=1, method="tau"), "method='tau'"),
        (lambda: paths(SMALL, t=1, time_bins=4), 'method="table"'),
        (lambda: paths(SMALL, DRIVES[-1], t=3, method="table"), "paper's environments"),
        (lambda: switching_paths(SMALL, runs=1, window=0), "window > 0"),
    ],
)
def test_bad_or_endless_requests_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.fixture
def interruptible():
    """A job that a shell starts in the background inherits an ignored SIGINT."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize(
    ("method", "N"),
    [*((method, 2000) for method in METHODS), ("thinning", 10**7)],
    ids=[*METHODS, "no table"],
)
def test_an_interrupt_ends_the_threads_and_leaves_the_simulator_usable(method, N):
    model = ps.Verhulst(N, 0.4)
    before = paths(model, t=100 / N, runs=3, method=method, seed=13).n
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        paths(model, t=1e8 / N, runs=64, method=method)
    for thread in threading.enumerate():
        if thread.name.startswith("popswitch_nb_"):
            thread.join(30)
            assert not thread.is_alive()
    assert np.array_equal(paths(model, t=100 / N, runs=3, method=method, seed=13).n, before)


def test_numba_num_threads_limits_the_default_workers(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    assert (thread_count(None), thread_count(3)) == (1, 3)


def test_times_come_in_any_order():
    ordered, mixed = (paths(SMALL, t=t, runs=9, seed=1) for t in ([1, 2, 3], [3, 1, 2, 3]))
    assert mixed.t.tolist() == [3, 1, 2, 3]
    assert (mixed.n == ordered.n[:, [2, 0, 1, 2]]).all()


def test_a_long_wait_that_fits_the_budget_is_foreseen_and_not_refused(monkeypatch):
    monkeypatch.setattr(sampler, "PATIENCE", 0)
    monkeypatch.setattr(sampler, "_FIRST_LOOK", 0)
    model = ps.Verhulst(150, 0.4)  # its one run outlasts several looks at the pace
    assert first_passage(model, runs=1, seed=3).events > 3e6
    with sampler.Budget(seconds=0.01), pytest.raises(sampler.TooMuchWork, match=r"take some \d+ s"):
        first_passage(model, runs=64, seed=3)
