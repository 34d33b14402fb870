"""What a student does in JupyterLab."""

import base64
import contextlib
import io
import json
import time

import nbformat
import numpy as np
from nbformat.v4 import new_code_cell, new_notebook
from PIL import Image

PATIENCE = 300  # seconds; every wait is for a state, and only a failure lasts this long
NOTEBOOK = "window.jupyterapp.shell.currentWidget"
LIVE = ".popswitch-explorer"


def pixels(png):
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB"), dtype=int)


def shows(copy, screen):
    """Whether a saved picture, which has a footer, is the one that was on the screen."""
    copy, screen = pixels(copy), pixels(screen)
    return (copy[: len(screen)] == screen).all()


class Lab:
    def __init__(self, page, address, token, folder, screenshots):
        self.page, self.address, self.token, self.folder, self.screenshots = (
            page,
            address,
            token,
            folder,
            screenshots,
        )

    def finish(self, function, arg=None):
        """Poll for an async function's value: Chromium may collect a promise that only Playwright awaits."""
        start = f"""arg => {{
            window.outcome = null;
            ({function})(arg).then(value => outcome = {{value}}, error => outcome = {{error: String(error)}});
        }}"""
        self.page.evaluate(start, arg)
        outcome = self.page.wait_for_function("window.outcome").json_value()
        assert "error" not in outcome, outcome["error"]
        return outcome.get("value")

    def load(self):
        self.page.goto(f"{self.address}/lab?reset&token={self.token}")
        self.page.wait_for_function("window.jupyterapp")
        self.finish("() => jupyterapp.restored.then(() => jupyterapp.shell.collapseLeft())")

    def open(self, name, *, kernel=True):
        if not self.page.evaluate("!!window.jupyterapp"):
            self.load()
        wish = {} if kernel else {"kernelPreference": {"shouldStart": False, "canStart": False}}
        self.finish(
            """async options => {
                const panel = await jupyterapp.commands.execute('docmanager:open', options);
                await panel.context.ready;
                jupyterapp.shell.activateById(panel.id);
            }""",
            {"path": name, **wish},
        )
        self.page.wait_for_function(f"name => {NOTEBOOK}?.context?.path === name", arg=name)
        self.page.wait_for_selector(".jp-Notebook .jp-Cell")
        if kernel:
            self.page.wait_for_function(f"{NOTEBOOK}.sessionContext.session?.kernel?.status === 'idle'")

    def create(self, name, cells, *, kernel=True):
        """Write and open a notebook; a string stands for a code cell."""
        cells = [new_code_cell(cell) if isinstance(cell, str) else cell for cell in cells]
        metadata = {"kernelspec": {"name": "python3", "display_name": "Python"}}
        nbformat.write(new_notebook(cells=cells, metadata=metadata), self.folder / name)
        self.open(name, kernel=kernel)

    def save(self):
        """Save, and return the file's outputs."""
        name = self.finish(f"() => {NOTEBOOK}.context.save().then(() => {NOTEBOOK}.context.path)")
        return self.outputs(name)

    def outputs(self, name):
        cells = json.loads((self.folder / name).read_bytes())["cells"]
        return [output for cell in cells for output in cell.get("outputs", [])]

    def close_all(self):
        self.finish(
            """async () => {
                if (!window.jupyterapp) return;
                await jupyterapp.serviceManager.sessions.shutdownAll();
                for (const panel of [...jupyterapp.shell.widgets('main')]) if (panel.context) panel.dispose();
            }"""
        )

    def command(self, name):
        self.finish("name => window.jupyterapp.commands.execute(name).then(() => null)", name)

    def run_all(self):
        self.command("notebook:clear-all-cell-outputs")
        self.page.evaluate(
            "window.ran = false;"
            "void jupyterapp.commands.execute('notebook:run-all-cells').finally(() => window.ran = true)"
        )
        self.page.wait_for_function("window.ran", timeout=3000 * PATIENCE)

    def start_cell(self, index):
        self.page.evaluate(f"{NOTEBOOK}.content.activeCellIndex = {index}")
        self.page.evaluate("void jupyterapp.commands.execute('notebook:run-cell')")

    def interrupt(self):
        """The toolbar's ■."""
        self.page.locator(".jp-NotebookPanel [data-command='notebook:interrupt-kernel']").first.click()

    def until(self, condition, seconds=PATIENCE):
        deadline = time.monotonic() + seconds
        while not condition():
            if time.monotonic() > deadline:
                self.photograph("failure")
                shown = [text[:200] for text in self.all(".jp-OutputArea-output").all_inner_texts()]
                raise AssertionError(f"the page never came to the expected state; its outputs are {shown}")
            self.page.wait_for_timeout(100)

    def all(self, selector):
        return self.page.locator(f".jp-Notebook {selector}")

    def unrendered_maths(self):
        """Prose that still shows TeX, and formulas that MathJax could not read."""
        return self.page.evaluate(
            r"""() => [...document.querySelectorAll('.jp-Notebook .jp-RenderedMarkdown')].flatMap(cell => {
                const broken = [...cell.querySelectorAll('mjx-merror, mjx-mtext[style*="red"]')];
                const prose = cell.cloneNode(true);
                prose.querySelectorAll('mjx-container, code, pre').forEach(node => node.remove());
                return [...broken.map(node => 'MathJax error in: ' + prose.textContent.slice(0, 60)),
                        ...(prose.textContent.match(/.{0,30}(\$|\\[a-zA-Z]{2}).{0,30}/g) ?? [])];
            })"""
        )

    def formulas_cut_off(self):
        """Displayed formulas that are wider than their cell."""
        return self.page.evaluate(
            """() => [...document.querySelectorAll('.jp-Notebook .jp-RenderedMarkdown mjx-container')]
                .filter(formula => formula.getAttribute('display') === 'true' && formula.clientWidth > 0)
                .filter(formula => formula.scrollWidth > formula.parentElement.clientWidth + 2)
                .map(formula => formula.textContent.slice(0, 80))"""
        )

    def picture(self, explorer):
        """An explorer's live picture, in base64."""
        read = """img => fetch(img.src).then(reply => reply.blob()).then(blob => new Promise(done => {
            const reader = new FileReader();
            reader.onload = () => done(reader.result.split(',')[1]);
            reader.readAsDataURL(blob);
        }), () => null)"""
        while (png := explorer.locator("img").evaluate(read)) is None:  # the browser is swapping it
            self.page.wait_for_timeout(50)
        return png

    def step(self, explorer, index, stops):
        """Move a slider by so many stops, with the arrow keys."""
        handle = explorer.locator(".noUi-handle, .ui-slider-handle").nth(index)  # in ipywidgets 8, and in 7
        for _ in range(abs(stops)):
            handle.press("ArrowRight" if stops > 0 else "ArrowLeft")

    def drag(self, explorer, index=0):
        """Pull a slider's handle by a third of its track, toward the farther end."""
        handle = explorer.locator(".noUi-handle").nth(index)
        handle.scroll_into_view_if_needed()
        box, track = handle.bounding_box(), explorer.locator(".noUi-base").nth(index).bounding_box()
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        direction = 1 if x < track["x"] + track["width"] / 2 else -1
        self.page.mouse.move(x, y)
        self.page.mouse.down()
        self.page.mouse.move(x + direction * track["width"] / 3, y, steps=10)
        self.page.mouse.up()

    @contextlib.contextmanager
    def filming(self):
        """Collects the screens that Chromium paints, as PNGs in base64."""
        session, screens = self.page.context.new_cdp_session(self.page), []

        def keep(frame):
            screens.append(frame["data"])
            session.send("Page.screencastFrameAck", {"sessionId": frame["sessionId"]})

        session.on("Page.screencastFrame", keep)
        self.page.screenshot()  # a film opens with the last screen painted, which may be from before a scroll
        session.send("Page.startScreencast", {"format": "png"})
        try:
            yield screens
        finally:
            session.send("Page.stopScreencast")

    def photograph(self, name):
        """Save the whole notebook, a screenful to a file, if POPSWITCH_SCREENSHOTS names a folder."""
        if self.screenshots is None:
            return
        size = self.page.viewport_size
        self.page.set_viewport_size({"width": size["width"], "height": 1700})
        self.page.wait_for_timeout(500)
        scroller = self.page.locator(".jp-Notebook .jp-WindowedPanel-outer").first
        length = self.all(".jp-WindowedPanel-viewport").first.bounding_box()["height"]
        for i, top in enumerate(range(0, int(length), 1500)):
            scroller.evaluate("(node, top) => node.scrollTop = top", top)
            self.page.wait_for_timeout(300)
            scroller.screenshot(path=self.screenshots / f"{name}-{i:02}.png")
        self.page.set_viewport_size(size)
