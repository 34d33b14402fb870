"""When each approximation holds. The theory says only "much more" and "much less".

The bounds here are rules of thumb for an answer within a factor of three, and mostly of two. They read the
theory's own quantities, and never the exact answer. Each raises a Refusal if the problem gives it no meaning.
"""

import functools
import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from .._support import Floats, Refusal
from ..environment import Environment, Noise
from ..environment.forcing import Forcing
from ..model import Model
from .adiabatic import RateHistory, adiabatic_action, log_average_rate, log_frozen_rates, rate_history
from .barrier import Barrier, integrate
from .common import Path, mean_phi, phi_taken
from .fast import fast_correction
from .formulas import Formulas, closed_forms, problem_of
from .jumps import Jumps
from .linear import ActionChange, Surplus, by_noise, log_phase_average, surplus
from .optimal import optimal_path
from .orbits import find_orbits
from .pulse import pulse_path


@dataclass(frozen=True)
class Condition:
    """Conditions of validity in words, with their numbers filled in: those to show, and those that fail."""

    shown: tuple[str, ...] = ()
    failed: tuple[str, ...] = ()

    @property
    def holds(self) -> bool:
        return not self.failed

    def __and__(self, other: "Condition") -> "Condition":
        shown, failed = dict.fromkeys(self.shown + other.shown), dict.fromkeys(self.failed + other.failed)
        return Condition(tuple(shown), tuple(failed))

    def if_broken(self, meaning: str = "") -> "Condition":
        """The same, shown only if it fails: for one that is seldom at stake."""
        failed = tuple(text + meaning for text in self.failed)
        return Condition(failed, failed)


MET = Condition()


def _stated(text: str, holds: bool) -> Condition:
    return Condition((text,), () if holds else (text,))


def at_least(name: str, value: float, bound: float) -> Condition:
    return _stated(f"{name} = {_shown(value, bound)} (needs ≥ {bound:.3g})", value >= bound)


def at_most(name: str, value: float, bound: float) -> Condition:
    return _stated(f"{name} = {_shown(value, bound)} (needs ≤ {bound:.3g})", value <= bound)


def _shown(value: float, bound: float) -> str:
    return f"{value:.6g}" if f"{value:.3g}" == f"{bound:.3g}" else f"{value:.3g}"


# When the time from the start to the threshold is WKB's time to cross one barrier.


@functools.lru_cache(maxsize=64)
def _one_rare_crossing(formulas: Formulas) -> Condition:
    """All that a constant environment's formula takes for granted, besides a large exponent."""
    barrier, rates = formulas.barrier, formulas.rates
    here, exponent = rates.start / rates.N, rates.N * formulas.action
    # One width past the barrier's top, a sixth of the runs still fall back.
    clear = at_least("widths from the barrier to the threshold", _clearance(barrier), 1)
    lead = at_least("exponent's lead over other climbs", _lead(barrier), min(3, exponent / 2))
    left = _exponent_from(barrier, here) if (here - barrier.stable) / barrier.width > 0 else math.inf
    settles = at_least("exponent from the start", left, min(1.5, 0.75 * exponent))
    climb, travel = rates.N * abs(barrier.width), math.log(_travel_time(barrier)) - formulas.log_mean_time
    return (
        clear.if_broken(": the threshold is too near the barrier")
        & lead.if_broken(". Another stable state holds up the runs")
        & at_most("jump/width of a peak", _coarseness(barrier), 1.2).if_broken()
        & at_most("jump/climb", _typical_jump(barrier, barrier.stable) / climb, 0.25).if_broken()
        & at_most("bend of the drift within a width", _bend(barrier), 1).if_broken()
        & at_most("travel time/τ", math.exp(min(travel, 700)), 0.5).if_broken()
        & settles.if_broken(": it is so near the barrier that many runs cross it at once")
    )


def _clearance(barrier: Barrier) -> float:
    """How far the threshold lies past the saddle, in widths of the barrier's top; ±inf at extinction."""
    rates = barrier.rates
    past = barrier.sign * (rates.threshold - rates.N * barrier.saddle)
    return math.copysign(math.inf, past + 1e-6) if barrier.absorbing else float(past / barrier.widths()[1])


def _exponent_from(barrier: Barrier, q: float) -> float:
    """N∫p dq from q to the saddle. About exp(−this) of the runs from q cross before they settle."""
    if (q - barrier.saddle) / barrier.width >= 0:
        return 0.0
    with np.errstate(divide="ignore", invalid="ignore"):
        p = integrate(lambda x: np.nan_to_num(barrier.momentum(x), posinf=50, neginf=-50), q, barrier.saddle)
    return barrier.rates.N * float(p)


def _lead(barrier: Barrier) -> float:
    """By how much this barrier's exponent exceeds that of any other climb on the way to the threshold."""
    rates = barrier.rates
    end = barrier.saddle if barrier.absorbing else rates.threshold / rates.N
    points = {q: stable for q, stable in _fixed_points(barrier, end).items() if barrier.sign * (end - q) > 0}
    if sum(points.values()) < 2 or barrier.stable not in points:
        return math.inf
    stops = [*sorted(points, reverse=barrier.sign < 0), end]
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = [integrate(barrier.momentum, a, b) for a, b in pairwise(stops)]
    steps = np.nan_to_num(steps, posinf=1e100, neginf=-1e100).tolist()
    own = stops.index(barrier.stable)
    rivals = [
        sum(steps[i:j])
        for j in range(own + 1, len(stops))
        for i in range(j)
        if points[stops[i]] and (i, j) != (own, own + 1) and steps[j - 1] > 0
    ]
    return rates.N * float(steps[own] - max(rivals, default=-math.inf))


def _fixed_points(barrier: Barrier, end: float) -> dict[float, bool]:
    """Each fixed point at the barrier's φ, and whether it is stable. A grid finds the others well enough."""
    model = barrier.rates.model
    if not any(barrier.phi):
        return {q: q in model.stable_points for q in model.fixed_points}
    q = np.linspace(0, max(end, 1.5 * max(barrier.stable, *model.fixed_points)), 2001)[1:]
    signs = np.sign(barrier.drift(q))
    points = {float(q[i] + q[0] / 2): bool(signs[i] > 0) for i in np.flatnonzero(signs[:-1] * signs[1:] < 0)}
    own = {barrier.stable: True, barrier.saddle: False}
    return {x: stable for x, stable in points.items() if min(abs(x - y) for y in own) > q[0]} | own


def _peaks(barrier: Barrier) -> list[tuple[float, float]]:
    """The place and the standard deviation, in q, of each Gaussian in the prefactor."""
    both = zip((barrier.stable, barrier.saddle), barrier.widths(), strict=True)
    return [(q, float(width) / barrier.rates.N) for q, width in both if width]


def _coarseness(barrier: Barrier) -> float:
    """A typical jump over the width of a Gaussian. WKB needs many jumps to cross one."""
    return max(_typical_jump(barrier, q) / (width * barrier.rates.N) for q, width in _peaks(barrier))


def _typical_jump(barrier: Barrier, q: float) -> float:
    sizes, rates = barrier.jumps(q)
    return math.sqrt((sizes**4 @ rates) / (sizes**2 @ rates))


def _bend(barrier: Barrier) -> float:
    """|ln| of the momentum one width to either side of a fixed point, over its tangent there."""
    worst, N = 0.0, barrier.rates.N
    for q, width in _peaks(barrier):
        reach = min(width, abs(barrier.width) / 4, 0.75 * q)
        with np.errstate(all="ignore"):
            ratios = barrier.momentum(q + reach * np.array([-1.0, 1.0])) * N * width**2 / reach
            ratios = np.abs(np.log(ratios * np.array([-1, 1]) * (1 if q == barrier.stable else -1)))
        worst = max(worst, float(np.nan_to_num(ratios, nan=0, posinf=0).max()))
    return worst


def _travel_time(barrier: Barrier) -> float:
    """The time to slide from the start to the stable point, and from the saddle to the threshold.

    Where the drift is slight, diffusion sets the pace.
    """
    rates, total = barrier.rates, 1e-300
    stretches = [(barrier.stable, rates.start / rates.N)]
    if not barrier.absorbing and barrier.sign * (rates.threshold / rates.N - barrier.saddle) > 0:
        stretches.append((barrier.saddle, rates.threshold / rates.N))
    for begin, end in stretches:
        if (length := rates.N * abs(end - begin)) < 1:
            continue
        steps = np.append(0, np.geomspace(0.5, length, 400))
        middles = (steps[1:] + steps[:-1]) / 2
        jumps = barrier.jumps(begin + math.copysign(1, end - begin) * middles / rates.N)
        with np.errstate(all="ignore"):
            bend = np.abs(np.gradient(jumps.drift, middles))
            speed = rates.N * np.sqrt(jumps.drift**2 + jumps.diffusion * (bend + jumps.diffusion / length**2))
            total += float(np.nansum(np.diff(steps) / speed))
    return total


# When each approximation to a changing environment holds.


class Conditions:
    """The conditions of one problem. Those of a mean time take the time that the method found."""

    def __init__(self, model: Model, env: Environment | None) -> None:
        self.model, self.env = model, env
        self.formulas, self.forcing = problem_of(model, env)
        self.N, self.S0 = self.formulas.N, self.formulas.action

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

    def constant(self, _: float) -> Condition:
        return at_least("N·S₀", self.N * self.S0, 2) & _one_rare_crossing(self.formulas)

    def unfelt(self, time: float) -> Condition:
        """The drive changes the action of its own mean by too little to matter."""
        mean = self._mean
        change = self.N * abs(self.least_action - mean.action) + self._noise_exponent
        return (
            at_most("N·|ΔS|", change + self._averaging_error(mean), 0.7)
            & at_least("N·S", self.N * mean.action, 2).if_broken()
            & _one_rare_crossing(mean)
            & self._same_prefactor(mean)
            & self._even_over_phases()
            & self._settles(time)
        )

    def linear(self, time: float) -> Condition:
        """What first order leaves out is small."""
        weak = at_most("noise's N·|ΔS|", self._noise_exponent, 1) if self.forcing.noises else MET
        return (
            self._rare(self.S0 + self._first_order - self._noise_exponent / self.N)
            & weak
            & at_most("N·(second order)", self._second_order + self._second_order_of_noise, 0.5)
            & self._same_prefactor(self.formulas)
            & self._settles(time)
        )

    def _best_phase_only(self, action: float) -> Condition:
        """Only a small change of the action leaves the constant environment's prefactor in place."""
        if self.forcing.constant:
            return MET
        return at_most("N·|ΔS|", self.N * abs(action - self.S0), 1) & self._even_over_phases()

    def linear_at_best_phase(self, time: float) -> Condition:
        if self.forcing.constant:
            return self.linear(time)
        left_out = self._second_order + self._phase_spread
        return (
            self.linear(time)
            & self._best_phase_only(self.S0 + self._first_order)
            & at_most("second order and other phases", left_out, 0.8).if_broken()
        )

    def optimal(self, time: float) -> Condition:
        action = self.least_action
        return (
            self._rare(action)
            & self._best_phase_only(action)
            & self._same_prefactor(self.formulas)
            & self._settles(time)
        )

    def fast(self, time: float) -> Condition:
        action, mean = self.S0 + fast_correction(self.model, self.env), self._mean
        return (
            at_least("ω/δ", self._speed, 2)
            & at_most("N·(left out)", self.N * abs(self.least_action - action), 0.6)
            & at_most("|ΔS|/S₀", abs(action - mean.action) / self.S0, 0.2)
            & self._rare(action)
            & _one_rare_crossing(mean)
            & self._same_prefactor(self.formulas)
            & self._even_over_phases()
            & self._settles(time)
        )

    def slow(self, time: float) -> Condition:
        """The population keeps up with the drive, and the drive goes round many times before a switch."""
        condition, turnover = MET, 0.0
        if self.forcing.periodic:
            if not (condition := at_most("ω/δ", self._speed, 0.3)).holds:
                return condition
            turnover = self._history.turnover
            first = self.formulas.frozen(self.forcing.at(0.0))
            left = _exponent_from(first.barrier, first.rates.start / self.N) if first else math.inf
            condition &= at_least("exponent from the start", left, 1.3).if_broken()
        keeps_up = self._keeps_up(self._history, turnover + self._noise_turnover)
        return condition & keeps_up & self._goes_round(time, self._spread_over_levels)

    def slow_until(self, history: RateHistory) -> Condition:
        """The same for a finite time, which begins with a wait for the first runs to cross."""
        barrier, history = self.formulas.barrier, history._replace(depth=self.N * self.S0)
        here, width = barrier.rates.start / self.N, barrier.widths()[0] / self.N
        spell = min(self._memory * math.exp(history.log_mean_rate), history.expected)
        seldom = at_most("switches in a spell of noise", self._spread_over_levels * spell, 0.5)
        if abs(here - barrier.stable) > width:
            seldom &= at_most("travel time/peak's", _travel_time(barrier) * history.turnover, 0.3)
        if barrier.sign * (here - barrier.stable) > width:
            early = math.exp(-_exponent_from(barrier, here)) / max(history.expected, 1e-300)
            seldom &= at_most("share that crosses before settling", early, 0.5)
        return self._keeps_up(history, history.turnover + self._noise_turnover) & seldom.if_broken()

    def peaked(self, time: float) -> Condition:
        depth = self.S0 - adiabatic_action(self.model, self.env)
        gap = abs(math.log(time) + log_average_rate(self.formulas, self.forcing))
        return (
            self.slow(time)
            & at_least("N·|ΔS|", self.N * depth, 1)
            & at_most("|ln(τ/τ of Eq. 34)|", gap, 0.35).if_broken()
        )

    def brief_change(self, probability: float) -> Condition:
        """For ΔP with the prefactor of linear theory."""
        action = min(self.least_action, self.S0)
        second = abs(action - self.S0 - min(self._first_order, 0.0))
        felt = self._felt_barrier
        shift = self._prefactor_shift(felt, self.formulas)
        relative = shift / min(1.0, self.N * abs(felt.action - self.S0) or 1e-300) if felt else math.inf
        return (
            self._rare(action)
            & at_most("(second order)/S", second / max(action, 1e-300), 0.5)
            & at_most("change of the prefactor", relative, 0.5)
            & at_most("ΔP", abs(probability) if probability < 0 else 0, 0.6).if_broken()
            & at_least("net/gross effect", abs(self.surplus.net_share), 0.6).if_broken()
        )

    def exponent_only(self, probability: float) -> Condition:
        """A bare exponential is near ΔP only where the prefactor happens to be near 1."""
        whole, action = self.surplus.probability(), -math.log(probability) / self.N
        factor = whole / probability
        return (
            at_least("N·(S₀ − S)", self.N * (self.S0 - action), 2)
            & _stated(f"factor left out = {factor:.3g} (needs 0.67 to 1.5)", 2 / 3 <= factor <= 1.5)
            & self.brief_change(whole)
        )

    def near_bifurcation(self) -> Condition:
        delta = closed_forms(self.formulas, "The bifurcation limit", "optimal_path").delta
        return at_most("δ", delta, 0.25) & at_least("F/δ²", phi_taken(self.forcing, 2).max() / delta**2, 5)

    # The parts that several conditions share.

    def _rare(self, action: float) -> Condition:
        return at_least("N·S", self.N * min(action, self.S0), 2) & _one_rare_crossing(self.formulas)

    def _settles(self, time: float) -> Condition:
        """Runs fall into the metastable state, and wait there while the environment goes round."""
        condition = self._goes_round(time, math.expm1(min(2 * self._noise_exponent, 700)))
        return condition & self._starts_inside if self.forcing.periodic else condition

    def _goes_round(self, time: float, spread: float) -> Condition:
        """`spread` is the variance of the rate under the noise, over its mean squared."""
        periods = time / self.forcing.period if self.forcing.periodic else math.inf
        in_a_spell = at_most("switches in a spell of noise", spread * self._memory / time, 0.5)
        return (at_least("τ/period", periods, 2) & in_a_spell).if_broken()

    def _keeps_up(self, history: RateHistory, turnover: float) -> Condition:
        """An escape is over before the rate has changed, at the φ where most escapes happen."""
        if (frozen := self.formulas.frozen(history.busiest)) is None:
            raise Refusal("The drive leaves no barrier at the time when most runs switch.")
        leaving, arriving = frozen.barrier.relaxation()
        lasts = (1 / leaving + 1 / arriving) * (1 + math.log1p(history.depth))
        return (
            at_least("N·S*", self.N * frozen.action, 2)
            & at_most("escape's duration/peak's", lasts * turnover, 0.6)
            & _one_rare_crossing(frozen)
        )

    def _same_prefactor(self, reference: Formulas) -> Condition:
        shift = self._prefactor_shift(self._felt_barrier, reference) if self.forcing.periodic else 0.0
        shift += max((self._prefactor_shift(each, self.formulas) for each in self._noisy_barriers), default=0)
        return at_most("change of the prefactor", shift + self._averaging_error(reference), 0.5).if_broken()

    def _even_over_phases(self) -> Condition:
        return at_most("ln(best phase/average)", self._phase_spread, 0.8).if_broken()

    @cached_property
    def _starts_inside(self) -> Condition:
        """The drive has not moved the barrier to the start by t = 0."""
        barrier, orbits = self.formulas.barrier, find_orbits(self.formulas.barrier, self.forcing)
        if isinstance(orbits, Path):
            return at_least("N·S", 0, 2)
        t0 = orbits.t[0] + -orbits.t[0] % self.forcing.period
        stable, unstable = (
            np.interp(t0, orbits.t, orbit[:, 0]) for orbit in (orbits.stable, orbits.unstable)
        )
        share = (barrier.rates.start / self.N - stable) / (unstable - stable)
        left = _exponent_from(barrier, barrier.stable + max(share, 0) * barrier.width)
        return at_least("exponent from the start", left * self.least_action / self.S0, 1.3).if_broken()

    # The quantities that they read.

    @cached_property
    def _mean(self) -> Formulas:
        if (mean := self.formulas.frozen(self.forcing.mean)) is None:
            raise Refusal("The drive's mean leaves no barrier, so the theory cannot judge this.")
        return mean

    @cached_property
    def _speed(self) -> float:
        """ω/δ, where δ is the rate of relaxation at the stable point."""
        return 2 * math.pi / self.forcing.period / float(self.formulas.barrier.relaxation()[0])

    @cached_property
    def _first_order(self) -> float:
        return 0.0 if self.forcing.constant else ActionChange(self.formulas, self.forcing).minimum()[1]

    @property
    def _second_order(self) -> float:
        return self.N * abs(self.least_action - self.S0 - self._first_order)

    @cached_property
    def _phase_spread(self) -> float:
        return -self.N * self._first_order - log_phase_average(self.formulas, self.forcing)

    @cached_property
    def surplus(self) -> Surplus:
        if self.forcing.idle:
            raise Refusal("This change is 0 at all times, so it adds nothing.")
        return surplus(self.formulas, self.forcing, self.least_action)

    @cached_property
    def _history(self) -> RateHistory:
        return rate_history(self.formulas, self.forcing)

    @cached_property
    def _felt_barrier(self) -> Formulas | None:
        """The barrier at the average φ that the most affected escape meets on its way."""
        if self.forcing.constant:
            return self.formulas
        change_at = ActionChange(self.formulas, self.forcing)
        t0 = change_at.minimum()[0]
        if not self.forcing.periodic and self.surplus.net_share < 0:
            t0 = float(change_at.grid()[change_at(change_at.grid()).argmax()])
        t = self.formulas.instanton.times()
        climbed = np.diff(self.formulas.instanton.q(t))
        return self.formulas.frozen(mean_phi(self.forcing, t + t0) @ climbed / climbed.sum())

    def _prefactor_shift(self, moved: Formulas | None, reference: Formulas) -> float:
        if moved is None:
            return math.inf
        return abs(moved.log_mean_time - reference.log_mean_time - self.N * (moved.action - reference.action))

    def _averaging_error(self, reference: Formulas) -> float:
        """How far ln τ moves because the mean of the rates is not the rates at the mean of φ."""
        barrier = reference.barrier
        if barrier.rates.coupled or self.forcing.passes or self.forcing.idle:
            return 0.0
        offsets, shares = self.forcing.noise_levels
        count, period = (max(8, 256 // len(shares)), self.forcing.period) if self.forcing.periodic else (1, 0)
        phi = self.forcing.at((np.arange(count) + 0.5) / count * period)
        phi = (offsets[:, :, None] + phi[:, None]).reshape(len(phi), -1)
        q = barrier.stable + barrier.width * (np.arange(16) + 0.5) / 16
        weights = np.repeat(shares, count) / count
        sizes, rates = barrier.rates.jumps(q, tuple(phi[:, :, None]))
        averaged, central = Jumps(sizes, weights @ rates), barrier.rates.jumps(q, tuple(phi @ weights))
        change = self.N * barrier.width * np.mean(averaged.escape_momentum() - central.escape_momentum())
        return float(abs(change) + abs(math.log(averaged.diffusion.sum() / central.diffusion.sum())))

    @cached_property
    def _noise_exponent(self) -> float:
        return -self.N * by_noise(self.formulas, self.forcing)

    @cached_property
    def _noisy_barriers(self) -> list[Formulas | None]:
        """For each noise, the barriers at the least and the greatest average φ that an escape meets."""
        barriers, lasts = [], 2 / float(min(self.formulas.barrier.relaxation()))
        for influence, noise in self.forcing.noises:
            size = noise.std * math.sqrt(noise.correlation_time / (noise.correlation_time + lasts))
            size = min(size * math.sqrt(1 + 2 * self._noise_exponent), noise.values[-1])
            phi = size * (np.arange(len(self.forcing.influences)) == influence)
            barriers += [self.formulas.frozen(phi), self.formulas.frozen(-phi)]
        return barriers

    @cached_property
    def _second_order_of_noise(self) -> float:
        changes = [each.action - self.S0 if each else math.inf for each in self._noisy_barriers]
        return self.N * float(np.abs(np.reshape(changes, (-1, 2)).sum(axis=1)).sum()) / 2

    @property
    def _memory(self) -> float:
        return max((noise.correlation_time for _, noise in self.forcing.noises), default=0.0)

    @cached_property
    def _rates_by_level(self) -> Floats:
        """The rate at each level of the noise over their mean, with the signals where most runs switch."""
        offsets, shares = self.forcing.noise_levels
        phi = phi_taken(self.forcing, 9)
        peak = phi[:, log_frozen_rates(self.formulas, self.forcing, phi).argmax()]
        log_rates = log_frozen_rates(self.formulas, Forcing(), offsets + peak[:, None])
        rates = np.exp(log_rates - log_rates.max())
        return np.asarray(rates / (shares @ rates))

    @property
    def _spread_over_levels(self) -> float:
        """The variance of the rate over the noise's levels, over its mean squared."""
        shares = self.forcing.noise_levels[1]
        return float(shares @ self._rates_by_level**2 - 1) if self.forcing.noises else 0.0

    @property
    def _noise_turnover(self) -> float:
        """How often the noise takes the rate away: half the mean of |dr/dt|, over the mean of r."""
        noises = [noise for _, noise in self.forcing.noises]
        if not noises:
            return 0.0
        shape = [noise.levels for noise in noises]
        rates, shares = self._rates_by_level.reshape(shape), self.forcing.noise_levels[1].reshape(shape)
        total = 0.0
        for axis, noise in enumerate(noises):
            rises = np.arange(noise.levels - 1, 0, -1) / (2 * noise.correlation_time)
            flow = np.moveaxis(shares, axis, -1)[..., :-1] * rises
            total += float((flow * np.abs(np.diff(np.moveaxis(rates, axis, -1)))).sum())
        return total
