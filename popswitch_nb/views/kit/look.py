"""One colour and line style for each meaning, the look of every pair of axes, and showing a figure."""

import base64
import io
import math
import sys
import threading
from typing import Any

import matplotlib
import numpy as np
from IPython import display
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from PIL import Image

from ..._support import checks

DPI = 100
INK = "black"  # set outright, like the white behind it, since the reader's rcParams may be dark
LEGEND: dict[str, Any] = {"fontsize": 9.5, "framealpha": 0.85, "edgecolor": "none"}
# matplotlib is not thread-safe, and a kernel may serve widgets on another thread than cells.
DRAWING = threading.RLock()

# Okabe and Ito's colours. Meanings that meet in a picture differ in line style too.
_STYLES: dict[str, tuple[str, Any, float]] = {
    "theory": ("#0072B2", "--", 2.0),
    "theory2": ("#009E73", "-.", 2.0),
    "theory3": ("#CC79A7", ":", 2.4),
    "theory4": ("#56B4E9", (0, (6, 1.5, 1, 1.5, 1, 1.5)), 2.0),
    "exact": ("#000000", "-", 1.6),
    "simulation": ("#D55E00", "-", 1.1),
    "deterministic": ("#332288", "-", 2.0),
    "drive": ("#E69F00", "-", 1.6),
    "reference": ("#777777", ":", 1.2),
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def style(meaning: str, **changes: Any) -> dict[str, Any]:
    """The course's colour and line style for a meaning, as in ``ax.plot(x, y, **style("exact"))``.

    Parameters
    ----------
    meaning
        "theory", "exact" or "simulation"; "theory2" to "theory4" for further formulas; "deterministic"
        for the rate equation; "drive" for the environment; "reference" for guides to the eye.
    **changes
        Further matplotlib keywords, which take precedence: ``linestyle="none", marker="o"``.
    """
    checks.require_among(meaning, _STYLES, f"meaning={meaning!r} has no style")
    color, linestyle, linewidth = _STYLES[meaning]
    spelt_out = matplotlib.cbook.normalize_kwargs(changes, matplotlib.lines.Line2D)  # as "lw" is "linewidth"
    return {"color": color, "linestyle": linestyle, "linewidth": linewidth, **spelt_out}


def pretty(x: float, digits: int = 3) -> str:
    """A number as it is printed in a book: 0.25, 1250, −3.1×10⁻⁵."""
    if not math.isfinite(x):
        return f"{x}".replace("inf", "∞").replace("-", "−")
    rounded = float(f"{x:.{digits}g}")
    if x == 0 or 1e-3 <= abs(rounded) < 1e5:
        return f"{rounded + 0.0:.12g}".replace("-", "−")
    mantissa, exponent = f"{x:.{digits - 1}e}".split("e")
    factor = f"{float(mantissa):.12g}×".replace("-", "−")
    return ("" if factor == "1×" else factor) + "10" + str(int(exponent)).translate(_SUPERSCRIPTS)


class CourseFigure(Figure):
    """A figure that shows itself at the end of a cell, and is saved fit for print."""

    alt = "A figure."

    def savefig(self, *arguments: Any, **options: Any) -> None:
        # Journals refuse matplotlib's default Type 3 fonts.
        fit_for_print: Any = {"pdf.fonttype": 42, "ps.fonttype": 42, "savefig.facecolor": "auto"}
        with DRAWING, matplotlib.rc_context(fit_for_print):
            super().savefig(*arguments, **options)

    def _repr_mimebundle_(self, **_: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        return picture_bundle(self, self.alt)


def new_figure(width: float, height: float, **options: Any) -> CourseFigure:
    """A figure that pyplot does not know of, so that it is neither shown twice nor kept for ever."""
    figure = CourseFigure(figsize=(width, height), dpi=DPI, facecolor="white", **options)
    FigureCanvasAgg(figure)
    return figure


def dress(ax: Axes, x: str, y: str) -> None:
    """Label the axes and give them the course's look, without touching the reader's rcParams."""
    ax.set_xlabel(x, fontsize=10.5, color=INK)
    ax.set_ylabel(y, fontsize=10.5, color=INK)
    ax.set_facecolor("white")
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[:].set_color(INK)
    ax.tick_params(which="both", labelsize=9.5, colors=INK)
    ax.title.set_color(INK)


def axes(x: str = "", y: str = "", *, columns: int = 1, size: tuple[float, float] | None = None) -> Any:
    """Matplotlib axes with the labels `x` and `y`, in the course's look; pass them to `show` when done.

    With `columns` above 1, a list of axes side by side. `size` is the figure's, in inches.
    """
    columns = checks.whole("columns", columns, at_least=1)
    figure = new_figure(*(size or (6.0 if columns == 1 else 8.4, 3.3)), layout="constrained")
    row = [figure.add_subplot(1, columns, i + 1) for i in range(columns)]
    for ax in row:
        dress(ax, x, y)
    return row[0] if columns == 1 else row


def show(plot: Any, *, alt: str) -> None:
    """Show a matplotlib figure, or that of the given axes, as a small picture with the alt text `alt`.

    Axes with labelled curves get a legend, unless they have one.
    """
    first = np.ravel(np.array(plot, dtype=object))[0]
    figure = getattr(first, "figure", None)
    if not isinstance(figure, Figure):
        raise TypeError(f"plot={plot!r} is not a figure; give a matplotlib Figure or Axes.")
    if not isinstance(alt, str) or not alt.strip():
        raise ValueError(f"alt={alt!r} describes nothing; say in a sentence what the picture shows.")
    colours: Any = {"facecolor": "white", "labelcolor": INK} if isinstance(figure, CourseFigure) else {}
    with DRAWING:
        for ax in figure.axes:
            if ax.get_legend() is None and not figure.legends and ax.get_legend_handles_labels()[0]:
                ax.legend(**LEGEND, **colours)
        if "matplotlib.pyplot" in sys.modules:  # or pyplot would show its figure a second time
            sys.modules["matplotlib.pyplot"].close(figure)
    publish(*picture_bundle(figure, alt))


def set_ticks(axis: Axis, low: float, high: float, *, log: bool) -> None:
    """Few ticks, labelled in plain text, which draws several times as fast as typeset maths."""
    decades = math.log10(high / low) if log else 0.0

    def label(x: float, _: float) -> str:
        if decades > 2.5 and (high >= 1e4 or low <= 1e-4):
            return "10" + str(round(math.log10(x))).translate(_SUPERSCRIPTS)
        # A tick at 0 may be off by rounding.
        return pretty(x if log or abs(x) > 1e-9 * (high - low) else 0, 6)

    if decades > 2.5:
        axis.set_major_locator(LogLocator(numticks=7))
    elif decades > 0.8:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=12))
    else:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(label)
    axis.set_minor_locator(NullLocator())


def publish(data: dict[str, Any], metadata: dict[str, Any], **options: Any) -> None:
    """Add an output to the running cell, or with `update=True` replace the one of that `display_id`."""
    display.display(data, metadata=metadata, raw=True, **options)  # type: ignore[no-untyped-call]


def picture_bundle(figure: Figure, alt: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """The data and metadata of a notebook output that shows `figure`."""
    with DRAWING:
        FigureCanvasAgg(figure).draw()  # type: ignore[no-untyped-call]
        picture = base64.b64encode(png(pixels(figure.canvas), small=True)).decode("ascii")
    return {"image/png": picture, "text/plain": alt}, {"image/png": {"alt": alt}}


def pixels(canvas: Any) -> Image.Image:
    """What is on an Agg canvas."""
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def png(image: Image.Image, *, small: bool) -> bytes:
    """A quick PNG is for a live frame. A `small` one has few colours, and is for keeping in a notebook."""
    if small:
        image = image.quantize(128, method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
        colours = np.array(image.getpalette()).reshape(-1, 3)
        colours[colours.sum(axis=1).argmax()] = 255  # the page stays white
        image.putpalette(colours.ravel().tolist())
    file = io.BytesIO()
    image.save(file, "png", compress_level=1, optimize=small)
    return file.getvalue()
