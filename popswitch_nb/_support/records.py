"""The types of arrays, and the bases of immutable values."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The types of arrays.

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


# The bases of immutable values.


class Keyed:
    """Two are equal, and are one to a cache, if their `_key()` is."""

    _key: Any

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Keyed) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Record:
    """Keeps its arrays read-only, and shows long ones by shape and range.

    Declare a subclass with `@dataclass(frozen=True, eq=False, repr=False)`. An array is copied unless it
    is read-only and owns its memory, which is how an engine hands over a large output.
    """

    def __post_init__(self) -> None:
        self.__setstate__(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in list(state.items()):
            if isinstance(value, np.ndarray) and (value.flags.writeable or not value.flags.owndata):
                value = value.copy()
                value.flags.writeable = False
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        shown = (f"{f.name}={_brief(getattr(self, f.name))}" for f in dataclasses.fields(self) if f.repr)
        return f"{type(self).__name__}({', '.join(shown)})"


def _brief(value: object) -> str:
    if isinstance(value, np.ndarray):
        if value.size <= 4:
            return np.array2string(value, precision=4, separator=", ").replace("\n", "")
        return f"<{'×'.join(map(str, value.shape))} values from {value.min():.4g} to {value.max():.4g}>"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)
