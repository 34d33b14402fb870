"""Environments: a signal φ(t), and the way in which it enters the rates."""

from .base import Coupling, Environment, Influence, checked_influence
from .forcing import Era, Forcing, forcing_of
from .sampling import apart_from, features, subdivided
from .shapes import Noise, Pulse, Sinusoid, SquareWave, Waveform
from .signal import Signal, repeated
from .tabulated import Tabulated, warn_if_unseen
