"""A dataset's results, read from its folder with no config."""

import json
import os
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from gofcore.bootstrap.calibration import Outcome
from gofcore.core.errors import ArtifactError, InputError
from gofcore.core.observations import Observations
from gofcore.diagnostics.advice.focus import find_focus
from gofcore.diagnostics.result_record import ResultRecord, gather_results
from gofcore.diagnostics.verdicts import require_tolerance
from gofcore.fitting.record import FitRecord
from gofcore.gram.build import build_gram
from gofcore.pipeline import paths
from gofcore.pipeline.artifacts import Origin, origin_of, read_artifact
from gofcore.pipeline.collect import dependences_in
from gofcore.result import Result


@np.errstate(all="ignore")
def _reproduces(result: ResultRecord) -> bool:
    """Version 1 did not record its inputs, so the stored numbers must vouch for themselves."""
    fit, sample = result.fit, result.sample
    if result.status != "ok":
        return True
    is_usable = fit.status == "ok" and not fit.why_not_restored
    if not is_usable or tuple(fit.coefficients) != sample.covariate_names:
        return False
    if not np.isclose(fit.likelihood.values(fit.unconstrained[None])[0], fit.loglik or 0.0, 1e-7):
        return False
    gram = build_gram(sample, fit, result.kernel, result.score, result.bandwidth, by_rows=True)
    if gram.factored is None or gram.observed is None or result.part_p_values:
        return gram.status == "ok"
    statistic = gram.observed[0] * np.exp(gram.factored.log_unit)
    return bool(np.isclose(statistic, result.statistic or 0.0, 1e-3))


def _preferences_in_manifest(folder: Path) -> dict[str, Any]:
    """Release 0.3.0 kept them only in the manifest of the dataset's page."""
    page = paths.REPORT.format(dataset=folder.name)
    manifest = Path(paths.located(paths.manifest_of(page), f"{folder.parent}/"))
    try:
        job = json.loads(manifest.read_bytes())
        is_its_own = origin_of(folder / "sample.nc").fingerprint in job["inputs"].values()
        if not (is_its_own and (folder / Path(page).name).exists()):
            return {}
        has_advice = paths.ADVICE.format(dataset=folder.name) in job["inputs"]
        return {"tolerance": job["settings"]["tolerance"], "wants_advice": has_advice}
    except (OSError, ValueError, KeyError):
        return {}


def _preferences(folder: Path, sample: Observations) -> dict[str, Any]:
    """The fields of a `Result` that the config set, and no artifact holds."""
    if not (file := folder / Path(paths.SETTINGS).name).exists():
        return _preferences_in_manifest(folder.resolve())
    try:
        settings = json.loads(file.read_bytes())
        require_tolerance(settings["tolerance"])
        preferences = {"tolerance": settings["tolerance"], "wants_advice": settings["advice"]}
        with suppress(InputError):  # the run has refused a focus that the sample lacks
            preferences["focus"] = find_focus(settings.get("focus"), sample)
        return preferences
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise ArtifactError(
            f"{file} is damaged ({error}). Delete it and run the workflow again."
        ) from None


def _own_sample(fit: Path, origin: Origin) -> Observations | None:
    """Of a model with its own covariates. None, if the one that it was fitted to is gone."""
    if not (file := fit.with_name("sample.nc")).is_file():
        return None
    sample = read_artifact(file)[0].record(Observations)
    return sample if origin_of(file).fingerprint in (origin.inputs or ()) else None


def _read_test(
    test: Path,
    fit: Path,
    sample: Path,
    groups: dict[str | None, Observations],
    preferences: dict[str, Any],
) -> list[ResultRecord]:
    """Nothing, if the files do not belong together."""
    fits, outcomes = read_artifact(fit), read_artifact(test)
    ingested, fitted, tested = map(origin_of, (sample, fit, test))
    if "covariates" in fitted.settings:
        if (own := _own_sample(fit, fitted)) is None:
            return []
        groups = own.groups()
        if preferences.get("focus") not in own.levels:
            preferences = preferences | {"focus": None}
    if not len(fits) == len(outcomes) == len(groups):
        return []
    results = gather_results(
        groups,
        [node.record(FitRecord) for node in fits],
        [node.record(Outcome) for node in outcomes],
        dependences_in(fits),
        asked_calibration=tested.settings.get("calibration", "auto"),
        **preferences,
    )
    if fitted.inputs is None or tested.inputs is None:
        return results if all(map(_reproduces, results)) else []
    is_chain = ingested.fingerprint in fitted.inputs and fitted.fingerprint in tested.inputs
    return results if is_chain else []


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
    whole = read_artifact(sample)[0].record(Observations)
    groups, results, preferences = whole.groups(), list[Result](), _preferences(folder, whole)
    for test in sorted(folder.rglob("bootstrap.nc")):
        fits = [path / "fit.nc" for path in test.parents[:2] if (path / "fit.nc").is_file()]
        found = _read_test(test, fits[0], sample, groups, preferences) if fits else []
        if not found:
            warnings.warn(
                f"{test} is left out: it is left over from other data or settings.", stacklevel=2
            )
        results += map(Result.of, found)
    return results
