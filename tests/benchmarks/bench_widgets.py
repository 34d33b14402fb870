"""Kernel time for one slider step: an explorer against the same plot under plain ipywidgets.interact."""

import time

import ipywidgets
import matplotlib
import numpy as np
from IPython.core.interactiveshell import InteractiveShell
from IPython.core.pylabtools import select_figure_formats
from IPython.utils.capture import capture_output

import popswitch_nb as ps
from popswitch_nb.views import kit

Q = np.linspace(0, 1.6, 400)
LABELS = ("dq/dt, growth rate", "V, potential")
STEPS = [round(f0, 3) for f0 in np.arange(0.3, 0.45, 0.005)]
ROUNDS = 2


def curves(f0):
    return f0 + Q**2 / 2 - Q, -(f0 * Q + Q**3 / 6 - Q**2 / 2)


def explorer_slider():
    def layer(v):
        for panel, curve in enumerate(curves(v.f0)):
            yield kit.HLine(0, panel=panel)
            yield kit.Line(Q, curve, style="theory", label="theory", panel=panel)

    explorer = kit.Explorer(
        alt="Growth rate and potential.",
        controls=[kit.Slider("f0", 0.1, "f₀, immigration", 0.1, 0.5, step=0.005)],
        panels=[kit.Panel("q, density", label) for label in LABELS],
        fast=layer,
    )
    explorer._alive().show()  # so that keeping the saved copy up to date is counted
    return explorer._live.form.inputs["f0"]


def interact_slider():
    shell = InteractiveShell.instance()
    shell.enable_gui = lambda gui=None: None
    matplotlib.use("module://matplotlib_inline.backend_inline")
    import matplotlib.pyplot as plt

    select_figure_formats(shell, {"png"}, bbox_inches="tight")  # what a notebook's kernel does

    def plot(f0):
        _, axes = plt.subplots(1, 2, figsize=(8.4, 3.8), dpi=100)
        for ax, curve, label in zip(axes, curves(f0), LABELS, strict=True):
            ax.axhline(0, **ps.views.style("reference"))
            ax.plot(Q, curve, label="theory", **ps.views.style("theory"))
            ax.set(xlabel="q, density", ylabel=label)
            ax.legend()
        plt.show()

    return ipywidgets.interactive(
        plot, f0=ipywidgets.FloatSlider(0.1, min=0.1, max=0.5, step=0.005)
    ).children[0]


def seconds_per_step(slider):
    started = time.process_time()
    for f0 in STEPS:
        slider.value = f0
    return (time.process_time() - started) / len(STEPS)


def main():
    InteractiveShell.instance()  # there must be a shell before its output can be captured
    with capture_output() as captured:
        ours, plain = explorer_slider(), interact_slider()
        rounds = [(seconds_per_step(ours), seconds_per_step(plain)) for _ in range(ROUNDS)]
    pictures = [output.data for output in captured.outputs if "image/png" in output.data]
    assert any("text/html" not in data for data in pictures), "interact drew nothing"
    fast, slow = np.mean(rounds, axis=0)
    print(f"interact  {1000 * slow:6.1f} ms of CPU a step")
    print(f"explorer  {1000 * fast:6.1f} ms, including the full redraws when an axis moves")
    print(f"ratio     {slow / fast:6.1f}")


if __name__ == "__main__":
    main()
