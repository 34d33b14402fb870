"""The runs, and what a mesh of time steps of the master equation does to them.

The runs at one time are `Survivors`: the shape of those that are left, and a `Tally` of how the others ended.
A tally is in logarithms, and holds the shares that are kept and lost apart, since either can be too small to
get from the other. Its endings are those of `master.generator`: the outcomes, and then "no switch".

On a long ladder, probabilities too small for a float are held as multiples of a scale, which follows the
solution. So no switch is too rare there.
"""

import math
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from .._support import Floats
from ..chain import Chain, Ladder
from ..master.constant import is_solvable
from ..master.steps import Mesh, Propagator, Sweep

_LOG_NO_RATE = -1e7  # stands for a rate of 0 in a quotient
_DEEPEST_UNSCALED = -450.0  # of ln p: this leaves 190 e-foldings above the steps' trace
_SCALED_STEPS = 32  # after which the scale follows the solution


class TooCoarse(ArithmeticError):
    """The steps are so long that the solution has broken down."""


def log_abs(values: Any) -> Any:
    with np.errstate(divide="ignore"):
        return np.log(np.abs(values))


def log_sum(logs: Floats) -> Any:
    """ln Σ exp(logs), over the last axis."""
    return np.logaddexp.reduce(logs, axis=-1)


def log_total(logs: Floats, shares: Floats | float = 1.0) -> Any:
    """ln |Σ shares·exp(logs)|, over the first axis. On a long one it is quicker than `log_sum`.

    SciPy's logsumexp takes longer to call than a small problem does to solve.
    """
    top = np.maximum(logs.max(axis=0), -1e300)
    return top + log_abs((shares * np.exp(logs - top)).sum(axis=0))


class Tally(NamedTuple):
    """What a stretch of time does to the runs that enter it.

    It may stand for many stretches at once: each field then has a row for each, the first two in one column.
    """

    duration: Any
    log_kept: Any
    log_lost: Floats
    """[ending]."""
    log_timed: Floats
    """[ending]: ln ∫t d(lost), with t from the beginning. Over all time these add up to the mean time."""

    @classmethod
    @cache
    def empty(cls, endings: int) -> "Tally":
        return cls(0.0, 0.0, np.full(endings, -math.inf), np.full(endings, -math.inf))

    @classmethod
    def of_decay(cls, log_rates: Floats, duration: Any) -> "Tally":
        """Runs that end in each way at a constant rate."""
        log_rate = max(log_sum(log_rates), _LOG_NO_RATE)
        hazard, log_share, log_mean = _exposure(log_rate, duration)
        log_lost = log_rates - log_rate + log_share
        return cls(duration, -hazard, log_lost, log_lost + log_mean)

    def then(self, later: "Tally") -> "Tally":
        log_lost = self.log_kept + later.log_lost
        log_timed = np.logaddexp(self.log_kept + later.log_timed, log_abs(self.duration) + log_lost)
        return Tally(
            self.duration + later.duration,
            self.log_kept + later.log_kept,
            np.logaddexp(self.log_lost, log_lost),
            np.logaddexp(self.log_timed, log_timed),
        )

    def first(self) -> "Tally":
        """Of many stretches."""
        return Tally(self.duration[0, 0], self.log_kept[0, 0], self.log_lost[0], self.log_timed[0])

    @property
    def log_hazard(self) -> float:
        """ln(−ln kept)."""
        log_lost = log_sum(self.log_lost)
        return float(log_lost if log_lost < -30 else log_abs(self.log_kept))

    def repeated(self, times: Any) -> "Tally":
        """This many times over, which may be inf: a geometric series."""
        log_hazard = max(self.log_hazard, _LOG_NO_RATE)
        (hazard, log_share, log_mean), once = _exposure(log_hazard, times), _exposure(log_hazard, 1.0)
        # The repetitions that a run enters, on average; and those that come before the one in which it ends.
        log_entered = log_share - once[1]
        log_earlier = log_mean + log_abs(np.expm1(np.minimum(once[2] - log_mean, 0)))
        log_timed = np.logaddexp(self.log_timed, self.log_lost + math.log(self.duration) + log_earlier)
        return Tally(times * self.duration, -hazard, self.log_lost + log_entered, log_timed + log_entered)


def _exposure(log_rate: float, duration: Any) -> tuple[Any, Any, Any]:
    """Of exponential decay for a while: the hazard, ln(the share that ends), and ln(their mean time)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        log_duration = np.log(duration)
        hazard = np.exp(np.minimum(log_rate + log_duration, 600))
        share, small = -np.expm1(-hazard), hazard < 1e-4
        log_share = np.where(hazard < 1e-15, log_rate + log_duration, np.log(share))
        log_mean = np.log(np.where(small, 0.5 - hazard / 12, 1 - hazard * np.exp(-hazard) / share))
    return hazard[()], log_share, log_mean + np.where(small, log_duration, -log_rate)


class Survivors(NamedTuple):
    """Their distribution x·exp(log_scale), which sums to 1, and the tally of what went before."""

    x: Floats
    log_scale: Floats
    """0 throughout, unless the distribution is too small for floats."""
    past: Tally

    @property
    def p(self) -> Floats:
        return self.x * np.exp(self.log_scale)

    @property
    def log_p(self) -> Floats:
        return np.log(np.abs(self.x) + 1e-300) + self.log_scale

    def afresh(self) -> "Survivors":
        """The same shape, with no past."""
        return self._replace(past=Tally.empty(len(self.past.log_lost)))

    def log_average(self, log_values: Floats) -> float:
        """ln Σ p·values."""
        return float(log_total(self.log_scale + log_values, self.x))

    def distance(self, other: "Survivors") -> float:
        """The largest relative difference of two shapes in any state that is well above the steps' trace."""
        with np.errstate(over="ignore"):
            others = other.x * np.exp(np.minimum(other.log_scale - self.log_scale, 300))
            return float((np.abs(others - self.x) / (np.abs(self.x) + 1e-240)).max())


class MasterEquation:
    """On one table of states. The rates at one moment are given as the `weights` of the chain's terms."""

    def __init__(self, chain: Chain) -> None:
        self.chain, self.size, self.propagator = chain, chain.alive, Propagator(chain)
        self.generator, self.endings = self.propagator.generator, self.propagator.generator.endings
        self.solvable = is_solvable(self.generator)
        """Whether constant rates can be solved for. If not, they too must be stepped through time."""

    def step(self, runs: Survivors, mesh: Mesh, **watching: Any) -> tuple[Survivors, Sweep]:
        """Take a mesh's steps, and tally what they lose. `watching` is for `Propagator.forward`."""
        scale = runs.log_scale if runs.log_scale.any() else None
        sweep = self.propagator.forward(runs.x, mesh, log_scale=scale, **watching)
        if not math.isfinite(sweep.log_kept[-1] + sweep.sums[-1].sum() + sweep.x.sum()):
            raise TooCoarse
        log_lost, log_timed = log_abs(sweep.sums[-1, :2]) + self.log_units(runs)
        tally = Tally(mesh.t[-1] - mesh.t[0] + mesh.h[-1], sweep.log_kept[-1], log_lost, log_timed)
        runs = Survivors(sweep.x, runs.log_scale, runs.past.then(tally))
        if scale is not None:
            x, scale, _ = self.shaped(runs.log_p)
            runs = Survivors(np.sign(runs.x) * x, scale, runs.past)
        return runs, sweep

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
        chain = self.chain
        paces = [1 / noise.correlation_time for _, noise in chain.drive.forcing.noises]
        inner = np.arange(chain.size) < chain.alive
        inner[chain.at_ceiling] = False
        lengths = np.abs(chain.jumps).sum(axis=1)
        count = min(len(chain.kinetics.changes) + 2, np.count_nonzero(lengths))
        shortest = np.argsort(np.where(lengths, lengths, math.inf))[:count]
        targets, widths = chain.target[shortest], np.ptp(chain.counts, axis=0) + 1
        per_length = (inner & inner[targets]) / lengths[shortest, None]
        for drift in np.tensordot(chain.drive.extremes[:3], chain.jumps.T @ chain.table, 1):
            slopes = np.abs(drift.take(targets, axis=1) - drift[:, None]) * per_length
            paces += [slopes.max(initial=0), np.abs(drift / widths[:, None]).max()]
        return float(max(paces)) or 1.0

    # Shapes, and their scale.

    def survivors(self, p: Floats) -> Survivors:
        return Survivors(p, np.zeros(self.size), Tally.empty(self.endings))

    def at_start(self) -> Survivors:
        runs = self.survivors(self.chain.first[: self.size])
        return runs if self._least_scale is None else runs._replace(log_scale=self._least_scale)

    def shaped(self, log_p: Floats) -> Survivors:
        """If it needs a scale, that is nowhere below p, and falls away from the start on both sides."""
        if self._least_scale is None:
            return self.survivors(np.exp(log_p))
        scale, start = np.maximum(log_p, self._least_scale), self.chain.first.argmax()
        scale[:start] = np.maximum.accumulate(scale[:start])
        scale[start:] = np.maximum.accumulate(scale[start:][::-1])[::-1]
        return Survivors(np.exp(log_p - scale), scale, Tally.empty(self.endings))

    def log_units(self, runs: Survivors) -> Floats:
        """The scale of the state that leads to each ending."""
        logs, exits = np.zeros(self.endings), self.generator.exits
        logs[exits.endings] = runs.log_scale[exits.states]
        return logs

    @property
    def most_steps(self) -> float:
        """In one mesh."""
        return math.inf if self._least_scale is None else _SCALED_STEPS

    @cached_property
    def _least_scale(self) -> Floats | None:
        """On a ladder, the cost of climbing from the start to each state, unless floats can hold that."""
        if not isinstance(chain := self.chain, Ladder):
            return None
        weights = np.vstack([chain.drive.mean, chain.drive.extremes])
        rates = (weights @ chain.table.swapaxes(0, 1))[..., : self.size]  # [up or down, sample, state]
        up, down = np.log(np.where(rates[:, 0] > 0, rates[:, 0], rates.max(axis=1)).clip(1e-300))
        odds, start = (up[:-1] - down[1:]).clip(-30, 30), chain.first.argmax()
        below, above = np.minimum(-odds[:start], 0), np.minimum(odds[start:], 0)
        logs = np.concatenate([below[::-1].cumsum()[::-1], [0.0], above.cumsum()])
        return logs if logs.min() < _DEEPEST_UNSCALED else None
