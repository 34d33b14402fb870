"""From marks to pixels. Axes, ticks and legends are drawn once and kept; a frame paints only the marks."""

import math
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from ..._support import Floats
from .look import DPI, INK, CourseFigure, dress, new_figure, pixels, png, set_ticks
from .marks import HeatMap, Limits, Mark, Panel, Range, Shape
from .scene import Scene

# Margins round each panel, in inches. They are fixed: matplotlib's own layout follows the width of the ticks'
# labels, so the axes would not stand still under a slider.
_LEFT, _RIGHT, _BOTTOM, _TITLE, _COLOUR_BAR, _FOOTER_LINE = 0.88, 0.2, 0.55, 0.25, 0.85, 0.18
_SPACING = {"borderaxespad": 0, "columnspacing": 1.1, "handletextpad": 0.5, "labelspacing": 0.25}
_LEGEND: dict[str, Any] = {"loc": "upper left", "frameon": False, "fontsize": 9, "labelcolor": INK}


def sheet(size: tuple[float, float], footer: str) -> CourseFigure:
    """An empty figure of this size in inches, lengthened at the bottom by small print."""
    width, height = size
    lines = [line for part in footer.splitlines() for line in textwrap.wrap(part, int(width * 14))]
    floor = _FOOTER_LINE * (len(lines) + 0.5) if lines else 0.0
    figure = new_figure(width, height + floor)
    font: dict[str, Any] = {"fontsize": 9, "color": "#444444", "parse_math": False}
    figure.text(0.15, floor - 0.04, "\n".join(lines), va="top", transform=figure.dpi_scale_trans, **font)
    return figure


class Canvas:
    """A figure of a scene's panels, which serves for many frames or for one lasting picture."""

    def __init__(self, scene: Scene, footer: str = "") -> None:
        self._figure = sheet(scene.inches, footer)
        self._figure.alt = scene.alt
        self._background: Any = None
        self._plots: list[_Plot] = []
        height = scene.inches[1] / len(scene.rows)
        for i, row in enumerate(scene.rows):
            top, left = self._figure.get_figheight() - i * height, 0.0
            for panel in row:
                width = scene.inches[0] * panel.width / sum(each.width for each in row)
                self._plots.append(_Plot(self._figure, panel, left, top, width, height))
                left += width

    def frame(self, marks: Sequence[Mark], *, complete: bool) -> bytes:
        """A PNG of the marks. Unless they are `complete`, room and legend entries are kept for the rest."""
        canvas: Any = self._figure.canvas
        if self._arrange(marks, complete):
            canvas.draw()
            self._background = canvas.copy_from_bbox(self._figure.bbox)
        else:
            canvas.restore_region(self._background)
        for plot in self._plots:
            plot.paint()
        return png(pixels(canvas), small=False)

    def figure(self, marks: Sequence[Mark]) -> Figure:
        """Draw the marks for good, and hand the figure over."""
        self._arrange(marks, complete=True)
        for plot in self._plots:
            for shape in plot.shapes:
                shape.draw(plot.ax)
        return self._figure

    def _arrange(self, marks: Sequence[Mark], complete: bool) -> bool:
        """Give each plot its marks, and say whether the background has changed."""
        changed = False
        for i, plot in enumerate(self._plots):
            own = [mark for mark in marks if isinstance(mark, Shape | Limits) and mark.panel == i]
            changed |= plot.take(own, complete)
        if changed:
            for plot in self._plots:  # the axes of a row are level
                plot.place(max(other.head for other in self._plots if other.top == plot.top))
        return changed


class _Plot:
    """One panel, in its box on the figure: title, over legend, over axes. Lengths are in inches."""

    def __init__(self, figure: Figure, panel: Panel, left: float, top: float, width: float, height: float):
        self._figure, self._panel, self._inches = figure, panel, figure.dpi_scale_trans
        self._left, self.top, self._width, self._height = left + _LEFT, top, width - _LEFT, height
        self.head = _TITLE * bool(panel.title)  # the room over the axes, which only ever grows
        self._limits: dict[str, tuple[float, float]] = {}
        self._keys: dict[str, Any] = {}
        self._colours: tuple[Any, ...] = ()
        self.ax = figure.add_axes((0, 0, 1, 1), autoscale_on=False)
        self.ax.set(xscale="log" if panel.xlog else "linear", yscale="log" if panel.ylog else "linear")
        dress(self.ax, panel.x, panel.y)
        font: dict[str, Any] = {"fontsize": 10.5, "weight": "bold", "color": INK}
        figure.text(self._left, top - 0.07, panel.title, va="top", transform=self._inches, **font)

    def take(self, marks: Sequence[Mark], complete: bool) -> bool:
        """Bring the limits, the legend and the colour bar up to date, and say whether any has changed."""
        self.shapes = [mark for mark in marks if isinstance(mark, Shape)]
        windows = [mark for mark in marks if isinstance(mark, Limits)]
        moved = [self._set_limits(axis, windows, complete) for axis in "xy"]
        return any([*moved, self._set_legend(complete), self._set_colour_bar()])

    def place(self, head: float) -> None:
        width = self._width - _RIGHT - _COLOUR_BAR * bool(self._colours)
        height = max(self._height - _BOTTOM - head - 0.12, 0.3)
        box = np.array([self._left, self.top - self._height + _BOTTOM, width, height])
        self.ax.set_position(tuple(box / np.tile(self._figure.get_size_inches(), 2)))

    def paint(self) -> None:
        """Paint the shapes over the canvas's pixels, and leave the axes as they were."""
        lasting = set(self.ax.get_children())
        try:
            for shape in self.shapes:
                shape.draw(self.ax)
        finally:  # also after a shape that cannot be drawn
            for artist in sorted(self.ax.get_children(), key=lambda artist: artist.zorder):
                if artist not in lasting:
                    self.ax.draw_artist(artist)
                    artist.remove()

    def _set_limits(self, axis: str, windows: list[Limits], complete: bool) -> bool:
        fixed, log = getattr(self._panel, f"{axis}lim"), getattr(self._panel, f"{axis}log")
        for window in windows:
            fixed = tuple(a if b is None else b for a, b in zip(fixed, getattr(window, axis), strict=True))
        data = np.concatenate([np.empty(0), *(shape.extent(axis) for shape in self.shapes if shape.fit)])
        pad = 0.0 if any(isinstance(s, HeatMap) for s in self.shapes) else 0.02 if axis == "x" else 0.06
        old = self._limits.get(axis)
        self._limits[axis] = new = fitted(data, fixed, old, log=log, pad=pad, may_shrink=complete)
        if new != old:
            getattr(self.ax, f"set_{axis}lim")(new)
            set_ticks(getattr(self.ax, f"{axis}axis"), *new, log=log)
        return new != old

    def _set_legend(self, complete: bool) -> bool:
        """The legend stands above the axes, where no curve can cross it, in as few rows as fit."""
        keys = {label: key for shape in self.shapes for label, key in shape.keys().items()}
        if not complete:
            keys |= {label: key for label, key in self._keys.items() if label not in keys}
        if list(keys) == list(self._keys):
            return False
        self._keys, title = keys, _TITLE * bool(self._panel.title)
        corner = (self._left - 0.1, self.top - title - 0.04)
        options: Any = {"bbox_to_anchor": corner, "bbox_transform": self._inches, **_LEGEND, **_SPACING}
        count = max(len(keys), 1)  # an empty legend takes the place of an old one
        for columns in sorted({math.ceil(count / rows) for rows in range(1, count + 1)}, reverse=True):
            legend = self.ax.legend(list(keys.values()), list(keys), ncols=columns, **options)
            box = legend.get_window_extent()
            if box.width / DPI <= self._width + 0.1:
                break
        self.head = max(self.head, title + box.height / DPI)
        return True

    def _set_colour_bar(self) -> bool:
        """It stays while its map is computed anew."""
        heat = next((s for s in self.shapes if isinstance(s, HeatMap) and not s.classes), None)
        if heat is None or (colours := (heat.zlim, heat.zlog, heat.colours, heat.label)) == self._colours:
            return False
        self._colours = colours
        for old in self.ax.child_axes:
            old.remove()
        width = self._width - _RIGHT - _COLOUR_BAR
        bar = self.ax.inset_axes((1 + 0.1 / width, 0, 0.13 / width, 1))
        self._figure.colorbar(ScalarMappable(**heat.scale()), cax=bar)
        dress(bar, "", heat.label)
        set_ticks(bar.yaxis, *heat.zlim, log=heat.zlog)
        return True


# Axis limits that keep the data in view and yet rarely move.

_LEAST_FILL = 0.4  # of the axis: data that fill less get new limits
_HEADROOM = 0.3  # of the data's range, on the side where they have outgrown the limits


def fitted(
    data: Floats, fixed: Range, old: tuple[float, float] | None, *, log: bool, pad: float, may_shrink: bool
) -> tuple[float, float]:
    """Limits round `data`: the `old` ones while they serve, else new ones with room where the data grew."""
    low, high = fixed
    if low is not None and high is not None:
        return low, high
    data = data[np.isfinite(data) & (data > 0 if log else True)]
    if data.size == 0:
        if old is not None:
            return old
        data = np.array([1.0])
    # A fixed limit crops the data, and the free one must still lie beyond it.
    data = np.clip(data, -np.inf if low is None else low, np.inf if high is None else high)
    scaled: Callable[[float], float] = math.log10 if log else float
    a, b = scaled(data.min() if low is None else low), scaled(data.max() if high is None else high)
    if b - a <= 1e-9 * max(abs(a), abs(b)):
        half = 0.5 if log or a == 0 else 0.1 * abs(a)
        a, b = a - half * (low is None), b + half * (high is None)
    below = above = pad
    if old is not None and low in (None, old[0]) and high in (None, old[1]):
        old_a, old_b = scaled(old[0]), scaled(old[1])
        slack = 1e-12 * (old_b - old_a)
        grew_down, grew_up = a < old_a - slack, b > old_b + slack
        if not (grew_down or grew_up or (may_shrink and b - a < _LEAST_FILL * (old_b - old_a))):
            return old
        below, above = (_HEADROOM if grew_down else pad), (_HEADROOM if grew_up else pad)
    new_a, new_b = a - below * (b - a), b + above * (b - a)
    if log:
        new_a, new_b = 10 ** max(new_a, min(a, -300)), 10 ** min(new_b, max(b, 300))
    elif a >= 0:
        new_a = max(new_a, -pad * (b - a))  # no headroom below zero for what is never negative
    return new_a if low is None else low, new_b if high is None else high
