"""The simulator's speed and memory. The comparison with rebop needs `pip install rebop`.

For AVX2 alone: NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx2,+fma,+bmi,+bmi2
"""

import importlib.util
import time
import tracemalloc

import numpy as np
import rivals

import popswitch_nb as ps

MODEL = ps.Verhulst(400, 0.42)
T, RUNS = np.linspace(0, 200, 201), 2000
RIVAL_RUNS = 200  # events per second do not depend on it


def speeds(contenders, rounds=7):
    """Events per second of each contender, at its best. They take turns, so that all meet the same noise."""
    best = dict.fromkeys(contenders, 0.0)
    for _ in range(rounds):
        for name, work in contenders.items():
            began = time.perf_counter()
            events = work()
            best[name] = max(best[name], events / (time.perf_counter() - began))
    return best


def ours(model, env, workers=1, runs=RUNS, t=T, method="thinning"):
    return lambda: (
        ps.simulate.paths(model, env, t=t, runs=runs, seed=1, workers=workers, method=method).events
    )


def against_rivals(epsilon):
    env = MODEL.sinusoid(epsilon=epsilon, omega=1)
    work = (float(MODEL.N), MODEL.f0, epsilon, 1.0, MODEL.start, T, RIVAL_RUNS)
    contenders = {
        "textbook loop": lambda: rivals.textbook(*work)[0],
        "best scalar loop": lambda: rivals.best_scalar(*work, np.random.default_rng(1))[0],
        "hazard": ours(MODEL, env, runs=50, method="hazard"),
        "table": ours(MODEL, env, runs=50, method="table"),
        "thinning, 1 core": ours(MODEL, env),
        "thinning, 2 cores": ours(MODEL, env, workers=2),
    }
    if not epsilon and importlib.util.find_spec("rebop"):
        contenders["rebop"] = lambda: rivals.rebop_runs(MODEL.N, MODEL.f0, MODEL.start, T, RIVAL_RUNS)[0]
    found = speeds(contenders)
    print(f"paths, N=400, f0=0.42, epsilon={epsilon}: events per second")
    for name, speed in found.items():
        print(f"  {name:18} {speed:9.3g} {speed / found['textbook loop']:6.1f} x textbook")
    print(f"  2 cores / 1 core: {found['thinning, 2 cores'] / found['thinning, 1 core']:.2f}")


def own_models():
    gene = ps.BirthDeath(1600, lambda q: 0.15 + 0.85 * q**4 / (q**4 + 0.55**4), lambda q: q)  # as many events
    seasons = MODEL.sinusoid(epsilon=0.05, omega=1)
    times = np.linspace(0, seasons.period, 1000, endpoint=False)
    found = speeds(
        {
            "Verhulst": ours(MODEL, seasons),
            "Hill function": ours(gene, seasons),
            "1,000-sample table": ours(MODEL, ps.Tabulated(times, seasons(times), period=seasons.period)),
        }
    )
    for name in list(found)[1:]:
        print(
            f"{name}: {found['Verhulst'] / found[name]:.2f} x the time per event of Verhulst with a sinusoid"
        )


def scaling():
    works = {
        "base": ours(MODEL, None, runs=1024),
        "10 x the runs": ours(MODEL, None, runs=10240),
        "10 x the duration": ours(MODEL, None, runs=1024, t=10 * T),
    }
    found = speeds({name: lambda work=work: work() and 1 for name, work in works.items()}, rounds=3)
    for name, work in works.items():
        tracemalloc.start()
        work()
        output = 8 * len(T) * (10240 if "runs" in name else 1024)
        extra = tracemalloc.get_traced_memory()[1] - output
        tracemalloc.stop()
        print(f"{name}: {found['base'] / found[name]:.1f} x the time; {extra / 1e3:.0f} kB beside the output")


def main():
    for epsilon in (0.0, 0.05):
        against_rivals(epsilon)
    own_models()
    scaling()


if __name__ == "__main__":
    main()
