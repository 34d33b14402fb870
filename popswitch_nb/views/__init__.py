"""Pictures: the course's style, the paper's figures, and the explorers that each lesson's module lists."""

from . import adiabatic, beyond, deterministic, linear, methods, own, pulse, start, wkb
from .adiabatic import *  # noqa: F403
from .beyond import *  # noqa: F403
from .deterministic import *  # noqa: F403
from .figures import figure
from .kit import Explorer
from .kit.look import style
from .kit.plain import axes, show
from .linear import *  # noqa: F403
from .methods import *  # noqa: F403
from .own import *  # noqa: F403
from .pulse import *  # noqa: F403
from .start import *  # noqa: F403
from .wkb import *  # noqa: F403

__all__ = ["Explorer", "axes", "figure", "show", "style"]
__all__ += start.__all__
__all__ += deterministic.__all__
__all__ += wkb.__all__
__all__ += pulse.__all__
__all__ += linear.__all__
__all__ += adiabatic.__all__
__all__ += methods.__all__
__all__ += beyond.__all__
__all__ += own.__all__
