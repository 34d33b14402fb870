"""When each approximation holds. The theory says only "much more" and "much less".

The bounds here are rules of thumb for an answer within a factor of three, and mostly of two. They read the
theory's own quantities, and never the exact answer. Each raises a Refusal if the problem gives it no meaning.
"""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from .._support import Refusal, exponential
from ..environment import Environment, Noise, subdivided
from ..model import Model
from .adiabatic import RateHistory, adiabatic_action, log_average_rate, rate_history
from .barrier import Barrier, integrate, require_threshold_beyond
from .common import Path, mean_phi, phi_taken
from .fast import fast_correction
from .formulas import closed_forms, problem_of
from .jumps import Jumps
from .linear import ActionChange
from .optimal import optimal_path
from .orbits import find_orbits
from .pulse import pulse_path


class Condition(NamedTuple):
    """A condition of validity in words, with its numbers filled in."""

    text: str
    holds: bool
    always_shown: bool = True

    def if_broken(self, meaning: str = "") -> "Condition":
        """The same, shown only if it fails: for one that is seldom at stake."""
        return Condition(self.text + meaning, self.holds, always_shown=False)


Checks = Iterator[Condition]


def at_least(name: str, value: float, bound: float) -> Condition:
    return Condition(f"{name} = {_shown(value, bound)} (needs ≥ {bound:.3g})", value >= bound)


def at_most(name: str, value: float, bound: float) -> Condition:
    return Condition(f"{name} = {_shown(value, bound)} (needs ≤ {bound:.3g})", value <= bound)


def _shown(value: float, bound: float) -> str:
    return f"{value:.6g}" if f"{value:.3g}" == f"{bound:.3g}" else f"{value:.3g}"


# When the time from the start to the threshold is WKB's time to cross one barrier.


@lru_cache(maxsize=64)
def _one_rare_crossing(barrier: Barrier) -> list[Condition]:
    """Remembered, since most formulas ask, and for a closed form the check is most of the cost."""
    return list(_taken_for_granted(barrier))


def _taken_for_granted(barrier: Barrier) -> Checks:
    """All that a constant environment's formula takes for granted, besides a large exponent."""
    rates, N, widths = barrier.rates, barrier.N, barrier.widths()
    here, exponent = rates.start / N, N * barrier.action
    # One width past the barrier's top, a sixth of the runs still fall back.
    past = barrier.sign * (rates.threshold - N * barrier.saddle)
    clearance = math.copysign(math.inf, past + 1e-6) if barrier.absorbing else past / widths[1]
    clear = at_least("widths from the barrier to the threshold", clearance, 1)
    yield clear.if_broken(": the threshold is too near the barrier")
    lead = at_least("exponent's lead over other climbs", _lead(barrier), min(3, exponent / 2))
    yield lead.if_broken(". Another stable state holds up the runs")
    # The prefactor has a Gaussian at each end, but for extinction. WKB needs many jumps to cross one.
    peaks = [(q, width) for q, width in zip(barrier.ends, widths, strict=True) if width]
    yield at_most("jump/width of a peak", max(_jump(barrier, q) / each for q, each in peaks), 1.2).if_broken()
    yield at_most("jump/climb", _jump(barrier, barrier.stable) / (N * abs(barrier.width)), 0.25).if_broken()
    bend = max(_bend(barrier, q, width / N) for q, width in peaks)
    yield at_most("bend of the drift within a width", bend, 1).if_broken()
    travel = math.log(_travel_time(barrier)) - barrier.log_mean_time
    yield at_most("travel time/τ", math.exp(min(travel, 700)), 0.5).if_broken()
    if barrier.sign * (here - barrier.stable) > 0:
        left = _exponent_from(barrier, here)
        settles = at_least("exponent from the start", left, min(1.5, 0.75 * exponent))
        yield settles.if_broken(": it is so near the barrier that many runs cross it at once")


def _exponent_from(barrier: Barrier, q: float) -> float:
    """N∫p dq from q to the saddle. About exp(−this) of the runs from q cross before they settle."""
    if barrier.sign * (q - barrier.saddle) >= 0:
        return 0.0
    action = integrate(lambda x: np.nan_to_num(barrier.momentum(x), posinf=50, neginf=-50), q, barrier.saddle)
    return barrier.N * float(action)


def _lead(barrier: Barrier) -> float:
    """By how much this barrier's exponent exceeds that of any other climb on the way to the threshold.

    The landscape is ∫p dq. A rival climbs from any valley to a later top that is this barrier's or beyond.
    """
    rates, points = barrier.rates, barrier.rates.model.fixed_points
    end = barrier.saddle if barrier.absorbing else rates.threshold / rates.N
    marks = np.unique([0, *points, 1.5 * max(barrier.stable, *points), *barrier.ends, end])[:: barrier.sign]
    q = subdivided(marks, np.full(len(marks) - 1, 64))
    q = q[barrier.sign * (end - q) >= 0]
    rises = np.diff(q) * np.nan_to_num(barrier.momentum((q[1:] + q[:-1]) / 2), posinf=1e6, neginf=-1e6)
    cells = np.flatnonzero(np.abs(rises) > 1e-9 * barrier.action)  # rounding makes no valley
    turns = np.flatnonzero(np.diff(rises[cells] > 0, prepend=False, append=False))
    valleys, tops = np.append(0, rises[cells].cumsum())[turns].reshape(-1, 2).T
    own = (barrier.sign * (q[cells[turns[::2]]] - barrier.across(0.5)) < 0).sum() - 1
    if own < 0:  # the threshold comes before the climb
        return math.inf
    rivals = [tops[j] - valleys[i] for j in range(own, len(tops)) for i in range(j + 1) if not i == j == own]
    return rates.N * float(tops[own] - valleys[own] - max(rivals, default=-math.inf))


def _jump(barrier: Barrier, q: float) -> float:
    """The size of a typical one."""
    sizes, rates = barrier.jumps(q)
    return math.sqrt((sizes**4 @ rates) / (sizes**2 @ rates))


@np.errstate(all="ignore")
def _bend(barrier: Barrier, q: float, width: float) -> float:
    """|ln| of the momentum one width to either side of a fixed point, over its tangent there."""
    steps = min(width, abs(barrier.width) / 4, 0.75 * q) * np.array([-1, 1])
    tangent = steps / (barrier.N * width**2) * (1 if q == barrier.stable else -1)
    return float(np.nan_to_num(np.abs(np.log(barrier.momentum(q + steps) / tangent)), posinf=0).max())


@np.errstate(all="ignore")
def _travel_time(barrier: Barrier) -> float:
    """The time to slide from the start to the stable point, and from the saddle to the threshold.

    Where the drift is slight, diffusion sets the pace.
    """
    rates, N, total = barrier.rates, barrier.N, 1e-300
    beyond = 0 if barrier.absorbing else max(barrier.sign * (rates.threshold - N * barrier.saddle), 0)
    lengths = rates.start - N * barrier.stable, barrier.sign * beyond
    for q, length in zip(barrier.ends, lengths, strict=True):
        if abs(length) >= 1:
            steps = np.append(0, np.geomspace(0.5, abs(length), 400))
            middles = np.sign(length) * (steps[1:] + steps[:-1]) / 2
            jumps = barrier.jumps(q + middles / N)
            restoring = np.abs(np.gradient(jumps.drift, middles)) + jumps.diffusion / length**2
            total += np.nansum(np.diff(steps) / (N * np.sqrt(jumps.drift**2 + jumps.diffusion * restoring)))
    return total


def _prefactor_shift(moved: Barrier | None, reference: Barrier) -> float:
    """|ln| of the ratio of their mean times' prefactors."""
    if moved is None:
        return math.inf
    first, second = (each.log_mean_time - each.N * each.action for each in (moved, reference))
    return abs(float(first - second))


# When each approximation to a changing environment holds.


class Conditions:
    """The conditions of one problem, and the quantities that they read. Each takes its method's answer.

    A model with no threshold is refused, and with `check` so is one whose runs need not cross the barrier.
    """

    def __init__(self, model: Model, env: Environment | None, check: bool = False) -> None:
        self.model, self.env = model, env
        self.barrier, self.forcing = problem_of(model, env)
        if check or math.isinf(self.barrier.rates.threshold):
            require_threshold_beyond(self.barrier)
        self.N, self.S0 = self.barrier.N, float(self.barrier.action)
        self._memory = max((noise.correlation_time for _, noise in self.forcing.noises), default=0.0)

    def constant(self, _: float) -> Checks:
        yield at_least("N·S₀", self.N * self.S0, 2)
        yield from _one_rare_crossing(self.barrier)

    def unfelt(self, time: float) -> Checks:
        """The drive changes the action of its own mean by too little to matter."""
        mean = self.barrier.held_at(self.forcing.mean, "The drive's mean")
        change = self.N * (abs(self.least_action - mean.action) - self.change.by_noise)
        yield at_most("N·|ΔS|", change + self._averaging_error(mean), 0.7)
        yield at_least("N·S", self.N * mean.action, 2).if_broken()
        yield self._even_over_phases()
        yield from self._as_if_constant(mean, time)

    def linear(self, time: float) -> Checks:
        """What first order leaves out is small."""
        yield self._rare(self.S0 + self.change.least)
        if self.forcing.noises:
            yield at_most("noise's N·|ΔS|", -self.N * self.change.by_noise, 1)
        changes = [each.action - self.S0 if each else math.inf for each in self._noisy_barriers]
        of_noise = np.abs(np.reshape(changes, (-1, 2)).mean(axis=1)).sum()
        yield at_most("N·(second order)", self.N * (self._second_order() + of_noise), 0.5)
        yield from self._as_if_constant(self.barrier, time)

    def linear_at_best_phase(self, time: float) -> Checks:
        """Only a small change of the action leaves the constant environment's prefactor in place."""
        yield from self.linear(time)
        if not self.forcing.constant:
            yield at_most("N·|ΔS|", self.N * abs(self.change.minimum[1]), 1)
            left_out = self.N * self._second_order() + self.change.phase_spread
            yield at_most("second order and other phases", left_out, 0.8).if_broken()

    def optimal(self, time: float) -> Checks:
        yield self._rare(self.least_action)
        yield at_most("N·|ΔS|", self.N * abs(self.least_action - self.S0), 1)
        yield self._even_over_phases()
        yield from self._as_if_constant(self.barrier, time)

    def fast(self, time: float) -> Checks:
        action = self.S0 + fast_correction(self.model, self.env)
        mean = self.barrier.held_at(self.forcing.mean, "The drive's mean")
        yield at_least("ω/δ", self._speed(), 2)
        yield at_most("N·(left out)", self.N * abs(self.least_action - action), 0.6)
        yield at_most("|ΔS|/S₀", abs(action - mean.action) / self.S0, 0.2)
        yield self._rare(action)
        yield self._even_over_phases()
        yield from _one_rare_crossing(mean)
        yield from self._as_if_constant(self.barrier, time)

    def slow(self, time: float) -> Checks:
        """The population keeps up with the drive, and the drive goes round many times before a switch."""
        if self.forcing.periodic:
            yield at_most("ω/δ", self._speed(), 0.3)
            if self._speed() > 0.3:
                return
            first = self.barrier.frozen(self.forcing.at(0.0))
            left = _exponent_from(first, first.rates.start / self.N) if first else math.inf
            yield at_least("exponent from the start", left, 1.3).if_broken()
        history = rate_history(self.barrier, self.forcing)
        yield from self._keeps_up(history)
        yield from self._goes_round(time, history.spread)

    def slow_until(self, history: RateHistory) -> Checks:
        """The same for a finite time, which begins with a wait for the first runs to cross."""
        barrier = self.barrier
        yield from self._keeps_up(history._replace(depth=self.N * self.S0))
        spell = min(self._memory * math.exp(history.log_mean_rate), history.expected)
        yield at_most("switches in a spell of noise", history.spread * spell, 0.5).if_broken()
        ahead = barrier.sign * (barrier.rates.start - self.N * barrier.stable) / barrier.widths()[0]
        if abs(ahead) > 1:
            yield at_most("travel time/peak's", _travel_time(barrier) * history.turnover, 0.3).if_broken()
        if ahead > 1:
            early = math.exp(-_exponent_from(barrier, barrier.rates.start / self.N))
            share = early / max(history.expected, 1e-300)
            yield at_most("share that crosses before settling", share, 0.5).if_broken()

    def peaked(self, time: float) -> Checks:
        yield from self.slow(time)
        yield at_least("N·|ΔS|", self.N * (self.S0 - adiabatic_action(self.model, self.env)), 1)
        gap = abs(math.log(time) + log_average_rate(self.barrier, self.forcing))
        yield at_most("|ln(τ/τ of Eq. 34)|", gap, 0.35).if_broken()

    def brief_change(self, probability: float) -> Checks:
        """For ΔP with the prefactor of linear theory."""
        action, felt = min(self.least_action, self.S0), self._felt_barrier()
        yield self._rare(action)
        yield at_most("(second order)/S", self._second_order() / max(action, 1e-300), 0.5)
        effect = min(1.0, self.N * abs(felt.action - self.S0) or 1e-300) if felt else 1.0
        yield at_most("change of the prefactor", _prefactor_shift(felt, self.barrier) / effect, 0.5)
        yield at_most("ΔP", max(-probability, 0), 0.6).if_broken()
        yield at_least("net/gross effect", abs(self._surplus[1]), 0.6).if_broken()
        yield from _one_rare_crossing(self.barrier)

    def exponent_only(self, probability: float) -> Checks:
        """A bare exponential is near ΔP only where the prefactor happens to be near 1."""
        whole = self.added_probability()
        factor = whole / probability
        yield at_least("N·(S₀ − S)", self.N * self.S0 + math.log(probability), 2)
        yield Condition(f"factor left out = {factor:.3g} (needs 0.67 to 1.5)", 2 / 3 <= factor <= 1.5)
        yield from self.brief_change(whole)

    def near_bifurcation(self, probability: float) -> Checks:
        delta = closed_forms(self.barrier, "The bifurcation limit", "optimal_path").delta
        yield from self.exponent_only(probability)
        yield at_most("δ", delta, 0.25)
        yield at_least("F/δ²", phi_taken(self.forcing, 2).max() / delta**2, 5)

    # The parts that several conditions share.

    def _rare(self, action: float) -> Condition:
        return at_least("N·S", self.N * min(action, self.S0), 2)

    def _even_over_phases(self) -> Condition:
        return at_most("ln(best phase/average)", self.change.phase_spread, 0.8).if_broken()

    def _as_if_constant(self, reference: Barrier, time: float) -> Checks:
        """The reference gives the prefactor. Runs settle there, and wait while the environment goes round."""
        yield from _one_rare_crossing(reference)
        shift = _prefactor_shift(self._felt_barrier(), reference) if self.forcing.periodic else 0.0
        shift += max((_prefactor_shift(each, self.barrier) for each in self._noisy_barriers), default=0)
        yield at_most("change of the prefactor", shift + self._averaging_error(reference), 0.5).if_broken()
        yield from self._goes_round(time, math.expm1(min(-2 * self.N * self.change.by_noise, 700)))
        if self.forcing.periodic:
            yield at_least("exponent from the start", self._exponent_at_first, 1.3).if_broken()

    def _goes_round(self, time: float, spread: float) -> Checks:
        """`spread` is the variance of the rate under the noise, over its mean squared."""
        if self.forcing.periodic:
            yield at_least("τ/period", time / self.forcing.period, 2).if_broken()
        yield at_most("switches in a spell of noise", spread * self._memory / time, 0.5).if_broken()

    def _keeps_up(self, history: RateHistory) -> Checks:
        """An escape is over before the rate has changed, at the φ where most escapes happen."""
        frozen = self.barrier.held_at(history.busiest, "The time when most runs switch")
        leaving, arriving = frozen.relaxation()
        lasts = (1 / leaving + 1 / arriving) * (1 + math.log1p(history.depth))
        yield at_least("N·S*", self.N * frozen.action, 2)
        yield at_most("escape's duration/peak's", lasts * history.turnover, 0.6)
        yield from _one_rare_crossing(frozen)

    # The quantities that they read.

    @cached_property
    def least_action(self) -> float:
        """The action of the optimal path under the signals, without the noise."""
        if self.env is None or self.forcing.constant:
            return self.S0
        signals = [part for part in self.env._parts if not isinstance(part, Noise)]
        env = sum(signals[1:], signals[0])
        try:  # in closed form where the paper has one
            return pulse_path(self.model, env).action
        except Refusal:
            return optimal_path(self.model, env).action

    @cached_property
    def change(self) -> ActionChange:
        return ActionChange(self.barrier, self.forcing)

    def added_probability(self) -> float:
        """ΔP = 1 − exp(−(gained − lost)), with the prefactor of linear theory. It is not in the paper."""
        log_gross, net_share = self._surplus
        if net_share == 0:
            return 0.0
        log_size = log_gross + math.log(abs(net_share))
        size = exponential(log_size, "The added probability", "the action of theory.optimal_path")
        return -math.expm1(min(-math.copysign(size, net_share), 700))

    @cached_property
    def _surplus(self) -> tuple[float, float]:
        """ln(gained + lost) and (gained − lost)/(gained + lost), in ∫[exp(−N·ΔS(t₀)) − 1] dt₀/τ₀.

        The peak of what is gained is moved to the true action.
        """
        if self.forcing.idle:
            raise Refusal("This change is 0 at all times, so it adds nothing.")
        second_order = min(self.least_action - self.S0, 0.0) - self.change.minimum[1]
        gained, lost = self.change.log_surplus(1) - self.N * second_order, self.change.log_surplus(-1)
        return np.logaddexp(gained, lost) - self.barrier.log_mean_time, math.tanh((gained - lost) / 2)

    def _speed(self) -> float:
        """ω/δ, where δ is the rate of relaxation at the stable point."""
        return 2 * math.pi / self.forcing.period / float(self.barrier.relaxation()[0])

    def _second_order(self) -> float:
        return abs(self.least_action - self.S0 - self.change.minimum[1])

    @cached_property
    def _exponent_at_first(self) -> float:
        """`_exponent_from` the start, given where the drive has moved the barrier by t = 0."""
        barrier, orbits = self.barrier, find_orbits(self.barrier, self.forcing)
        if isinstance(orbits, Path):
            return 0.0
        stable, unstable = orbits.stable[0, 0], orbits.unstable[0, 0]
        share = (barrier.rates.start / self.N - stable) / (unstable - stable)
        return _exponent_from(barrier, barrier.across(max(share, 0))) * self.least_action / self.S0

    def _felt_barrier(self) -> Barrier | None:
        """The barrier at the average φ that the most affected escape meets on its way."""
        t0, path = self.change.minimum[0], self.barrier.path()
        if not self.forcing.periodic and self._surplus[1] < 0:
            grid = self.change.grid()
            t0 = grid[self.change(grid).argmax()]
        climbed = np.diff(path.q)
        return self.barrier.frozen(mean_phi(self.forcing, path.t + t0) @ climbed / climbed.sum())

    def _averaging_error(self, reference: Barrier) -> float:
        """How far ln τ moves because the mean of the rates is not the rates at the mean of φ."""
        if reference.rates.coupled or self.forcing.passes or self.forcing.idle:
            return 0.0
        offsets, shares = self.forcing.noise_levels
        count, period = (max(8, 256 // len(shares)), self.forcing.period) if self.forcing.periodic else (1, 0)
        phi = self.forcing.at((np.arange(count) + 0.5) / count * period)
        phi = (offsets[:, :, None] + phi[:, None]).reshape(len(phi), -1)
        q, weights = reference.across((np.arange(16) + 0.5) / 16), np.repeat(shares, count) / count
        sizes, rates = reference.rates.jumps(q, tuple(phi[:, :, None]))
        averaged, central = Jumps(sizes, weights @ rates), reference.rates.jumps(q, tuple(phi @ weights))
        change = self.N * reference.width * np.mean(averaged.escape_momentum() - central.escape_momentum())
        return float(abs(change) + abs(math.log(averaged.diffusion.sum() / central.diffusion.sum())))

    @cached_property
    def _noisy_barriers(self) -> list[Barrier | None]:
        """For each noise, the barriers at the least and the greatest average φ that an escape meets."""
        barriers, lasts = [], 2 / float(min(self.barrier.relaxation()))
        for influence, noise in self.forcing.noises:
            size = noise.std * math.sqrt(noise.correlation_time / (noise.correlation_time + lasts))
            size = min(size * math.sqrt(1 - 2 * self.N * self.change.by_noise), noise.values[-1])
            phi = size * (np.arange(len(self.forcing.influences)) == influence)
            barriers += [self.barrier.frozen(phi), self.barrier.frozen(-phi)]
        return barriers
