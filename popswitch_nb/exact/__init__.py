"""The master equation, solved numerically to a relative error of 1e-4 or better, however rare the switch.

The questions are in `long_time`, `in_time`, `added` and `response`. To follow one from the call to the
number, read downward:

    long_time    says what one pass computes, on a `chain` that holds the states and their rates
    passes       repeats the pass, with shorter steps and higher ceilings, until the answer stands still
    periodic     follows whole periods until the shape repeats, and sums the rest as a geometric series
    eras         lays out the time steps of one period, and crosses it
    equation     takes those steps with `master.steps`, and tallies how many runs end, how, and when

`steady` has the answers at constant rates, and `readings` serves the times that a question asks about.

A *run* is one realisation of the population, and `runs` are the `Survivors`: their distribution, or *shape*.
A *pass* is one solve at one resolution. An *era* is a stretch of time that either repeats or does not.
"""

from ..chain.quasi_stationary import Committor as Committor
from ..chain.quasi_stationary import Distribution as Distribution
from ..chain.quasi_stationary import QuasiStationary as QuasiStationary
from .added import added_probability as added_probability
from .in_time import distribution as distribution
from .in_time import outcomes as outcomes
from .in_time import probability as probability
from .in_time import survival as survival
from .in_time import switching_density as switching_density
from .long_time import committor as committor
from .long_time import log_mean_time as log_mean_time
from .long_time import mean_time as mean_time
from .long_time import phase_density as phase_density
from .long_time import quasi_stationary as quasi_stationary
from .long_time import rate as rate
from .response import response as response

__all__ = sorted(name for name, value in globals().items() if callable(value))
