"""Coverage and cost of contrasts, averages and incidences, for docs/studies.md.

Run `python benchmarks/contrasts_study.py coverage [TRIALS [SEED [PICK ...]]]`, where each pick is
a design or a family; or with `timing [ROWS]`.
"""

import sys
import time
import tracemalloc
from collections import defaultdict
from functools import partial

import numpy as np
from measuring import medians, print_row, seconds
from scipy import integrate, optimize, special

import gofcore
from gofcore.answers.predicting import answer_causes, answer_each
from gofcore.answers.question import Question
from gofcore.answers.subjects import subjects_from

SUBJECTS, CLUSTER_SIZE, DESIGNS = 200, 2, ("right-censored", "delayed entry", "clusters")
FAMILIES = ("weibull", "cox")
# By cause: a Weibull's shape and rate, and the log hazard ratios of `arm` and `x`.
CAUSES = {"relapse": (1.5, 1.0, -0.5, 0.5), "death": (1.0, 0.4, 0.2, -0.3)}
GRADES = np.array([-1.0, 0.0, 1.0])
ONE = {"covariates": {"arm": 1, "x": 0.5}}
ALL = {"covariates": {"arm": 1}, "average": True}
DIFFERENCE, RATIO = {"versus": {"arm": 0}}, {"versus": {"arm": 0}, "scale": "ratio"}
ASKED = {
    "difference": (ONE | DIFFERENCE, ("survival", "quantile")),
    "ratio": (ONE | RATIO, ("survival", "quantile")),
    "averaged difference": (ALL | DIFFERENCE, ("survival", "mean", "quantile")),
    "averaged ratio": (ALL | RATIO, ("survival",)),
}
OF_CAUSES = {"one subject": ONE, "averaged difference": ALL | DIFFERENCE}
AT = {"survival": 0.8, "mean": 1.2, "quantile": 0.5, "incidence": 0.8}


def cumulative_hazard(cause, times, arm, x):
    shape, rate, of_arm, of_x = CAUSES[cause]
    return rate * times**shape * np.exp(of_arm * arm + of_x * x)


def draw(rng, design, causes, n=SUBJECTS, is_graded=True):
    """With clusters, a pair shares its arm, and a normal copula with correlation 0.5 for each
    cause. With delayed entry, half are seen only if they outlast a uniform entry."""
    size, is_clustered = 2 * n, design == "clusters"
    cluster = np.arange(size) // (CLUSTER_SIZE if is_clustered else 1)
    arm = rng.integers(0, 2, size)[cluster]
    x = rng.choice(GRADES, size) if is_graded else rng.normal(size=size)
    lives = []
    for cause in causes:
        normal = (rng.normal(size=size)[cluster] + rng.normal(size=size)) / np.sqrt(2)
        hazard = -special.log_ndtr(normal) / cumulative_hazard(cause, 1.0, arm, x)
        lives.append(hazard ** (1 / CAUSES[cause][0]))
    entry = rng.uniform(-0.6, 0.6, size).clip(0) if design == "delayed entry" else np.zeros(size)
    life, end = np.min(lives, axis=0), entry + rng.uniform(0.5, 4, size)
    roles = {"time": np.minimum(life, end), "event": life <= end}
    if len(causes) > 1:
        roles["cause"] = np.where(roles.pop("event"), np.take(causes, np.argmin(lives, 0)), "0")
    if design == "delayed entry":
        roles["entry"] = entry
    if is_clustered:
        roles["cluster"] = cluster
    seen = np.flatnonzero(life > entry)[:n]
    roles = {role: values[seen] for role, values in roles.items()}
    return gofcore.Sample(**roles, covariates={"arm": arm[seen], "x": x[seen]}), x[seen]


def true_value(quantity, arm, x):
    """Of relapse, on the mean curve of subjects with these `x`."""
    at, (x, count) = AT[quantity], np.unique(x, return_counts=True)
    weight = count / count.sum()

    def survival(times):
        return weight @ np.exp(-cumulative_hazard("relapse", times, arm, x[:, None]))

    def density(times):
        own, other = (cumulative_hazard(cause, times, arm, x[:, None]) for cause in CAUSES)
        return weight @ (np.exp(-own - other) * own * CAUSES["relapse"][0] / times)

    if quantity == "quantile":
        return optimize.brentq(lambda time: survival(time)[0] - 1 + at, 0, 50, xtol=1e-6)
    if quantity == "survival":
        return survival(at)[0]
    return integrate.fixed_quad(survival if quantity == "mean" else density, 0, at, n=40)[0]


def truth(quantity, whom, x):
    """An average's interval holds the covariates fixed, and so does its truth."""
    x = x if whom.get("average") else [whom["covariates"]["x"]]
    first = true_value(quantity, 1, x)
    if "versus" not in whom:
        return first
    second = true_value(quantity, 0, x)
    return first / second if whom.get("scale") == "ratio" else first - second


def trial(rng, design, families):
    """For each cell and model, an answer and the truth. All but the incidence are of the first
    cause alone, which the other censors."""
    sample, x = draw(rng, design, list(CAUSES))
    causes = {family: gofcore.fit(sample, family) for family in families}
    fits = {family: by_cause["relapse"] for family, by_cause in causes.items()}
    for name, (whom, quantities) in ASKED.items():
        questions = [[Question(quantity, AT[quantity]) for quantity in quantities]]
        truths = [truth(quantity, whom, x) for quantity in quantities]
        for family, fit in fits.items():
            answers = answer_each(fit, questions, subjects_from([fit], **whom), 0.95)
            for quantity, answer, value in zip(quantities, answers, truths, strict=True):
                yield f"{quantity}, {name}", family, answer, value
    for name, whom in OF_CAUSES.items():
        questions, value = [[Question("incidence", AT["incidence"])]], truth("incidence", whom, x)
        for family, by_cause in causes.items():
            own = [by_cause[cause] for cause in CAUSES]
            answers = answer_causes(own, questions, subjects_from(own, **whom), 0.95)
            yield f"incidence, {name}", family, answers[0][0], value


def coverage(trials=1000, seed=2026, *picks):
    """An answer with no interval counts as a miss."""
    designs, families = ([x for x in each if x in picks] or each for each in (DESIGNS, FAMILIES))
    for design in designs:
        rng, start = np.random.default_rng([int(seed), DESIGNS.index(design)]), time.process_time()
        covered = defaultdict(lambda: defaultdict(list))
        for _ in range(int(trials)):
            for cell, family, answer, value in trial(rng, design, families):
                covered[cell][family].append(answer.low <= value <= answer.high)
        print_row(f"{design}, {time.process_time() - start:.0f} s", *families, header=True)
        for cell, by_family in covered.items():
            print_row(cell, *(f"{np.mean(hits):.3f}" for hits in by_family.values()))


def _cost(ask, fit):
    """In fits, and the peak of the memory that it takes."""
    fitting, asking = medians(fit, ask, rounds=1, warm_ups=0, clock=time.process_time)
    tracemalloc.start()
    ask()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return seconds(fitting), seconds(asking), f"{asking / fitting:.1f}", f"{peak:.0f} MB"


def timing(rows=100_000):
    """An averaged difference, with a continuous covariate and distinct times."""
    rng, whom = np.random.default_rng(0), ALL | DIFFERENCE
    single, competing = (
        draw(rng, DESIGNS[0], causes, int(rows), is_graded=False)[0]
        for causes in (["relapse"], list(CAUSES))
    )
    models = {
        "cox": "cox",
        "cox, varying": gofcore.Model("cox", formula="arm + varying(x, c(0.5, 1))"),
        "weibull": "weibull",
        "weibull, ancillary": gofcore.Model("weibull", ancillary={"shape": "x"}),
    }
    print_row("model", "quantity", "fit", "answer", "in fits", "memory", header=True)
    for name, model in models.items():
        fit = gofcore.fit(single, model)
        fit.predict("survival", 1, **ONE | DIFFERENCE)  # imports pandas
        for quantity in ("survival", "mean", "quantile"):
            ask = partial(fit.predict, quantity, AT[quantity], **whom)
            print_row(name, quantity, *_cost(ask, partial(gofcore.fit, single, model)))
    for model in ("cox", "weibull"):
        fits = list(gofcore.fit(competing, model).values())
        questions = [[Question("incidence", AT["incidence"])]]
        ask = partial(answer_causes, fits, questions, subjects_from(fits, **whom), 0.95)
        print_row(model, "incidence", *_cost(ask, partial(gofcore.fit, competing, model)))


if __name__ == "__main__":
    {"coverage": coverage, "timing": timing}[sys.argv[1]](*sys.argv[2:])
