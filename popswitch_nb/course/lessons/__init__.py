"""One module for each notebook. It defines its explorers, and `exercise_2_1` checks Exercise 2.1."""

import importlib
import pkgutil
from types import ModuleType

from ..answers import Exercise


def numbers() -> list[str]:
    """The numbers of the notebooks, in order."""
    names = (module.name for module in pkgutil.iter_modules(__path__))
    return sorted((name.removeprefix("lesson_") for name in names if name.startswith("lesson_")), key=int)


def lesson(number: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.lesson_{number}")


def exercises(number: str) -> dict[str, Exercise]:
    """One notebook's checks, by exercise number."""
    found = {name: check for name, check in vars(lesson(number)).items() if name.startswith("exercise_")}
    return {name.removeprefix("exercise_").replace("_", "."): check for name, check in found.items()}
