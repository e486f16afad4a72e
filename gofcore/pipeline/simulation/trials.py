"""Run a study's trials. Each has its own random stream, so chunks and cores change nothing."""

import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gofcore.bootstrap.calibration import Outcome, Settings, calibrate
from gofcore.bootstrap.choice import gram_for
from gofcore.bootstrap.holm import holm
from gofcore.core.errors import InputError, InvalidRowsError
from gofcore.core.observations import Observations
from gofcore.core.records import Floats, Ints, Texts, array
from gofcore.fitting.parametric.estimate import fit_family
from gofcore.gram.build import Gram
from gofcore.gram.kernels import bandwidth_for
from gofcore.ingest.sample import Sample
from gofcore.models.entries import MODEL_KEYS
from gofcore.models.model import Model
from gofcore.pipeline.simulation.designs import Design
from gofcore.pipeline.simulation.distributions import distribution_from

_UNUSABLE = "unusable_sample"


@dataclass(frozen=True)
class Experiment:
    """One cell of a study: a design, a true distribution, a null model and a sample size."""

    design: dict[str, Any]
    truth: dict[str, Any]
    model: Model
    size: int
    kernels: list[str]
    calibrations: list[str]
    score: str
    bandwidth: float | None
    multipliers: str
    draws: int
    seed: int

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Experiment":
        """From a job's settings, which have the model's keys among the others."""
        model = Model(**{key: settings[key] for key in MODEL_KEYS if key in settings})
        return cls(model=model, **{k: v for k, v in settings.items() if k not in MODEL_KEYS})

    def generator(self, trial: int) -> np.random.Generator:
        """Different cells get unrelated data, and all tests of one cell the same."""
        cell = zlib.crc32(json.dumps([self.design, self.truth], sort_keys=True).encode())
        return np.random.default_rng([cell, self.size, trial, self.seed])


@dataclass(frozen=True, eq=False)
class Trials:
    trial: Ints = array("number of the trial", "trial")
    status: Texts = array("ok, or why the trial has no p-value", "trial")
    p_value: Floats = array(
        "p-value; with groups, the smallest after Holm's adjustment",
        "trial",
        "kernel",
        "calibration",
    )
    drawn: Ints = array("subjects drawn, those lost to truncation included", "trial")
    recruited: Ints = array("subjects that fell within their windows", "trial")
    censored: Floats = array("share of the subjects whose event time is not exact", "trial")
    p_any: Floats = array("as p_value, over all checks", "trial", "kernel", "calibration")


def _outcomes(gram: Gram, experiment: Experiment, seed: int) -> list[Outcome]:
    """One per calibration. Without covariates, the paper's bootstrap comes free with any other."""
    found: dict[str, Outcome] = {}
    for name in sorted(experiment.calibrations, key=lambda name: name == "multiplier"):
        if name not in found:
            settings = Settings(name, experiment.multipliers, experiment.draws, seed)
            found[name] = outcome = calibrate(gram, settings, route="compiled", with_size=False)
            if gram.checks is None and (p := outcome.p_multiplier) is not None:
                found.setdefault("multiplier", replace(outcome, p_value=p, p_any=p))
    return [found[name] for name in experiment.calibrations]


def _least_adjusted(p_values: Sequence[float | None]) -> float:
    return min((p for p in holm(p_values) if p is not None), default=np.nan)


def _test(sample: Observations, experiment: Experiment, seed: int, out: Floats) -> str:
    """Fill `out`, kernels × calibrations × (p_value, p_any), and give the trial's status."""
    groups = list(sample.groups().values())
    fits = [fit_family(group, experiment.model) for group in groups]
    for row, kernel in zip(out, experiment.kernels, strict=True):
        bandwidth = bandwidth_for(kernel, experiment.bandwidth)
        grams = (
            gram_for(group, fit, experiment.calibrations, kernel, experiment.score, bandwidth)
            for group, fit in zip(groups, fits, strict=True)
        )
        by_group = [_outcomes(gram, experiment, seed) for gram in grams]
        for cell, outcomes in zip(row, zip(*by_group, strict=True), strict=True):
            if all(outcome.status != "ok" for outcome in outcomes):
                return outcomes[0].status
            pairs = [(outcome.p_value, outcome.p_any) for outcome in outcomes]
            cell[:] = [_least_adjusted(ps) for ps in zip(*pairs, strict=True)]
    return "ok"


@np.errstate(all="ignore")
def run_trials(experiment: Experiment, numbers: range) -> Trials:
    design = Design(experiment.design)
    truth = distribution_from(experiment.truth)
    size = len(numbers)
    p_values = np.full((size, len(experiment.kernels), len(experiment.calibrations), 2), np.nan)
    trials = Trials(
        trial=np.array(numbers),
        status=np.full(size, _UNUSABLE, dtype=object),
        p_value=p_values[..., 0],
        p_any=p_values[..., 1],
        drawn=np.zeros(size, dtype=int),
        recruited=np.full(size, experiment.size * design.groups),
        censored=np.full(size, np.nan),
    )
    for at, number in enumerate(numbers):
        rng = experiment.generator(number)
        arguments, trials.drawn[at] = design.observe(truth, rng, experiment.size)
        try:
            sample = Sample(**arguments)
        except InvalidRowsError as error:
            raise InputError(
                f"The design gave impossible rows in trial {number}. {error}"
            ) from None
        except InputError:  # by chance, a constant covariate or no information
            continue
        trials.censored[at] = sample.count[~sample.exact].sum() / sample.n
        trials.status[at] = _test(sample, experiment, int(rng.integers(2**62)), p_values[at])
    return trials
