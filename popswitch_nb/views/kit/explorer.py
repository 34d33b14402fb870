"""A picture with sliders, described once and shown as a widget, a figure or a table."""

import contextlib
import functools
import inspect
import io
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, Self

from matplotlib.figure import Figure

from ..._support import checks, in_notebook
from ..._support.files import write_whole
from .canvas import Canvas
from .form import request
from .live import Live
from .look import DRAWING
from .marks import Label, Number, Shape
from .scene import Scene

if TYPE_CHECKING:
    import pandas

_P = ParamSpec("_P")


def _arguments_of(kind: Callable[_P, Any]) -> Callable[[Any], Callable[Concatenate[Any, _P], None]]:
    """Give an `__init__` the signature of the class that it hands its arguments to, for help() and mypy."""
    return functools.wraps(kind.__init__, assigned=())


class Explorer:
    """A picture with sliders. End a cell with it to show it; give it a name to get things out of it.

    `values`, `model`, `env`, `numbers`, `caption`, `notes`, `table` and `figure` follow the sliders.
    `set`, `simulate` and `reset` work the controls from code, and `save` writes a file.

    Explorers come from the functions of `popswitch_nb.views`; docs/authoring.md says how to write one, and
    what each argument means.
    """

    @_arguments_of(Scene)
    def __init__(self, **description: Any) -> None:
        self._scene = Scene(**description)
        self._live: Live | None = None
        self._start_at({}, pressed=self._scene.pressed)

    @property
    def values(self) -> dict[str, Any]:
        """The controls' values, by the names that `set` takes."""
        return {name: self._scene.state.values[name] for name in self._scene.named}

    @property
    def model(self) -> Any:
        """The model at the sliders' values."""
        return self._scene.values().model

    @property
    def env(self) -> Any:
        """The environment at the sliders' values; None is the constant one."""
        return self._scene.values().env

    @property
    def numbers(self) -> dict[str, float]:
        """The picture's headline numbers, by name."""
        return {mark.name: float(mark.value) for mark in self._settled().marks() if isinstance(mark, Number)}

    @property
    def caption(self) -> str:
        """The text under the picture."""
        return self._settled().caption()

    @property
    def notes(self) -> list[str]:
        """For each part of the picture that is undefined at these values, the reason."""
        return self._settled().notes()

    @property
    def table(self) -> "pandas.DataFrame":
        """Every plotted point: its panel, series, x and y, and where there is one its error or z."""
        import pandas

        shapes = [m for m in self._settled().marks() if isinstance(m, Shape) and not isinstance(m, Label)]
        parts = [pandas.DataFrame({"panel": s.panel, "series": s.name, **s.columns()}) for s in shapes]
        table = pandas.concat(parts, ignore_index=True) if parts else pandas.DataFrame()
        return table.reindex(columns=list(dict.fromkeys(["panel", "series", "x", "y", *table.columns])))

    @property
    def figure(self) -> Figure:
        """The picture as a fresh matplotlib figure, yours to change."""
        return self._figure("")

    @property
    def widget(self) -> Any:
        """The live ipywidgets box, for placing in a layout of your own."""
        return self._alive().form.box

    def set(self, **values: Any) -> Self:
        """Move controls, as in ``set(N=400)``. A value beyond a slider's end extends the slider."""
        controls = self._scene.named
        for name, value in values.items():
            checks.require_among(name, controls, f"{name}={value!r} fits no control", TypeError)
        checked = {name: controls[name].checked(value) for name, value in values.items()}
        with self._changing():
            self._scene.move(checked)
        return self

    def reset(self) -> Self:
        """Return every control to its default, and the axes and the simulation to how they began."""
        with self._changing():
            self._scene.reset(self._scene.defaults)
        return self

    def simulate(self, *, seed: int | None = None) -> Self:
        """Press the button and wait for the result. Without a `seed`, presses count 1, 2, 3, ..."""
        scene = self._scene
        if not scene.button:
            raise ValueError("This explorer has no simulation; pass its .model and .env to ps.simulate.")
        if seed is not None:
            seed = checks.whole("seed", seed)
        elif not scene.state.results:
            seed = 1  # this press takes the place of the one that the first picture may have
        with self._in_cell():
            scene.press(seed)
            try:
                scene.compute()
            finally:
                scene.withdraw()  # after an interrupt, the marks so far stay
        self._settled()
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the picture (.png, .pdf, .svg) or its table (.csv), and make its folder if need be.

        The picture has the controls' values and the caption under it. The table has further columns: what x
        and y are, and each control's value.
        """
        target = Path(path).expanduser()
        if (kind := target.suffix.lower()[1:]) not in ("png", "pdf", "svg", "csv"):
            raise ValueError(f"path={str(path)!r} names no known format; end it in .png, .pdf, .svg or .csv.")
        write_whole({target: self._file(kind)})

    def _start_at(self, values: dict[str, Any], *, pressed: bool) -> None:
        """Choose the first picture, before anything is computed."""
        self.set(**values)
        if pressed:
            self._scene.press()
        self._scene.first = self._scene.state

    def _file(self, kind: str, *, title: str = "", **first_columns: Any) -> bytes:
        scene = self._settled()
        seeded = any("seed" in result.read for result in scene.results().values())
        seed = {"seed": scene.state.values["seed"]} if seeded else {}
        if kind == "csv":
            table = self.table
            table["x_quantity"] = [scene.panels[i].x for i in table["panel"]]
            table["y_quantity"] = [scene.panels[i].y for i in table["panel"]]
            for name, value in first_columns.items():
                table.insert(0, name, value)
            for name, value in (self.values | seed).items():
                table[f"{name}_slider" if name in table else name] = value
            return table.to_csv(index=False, lineterminator="\n").encode()
        footer = "\n".join([title, *scene.small_print()]) + (f"  Seed {seed['seed']}." if seeded else "")
        file = io.BytesIO()
        self._figure(footer).savefig(file, format=kind, dpi=300)
        return file.getvalue()

    def _figure(self, footer: str) -> Figure:
        scene = self._settled()
        with DRAWING:
            return Canvas(scene, footer).figure(scene.marks())

    def _settled(self) -> Scene:
        """The scene, with all that is due computed. A layer's bug is raised here."""
        if self._live is not None:
            self._live.wait()
        if self._scene.due():
            with self._in_cell():
                self._scene.compute()
        for bug in self._scene.bugs():
            raise bug
        return self._scene

    def _in_cell(self) -> contextlib.AbstractContextManager[None]:
        return self._live.lent_to_cell() if self._live else contextlib.nullcontext()

    @contextlib.contextmanager
    def _changing(self) -> Iterator[None]:
        """A change is computed at once if it is on the screen, and undone if that is interrupted or fails."""
        if self._live is None:
            yield
            return
        with self._in_cell():
            self._scene.withdraw()
            before = self._scene.state
            try:
                yield
                self._scene.compute()
                self._settled()
            except BaseException:
                self._scene.state = before
                raise

    def _alive(self) -> Live:
        if self._live is None:
            # What follows the sliders may follow the first frame too, unless that frame is to be stored. A
            # front end lets a cell ask for input; a program that runs a notebook for its outputs does not.
            if not (self._scene.follow and request("content").get("allow_stdin")):
                self._settled()
            self._live = Live(self._scene)
        return self._live

    def _ipython_display_(self) -> None:
        if in_notebook():
            self._alive().show()
        else:
            print(repr(self))

    def __repr__(self) -> str:
        return f"Explorer({', '.join(f'{name}={value!r}' for name, value in self.values.items())})"


def explorer(function: Callable[_P, Explorer]) -> Callable[_P, Explorer]:
    """Decorate an explorer's function, so that `reset` returns to its arguments' defaults.

    `ps.views` does this for the lessons' explorers.
    """
    parameters = inspect.signature(function).parameters

    @functools.wraps(function)
    def build(*args: _P.args, **kwargs: _P.kwargs) -> Explorer:
        built = function(*args, **kwargs)
        for name, control in built._scene.named.items():
            built._scene.defaults[name] = control.checked(parameters[name].default)
        return built

    return build
