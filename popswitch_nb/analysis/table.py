"""The table that every analysis returns, and how a result with a table shows itself."""

import html
import math
import re
from typing import Any, Self

import numpy as np
import pandas as pd

from .. import __version__
from .._support import Floats


class Table(pd.DataFrame):
    """A DataFrame that says what it holds, shows its sentences whole, and keeps each number on one line."""

    @property
    def _constructor(self) -> type["Table"]:
        return Table

    def described(self, quantity: str, **attrs: Any) -> Self:
        """Record in `attrs` the quantity, which the display shows, and the package's version."""
        self.attrs.update(quantity=quantity, **attrs, version=__version__)
        return self

    def __repr__(self) -> str:
        heading = f"{self.attrs['quantity']}\n" if "quantity" in self.attrs else ""
        return heading + super().__repr__()

    def _repr_html_(self) -> str:
        most = pd.get_option("display.max_rows")
        with pd.option_context("display.max_colwidth", None):
            page = self.to_html(
                formatters=self.formatters(),
                float_format="{:.4g}".format,
                na_rep="",
                max_rows=most,
                show_dimensions=len(self) > (most or len(self)),
            )
        if "quantity" in self.attrs:
            caption = html.escape(str(self.attrs["quantity"]))
            style = "caption-side: top; text-align: left; font-weight: bold"
            page = page.replace("<thead>", f'<caption style="{style}">{caption}</caption>\n<thead>', 1)
        return re.sub(r"-?\d[\d.]*e[-+]\d+", r'<span style="white-space: nowrap">\g<0></span>', page)

    def formatters(self) -> list[Any]:
        return [self._formatter(self.iloc[:, place]) for place in range(self.shape[1])]

    def _formatter(self, column: "pd.Series[Any]") -> Any:
        """Four digits, or as many as show three of a column's range, and two of a value's standard error."""
        if column.dtype.kind != "f" or not (finite := np.isfinite(column.to_numpy())).any():
            return None
        values = column.to_numpy()[finite]
        shares = [np.ptp(values) / (np.abs(values).max() or 1) / 1e3]
        if column.name == "value" and "stderr" in self and self["stderr"].dtype.kind == "f":
            shares += list(self["stderr"].to_numpy()[finite] / np.abs(values + (values == 0)) / 1e2)
        finest = min([1e-4, *(share for share in shares if share > 1e-13)])  # any less is rounding
        return f"{{:.{math.ceil(-math.log10(finest))}g}}".format


def error_tables(
    names: list[str], covariance: Floats, undetermined: list[int]
) -> tuple[Table, dict[str, float]]:
    """The covariance and the standard errors by name.

    An undetermined parameter has an infinite variance, and no covariance with any other.
    """
    shown = covariance.copy()
    shown[undetermined] = shown[:, undetermined] = math.nan
    shown[undetermined, undetermined] = math.inf
    table = Table(shown, index=pd.Index(names, name="parameter"), columns=names)
    return table.described("covariance"), dict(zip(names, np.sqrt(np.diag(shown)).tolist(), strict=True))


class Tabled:
    """A result that shows itself as its `table`, with some sentences below."""

    table: Any

    def _summary(self) -> list[str]:
        return []

    def __repr__(self) -> str:
        text = self.table.to_string(formatters=self.table.formatters())
        return "\n".join([self.table.attrs["quantity"], text, *self._summary()])

    def _repr_html_(self) -> str:
        return str(self.table._repr_html_()) + "".join(f"<p>{html.escape(x)}</p>" for x in self._summary())


class Pictured(Tabled):
    """In a notebook, its `figure` follows."""

    figure: Any

    def _ipython_display_(self) -> None:
        from IPython import display

        publish: Any = display.display
        publish({"text/plain": repr(self), "text/html": self._repr_html_()}, raw=True)
        picture, metadata = self.figure._repr_mimebundle_()
        publish(picture, metadata=metadata, raw=True)
