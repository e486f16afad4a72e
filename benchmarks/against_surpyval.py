"""gofcore beside SurPyval's `diagnose()`, on the same data. Method: docs/comparisons.md.

Name parts (timing, laws, regressions) as arguments to run only those.
"""

import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import surpyval
from measuring import isolated, print_row, seconds, use_one_thread
from samples import DESIGNS, TRUTH
from surpyval.diagnostics.registry import Context, family_for
from surpyval.diagnostics.univariate import bootstrap

import gofcore
from gofcore.pipeline.simulation.designs import Design
from gofcore.pipeline.simulation.distributions import distribution_from

LUNG = Path(__file__).parents[1] / "data" / "lung.csv"
ALPHA, TRIALS, REGRESSION_TRIALS = 0.05, 200, 150
STATISTICS = ("AD", "KS", "CvM")
# The other checks of a regression can only warn, and take most of its time.
CAN_FAIL = ("common_shape", "functional_form")
PEAK = {"family": "normal", "params": {"mu": 0.8, "sigma": 0.04}}
TRUTHS = {
    "Weibull": TRUTH,
    "lognormal": {"family": "lognormal", "params": {"mu": -0.35, "sigma": 0.75}},
    "peak": {"mixture": [TRUTH | {"share": 0.85}, PEAK | {"share": 0.15}]},
}


def cpu_time(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def share(rejected):
    rate = np.mean(rejected)
    return f"{rate:.3f} ± {np.sqrt(rate * (1 - rate) / len(rejected)):.3f}"


def timing():
    days, status = np.loadtxt(LUNG, delimiter=",", skiprows=1, usecols=(0, 1)).T
    sample = gofcore.Sample(time=days, event=status == 2)

    def fitted():
        return surpyval.Weibull.fit(days, 1 * (status == 1))

    contestants = {
        "gofcore, default": lambda: gofcore.gof_test(sample, "weibull", threads=1),
        "gofcore, 999 refits": lambda: gofcore.gof_test(
            sample, "weibull", calibration="refit", threads=1
        ),
        "SurPyval, its 200 refits alone": lambda: bootstrap(fitted(), 200, 0),
        "SurPyval, `diagnose()`": lambda: fitted().diagnose(random_state=0),
    }
    fitted().diagnose(n_boot=2)
    gofcore.gof_test(sample, "weibull", calibration="refit", draws=19)
    turns = [[cpu_time(each)[1] for each in contestants.values()] for _ in range(3)]
    print_row("lung data, Weibull", "CPU time", "of `diagnose()`", header=True)
    for name, spent in zip(contestants, times := np.median(turns, axis=0), strict=True):
        print_row(name, seconds(spent), f"1/{times[-1] / spent:.3g}")


def law_trial(roles, seed):
    """Our two p-values and CPU time; their statistics, two refits' statistics, and CPU time."""
    sample = gofcore.Sample(**roles)
    default, ours = cpu_time(gofcore.gof_test, sample, "weibull", threads=1)
    adaptive = gofcore.gof_test(sample, "weibull", kernel="adaptive", threads=1)
    limits = {"tl": roles.get("entry"), "tr": roles.get("trunc_upper")}
    if limits["tl"] is not None:
        limits["tl"] = np.maximum(limits["tl"], 0)
    censored = 1 - roles.get("event", np.ones(sample.n, dtype=int))
    model = surpyval.Weibull.fit(roles["time"], censored, **limits)
    drawn, theirs = cpu_time(bootstrap, model, 2, seed)
    draws = np.vstack([drawn["draws"], np.full((drawn["failed"], 3), np.nan)])
    observed = [drawn["observed"][name] for name in STATISTICS]
    return [default.p_value, adaptive.p_value], ours, observed, draws, theirs / 2


def pooled_rates(observed, draws):
    """Of each statistic and of any, with critical values from all the trials' refits."""
    rejected = observed > np.nanquantile(draws, 1 - ALPHA, axis=(0, 1))
    return np.append(rejected.mean(axis=0), rejected.any(axis=1).mean())


def fitted():
    ours = "gofcore", "`adaptive`"
    times = "gofcore's test", "one SurPyval refit"
    print_row("design", "truth", *ours, *STATISTICS, "any of the three", *times, header=True)
    for design in ("right-censored", "LTRC", "double truncation"):
        for name, truth in TRUTHS.items():
            rng = np.random.default_rng(list(f"{design}{name}".encode()))
            observe = partial(Design(DESIGNS[design]).observe, distribution_from(truth), rng, 100)
            trials = [law_trial(observe()[0], seed) for seed in range(TRIALS)]
            p, test, observed, draws, refit = (
                np.array(each, dtype=float) for each in zip(*trials, strict=True)
            )
            again = rng.integers(TRIALS, size=(500, TRIALS))
            errors = np.std([pooled_rates(observed[at], draws[at]) for at in again], axis=0)
            theirs = zip(pooled_rates(observed, draws), errors, strict=True)
            print_row(
                design,
                name,
                *map(share, p.T <= ALPHA),
                *(f"{rate:.3f} ± {error:.3f}" for rate, error in theirs),
                *(seconds(np.median(spent)) for spent in (test, refit)),
            )
            if np.isnan(p).any() or np.isnan(draws).any():
                print(
                    f"No result: {np.isnan(p).sum()} tests, {np.isnan(draws[..., 0]).sum()} refits"
                )


FLAWS = {
    "none": lambda x, y, noise: noise,
    "+ 0.15 x²": lambda x, y, noise: noise + 0.15 * (x**2 - 1),
    "+ 0.4 x·y": lambda x, y, noise: noise + 0.4 * x * y,
    "spread × exp(0.4 y)": lambda x, y, noise: noise * np.exp(0.4 * y),
}


def regression_trial(flaw, rng, n=200):
    """Whether `p_any` rejects, whether `diagnose()` fails, and whether it does after Bonferroni."""
    x, y, end = rng.normal(size=n), 1.0 * (rng.random(n) < 0.5), rng.exponential(2.5, n)
    true = np.exp(0.4 * x - 0.3 * y + flaw(x, y, np.log(rng.weibull(1.5, n))))
    seen, event = np.minimum(true, end), true <= end
    sample = gofcore.Sample(time=seen, event=event, covariates={"x": x, "y": y})
    model = surpyval.WeibullAFT.fit(seen, np.column_stack([x, y]), c=1 - event)
    context = Context(model, ALPHA, ["x", "y"], [0, 1])
    checks = [check for check in family_for(model).checks if check.name in CAN_FAIL]
    p = np.array([row["p"] for check in checks for row in check.rows(context)])
    ours = gofcore.gof_test(sample, "weibull", threads=1)
    return ours.p_any <= ALPHA, (p < ALPHA).any(), (p < ALPHA / len(p)).any()


def regressions():
    print_row("flaw in log time", "`p_any`", "any test fails", "with Bonferroni", header=True)
    for seed, (name, flaw) in enumerate(FLAWS.items()):
        rng = np.random.default_rng(seed)
        trials = [regression_trial(flaw, rng) for _ in range(REGRESSION_TRIALS)]
        print_row(name, *map(share, np.transpose(trials)))


def quietly(part):
    warnings.simplefilter("ignore")
    part()


if __name__ == "__main__":
    use_one_thread()
    for part in (timing, fitted, regressions):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            isolated(quietly, part)
