"""Runs the compiled engines in a process of its own, and prints their answers as JSON."""

import json

import popswitch_nb as ps


def answers():
    model = ps.Verhulst(200, 0.4)
    seasons = model.sinusoid(epsilon=0.1, omega=0.4)
    immigration = ps.BirthDeath(1, 5, lambda q: 0.1 * q, start=0, threshold=1000)
    runs = ps.simulate.paths(immigration, ps.Sinusoid(amplitude=5, omega=2), t=2, runs=100_000, seed=1)
    estimate = ps.simulate.mean_time(model, seasons, seed=1)
    return {
        "exact": ps.exact.mean_time(model, seasons),
        "estimate": [estimate.value, estimate.stderr],
        "population": float(runs.n.mean()),
    }


if __name__ == "__main__":
    print(json.dumps({**answers(), "package": ps.__file__}))
