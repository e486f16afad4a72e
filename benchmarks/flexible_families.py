"""A whole test of a spline and of a cure model, beside a peer's fit alone. Run by `make bench`."""

import warnings
from functools import partial

import numpy as np
from measuring import isolated, medians, print_row, seconds, use_one_thread

import gofcore
from gofcore.pipeline.simulation.designs import Design
from gofcore.pipeline.simulation.distributions import distribution_from

TRUTH = {"family": "cure", "params": {"cured": 0.3, "shape": 1.5, "scale": 1}}
DESIGN = {"follow_up": {"family": "uniform", "params": {"low": 1, "high": 6}}}
MODELS = {
    "spline": gofcore.Model("spline", options={"knots": 2}),
    "cure": gofcore.Model("cure", options={"base": "weibull"}),
}


def lifelines_fit(name, time, event):
    import lifelines

    if name == "cure":
        fitter = lifelines.MixtureCureFitter(lifelines.WeibullFitter())
    else:
        fitter = lifelines.SplineFitter(
            np.exp(np.quantile(np.log(time[event]), [0, 1 / 3, 2 / 3, 1]))
        )
    # One point on the timeline spares it the curves and their bands.
    return fitter.fit(time, event, timeline=[1.0]).log_likelihood_


def surpyval_fit(name, time, event):
    import surpyval

    fit = partial(surpyval.Weibull.fit, lfp=True) if name == "cure" else surpyval.RoystonParmar.fit
    return -fit(time, 1 - event).neg_ll()


def whole_test(name, time, event):
    """From raw arrays, as the peers start."""
    sample = gofcore.Sample(time=time, event=event)
    return gofcore.gof_test(sample, MODELS[name], threads=1).fit.loglik


CONTESTANTS = (whole_test, lifelines_fit, surpyval_fit)


def cure_sample(n):
    roles, _ = Design(DESIGN).observe(distribution_from(TRUTH), np.random.default_rng(1), n)
    return {"time": roles["time"], "event": roles["event"]}


def contest(name, n):
    warnings.simplefilter("ignore")
    roles, logliks = cure_sample(n), {}

    def run(contestant, size):
        logliks[contestant] = contestant(name, roles["time"][:size], roles["event"][:size])

    # Imports and compiling are no part of the contest.
    for contestant, size in zip(CONTESTANTS, (n, 200, 200), strict=True):
        run(contestant, size)
    contestants = [partial(run, contestant, n) for contestant in CONTESTANTS]
    rounds = 1 if name == "spline" and n > 1000 else 7  # lifelines is very slow there
    times = medians(*contestants, rounds=rounds, warm_ups=0)
    return times, [logliks[whole_test] - logliks[peer] for peer in CONTESTANTS[1:]]


if __name__ == "__main__":
    use_one_thread()
    header = ("gofcore's test", "lifelines' fit", "SurPyval's fit", "ratio to the quicker")
    print_row("model", "n", *header, "log-likelihood above theirs", header=True)
    for name in MODELS:
        for n in (1000, 100_000):
            (times, leads), _ = isolated(contest, name, n)
            ratio, above = times[0] / min(times[1:]), ", ".join(f"{lead:.0e}" for lead in leads)
            print_row(name, f"{n:,}", *map(seconds, times), f"{ratio:.2f}", above)
