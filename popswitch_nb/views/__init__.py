"""Pictures: the course's style, `explore`, the paper's figures, and the explorers of the lessons."""

import functools
import inspect
from typing import Any

from . import kit
from .any_model import explore
from .kit import Explorer
from .kit.look import axes, show, style

_OWN = (Explorer, axes, explore, show, style)


@functools.cache
def _of_the_course() -> dict[str, Any]:
    """Notebooks reach the figures and the lessons' explorers here. They need `kit`, so load later."""
    from ..course import figures, lessons

    modules = map(lessons.lesson, lessons.numbers())
    functions = (pair for module in modules for pair in inspect.getmembers(module, inspect.isfunction))
    marked = {name: each for name, each in functions if each.__annotations__.get("return") is Explorer}
    return {"figure": figures.figure} | {name: kit.explorer(each) for name, each in marked.items()}


def __dir__() -> list[str]:
    return [*(thing.__name__ for thing in _OWN), *_of_the_course()]


def __getattr__(name: str) -> Any:
    if name == "__all__":
        return __dir__()
    if name.startswith("_") or name not in _of_the_course():
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _of_the_course()[name]
