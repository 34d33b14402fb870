"""The master equation of one chain: a mesh of time steps, or any answer at constant rates.

At constant rates A, runs that start as p spend the times p·(−A)⁻¹ in the states. That solve only adds
(`master.constant`), and all else is made of it: mean times and outcomes directly, and the slowest mode by
inverse iteration. `ladder` has faster forms of the same, which also go beyond the range of floats.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._support import Floats, Ints, Refusal, progress_bar
from ..chain.arrays import Chain, graph_of
from ..master.constant import is_solvable, resolvent
from ..master.steps import Mesh, Propagator, Sweep
from .tally import Survivors, Tally, TooCoarse, log_abs

NEVER = 1e-285
"""A rate of ending that keeps the equations solvable where no run switches."""
_LONGEST = 1e275  # a mean time that NEVER leaves right
MAX_ITERATIONS = 5000
"""Of inverse iteration: enough for a slowest mode that is half a percent slower than the next."""
_MAX_WELLS = 8
_DEPTH = 20.0  # a well holds a run for this many times as long as the run takes to find its bottom


class Decay(NamedTuple):
    """The distribution that keeps its shape, and the rate at which it drains."""

    log_p: Floats
    log_rate: float


class Outlook(NamedTuple):
    """A run at i survives to a late t with the probability u[i]·exp(−rate·t), where u·p = 1."""

    log_u: Floats
    drops: Callable[[Survivors], Floats]
    """drops[term, state]: the rate at which a term's weight lowers u, for each unit of the survivors' x."""
    rounding: float = 0.0
    """The error that this may leave in ΔP, per unit of time."""


class MasterEquation:
    """Made by `ladder.equation_of`. The rates at one moment are given as the `weights` of the terms."""

    smallest_log_rate = math.log(1e-250)
    """Of those that time steps can tell."""

    def __init__(self, chain: Chain) -> None:
        self.chain, self.size, self.propagator = chain, chain.alive, Propagator(chain)
        self.generator, self.endings = self.propagator.generator, self.propagator.generator.endings
        self.solvable = is_solvable(self.generator)
        """Whether constant rates can be solved for. If not, they too must be stepped through time."""

    def survivors(self, p: Floats) -> Survivors:
        return Survivors(p, None, Tally.empty(self.endings))

    def at_start(self) -> Survivors:
        return self.survivors(self.chain.first[: self.size])

    def shaped(self, log_p: Floats) -> Survivors:
        return self.survivors(np.exp(log_p))

    # Time steps.

    @property
    def most_steps(self) -> float:
        """In one mesh."""
        return math.inf

    def step(self, runs: Survivors, mesh: Mesh, **watching: Any) -> tuple[Survivors, Sweep]:
        """Take a mesh's steps, and tally what they lose. `watching` is for `Propagator.forward`."""
        sweep = self.propagator.forward(runs.x, mesh, log_scale=runs.log_scale, **watching)
        if not math.isfinite(sweep.log_kept[-1] + sweep.sums[-1].sum() + sweep.x.sum()):
            raise TooCoarse
        log_lost, log_timed = log_abs(sweep.sums[-1, :2]) + self.log_units(runs)
        tally = Tally(mesh.t[-1] - mesh.t[0] + mesh.h[-1], sweep.log_kept[-1], log_lost, log_timed)
        return Survivors(sweep.x, runs.log_scale, runs.past.then(tally)), sweep

    def log_units(self, runs: Survivors) -> Floats:
        """The scale of the state that leads to each ending."""
        logs, exits = np.zeros(self.endings), self.generator.exits
        if runs.log_scale is not None:
            logs[exits.endings] = runs.log_scale[exits.states]
        return logs

    def fluxes(self, at_exits: Floats, weights: Floats) -> Floats:
        """[..., ending], from x[..., exit] and weights[..., term]."""
        exits = self.generator.exits
        rates = np.maximum(weights @ exits.rates.T, 0)
        return np.asarray((rates * at_exits) @ (exits.endings[:, None] == np.arange(self.endings)))

    def log_fluxes(self, runs: Survivors, weights: Floats) -> Floats:
        """[..., ending]: ln of the rates at which the survivors end."""
        fluxes = self.fluxes(runs.x[self.generator.exits.states], weights)
        return np.asarray(log_abs(fluxes) + self.log_units(runs))

    @cached_property
    def pace(self) -> float:
        """Roughly the fastest rate at which the distribution as a whole changes.

        It is the steepest change of the drift over a short step, or the rate at which the noise forgets.
        """
        chain, pace = self.chain, 0.0
        lengths = np.abs(chain.jumps).sum(axis=1)
        inner = np.arange(chain.size) < chain.alive
        inner[chain.at_ceiling] = False
        count = min(len(chain.kinetics.changes) + 2, np.count_nonzero(lengths))
        shortest = np.argsort(np.where(lengths, lengths, math.inf))[:count]
        targets = chain.target[shortest]
        for weights in chain.drive.extremes[:3]:
            drift = chain.jumps.T.astype(np.float64) @ chain.rates(weights)
            slopes = np.abs(drift[:, targets] - drift[:, None]).max(axis=0) / lengths[shortest, None]
            across = np.abs(drift).max(axis=1) / (np.ptp(chain.counts, axis=0) + 1)
            pace = max(pace, across.max(), slopes[inner & inner[targets]].max(initial=0))
        return max([pace, *(1 / noise.correlation_time for _, noise in chain.drive.forcing.noises)]) or 1.0

    def wells(self, weights: Floats, look: float) -> tuple[Ints, float]:
        """A state in each place that holds runs for many a `look`, and the longest mean time to the first.

        Runs that stay apart for so long would hide behind a shape that seems to repeat from one look to the
        next.
        """
        if not self.solvable:
            return np.zeros(1, np.int64), 0.0
        visits = resolvent(self.generator, weights, 0.01 / look).forward(self.chain.first[: self.size])
        bottoms, ending = [int(visits.argmax())], np.full(self.size, NEVER)
        ending[bottoms] = at_once = 1e12 / look + 1e12 * self.propagator.fastest
        solver = resolvent(self.generator, weights, ending)
        times = solver.backward(np.ones(self.size))
        exchange = float(times.max())
        while times.max() > 10 * look and len(bottoms) < _MAX_WELLS:
            visits = solver.forward(1.0 * (np.arange(self.size) == times.argmax()))
            bottom, held = int(visits.argmax()), times[visits.argmax()]
            ending[bottom] = at_once
            solver = resolvent(self.generator, weights, ending)
            times = solver.backward(np.ones(self.size))
            if not held > _DEPTH * (visits / visits.sum()) @ times:
                break
            bottoms.append(bottom)
        return np.array(bottoms), exchange

    # Constant rates.

    def to_the_end(self, runs: Survivors, weights: Floats) -> Tally:
        """What all time does to the survivors. With y = p·(−A)⁻¹, ∫p dt = y and ∫t·p dt = y·(−A)⁻¹."""
        solver, losses = resolvent(self.generator, weights, NEVER), self.generator.loss_rates(weights)
        stay = solver.forward(runs.p)
        log_time = self.checked(math.log(abs(stay.sum())))
        log_timed = log_abs(losses @ solver.forward(stay / stay.sum())) + log_time
        return Tally(math.inf, -math.inf, log_abs(losses @ stay), log_timed)

    def checked(self, log_time: float) -> float:
        """The same, unless it is so long that only NEVER has ended the runs."""
        if log_time < math.log(_LONGEST):
            return log_time
        theory = "; theory.log_mean_time has no limit" if len(self.chain.species) == 1 else ""
        raise Refusal(
            f"The mean time is over {_LONGEST:g} or infinite, and that is the limit for any model but one "
            "with steps of ±1 and one threshold. Choose a smaller system, or ask for "
            f"exact.probability(model, env, t=...) at a finite time{theory}."
        )

    @cached_property
    def log_longest_time(self) -> float:
        """The longest mean time from any state, at the drive's mean rates."""
        if not self.solvable:
            return 0.0
        solver = resolvent(self.generator, self.chain.drive.mean, NEVER)
        return math.log(solver.backward(np.ones(self.size)).max())

    def log_rate(self, weights: Floats) -> float | None:
        """Of the slowest decay."""
        decay = self.decay(weights)
        return decay and -self.checked(-decay.log_rate)

    def decay(self, weights: Floats, patience: int = MAX_ITERATIONS) -> Decay | None:
        """The shape that constant rates lead to; None if there is none, or it takes more iterations."""
        chain, leaks = self.chain, self.size < self.chain.size
        moving = np.where(chain.rates(weights) > 0, chain.target, np.arange(chain.size))
        graph = graph_of(moving)
        graph.sum_duplicates()  # SciPy's search never ends on a graph with repeated edges
        count, classes = connected_components(graph, connection="strong")
        closed = np.setdiff1d(np.arange(count), classes[(classes[moving] != classes).any(axis=0)])
        if len(np.intersect1d(closed, classes[: self.size])) > (not leaks):
            return None
        found = _slowest_mode(resolvent(self.generator, weights, NEVER).forward, self.size, patience)
        return found and Decay(np.log(found[0] + 1e-300), -math.log(found[1]) if leaks else -math.inf)

    def outlook(self, decay: Decay) -> Outlook | None:
        """At φ = 0."""
        chain, p, base = self.chain, np.exp(decay.log_p), self.chain.drive.undriven
        found = _slowest_mode(resolvent(self.generator, base, NEVER).backward, self.size, MAX_ITERATIONS)
        if found is None:
            return None
        # u is constant to dozens of digits in a well, so its differences come from 1 − u: the chance to
        # switch before reaching the likeliest state, less what the decay takes in that time.
        home = (p * found[0]).argmax(0, keepdims=True)
        u, homing = found[0] / found[0][home], resolvent(chain.stopped_at(home), base, NEVER)
        switching = self.generator.loss_rates(base).sum(axis=0)
        g = homing.backward(switching) - math.exp(decay.log_rate) * homing.backward(u)
        g[home], beyond = 0, chain.size - self.size
        target, table = chain.target[:, : self.size], chain.table[..., : self.size]
        by_g, by_u = np.append(g, np.ones(beyond))[target] - g, u - np.append(u, np.zeros(beyond))[target]
        drops = np.einsum("mcs,cs->ms", table, np.where(np.abs(g) < u, by_g, by_u)) / (u @ p)
        drops[0] = -base[1:] @ drops[1:]  # what counts is the change from φ = 0
        sizes = np.abs(chain.drive.extremes - base).max(axis=0) @ np.abs(table).sum(axis=1)
        rounding = 1e-15 * float((sizes * np.minimum(np.abs(g), u)) @ p / (u @ p))
        return Outlook(np.log(u / (u @ p) + 1e-300), lambda _: drops, rounding)


def _slowest_mode(solve: Callable[[Floats], Floats], size: int, patience: int) -> tuple[Floats, float] | None:
    """By inverse iteration: the mode, which sums to 1, and its lifetime. None if it never settles."""
    x, settled = np.full(size, 1 / size), 0  # runs that are fed in everywhere visit every well
    with progress_bar("exact", patience) as bar:
        for _ in range(patience):
            stay = solve(x)
            time = float(stay.sum())
            x, before = stay / time, x
            moving = np.abs(x - before) > 1e-9 * x + 1e-270
            # What drains from states that no run comes back to is followed for a while only.
            settled = 0 if (moving & (x > 1e-40)).any() else settled + 1
            if not moving.any() or settled > 150:
                return x, time
            bar.update()
    return None
