"""Models: the rates, where a run starts, and where it counts as switched."""

from .birth_death import BirthDeath, Verhulst
from .bursts import BurstLaw, chances_of
from .fixed_points import linearised, roots_from, scattered, search_fixed_points
from .formula import Formula, PerSize
from .kinetics import Kinetics, only_threshold, require_model
from .network import Network, Reaction
from .thresholds import SWITCHED, Goal, Level, count_range

Model = BirthDeath | Network
