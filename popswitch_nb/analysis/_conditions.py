"""When each approximation holds, with the numbers filled in.

The theory says only "much more" and "much less". The bounds here are rules of thumb for an answer within a
factor of about two.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import theory
from ..chain import coupled_rates, signal_of
from ..environment import Environment
from ..model import BirthDeath, Verhulst


@dataclass(frozen=True)
class Condition:
    text: str
    holds: bool

    def __and__(self, other: "Condition") -> "Condition":
        parts = dict.fromkeys(f"{self.text}; {other.text}".split("; "))
        return Condition("; ".join(parts), self.holds and other.holds)


def at_least(name: str, value: float, bound: float) -> Condition:
    return Condition(f"{name} = {value:.3g} (needs ≥ {bound:g})", bool(value >= bound))


def at_most(name: str, value: float, bound: float) -> Condition:
    return Condition(f"{name} = {value:.3g} (needs ≤ {bound:g})", bool(value <= bound))


@dataclass(frozen=True)
class Conditions:
    """The conditions of one problem. Each raises a ValueError if the problem gives it no meaning."""

    model: BirthDeath
    env: Environment | None

    def rare(self, action: float | None = None) -> Condition:
        if action is None:
            return at_least("N·S₀", self.model.N * theory.action(self.model), 2)
        return at_least("N·S", self.model.N * action, 2)

    def unfelt(self) -> Condition:
        """The drive changes the barrier of its own mean by too little to matter."""
        model, env = self.model, self.env
        change = theory.optimal_path(model, env).action - theory.action(at_mean(model, env))
        return at_most("N·|ΔS|", model.N * abs(change), 0.7)

    def linear(self) -> Condition:
        """What first order leaves out is small. That is about ΔS²/S₀ if slow, and the fast term if fast."""
        model, first = self.model, theory.linear_correction(self.model, self.env)
        second = first**2 / theory.action(model) / 6
        if signal_of(self.env).periodic and self._speed > 1:
            second += abs(theory.fast_correction(model, self.env) - self._shift_by_mean) * self._speed_weight
        return self.rare(theory.action(model) + first) & at_most("N·(second order)", model.N * second, 0.5)

    def without_prefactor(self, action: float) -> Condition:
        """Only a small change of the action leaves the constant environment's prefactor in place."""
        return at_most("N·|ΔS|", self.model.N * abs(action - theory.action(self.model)), 1)

    def slow(self) -> Condition:
        """The population keeps up: the optimal path costs little more than the lowest barrier, S*."""
        model, lowest = self.model, theory.adiabatic_action(self.model, self.env)
        lag = model.N * (theory.optimal_path(model, self.env).action - lowest)
        return at_most("ω/δ", self._speed, 0.3) & at_most("N·(S − S*)", lag, 0.5) & self.rare(lowest)

    def peaked(self) -> Condition:
        depth = theory.action(self.model) - theory.adiabatic_action(self.model, self.env)
        return at_least("N·|ΔS|", self.model.N * depth, 1)

    def fast(self) -> Condition:
        model, second = self.model, theory.fast_correction(self.model, self.env)
        first = theory.linear_correction(model, self.env) - self._first_order_of_mean
        return (
            at_least("ω/δ", self._speed, 2)
            & at_most("N·|first order|", model.N * abs(first), 1)
            & at_most("|ΔS|/S₀", abs(second - self._shift_by_mean) / theory.action(model), 0.2)
            & self.rare(theory.action(model) + second)
        )

    def felt(self, action: float) -> Condition:
        """A passing change adds much more than would have switched anyway."""
        return self.rare(action) & at_least(
            "N·(S₀ − S)", self.model.N * (theory.action(self.model) - action), 2
        )

    def near_bifurcation(self, amplitude: float) -> Condition:
        assert isinstance(self.model, Verhulst)
        return at_most("δ", self.model.delta, 0.25) & at_least("F/δ²", amplitude / self.model.delta**2, 5)

    @cached_property
    def _speed(self) -> float:
        """ω/δ, where δ is the rate of relaxation at the stable point that the escape starts from."""
        begins = float(theory.escape_path(self.model).q[0])
        q = min(self.model.stable_points, key=lambda point: abs(point - begins))
        near = q * np.array([1 - 1e-5, 1 + 1e-5])
        drift = self.model.birth(near) - self.model.death(near)
        return 2 * math.pi / signal_of(self.env).period / abs(float(np.diff(drift)[0] / np.diff(near)[0]))

    @property
    def _speed_weight(self) -> float:
        """The fast term goes as 1/ω² only from a few δ on, and levels off below."""
        return self._speed**2 / (1 + self._speed**2)

    @property
    def _shift_by_mean(self) -> float:
        return theory.action(at_mean(self.model, self.env)) - theory.action(self.model)

    @property
    def _first_order_of_mean(self) -> float:
        assert self.env is not None
        path = theory.escape_path(self.model)
        chi = theory.susceptibility(self.model, t=path.t, coupling=self.env.coupling)
        return -signal_of(self.env).mean * float(np.trapezoid(chi, path.t))


def at_mean(model: BirthDeath, env: Environment | None) -> BirthDeath:
    """The model with φ held at its mean."""
    signal = signal_of(env)
    if env is None or abs(signal.mean) <= 1e-14 * np.ptp(signal.bounds):
        return model
    rates, phi = coupled_rates(model, env.coupling), signal.mean
    return BirthDeath(
        model.N,
        lambda q: rates.birth(q, phi),
        lambda q: rates.death(q, phi),
        start=model.start,
        threshold=model.threshold,
    )
