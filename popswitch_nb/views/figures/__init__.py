"""The paper's eight figures, each with its theory, the exact curve and Monte Carlo symbols."""

from .catalogue import figure

__all__ = ["figure"]
