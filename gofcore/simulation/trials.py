"""Run a study's trials. Each has its own random stream, so chunks and cores change nothing."""

import json
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from gofcore.errors import InputError, InvalidRowsError
from gofcore.estimation.fitting import fit_family
from gofcore.inference.calibration import Settings, calibrate
from gofcore.inference.holm import holm
from gofcore.observations import Observations
from gofcore.reading.sample import Sample
from gofcore.records import Floats, Ints, Texts, array
from gofcore.simulation.designs import Design
from gofcore.simulation.laws import law_from
from gofcore.statistic.gram import Gram, build_gram
from gofcore.statistic.kernels import bandwidth_for

_UNUSABLE = "unusable_sample"


@dataclass(frozen=True)
class Experiment:
    """One cell of a study: a design, a true law, a null family and a sample size."""

    design: dict[str, Any]
    truth: dict[str, Any]
    family: str
    fixed: dict[str, float]
    size: int
    kernels: list[str]
    calibrations: list[str]
    score: str
    bandwidth: float | None
    multipliers: str
    draws: int
    seed: int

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


def _p_values(gram: Gram, experiment: Experiment, seed: int) -> list[float | None]:
    """One per calibration. The paper's bootstrap comes free with any other."""
    found: dict[str, float | None] = {}
    for name in sorted(experiment.calibrations, key=lambda name: name == "multiplier"):
        if name not in found:
            settings = Settings(name, experiment.multipliers, experiment.draws, seed)
            outcome = calibrate(gram, settings, route="compiled")
            found |= {"multiplier": outcome.p_multiplier, name: outcome.p_value}
    return [found[name] for name in experiment.calibrations]


def _test(sample: Observations, experiment: Experiment, seed: int, out: Floats) -> str:
    """Fill `out`, kernels × calibrations, and give the trial's status."""
    groups = list(sample.groups().values())
    fits = [fit_family(group, experiment.family, experiment.fixed) for group in groups]
    for row, kernel in zip(out, experiment.kernels, strict=True):
        bandwidth = bandwidth_for(kernel, experiment.bandwidth)
        grams = [
            build_gram(group, fit, kernel, experiment.score, bandwidth)
            for group, fit in zip(groups, fits, strict=True)
        ]
        if all(gram.status != "ok" for gram in grams):
            return grams[0].status
        by_group = [_p_values(gram, experiment, seed) for gram in grams]
        row[:] = [min(p for p in holm(ps) if p is not None) for ps in zip(*by_group, strict=True)]
    return "ok"


@np.errstate(all="ignore")
def run_trials(experiment: Experiment, numbers: range) -> Trials:
    design, truth, size = Design.of(experiment.design), law_from(experiment.truth), len(numbers)
    trials = Trials(
        trial=np.array(numbers),
        status=np.full(size, _UNUSABLE, dtype=object),
        p_value=np.full((size, len(experiment.kernels), len(experiment.calibrations)), np.nan),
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
        trials.status[at] = _test(sample, experiment, int(rng.integers(2**62)), trials.p_value[at])
    return trials
