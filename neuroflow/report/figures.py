"""The look of the report's figures. They are drawn without pyplot, so no window opens and no state is left."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib import style
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, LogFormatterMathtext

_STYLE: dict[str, Any] = {
    "text.parse_math": False,
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#66707a",
    "axes.formatter.useoffset": False,
    # Okabe and Ito's colours, which colour-blind readers tell apart.
    "axes.prop_cycle": "cycler(color=['#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#56b4e9', '#333333'])",
    "lines.linewidth": 1.0,
    "legend.frameon": False,
}


@contextmanager
def new_figure(height: float) -> Iterator[Figure]:
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph .* missing|.*does not support .* natively")
        yield Figure(figsize=(10, height), layout="constrained")


def to_png(figure: Figure) -> bytes:
    """A picture has the same size however many points it shows, and holds no markup."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if isinstance(axis.get_major_formatter(), LogFormatterMathtext):
                axis.set_major_formatter(_PlainLog())
            if isinstance(axis.get_minor_formatter(), LogFormatterMathtext):
                axis.set_minor_formatter(_PlainLog())
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=150, metadata={"Software": None})
    return buffer.getvalue()


class _PlainLog(LogFormatter):
    """matplotlib labels logarithmic axes in mathtext, which is off here."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:,.9g}" if super().__call__(x, pos) else ""
