"""Does the advice hold on fresh data? Method: docs/report.md, "The next step".

Arguments: the number of samples for each flaw (50), and words that pick flaws by their names.
"""

import re
import sys
from types import SimpleNamespace

import numpy as np
from measuring import print_row

import gofcore
from gofcore import Model
from gofcore.core.observations import RowEnds
from gofcore.fitting.parametric.row_terms import RowTerms
from gofcore.report.text.advice import advice_for
from gofcore.report.text.pasting import as_python
from gofcore.report.text.size_words import size_cell

SEED, DRAWS = 2100, 199
WEIBULL_PH = Model("weibull", effect="ph")


def followed(rng, time, longest, **more):
    end = rng.uniform(longest / 3, longest, len(time))
    return gofcore.Sample(time=np.minimum(time, end), event=time <= end, **more)


def proportional(log_ratio, n=600, longest=3.0):
    """Weibull times whose log hazard ratio is this function of x, z and a 0/1 arm."""

    def draw(rng):
        x, z, arm = rng.uniform(-2, 2, n), rng.normal(size=n), rng.integers(0, 2, n)
        time = (rng.exponential(size=n) / np.exp(log_ratio(rng, x, z, arm))) ** (1 / 1.3)
        return followed(rng, time, longest, covariates={"x": x, "z": z, "arm": arm})

    return draw


def bathtub(rng, n=500):
    return followed(rng, np.minimum(8 * rng.weibull(0.6, n), 2 * rng.weibull(4, n)), 5)


def makeham_after_entry(rng, n=900):
    ageing = np.log1p(rng.exponential(size=n) * 1.5 / 0.004) / 1.5
    time, entry = np.minimum(ageing, rng.exponential(7, n)), rng.uniform(-1, 2, n).clip(min=0)
    return followed(rng, time[time > entry], 9, entry=entry[time > entry])


def step_at_visits(rng, n=500):
    spent = rng.exponential(size=n)
    time = np.where(spent < 0.9, spent / 0.9, 1 + (spent - 0.9) / 0.2)
    phase = rng.uniform(0, 0.3, n)
    visit = np.floor((np.minimum(time, 6) - phase) / 0.3) * 0.3 + phase
    return gofcore.Sample(lower=visit.clip(min=0), upper=np.where(time < 6, visit + 0.3, np.inf))


def latent_period_in_groups(rng, n=600):
    group = rng.integers(0, 3, n)
    return followed(rng, (0.5 + rng.exponential(size=n)) * (1 + group / 2), 12, by=group)


def extra_zeros(rng, n=300):
    return gofcore.Sample(time=rng.poisson(4, n) * (rng.random(n) > 0.2))


def waning(rng, n=600):
    arm, x = rng.integers(0, 2, n), rng.normal(size=n)
    spent, early = rng.exponential(size=n) / np.exp(0.4 * x), np.where(arm, 0.25, 1.0)
    time = np.where(spent < 0.6 * early, spent / early, 0.6 + spent - 0.6 * early)
    return followed(rng, time, 5, covariates={"x": x, "arm": arm})


def odds(rng, n=600):
    arm, x = rng.integers(0, 2, n), rng.normal(size=n)
    time = np.exp((rng.logistic(size=n) - 1.2 * x - arm) / 2)
    return followed(rng, time, 8, covariates={"x": x, "arm": arm})


FLAWS = {
    "bathtub hazard": (bathtub, "weibull"),
    "Makeham's law, delayed entry": (makeham_after_entry, "weibull"),
    "a step in the hazard, seen at visits": (step_at_visits, "weibull"),
    "a latent period, in three groups": (latent_period_in_groups, "weibull"),
    "counts with extra zeros": (extra_zeros, "poisson"),
    "an effect that wanes": (waning, WEIBULL_PH),
    "proportional odds": (odds, WEIBULL_PH),
    "frailty": (
        proportional(lambda rng, x, z, arm: x + np.log(rng.gamma(0.6, 3, len(x)))),
        WEIBULL_PH,
    ),
    "an effect above a threshold": (
        proportional(lambda rng, x, z, arm: 1.5 * np.maximum(x - 0.5, 0) + 0.3 * z),
        WEIBULL_PH,
    ),
    "an effect that saturates, and differs by arm": (
        proportional(lambda rng, x, z, arm: np.tanh(3 * x) + 0.6 * z * arm),
        WEIBULL_PH,
    ),
    "rare events (about 150 in 6,000), V-shaped effect": (
        proportional(lambda rng, x, z, arm: 1.3 * np.abs(x) - 6.1, n=6000),
        WEIBULL_PH,
    ),
    "a cohort of 25,000, slight cubic effect": (
        proportional(lambda rng, x, z, arm: 0.08 * x**3 + 0.3 * z, n=25_000),
        WEIBULL_PH,
    ),
}


def trial_of_arms(early, late=None, change=0.4, n=600):
    """Hazards that are constant before and after a `change`. Their logarithms are functions of a
    0/1 arm, a normal x, a skewed count `nodes` and a `site` of three."""

    def draw(rng):
        columns = {
            "arm": rng.integers(0, 2, n),
            "x": rng.normal(size=n),
            "nodes": np.ceil(rng.lognormal(1, 1, n)),
            "site": rng.choice(["a", "b", "c"], n),
        }
        rows = SimpleNamespace(**columns)
        first, then = np.exp(early(rows)), np.exp((late or early)(rows))
        spent = rng.exponential(size=n)
        time = np.where(
            spent < first * change, spent / first, change + (spent - first * change) / then
        )
        return followed(rng, time, 3, covariates=columns)

    return draw


# Each with the check that it should fail, and a pattern for the terms that mend it.
COX_FLAWS = {
    "Cox: the treatment's effect fades": (
        trial_of_arms(lambda r: 0.4 * r.x - 1.2 * r.arm, lambda r: 0.4 * r.x),
        "time(arm)",
        r"varying\(arm",
    ),
    "Cox: a number's effect fades": (
        trial_of_arms(lambda r: 0.7 * r.x - 0.4 * r.arm, lambda r: 0.1 * r.x - 0.4 * r.arm),
        "time(x)",
        r"varying\(x",
    ),
    "Cox: the logarithm of a skewed count": (
        trial_of_arms(lambda r: 0.7 * np.log(r.nodes) - 0.4 * r.arm - 0.9),
        "form(nodes)",
        r"(?<!ns\()log\(nodes",
    ),
    "Cox: a skewed count's effect levels off": (
        trial_of_arms(lambda r: 0.2 * np.minimum(r.nodes, 8) - 0.4 * r.arm - 0.9),
        "form(nodes)",
        r"(log|ns|pmin)\(nodes",
    ),
    "Cox: a U shape": (
        trial_of_arms(lambda r: 0.3 * r.x**2 - 0.4 * r.arm - 0.4),
        "form(x)",
        r"I\(x\^2|ns\(x",
    ),
    "Cox: the treatment interacts": (
        trial_of_arms(lambda r: 0.2 * r.x + (0.6 * r.x - 0.4) * r.arm),
        "interaction(arm,x)",
        r"arm:x",
    ),
    "Cox: the sites' hazards cross": (
        trial_of_arms(
            lambda r: 0.6 * (r.site == "a") - 0.4 * r.arm,
            lambda r: -0.7 * (r.site == "a") - 0.4 * r.arm,
        ),
        "time(site)",
        r"strata\(site",
    ),
}


def results_of(sample, model, focus=None):
    found = gofcore.gof_test(sample, model, draws=DRAWS, threads=1, focus=focus)
    return list(found) if sample.group_labels else [found]


@np.errstate(all="ignore")
def held_out(results, fresh):
    """The log-likelihood of new rows under the fits as they stand."""
    total = 0.0
    for result, rows in zip(results, fresh.groups().values(), strict=True):
        bound, ends = result.fit.fitted.model, RowEnds.of(rows)
        if result.fit.discrete:
            ends = ends._replace(low=rows.low - 1)
        theta = [value[None] for value in bound.theta_at(result.fit.unconstrained, rows.variables)]
        total += RowTerms(bound.family, ends, spread=0.0)(theta)[0][0] @ rows.count
    return total


def is_true(advice, before, after):
    """Whether what was printed is what a user gets by pasting the model."""
    old, new = (sum(result.fit.aic for result in results) for results in (before, after))
    least = min(result.p_any if result.group is None else result.p_holm for result in after)
    size = max((result.size for result in after), key=lambda size: size.high)
    has_strata = "strata(" in (after[0].fit.formula or "")
    is_compared = before[0].fit.has_distribution == after[0].fit.has_distribution and not has_strata
    said = f"AIC is {new:,.1f}, down from {old:,.1f}" if is_compared else "cannot be compared"
    return (
        said in advice.proposal
        and size_cell(size) in advice.proposal
        and np.isclose(advice.p_any, least)
        and ("still rejected" in advice.proposal) == any(result.rejected() for result in after)
    )


def trial(draw, model, rng):
    """Rejected; a model advised; its figures true; passes; beats and passes on fresh data."""
    sample, fresh = draw(rng), draw(rng)
    before = results_of(sample, model)
    found = advice_for([("model", result) for result in before])
    if not found or not found[0].model:
        return [bool(found), *[False] * 5]
    pasted = eval(as_python(found[0].model))
    after, again = results_of(sample, pasted), results_of(fresh, pasted)
    return [
        *(True, True, is_true(found[0], before, after), not found[0].rejected),
        held_out(after, fresh) > held_out(before, fresh),
        all(result.status == "ok" and not result.rejected() for result in again),
    ]


def passes(sample, model):
    try:
        (result,) = results_of(sample, model)
    except gofcore.InputError:  # as when tied values leave a spline no knots
        return False
    return result.status == "ok" and not result.rejected()


def loses_arm(advice, sample):
    """By the coefficients that a user gets on pasting the model."""
    if not advice or not advice.model:
        return False
    errors = gofcore.fit(sample, eval(as_python(advice.model))).coefficient_errors
    return advice.by == "arm" or not any(
        "arm" in name and error < 5 for name, error in errors.items()
    )


def cox_trial(draw, check, terms, rng):
    sample, fresh = draw(rng), draw(rng)
    (before,), (unfocused,) = results_of(sample, "cox", "arm"), results_of(sample, "cox")
    lost = loses_arm(advice := before.advice, sample), loses_arm(unfocused.advice, sample)
    if not advice or not advice.model:
        return [bool(advice), *[False] * 7, *lost]
    pasted = eval(as_python(advice.model))
    stated = {advice.search.check, *(s.check for s in advice.search.steps if s.is_established)}
    return [
        *(True, True, is_true(advice, [before], results_of(sample, pasted)), not advice.rejected),
        passes(fresh, pasted),
        *(check in stated, bool(re.search(terms, pasted.formula)), bool(stated - {check}), *lost),
    ]


def table(columns, flaws, one_trial, first_seed, samples, words):
    rows = []
    for at, (name, flaw) in enumerate(flaws.items(), first_seed):
        if words and not any(word in name for word in words):
            continue
        if not rows:
            print_row("flaw", *columns, header=True)
        rngs = (np.random.default_rng([SEED, at, each]) for each in range(samples))
        rows.append(np.sum([one_trial(*flaw, rng) for rng in rngs], axis=0))
        print_row(name, *rows[-1])
    if rows:
        rejected, *total = np.sum(rows, axis=0)
        print_row("all", rejected, *(f"{count} ({count / rejected:.1%})" for count in total))


def main(samples=50, *words):
    shared = "rejected", "advised", "figures true", "passes"
    table((*shared, "fresh: beats", "fresh: passes"), FLAWS, trial, 0, int(samples), words)
    named = "names the flaw", "has its term", "states another"
    columns = *shared, "fresh: passes", *named, "effect lost", "lost without focus"
    table(columns, COX_FLAWS, cox_trial, len(FLAWS), int(samples), words)


if __name__ == "__main__":
    main(*sys.argv[1:])
