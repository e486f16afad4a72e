"""The stages of the test, composed in memory."""

from collections.abc import Mapping, Sequence
from typing import Any

from gofcore.estimation.fitting import Fit
from gofcore.families.base import Family
from gofcore.fits import model_fits, prediction_fits
from gofcore.inference.calibration import Settings, calibrate
from gofcore.inference.choice import gram_for
from gofcore.inference.multiplier_bootstrap import Progress, default_threads
from gofcore.limits import require_whole_number
from gofcore.models.model import Model, as_model
from gofcore.observations import Observations
from gofcore.result import GroupResults, Result, gather_results


def fit(
    sample: Observations, family: str | Family | Model, *, fixed: Mapping[str, float] | None = None
) -> Fit | dict[str, Fit]:
    """Fit by conditional maximum likelihood: a `Fit`, or with `by` a dict of them by group.

    >>> from gofcore import Sample
    >>> round(fit(Sample(time=[1.0, 2.0, 5.0], event=[1, 1, 0]), "exponential").params["rate"], 9)
    0.25
    """
    fits = model_fits(sample, as_model(family, fixed))
    return dict(zip(sample.group_labels, fits, strict=True)) if sample.group_labels else fits[0]


def judge_fits(
    sample: Observations,
    fits: Sequence[Fit],
    kernels: Sequence[tuple[str, float | None]],
    settings: Settings,
    *,
    score: str,
    threads: int | None,
    progress: Progress | None = None,
) -> list[Result]:
    """One fit per group, tested with each (kernel, bandwidth)."""
    threads = default_threads() if threads is None else threads
    require_whole_number("threads", threads, 1, 1024)
    labels: Sequence[str | None] = sample.group_labels or [None]
    groups = {label: fitted.sample or sample for label, fitted in zip(labels, fits, strict=True)}
    results = []
    for kernel, bandwidth in kernels:
        grams = (
            gram_for(group, fitted, [settings.calibration], kernel, score, bandwidth)
            for group, fitted in zip(groups.values(), fits, strict=True)
        )
        outcomes = [calibrate(gram, settings, threads=threads, progress=progress) for gram in grams]
        results += gather_results(groups, fits, outcomes)
    return results


def run_tests(
    sample: Observations,
    family: str | Family | Model,
    kernels: Sequence[tuple[str, float | None]],
    settings: Settings,
    *,
    fixed: Mapping[str, float] | None,
    **options: Any,
) -> list[Result]:
    """`judge_fits`, after fitting the model."""
    return judge_fits(
        sample, model_fits(sample, as_model(family, fixed)), kernels, settings, **options
    )


def gof_test(
    sample: Observations,
    family: str | Family | Model,
    *,
    kernel: str = "cvm",
    score: str = "auto",
    calibration: str = Settings.calibration,
    multipliers: str = Settings.multipliers,
    draws: int = Settings.draws,
    seed: int = Settings.seed,
    fixed: Mapping[str, float] | None = None,
    bandwidth: float | None = None,
    threads: int | None = None,
) -> Result | GroupResults:
    """Test whether the model fits: a `Result`, or with `by` a `GroupResults`.

    `fixed` holds parameters at given values; holding all gives a simple null. `threads` changes
    the speed of a large test, never its result.
    """
    settings = Settings(calibration, multipliers, draws, seed)
    results = run_tests(
        sample, family, [(kernel, bandwidth)], settings, score=score, fixed=fixed, threads=threads
    )
    return GroupResults(results) if sample.group_labels else results[0]


def check_predictions(
    sample: Observations,
    survival: Any,
    times: Any = None,
    *,
    kernel: str = "cvm",
    score: str = "auto",
    calibration: str = Settings.calibration,
    multipliers: str = Settings.multipliers,
    draws: int = Settings.draws,
    seed: int = Settings.seed,
    bandwidth: float | None = None,
    threads: int | None = None,
) -> Result | GroupResults:
    """Test any model's predicted survival curves, on rows that were held out from its training.

    `survival` is rows × `times`, with one row for each that the sample was given; or what
    lifelines or scikit-survival return; or a CSV or NetCDF file. The options are those
    of `gof_test`.
    """
    settings, fits = (
        Settings(calibration, multipliers, draws, seed),
        prediction_fits(sample, survival, times),
    )
    results = judge_fits(
        sample, fits, [(kernel, bandwidth)], settings, score=score, threads=threads
    )
    return GroupResults(results) if sample.group_labels else results[0]
