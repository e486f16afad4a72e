"""The stages of the test, composed in memory."""

from collections.abc import Mapping, Sequence
from typing import Any

from gofcore.bootstrap.calibration import Settings, calibrate
from gofcore.bootstrap.choice import gram_for
from gofcore.bootstrap.multiplier_bootstrap import default_threads
from gofcore.core.errors import InputError
from gofcore.core.limits import require_whole_number
from gofcore.core.observations import Observations
from gofcore.core.progress import report_progress, working_on
from gofcore.diagnostics.advice.focus import find_focus
from gofcore.diagnostics.independence.dependence import dependence_on_limits
from gofcore.diagnostics.result_record import gather_results
from gofcore.diagnostics.verdicts import require_tolerance
from gofcore.families.base import Family
from gofcore.fitted import Fit
from gofcore.fitting.by_group import fits_of, sample_for
from gofcore.fitting.predictions.adoption import prediction_fits
from gofcore.fitting.record import FitRecord
from gofcore.models.model import Model
from gofcore.result import GroupResults, Result


def _model_or_family(model: Any, family: Any) -> Any:
    if model is None and family is None:
        raise TypeError('A model is required, as in model="weibull".')
    if model is not None and family is not None:
        raise InputError("`family` is another name for `model`. Give only one of them.")
    return family if model is None else model


def fit(
    sample: Observations,
    model: str | Family | Model | None = None,
    *,
    fixed: Mapping[str, float] | None = None,
    family: str | Family | Model | None = None,
) -> Fit | dict[str, Fit]:
    """Fit by conditional maximum likelihood: a `Fit`, or with `by` a dict of them by group.

    The arguments are those of `gof_test`.

    >>> from gofcore import Sample
    >>> round(fit(Sample(time=[1.0, 2.0, 5.0], event=[1, 1, 0]), "exponential").params["rate"], 9)
    0.25
    """
    sample = sample_for(sample, stated := _model_or_family(model, family))
    fits = list(map(Fit.of, fits_of(sample, stated, fixed)))
    return dict(zip(sample.group_labels, fits, strict=True)) if sample.group_labels else fits[0]


def judge_fits(
    sample: Observations,
    fits: Sequence[FitRecord],
    kernels: Sequence[tuple[str, float | None]],
    settings: Settings,
    *,
    score: str,
    threads: int | None,
    tolerance: float | None = None,
    advice: bool = True,
    focus: str | None = None,
) -> list[Result]:
    """One fit per group, tested with each (kernel, bandwidth)."""
    threads = default_threads() if threads is None else threads
    require_whole_number("threads", threads, 1, 1024)
    labels: Sequence[str | None] = sample.group_labels or [None]
    groups = {label: fitted.sample or sample for label, fitted in zip(labels, fits, strict=True)}
    dependences, results = list(map(dependence_on_limits, fits)), list[Result]()
    asked = {
        "tolerance": tolerance,
        "wants_advice": advice,
        "focus": find_focus(focus, sample),
        "asked_calibration": settings.calibration,
    }
    for kernel, bandwidth in kernels:
        grams = (
            gram_for(group, fitted, [settings.calibration], kernel, score, bandwidth)
            for group, fitted in zip(groups.values(), fits, strict=True)
        )
        with working_on("testing"):
            outcomes = [
                calibrate(gram, settings, threads=threads, progress=report_progress)
                for gram in grams
            ]
        results += map(Result.of, gather_results(groups, fits, outcomes, dependences, **asked))
    return results


@working_on("gof_test")
def gof_test(
    sample: Observations,
    model: str | Family | Model | Fit | Mapping[str, Fit] | None = None,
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
    tolerance: float | None = None,
    advice: bool = True,
    focus: str | None = None,
    family: str | Family | Model | Fit | Mapping[str, Fit] | None = None,
) -> Result | GroupResults:
    """Test whether the model fits: a `Result`, or with `by` a `GroupResults`.

    sample: from `Sample` or `read_sample`.
    model: a family or its name, a `Model`, what `fit` returned, or a fitted model of
        lifelines, which is restated and fitted again.
    kernel: "cvm", "ad" for the tails, "gaussian", "laplace", or "adaptive" for several at once.
    score: how a row becomes a curve; "auto" is the design's own.
    calibration: the way to the p-value: "auto", "model", "leverage", "multiplier" or "refit".
    multipliers: of the bootstrap: "mammen", "rademacher" or "gaussian".
    draws: of a bootstrap.
    seed: of those draws.
    fixed: parameters to hold at given values; holding all gives a simple null.
    bandwidth: of the gaussian or laplace kernel, as a proportion of the events.
    threads: changes the speed of a large test, never its result.
    tolerance: the proportion of events that the model may misplace and still serve you, as 0.05.
        It sets the result's `adequacy`, and changes no verdict.
    advice: whether `print` of a rejected result, and its `advice`, look for a better model.
    focus: the covariate whose effect you will report, such as the treatment. Advice keeps that
        effect in the model. It changes no p-value.
    family: another name for `model`.
    """
    settings = Settings(calibration, multipliers, draws, seed)
    require_tolerance(tolerance)
    own = sample_for(sample, stated := _model_or_family(model, family))
    fits, focus = fits_of(own, stated, fixed), find_focus(focus, sample)
    results = judge_fits(
        own,
        fits,
        [(kernel, bandwidth)],
        settings,
        score=score,
        threads=threads,
        tolerance=tolerance,
        advice=advice,
        focus=focus if focus in own.levels else None,
    )
    return GroupResults(results) if sample.group_labels else results[0]


@working_on("check_predictions")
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
    tolerance: float | None = None,
) -> Result | GroupResults:
    """Test any model's predicted survival curves, on rows that were held out from its training.

    `survival` is rows × `times`, with one row for each that the sample was given; or what
    lifelines or scikit-survival return; or a CSV or NetCDF file. With the role `cause`, give a
    mapping from each cause to its cumulative incidences. The options are those of `gof_test`.
    """
    settings = Settings(calibration, multipliers, draws, seed)
    require_tolerance(tolerance)
    fits = prediction_fits(sample, survival, times)
    results = judge_fits(
        sample,
        fits,
        [(kernel, bandwidth)],
        settings,
        score=score,
        threads=threads,
        tolerance=tolerance,
    )
    return GroupResults(results) if sample.group_labels else results[0]
