"""Models: the rates, where a run starts, and where it counts as switched."""

from .birth_death import BirthDeath, Verhulst
from .network import Network
from .reaction import Reaction

Model = BirthDeath | Network

__all__ = ["BirthDeath", "Model", "Network", "Reaction", "Verhulst"]
