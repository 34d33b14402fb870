"""Tables: every method's answer to one problem, and one function's answer to many."""

from ._compare import compare
from ._sweep import sweep

__all__ = ["compare", "sweep"]
