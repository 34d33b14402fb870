"""From marks to pixels. Axes, ticks and legends are drawn once and kept; a frame paints only the marks."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from PIL import Image

from ..._support import Floats
from .controls import Design
from .look import DPI, INK, CourseFigure, dress, new_figure, pixels, quick_png, set_ticks
from .marks import HeatMap, Limits, Mark, Range, Shape

# Margins round each panel, in inches. They are fixed, so that the axes stand still under a slider.
_LEFT, _RIGHT, _BOTTOM, _TITLE, _COLOUR_BAR, _FOOTER_LINE = 0.88, 0.2, 0.55, 0.25, 0.85, 0.18


class Canvas:
    """A figure of a design's panels, which serves for many frames or for one lasting picture."""

    def __init__(self, design: Design, footer: str = "") -> None:
        self._design, panels, (width, height) = design, design.panels, design.size
        self._panels, self._columns = panels, design.columns
        lines, self._floor = _wrapped(footer, width)
        self._figure = new_figure(width, height + self._floor)
        self._inches = self._figure.dpi_scale_trans
        if lines:
            _write_footer(self._figure, lines, self._floor)
        self._axes = [self._new_axes(i) for i in range(len(panels))]
        self._limits: dict[tuple[int, str], tuple[float, float]] = {}
        self._keys: list[dict[str, Any]] = [{} for _ in panels]
        self._bars: dict[int, tuple[Any, HeatMap]] = {}
        self._legend_heights = [0.0] * len(panels)
        self._background: Any = None
        self.full_redraws = 0

    def frame(self, marks: Sequence[Mark], *, complete: bool = True) -> bytes:
        """A PNG of the marks. Unless they are `complete`, room and legend entries are kept for the rest."""
        canvas: Any = self._figure.canvas
        if self._arrange(marks, complete) or self._background is None:
            canvas.draw()
            self._background = canvas.copy_from_bbox(self._figure.bbox)
            self.full_redraws += 1
        else:
            canvas.restore_region(self._background)
        for i, ax in enumerate(self._axes):
            lasting = set(ax.get_children())
            try:
                for shape in _shapes(marks, i):
                    shape.draw(ax)
                for artist in sorted(_added(ax, lasting), key=lambda artist: artist.zorder):
                    ax.draw_artist(artist)
            finally:
                for artist in _added(ax, lasting):
                    artist.remove()
        return quick_png(pixels(canvas))

    def figure(self, marks: Sequence[Mark]) -> Figure:
        """Draw the marks for good, and hand the figure over."""
        self._arrange(marks, complete=True)
        for i, ax in enumerate(self._axes):
            for shape in _shapes(marks, i):
                shape.draw(ax)
        self._figure.alt = self._design.alt
        return self._figure

    def _cell(self, i: int) -> tuple[float, float, float, float]:
        """Left, bottom, width and height of a panel with its margins."""
        row, column = divmod(i, self._columns)
        widths = [panel.width for panel in self._panels[row * self._columns : (row + 1) * self._columns]]
        rows = -(-len(self._panels) // self._columns)
        unit, height = self._design.size[0] / sum(widths), self._design.size[1] / rows
        left, bottom = unit * sum(widths[:column]), self._floor + (rows - 1 - row) * height
        return left, bottom, unit * widths[column], height

    def _new_axes(self, i: int) -> Axes:
        panel, ax = self._panels[i], self._figure.add_axes((0, 0, 1, 1))
        dress(ax, panel.x, panel.y)
        ax.set(xscale="log" if panel.xlog else "linear", yscale="log" if panel.ylog else "linear")
        ax.set_autoscale_on(False)
        if panel.title:
            left, bottom, _, height = self._cell(i)
            options: dict[str, Any] = {"fontsize": 10.5, "weight": "bold", "color": INK, "va": "top"}
            self._figure.text(
                left + _LEFT, bottom + height - 0.07, panel.title, transform=self._inches, **options
            )
        return ax

    def _arrange(self, marks: Sequence[Mark], complete: bool) -> bool:
        """Bring limits, legends and colour bars up to date; say whether anything changed."""
        changed = False
        for i in range(len(self._panels)):
            shapes = _shapes(marks, i)
            windows = [mark for mark in marks if isinstance(mark, Limits) and mark.panel == i]
            for axis in "xy":
                changed |= self._fit(i, axis, shapes, windows, complete)
            changed |= self._set_legend(i, shapes, complete)
            changed |= self._set_colour_bar(i, shapes)
        if changed:
            for i in range(len(self._panels)):
                self._place(i)
        return changed

    def _fit(self, i: int, axis: str, shapes: list[Shape], windows: list[Limits], complete: bool) -> bool:
        panel, ax, old = self._panels[i], self._axes[i], self._limits.get((i, axis))
        fixed, log = getattr(panel, f"{axis}lim"), getattr(panel, f"{axis}log")
        for window in windows:
            fixed = tuple(a if b is None else b for a, b in zip(fixed, getattr(window, axis), strict=True))
        data = np.concatenate([np.empty(0), *(shape.extent(axis) for shape in shapes if shape.fit)])
        pad = 0.0 if any(isinstance(s, HeatMap) for s in shapes) else 0.02 if axis == "x" else 0.06
        new = fitted(data, fixed, old, log=log, pad=pad, may_shrink=complete)
        if new != old:
            self._limits[i, axis] = new
            getattr(ax, f"set_{axis}lim")(new)
            set_ticks(getattr(ax, f"{axis}axis"), *new, log=log)
        return new != old

    def _set_legend(self, i: int, shapes: list[Shape], complete: bool) -> bool:
        """The legend stands above its panel, where no curve can cross it."""
        keys = {label: key for shape in shapes for label, key in shape.keys().items()}
        if not complete:
            keys |= {label: key for label, key in self._keys[i].items() if label not in keys}
        if list(keys) == list(self._keys[i]):
            return False
        self._keys[i], ax = keys, self._axes[i]
        if (old := ax.get_legend()) is not None:
            old.remove()
        left, bottom, width, height = self._cell(i)
        top = bottom + height - 0.04 - _TITLE * bool(self._panels[i].title)
        for columns in sorted({-(-len(keys) // rows) for rows in range(1, len(keys) + 1)}, reverse=True):
            legend = ax.legend(
                list(keys.values()),
                list(keys),
                ncols=columns,
                loc="upper left",
                bbox_to_anchor=(left + _LEFT - 0.1, top),
                bbox_transform=self._inches,
                frameon=False,
                fontsize=9,
                labelcolor=INK,
                borderaxespad=0,
                columnspacing=1.1,
                handletextpad=0.5,
                labelspacing=0.25,
            )
            box = legend.get_window_extent()
            if box.width / DPI <= width - _LEFT + 0.1:
                break
        if keys:
            self._legend_heights[i] = max(self._legend_heights[i], box.height / DPI)
        return True

    def _set_colour_bar(self, i: int, shapes: list[Shape]) -> bool:
        new = next((s for s in shapes if isinstance(s, HeatMap) and not s.classes), None)
        if new is None:
            return False
        if i in self._bars:
            bar, old = self._bars[i]
            if all(getattr(old, name) == getattr(new, name) for name in ("zlim", "zlog", "colours", "label")):
                return False
            bar.remove()
        bar = self._figure.add_axes((0, 0, 1, 1))
        self._figure.colorbar(ScalarMappable(**new.scale()), cax=bar, label=new.label)
        dress(bar, "", new.label)
        bar.tick_params(labelsize=9)
        set_ticks(bar.yaxis, *new.zlim, log=new.zlog)
        self._bars[i] = bar, new
        return True

    def _place(self, i: int) -> None:
        left, bottom, width, height = self._cell(i)
        row = [j for j in range(len(self._panels)) if j // self._columns == i // self._columns]
        head = 0.12 + max(self._legend_heights[j] + _TITLE * bool(self._panels[j].title) for j in row)
        inner_width = width - _LEFT - _RIGHT - _COLOUR_BAR * (i in self._bars)
        box = np.array([left + _LEFT, bottom + _BOTTOM, inner_width, max(height - _BOTTOM - head, 0.3)])
        whole = np.tile(self._figure.get_size_inches(), 2)
        self._axes[i].set_position(tuple(box / whole))
        if i in self._bars:
            self._bars[i][0].set_position(np.array([box[0] + box[2] + 0.1, box[1], 0.13, box[3]]) / whole)


def footer_strip(width: int, text: str) -> Image.Image:
    """Small print, to go under a picture that is `width` pixels wide."""
    lines, height = _wrapped(text, width / DPI)
    figure = new_figure(width / DPI + 1e-6, height)
    _write_footer(figure, lines, height)
    figure.canvas.draw()
    return pixels(figure.canvas)


def _wrapped(text: str, width: float) -> tuple[list[str], float]:
    """Lines that fit the width, and their height, in inches."""
    lines = [line for part in text.splitlines() for line in textwrap.wrap(part, int(width * 14))]
    return lines, _FOOTER_LINE * (len(lines) + 0.5) if lines else 0.0


def _write_footer(figure: CourseFigure, lines: list[str], height: float) -> None:
    options: dict[str, Any] = {"fontsize": 9, "color": "#444444", "va": "top", "parse_math": False}
    figure.text(0.15, height - 0.04, "\n".join(lines), transform=figure.dpi_scale_trans, **options)


def _shapes(marks: Sequence[Mark], panel: int) -> list[Shape]:
    return [mark for mark in marks if isinstance(mark, Shape) and mark.panel == panel]


def _added(ax: Axes, lasting: set[Any]) -> list[Any]:
    return [artist for artist in ax.get_children() if artist not in lasting]


# Axis limits that keep the data in view and yet rarely move.

_LEAST_FILL = 0.4
_HEADROOM = 0.3


def fitted(
    data: Floats, fixed: Range, old: tuple[float, float] | None, *, log: bool, pad: float, may_shrink: bool
) -> tuple[float, float]:
    """Limits round `data`: the `old` ones while they serve, else new ones with room where the data grew."""
    data = data[np.isfinite(data) & (data > 0 if log else True)]
    low, high = fixed
    if low is not None and high is not None:
        return low, high
    if data.size == 0:
        if old is not None:
            return old
        data = np.array([1.0])

    def scaled(x: float) -> float:
        return float(np.log10(x)) if log else float(x)

    # A fixed limit crops the data, and the free one must still lie beyond it.
    data = np.clip(data, -np.inf if low is None else low, np.inf if high is None else high)
    a, b = scaled(data.min() if low is None else low), scaled(data.max() if high is None else high)
    if b - a <= 1e-9 * max(abs(a), abs(b)):
        half = 0.5 if log or a == 0 else 0.1 * abs(a)
        a, b = a - half * (low is None), b + half * (high is None)
    below = above = pad
    if old is not None and low in (None, old[0]) and high in (None, old[1]):
        old_a, old_b = scaled(old[0]), scaled(old[1])
        slack = 1e-12 * (old_b - old_a)
        inside = old_a - slack <= a and b <= old_b + slack
        if inside and (not may_shrink or b - a >= _LEAST_FILL * (old_b - old_a)):
            return old
        below, above = (_HEADROOM if a < old_a - slack else pad), (_HEADROOM if b > old_b + slack else pad)
    new_a, new_b = a - below * (b - a), b + above * (b - a)
    if log:
        new_a, new_b = 10 ** max(new_a, min(a, -300)), 10 ** min(new_b, max(b, 300))
    elif a >= 0:
        new_a = max(new_a, -pad * (b - a))  # no headroom below zero for what is never negative
    return new_a if low is None else low, new_b if high is None else high
