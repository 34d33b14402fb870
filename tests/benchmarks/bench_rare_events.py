"""What the estimates cost, and whether their error bars are honest. Usage: bench_rare_events.py [SEEDS]"""

import sys
import time
from pathlib import Path

import numpy as np
import rivals

import popswitch_nb as ps

sys.path.insert(0, str(Path(__file__).parents[1]))
import coverage_cases


def timed(function):
    began = time.perf_counter()
    return function(), time.perf_counter() - began


def against_the_textbook():
    model = ps.Verhulst(200, 0.4)
    seasons = model.sinusoid(epsilon=0.1, omega=0.4)
    t = np.linspace(0, 1000, 1001)
    rivals.textbook(200.0, 0.4, 0.1, 0.4, model.start, t, 1)
    (events, _), seconds = timed(lambda: rivals.textbook(200.0, 0.4, 0.1, 0.4, model.start, t, 200))
    textbook = seconds / (200 * t[-1]) * 400 * ps.exact.mean_time(model, seasons)
    print(f"Fig. 5's point to 5%: the textbook loop needs {textbook:.0f} s for 400 runs", end=" ")
    print(f"(extrapolated from {events / seconds:.3g} events per second)")
    ps.simulate.mean_time(model, seasons, seed=0)
    for workers in (1, 2):
        _, seconds = timed(
            lambda workers=workers: [
                ps.simulate.mean_time(model, seasons, seed=s, workers=workers) for s in range(10)
            ]
        )
        print(
            f"  mean_time, workers={workers}: {seconds / 10:.2f} s, {10 * textbook / seconds:,.0f} x as fast"
        )


def large_population(seeds=5):
    model = ps.Verhulst(1600, 0.4)
    seasons = model.sinusoid(epsilon=0.1, omega=0.4)
    exact = ps.exact.mean_time(model, seasons)
    found, seconds = timed(lambda: [ps.simulate.mean_time(model, seasons, seed=s) for s in range(seeds)])
    ratios = ", ".join(f"{one.value / exact:.3f} ± {one.stderr / exact:.3f}" for one in found)
    print(f"N=1600, mean time {exact:.4g}: {seconds / seeds:.0f} s each; ratios to exact {ratios}")


def coverage(seeds):
    print(f"Share of {seeds} two-sigma intervals at 5% that hold the exact value, and the mean ratio to it")
    pooled = []
    for i, case in enumerate(coverage_cases.CASES):
        scores, ratios, methods = coverage_cases.sample(*case, range(i * seeds, (i + 1) * seeds), 0.05)
        pooled.append((np.mean(np.abs(scores) < 2), ratios.mean()))
        print(
            f"  {' '.join(case):36} {pooled[-1][0]:6.1%}",
            f"{ratios.mean():.4f} ± {ratios.std() / seeds**0.5:.4f}",
            *sorted(methods),
            flush=True,
        )
    print("  all: {:.1%}, {:.4f}".format(*np.mean(pooled, axis=0)))


def main():
    against_the_textbook()
    large_population()
    coverage(int(sys.argv[1]) if len(sys.argv) > 1 else 100)


if __name__ == "__main__":
    main()
