"""Monte Carlo: plain runs on a vectorised kernel, and guided runs for rare switches."""

from .estimates import added_probability, mean_time, probability
from .runs import FirstPassage, Paths, SwitchingPaths, first_passage, paths, switching_paths
from .sampler import Estimate, EventLimitError

__all__ = ["added_probability", "first_passage", "mean_time", "paths", "probability", "switching_paths"]
__all__ += ["Estimate", "EventLimitError", "FirstPassage", "Paths", "SwitchingPaths"]
