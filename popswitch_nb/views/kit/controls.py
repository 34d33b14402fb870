"""Sliders, choices and checkboxes, as plain descriptions. `form` makes their widgets."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from ..._support import checks
from .look import pretty

_LOG_STOPS = (1, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.8, 2, 2.2, 2.5, 2.8, 3, 3.5, 4, 4.5, 5, 5.5, 6, 7, 8, 9)


@dataclass(frozen=True)
class Slider:
    """A number from `low` to `high`, in steps of `step` or on a `log` scale of round values.

    It is whole if `low`, `high` and any `step` are ints. `label` gives symbol, then meaning: "ω, frequency".
    A value off the scale becomes a further stop. `play` adds a button that runs through the stops.
    """

    name: str
    value: float
    label: str
    low: float
    high: float
    _: KW_ONLY
    step: float | None = None
    log: bool = False
    play: bool = False

    @property
    def whole(self) -> bool:
        return all(isinstance(x, int) for x in (self.low, self.high, self.step or 1))

    def options(self) -> list[float]:
        if self.log:
            decades = range(math.floor(math.log10(self.low)), int(math.log10(self.high)) + 1)
            stops = [stop * 10.0**decade for decade in decades for stop in _LOG_STOPS]
        else:
            step = self.step or (1 if self.whole else (self.high - self.low) / 100)
            moves = int((self.high - self.low) / step)
            stops = [round(self.low / step + i, 9) * step for i in range(moves + 1)]
        tidy = [round(x) if self.whole else float(f"{x:.10g}") for x in stops]
        return sorted({self.low, self.high, *(x for x in tidy if self.low < x < self.high)})

    def checked(self, value: Any) -> float:
        if self.whole:
            return checks.whole(self.name, value, at_least=min(int(self.low), int(self.log or self.low > 0)))
        return checks.number(self.name, value, above=0 if self.log else None)

    def text(self, value: float) -> str:
        return pretty(value, 5)


@dataclass(frozen=True)
class Choice:
    """One of `choices`: a list of values, or a mapping from each value to the words shown for it."""

    name: str
    value: Any
    label: str
    choices: Sequence[Any] | Mapping[Any, str]

    def options(self) -> list[Any]:
        return list(self.choices)

    def checked(self, value: Any) -> Any:
        options = self.options()
        checks.require_among(value, options, f"{self.name}={value!r} is not offered")
        return options[options.index(value)]

    def text(self, value: Any) -> str:
        return self.choices[value] if isinstance(self.choices, Mapping) else str(value)


@dataclass(frozen=True)
class Checkbox(Choice):
    """On or off."""

    choices: Mapping[bool, str] = field(default_factory=lambda: {False: "off", True: "on"}, init=False)


Control = Slider | Choice
