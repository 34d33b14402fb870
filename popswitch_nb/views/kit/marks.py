"""What a layer yields: plain data, each kind with its way onto matplotlib axes and into a table."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize, to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from ..._support import Floats
from .look import style

Range = tuple[float | None, float | None]


@dataclass(frozen=True)
class Panel:
    """A pair of axes with the labels `x` and `y`. A limit that is None follows the data."""

    x: str
    y: str
    _: KW_ONLY
    title: str = ""
    xlim: Range = (None, None)
    ylim: Range = (None, None)
    xlog: bool = False
    ylog: bool = False
    width: float = 1.0


@dataclass(frozen=True)
class Caption:
    """A sentence of plain text under the picture."""

    text: str


@dataclass(frozen=True)
class Number:
    """An entry of `Explorer.numbers`; with a `label`, it is shown under the picture too."""

    name: str
    value: float
    label: str = ""


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Limits of a panel that depend on the sliders. Each change of them costs a full redraw."""

    x: Range = (None, None)
    y: Range = (None, None)
    panel: int = 0


@dataclass(frozen=True, kw_only=True, eq=False)
class Shape:
    """Anything drawn. With `fit=False` the limits ignore it; `look` holds further matplotlib keywords."""

    style: str = "reference"
    label: str = ""
    series: str = ""
    """Its name in the table, where that is not its `label` in the legend."""
    panel: int = 0
    fit: bool = True
    look: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        try:
            style(self.style)
            self.columns()
        except ValueError as error:  # a slip in the code, which must not pass for a formula's refusal
            raise TypeError(f"{type(self).__name__} {self.label!r} is malformed: {error}") from None

    @property
    def name(self) -> str:
        return self.series or self.label or self.style

    def columns(self) -> dict[str, Floats]:
        """The numbers, as flat arrays of one length: by default, the fields that hold coordinates."""
        given = {name: getattr(self, name, None) for name in ("x", "y", "dx", "dy", "error")}
        return _flat(**{name: values for name, values in given.items() if values is not None})

    def extent(self, axis: str) -> Floats:
        """The coordinates along "x" or "y" that must be in view."""
        reach = [values for name, values in self.columns().items() if name in (axis, f"{axis}2")]
        return np.concatenate([np.empty(0), *reach])

    def draw(self, ax: Axes) -> None:
        """Add the shape's artists to the axes."""

    def keys(self) -> dict[str, Any]:
        """The legend's entries."""
        return {self.label: Line2D([], [], **self._pen())} if self.label else {}

    def _pen(self, **defaults: Any) -> dict[str, Any]:
        return style(self.style, **{**defaults, **self.look})


class _Filled(Shape):
    def keys(self) -> dict[str, Any]:
        return {self.label: Patch(**self._paint())} if self.label else {}

    def _paint(self) -> dict[str, Any]:
        tint = to_rgba(style(self.style)["color"], 0.45 if isinstance(self, Histogram) else 0.2)
        return {"facecolor": tint, "linewidth": 0, "zorder": 1, **self.look}


def _arrays(*arrays: ArrayLike) -> Sequence[Floats]:
    return np.broadcast_arrays(*(np.atleast_1d(np.asarray(a, dtype=float)) for a in arrays))


def _flat(**named: ArrayLike) -> dict[str, Floats]:
    return {name: a.ravel() for name, a in zip(named, _arrays(*named.values()), strict=True)}


@dataclass(frozen=True, eq=False)
class Line(Shape):
    """A curve, or one for each row of a 2-D `x` or `y`. NaN leaves a gap; `steps` holds each value."""

    x: ArrayLike
    y: ArrayLike
    steps: bool = field(default=False, kw_only=True)

    def columns(self) -> dict[str, Floats]:
        x, y = _arrays(self.x, self.y)
        return _flat(x=x, y=y) if y.ndim == 1 else _flat(x=x, y=y, curve=np.arange(len(y))[:, None])

    def draw(self, ax: Axes) -> None:
        x, y = _arrays(self.x, self.y)
        if self.steps:
            x, y = x.repeat(2, axis=-1)[..., 1:], y.repeat(2, axis=-1)[..., :-1]
        if y.ndim == 1:
            # Dashes go over solid lines, so that both show where theory and exact agree.
            depth = {"simulation": 1.6, "exact": 1.8, "deterministic": 1.8}.get(self.style, 2)
            ax.add_line(Line2D(x, y, **self._pen(zorder=depth)))
        else:
            curves = list(np.stack([x, y], axis=-1))
            ax.add_collection(LineCollection(curves, **self._pen(zorder=1.5)), autolim=False)


@dataclass(frozen=True, eq=False)
class Points(Shape):
    """Symbols, with bars of ± `error`; `hollow` ones suit unstable fixed points."""

    x: ArrayLike
    y: ArrayLike
    error: ArrayLike | None = field(default=None, kw_only=True)
    hollow: bool = field(default=False, kw_only=True)

    def extent(self, axis: str) -> Floats:
        data = self.columns()
        error = data.get("error", 0.0) if axis == "y" else 0.0
        return np.concatenate([data[axis], data[axis] - error, data[axis] + error])

    def draw(self, ax: Axes) -> None:
        data, pen = self.columns(), self._pen()
        if "error" in data:
            ax.vlines(data["x"], data["y"] - data["error"], data["y"] + data["error"], pen["color"], zorder=3)
        ax.add_line(Line2D(data["x"], data["y"], **pen))

    def _pen(self, **defaults: Any) -> dict[str, Any]:
        face = {"markerfacecolor": "white", "markeredgewidth": 1.5} if self.hollow else {}
        return super()._pen(linestyle="none", marker="o", markersize=6, zorder=3, **face)


@dataclass(frozen=True, eq=False)
class Band(_Filled):
    """The area between two curves."""

    x: ArrayLike
    low: ArrayLike
    high: ArrayLike

    def columns(self) -> dict[str, Floats]:
        return _flat(x=self.x, y=self.low, y2=self.high)

    def draw(self, ax: Axes) -> None:
        x, low, high = self.columns().values()
        ax.fill_between(x, low, high, **self._paint())


@dataclass(frozen=True, eq=False)
class Histogram(_Filled):
    """Bars of the given `heights` between `edges`, of which there is one more."""

    edges: ArrayLike
    heights: ArrayLike

    def columns(self) -> dict[str, Floats]:
        edges = np.asarray(self.edges, dtype=float)
        return _flat(x=edges[:-1], x2=edges[1:], y=self.heights, y2=0.0)

    def draw(self, ax: Axes) -> None:
        ax.fill_between(self.edges, np.append(self.heights, 0), step="post", **self._paint())


@dataclass(frozen=True, eq=False)
class Span(_Filled):
    """A shaded stretch of the x axis, such as the time that a pulse lasts."""

    start: float
    end: float

    def columns(self) -> dict[str, Floats]:
        return _flat(x=self.start, x2=self.end)

    def draw(self, ax: Axes) -> None:
        ax.axvspan(self.start, self.end, **self._paint())


@dataclass(frozen=True, eq=False)
class HLine(Shape):
    """A horizontal line across the panel."""

    y: float

    def draw(self, ax: Axes) -> None:
        ax.axhline(self.y, **self._pen(zorder=1.2))


@dataclass(frozen=True, eq=False)
class VLine(Shape):
    """A vertical line across the panel."""

    x: float

    def draw(self, ax: Axes) -> None:
        ax.axvline(self.x, **self._pen(zorder=1.2))


@dataclass(frozen=True, eq=False)
class Arrows(Shape):
    """Arrows of one length on the page, centred on (x, y), that point along (dx, dy)."""

    x: ArrayLike
    y: ArrayLike
    dx: ArrayLike
    dy: ArrayLike

    def draw(self, ax: Axes) -> None:
        x, y, dx, dy = self.columns().values()
        length = np.hypot(dx, dy)
        keep = np.isfinite(length) & (length > 0)
        if keep.any():
            size = {"units": "inches", "scale_units": "inches", "scale": 6.5, "width": 0.016, "headwidth": 5}
            options: dict[str, Any] = {"color": style(self.style)["color"], "zorder": 2, **size, **self.look}
            u, v = dx[keep] / length[keep], dy[keep] / length[keep]
            ax.quiver(x[keep], y[keep], u, v, angles="xy", pivot="mid", **options)


@dataclass(frozen=True, eq=False)
class Label(Shape):
    """A few words beside the point (x, y), moved by `offset` printer's points."""

    x: float
    y: float
    text: str
    offset: tuple[float, float] = field(default=(4, 4), kw_only=True)

    def draw(self, ax: Axes) -> None:
        colour = "#444444" if self.style == "reference" else style(self.style)["color"]
        side = "right" if self.offset[0] < 0 else "left" if self.offset[0] > 0 else "center"
        options: dict[str, Any] = {"color": colour, "fontsize": 9.5, "ha": side, "zorder": 4, **self.look}
        ax.annotate(self.text, (self.x, self.y), self.offset, textcoords="offset points", **options)


@dataclass(frozen=True, eq=False)
class HeatMap(Shape):
    """`z[row, column]` at `y[row]` and `x[column]`; NaN is left blank.

    Colours span `zlim`, on a bar named by `label`. With `classes`, which maps legend entries to styles,
    z is instead the index of a cell's class.
    """

    x: ArrayLike
    y: ArrayLike
    z: ArrayLike
    _: KW_ONLY
    zlim: tuple[float, float] = (0.0, 1.0)
    zlog: bool = False
    colours: str = "viridis"
    classes: dict[str, str] = field(default_factory=dict)

    def columns(self) -> dict[str, Floats]:
        return _flat(x=self.x, y=np.asarray(self.y)[:, None], z=self.z)

    def scale(self) -> dict[str, Any]:
        """The colour map and its norm."""
        if self.classes:
            tints = [to_rgba(style(meaning)["color"], 0.45) for meaning in self.classes.values()]
            return {"cmap": ListedColormap(tints), "norm": Normalize(-0.5, len(tints) - 0.5)}
        return {"cmap": self.colours, "norm": (LogNorm if self.zlog else Normalize)(*self.zlim)}

    def draw(self, ax: Axes) -> None:
        options = {"shading": "flat", "zorder": 0, "rasterized": True, **self.scale(), **self.look}
        x, y = _cell_edges(self.x, ax.get_xscale() == "log"), _cell_edges(self.y, ax.get_yscale() == "log")
        ax.pcolormesh(x, y, np.ma.masked_invalid(self.z), **options)

    def keys(self) -> dict[str, Any]:
        return {name: Patch(facecolor=style(s)["color"], alpha=0.45) for name, s in self.classes.items()}


def _cell_edges(centres: ArrayLike, log: bool) -> Floats:
    """Halfway between neighbours, as seen on the axis."""
    x = np.pad(np.asarray(centres, dtype=float), 1, mode="edge")
    return np.asarray(np.sqrt(x[1:] * x[:-1]) if log else (x[1:] + x[:-1]) / 2)


Mark = Shape | Caption | Number | Limits
Marks = Iterable[Mark]
