"""The course's machinery: checking exercises, copying the notebooks and opening them."""

from .checking import check
