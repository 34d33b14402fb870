"""What all the formulas share: a path, its error, and what they ask of an environment."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support import Floats, Record, Refusal
from ..environment import Forcing

OTHER_ENGINES = "ps.exact, or ps.simulate if the counts are too large for that"
# Gauss's rule of three nodes on [0, 1].
GAUSS_NODES, GAUSS_WEIGHTS = (1 + math.sqrt(0.6) * np.array([-1, 0, 1])) / 2, np.array([5, 8, 5]) / 18


@dataclass(frozen=True, eq=False, repr=False)
class Path(Record):
    """The most likely way over the barrier: its `action`, and `q` and `p` at the times `t`.

    With several species, `q` and `p` have a last axis in the order of `model.species`.
    """

    action: float
    t: Floats
    q: Floats
    p: Floats


class NotConverged(Refusal, RuntimeError):
    """The search for an optimal path has no answer of the promised accuracy. Its argument says why."""

    def __str__(self) -> str:
        return f"The optimal path did not converge: {self.args[0]}; use {OTHER_ENGINES}."


def plain(values: Floats) -> Any:
    """A float for one number, and otherwise the array."""
    return values if np.ndim(values) else float(values)


def chunks(values: Any, columns: int) -> list[Any]:
    """Parts small enough that a table of one part against `columns` others takes a few megabytes."""
    return np.array_split(values, max(1, min(len(values), 1 + len(values) * columns // 500_000)))


def span_of(q: Floats) -> Floats:
    """The range of each species over q[point, species]. One that hardly moves gets a share of the widest."""
    spans = np.ptp(q, axis=0)
    return np.asarray(np.maximum(spans, np.minimum(spans.max(), 0.1 * q.max(axis=0))))


def resampled(t: Any, known: Floats, q: Floats) -> Floats:
    """q[time, species] at other times than the `known`."""
    return np.array([np.interp(t, known, column) for column in q.T]).T


# Which kinds of environment a formula takes.


def require_periodic(forcing: Forcing, formula: str, *, or_passing: bool = False) -> None:
    """Refuse an environment that has no steady rate of switching. Noise, and no drive at all, are taken."""
    if forcing.passes and not (or_passing or forcing.noises):
        raise Refusal(
            f"{formula} needs a periodic drive, but this change happens once; "
            "ask for theory.added_probability(model, env) instead."
        )
    if forcing.periodic or forcing.constant or (or_passing and forcing.passes):
        return
    cause = "has periods with no common multiple" if forcing.unrelated else "has a lasting change"
    if forcing.once and not any(part.signal.held for part in forcing.parts):
        cause = "mixes a passing change with one that goes on"
    raise Refusal(
        f"{formula} needs a drive that is the same in the long run, but this one {cause}; use "
        "theory.instantaneous_rate if it is slow, or exact.probability(model, env, t=...)."
    )


def require_no_noise(forcing: Forcing, formula: str) -> None:
    if forcing.noises:
        raise Refusal(
            f"{formula} needs a known φ(t), and noise is random; theory.linear_mean_time has the limit "
            f"of weak noise, and theory.adiabatic_mean_time that of slow noise. Else use {OTHER_ENGINES}."
        )


# The values that φ takes, as [influence, sample].


def phi_taken(forcing: Forcing, count: int) -> Floats:
    """Up to so many that cover all that the signals take, with each noise at each end of its range."""
    phi = np.zeros((len(forcing.influences), 1))
    if len(forcing.parts) > 1:
        avoids_zero = forcing.periodic and forcing.visits[0][:, 1:].any(axis=0).all()
        phi = forcing.values_taken(count + 1)[:, int(avoids_zero) :]
    elif forcing.parts:
        i, signal, delay = forcing.parts[0]
        levels = np.unique(np.append(signal.levels, 0.0) if delay else signal.levels)
        few_steps = len(levels) <= count and not (signal.amplitude or signal.slopes.any())
        phi = np.outer(np.arange(len(phi)) == i, levels if few_steps else np.linspace(*signal.bounds, count))
    return forcing.with_noise(phi)


def mean_phi(forcing: Forcing, t: Floats) -> Floats:
    """The average of each φ over each interval."""
    phi = np.zeros((len(forcing.influences), len(t) - 1))
    for i, signal, delay in forcing.parts:
        phi[i] += signal.means(t - delay)
    return phi
