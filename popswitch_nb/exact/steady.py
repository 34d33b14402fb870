"""The answers at constant rates A, which need no time steps.

Runs that start as p spend the times p·(−A)⁻¹ in the states. That solve only adds (`master.constant`), and all
else is made of it: mean times and outcomes directly, and the slowest mode by inverse iteration.

On a ladder with the rates λ up and μ down, let π[i + 1]/π[i] = λ[i]/μ[i + 1]. To get from i to i + 1 then
takes the mean time Σ_{j ≤ i} π[j]/(λ[i]·π[i]), and (−A)⁻¹ is two running sums of that kind. They are taken in
logarithms, so no switch is too rare for them.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from .._support import Floats, Refusal, progress_bar
from ..chain import Ladder, communicating_classes
from ..master.constant import Resolvent, resolvent
from ..master.generator import Generator
from ..master.wells import Wells, find_wells
from .equation import MasterEquation, Survivors, Tally, log_abs, log_total

_NEVER = 1e-285  # a rate of ending that keeps the equations solvable where no run switches
_LONGEST = 1e275  # a mean time that _NEVER leaves right
_MAX_ITERATIONS = 5000  # enough for a slowest mode that is half a percent slower than the next
_MAX_LADDER_WORK = 100_000_000  # states × iterations: some seconds
_MAX_BISECTED_STATES = 500_000  # LAPACK cannot be interrupted
_NO_SHAPE = (
    "The tolerance cannot be reached: the survivors settle into no shape, or too slowly, as when nothing is "
    "metastable or only a drive lets runs switch; use exact.mean_time or exact.distribution instead."
)
_SEVERAL_TRAPS = (
    "A run can be trapped in more than one place, so there is no single stationary distribution; "
    "use exact.distribution(model, t=...)."
)


class Decay(NamedTuple):
    """The distribution that keeps its shape, and the rate at which it drains."""

    log_p: Floats
    log_rate: float


class Outlook(NamedTuple):
    """A run at i survives to a late t with the probability u[i]·exp(−rate·t), where u·p = 1."""

    log_u: Floats
    drops: Callable[[Floats], Floats]
    """drops[term, state], from a `log_scale`: the rate at which a term's weight lowers u, for a unit of x."""
    rounding: float = 0.0
    """The error that this may leave in ΔP, per unit of time."""


def constant_rates(generator: Generator, weights: Floats) -> "ConstantRates":
    """A ladder has the faster form if every run leaves it at the top."""
    if isinstance(generator.chain, Ladder):
        up, down = generator.chain.at(weights[1])[:, : generator.size]
        if up.all() and not down[0]:
            return _LadderRates(generator, weights, up, down)
    return ConstantRates(generator, weights)


class ConstantRates:
    """Any chain, at these weights of its terms."""

    # For inverse iteration: the least probability that must come to rest, its tolerance, and the iterations.
    _log_floor, _tolerance, _patience = math.log(1e-40), 1e-9, _MAX_ITERATIONS

    def __init__(self, generator: Generator, weights: Floats) -> None:
        self.generator, self.chain, self.weights = generator, generator.chain, weights

    @cached_property
    def solver(self) -> Resolvent:
        return resolvent(self.generator, self.weights, _NEVER)

    def log_stays(self, log_p: Floats) -> Floats:
        """ln of the time that runs which start as p spend in each state."""
        return np.log(np.abs(self.solver.forward(np.exp(log_p))) + 1e-300)

    def log_earnings(self, log_wages: Floats) -> Floats:
        """ln of what a run from each state earns, at these wages per unit of time, until it ends."""
        return np.log(np.abs(self.solver.backward(np.exp(log_wages))) + 1e-300)

    @cached_property
    def log_mean_times(self) -> Floats:
        """From each state."""
        return self.log_earnings(np.zeros(self.generator.size))

    def to_the_end(self, runs: Survivors) -> Tally:
        """What all time does to the survivors. With y = p·(−A)⁻¹, ∫p dt = y and ∫t·p dt = y·(−A)⁻¹."""
        stays, losses = self.solver.forward(runs.p), self.generator.loss_rates(self.weights)
        log_time = self.checked(math.log(abs(stays.sum())))
        log_timed = log_abs(losses @ self.solver.forward(stays / stays.sum())) + log_time
        return Tally(math.inf, -math.inf, log_abs(losses @ stays), log_timed)

    def checked(self, log_time: float) -> float:
        """The same, unless it is so long that only _NEVER has ended the runs."""
        if log_time < math.log(_LONGEST):
            return log_time
        theory = "; theory.log_mean_time has no limit" if len(self.chain.species) == 1 else ""
        raise Refusal(
            f"The mean time is over {_LONGEST:g} or infinite, and that is the limit for any model but one "
            "with steps of ±1 and one threshold. Choose a smaller system, or ask for "
            f"exact.probability(model, env, t=...) at a finite time{theory}."
        )

    def log_rate(self) -> float:
        """Of the slowest decay."""
        return -self.checked(-self.decay().log_rate)

    def decay(self) -> Decay:
        """The shape that these rates lead to; a refusal if chance decides between several."""
        chain, size = self.chain, self.generator.size
        leaks = size < chain.size
        moving = chain.moves(self.weights)
        classes = communicating_classes(moving)
        traps = np.setdiff1d(classes[:size], classes[(classes[moving] != classes).any(axis=0)])
        if len(traps) > (0 if leaks else 1):
            raise Refusal(_NO_SHAPE if chain.absorbing else _SEVERAL_TRAPS)
        if isinstance(chain, Ladder) and not leaks:  # detailed balance holds in the trap
            trap, log_p = classes == traps[0], np.full(size, -math.inf)
            log_p[trap] = _log_balance(*chain.at(self.weights[1])[:, trap])
            return Decay(log_p - log_total(log_p), -math.inf)
        return self._slowest_mode(self.log_stays, np.zeros(size))  # fed in everywhere, runs visit every well

    def _slowest_mode(self, log_solve: Callable[[Floats], Floats], log_x: Floats) -> Decay:
        """By inverse iteration: solve, normalise, and feed that in again."""
        log_x, settled = log_x - log_total(log_x), 0
        with progress_bar("exact", self._patience) as bar:
            for _ in range(self._patience):
                solved = log_solve(log_x)
                log_time = log_total(solved)
                log_x, before = solved - log_time, log_x
                largest_moving = log_x[np.abs(log_x - before) > self._tolerance].max(initial=-math.inf)
                # What drains from states that no run comes back to is followed for a while only.
                settled = 0 if largest_moving > self._log_floor else settled + 1
                if largest_moving < -700 or settled > 150:
                    return Decay(log_x, -log_time)
                bar.update()
        raise Refusal(_NO_SHAPE)

    def outlook(self, decay: Decay) -> Outlook:
        """For a change from these rates."""
        chain, size, base, p = self.chain, self.generator.size, self.weights, np.exp(decay.log_p)
        log_u = self._slowest_mode(self.log_earnings, np.zeros(size)).log_p
        # u is constant to dozens of digits in a well, so its differences come from g = 1 − u: the chance to
        # switch before reaching the likeliest state, less what the decay takes in that time.
        home = int((decay.log_p + log_u).argmax())
        u, homing = np.exp(log_u - log_u[home]), Wells(chain, base, (home,), _NEVER)
        g = homing.committor - math.exp(decay.log_rate) * homing.solver.backward(u)
        g[home], ended = 0, np.ones(chain.size - size)
        target, table = chain.target[:, :size], chain.table[..., :size]
        by_g, by_u = np.append(g, ended)[target] - g, u - np.append(u, 0 * ended)[target]
        drops = np.einsum("mcs,cs->ms", table, np.where(np.abs(g) < u, by_g, by_u)) / (u @ p)
        drops[0] = -base[1:] @ drops[1:]  # what counts is the change from these weights
        sizes = np.abs(chain.drive.extremes - base).max(axis=0) @ np.abs(table).sum(axis=1)
        rounding = 1e-15 * float((sizes * np.minimum(np.abs(g), u)) @ p / (u @ p))
        return Outlook(log_abs(u / (u @ p)), lambda log_scale: drops * np.exp(log_scale), rounding)


class _LadderRates(ConstantRates):
    """`up` and `down` are the rates of the living states; the last `up` leads out."""

    _log_floor = -700.0

    def __init__(self, generator: Generator, weights: Floats, up: Floats, down: Floats) -> None:
        super().__init__(generator, weights)
        self._up, self._down, self._log_pi = up, down, _log_balance(up, down)
        self._log_resistance = -self._log_pi - np.log(up)
        self._tolerance = 1e-10 + 1e-14 * np.abs(self._log_pi).max()  # no less than its rounding
        self._patience = min(_MAX_ITERATIONS, 20 + _MAX_LADDER_WORK // len(up))

    def log_stays(self, log_p: Floats) -> Floats:
        log_flux = np.logaddexp.accumulate(log_p)
        return self._log_pi + _sum_from_above(log_flux + self._log_resistance)

    def log_earnings(self, log_wages: Floats) -> Floats:
        return _sum_from_above(self._log_earnings_by_rung(log_wages))

    def _log_earnings_by_rung(self, log_wages: Floats) -> Floats:
        """On the way from each state to the next."""
        return np.logaddexp.accumulate(log_wages + self._log_pi) + self._log_resistance

    def to_the_end(self, runs: Survivors) -> Tally:
        log_lost = log_abs(1.0 * (np.arange(self.generator.endings) == self.generator.exits.endings.min()))
        return Tally(math.inf, -math.inf, log_lost, log_lost + runs.log_average(self.log_mean_times))

    def log_rate(self) -> float:
        """By bisection, which needs no gap above the slowest mode, unless rounding would spoil that."""
        if 1 < len(self._up) <= _MAX_BISECTED_STATES:
            diagonal, beside = self._up + self._down, np.sqrt(self._up[:-1] * self._down[1:])
            (rate,) = eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))
            if rate > 1e-9 * diagonal.max():
                return math.log(rate)
        return self.decay().log_rate

    def decay(self) -> Decay:
        """Runs fed in at the bottom visit every well, and leave no excess in the far tail to be worn away."""
        return self._slowest_mode(self.log_stays, np.where(np.arange(len(self._up)), -np.inf, 0.0))

    def outlook(self, decay: Decay) -> Outlook:
        """u is p/π. It is 1 to dozens of digits over most of a well, so it is found as a sum of its drops."""
        guess = decay.log_p - self._log_pi if self._down[1:].all() else np.zeros(len(self._up))
        log_drops = self._log_earnings_by_rung(self._slowest_mode(self.log_earnings, guess).log_p)
        log_drops -= log_total(_sum_from_above(log_drops) + decay.log_p)
        up_gain, down_gain = self.chain.table[1, :, : len(self._up)]

        def drops(log_scale: Floats) -> Floats:
            """Where the caps bite, ΔP is far from 0, and these are not used."""
            net = up_gain * np.exp(np.minimum(log_drops + log_scale, 300))
            net[1:] -= down_gain[1:] * np.exp(np.minimum(log_drops[:-1] + log_scale[1:], 300))
            return np.array([0 * net, net])

        return Outlook(_sum_from_above(log_drops), drops)


def _log_balance(up: Floats, down: Floats) -> Floats:
    """ln π, where π[i]·up[i] = π[i + 1]·down[i + 1]. A step that cannot be undone gets the odds 1e100."""
    odds = np.log(up[:-1]) - np.log(np.maximum(down[1:], 1e-100 * up[:-1]))
    return np.concatenate([[0.0], np.cumsum(odds)])


def _sum_from_above(logs: Floats) -> Floats:
    return np.logaddexp.accumulate(logs[::-1])[::-1]


def slow_places(equation: MasterEquation, weights: Floats, look: float) -> tuple[tuple[int, ...], float]:
    """The bottom of each well that holds runs for many a `look`, and the longest mean time to the first.

    The first is where runs from the start gather.
    """
    chain, generator, size = equation.chain, equation.generator, equation.size
    if isinstance(chain, Ladder):  # it has one well unless the drift turns downward twice, at some φ
        drifts = np.vstack([weights, chain.drive.extremes]) @ (chain.table[:, 0] - chain.table[:, 1])
        falling = drifts[:, :size] <= 0
        if (falling[:, 0] + (falling[:, 1:] > falling[:, :-1]).sum(axis=1)).max() < 2:
            return (), 0.0
    if not equation.solvable:
        return (), 0.0
    visits = resolvent(generator, weights, 0.01 / look).forward(chain.first[:size])
    home = Wells(chain, weights, (int(visits.argmax()),), _NEVER)
    return find_wells(home, longer_than=10 * look, lone_states=True).bottoms, float(home.waits.max())
