"""What the backward solve buys: `response`, `best_drive` and `information`, against plain solves.

python tests/benchmarks/bench_gradient.py
"""

import sys
import time
from pathlib import Path
from unittest import mock

import numpy as np

import popswitch_nb as ps
from popswitch_nb.analysis import drives

sys.path.insert(0, str(Path(__file__).parents[1]))
from best_drives import DRIVES, RESPONSES, model_of, question_of


def timed(function, *arguments, repeats=1, **options):
    seconds = []
    for _ in range(repeats):
        begin = time.process_time()
        result = function(*arguments, **options)
        seconds.append(time.process_time() - begin)
    return result, min(seconds)


def responses():
    print("response at 1,000 times     one probability, ms   response, ms   ratio")
    cases = {name: (model_of(row), None, row["t"], row["on"]) for name, row in RESPONSES.items()}
    paper = ps.Verhulst(200, 0.4)
    for t in (50, 5000):
        cases[f"seasons, to t = {t}"] = paper, paper.sinusoid(epsilon=0.1, omega=0.4), t, None
    for name, (model, env, t, on) in cases.items():
        _, once = timed(ps.exact.probability, model, env, t=t, repeats=3)
        _, all_times = timed(ps.exact.response, model, env, t=t, at=np.linspace(0, t, 1000), on=on, repeats=3)
        print(f"{name:27} {1e3 * once:19.1f} {1e3 * all_times:14.1f} {all_times / once:7.1f}")


def by_forward_solves(search, levels):
    """Differences of the search's own forward solve, on its table and mesh: the cheapest there are."""
    here, middle = search.merit(levels), (search.budget.low + search.budget.high) / 2
    steps = np.where(levels < middle, 1e-6, -1e-6) * (search.budget.high - search.budget.low)
    return (np.array([search.merit(levels + move) for move in np.diag(steps)]) - here) / steps


def best_drives():
    print("best_drive                   P/reference   CPU s   slower on differences: on its mesh, of exact")
    for name, row in DRIVES.items():
        model, question = model_of(row), question_of(row)
        best, seconds = timed(ps.best_drive, model, **question, repeats=2)
        with mock.patch.object(
            drives._Search, "gradient", autospec=True, side_effect=by_forward_solves
        ) as calls:
            _, on_mesh = timed(ps.best_drive, model, **question)
        # What a user would write: the same gradients, each from a call of exact.probability for each step.
        _, once = timed(ps.exact.probability, model, best.env, t=row["t"], repeats=3)
        by_exact = calls.call_count * (row["pieces"] + 1) * once
        ratio = best.probability / row["probability"]
        print(f"{name:28} {ratio:11.4f} {seconds:7.2f} {on_mesh / seconds:36.1f} {by_exact / seconds:9.1f}")


def grid_of_experiments():
    gene = ps.Network(
        [("0 -> X", "leak + 34 * X^4/(X^4 + K^4)"), ("X -> 0", "X")],
        parameters={"K": 22, "leak": 6},
        start=6,
        threshold=28,
    )

    def error(amplitude, omega):
        wave = ps.Sinusoid(amplitude=amplitude, omega=omega, on="K")
        return ps.information(gene, wave, free=["K", "leak"], looks=np.arange(2, 101, 2), runs=500).stderr[
            "K"
        ]

    grid = {"amplitude": np.linspace(1, 5, 5), "omega": np.geomspace(0.05, 2, 5)}
    table, seconds = timed(ps.sweep, error, grid)
    assert not table.error.any()
    print(f"information: {len(table)} experiments in {seconds:.2f} s")


if __name__ == "__main__":
    responses()
    best_drives()
    grid_of_experiments()
