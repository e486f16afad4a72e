"""Coverage and cost of the intervals of `Fit.predict`, for docs/answers.md.

Run `python benchmarks/answers_study.py coverage [TRIALS [SEED]]`, or with `timing`. With
`nonparametric [TRIALS [SEED [DESIGN ...]]]`, it studies the estimates that need no model.
"""

import sys
from functools import partial

import numpy as np
from measuring import medians, print_row, seconds
from samples import columns
from scipy import integrate, special, stats

import gofcore
from gofcore.answers.model_free import direct_answer
from gofcore.answers.queries import queries_from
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


# The rate of events in arm b is this many times that in arm a, and so many are of the first cause.
RATES, FIRST_CAUSE = {"a": 1.0, "b": 0.6}, {"a": 0.4, "b": 0.6}
DESIGNS = ("right-censored", "delayed entry", "clusters across arms", "weights")


def arm_life(arm):
    return stats.weibull_min(1.5, scale=RATES[arm] ** (-1 / 1.5))


def two_arms(rng, design):
    """200 subjects, as rows with one kind of event and as rows with two causes. With delayed entry,
    70% enter late. Clusters are 50 of 4, with two in each arm and a correlation of 0.5."""
    arm, more = np.tile(["a", "b"], 400), {}
    normal, entry = rng.normal(size=800), np.zeros(800)
    if design == "clusters across arms":
        more["cluster"] = np.arange(800) // 4
        normal = (normal + rng.normal(size=200)[more["cluster"]]) / np.sqrt(2)
    if design == "weights":
        more["weight"] = rng.uniform(0.5, 2, 800)
    if design == "delayed entry":
        more["entry"] = entry = rng.uniform(0, 0.8, 800) * (rng.random(800) < 0.7)
    is_a = arm == "a"
    life = (-special.log_ndtr(-normal) / np.where(is_a, *RATES.values())) ** (1 / 1.5)
    end, seen = entry + rng.exponential(3, 800), np.flatnonzero(life > entry)[:200]
    cause = np.where(rng.random(800) < np.where(is_a, *FIRST_CAUSE.values()), 1, 2) * (life <= end)
    rows = {name: each[seen] for name, each in (more | {"time": np.minimum(life, end)}).items()}
    rows["covariates"] = {"arm": arm[seen]}
    return gofcore.Sample(**rows, event=cause[seen] > 0), gofcore.Sample(**rows, cause=cause[seen])


def nonparametric_cells():
    """Each query, with its true value."""
    truths = {
        ("survival", 1.0): lambda arm: arm_life(arm).sf(1.0),
        ("quantile", 0.5): lambda arm: arm_life(arm).median(),
        ("mean", HORIZON): lambda arm: integrate.quad(arm_life(arm).sf, 0, HORIZON)[0],
        ("incidence", 1.0): lambda arm: FIRST_CAUSE[arm] * arm_life(arm).cdf(1.0),
    }
    for (quantity, at), truth in truths.items():
        one = {"quantity": quantity, "at": at, "covariates": {"arm": "a"}}
        two = one | {"versus": {"arm": "b"}}
        a, b = truth("a"), truth("b")
        queries = queries_from([one, two, two | {"scale": "ratio"}])
        yield from zip(queries, (a, a - b, a / b), strict=True)


def nonparametric(trials=1000, seed=2026, *designs):
    """A trial with no interval counts as a miss. Designs go by their numbers, from 0."""
    print_row("design", "quantity", "one arm", "difference", "ratio", "no interval", header=True)
    cells = list(nonparametric_cells())
    for number in designs or range(len(DESIGNS)):
        rng, limits = (
            np.random.default_rng([seed, number]),
            np.full((trials, len(cells), 2), np.nan),
        )
        for trial in limits:
            plain, by_cause = two_arms(rng, DESIGNS[number])
            for own, (query, _) in zip(trial, cells, strict=True):
                sample = by_cause if query.question.estimand.needs_all_causes else plain
                if found := direct_answer(sample, query):
                    own[:] = found.answer.low, found.answer.high
        truth = np.array([truth for _, truth in cells])
        covered = ((limits[..., 0] <= truth) & (truth <= limits[..., 1])).mean(axis=0)
        missing = np.isnan(limits[..., 0]).sum(axis=0)
        for at in range(0, len(cells), 3):
            rates = (f"{rate:.3f}" for rate in covered[at : at + 3])
            quantity = cells[at][0].question.quantity
            print_row(DESIGNS[number], quantity, *rates, missing[at : at + 3].max())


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
    studies = {"coverage": coverage, "nonparametric": nonparametric, "timing": timing}
    studies[sys.argv[1]](*map(int, sys.argv[2:]))
