"""The exact solver on networks: beside SciPy's integrators at equal accuracy, and its memory at large sizes.

SciPy is handed the finished matrices, and the cheapest method, tolerance and number of periods that bring it
within a tolerance, found with hindsight: the 1e-4 that we promise, and the 1e-6 that we reach on these.
Our time includes building the chain and both error controls.
Usage: bench_exact_networks.py [speed] [late] [memory]
"""

import math
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from bench_exact import TOLERANCE, timed
from scipy import sparse
from scipy.integrate import solve_ivp

import popswitch_nb as ps
from popswitch_nb.chain import build_chain

sys.path.insert(0, str(Path(__file__).parents[1]))
import networks


def toggle_matrices(shape=(80, 55), lead=20):
    """dp/dt = (fixed + varying·φ)·p, in a box that is just large enough. B switches with this lead over A."""
    a, b = (x.ravel() for x in np.indices(shape))
    alive = b - a < lead
    index = np.where(alive, np.cumsum(alive) - 1, -1).reshape(shape)
    a, b, size = a[alive], b[alive], alive.sum()

    def matrix(steps):
        total = sparse.csr_array((size, size))
        for da, db, rate in steps:
            inside = (a + da >= 0) & (a + da < shape[0]) & (b + db >= 0) & (b + db < shape[1])
            to = np.where(inside, index[(a + da) % shape[0], (b + db) % shape[1]], -1)
            total += sparse.csr_array(
                (rate[to >= 0], (to[to >= 0], np.flatnonzero(to >= 0))), shape=total.shape
            )
            total -= sparse.diags_array(1.0 * rate * inside)
        return total

    made = [10 * (0.05 + 3 / (1 + (other / 10) ** 3)) for other in (b, a)]
    fixed, varying = matrix([(1, 0, made[0]), (0, 1, made[1]), (-1, 0, a), (0, -1, b)]), matrix([(-1, 0, a)])
    return (
        lambda t, p: fixed @ p + 0.3 * math.sin(0.8 * t) * (varying @ p),
        lambda t, p: (fixed + 0.3 * math.sin(0.8 * t) * varying).tocsc(),
        ((a == 30) & (b == 2)).astype(float),
    )


def gene_matrices():
    x = np.arange(140.0)
    gaps = x[:, None] - x
    bursts, deaths = (
        np.where(gaps > 0, 0.5 ** (np.abs(gaps) + 1), 0) - 0.5 * np.eye(140),
        np.diag(x[1:], 1) - np.diag(x),
    )

    def made(t):
        return 200 * (0.15 + 0.85 * x**4 / (x**4 + (110 + 15 * math.sin(0.5 * t)) ** 4))

    return (
        lambda t, p: bursts @ (made(t) * p) + deaths @ p,
        lambda t, p: bursts * made(t) + deaths,
        1.0 * (x == 31),
    )


def scipy_mean_time(matrices, period, method, periods, digits):
    """∫survival over some periods, and the last one as a geometric series."""
    slope, jacobian, start = matrices
    t = np.linspace(0, periods * period, 32 * periods + 1)
    options = {} if method in ("RK45", "DOP853") else {"jac": jacobian}
    tolerances = {"rtol": 10.0**-digits, "atol": 10.0 ** (-digits - 3)}
    survival = solve_ivp(slope, t[[0, -1]], start, method, t_eval=t, **tolerances, **options).y.sum(axis=0)
    last = np.trapezoid(survival[-33:], t[-33:])
    return np.trapezoid(survival[:-32], t[:-32]) + last / (1 - survival[-1] / survival[-33])


def against_scipy(name, matrices, methods, tolerance):
    model, env = networks.problem(name)
    truth = networks.ROWS[name]["mean_time"]
    print(f"{name}, to {tolerance:g}; our error is {abs(ps.exact.mean_time(model, env) / truth - 1):.0e}")

    def good(*settings):
        return abs(scipy_mean_time(matrices, env.period, *settings) / truth - 1) < tolerance

    periods = next(k for k in range(2, 12) if good(methods[0], k, 10))
    for method in methods:
        digits = next(d for d in range(3, 12) if good(method, periods, d) and good(method, periods, d + 1))
        works = (
            partial(ps.exact.mean_time, model, env),
            partial(scipy_mean_time, matrices, env.period, method, periods, digits),
        )
        rounds = []  # they take turns, so that both meet the same noise
        while len(rounds) < 20 and np.sum(rounds) < 3:
            rounds.append([timed(work, repeats=1)[1] for work in works])
        ours, theirs = 1e3 * np.min(rounds, axis=0)
        print(f"  {method:7}{theirs:6.0f} ms against {ours:4.0f} ms: {theirs / ours:4.1f} x", end="")
        print(f"   ({periods} periods, rtol=1e-{digits})")


def late_distribution():
    """With no threshold. SciPy gets the states of our result, and the tolerances that we promise."""
    toggle, env = networks.problem("toggle switch, driven")
    model, times = toggle.replace(threshold=math.inf), np.linspace(0.1, 100, 1000)
    found, ours = timed(partial(ps.exact.distribution, model, env, t=100), repeats=1)
    slope, _, start = toggle_matrices(tuple(found.n.max(axis=0) + 1), math.inf)
    print(f"The driven toggle switch with no threshold, on {len(start):,} states: t = 100 takes {ours:.1f} s")
    for method in ("RK45", "DOP853"):
        solve = partial(solve_ivp, slope, (0, 100), start, method, t_eval=[100], rtol=1e-4, atol=1e-16)
        solution, theirs = timed(solve, repeats=1)
        gap = np.abs(solution.y[:, 0] - found.p[0]) / (found.p[0] + 1e-12)
        print(f"  {method:7}{theirs:6.1f} s: {theirs / ours:4.1f} x, and they differ by {gap.max():.0e}")
    for name, t in (("1,000 times up to 100", times), ("t = 1e5", 1e5)):
        seconds = timed(partial(ps.exact.distribution, model, env, t=t), repeats=1)[1]
        print(f"  {name}: {seconds:.1f} s, or {seconds / ours:.1f} times as long")


def cost(size, driven):
    toggle, seasons = networks.problem("toggle switch, driven")
    model = toggle.replace(
        S=size, start={"A": 3 * size, "B": size // 7}, threshold=lambda A, B: 2 * size <= B - A
    )

    def ask(model):
        return ps.exact.probability(model, seasons, t=1) if driven else ps.exact.mean_time(model)

    ask(toggle)
    before, began = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    answer = ask(model)
    seconds, grown = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return build_chain(model, seasons if driven else None).size, answer, seconds, grown / 1024


def memory():
    print("The toggle switch; each line in a new process, with the check under higher ceilings")
    for size, driven in ((85, False), (300, False), (22, True), (85, True)):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            states, answer, seconds, megabytes = pool.submit(cost, size, driven).result()
        question = "driven probability" if driven else "constant mean time"
        print(
            f"  {question} {answer:9.3g}: {states:9,} states {seconds:6.1f} s {megabytes:6.0f} MB", flush=True
        )


if __name__ == "__main__":
    parts = sys.argv[1:] or ["speed", "late", "memory"]
    if "memory" in parts:  # first, since a new process inherits its parent's peak
        memory()
    for tolerance in (TOLERANCE, 1e-6) if "speed" in parts else ():
        methods = ["LSODA", "BDF", "Radau", "DOP853"]
        against_scipy("bursty gene, Hill constant driven", gene_matrices(), methods, tolerance)
        against_scipy("toggle switch, driven", toggle_matrices(), ["RK45", "DOP853", "BDF"], tolerance)
    if "late" in parts:
        late_distribution()
