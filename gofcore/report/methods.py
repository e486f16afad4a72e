"""A methods paragraph to paste into a paper."""

import platform
from importlib.metadata import version

import numpy as np

from gofcore import __version__
from gofcore.core.observations import Observations
from gofcore.diagnostics.result_record import ResultRecord
from gofcore.report.findings import Finding
from gofcore.report.model_methods import model_names, model_sentences, series
from gofcore.report.text.wording import BINNED_NOTE


def _rounding_sentences(sample: Observations) -> list[str]:
    if not sample.resolution:
        return []
    if sample.dither:
        how = (
            "Each time was treated as the difference of two dates or clock readings, both rounded "
            f"down to a unit of {sample.dither:.6g}, with the start uniform within its unit"
        )
    else:
        rounding = f"; rounding: {sample.rounding}" if sample.rounding else ""
        how = f"Recorded times were treated as intervals (width: {sample.resolution:g}{rounding})"
    if not np.isfinite([sample.window_low, sample.window_high]).any():
        return [f"{how}."]
    edges = "to their middles" if sample.window_edges == "middle" else "whole"
    return [f"{how}.", f"Truncation windows covered their first and last units {edges}."]


def _data_sentences(sample: Observations) -> list[str]:
    sentences = [f"The data ({sample.describe()}) have the SHA-256 checksum {sample.checksum}."]
    sentences += [*sample.readings, *_rounding_sentences(sample)]
    if sample.shift:
        sentences.append(f"The value {sample.shift:.7g} was subtracted from all times.")
    if sample.group_labels:
        parts = "cause-specific hazards" if sample.cause_labels else "groups"
        sentences.append(
            f"Each of the {len(sample.group_labels)} {parts} was tested separately, and p-values "
            "were adjusted over them by Holm's method."
        )
    return sentences


def _follow_up_sentences(results: list[ResultRecord]) -> list[str]:
    sized = (
        "The size of the misfit is the largest share of all events that a model misplaces in one "
        "stretch of time and of any one covariate, and is given with a 95% confidence interval."
    )
    checked = (
        "Independence of the time and its truncation limits was checked by a score test of the "
        "limits' ranks, under a nonparametric baseline hazard."
    )
    return [sized] * any(r.size for r in results) + [checked] * any(r.independence for r in results)


def methods_paragraph(sample: Observations, findings: list[Finding], alpha: float) -> str:
    results = [finding.result for finding in findings]
    first = results[0]
    kernels = series(
        r.kernel + (f" (bandwidth {r.bandwidth:g})" if r.bandwidth else "") for r in results
    )
    versions = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "SciPy"))
    opening = "We tested the fit of the predictions"
    if fitted := [r for r in results if r.fit.is_estimated]:
        kinds = dict.fromkeys(r.fit.kind.likelihood for r in fitted)
        opening = (
            f"We fitted each model ({model_names(fitted)}) by maximum {' or '.join(kinds)} "
            "likelihood and tested its fit"
        )
    has_law = any(r.fit.has_distribution for r in results)
    by_rows = [r for r in results if r.status == "ok" and not r.binned]
    has_draws = any(r.fit.has_distribution or r.calibration != "model" for r in by_rows)
    drawing = (
        f"Bootstraps used {first.draws:,} draws of {first.multipliers.title()} multipliers with "
        f"seed {first.seed}."
    )
    return " ".join(
        [
            f"{opening} at level {alpha:g} with the orthogonal-score maximum mean discrepancy "
            "test of Escanciano and de Uña-Álvarez (2026), as implemented and extended in "
            f"gofcore {__version__} (Python {platform.python_version()}, {versions}).",
            *[f"We used the {first.score} score and the kernel {kernels}."] * has_law,
            *model_sentences(results),
            *[drawing] * has_draws,
            *[BINNED_NOTE] * any(r.binned for r in results),
            *_follow_up_sentences(results),
            *_data_sentences(sample),
        ]
    )
