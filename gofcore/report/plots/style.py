"""The look of every figure: Okabe and Ito's colour-blind-safe palette, each with its own dash."""

import io
import math
import warnings
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
_DASHES = ("-", (0, (5, 1.5)), (0, (1, 1)), (0, (6, 1.5, 1, 1.5)), (0, (3, 3)))
BAND_COLOUR = "#D9D9D9"
WIDTH = 9.6
MOST_LINES = len(_COLOURS)  # in one panel, so that no two share a colour
_SIDE_LEGEND_LETTERS = 32
_LETTER_INCHES = 0.085  # a digit of a tick label
_SETTINGS: dict[Any, Any] = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "font.size": 9.5,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "gofcore",
}


def styled() -> Any:
    """From Matplotlib's defaults, whatever a user's matplotlibrc says."""
    return matplotlib.style.context(["default", _SETTINGS])


def line_style(index: int) -> dict[str, Any]:
    return {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def literal(text: str) -> str:
    """Users' text as Matplotlib shows it verbatim: no maths, and no control characters."""
    shown = "".join(letter if letter.isprintable() else " " for letter in text[:60])
    return shown.replace("$", r"\$")


def plain_ticks(axis: Axis) -> None:
    """For a logarithmic axis: plain numbers in place of powers, and no minor ticks."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def panel_grid(
    panels: int, taller: float = 1, share_y: bool = False, columns: int = 0
) -> tuple[Figure, list[Axes]]:
    columns = columns or min(panels, 2 if panels == 4 else 3)
    rows = math.ceil(panels / columns)
    size = WIDTH if columns > 1 else 6.4, (0.4 + 2.6 * rows) * taller
    figure = Figure(figsize=size, layout="constrained")
    axes = list(figure.subplots(rows, columns, sharey=share_y, squeeze=False).flat)
    for unused in axes[panels:]:
        unused.remove()
    return figure, axes[:panels]


def shared_legend(figure: Figure, *, beside: bool = False) -> None:
    """Outside the panels, where it covers no data, in as many columns as its entries allow."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    longest = max(map(len, entries), default=0)
    if entries and beside and longest <= _SIDE_LEGEND_LETTERS:
        figure.legend(entries.values(), entries, loc="outside right upper")
    elif entries:
        columns = min(max(int(figure.get_figwidth() * 14 / (longest + 6)), 1), 4)
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)
        figure.set_figheight(figure.get_figheight() + 0.2 * ((len(entries) - 1) // columns))


def _space_ticks(axes: Axes, inches: float) -> None:
    """Keep every k-th label, if they would run together here or in a row of counts below."""
    low, high = sorted(axes.get_xlim())
    ticks, rows = axes.get_xticks(), [axes, *axes.child_axes]
    inside = np.flatnonzero((ticks >= low) & (ticks <= high))
    if len(inside) < 2:
        return
    labels = [[text.get_text() for text in row.get_xticklabels()] for row in rows]
    labels[0] = [labels[0][at] for at in inside]
    along = axes.xaxis.get_transform().transform(np.append(ticks[inside], [low, high]))
    gap = np.diff(along[:-2]).min() / (along[-1] - along[-2]) * inches
    widest = max(len(label) for row in labels for label in row)
    if (step := math.ceil((widest + 1) * _LETTER_INCHES / gap)) > 1:
        offset = axes.xaxis.get_major_formatter().get_offset()
        for row, own in zip(rows, labels, strict=True):
            # Labels that go with an offset, such as 1e6, stay with their formatter.
            row.set_xticks(ticks[inside][::step], None if offset and row is axes else own[::step])


def lay_out(figure: Figure) -> None:
    """Once, and for good: saving would first draw everything again, only to lay it out."""
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)
    for axes in figure.axes:
        _space_ticks(axes, axes.get_position().width * figure.get_figwidth())


def to_svg(figure: Figure) -> bytes:
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser has the fonts
        figure.savefig(content, format="svg", metadata={"Date": None})
    return content.getvalue()
