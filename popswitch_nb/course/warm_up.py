"""Compiling the solvers in a process of their own, while JupyterLab starts and the student reads."""

import math
import os
import subprocess
import sys


def start_compiling() -> subprocess.Popen[bytes]:
    """The kernels find the result in numba's cache. Without it they only compile for themselves."""
    # -P: a student's own file, say numpy.py, must not be imported from the working folder.
    command, nowhere = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
    return subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)


def main() -> None:
    """Call each compiled kernel with each type that it takes, in the order of the course."""
    from .. import Network, Sinusoid, Verhulst, exact, simulate

    if hasattr(os, "nice"):
        os.nice(5)  # JupyterLab and the student's kernel come first
    model, rare = Verhulst(20, 0.42), Verhulst(200, 0.4)
    seasons = model.sinusoid(epsilon=0.1, omega=0.4)
    simulate.paths(model, t=1)
    __import__("popswitch_nb.views")  # matplotlib lists the fonts on its first import
    exact.mean_time(model, seasons)
    exact.survival(model, seasons, t=range(2000))  # more times than steps, so it interpolates
    simulate.mean_time(rare, seasons, rel_error=0.2)
    simulate.paths(model, seasons, t=1, method="hazard")

    # Steps of two make the master equation a band, which takes both implicit and explicit steps here.
    signal = Sinusoid(amplitude=1, omega=1, on="k")
    pairs = Network([("0 -> 2 A", "k"), ("A -> 0", "30*A")], parameters={"k": 30}, start=2, threshold=20)
    simulate.paths(pairs, signal, t=1)
    simulate.probability(pairs, signal, t=5, rel_error=0.2)

    # Too many states for a table.
    reactions = [("A -> B", "A"), ("B -> A", "B"), ("0 -> A", "1")]
    simulate.paths(Network(reactions, start={"A": 10**6, "B": 10**6}, threshold=math.inf), t=1e-6)


if __name__ == "__main__":
    main()
