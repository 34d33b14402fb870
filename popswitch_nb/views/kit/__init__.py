"""What explorers are built from; docs/authoring.md is its manual."""

from ..._support import Refusal as Refusal
from .controls import Checkbox as Checkbox
from .controls import Choice as Choice
from .controls import Slider as Slider
from .explorer import Explorer as Explorer
from .explorer import explorer as explorer
from .look import pretty as pretty
from .marks import Arrows as Arrows
from .marks import Band as Band
from .marks import Caption as Caption
from .marks import HeatMap as HeatMap
from .marks import Histogram as Histogram
from .marks import HLine as HLine
from .marks import Label as Label
from .marks import Limits as Limits
from .marks import Line as Line
from .marks import Marks as Marks
from .marks import Number as Number
from .marks import Panel as Panel
from .marks import Points as Points
from .marks import Span as Span
from .marks import VLine as VLine
from .scene import Layer as Layer
from .scene import Values as Values
from .scene import where_defined as where_defined
