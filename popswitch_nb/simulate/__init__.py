"""Monte Carlo: plain runs on a vectorised kernel, and guided runs for rare switches."""

from .estimates import added_probability as added_probability
from .estimates import mean_time as mean_time
from .estimates import probability as probability
from .results import Estimate as Estimate
from .results import EventLimitError as EventLimitError
from .results import FirstPassage as FirstPassage
from .results import Paths as Paths
from .results import SwitchingPaths as SwitchingPaths
from .runs import first_passage as first_passage
from .runs import paths as paths
from .runs import switching_paths as switching_paths

__all__ = sorted(name for name, value in globals().items() if callable(value))
