"""The state of an explorer: the controls' values, and each layer's latest result.

A layer is a function from the controls' values to marks.
"""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._support import Floats, Refusal, checkpoint, quiet
from ...simulate import EventLimitError
from ...simulate.sampler import TooMuchWork
from .look import pretty
from .marks import Caption, Limits, Mark, Marks, Number, Panel, Shape

_TOO_LONG = "a simulation that would take too long at these values. A smaller population makes it quicker."


class Values:
    """The controls' values as attributes, with `model`, `env` and `seed`.

    It notes which of them a layer reads, so that the layer runs again only when one of those changes.
    """

    def __init__(self, values: Mapping[str, Any], derived: Mapping[str, Callable[["Values"], Any]]) -> None:
        self._values, self._derived = dict(values), derived
        self._read: dict[str, Any] = {}

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._values:
            value = self._read[name] = self._values[name]
        elif name in self._derived:
            value = self._derived[name](self)
        else:
            raise AttributeError(f"no control is named {name!r}; there are {', '.join(self._values)}.")
        setattr(self, name, value)
        return value


Layer = Callable[[Values], Marks]


@dataclass(frozen=True)
class Result:
    """What a layer has yielded, the values that it read, and the error that stopped it, if one did."""

    marks: tuple[Mark, ...]
    read: dict[str, Any]
    error: Exception | None = None
    finished: bool = True

    def holds_for(self, values: Mapping[str, Any]) -> bool:
        return all(values[name] == value for name, value in self.read.items() if name != "seed")


def _run(layer: Layer, values: Values, check: Callable[[Mark], None]) -> Iterator[Result]:
    """The layer's result so far after each mark, and at its end. An error ends it, and is kept."""
    marks: list[Mark] = []
    ended_by: Exception | None = None
    try:
        for mark in layer(values):
            if not isinstance(mark, Mark):
                raise TypeError(f"a layer yielded {mark!r}, which is not a mark.")
            check(mark)
            marks.append(mark)
            yield Result(tuple(marks), dict(values._read), finished=False)
    except (TooMuchWork, EventLimitError):  # their advice is on arguments that no slider sets
        ended_by = Refusal(_TOO_LONG)
    except Exception as error:
        ended_by = error
    yield Result(tuple(marks), dict(values._read), ended_by)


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


class SavedScene(NamedTuple):
    """All that a scene can return to."""

    values: dict[str, Any]
    results: tuple[Result | None, ...]
    presses: int
    requested: bool


class Scene:
    """Layers are of three kinds: "fast", "slow" and "button". A result counts only while it is current.

    The button's layers run once they are `requested`: by a press, or if they `follow` the controls, by any
    move after the first press.
    """

    def __init__(
        self,
        values: dict[str, Any],
        derived: Mapping[str, Callable[[Values], Any]],
        layers: Sequence[tuple[str, Layer]],
        panels: Sequence[Panel],
        *,
        follow: bool = False,
    ) -> None:
        # Replaced whole and never changed in place, so that other threads see one consistent setting.
        self.values = values
        self.derived, self.layers, self.panels, self.follow = derived, layers, panels, follow
        self.requested = False
        self._results: list[Result | None] = [None] * len(layers)
        self._presses = 0
        self._running: tuple[str, Values] | None = None
        self._lock = threading.Lock()

    @property
    def has_button(self) -> bool:
        return any(kind == "button" for kind, _ in self.layers)

    def saved(self) -> SavedScene:
        return SavedScene(self.values, tuple(self._results), self._presses, self.requested)

    def restore(self, saved: SavedScene) -> None:
        with self._lock:
            self.values, results, self._presses, self.requested = saved
            self._results = list(results)

    def move(self, values: Mapping[str, Any]) -> None:
        with self._lock:
            self.values = {**self.values, **values}
            self.requested |= self.follow and self._presses > 0

    def reset(self, first: SavedScene, values: Mapping[str, Any]) -> None:
        """Return to `first`, and from there move to `values`, with the button's layers if it had them."""
        self.restore(first._replace(values={**first.values, **values}, requested=first.presses > 0))

    def press(self, seed: int | None = None) -> None:
        """Take the given seed or else the next one, for the button's layers and any other that read it."""
        with self._lock:
            self._presses = self._presses + 1 if seed is None else seed
            self.values, self.requested = {**self.values, "seed": self._presses}, True
            for i, (kind, _) in enumerate(self.layers):
                result = self._results[i]
                if kind == "button" or (result is not None and "seed" in result.read):
                    self._results[i] = None

    def current(self, i: int) -> Result | None:
        result = self._results[i]
        return result if result is not None and result.holds_for(self.values) else None

    def due(self, *kinds: str) -> list[int]:
        """The layers of these kinds that should run: they have no finished result for the present values."""
        wanted = set(kinds) if self.requested else set(kinds) - {"button"}
        mine = [i for i, layer in enumerate(self.layers) if layer[0] in wanted]
        return [i for i in mine if (result := self.current(i)) is None or not result.finished]

    def running_is_wanted(self) -> bool:
        """Whether a layer is running, and its result will still count."""
        if (running := self._running) is None:
            return False
        kind, values = running
        return Result((), dict(values._read)).holds_for(self.values) and (self.requested or kind != "button")

    def steps(self, *kinds: str) -> Iterator[None]:
        """Run layers until none is due, pausing after each mark."""
        while due := self.due(*kinds):
            i = due[0]
            kind, layer = self.layers[i]
            values = Values(self.values, self.derived)
            if kind != "fast":
                self._running = kind, values
            for result in _run(layer, values, self._check):
                with self._lock:
                    checkpoint()  # under the lock, so that stopped work never writes over a restored state
                    if not result.holds_for(self.values):
                        break
                    self._results[i] = result
                yield
        if "button" in kinds:
            with self._lock:
                checkpoint()
                self.requested = bool(self.due("button"))

    def compute(self, *kinds: str) -> None:
        """A cell that waits for slow layers shows their progress bars."""
        with quiet(bars_in_cell="slow" in kinds):
            for _ in self.steps(*kinds):
                pass

    def _check(self, mark: Mark) -> None:
        if isinstance(mark, Shape | Limits) and not 0 <= mark.panel < len(self.panels):
            raise IndexError(f"panel={mark.panel} does not exist; there are {len(self.panels)}.")

    def results(self) -> list[Result]:
        return [result for i in range(len(self.layers)) if (result := self.current(i)) is not None]

    def marks(self) -> list[Mark]:
        return [mark for result in self.results() for mark in result.marks]

    def caption(self) -> str:
        marks = self.marks()
        numbers = [f"{m.label} = {pretty(m.value)}" for m in marks if isinstance(m, Number) and m.label]
        sentences = [mark.text for mark in marks if isinstance(mark, Caption)]
        return " ".join(sentences + ([";  ".join(numbers) + "."] if numbers else []))

    def notes(self) -> list[str]:
        """Why parts of the picture are missing; a reason that several layers share is given once."""
        said = [str(result.error) for result in self.results() if isinstance(result.error, Refusal)]
        simulated = [self.current(i) for i, (kind, _) in enumerate(self.layers) if kind == "button"]
        if not self.requested and any(result and not result.finished for result in simulated):
            said.append("the rest of the simulation, which was stopped.")
        return list(dict.fromkeys(said))

    def failure(self) -> Exception | None:
        """An error that is no refusal, and so a bug."""
        errors = (result.error for result in self.results() if not isinstance(result.error, Refusal))
        return next((error for error in errors if error is not None), None)
