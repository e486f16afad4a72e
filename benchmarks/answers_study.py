"""Coverage and cost of the intervals of `Fit.predict`, for docs/answers.md.

Run `python benchmarks/answers_study.py coverage [TRIALS [SEED]]`, or with `timing`.
"""

import sys
from functools import partial

import numpy as np
from measuring import medians, print_row, seconds
from samples import columns
from scipy import special, stats

import gofcore
from gofcore.answers.question import Question

LIFE = stats.weibull_min(1.5)
MAXIMA = stats.genextreme(-0.1, loc=10)  # scipy's sign: a heavy upper tail
HORIZON = 1.5


def b10_life(rng):
    """The test stops when 15 of 40 units are expected to have failed."""
    life, stop = LIFE.rvs(40, random_state=rng), LIFE.ppf(15 / 40)
    return gofcore.Sample(time=np.minimum(life, stop), event=life <= stop)


def annual_maxima(rng):
    return gofcore.Sample(time=MAXIMA.rvs(50, random_state=rng))


def clustered(rng):
    """60 clusters of 5, tied by a normal copula with correlation 0.5."""
    cluster = np.arange(60).repeat(5)
    normal = (rng.normal(size=60)[cluster] + rng.normal(size=300)) / np.sqrt(2)
    life, end = LIFE.ppf(special.ndtr(normal)), rng.exponential(2.5, 300)
    return gofcore.Sample(time=np.minimum(life, end), event=life <= end, cluster=cluster)


CASES = {
    "B10 life: Weibull, 40 units with 15 failures": (
        *(b10_life, "weibull", Question("quantile", 0.1)),
        LIFE.ppf(0.1),
    ),
    "100-year level: GEV, 50 maxima": (
        *(annual_maxima, "gev", Question("quantile", 0.99)),
        MAXIMA.ppf(0.99),
    ),
    "Restricted mean: Weibull, 60 clusters of 5": (
        *(clustered, "weibull", Question("mean", HORIZON)),
        LIFE.expect(lambda time: time, ub=HORIZON) + HORIZON * LIFE.sf(HORIZON),
    ),
}


def coverage(trials=1000, seed=2026):
    print_row("quantity", "fits", "covered", "interval too high", "too low", header=True)
    for name, (draw, family, question, truth) in CASES.items():
        rng, answers = np.random.default_rng(seed), []
        for _ in range(trials):
            if (fit := gofcore.fit(draw(rng), family)).status == "ok":
                answers += fit.answers([question])
        low, high = np.array([(answer.low, answer.high) for answer in answers]).T
        shares = (low <= truth) & (truth <= high), low > truth, high < truth
        print_row(name, len(answers), *(f"{share.mean():.3f}" for share in shares))


def timing():
    """One interval, on 1,000 right-censored rows."""
    sample = gofcore.Sample(**columns("right-censored", 1000))
    questions = {
        "survival": Question("survival", 1.0),
        "quantile": Question("quantile", 0.1),
        "restricted mean": Question("mean", HORIZON),
        "mean": Question("mean", np.inf),
    }
    print_row("family", *questions, header=True)
    for family in ("weibull", "lognormal", "gamma", "gengamma", "spline"):
        fit = gofcore.fit(sample, family)
        asked = (partial(fit.answers, [question]) for question in questions.values())
        print_row(family, *map(seconds, medians(*asked, rounds=3)))


if __name__ == "__main__":
    {"coverage": coverage, "timing": timing}[sys.argv[1]](*map(int, sys.argv[2:]))
