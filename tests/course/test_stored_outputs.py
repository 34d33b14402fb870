"""The comparison of stored outputs notices a change of content, and no change of machine or layout."""

import numpy as np
import pytest
from stamps import stamp_pictures
from stored_outputs import differences

import popswitch_nb as ps
from popswitch_nb.views import kit


def printed(text):
    return [{"name": "stdout", "text": text}]


@pytest.mark.parametrize(
    ("stored", "fresh", "stale"),
    [
        ("623 runs", "624 runs", True),
        ("τ = 190.691", "τ = 204.998", True),
        ("2.5×10⁻⁴", "2.5×10⁻⁵", True),
        ("3.1e-30", "3.9e-30", True),
        ("0.5", "−0.5", True),
        ("1 2", "1 2 3", True),
        ("τ = 2.71", "τ = 2.72", False),
        ("9.99×10⁵", "10⁶", False),
        ("204.99812", "np.float64(204.99790)", False),
        ("residual 2.2e-16", "residual 0.0", False),
    ],
)
def test_printed_numbers(stored, fresh, stale):
    assert bool(differences(printed(stored), printed(fresh))) == stale


def explorer(y, caption):
    def layer(v):
        yield kit.Line([0, 1, 2], y, label="curve")
        yield kit.Caption(caption)

    panels = [kit.Panel("x", "y", ylog=True)]
    kit.Explorer(alt="Test.", controls=[], panels=panels, fast=layer)._alive().show()


def plain(y, caption):
    ax = ps.views.axes()
    ax.semilogy([0, 1, 2], y)
    ps.views.show(ax, alt=caption)


@pytest.mark.parametrize("draw", [explorer, plain])
def test_a_picture_is_stale_once_a_curve_has_moved(draw, monkeypatch):
    def outputs(y, caption="It rises."):
        shown = []
        monkeypatch.setattr(
            "IPython.display.display",
            lambda data, metadata, **_: shown.append({"data": data, "metadata": metadata}),
        )
        draw(y, caption)
        return shown

    stamp_pictures(monkeypatch.setattr)
    y = np.array([1e-6, 1e-3, 1.0])
    stored = outputs(y)
    assert not differences(stored, outputs(y * (1 + 1e-5)))
    assert differences(stored, outputs(y * [1.1, 1, 1]))
    assert bool(differences(stored, outputs(y, "It climbs."))) == (draw is explorer)
