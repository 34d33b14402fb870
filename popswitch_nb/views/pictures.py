"""The pictures of results. `analysis` draws nothing itself, and loads these when one is asked for."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .. import exact
from .._support import Floats
from ..data import Observed
from ..environment import Environment, Tabulated, Waveform
from ..model import Model
from .kit.look import LEGEND, dress, new_figure, pretty, style


def fit_figure(
    experiments: Sequence[Observed], models: Sequence[Model], envs: Sequence[Environment | None]
) -> Figure:
    """For each experiment, the data's survival curve under the fitted one."""
    columns = min(len(experiments), 3)
    rows = math.ceil(len(experiments) / columns)
    figure = new_figure(6.0 if columns == 1 else 8.4, 0.5 + 2.9 * rows, layout="constrained")
    figure.alt = (
        "The share of the runs that have not switched, in the data and in the fitted model, against time."
    )
    for k, (data, model, env) in enumerate(zip(experiments, models, envs, strict=True)):
        ax: Any = figure.add_subplot(rows, columns, k + 1)
        title = f"data[{k}]: " * (len(experiments) > 1) + _conditions(data, env)
        lines = textwrap.fill(title, (66, 46, 30)[columns - 1], max_lines=3, placeholder=" …")
        ax.set_title(lines, fontsize=9.5, parse_math=False)
        dress(ax, "t, time", "share not yet switched" * (k % columns == 0))
        t, looks = np.linspace(0, data.times.max(), 400), np.unique(data.times)
        if (data.after < data.times).any() and len(looks) <= 60:  # between looks nothing is known
            ax.plot(looks, data.survival(looks), "o", color=style("simulation")["color"], label="data")
        else:
            steps = np.union1d(t, looks[:: len(looks) // 2000 + 1])
            look = style("simulation", linewidth=2.5, drawstyle="steps-post")
            ax.plot(steps, data.survival(steps), **look, label="data")
        ax.plot(t, exact.survival(model, env, t=t), **style("exact", linewidth=1.2), label="fit")
    figure.axes[0].legend(**LEGEND)
    return figure


def _conditions(data: Observed, env: Environment | None) -> str:
    """What sets an experiment apart: its environment, and what is known to differ in it."""
    known = [f"{name} = {value:.4g}" for name, value in data.parameters.items()]
    known += [] if data.start is None else [f"start = {data.start}"]
    return ", ".join([" + ".join(map(_signal_name, env._parts)) if env else "constant", *known])


def _signal_name(part: Environment) -> str:
    numbers = [f"{name} {x:.3g}" for name, x in part._shown().items() if isinstance(x, float) and x]
    shown = "" if isinstance(part, Tabulated | Waveform) or not numbers else f" ({', '.join(numbers)})"
    return type(part).__name__ + (f" on {part.on}" if part.on else "") + shown


def drive_figure(edges: Floats, t: Floats, on: str | None, **drives: tuple[Floats, Floats, float]) -> Figure:
    """A column for each drive, from its levels, its response at the times t, and its probability."""
    figure = new_figure(8.4, 4.4, layout="constrained")
    figure.alt = (
        "The best steps beside the even spread, each above the response to a further push, against time."
    )
    axes: Any = figure.subplots(2, len(drives), sharex=True, sharey="row")
    for (above, below), (name, (levels, response, chance)) in zip(axes.T, drives.items(), strict=True):
        first = above is axes[0, 0]
        above.set_title(f"{name}: P = {pretty(chance)}", fontsize=10.5)
        dress(above, "", (f"φ, added to {on}" if on else "φ, the drive") * first)
        dress(below, "t, time", "response, d ln P/d(area)" * first)
        above.stairs(levels, edges, fill=True, alpha=0.25, color=style("drive")["color"])
        above.stairs(levels, edges, **style("drive"))
        below.axhline(0, **style("reference"))
        below.plot(t, response, **style("exact"))
    return figure
