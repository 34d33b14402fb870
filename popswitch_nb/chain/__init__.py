"""A model and an environment, as the arrays that the engines need: which states, and the rates between them.

`states` finds the states below some ceilings, `channels` and `rates` tabulate the reactions on them, and
`assembly` makes a `Chain` of these. `ceilings` says when a chain is large enough, by what `outside` sees.
"""

from .arrays import ALIVE, OUTSIDE, Chain, Ladder, communicating_classes, reachable
from .ceilings import Trial, build_chain, for_all_time, grown, small_chain, up_to_a_time
from .drive import Drive
from .outside import FAR, Outside
from .quasi_stationary import Committor, Distribution, QuasiStationary, by_counts
from .states import MAX_STATES, TooManyStates, distinct_rows, fires, free_species
