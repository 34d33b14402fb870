"""What is stored in a notebook so that the tests can see when its outputs have gone stale.

The notebook has a hash of its code, and each picture a digest: a few numbers that stand for it. A kernel adds
the digests once it has run `IN_KERNEL`, as those of tools/refresh_notebooks.py and of the tests do.
"""

import functools
import hashlib
import json
from collections import defaultdict
from unittest import mock

import numpy as np
from matplotlib.collections import PathCollection
from matplotlib.patches import Rectangle

from popswitch_nb import views
from popswitch_nb.views.kit import look
from popswitch_nb.views.kit.form import Form
from popswitch_nb.views.kit.marks import Number, Shape

IN_KERNEL = f"__import__('runpy').run_path({__file__!r})['stamp_pictures']()"  # it leaves no name behind


def source_hash(notebook):
    """A fingerprint of the code that the outputs came from."""
    code = ["".join(cell["source"]) for cell in notebook["cells"] if cell["cell_type"] == "code"]
    return hashlib.sha256(json.dumps(code).encode()).hexdigest()[:16]


def stamp_pictures(replace=setattr):
    """From now on, the pictures of explorers and of `ps.views.show` have a digest in their metadata."""
    copy, bundle, show = Form._copy, look.picture_bundle, views.show

    def stamped_copy(form, *, small):
        data, metadata = copy(form, small=small)
        metadata["popswitch"]["digest"] = _marks_digest(form._scene.marks(), form._scene.panels)
        return data, metadata

    def stamped_bundle(figure, alt):
        data, metadata = bundle(figure, alt)
        return data, {**metadata, "popswitch": {"digest": _figure_digest(figure)}}

    @functools.wraps(show)
    def stamped_show(plot, *, alt):
        with mock.patch.object(look, "picture_bundle", stamped_bundle):
            show(plot, alt=alt)

    replace(Form, "_copy", stamped_copy)
    replace(views, "show", stamped_show)


def _marks_digest(marks, panels):
    columns = []
    for mark in marks:
        if isinstance(mark, Number):
            columns.append((mark.name, mark.value, False))
        elif isinstance(mark, Shape):
            for column, values in mark.columns().items():
                log = getattr(panels[mark.panel], f"{column[0]}log", False)
                columns.append((f"{mark.panel}, {mark.name}, {column}", values, log))
    return _summarised(columns)


def _figure_digest(figure):
    """Of the figure's lines, scattered points and bars."""
    columns = []
    for i, ax in enumerate(figure.axes):
        points = [("lines", line.get_xydata()) for line in ax.lines]
        points += [("points", c.get_offsets()) for c in ax.collections if isinstance(c, PathCollection)]
        points += [("bars", p.get_bbox().get_points()) for p in ax.patches if isinstance(p, Rectangle)]
        for kind, xy in points:
            x, y = np.asarray(xy, dtype=float).reshape(-1, 2).T
            columns.append((f"{i}, {kind}, x", x, ax.get_xscale() == "log"))
            columns.append((f"{i}, {kind}, y", y, ax.get_yscale() == "log"))
    return _summarised(columns)


def _summarised(columns):
    """For each name the least, the mean and the greatest of its values, as they lie on the axis."""
    gathered = defaultdict(list)
    with np.errstate(all="ignore"):
        for name, values, log in columns:
            flat = np.asarray(values, dtype=float).ravel()
            flat = np.log10(flat) if log else flat
            gathered[name].append(flat[np.isfinite(flat)])
        joined = {name: np.concatenate(parts) for name, parts in gathered.items()}
        return {name: f"{x.min():.5g} {x.mean():.5g} {x.max():.5g}" for name, x in joined.items() if x.size}
