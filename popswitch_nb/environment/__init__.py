"""Environments: a signal φ(t), and the way in which it enters the rates."""

from .base import Coupling, Environment, Influence
from .forcing import Era, Forcing, forcing_of
from .sampling import subdivided
from .shapes import Noise, Pulse, Sinusoid, SquareWave, Waveform
from .signal import Signal, repeated
from .tabulated import Tabulated

__all__ = ["Coupling", "Environment", "Noise", "Pulse", "Sinusoid", "SquareWave", "Tabulated", "Waveform"]
__all__ += ["Era", "Forcing", "Influence", "Signal", "forcing_of", "repeated", "subdivided"]  # for engines
