"""What a table of states costs to build: `python tests/benchmarks/bench_tables.py`."""

import time
import tracemalloc
from functools import partial

import popswitch_nb as ps
from popswitch_nb.chain import build_chain, states
from popswitch_nb.chain.assembly import assemble


def cpu(work, repeats=3):
    """The least CPU time of some calls, in milliseconds."""
    times = []
    for _ in range(repeats):
        begin = time.process_time()
        work()
        times.append(time.process_time() - begin)
    return 1e3 * min(times)


def walks(lengths):
    """Independent species, each with a cap written into its rate."""
    reactions = [(f"0 -> {s}", f"1.0*({s} < {n - 1})") for s, n in lengths.items()]
    reactions += [(f"{s} -> 0", s) for s in lengths]
    return ps.Network(reactions, start=dict.fromkeys(lengths, 0))


def ladder():
    model = ps.Verhulst(200, 0.4)
    table, answer = cpu(lambda: build_chain(model), 50), cpu(lambda: ps.exact.mean_time(model), 50)
    print(f"Verhulst(200, 0.4): mean time {answer:.2f} ms, of which its table {table:.2f} ms")


def driven():
    """The rate is linear in a, which takes one term, and not in K, which takes several."""
    reactions = [("0 -> n", "10 + a*n^2/(K^2 + n^2)"), ("n -> 0", "n")]
    model = ps.Network(reactions, parameters={"a": 80, "K": 60}, start=14, threshold=60)
    for on in ("a", "K"):
        env = ps.Sinusoid(amplitude=5, omega=1, on=on)
        print(f"a Hill rate's table, with {on} driven: {cpu(partial(build_chain, model, env), 10):.1f} ms")


def box_or_search():
    chain, usual = build_chain(walks({"A": 60, "B": 60})), states._POINTS_PER_LAYER
    box = cpu(lambda: assemble(chain.problem, [59, 59]))
    states._POINTS_PER_LAYER = 1
    search = cpu(lambda: assemble(chain.problem, [59, 59]))
    states._POINTS_PER_LAYER = usual
    print(f"60 × 60 states: box {box:.1f} ms, search {search:.1f} ms")


def memory():
    for length in (100, 1000):
        chain = build_chain(walks({"A": length, "B": 500}))
        tracemalloc.start()
        size = assemble(chain.problem, [length - 1, 499]).size
        print(f"{size:,} states: peak {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
        tracemalloc.stop()


if __name__ == "__main__":
    ladder()
    driven()
    box_or_search()
    memory()
