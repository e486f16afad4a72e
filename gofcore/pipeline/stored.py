"""A dataset's results, read from its folder with no config."""

import os
import warnings
from pathlib import Path

import numpy as np

from gofcore.errors import ArtifactError
from gofcore.fitted.fit_record import Fit, why_no_law
from gofcore.inference.calibration import Outcome
from gofcore.observations import Observations
from gofcore.pipeline.artifacts import read_artifact, upstream_fingerprints
from gofcore.pipeline.collect import dependences_in
from gofcore.result import Result, gather_results
from gofcore.statistic.gram import build_gram


@np.errstate(all="ignore")
def _reproduces(result: Result) -> bool:
    """Version 1 did not record its inputs, so the stored numbers must vouch for themselves."""
    fit, sample = result.fit, result.sample
    if result.status != "ok":
        return True
    if fit.status != "ok" or why_no_law(fit) or tuple(fit.coefficients) != sample.covariate_names:
        return False
    if not np.isclose(fit.likelihood.values(fit.point[None])[0], fit.loglik or 0.0, 1e-7):
        return False
    gram = build_gram(sample, fit, result.kernel, result.score, result.bandwidth, by_rows=True)
    if gram.factored is None or gram.observed is None or result.part_p_values:
        return gram.status == "ok"
    return bool(
        np.isclose(gram.observed[0] * np.exp(gram.factored.log_unit), result.statistic or 0.0, 1e-3)
    )


def _read_test(
    test: Path, fit: Path, sample: Path, groups: dict[str | None, Observations]
) -> list[Result]:
    """Nothing, if the three files do not belong together."""
    fits, outcomes = read_artifact(fit), read_artifact(test)
    if not len(fits) == len(outcomes) == len(groups):
        return []
    results = gather_results(
        groups,
        [node.record(Fit) for node in fits],
        [node.record(Outcome) for node in outcomes],
        dependences_in(fits),
    )
    (own, _), (fitted, fit_needs), (_, test_needs) = map(upstream_fingerprints, (sample, fit, test))
    if fit_needs is None or test_needs is None:
        return results if all(map(_reproduces, results)) else []
    return results if own in fit_needs and fitted in test_needs else []


def load_results(folder: str | os.PathLike[str]) -> list[Result]:
    """Every result stored under results/<dataset>, by any release: one per model, kernel and group.

    A result that is left over from other data or settings is left out, with a warning.
    """
    folder = Path(folder)
    if not (sample := folder / "sample.nc").is_file():
        inside = ", ".join(str(path.parent) for path in sorted(folder.glob("*/sample.nc"))[:5])
        raise ArtifactError(
            f"{folder} has no sample.nc. Give one dataset's folder, such as "
            f"{inside or 'results/lung'}, after a run."
        )
    groups, results = read_artifact(sample)[0].record(Observations).groups(), []
    for test in sorted(folder.rglob("bootstrap.nc")):
        fits = [path / "fit.nc" for path in test.parents[:2] if (path / "fit.nc").is_file()]
        found = _read_test(test, fits[0], sample, groups) if fits else []
        if not found:
            warnings.warn(
                f"{test} is left out: it is left over from other data or settings.", stacklevel=2
            )
        results += found
    return results
