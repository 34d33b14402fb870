"""What the solver returns, refuses and reports."""

import math
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import popswitch_nb as ps
from popswitch_nb import exact
from popswitch_nb.exact import passes
from popswitch_nb.master import steps

MODEL = ps.Verhulst(60, 0.4)
SEASONS = MODEL.sinusoid(epsilon=0.1, omega=0.4)
PULSE = ps.Pulse(amplitude=0.2, duration=1)
FREE = ps.BirthDeath(10, 1, lambda q: q, threshold=math.inf)
HUGE = ps.Verhulst(20_000, 0.4)
REFUSALS = {
    "exact.added_probability": lambda: exact.rate(MODEL, PULSE),
    "exact.rate": lambda: exact.added_probability(MODEL, SEASONS),
    "give a Pulse": lambda: exact.added_probability(MODEL, None),
    "exact.switching_density": lambda: exact.phase_density(MODEL, PULSE, phase=0),
    "1e566.*log_mean_time": lambda: exact.mean_time(HUGE),
    "1e-566.*log_mean_time": lambda: exact.rate(HUGE),
    "size of ΔP": lambda: exact.added_probability(HUGE, ps.Pulse(amplitude=1e-6, duration=0.01)),
    "threshold=inf": lambda: exact.mean_time(FREE),
    "no stationary": lambda: exact.quasi_stationary(MODEL.replace(threshold=math.inf)),
    "limit .* 500,000": lambda: exact.mean_time(MODEL.replace(N=200_000), SEASONS),
    "fewer times": lambda: exact.distribution(HUGE, t=np.arange(10_000)),
    "choose t <=": lambda: exact.probability(MODEL, t=1e300),
}


@pytest.mark.parametrize(("message", "call"), REFUSALS.items(), ids=list(REFUSALS))
def test_a_refusal_names_the_way_out(message, call):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_tolerance_that_is_out_of_reach_is_reported(monkeypatch):
    monkeypatch.setattr(passes, "_MAX_WORK", 1e4)
    with pytest.raises(ValueError, match="cannot reach its tolerance"):
        exact.mean_time(MODEL, SEASONS)


def test_one_time_gives_a_float_and_a_list_gives_an_array():
    assert type(exact.probability(MODEL, SEASONS, t=5)) is float
    assert type(exact.switching_density(MODEL, SEASONS, t=5)) is float
    assert exact.probability(MODEL, SEASONS, t=[5]).shape == (1,)
    assert exact.probability(MODEL, PULSE, t=0) == 0


def test_results_of_a_downward_switch_ascend_in_n_and_are_read_only():
    model = ps.BirthDeath(50, lambda q: 1.6 * q * (1 - q), lambda q: q, start=19, threshold=0)
    for found in (exact.quasi_stationary(model), exact.distribution(model, t=20)):
        assert found.n.tolist() == list(range(1, 51))
        assert abs(found.n[found.p.argmax()] - 50 * 0.375) < 2
        assert not found.p.flags.writeable


def test_threads_get_the_same_answers_as_one_caller():
    def answer(size):
        seasons, pulse = SEASONS.replace(amplitude=size), PULSE.replace(amplitude=size)
        return exact.mean_time(MODEL, seasons), exact.added_probability(MODEL, pulse)

    sizes = np.linspace(0.01, 0.2, 12)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(answer, sizes)) == [answer(size) for size in sizes]


def test_long_work_shows_progress_and_leaves_compiled_code_often(monkeypatch, capsys):
    forward, works = steps.Propagator.forward, []

    def interrupted(self, x, mesh, **rest):
        works.append(len(x) * len(mesh.h))
        if "exact.log_mean_time, pass" in capsys.readouterr().err:
            raise KeyboardInterrupt
        return forward(self, x, mesh, **rest)

    monkeypatch.delenv("POPSWITCH_PROGRESS", raising=False)
    monkeypatch.setattr(passes, "QUIET_WORK", 0)
    monkeypatch.setattr(steps.Propagator, "forward", interrupted)
    with pytest.raises(KeyboardInterrupt):
        exact.log_mean_time(HUGE, SEASONS)
    assert max(works) <= 2.1e6


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer that sends a signal")
@pytest.mark.parametrize("times", [[30], np.linspace(0, 30, 50_000)], ids=["steps", "interpolation"])
def test_an_interrupt_at_any_moment_is_a_keyboard_interrupt(times):
    """Compiled code that meets one while it returns would raise SystemError."""
    model = MODEL.replace(N=600)
    exact.probability(model, SEASONS, t=times)
    handler = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        for delay in np.linspace(0.002, 0.03, 25):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_VIRTUAL, delay)
                for _ in range(100):
                    exact.probability(model, SEASONS, t=times)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, handler)


YEAST = [("0 -> R", 0.0038), ("R -> 0", "4e-4*R"), ("R -> RL", "0.084*R"), ("RL -> R", "0.01*RL")]
YEAST += [("RL + G -> Ga + Gbg", "0.011*RL*G"), ("Ga -> Gd", "0.1*Ga"), ("Gd + Gbg -> G", "1050*Gd*Gbg")]
YEAST += [("0 -> RL", 3.21)]
GENE = [("0 -> m", 2.52), ("0 -> p", "2.6*m"), ("m -> 0", "m/5"), ("p -> 0", "p/720")]


@pytest.mark.parametrize(
    ("reactions", "start", "t"),
    [(YEAST, {"R": 50, "G": 50, "RL": 0, "Ga": 0, "Gbg": 0, "Gd": 0}, 20), (GENE, {"m": 0, "p": 0}, 6000)],
    ids=["yeast", "23,000 proteins"],
)
def test_what_no_table_can_hold_is_refused_before_any_step(monkeypatch, reactions, start, t):
    monkeypatch.delattr(steps.Propagator, "forward")
    with pytest.raises(ValueError, match=r"limit is 500,000.*ps\.simulate"):
        exact.distribution(ps.Network(reactions, start=start), t=t)
