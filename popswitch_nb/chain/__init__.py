"""A model and an environment, as the arrays that the engines need: which states, and the rates between them.

`states` finds the states below some ceilings, `channels` and `rates` tabulate the reactions on them, and
`assembly` makes a `Chain` of these. `ceilings` says when a chain is large enough, by what `outside` sees.
"""

from .arrays import ALIVE, OUTSIDE, Chain, Ladder
from .ceilings import Trial, build_chain, for_all_time, up_to_a_time
from .states import MAX_STATES, TooManyStates

__all__ = ["Chain", "Ladder", "TooManyStates", "Trial", "build_chain", "for_all_time", "up_to_a_time"]
__all__ += ["ALIVE", "MAX_STATES", "OUTSIDE"]
