"""What is known of the runs at one time: how many have ended in each way, and where the others are.

Everything is a logarithm, and the shares that are kept and lost are held apart, since either can be too small
to get from the other. The endings are those of `master.generator`: the outcomes, and then "no switch".
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._support import Floats

_LOG_NO_RATE = -1e7  # stands for a rate of 0 in a quotient


class TooCoarse(ArithmeticError):
    """The steps are so long that the solution has broken down."""


def log_abs(values: Any) -> Any:
    with np.errstate(divide="ignore"):
        return np.log(np.abs(values))


def log_sum(logs: Floats) -> Any:
    """ln Σ exp(logs), over the last axis."""
    return np.logaddexp.reduce(logs, axis=-1)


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
    """Their distribution, which sums to 1, and the tally of what went before.

    The distribution is x, or x·exp(log_scale) where it is too small for floats.
    """

    x: Floats
    log_scale: Floats | None
    past: Tally

    @property
    def p(self) -> Floats:
        return self.x if self.log_scale is None else self.x * np.exp(self.log_scale)

    def afresh(self) -> "Survivors":
        """The same shape, with no past."""
        return self._replace(past=Tally.empty(len(self.past.log_lost)))

    def log_average(self, log_values: Floats) -> float:
        """ln Σ p·values."""
        logs = log_values if self.log_scale is None else self.log_scale + log_values
        return float(logs.max() + log_abs(self.x @ np.exp(logs - logs.max())))

    def distance(self, other: "Survivors") -> float:
        """The largest relative difference of two shapes in any state."""
        if self.log_scale is None or other.log_scale is None:
            return relative_gap(self.p, other.p)
        return relative_gap(self.x, other.x * np.exp(np.minimum(other.log_scale - self.log_scale, 300)))


def relative_gap(p: Floats, other: Floats) -> float:
    """The largest in any state, down to where the steps' trace begins to tell."""
    with np.errstate(over="ignore"):
        return float((np.abs(other - p) / (np.abs(p) + 1e-240)).max())
