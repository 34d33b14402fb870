"""The progress bar of long work."""

from typing import Any

from tqdm import tqdm


def progress_bar(label: str, total: float, *, delay: float = 2.0) -> "tqdm[Any]":
    """A text bar that appears only once the work has lasted `delay` seconds, and clears itself.

    It is text and no widget, so that a saved notebook never reopens with "model not found".
    """
    return tqdm(
        desc=label,
        total=total,
        delay=delay,
        leave=False,
        mininterval=0.25,
        bar_format="{desc}: {percentage:3.0f}%|{bar:20}| {elapsed} so far, {remaining} to go",
    )
