"""When will the population switch, in this environment?

Three engines answer: `theory` (the WKB formulas), `exact` (the master equation) and `simulate`
(Monte Carlo). After Israeli & Assaf, "Population switching under a time-varying environment".
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._support import tracebacks as _tracebacks
from .environment import Coupling, Noise, Pulse, Sinusoid, SquareWave, Tabulated, Waveform
from .model import BirthDeath, Network, Reaction, Verhulst

if TYPE_CHECKING:
    from . import deterministic, exact, simulate, theory, views
    from .analysis import best_drive, compare, fit, information, log_likelihood, sensitivity, sweep
    from .course import check
    from .data import Observed, read_table

_tracebacks.shorten_in_notebooks()

__version__ = "1.2.0"
__all__ = [
    "BirthDeath",
    "Coupling",
    "Network",
    "Noise",
    "Observed",
    "Pulse",
    "Reaction",
    "Sinusoid",
    "SquareWave",
    "Tabulated",
    "Verhulst",
    "Waveform",
    "best_drive",
    "check",
    "compare",
    "deterministic",
    "exact",
    "fit",
    "information",
    "log_likelihood",
    "read_table",
    "sensitivity",
    "simulate",
    "sweep",
    "theory",
    "views",
]
_PARTS = ("deterministic", "exact", "simulate", "theory", "views")
_HOME_OF = {"Observed": "data", "read_table": "data", "check": "course"}  # the rest is from `analysis`

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Load the rest on first use: numba, pandas and matplotlib each take a while to import."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        if name in _PARTS:
            return importlib.import_module(f".{name}", __name__)
        return getattr(importlib.import_module(f".{_HOME_OF.get(name, 'analysis')}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
