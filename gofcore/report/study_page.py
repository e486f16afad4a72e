"""The page and the power curves of a simulation study."""

from typing import Any

import numpy as np
from matplotlib.ticker import NullLocator

from gofcore.report.html import inline_svg, render
from gofcore.report.plots.panels import title
from gofcore.report.plots.style import line_style, panel_grid, shared_legend, styled, to_svg

Rows = list[dict[str, Any]]
_MARKERS = "osD^vP"


def _split(rows: Rows, *keys: str) -> dict[tuple[Any, ...], Rows]:
    parts: dict[tuple[Any, ...], Rows] = {}
    for row in rows:
        parts.setdefault(tuple(row[key] for key in keys), []).append(row)
    return parts


def _differs_by_checks(row: dict[str, Any]) -> bool:
    return row.get("rate_any") not in (None, row["rate"])


def _power_curves(rows: Rows) -> bytes:
    alpha = rows[0]["alpha"]
    truths = _split([row for row in rows if row["alpha"] == alpha], "truth", "null_family")
    figure, panels = panel_grid(len(truths), share_y=True)
    for axes, ((truth, family), of_truth) in zip(panels, truths.items(), strict=True):
        tests = _split(sorted(of_truth, key=lambda row: row["n"]), "kernel", "calibration")
        for index, (test, points) in enumerate(tests.items()):
            n, rate, error, published = (
                np.array([point[key] for point in points], dtype=float)
                for key in ("n", "rate", "mc_error", "published")
            )
            aside = 1.02 ** (index - (len(tests) - 1) / 2)  # keeps equal rates apart
            label = ", ".join(test)
            look = line_style(index)
            look["marker"] = _MARKERS[index % len(_MARKERS)]
            axes.errorbar(n * aside, rate, 1.96 * error, markersize=4, label=label, **look)
            if any(map(_differs_by_checks, points)):
                rate_any = np.array([point["rate_any"] for point in points], dtype=float)
                look |= {"markerfacecolor": "white", "linewidth": 0.8}
                axes.plot(n * aside, rate_any, label=f"{label}: any check", **look)
            if np.isfinite(published).any():
                axes.plot(n, published, "kx", label="published")
        axes.axhline(alpha, color="black", linewidth=0.6, label=f"level {alpha:g}")
        axes.set(
            xscale="log",
            xlabel="sample size",
            ylabel="rejection rate",
            xlim=(n[0] / 1.3, n[-1] * 1.3),
        )
        axes.set_xticks(n, [f"{size:,.0f}" for size in n])
        axes.xaxis.set_minor_locator(NullLocator())
        axes.set_title(title(f"{truth}, tested as {family}"))
    panels[0].set_ylim(bottom=0)
    shared_legend(figure)
    return to_svg(figure)


def study_page(name: str, rows: Rows) -> tuple[str, bytes]:
    with styled():
        curves = _power_curves(rows)
    compared = [row for row in rows if row["z"] is not None]
    gaps = [abs(row["rate"] - row["published"]) for row in compared]
    agreement = {}
    if compared:
        largest_z = max(abs(row["z"]) for row in compared)
        agreement = {"mean": np.mean(gaps), "largest": max(gaps), "z": largest_z}
    page = render(
        "study.html",
        name=name,
        levels={
            alpha: _split(part, "truth", "n") for (alpha,), part in _split(rows, "alpha").items()
        },
        tests=list(_split(rows, "kernel", "calibration")),
        agreement=agreement,
        has_checks=any(map(_differs_by_checks, rows)),
        curves=inline_svg(curves),
    )
    return page, curves
