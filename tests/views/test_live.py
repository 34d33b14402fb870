"""Stopping, resetting, playing and the saved copy, without a browser; tests/browser has them with one."""

import base64
import io
import threading
import time

import numpy as np
import pytest
from PIL import Image
from views.samples import decay

from popswitch_nb._support.threads import checkpoint
from popswitch_nb.course.documents import WIDGET_VIEW
from popswitch_nb.views import kit


def form(explorer):
    return explorer._alive().form


def until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def pixels(png):
    return np.asarray(Image.open(io.BytesIO(png)).convert("RGB"), dtype=int)


class Endless:
    """An explorer whose simulation gives one symbol and then, except at the first press, never ends."""

    def __init__(self, **options):
        self.started, self.ended = threading.Event(), threading.Event()
        self.explorer = kit.Explorer(
            alt="Test.",
            controls=[
                kit.Slider("a", 1, "a, amount", 1, 9),
                kit.Checkbox("read", False, "read by the simulation"),
                kit.Checkbox("unread", False, "not read"),
            ],
            panels=[kit.Panel("x", "y")],
            button=self.runs,
            pressed=True,
            **options,
        )
        self.form = form(self.explorer)

    def runs(self, v):
        yield kit.Points(v.a + v.read, v.seed)
        try:
            while v.seed > 1:
                self.started.set()
                checkpoint()
                time.sleep(0.005)
        finally:
            if v.seed > 1:
                self.ended.set()
        yield kit.Points(0, 0)

    def press(self):
        self.form.button.click()
        assert self.started.wait(30) and self.form.button.disabled and not self.form.stop.disabled
        return self


WAYS_TO_STOP = {
    "stop": lambda e: e.form.stop.click(),
    "slider": lambda e: setattr(e.form.inputs["a"], "value", 2),
    "checkbox": lambda e: setattr(e.form.inputs["read"], "value", True),
    "reset": lambda e: e.form.reset.click(),
    "set": lambda e: e.explorer.set(a=2),
}


@pytest.mark.parametrize("way", WAYS_TO_STOP)
def test_a_simulation_is_stopped_between_two_symbols(way):
    endless = Endless().press()
    WAYS_TO_STOP[way](endless)
    assert endless.ended.wait(30)
    assert endless.form.stop.disabled and not endless.form.button.disabled


def test_a_stopped_simulation_keeps_its_symbols_and_says_that_it_is_not_whole():
    endless = Endless().press()
    endless.form.inputs["unread"].value = True
    assert not endless.ended.wait(0.1)
    endless.form.stop.click()
    assert endless.explorer.table.y.tolist() == [2]
    assert "stopped" in endless.explorer.notes[0] and "stopped" in endless.form.text.value


def test_reset_brings_back_the_whole_of_the_first_simulation():
    endless = Endless().press()
    endless.form.inputs["read"].value = True
    endless.form.reset.click()
    assert endless.explorer.table.y.tolist() == [1, 0] and endless.explorer.notes == []


def test_symbols_that_follow_the_sliders_need_no_press():
    endless = Endless(follow=True)
    endless.form.inputs["a"].value = 5
    assert endless.explorer.table.x.tolist() == [5, 0]
    assert endless.explorer.set(a=7).table.x.tolist() == [7, 0]


@pytest.mark.parametrize("reset", [lambda e: form(e).reset.click(), lambda e: e.reset()])
def test_reset_gives_the_first_picture_to_the_pixel(reset):
    explorer = decay()
    first, numbers = bytes(form(explorer).image.value), explorer.numbers
    explorer.set(N=150, shape="band").simulate()
    reset(explorer)
    assert explorer.numbers == numbers and bytes(form(explorer).image.value) == first


def test_reset_goes_to_the_first_values_and_the_papers_values_to_the_defaults():
    fresh = bytes(form(decay()).image.value)
    explorer = decay(rate=1.0)
    form(explorer).inputs["N"].value = 50
    form(explorer).reset.click()
    assert explorer.values == decay(rate=1.0).values
    assert bytes(form(explorer.reset()).image.value) == fresh

    explorer = decay(rate=1.0)
    explorer._scene.reset_label = "Paper's values"
    form(explorer).reset.click()
    assert explorer.numbers == decay().numbers and bytes(form(explorer).image.value) == fresh


def test_an_interrupted_set_leaves_the_values_of_the_picture():
    def slow(v):
        if v.a > 5:
            raise KeyboardInterrupt
        yield kit.Number("a", v.a)

    explorer = kit.Explorer(
        alt="Test.", controls=[kit.Slider("a", 1, "a, amount", 1, 9)], panels=[kit.Panel("x", "y")], slow=slow
    )
    slider = form(explorer).inputs["a"]
    with pytest.raises(KeyboardInterrupt):
        explorer.set(a=7)
    assert explorer.values == explorer.numbers == {"a": 1} and slider.value == 1


def test_a_film_plays_to_its_end_where_a_late_pause_leaves_it_and_reset_halts_it():
    explorer = decay(t=4.7)
    player, pause = form(explorer).players["t"], form(explorer).pause
    player.click()
    until(lambda: explorer.values["t"] == 5 and pause.disabled)
    pause.click()
    assert explorer.values["t"] == 5 and not player.disabled
    player.click()
    assert explorer.values["t"] < 4 and not pause.disabled
    form(explorer).reset.click()
    time.sleep(0.3)
    assert explorer.values["t"] == 4.7 and pause.disabled


def test_a_film_waits_for_a_page_that_is_behind():
    explorer = decay(t=0.0)
    view = form(explorer)
    for t in (0.1, 0.2):
        view.frames_seen.value = view.frames_sent.value
        if t == 0.1:
            view.players["t"].click()
        until(lambda t=t: explorer.values["t"] >= t)
        time.sleep(0.3)  # three frames of a film that did not wait
        assert explorer.values["t"] == t
    view.pause.click()


def test_a_mark_shows_while_the_next_is_computed_and_a_stopped_legend_lists_only_what_is_drawn():
    def quick(v):
        yield kit.HLine(v.a, label="quick")
        yield kit.Caption(f"Quick at {v.a}.")

    def slow(v):
        while v.a > 1:
            checkpoint()
            time.sleep(0.005)
        yield kit.HLine(0, label="slow")

    explorer = kit.Explorer(
        alt="Test.",
        controls=[kit.Slider("a", 1, "a, amount", 1, 9), kit.Checkbox("more", False, "more")],
        panels=[kit.Panel("x", "y")],
        fast=lambda v: [kit.HLine(2, label="more")] * v.more,
        slow=[quick, slow],
    )
    view = form(explorer)

    def legend():
        return [text.get_text() for text in explorer._live._canvas._plots[0].ax.get_legend().texts]

    view.inputs["a"].value = 2
    until(lambda: "Quick at 2." in view.text.value)
    view.inputs["more"].value = True
    assert legend() == ["more", "quick", "slow"]
    view.stop.click()
    assert legend() == ["more", "quick"]


def test_the_saved_copy_is_small_reproducible_and_follows_the_screen(monkeypatch):
    shown = []
    monkeypatch.setattr("IPython.display.display", lambda data, **options: shown.append((data, options)))
    for explorer in (decay(), decay()):
        explorer._alive().show()
    _, (twin, _), (controls, _), (data, options) = shown
    assert WIDGET_VIEW in controls and data["image/png"] == twin["image/png"]
    assert options["metadata"]["image/png"]["alt"].startswith("A population")
    assert len(data["image/png"]) < 40_000

    form(explorer).inputs["t"].value = 4.0
    until(lambda: "t = 4," in shown[-1][0]["text/plain"])
    data, update = shown[-1]
    assert update["update"] and update["display_id"] == options["display_id"]
    assert "left at t = 13.5" in data["text/plain"]  # 100 exp(−2)
    screen, copy = pixels(form(explorer).image.value), pixels(base64.b64decode(data["image/png"]))
    assert (copy[: len(screen)] == screen).all() and (copy[len(screen) :] < 128).any()
