"""An explorer on the page: its widgets, and the copy of its picture that is saved with the notebook.

A widget lives in the kernel, and a saved notebook holds nothing of it. So each explorer has a second,
ordinary output, which is kept up to date and which a style rule within the widget hides. Wherever the widget
is missing, after a reload or in an export, so is the rule, and the copy shows.
"""

import base64
import html
import io
import uuid
from typing import Any

import ipywidgets as widgets
from PIL import Image

from ..._support import in_notebook, ipython_shell
from .canvas import sheet
from .controls import Checkbox, Control, Slider
from .look import DPI, pixels, png, publish
from .scene import Scene

_WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"
_RUN_AGAIN = "Run the cell to get the sliders."
_CUT_OFF = "Not saved", "the page was reloaded. Run the cell again to save new pictures."


def request(part: str) -> dict[str, Any]:
    """The "header", "metadata" or "content" of the message from the page that the kernel is serving."""
    parent = getattr(ipython_shell().kernel, "get_parent", None) if in_notebook() else None
    return dict(parent("shell").get(part) or {}) if parent else {}


class Form:
    """Controls over a bar of buttons, over the picture, over its text. `live` gives them behaviour."""

    def __init__(self, scene: Scene) -> None:
        self._scene, self._id = scene, f"popswitch-{uuid.uuid4().hex}"
        self._shown = self._cut_off = self.moving_controls = False
        self._pages: set[str] = set()

        controls = scene.controls
        self.inputs = {control.name: _input(control) for control in controls}
        self.button = _button(scene.button_label, button_style="primary")
        self.stop = _button("Stop", icon="stop")
        self.reset = _button(scene.reset_label, icon="undo")
        # Not ipywidgets' Play, whose buttons have no names, and which goes on moving a slider after a reset.
        # Not one button for both either: a click on Pause may arrive when the film has ended.
        films = [c.name for c in controls if isinstance(c, Slider) and c.play]
        self.players = {x: _button(f"Play {x}" if films[1:] else "Play", icon="play") for x in films}
        self.pause = _button("Pause", icon="pause", disabled=True)
        # The page itself copies one count to the other, and so tells the kernel how far it has come.
        self.frames_sent, self.frames_seen = widgets.IntText(1), widgets.IntText(0)
        if films:
            widgets.jsdlink((self.frames_sent, "value"), (self.frames_seen, "value"))
        self.status = widgets.HTML()
        # The picture and four lines of text always have their room, so that the page stands still.
        width, height = (round(inches * DPI) for inches in scene.inches)
        self.image = widgets.Image(width=width, height=height, layout={"margin": "4px 0"})
        self.text = widgets.HTML(layout={"min_height": "5.6em"})

        columns = "repeat(auto-fill, minmax(min(100%, 370px), 1fr))"
        rows = [_row(control.label, self.inputs[control.name]) for control in controls]
        grid = widgets.GridBox(rows, layout={"grid_template_columns": columns, "grid_gap": "0 16px"})
        buttons = [self.button, self.stop] if scene.button else []
        buttons += [self.reset, *self.players.values(), *[self.pause] * bool(films)]
        bar = widgets.HBox([*buttons, self.status])
        hidden = [f".{self._id}", f".jp-OutputArea-child:has(.{self._id})"]
        rules = " ".join(f"{selector} {{display: none !important}}" for selector in hidden)
        # An Image has no alt attribute, so screen readers are given the description just before it.
        description = f'<div role="img" aria-label="{html.escape(scene.alt)}"></div>'
        unseen = widgets.HTML(f"<style>{rules}</style>{description}", layout={"height": "1px", "margin": "0"})
        self.box = widgets.VBox([grid, bar, unseen, self.image, self.text], layout={"max_width": "860px"})
        self.box.add_class("popswitch-explorer")

    def stops(self, name: str) -> list[Any]:
        return [value for _, value in self.inputs[name].options]

    def show_values(self) -> None:
        """Move the controls to the scene's values. A slider that lacks its value gains a stop."""
        self.moving_controls = True
        try:
            for control in self._scene.controls:
                widget, value = self.inputs[control.name], self._scene.state.values[control.name]
                if isinstance(control, Slider) and value not in (stops := self.stops(control.name)):
                    widget.options = [(control.text(x), x) for x in sorted([*stops, value])]
                widget.value = value
        finally:
            self.moving_controls = False

    def show_frame(self, frame: bytes, *, is_working: bool) -> None:
        """Show a picture of the scene as it is now, with its text."""
        self.image.value, self._small_print = frame, self._scene.small_print()
        remarks = [_CUT_OFF] * self._cut_off + self._scene.remarks()
        above = "".join(f"<div><b>{heading}:</b> {html.escape(words)}</div>" for heading, words in remarks)
        self.text.value = f'<div style="line-height:1.4">{above}{html.escape(self._scene.caption())}</div>'
        status = "computing…" if is_working else "stopped" if self._scene.due() else ""
        self.status.value = f"<i>&nbsp;{status}</i>" if status else ""
        simulating = is_working and bool(self._scene.due("button"))
        self.button.disabled, self.stop.disabled = simulating, not simulating

    # The two outputs.

    def add_to_cell(self) -> None:
        view = {"version_major": 2, "version_minor": 0, "model_id": self.box.model_id}
        publish({_WIDGET_VIEW: view, "text/plain": _RUN_AGAIN}, {"popswitch": {"controls": True}})
        publish(*self._copy(small=True), display_id=self._id)
        self._shown, self._cut_off = True, False
        if "deletedCells" in request("metadata"):  # which only JupyterLab sends
            self._pages.add(request("header")["session"])

    def update_copy(self) -> None:
        if self._shown:
            publish(*self._copy(small=False), display_id=self._id, update=True)

    def check_page(self) -> None:
        """Without our save hook, JupyterLab revives a widget after a reload, but not updates to its copy."""
        self._cut_off = bool(self._pages) and request("header").get("session") not in self._pages

    def _copy(self, *, small: bool) -> tuple[dict[str, Any], dict[str, Any]]:
        """The data and metadata of an output: the frame, pixel for pixel, over its small print."""
        canvas = sheet(self._scene.inches, "\n".join(self._small_print)).canvas
        canvas.draw()
        whole = pixels(canvas)
        whole.paste(Image.open(io.BytesIO(self.image.value)))
        picture = base64.b64encode(png(whole, small=small)).decode("ascii")
        words = " ".join([self._scene.alt, *self._small_print])
        # Only HTML can carry the class by which the copy is hidden.
        tag = f'<img class="{self._id}" alt="{html.escape(words)}" src="data:image/png;base64,{picture}">'
        data = {"text/html": tag, "image/png": picture, "text/plain": words}
        return data, {"image/png": {"alt": words}, "popswitch": {"explorer": True}}


def _button(description: str, **options: Any) -> Any:
    return widgets.Button(description=description, layout={"width": "auto"}, **options)


def _input(control: Control) -> Any:
    layout = {"flex": "1 1 0", "width": "auto", "min_width": "0"}
    if isinstance(control, Checkbox):
        widget = widgets.Checkbox(indent=False, layout=layout)
    else:
        # A slider has listed stops, since a FloatSlider would round a value that is off its grid.
        kind = widgets.SelectionSlider if isinstance(control, Slider) else widgets.Dropdown
        widget = kind(options=[(control.text(x), x) for x in control.options()], layout=layout)
    widget.tooltip = control.label
    return widget


def _row(label: str, widget: Any) -> Any:
    words = f'<div style="line-height:1.2">{html.escape(label)}</div>'
    row = [widgets.HTML(words, layout={"flex": "0 0 40%"}), widget]
    return widgets.HBox(row, layout={"align_items": "center", "overflow": "hidden"})
