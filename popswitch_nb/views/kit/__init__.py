"""What explorers are built from; docs/authoring.md is its manual.

To read the machinery, follow a slider: `form` has the widgets, `live` hears of a move, `scene` runs the
layers that it outdates, and `canvas` paints their `marks`. `explorer` offers all this to the reader.
"""

from ..._support import Refusal
from .controls import Checkbox, Choice, Slider
from .explorer import Explorer, explorer
from .look import pretty, style
from .marks import Caption, Limits, Marks, Number, Panel
from .scene import Layer, Values, where_defined

# isort: split
# The marks that are drawn.
from .marks import Arrows, Band, HeatMap, Histogram, HLine, Label, Line, Points, Span, VLine

__all__ = ["Checkbox", "Choice", "Explorer", "Panel", "Slider", "explorer"]  # to describe an explorer
__all__ += ["Layer", "Marks", "Refusal", "Values", "pretty", "style", "where_defined"]  # to write a layer
__all__ += ["Arrows", "Band", "HLine", "HeatMap", "Histogram", "Label", "Line", "Points", "Span", "VLine"]
__all__ += ["Caption", "Limits", "Number"]
