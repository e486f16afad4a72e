"""The look of every figure: Okabe and Ito's colour-blind-safe palette, each with its own dash."""

import io
import math
import warnings
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
_DASHES = ("-", (0, (5, 1.5)), (0, (1, 1)), (0, (6, 1.5, 1, 1.5)), (0, (3, 3)))
BAND_COLOUR = "#D9D9D9"
WIDTH = 9.6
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


def panel_grid(panels: int, *, share_y: bool = False) -> tuple[Figure, list[Axes]]:
    columns = min(panels, 2 if panels == 4 else 3)
    rows = math.ceil(panels / columns)
    figure = Figure(figsize=(WIDTH if columns > 1 else 6.4, 0.4 + 2.6 * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, sharey=share_y, squeeze=False).flat)
    for unused in axes[panels:]:
        unused.remove()
    return figure, axes[:panels]


def shared_legend(figure: Figure) -> None:
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    columns = 4 if figure.get_figwidth() >= WIDTH else 3
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)


def to_svg(figure: Figure) -> bytes:
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser has the fonts
        figure.savefig(content, format="svg", metadata={"Date": None})
    return content.getvalue()
