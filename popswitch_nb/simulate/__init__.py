"""Monte Carlo: plain runs on a vectorised kernel, and guided runs for rare switches."""

from .estimates import added_probability, mean_time, probability
from .results import Estimate, EventLimitError, FirstPassage, Paths, SwitchingPaths
from .runs import first_passage, paths, switching_paths

__all__ = ["added_probability", "first_passage", "mean_time", "paths", "probability", "switching_paths"]
__all__ += ["Estimate", "EventLimitError", "FirstPassage", "Paths", "SwitchingPaths"]
