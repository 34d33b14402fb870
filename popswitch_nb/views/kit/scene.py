"""What an explorer is made of, and its state: the controls' values, and each layer's latest result.

A layer is a function from the controls' values to marks.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._support import Floats, Refusal, checkpoint, quiet
from ...simulate import EventLimitError
from ...simulate.sampler import TooMuchWork
from .controls import Control
from .look import DRAWING, pretty
from .marks import Caption, Limits, Mark, Marks, Number, Panel, Shape

_TOO_LONG = "a simulation that would take too long at these values. A smaller population makes it quicker."


class Values:
    """The controls' values as attributes, with `model`, `env` and `seed`.

    It notes which of them a layer reads, so that the layer runs again only when one of those changes.
    """

    def __init__(self, values: Mapping[str, Any], derived: Mapping[str, Any]) -> None:
        self._values, self._derived = values, derived
        self._read: dict[str, Any] = {}

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._values:
            value = self._read[name] = self._values[name]
        elif name in self._derived:
            value = self._derived[name](self) if self._derived[name] else None
        else:
            raise AttributeError(f"no control is named {name!r}; there are {', '.join(self._values)}.")
        setattr(self, name, value)
        return value


Layer = Callable[[Values], Marks]


def where_defined(function: Callable[[float], float], x: ArrayLike) -> Floats:
    """`function` at each x, with NaN, a gap in a Line, where it raises a Refusal.

    If it is defined nowhere, the first error is raised, and so becomes the sentence under the picture.
    """
    results, errors = [], []
    for point in np.asarray(x).tolist():
        checkpoint()
        try:
            results.append(function(point))
        except Refusal as error:
            results.append(np.nan)
            errors.append(error)
    if errors and len(errors) == len(results):
        raise errors[0]
    return np.array(results, dtype=float)


class _Result(NamedTuple):
    """What a layer has yielded, the values that it read, and the error that ended it, if one did."""

    marks: tuple[Mark, ...]
    read: dict[str, Any]
    finished: bool
    error: Exception | None = None


class State(NamedTuple):
    """All that changes in an explorer.

    It is replaced whole, and never changed in place. So another thread sees one consistent setting, and
    whoever keeps a state can return to it.
    """

    values: dict[str, Any]
    """Those of the controls, and the seed."""
    results: dict[Layer, _Result]
    presses: int = 0
    requested: bool = False
    """Whether the button's layers are to run."""


@dataclass(kw_only=True)
class Scene:
    """An explorer without its widgets. docs/authoring.md explains the fields.

    A result counts only while the values that it read are the present ones. The button's layers run once they
    are requested: by a press, or if they `follow` the controls, by any move after the first press.
    """

    alt: str
    controls: Sequence[Control]
    panels: Sequence[Panel]
    model: Callable[[Values], Any] | None = None
    env: Callable[[Values], Any] | None = None
    fast: Layer | Sequence[Layer] = ()
    slow: Layer | Sequence[Layer] = ()
    button: Layer | Sequence[Layer] = ()
    button_label: str = "Simulate"
    reset_label: str = "Reset"
    pressed: bool = False
    follow: bool = False
    columns: int | None = None
    size: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        self.named = {control.name: control for control in self.controls}
        if taken := self.named.keys() & {"model", "env", "seed"}:
            raise TypeError(f"a control is named {taken.pop()!r}, which layers already use; rename it.")
        kinds = {"fast": self.fast, "slow": self.slow, "button": self.button}
        self.layers = [(kind, f) for kind, fs in kinds.items() for f in ([fs] if callable(fs) else fs)]
        columns = self.columns or len(self.panels)
        self.rows = [self.panels[i : i + columns] for i in range(0, len(self.panels), columns)]
        self.inches = self.size or (7.0 if len(self.panels) == 1 else 8.4, max(3.8, 2.8 * len(self.rows)))
        self.defaults = {control.name: control.checked(control.value) for control in self.controls}
        self.state = self.first = State({"seed": 1, **self.defaults}, {})
        self.afresh = True  # whether the axes are to forget the frames so far
        self._running: tuple[str, dict[str, Any]] | None = None  # a layer's kind, and what it has read

    def values(self) -> Values:
        """What a layer is given."""
        return Values(self.state.values, {"model": self.model, "env": self.env})

    # Changes of the state. While a worker runs, the caller holds `DRAWING`.

    def move(self, values: Mapping[str, Any]) -> None:
        state = self.state
        requested = state.requested or (self.follow and state.presses > 0)
        self.state = state._replace(values={**state.values, **values}, requested=requested)

    def press(self, seed: int | None = None) -> None:
        """Take the given seed, or else the next one, and run the button's layers anew."""
        state = self.state
        seed = state.presses + 1 if seed is None else seed
        kept = {layer: old for layer, old in state.results.items() if ("button", layer) not in self.layers}
        self.state = State({**state.values, "seed": seed}, kept, presses=seed, requested=True)

    def withdraw(self) -> None:
        """The button's layers need not go on."""
        self.state = self.state._replace(requested=False)

    def reset(self, values: Mapping[str, Any]) -> None:
        """Return to the first picture and move to `values`, with the button's layers if it had them."""
        self.state = self.first._replace(requested=self.first.presses > 0)
        self.move(values)
        self.afresh = True

    # Running the layers.

    def due(self, only: str = "") -> list[tuple[str, Layer]]:
        """The layers that should run, of one kind or of all: they have no finished result that counts."""
        finished = {layer for layer, result in self.results().items() if result.finished}
        kinds = ("fast", "slow", "button") if self.state.requested else ("fast", "slow")
        wanted = [(kind, layer) for kind, layer in self.layers if kind in kinds and only in ("", kind)]
        return [(kind, layer) for kind, layer in wanted if layer not in finished]

    def compute(self, only: str = "") -> None:
        """Run layers until none is due. Each mark is in the state as soon as it is known."""
        with quiet():
            while due := self.due(only):
                kind, layer = due[0]
                values = self.values()
                if kind != "fast":
                    self._running = kind, values._read
                for result in self._run(layer, values):
                    with DRAWING:
                        checkpoint()  # under the lock, so that stopped work never writes over a newer state
                        if not self._is_current(result.read):
                            break
                        self.state = self.state._replace(results={**self.state.results, layer: result})
        with DRAWING:
            checkpoint()
            if not self.due():
                self.withdraw()

    def _run(self, layer: Layer, values: Values) -> Iterator[_Result]:
        """The layer's result so far after each mark, and at its end. An error ends it, and is kept."""
        marks: list[Mark] = []
        ended_by: Exception | None = None
        try:
            for mark in layer(values):
                if not isinstance(mark, Mark):
                    raise TypeError(f"a layer yielded {mark!r}, which is not a mark.")
                if isinstance(mark, Shape | Limits) and not 0 <= mark.panel < len(self.panels):
                    raise IndexError(f"panel={mark.panel} does not exist; there are {len(self.panels)}.")
                marks.append(mark)
                yield _Result(tuple(marks), dict(values._read), finished=False)
        except (TooMuchWork, EventLimitError):  # their advice is on arguments that no slider sets
            ended_by = Refusal(_TOO_LONG)
        except Exception as error:
            ended_by = error
        yield _Result(tuple(marks), dict(values._read), finished=True, error=ended_by)

    def running_is_wanted(self) -> bool:
        """Whether the result of the latest layer to run in the background will still count."""
        if self._running is None:
            return False
        kind, read = self._running
        return self._is_current(dict(read)) and (self.state.requested or kind != "button")

    def _is_current(self, read: dict[str, Any]) -> bool:
        return read.items() <= self.state.values.items()

    # What there is to show.

    def results(self) -> dict[Layer, _Result]:
        """Those that count, in the order of the layers."""
        latest = self.state.results
        return {f: latest[f] for _, f in self.layers if f in latest and self._is_current(latest[f].read)}

    def marks(self) -> list[Mark]:
        return [mark for result in self.results().values() for mark in result.marks]

    def caption(self) -> str:
        marks = self.marks()
        numbers = [f"{m.label} = {pretty(m.value)}" for m in marks if isinstance(m, Number) and m.label]
        sentences = [mark.text for mark in marks if isinstance(mark, Caption)]
        return " ".join(sentences + ([";  ".join(numbers) + "."] if numbers else []))

    def notes(self) -> list[str]:
        """Why parts of the picture are missing; a reason that several layers share is given once."""
        results = self.results()
        said = [str(result.error) for result in results.values() if isinstance(result.error, Refusal)]
        is_partial = any(("button", f) in self.layers and not r.finished for f, r in results.items())
        if is_partial and not self.state.requested:
            said.append("the rest of the simulation, which was stopped.")
        return list(dict.fromkeys(said))

    def bugs(self) -> list[Exception]:
        """The errors that are no refusals."""
        errors = [result.error for result in self.results().values()]
        return [error for error in errors if error is not None and not isinstance(error, Refusal)]

    def remarks(self) -> list[tuple[str, str]]:
        """The heading and the words of each line that says what is wrong with the picture."""
        bugs = [("Error in this explorer", f"{type(bug).__name__}: {bug}") for bug in self.bugs()[:1]]
        return bugs + [("Not shown", note) for note in self.notes()]

    def small_print(self) -> list[str]:
        """The lines under a picture that has no sliders. The last gives their values: "N = 60,  ε = 0.2"."""
        lines = [self.caption(), *(f"{heading}: {words}" for heading, words in self.remarks())]
        if self.due():
            lines.append("The picture is unfinished.")
        values = self.state.values
        setting = [f"{c.label.split(',')[0]} = {c.text(values[c.name])}" for c in self.controls]
        return [*filter(None, lines), ",  ".join(setting) + "."]
