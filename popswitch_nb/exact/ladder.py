"""The master equation of a ladder: one species, steps of ±1, and a switch at the top.

With the rates λ up and μ down, let π[i + 1]/π[i] = λ[i]/μ[i + 1]. To get from i to i + 1 then takes the mean
time Σ_{j ≤ i} π[j]/(λ[i]·π[i]), and (−A)⁻¹ is two running sums of that kind. They only add, and are taken in
logarithms, so no switch is too rare for them. For time steps, probabilities too small for a float are held as
multiples of a scale, which follows the solution.
"""

import functools
import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from .._support import Floats, Ints, progress_bar
from ..chain import Chain, Ladder
from ..master.steps import Mesh, Sweep
from .equation import MAX_ITERATIONS, Decay, MasterEquation, Outlook
from .tally import Survivors, Tally

_SCALED_STEPS = 32  # after which the scale follows the solution
_DEEPEST_UNSCALED = -450.0  # of ln p: this leaves 190 e-foldings above the steps' trace
_MAX_WORK = 100_000_000  # states × iterations: some seconds
_MAX_REMEMBERED_STATES = 100_000
_MAX_BISECTED_STATES = 500_000  # LAPACK cannot be interrupted
_running_log_sum = np.logaddexp.accumulate


def equation_of(chain: Chain) -> MasterEquation:
    """The one place where `exact` asks whether a chain is a ladder."""
    return LadderEquation(chain) if isinstance(chain, Ladder) else MasterEquation(chain)


class LadderEquation(MasterEquation):
    """If a ceiling absorbs at the bottom, constant rates are left to `MasterEquation`."""

    chain: Ladder
    smallest_log_rate = -math.inf

    def _rates(self, weights: Floats) -> tuple[Floats, Floats]:
        """Up and down, from the states short of the threshold."""
        up, down = self.chain.at(weights[1])
        return up[: self.size], down[: self.size]

    # Time steps.

    @cached_property
    def _drifts(self) -> Floats:
        drive = self.chain.drive
        return np.array([np.subtract(*self._rates(weights)) for weights in (drive.mean, *drive.extremes)])

    @cached_property
    def pace(self) -> float:
        slopes = np.abs(np.diff(self._drifts[:, 1:-1]))
        return float(max(slopes.max(initial=0), np.abs(self._drifts).max() / self.size)) or 1.0

    def wells(self, weights: Floats, look: float) -> tuple[Ints, float]:
        """There is only one unless the drift turns downward twice, at some φ."""
        falling = self._drifts <= 0
        if (falling[:, 0] + (falling[:, 1:] > falling[:, :-1]).sum(axis=1)).max() < 2:
            return np.zeros(1, np.int64), 0.0
        return super().wells(weights, look)

    @cached_property
    def _least_scale(self) -> Floats | None:
        """The cost of climbing from the start to each state, unless floats can hold that."""
        drive = self.chain.drive
        usual, extremes = np.array(self._rates(drive.mean)), [*map(self._rates, drive.extremes)]
        up, down = np.log(np.where(usual > 0, usual, np.max(extremes, axis=0)) + 1e-300)
        odds, start = np.clip(up[:-1] - down[1:], -30, 30), self.chain.start
        below, above = np.minimum(-odds[:start][::-1], 0).cumsum(), np.minimum(odds[start:], 0).cumsum()
        logs = np.concatenate([below[::-1], [0.0], above])
        return logs if logs.min() < _DEEPEST_UNSCALED else None

    @property
    def most_steps(self) -> float:
        return math.inf if self._least_scale is None else _SCALED_STEPS

    def at_start(self) -> Survivors:
        return super().at_start()._replace(log_scale=self._least_scale)

    def shaped(self, log_p: Floats) -> Survivors:
        """With a scale that is nowhere below p, and falls away from the start on both sides."""
        if self._least_scale is None:
            return super().shaped(log_p)
        logs, start = np.maximum(log_p, self._least_scale), self.chain.start
        logs[:start] = np.maximum.accumulate(logs[:start])
        logs[start:] = np.maximum.accumulate(logs[start:][::-1])[::-1]
        return super().shaped(log_p - logs)._replace(log_scale=logs)

    def step(self, runs: Survivors, mesh: Mesh, **watching: Any) -> tuple[Survivors, Sweep]:
        runs, sweep = super().step(runs, mesh, **watching)
        if runs.log_scale is not None:
            x, log_scale, _ = self.shaped(np.log(np.abs(runs.x) + 1e-300) + runs.log_scale)
            runs = Survivors(np.sign(runs.x) * x, log_scale, runs.past)
        return runs, sweep

    # Constant rates.

    def to_the_end(self, runs: Survivors, weights: Floats) -> Tally:
        up, down = self._rates(weights)
        if down[0] or not up.all():
            return super().to_the_end(runs, weights)
        log_lost = np.where(np.arange(self.endings) == self.generator.exits.endings.min(), 0.0, -math.inf)
        return Tally(math.inf, -math.inf, log_lost, log_lost + runs.log_average(_log_mean_times(up, down)))

    @cached_property
    def log_longest_time(self) -> float:
        up, down = self._rates(self.chain.drive.mean)
        return float(_log_mean_times(up, down)[0]) if up.all() else math.inf

    def decay(self, weights: Floats, patience: int = MAX_ITERATIONS) -> Decay | None:
        up, down = self._rates(weights)
        if down[0]:
            return super().decay(weights, patience)
        if self.size == self.chain.size:
            return _stationary(up, down)
        find = _slowest_decay if self.size <= _MAX_REMEMBERED_STATES else _slowest_decay.__wrapped__
        return find(up.tobytes(), down.tobytes(), patience) if up.all() else None

    def log_rate(self, weights: Floats) -> float | None:
        if (common := _log_common_rate(*self._rates(weights))) is not None:
            return common
        decay = self.decay(weights)
        return decay and decay.log_rate

    def outlook(self, decay: Decay) -> Outlook | None:
        found = _log_outlook(*self._rates(self.chain.drive.undriven), decay)
        if found is None:
            return None
        (log_u, log_drops), (up_gain, down_gain) = found, self.chain.table[1, :, : self.size]

        def drops(runs: Survivors) -> Floats:
            """Where the caps bite, ΔP is far from 0, and these are not used."""
            log_scale = np.zeros(self.size) if runs.log_scale is None else runs.log_scale
            net = up_gain * np.exp(np.minimum(log_drops + log_scale, 300))
            net[1:] -= down_gain[1:] * np.exp(np.minimum(log_drops[:-1] + log_scale[1:], 300))
            return np.array([np.zeros(self.size), net])

        return Outlook(log_u, drops)


# The recurrences. `up` and `down` are the rates of the living states; the last `up` leads out.


def _log_total(logs: Floats) -> float:
    """ln Σ exp(logs). SciPy's logsumexp takes longer to call than a small problem does to solve."""
    top = logs.max()
    return float(top + np.log(np.exp(logs - top).sum()))


def _log_balance(up: Floats, down: Floats) -> Floats:
    """ln π, where π[i]·up[i] = π[i + 1]·down[i + 1]. A step that cannot be undone gets the odds 1e100."""
    odds = np.log(up[:-1]) - np.log(np.maximum(down[1:], 1e-100 * up[:-1]))
    return np.concatenate([[0.0], np.cumsum(odds)])


def _log_mean_times(up: Floats, down: Floats) -> Floats:
    """From each state. To get from i to i + 1 takes Σ_{j ≤ i} π[j] / (π[i]·up[i]) on average."""
    log_pi = _log_balance(up, down)
    return _sum_from_above(_running_log_sum(log_pi) - log_pi - np.log(up))


@functools.lru_cache(maxsize=8)  # the points of a curve share one model, whose decay can cost most
def _slowest_decay(up_bytes: bytes, down_bytes: bytes, max_iterations: int) -> Decay | None:
    """By inverse iteration: feed in p, and see where the runs spend their time. None if it never settles."""
    up, down = np.frombuffer(up_bytes), np.frombuffer(down_bytes)
    # Runs fed in at the bottom visit every well, and leave no excess in the far tail to be worn away.
    log_p = np.where(np.arange(len(up)) == 0, 0.0, -np.inf)
    found = _inverse_iteration(up, _log_balance(up, down), log_p, np.zeros(len(up)), max_iterations)
    return None if found is None else Decay(*found)


def _inverse_iteration(
    up: Floats, log_pi: Floats, log_v: Floats, log_unit: Floats, max_iterations: int
) -> tuple[Floats, float] | None:
    """ln v and ln(rate) of the slowest mode p = unit·v, with v right wherever a float could hold it."""
    log_resistance = -log_pi - np.log(up)
    tolerance = 1e-10 + 1e-14 * np.abs(log_pi).max()
    max_iterations = min(max_iterations, 20 + _MAX_WORK // len(up))
    with progress_bar("exact", max_iterations) as bar:
        for _ in range(max_iterations):
            log_flux = _running_log_sum(log_v + log_unit)
            log_stay = log_pi - log_unit + _sum_from_above(log_flux + log_resistance)
            log_time = _log_total(log_stay)
            log_v, before = log_stay - log_time, log_v
            if np.abs(log_v - before)[log_v > -700].max() < tolerance:
                return log_v, -log_time
            bar.update()
    return None


def _log_common_rate(up: Floats, down: Floats) -> float | None:
    """ln(rate) by bisection, which needs no gap above the slowest mode. None if rounding would spoil it."""
    if not 1 < len(up) <= _MAX_BISECTED_STATES:
        return None
    diagonal = up + down
    (rate,) = eigvalsh_tridiagonal(diagonal, np.sqrt(up[:-1] * down[1:]), select="i", select_range=(0, 0))
    return float(np.log(rate)) if rate > 1e-9 * diagonal.max() else None


def _log_outlook(up: Floats, down: Floats, decay: Decay) -> tuple[Floats, Floats] | None:
    """ln u and ln(u[i] − u[i + 1]), where a run at i survives to a late t with probability u[i]·exp(−rate·t).

    u is the left eigenvector, p/π. Its differences come from the flux of p, since u itself is 1 to dozens of
    digits over most of the well. None if u cannot be found.
    """
    log_pi = _log_balance(up, down)
    guess = decay.log_p - log_pi if down[1:].all() else np.zeros(len(up))
    found = _inverse_iteration(up, log_pi, guess - _log_total(guess), log_pi, MAX_ITERATIONS)
    if found is None:
        return None
    log_drops = _running_log_sum(found[0] + log_pi) - log_pi - np.log(up)
    log_u = _sum_from_above(log_drops)
    log_norm = _log_total(log_u + decay.log_p)
    return log_u - log_norm, log_drops - log_norm


def _stationary(up: Floats, down: Floats) -> Decay | None:
    """The limit of a chain with no threshold; None if chance decides between several."""
    end = int(np.flatnonzero(up == 0)[0]) + 1
    if (down[end:] == 0).any():
        return None
    first = int(np.flatnonzero(down[:end] == 0)[-1])
    log_p = np.full(len(up), -np.inf)
    log_p[first:end] = _log_balance(up[first:end], down[first:end])
    return Decay(log_p - _log_total(log_p), -np.inf)


def _sum_from_above(logs: Floats) -> Floats:
    sums: Floats = _running_log_sum(logs[::-1])[::-1]
    return sums
