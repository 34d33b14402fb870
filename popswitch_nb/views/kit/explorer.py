"""A picture with sliders, described once and shown as a widget, a figure or a table."""

import contextlib
import functools
import inspect
import io
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, Self

from matplotlib.figure import Figure

from ..._support import checks, quiet
from ..._support.files import write_whole
from .background import kernel_shell, someone_is_watching
from .canvas import Canvas
from .controls import Control, Design
from .live import Live
from .look import DRAWING
from .marks import Label, Number, Panel, Shape
from .scene import Layer, Scene, Values

if TYPE_CHECKING:
    import pandas

_Arguments = ParamSpec("_Arguments")
_KINDS = ("fast", "slow", "button")


class Explorer:
    """A picture with sliders. End a cell with it to show it; give it a name to get things out of it.

    `values`, `model`, `env`, `numbers`, `caption`, `notes`, `table` and `figure` follow the sliders.
    `set`, `simulate` and `reset` work the controls from code, and `save` writes a file.

    Explorers come from the functions of `popswitch_nb.views`; docs/authoring.md says how to write one.
    """

    def __init__(
        self,
        *,
        alt: str,
        controls: Sequence[Control],
        panels: Sequence[Panel],
        model: Callable[[Values], Any] | None = None,
        env: Callable[[Values], Any] | None = None,
        fast: Layer | Sequence[Layer] = (),
        slow: Layer | Sequence[Layer] = (),
        button: Layer | Sequence[Layer] = (),
        button_label: str = "Simulate",
        reset_label: str = "Reset",
        pressed: bool = False,
        follow: bool = False,
        columns: int | None = None,
        size: tuple[float, float] | None = None,
    ) -> None:
        self._controls = {control.name: control for control in controls}
        if taken := self._controls.keys() & {"model", "env", "seed"}:
            raise TypeError(f"a control is named {taken.pop()!r}, which layers already use; rename it.")
        defaults = {control.name: control.checked(control.value) for control in controls}
        columns = columns or len(panels)
        rows = -(-len(panels) // columns)
        size = size or (7.0 if len(panels) == 1 else 8.4, 3.8 if rows == 1 else 2.8 * rows)
        button_label = button_label if button else ""
        self._design = Design(alt, self._controls, defaults, panels, columns, size, button_label, reset_label)
        kinds = {"fast": fast, "slow": slow, "button": button}
        layers = [(kind, f) for kind, given in kinds.items() for f in ([given] if callable(given) else given)]
        derived = {"model": model or (lambda _: None), "env": env or (lambda _: None)}
        self._scene = Scene({"seed": 1, **defaults}, derived, layers, panels, follow=follow)
        self._begun = False
        self._live: Live | None = None
        self._start_at({}, pressed=pressed)

    @property
    def values(self) -> dict[str, Any]:
        """The controls' values, by the names that `set` takes."""
        return {name: self._scene.values[name] for name in self._controls}

    @property
    def model(self) -> Any:
        """The model at the sliders' values."""
        return Values(self._scene.values, self._scene.derived).model

    @property
    def env(self) -> Any:
        """The environment at the sliders' values; None is the constant one."""
        return Values(self._scene.values, self._scene.derived).env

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
        for name, value in values.items():
            if name not in self._controls:
                raise TypeError(f"{name}={value!r} fits no control; choose from {list(self._controls)}.")
        checked = {name: self._controls[name].checked(value) for name, value in values.items()}
        with self._changing():
            self._scene.move(checked)
        return self

    def reset(self) -> Self:
        """Return every control to its default, and the axes and the simulation to how they began."""
        with self._changing(fresh_axes=True):
            self._scene.reset(self._live.first if self._live else self._first, self._design.defaults)
        return self

    def simulate(self, *, seed: int | None = None) -> Self:
        """Press the button and wait for the result. Without a `seed`, presses count 1, 2, 3, ..."""
        if not self._scene.has_button:
            raise ValueError("This explorer has no simulation; pass its .model and .env to ps.simulate.")
        for _ in self._press(None if seed is None else checks.whole("seed", seed), silent=False):
            pass
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the picture (.png, .pdf, .svg) or its table (.csv), and make its folder if need be.

        The picture has the controls' values and the caption under it. The table has further columns: what x
        and y are, and each control's value.
        """
        target = Path(path).expanduser()
        if (kind := target.suffix.lower()[1:]) not in ("png", "pdf", "svg", "csv"):
            raise ValueError(f"path={str(path)!r} names no known format; end it in .png, .pdf, .svg or .csv.")
        content = self._file(kind)
        target.parent.mkdir(parents=True, exist_ok=True)
        write_whole({target: content})

    def _start_at(self, values: dict[str, Any], *, pressed: bool) -> None:
        """Choose the first picture, before anything is computed."""
        self.set(**values)
        if pressed:
            self._scene.press()
        self._first = self._scene.saved()

    def _file(self, kind: str, *, title: str = "", **first_columns: Any) -> bytes:
        scene, file = self._settled(), io.BytesIO()
        seeded = any("seed" in result.read for result in scene.results())
        if kind == "csv":
            table = self.table
            table["x_quantity"] = [self._design.panels[i].x for i in table["panel"]]
            table["y_quantity"] = [self._design.panels[i].y for i in table["panel"]]
            for name, value in first_columns.items():
                table.insert(0, name, value)
            for name in [*self._controls, *["seed"] * seeded]:
                table[f"{name}_slider" if name in table else name] = scene.values[name]
            return table.to_csv(index=False, lineterminator="\n").encode()
        values = self._design.setting(scene.values) + f",  seed = {scene.values['seed']}" * seeded
        notes = [f"Not shown: {note}" for note in scene.notes()]
        figure = self._figure("\n".join([f"{title}{values}.", scene.caption(), *notes]))
        figure.savefig(file, format=kind, dpi=300)
        return file.getvalue()

    def _settled(self) -> Scene:
        """The scene, with all that is due computed. A layer's bug is raised here."""
        self._begun = True
        if self._live is not None:
            self._live.wait()
        if self._scene.due(*_KINDS):
            with self._redrawn():
                self._scene.compute(*_KINDS)
        self._raise_failure()
        return self._scene

    def _raise_failure(self) -> None:
        if (failure := self._scene.failure()) is not None:
            raise failure

    def _redrawn(self, *, fresh_axes: bool = False) -> contextlib.AbstractContextManager[None]:
        return self._live.changed_by_code(fresh_axes=fresh_axes) if self._live else contextlib.nullcontext()

    @contextlib.contextmanager
    def _changing(self, *, fresh_axes: bool = False) -> Iterator[None]:
        """A change is computed at once if it is on the screen, and undone if that is interrupted or fails."""
        if self._live is None:
            yield
            return
        with self._redrawn(fresh_axes=fresh_axes):
            self._scene.requested = False
            before = self._scene.saved()
            try:
                yield
                self._scene.compute(*_KINDS)
                self._raise_failure()
            except BaseException:
                self._scene.restore(before)
                raise

    def _press(self, seed: int | None, *, silent: bool = True) -> Iterator[None]:
        """Run the button's layers, pausing after each mark. After an interrupt, the marks so far stay."""
        scene = self._scene
        if seed is None and not self._begun:
            seed = 1  # this press takes the place of the one that the first picture may have
        self._begun = True
        with self._redrawn():
            scene.press(seed)
            try:
                scene.compute("fast", "slow")
                with quiet() if silent else contextlib.nullcontext():
                    yield from scene.steps("button")
            finally:
                scene.requested = False
        self._raise_failure()

    def _alive(self) -> Live:
        if self._live is None:
            self._begun = True
            # What follows the sliders may follow the first frame too, unless that frame is to be stored.
            if not (self._scene.follow and someone_is_watching()):
                self._settled()
            self._live = Live(self._scene, self._design)
        return self._live

    def _figure(self, footer: str) -> Figure:
        marks = self._settled().marks()
        with DRAWING:
            return Canvas(self._design, footer).figure(marks)

    def _ipython_display_(self) -> None:
        if kernel_shell() is None:
            print(repr(self))
        else:
            self._alive().show()

    def __repr__(self) -> str:
        return f"Explorer({', '.join(f'{name}={value!r}' for name, value in self.values.items())})"


def explorer(function: Callable[_Arguments, Explorer]) -> Callable[_Arguments, Explorer]:
    """Decorate an explorer's function, so that `reset` returns to its arguments' defaults."""
    parameters = inspect.signature(function).parameters

    @functools.wraps(function)
    def build(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Explorer:
        built = function(*args, **kwargs)
        for name, control in built._controls.items():
            built._design.defaults[name] = control.checked(parameters[name].default)
        return built

    return build
