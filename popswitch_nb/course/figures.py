"""The paper's eight figures, as explorers whose controls start at the captions' parameters.

Figs. 2 to 8 have one plan: a quantity along an axis, from a formula, from the master equation and from Monte
Carlo. A `_Scan` describes the last two, and `_scanned` makes a figure of scans and formulas.
"""

import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import Pulse, Sinusoid, Verhulst, deterministic, exact, simulate, theory
from .._support import Floats, checks
from ..environment import Environment
from ..simulate.sampler import Budget
from ..views import kit
from .lessons import common
from .lessons.common import couplings, duration, frequency, height, immigration, size, strength
from .lessons.lesson_4 import FITTED_FACTOR

REL_ERROR = 0.03  # of a symbol; the paper's is 0.1
_SIMULATION, _RESET = "Monte Carlo", "Paper's values"
_FITTED = kit.Checkbox("fitted", False, "paper's fitted factor")


def figure(number: int, *, simulation: bool | None = None, **first_values: Any) -> kit.Explorer:
    """One of the paper's figures, live: it starts at the caption's parameters, and nothing in it is stored.

    Sliders move the theory and the exact curve. The Monte Carlo symbols, each with a standard error of at
    most 3%, follow once the sliders rest. In Fig. 4 they take longer, and wait for the button.

    Parameters
    ----------
    number
        From 1 to 8.
    simulation
        Whether the first picture already has the symbols. By default it has, except in Fig. 4, whose
        symbols take longer than a few seconds. Without them, they first appear at a press of the button.
    **first_values
        Where the controls start. `fitted=True` adds the theory with the paper's fitted factor, and
        `threshold_at_n2=True` moves the threshold from 3N to the barrier.

        ====  ==========================  ==========================================================
        Fig.  Shows                       Controls
        ====  ==========================  ==========================================================
        1     q against t                 f0, q0, F, T, epsilon, omega, N
        2     phase plane; S against T    f0, F, T1, T2, T3, N, threshold_at_n2
        3     ΔP against T and F          N, f0, F, T, coupling, fitted, threshold_at_n2
        4     S against FT                N, delta, T, fitted, threshold_at_n2
        5     τ against ε, linear theory  N, f0, omega, fitted, threshold_at_n2
        6     τ against ω/δ               N, f0, epsilon, threshold_at_n2
        7     τ against ε, slow drive     N, f0, omega, threshold_at_n2
        8     τ against ε, two couplings  N, f0, omega, threshold_at_n2
        ====  ==========================  ==========================================================
    """
    builders = [_figure_1, _figure_2, _figure_3, _figure_4, _figure_5, _figure_6, _figure_7, _figure_8]
    checks.require_among(checks.number("number", number), range(1, 9), f"The paper has no Fig. {number}")
    explorer = builders[int(number) - 1]()
    pressed = number != 4 if simulation is None else kit.Checkbox("simulation", False, "").checked(simulation)
    explorer._start_at(first_values, pressed=pressed)
    return explorer


# What the figures share.


@dataclass(frozen=True)
class _Scan:
    """A `quantity` along an x axis: its exact curve at the points `curve`, and Monte Carlo `symbols`.

    `drive(v, x)` is the environment at x. List the cheapest symbols first, since time may run out.
    """

    quantity: str
    """The name of a function that both `exact` and `simulate` have."""
    drive: Callable[[kit.Values, float], Environment]
    curve: ArrayLike
    symbols: ArrayLike
    _: KW_ONLY
    unit: Callable[[kit.Values], float] = lambda _: 1.0
    """Of `curve` and `symbols`, for an axis whose length follows the sliders."""
    as_action: bool = False
    """Whether to draw −ln(ΔP)/N in the place of ΔP."""
    seconds: float = 100.0
    """For all the symbols; at the captions' parameters a few are enough."""
    panel: int = 0
    suffix: str = ""
    """Of the legend's entries."""
    marker: str = "o"
    look: dict[str, Any] = field(default_factory=dict)

    def along(self, v: kit.Values, function: Callable[[Any], float], x: ArrayLike) -> Floats:
        """A function of the environment, at each x."""
        return kit.where_defined(lambda x: function(self.drive(v, x)), x)

    def formula(self, function: Any, label: str, points: ArrayLike, fitted: float | None = None) -> kit.Layer:
        """The layer of a formula of `theory`, outside its conditions too, as in the paper."""

        def layer(v: kit.Values) -> kit.Marks:
            x = self.unit(v) * np.asarray(points)
            y = self.along(v, partial(function, _bare(v), check=False), x)
            yield kit.Line(x, y, style="theory", label=label, panel=self.panel)
            if fitted and v.fitted:
                name = f"theory × {fitted} (fitted)"
                yield kit.Line(x, fitted * y, style="theory3", label=name, panel=self.panel)

        return layer

    def solved(self, v: kit.Values) -> kit.Marks:
        x = self.unit(v) * np.asarray(self.curve)
        y, label = self.along(v, partial(getattr(exact, self.quantity), v.model), x), "exact"
        if self.as_action:
            y, label = _action(y, v.N), "exact −ln(ΔP)/N"
        yield kit.Line(x, y, style="exact", label=label + self.suffix, panel=self.panel, look=self.look)

    def simulated(self, v: kit.Values) -> kit.Marks:
        points, allowance = (self.unit(v) * np.asarray(self.symbols)).tolist(), Budget(seconds=self.seconds)
        estimate = partial(getattr(simulate, self.quantity), v.model, rel_error=REL_ERROR)
        for i, x in enumerate(points):
            with allowance:
                found = estimate(self.drive(v, x), seed=_own_seed(v.seed, self.panel, self.suffix, i))
            y, error = found.value, found.stderr
            if self.as_action:
                y, error = _action(y, v.N), error / y / v.N
            yield _symbols(x, y, error, self.marker, label=_SIMULATION + self.suffix, panel=self.panel)


def _action(added: ArrayLike, N: float) -> Floats:
    if np.less_equal(added, 0).any():
        raise kit.Refusal("ΔP is not positive, so it has no logarithm; choose a pulse with F > 0.")
    return np.asarray(-np.log(added) / N)


def _own_seed(seed: int, *names: object) -> int:
    """A seed for one symbol, so that the errors of different symbols are independent."""
    return int(np.random.SeedSequence([seed, zlib.crc32(repr(names).encode())]).generate_state(1)[0])


def _symbols(x: ArrayLike, y: ArrayLike, error: ArrayLike, marker: str = "o", **more: Any) -> kit.Points:
    """Open symbols, so that the exact curve and a short error bar show through them."""
    look = {"marker": marker, "markersize": 6.5, "markerfacecolor": "none", "markeredgewidth": 1.3}
    return kit.Points(x, y, error=error, style="simulation", look=look, **more)


def _bare(v: kit.Values) -> Verhulst:
    """The model for the paper's formulas, which take no notice of the threshold."""
    return Verhulst(v.N, v.f0)


def _scanned(
    scans: Sequence[_Scan],
    *,
    controls: Sequence[Any],
    bare: Callable[[kit.Values], Verhulst] = _bare,
    slow: Sequence[kit.Layer] = (),
    **more: Any,
) -> kit.Explorer:
    """A figure with the scans' curves and symbols, and a checkbox for the threshold of the `bare` model."""

    def model(v: kit.Values) -> Verhulst:
        far = bare(v)
        return far.replace(threshold=far.N * far.q2) if v.threshold_at_n2 else far

    usual: dict[str, Any] = {"follow": True, "size": (7.0, 4.4), "reset_label": _RESET}
    return kit.Explorer(
        controls=[*controls, kit.Checkbox("threshold_at_n2", False, "threshold at n₂")],
        model=model,
        slow=[*slow, *(scan.solved for scan in scans)],
        button=[scan.simulated for scan in scans],
        **usual | more,
    )


def _threshold(v: kit.Values) -> kit.Marks:
    where = "the barrier, n₂" if v.threshold_at_n2 else "3N"
    yield kit.Caption(f"A switch counts at {where} = {v.model.threshold}.")


# Fig. 1: the rate equation in four environments, beside the mean of the random population.


def _figure_1() -> kit.Explorer:
    """q(t) from Eq. 2. The caption gives no q(0) and needs no N: those two values are not the paper's."""
    onset, end, runs, highest = 5.0, 25.0, 200, 3.0
    times = np.linspace(0, end, 251)
    titles = ("(a) A temporary change", "(b) A sinusoid", "(c) A square wave")
    panel_of = {"constant": 0, "pulse": 0, "sinusoid": 1, "square wave": 2}
    environments: dict[str, Callable[[kit.Values], Environment | None]] = {
        "constant": lambda _: None,
        "pulse": lambda v: Pulse(amplitude=v.F, duration=v.T, onset=onset),
        "sinusoid": lambda v: Verhulst(1, v.f0).sinusoid(epsilon=v.epsilon, omega=v.omega),
        "square wave": lambda v: Verhulst(1, v.f0).square_wave(epsilon=v.epsilon, omega=v.omega),
    }

    def guides(v: kit.Values) -> kit.Marks:
        yield kit.Span(onset, onset + v.T, style="drive", label="pulse on")
        for panel in range(len(titles)):
            yield kit.HLine(v.model.q1, label="q₁", panel=panel)
        yield kit.Caption(
            f"The means are of n/N at N = {v.N}; a run that switches stays at q = 3. The symbols along a "
            f"curve share {runs} runs, so they stray together. The paper states no q(0)."
        )

    def solution(name: str, v: kit.Values) -> kit.Marks:
        q = deterministic.trajectory(Verhulst(1, v.f0), environments[name](v), t=times, q0=v.q0)
        # Every panel has the constant environment's solution, to compare with.
        panels, style = (range(3), "theory4") if name == "constant" else ([panel_of[name]], "theory")
        shown = np.where(q <= highest, q, np.nan)
        for panel in panels:
            yield kit.Line(times, shown, style=style, label=f"Eq. 2, {name}", panel=panel)
        if q.max() > highest:
            yield kit.Caption(f"Eq. 2 runs away ({name}).")

    def exact_mean(name: str, v: kit.Values) -> kit.Marks:
        found = exact.distribution(v.model, environments[name](v), t=times[::2])
        mean = found.p @ found.n + (1 - found.p.sum(axis=1)) * v.model.threshold
        line = kit.Line(found.t, mean / v.N, style="exact", label="exact mean", look={"lw": 0.9})
        yield replace(line, series=f"exact mean, {name}", panel=panel_of[name])

    def simulated_mean(name: str, v: kit.Values) -> kit.Marks:
        # The symbols of one panel take turns, so that they do not cover each other.
        t = np.arange(0.7 if name == "constant" else 1.4, end, 2.1)
        n = simulate.paths(v.model, environments[name](v), t=t, runs=runs, seed=_own_seed(v.seed, name)).n
        mean, error = n.mean(axis=0) / v.N, n.std(axis=0, ddof=1) / math.sqrt(runs) / v.N
        series = f"{_SIMULATION}, {name}"
        yield _symbols(t, mean, error, label=_SIMULATION, series=series, panel=panel_of[name])

    return kit.Explorer(
        alt="The population relaxes to its stable point. A pulse lifts it for a while, and periodic drives "
        "make it oscillate. The exact and the simulated mean follow the rate equation closely.",
        controls=[
            immigration(0.4, 0.3, 0.48),
            kit.Slider("q0", 1.0, "q(0), starting density", 0.0, 1.4, step=0.05),
            height(0.12, 0.0, 0.3),
            duration(5.0, 0.5, 15.0, 0.5),
            strength(0.2, 0.0, 0.6, 0.02),
            frequency(1.0, 0.2, 3.0),
            size(1000, 100, 1500, 100),
        ],
        panels=[kit.Panel("t, time", "q, density", title=title, xlim=(0, end)) for title in titles],
        model=lambda v: Verhulst(v.N, v.f0, start=round(v.N * v.q0)),
        fast=[guides, *(partial(solution, name) for name in panel_of)],
        slow=[partial(exact_mean, name) for name in panel_of],
        button=[partial(simulated_mean, name) for name in panel_of],
        follow=True,
        reset_label=_RESET,
        columns=1,
        size=(8.0, 7.5),
    )


# Figs. 2 to 4: a pulse, the probability of switching that it adds, and the exponent of that.


def _lasting(v: kit.Values, T: float) -> Pulse:
    """A pulse of the chosen height. It is additive, unless the figure offers a choice."""
    return Pulse(amplitude=v.F, duration=T, coupling=getattr(v, "coupling", "additive"))


def _figure_2() -> kit.Explorer:
    """Eqs. 6, 18 and 21 for three durations. The second panel and its N are not the paper's.

    No run has a momentum, so there are no symbols on the phase plane. Two things can be tested: the slope of
    the logarithm of the quasi-stationary distribution tends to −p₀, and −ln(ΔP)/N tends to the action.
    """
    longest = 12.0
    pulses = {"T1": ("T₁", "theory"), "T2": ("T₂", "theory2"), "T3": ("T₃", "theory3")}

    curve, symbols = np.linspace(0.25, longest, 48), [12, 10, 8, 6, 4, 2, 1]
    scan = _Scan("added_probability", _lasting, curve, symbols, as_action=True, panel=1)

    def unperturbed(v: kit.Values) -> kit.Marks:
        model = Verhulst(1, v.f0)
        q = np.linspace(model.q1, model.q2, 121)
        p = theory.momentum(model, q=q)
        yield kit.Limits(x=(model.q1 - 0.05, model.q2 + 0.05), y=(-0.1 * p.max(), 1.12 * p.max()))
        yield kit.HLine(0.0)
        yield kit.Line(q, p, style="theory4", label="p₀, Eq. 6", look={"linestyle": "--"})
        yield kit.Caption(
            "Thick: the optimal path; thin dashes: the rest of its arc (Eq. 18); circles: the joints. "
            "π is the quasi-stationary distribution."
        )

    def actions(v: kit.Values) -> kit.Marks:
        model, T = Verhulst(1, v.f0), np.linspace(0, longest, 25)
        S = scan.along(v, lambda env: theory.pulse_path(model, env).action, T)
        yield kit.Line(T, S, style="theory", label="Eq. 21", panel=1)

    def optimal(name: str, v: kit.Values) -> kit.Marks:
        model, T = Verhulst(1, v.f0), getattr(v, name)
        symbol, style = pulses[name]
        path = theory.pulse_path(model, _lasting(v, T))
        q = np.linspace(max(model.q1 - 0.05, 0), model.q2 + 0.05, 121)
        p = theory.pulse_momentum(model, q=q, amplitude=v.F, energy=path.energy)
        thin = {"linestyle": (0, (3, 1.5)), "linewidth": 0.9}
        yield kit.Line(q, p, style=style, series=f"constant energy, {symbol}", look=thin)
        thick = {"linestyle": "-", "linewidth": 2.4, "zorder": 2.3 - T / 100}  # a shorter pulse lies on top
        yield kit.Line(path.q, path.p, style=style, series=f"optimal path, {symbol}", look=thick)
        # Paths with no action all lie on p = 0, so their labels go side by side.
        top = int(np.argmax(path.p)) if path.action else len(path.p) * int(name[1]) // 4
        yield kit.Label(path.q[top], path.p[top], f"{symbol} = {kit.pretty(T)}", style=style, offset=(0, -14))
        joints = np.array([path.q_on, path.q_off])
        momenta = theory.momentum(model, q=joints)
        yield kit.Points(joints, momenta, style=style, hollow=True, series=f"crossings, {symbol}")
        yield kit.Points(T, path.action, style=style, panel=1, series=f"action, {symbol}")
        yield kit.Number(f"energy_{name[1]}", path.energy, label=f"E({symbol})")

    def exact_momentum(v: kit.Values) -> kit.Marks:
        found = exact.quasi_stationary(v.model)
        q = (found.n[:-1] + 0.5) / v.N
        shown = (v.model.q1 - 0.05 <= q) & (q <= v.model.q2 + 0.05) & (found.p[1:] > 0)
        p = np.log(found.p[:-1][shown] / found.p[1:][shown])
        yield kit.Line(q[shown], p, style="exact", label="exact ln[π(n)/π(n+1)]", look={"linewidth": 1.0})

    return _scanned(
        [scan],
        alt="Left: the longer the pulse, the further the optimal path dips below the unperturbed one in the "
        "phase plane. Right: the action falls with the duration, both in theory and exactly.",
        controls=[
            immigration(0.35, 0.3, 0.45),
            height(0.15, 0.05, 0.3),
            kit.Slider("T1", 2.0, "T₁, first duration", 0.5, longest, step=0.25),
            kit.Slider("T2", 4.0, "T₂, second duration", 0.5, longest, step=0.25),
            kit.Slider("T3", 10.0, "T₃, third duration", 0.5, longest, step=0.25),
            size(300, 100, 1000, 50),
        ],
        panels=[
            kit.Panel("q = n/N, density", "p, momentum", title="(a) Optimal paths", width=1.35),
            kit.Panel("T, pulse duration", "S, action", title="(b) Their actions", ylim=(0, None)),
        ],
        fast=[unperturbed, actions, *(partial(optimal, name) for name in pulses), _threshold],
        slow=[exact_momentum],
        size=(8.4, 4.4),
    )


def _figure_3() -> kit.Explorer:
    """ΔP against the duration and the height of a pulse: Eq. 15 with the action of Eq. 21."""
    added = "ΔP, added probability"

    def as_high(v: kit.Values, F: float) -> Pulse:
        return Pulse(amplitude=F, duration=v.T, coupling=v.coupling)

    curve = np.array([0.5, 1, 1.5, *range(2, 10), *np.arange(10, 101, 2.5)]) / 100
    # Symbols start at a twentieth of an axis: under a slighter pulse, ΔP drowns in the switches that happen
    # anyway.
    symbols = np.arange(19, 0, -3) / 20
    scans = [
        _Scan("added_probability", _lasting, curve, symbols, unit=lambda _: 5.0),
        _Scan("added_probability", as_high, curve, symbols, unit=lambda _: 0.5, panel=1),
    ]
    points, fitted = np.linspace(0, 1, 31), 0.3  # the factor is the caption's
    formulas = [scan.formula(theory.added_probability, "Eqs. 15, 21", points, fitted) for scan in scans]

    return _scanned(
        scans,
        alt="The added probability rises steeply with the pulse's duration and with its height, and levels "
        "off at 1. Simulation lies on the exact curve, and the theory runs parallel to it, a little above.",
        controls=[
            size(400, 100, 800, 50),
            immigration(0.42, 0.38, 0.46),
            kit.Slider("F", 0.25, "F, pulse height in (a)", 0.05, 0.5, step=0.01),
            kit.Slider("T", 2.5, "T, pulse duration in (b)", 0.5, 5.0, step=0.1),
            couplings("additive"),
            _FITTED,
        ],
        panels=[
            kit.Panel("T, pulse duration", added, title="(a) At a fixed height F", ylog=True),
            kit.Panel("F, pulse height", added, title="(b) At a fixed duration T", ylog=True),
        ],
        env=lambda v: _lasting(v, v.T),
        fast=[*formulas, _threshold],
        size=(8.4, 4.2),
    )


def _figure_4() -> kit.Explorer:
    """The action near the bifurcation: Eqs. 21 and 25 against −ln(ΔP)/N."""
    fitted = 2  # the caption's factor

    def near_bifurcation(v: kit.Values) -> Verhulst:
        if not 0 < v.delta < 1:
            raise kit.Refusal(f"delta={v.delta:g} leaves no metastable state; choose 0 < delta < 1.")
        return Verhulst(v.N, (1 - v.delta**2) / 2)

    def pulse(v: kit.Values, FT: float) -> Pulse:
        return Pulse(amplitude=FT / v.T, duration=v.T)

    def largest_product(v: kit.Values) -> float:
        """The caption's F = 2.7 at T = 0.15 and δ = 0.2: just past FT = 2δ, where the action vanishes."""
        return float(2.7 * 0.15 * v.delta / 0.2)

    curve, symbols = np.array([1, 2, 3, 5, 7, *range(10, 101, 5)]) / 100, np.arange(10, 0, -1) / 10
    scan = _Scan("added_probability", pulse, curve, symbols, as_action=True, seconds=1000)

    def formulas(v: kit.Values) -> kit.Marks:
        model, FT = near_bifurcation(v), np.linspace(0, largest_product(v), 31)
        full = scan.along(v, lambda env: theory.pulse_path(model, env).action, FT)
        yield kit.Line(FT, full, style="theory", label="Eq. 21")
        limit = scan.along(v, partial(theory.bifurcation_action, model), FT)
        yield kit.Line(FT, limit, style="theory2", label="Eq. 25")
        if v.fitted:
            label = f"Eq. 21 + ln({fitted})/N (fitted)"
            yield kit.Line(FT, full + math.log(fitted) / v.N, style="theory3", label=label)
            yield kit.Caption(
                "We read the caption's 2 as doubling the simulated ΔP, and halve Eq. 15 instead."
            )
        if 2 * v.delta / v.T < 10 * v.delta**2:
            yield kit.Caption("Eq. 25 needs F ≫ δ², which these long, low pulses do not meet.")
        yield kit.Caption("At FT = 0, ΔP = 0 and its logarithm has no value.")

    return _scanned(
        [replace(scan, unit=largest_product)],
        alt="The action falls to zero as the product of the pulse's height and duration grows. The two "
        "formulas nearly coincide; the exact curve lies a little above them.",
        controls=[
            size(3000, 500, 5000, 250),
            kit.Slider("delta", 0.2, "δ, distance from bifurcation", 0.1, 0.4, step=0.01),
            kit.Slider("T", 0.15, "T, pulse duration", 0.05, 5.0, log=True),
            _FITTED,
        ],
        panels=[kit.Panel("FT, pulse height × duration", "S, action")],
        bare=near_bifurcation,
        fast=[formulas, _threshold],
        follow=False,
    )


# Figs. 5 to 8: the mean switching time under a periodic drive.

_AGAINST_AMPLITUDE = kit.Panel("ε, amplitude", "τ, mean switching time", ylog=True)


def _sinusoid(v: kit.Values, epsilon: float) -> Environment:
    return _bare(v).sinusoid(epsilon=epsilon, omega=v.omega)


def _critical(v: kit.Values) -> float:
    return common.critical_epsilon(_bare(v))


def _undriven(v: kit.Values) -> kit.Marks:
    yield kit.HLine(theory.mean_time(_bare(v), check=False), style="theory4", label="no drive, Eq. 10")


def _conditions(v: kit.Values) -> kit.Marks:
    yield from _threshold(v)
    if v.threshold_at_n2:
        yield kit.Caption("The formulas hold for a threshold well beyond it.")
    if (barrier := v.N * theory.action(v.model)) < 3:
        yield kit.Caption(f"The formulas need N·S₀ ≫ 1, and here it is {barrier:.2g}.")


def _figure_5() -> kit.Explorer:
    """The mean time against the amplitude of a sinusoid: linear theory, Eq. 32."""
    epsilon = np.linspace(0, 0.2, 41)
    scan = _Scan("mean_time", _sinusoid, epsilon, epsilon[::-8])
    formula = scan.formula(theory.linear_mean_time, "linear theory, Eq. 32", epsilon, FITTED_FACTOR)

    return _scanned(
        [scan],
        alt="The mean switching time falls exponentially with the amplitude. Simulation lies on the exact "
        "curve, and linear theory has nearly the same slope but lies below.",
        controls=[size(200, 50, 500, 10), immigration(0.4, 0.35, 0.45), frequency(0.4, 0.05, 2.0), _FITTED],
        panels=[_AGAINST_AMPLITUDE],
        fast=[_undriven, formula, _conditions],
    )


def _figure_6() -> kit.Explorer:
    """The mean time against the frequency, from the adiabatic limit (Eq. 36) to no effect (Eq. 10)."""

    def drive(v: kit.Values, ratio: float) -> Environment:
        return common.seasons_at(_bare(v), v.epsilon, ratio)

    ratios, symbols = np.logspace(-1.5, 1, 41), (6.0, 1.8, 1.0, 0.55, 0.3, 0.05)  # closest where τ climbs
    scan = _Scan("mean_time", drive, ratios, symbols)
    linear = scan.formula(theory.linear_mean_time, "linear theory, Eq. 32", ratios)

    def adiabatic(v: kit.Values) -> kit.Marks:
        if v.epsilon >= (critical := _critical(v)):
            raise kit.Refusal(f"Eq. 36, since above ε = {critical:.2g} the best season leaves no barrier.")
        time = theory.saddle_point_mean_time(_bare(v), drive(v, ratios[0]), check=False)
        yield kit.HLine(time, style="theory2", label="adiabatic, Eq. 36")

    return _scanned(
        [scan],
        alt="As the frequency grows, the mean switching time climbs from the adiabatic value to the "
        "unperturbed one. Simulation lies on the exact curve; linear theory is too low for slow drives.",
        controls=[size(250, 50, 500, 10), immigration(0.42, 0.35, 0.45), strength(0.12, 0.01, 0.25)],
        panels=[replace(_AGAINST_AMPLITUDE, x="ω/δ, frequency over relaxation rate", xlog=True)],
        fast=[_undriven, linear, adiabatic, _conditions],
    )


def _figure_7() -> kit.Explorer:
    """The mean time under a slow sinusoid (Eq. 36) and a slow square wave (Eq. 39), up to ε_c."""

    def square_wave(v: kit.Values, epsilon: float) -> Environment:
        return _bare(v).square_wave(epsilon=epsilon, omega=v.omega)

    curve, symbols = np.linspace(0, 1, 41), np.linspace(0.96, 0.16, 5)
    sine = _Scan("mean_time", _sinusoid, curve, symbols, unit=_critical)
    square = _Scan("mean_time", square_wave, curve, symbols, unit=_critical, panel=1, marker="s")
    points = (1 - np.cos(np.linspace(0, np.pi, 51)[1:-1])) / 2  # the formulas turn sharply at both ends
    eq_36 = sine.formula(theory.saddle_point_mean_time, "Eq. 36", points)
    eq_39 = square.formula(theory.saddle_point_mean_time, "Eq. 39", points)

    def limits(v: kit.Values) -> kit.Marks:
        for panel in (0, 1):
            yield kit.VLine(_critical(v), label=r"$\varepsilon_c$", series="critical amplitude", panel=panel)
        yield kit.Caption(f"The formulas need ω ≪ δ, and here ω/δ = {v.omega / v.model.delta:.2g}.")
        yield kit.Caption("Under a faster drive their times are too short.")

    return _scanned(
        [sine, square],
        alt="Under a slow sinusoid or square wave the mean switching time falls steeply with the amplitude. "
        "Theory, exact curve and simulation agree until near the critical amplitude, where theory turns up.",
        controls=[size(200, 50, 400, 10), immigration(0.4, 0.35, 0.45), frequency(0.02, 0.005, 0.5)],
        panels=[replace(_AGAINST_AMPLITUDE, title=title) for title in ("(a) Sinusoid", "(b) Square wave")],
        fast=[eq_36, eq_39, _conditions, limits],
        size=(8.4, 4.2),
    )


def _figure_8() -> kit.Explorer:
    """Additive against multiplicative drive, φ = f₀ε sin ωt; and the multiplicative one without f₀."""
    symbols = [1.0, 0.75, 0.5, 0.25]
    curve = np.union1d(np.linspace(0, 1, 26), symbols)  # a chord across a bend would miss a symbol
    explanation = kit.Caption("The paper's caption has φ = f₀ε sin ωt; without f₀, φ = ε sin ωt.")

    def scan(coupling: str, marker: str, *, with_f0: bool = True, **look: Any) -> _Scan:
        def drive(v: kit.Values, epsilon: float) -> Environment:
            return Sinusoid(amplitude=(v.f0 if with_f0 else 1.0) * epsilon, omega=v.omega, coupling=coupling)

        name = coupling if with_f0 else f"{coupling} without f₀"
        return _Scan("mean_time", drive, curve, symbols, suffix=f", {name}", marker=marker, look=look)

    return _scanned(
        [
            scan("additive", "o"),
            scan("multiplicative", "^", linestyle=(0, (5, 2))),
            scan("multiplicative", "s", with_f0=False, linestyle=(0, (1, 1.3)), linewidth=2.0),
        ],
        alt="The mean switching time falls with the amplitude, somewhat faster under the additive drive than "
        "under the multiplicative one, and much faster if the multiplicative drive lacks the factor f₀.",
        controls=[size(250, 50, 400, 10), immigration(0.42, 0.38, 0.45), frequency(1.0, 0.2, 3.0)],
        panels=[_AGAINST_AMPLITUDE],
        fast=[_undriven, lambda _: [explanation], _conditions],
        size=(7.0, 4.8),
    )
