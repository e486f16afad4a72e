"""The size of the misfit: its interval's coverage, and its cost. Method: docs/method.md.

Name parts (coverage, cost) as arguments to run only those.
"""

import sys
import tracemalloc
from functools import partial

import numpy as np
from measuring import isolated, medians, print_row, seconds, use_one_thread
from samples import DESIGNS, TRUTH

import gofcore
from gofcore.bootstrap.calibration import Settings, calibrate
from gofcore.bootstrap.choice import gram_for
from gofcore.bootstrap.misfit_size import measure_misfit
from gofcore.fitting.newton import newton_search
from gofcore.fitting.parametric.fitted_parametric import FittedParametric
from gofcore.fitting.parametric.likelihood import Likelihood
from gofcore.fitting.predictions.fitted_predictions import FittedPredictions
from gofcore.fitting.predictions.tabulated import PredictedCurves
from gofcore.models.binding import bind
from gofcore.pipeline.simulation.designs import Design
from gofcore.pipeline.simulation.distributions import distribution_from

WEIBULL = gofcore.Model("weibull")
HUGE = 400_000  # rows, for a wrong model's true size
TIMES = 4 * np.linspace(0, 1, 41)[1:] ** 2  # of the predictions
TWO_MODES = {"share1": 0.5, "shape1": 3, "scale1": 0.4, "shape2": 5, "scale2": 1.6}
LAWS = {
    "true": TRUTH,
    "slightly wrong": {"family": "lognormal", "params": {"mu": -0.35, "sigma": 0.75}},
    "grossly wrong": {"family": "mixture", "params": TWO_MODES},
}
SQUARES = dict(zip(LAWS, (0, 0.08, 0.4), strict=True))  # of x, in log time
FLAWS = dict(zip(LAWS, ((1, 1), (1.1, 1), (1.3, 2)), strict=True))  # see `predicted_laws`
NORMAL = {"family": "normal", "params": {"mu": 0, "sigma": 1}}
ARM = {"law": {"family": "bernoulli", "params": {"p": 0.5}}, "coefficient": 0.3}


def uniform(low, high):
    return {"family": "uniform", "params": {"low": low, "high": high}}


def weibull_laws(sample, near):
    """From the laws `near` the answer, Newton's steps find the fit in half the time."""
    if near is not None:
        likelihood = Likelihood(bind(WEIBULL, sample))
        if (search := newton_search(likelihood, near.point)).ending == "maximum":
            return FittedParametric(likelihood, search.point)
    fit = gofcore.fit(sample, WEIBULL)
    return fit.fitted if fit.status == "ok" else None


def predicted_laws(factor, extremity, sample, near):
    """The true curves, but for a factor on the hazard and one on its logarithm."""
    risk = factor * np.exp(-1.5 * 0.4 * extremity * sample.variables)
    survival = np.exp(-np.minimum(risk * TIMES**1.5, 700))
    return FittedPredictions(PredictedCurves("", TIMES, survival), sample)


def fitted_cox(sample, near):
    fit = gofcore.fit(sample, "cox")
    return fit.fitted if fit.status == "ok" else None


def one_sample(design, truth):
    return design, LAWS[truth], weibull_laws


def with_covariates(truth, laws_of=weibull_laws):
    x = {"law": NORMAL, "coefficient": 0.4, "square": SQUARES[truth]}
    return DESIGNS["LTRC"] | {"covariates": {"x": x, "arm": ARM}}, TRUTH, laws_of


def predicted(truth):
    design = DESIGNS["LTRC"] | {"covariates": {"x": {"law": NORMAL, "coefficient": 0.4}}}
    return design, TRUTH, partial(predicted_laws, *FLAWS[truth])


CLUSTERED = DESIGNS["right-censored"] | {"clusters": {"size": 4, "correlation": 0.5}}
ONE_SAMPLE = DESIGNS | {
    "right truncation": {"upper_limit": uniform(0.3, 4)},
    "non-detects": {"detection_limit": uniform(0.1, 0.7)},
    "clusters of 4": CLUSTERED,
    "weights (case-cohort)": {"follow_up": uniform(0, 2), "subcohort": 0.4},
}
CASES = {name: partial(one_sample, design) for name, design in ONE_SAMPLE.items()}
CASES |= {"LTRC, two covariates": with_covariates, "LTRC, predictions": predicted}
CASES |= {"LTRC, Cox": partial(with_covariates, laws_of=fitted_cox)}


def fitted(case, truth, n, trials, seed, near=None):
    """The laws of each trial that has a fit."""
    design, law, laws_of = CASES[case](truth)
    design, law = Design(design), distribution_from(law)
    for trial in trials:
        rng = np.random.default_rng([trial, seed, n, *f"{case}{truth}".encode()])
        if fitted := laws_of(gofcore.Sample(**design.observe(law, rng, n)[0]), near):
            yield fitted


@np.errstate(all="ignore")
def coverage(trials=1000, seed=0, cases=CASES):
    columns = ("covers", "mean interval", "width")
    titles = (f"n = {n}: {title}" for n in ("100", "2,000") for title in columns)
    print_row("data", "model", "true size", *titles, header=True)
    for case in cases:
        for truth in LAWS:
            (limit,) = fitted(case, truth, 5000 if truth == "true" else HUGE, [0], seed)
            true_size = 0.0 if truth == "true" else measure_misfit(limit).size.value
            cells = []
            for n in (100, 2000):
                found = map(measure_misfit, fitted(case, truth, n, range(trials), seed, limit))
                _, low, high = np.transpose([each.size for each in found])
                covered = np.mean((low <= true_size) & (true_size <= high))
                cells.append(f"{covered:.3f}" + f" of {len(low)}" * (len(low) < trials))
                cells += [f"{low.mean():.3f} to {high.mean():.3f}", f"{np.mean(high - low):.3f}"]
            print_row(case, truth, f"{true_size:.3f}", *cells)


def cost_of(n, covariates):
    """Seconds for a test from raw arrays without the sizes and for them, and their peak in MB."""
    rng = np.random.default_rng(0)
    x, end = rng.normal(size=(n, covariates)), rng.exponential(2.5, n)
    time = rng.weibull(1.5, n) * np.exp(x @ np.full(covariates, 0.05))
    roles = {"time": np.minimum(time, end), "event": time <= end}
    roles |= {"covariates": x} if covariates else {}
    latest = {}

    def test():
        latest.clear()
        sample = gofcore.Sample(**roles)
        gram = gram_for(sample, gofcore.fit(sample, "weibull"), ["auto"], "cvm", "auto", None)
        calibrate(gram, Settings(), with_size=False)
        latest.update(fitted=gram.fitted, basis=gram.basis)

    def size():
        measure_misfit(**latest)

    is_long = n * (covariates + 1) > 2e6 or n < 5000 < n * covariates  # the latter refits
    times = medians(test, size, rounds=1 if is_long else 9, warm_ups=not is_long)
    tracemalloc.start()
    size()
    return *times, tracemalloc.get_traced_memory()[1] / 1e6


def cost(rows=(228, 2000, 10_000, 100_000, 10**6), widths=(0, 1, 10, 50)):
    print_row("rows", "covariates", "test", "sizes", "added", "their peak memory", header=True)
    for n in rows:
        for covariates in widths:
            (test, size, peak), _ = isolated(cost_of, n, covariates)
            added = f"{size / test:.0%}"
            print_row(f"{n:,}", covariates, seconds(test), seconds(size), added, f"{peak:.0f} MB")


if __name__ == "__main__":
    use_one_thread()
    if "cost" in sys.argv or len(sys.argv) == 1:
        cost()
    if "coverage" in sys.argv or len(sys.argv) == 1:
        isolated(coverage)
