"""What the estimates cost, and whether their error bars are honest.

speed [--symbols N]                   CPU time on one core, beside the textbook loop
cores                                 two threads against one, by the clock
coverage [--seeds N] [--rel-error E]  error bars against exact values; --skip N leaves out the first N

--only WORD picks the problems with that word in their names.
"""

import argparse
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

import popswitch_nb as ps

FIG_5 = ps.Sinusoid(amplitude=0.04, omega=0.4)


def fig_4(symbols, rel_error, first_seed):
    for seed, F in enumerate(np.linspace(0.27, 2.7, symbols), first_seed * symbols):
        pulse = ps.Pulse(amplitude=F, duration=0.15)
        ps.simulate.added_probability(
            ps.Verhulst(3000, 0.48), pulse, rel_error=rel_error, seed=seed, workers=1
        )


def fig_5(N, rel_error, seed=0, workers=1, drive=FIG_5):
    return ps.simulate.mean_time(ps.Verhulst(N, 0.4), drive, rel_error=rel_error, seed=seed, workers=workers)


def cpu_seconds(work, repeats=1):
    began = time.process_time()
    for seed in range(repeats):
        work(seed)
    return (time.process_time() - began) / repeats


def speed(options):
    problems = {
        "Fig. 5's point to 1%": partial(fig_5, 200, 0.01),
        "Fig. 5's point to 0.1%": partial(fig_5, 200, 0.001),
        "N = 1600 to 5%": partial(fig_5, 1600, 0.05),
        f"Fig. 4, {options.symbols} symbols to 3%": partial(fig_4, options.symbols, 0.03),
    }
    fig_5(200, 0.3)  # compile
    ps.simulate.added_probability(ps.Verhulst(30, 0.4), ps.Pulse(amplitude=1, duration=1), rel_error=0.3)
    for name, work in problems.items():
        if options.only in name:
            print(f"{name}: {cpu_seconds(work, 3):.3g} s", flush=True)
    if options.only in "textbook":
        against_the_textbook()


def against_the_textbook():
    import rivals

    model, t = ps.Verhulst(200, 0.4), np.linspace(0, 1000, 1001)
    rivals.textbook(200.0, 0.4, 0.1, 0.4, model.start, t, 1)
    per_time = cpu_seconds(lambda _: rivals.textbook(200.0, 0.4, 0.1, 0.4, model.start, t, 50)) / (50 * t[-1])
    textbook, ours = (
        per_time * 400 * ps.exact.mean_time(model, FIG_5),
        cpu_seconds(lambda s: fig_5(200, 0.05, s), 10),
    )
    print(
        f"Fig. 5's point to 5%: {ours:.3g} s, against {textbook:.0f} s for the textbook loop (extrapolated)"
    )


def cores(_):
    jobs = {
        "Fig. 5's point to 0.003%": partial(fig_5, 200, 3e-5),
        "N = 1600 to 0.1%": partial(fig_5, 1600, 1e-3),
        "N = 1600 to 0.01%": partial(fig_5, 1600, 1e-4),
        "ω = 0.0001 to 1%": partial(fig_5, 200, 0.01, drive=FIG_5.replace(omega=1e-4)),
    }
    fig_5(200, 0.3)
    for name, job in jobs.items():
        seconds = []
        for workers in (1, 2):
            began = time.perf_counter()
            job(seed=1, workers=workers)
            seconds.append(time.perf_counter() - began)
        print(f"{name}: {seconds[0]:.1f} s on one thread, {seconds[0] / seconds[1]:.2f} times as on two")


def coverage(options):
    sys.path.insert(0, str(Path(__file__).parents[1]))
    import coverage_cases as cases

    seeds, pooled = options.seeds, []
    print(f"Of {seeds} two-sigma intervals at {options.rel_error:.1%}: the share that holds the exact value,")
    print("the root mean square of error/stderr, and the mean ratio to exact")
    for i, (name, case) in enumerate((cases.PAPER | cases.SURVIVORS | cases.OTHERS | cases.NETWORKS).items()):
        if options.only in name and i >= options.skip:
            scores, ratios, methods = cases.scores(case, range(i * seeds, (i + 1) * seeds), options.rel_error)
            pooled.append(np.mean(np.abs(scores) < 2))
            print(
                f"  {name:40} {pooled[-1]:6.1%} {np.mean(scores**2) ** 0.5:5.2f}",
                f"{ratios.mean():.4f} ± {ratios.std() / seeds**0.5:.4f}",
                *sorted(methods),
                flush=True,
            )
    print(f"  all {len(pooled)} problems: {np.mean(pooled):.1%}, and the least {min(pooled):.1%}")


def main():
    parts = {"speed": speed, "cores": cores, "coverage": coverage}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=parts, nargs="?", default="speed")
    parser.add_argument("--symbols", type=int, default=10)
    parser.add_argument("--skip", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--rel-error", type=float, default=0.05)
    parser.add_argument("--only", default="")
    options = parser.parse_args()
    parts[options.part](options)


if __name__ == "__main__":
    main()
