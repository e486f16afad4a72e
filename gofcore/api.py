"""The stages of the test, composed in memory."""

from collections.abc import Mapping, Sequence

from gofcore.errors import InputError
from gofcore.estimation.fitting import Fit, fit_family
from gofcore.families.base import Family
from gofcore.inference.bootstrap import Progress, default_threads
from gofcore.inference.calibration import Settings, calibrate
from gofcore.limits import require_whole_number
from gofcore.models.model import Model, as_model
from gofcore.observations import Observations
from gofcore.result import GroupResults, Result, gather_results
from gofcore.statistic.gram import build_gram


def _groups(sample: Observations) -> dict[str | None, Observations]:
    if not isinstance(sample, Observations):
        raise InputError(
            f"Expected a sample, not a {type(sample).__name__}. Make one with "
            "gofcore.Sample(time=...) or gofcore.read_sample(...)."
        )
    return sample.groups()


def fit(
    sample: Observations, family: str | Family | Model, *, fixed: Mapping[str, float] | None = None
) -> Fit | dict[str, Fit]:
    """Fit by conditional maximum likelihood: a `Fit`, or with `by` a dict of them by group.

    >>> from gofcore import Sample
    >>> round(fit(Sample(time=[1.0, 2.0, 5.0], event=[1, 1, 0]), "exponential").params["rate"], 9)
    0.25
    """
    model = as_model(family, fixed)
    fits = [fit_family(group, model) for group in _groups(sample).values()]
    return dict(zip(sample.group_labels, fits, strict=True)) if sample.group_labels else fits[0]


def run_tests(
    sample: Observations,
    family: str | Family | Model,
    kernels: Sequence[tuple[str, float | None]],
    settings: Settings,
    *,
    score: str,
    fixed: Mapping[str, float] | None = None,
    threads: int | None,
    progress: Progress | None = None,
) -> list[Result]:
    """One fit per group, tested with each (kernel, bandwidth)."""
    threads = default_threads() if threads is None else threads
    require_whole_number("threads", threads, 1, 1024)
    groups, model = _groups(sample), as_model(family, fixed)
    fits = [fit_family(group, model) for group in groups.values()]
    results = []
    for kernel, bandwidth in kernels:
        grams = (
            build_gram(group, fitted, kernel, score, bandwidth)
            for group, fitted in zip(groups.values(), fits, strict=True)
        )
        outcomes = [calibrate(gram, settings, threads=threads, progress=progress) for gram in grams]
        results += gather_results(groups, fits, outcomes)
    return results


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
