"""Models: the rates, where a run starts, and where it counts as switched."""

from .birth_death import BirthDeath, Verhulst
from .fixed_points import linearised
from .kinetics import Kinetics
from .network import Network, Reaction
from .thresholds import SWITCHED, Goal, Level

Model = BirthDeath | Network

__all__ = ["BirthDeath", "Model", "Network", "Reaction", "Verhulst"]
__all__ += ["SWITCHED", "Goal", "Kinetics", "Level", "linearised"]  # for engines
