"""What a student does in JupyterLab."""

import time

NOTEBOOK = "window.jupyterapp.shell.currentWidget"


class Lab:
    def __init__(self, page, address, token, folder, screenshots):
        self.page, self.address, self.token, self.folder, self.screenshots = (
            page,
            address,
            token,
            folder,
            screenshots,
        )

    def open(self, name):
        self.page.goto(f"{self.address}/lab/tree/{name}?reset&token={self.token}")
        self.page.wait_for_selector(".jp-Notebook .jp-Cell")
        self.page.wait_for_function(f"{NOTEBOOK}?.sessionContext?.session?.kernel?.status === 'idle'")
        self.page.evaluate("window.jupyterapp.shell.collapseLeft()")

    def command(self, name):
        self.page.evaluate("name => window.jupyterapp.commands.execute(name).then(() => null)", name)

    def run_all(self, seconds=400):
        self.command("notebook:clear-all-cell-outputs")
        self.page.evaluate(
            "void jupyterapp.commands.execute('notebook:run-all-cells').finally(() => window.ran = true)"
        )
        self.page.wait_for_function("window.ran", timeout=1000 * seconds)

    def until(self, condition, seconds=60):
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

    def picture(self, explorer):
        """The bytes of an explorer's live picture; None while the browser swaps it."""
        return explorer.locator("img").evaluate(
            "img => fetch(img.src).then(r => r.arrayBuffer()).then(b => new Uint8Array(b).join(), () => null)"
        )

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

    def stop_kernels(self):
        self.page.evaluate("window.jupyterapp?.serviceManager.sessions.shutdownAll()")
