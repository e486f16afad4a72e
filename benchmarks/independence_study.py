"""The level and power of the check of independence. Method: docs/studies.md.

Arguments: a part (level, others, large, power, strata), a proportion of the trials, and a seed.
"""

import sys

import numpy as np
from measuring import print_row
from scipy.special import ndtr

import gofcore
from gofcore.diagnostics.independence.dependence import (
    CLEAR_P,
    dependence_given,
    dependence_on_limits,
)

ALPHA, SIZE = 0.05, 400
DISTRIBUTIONS = {
    "Weibull": lambda z: (-np.log(ndtr(-z))) ** (1 / 1.5),
    "lognormal": lambda z: np.exp(0.8 * z - 0.3),
}


def population(rng, size, distribution, correlation=0.0, covariate=False):
    """Times, and uniform numbers for the limits. A covariate x stretches time by exp(x / 2), and
    has a correlation of 0.7 with the limit's normal score."""
    own, other, x = rng.normal(size=(3, size))
    score = correlation * own + np.sqrt(1 - correlation**2) * other
    time = DISTRIBUTIONS[distribution](own)
    if covariate:
        return time * np.exp(x / 2), ndtr(0.7 * x + np.sqrt(0.51) * score), {"x": x}
    return time, ndtr(score), {}


def observed(rng, design, time, u):
    """The roles, and which subjects are seen."""
    entry, gap = 1.2 * u, rng.exponential(1, len(u))
    if design in ("LTRC", "rare events"):
        end = entry + gap * (2 if design == "LTRC" else 0.03)
        return {"time": np.minimum(time, end), "event": time <= end, "entry": entry}, time > entry
    if design == "right":
        return {"time": time, "trunc_upper": 0.2 + 2.5 * u}, time <= 0.2 + 2.5 * u
    if design in ("double", "double, varying width", "double, narrow"):
        width = {"double": 1.2, "double, narrow": 0.2}.get(design, 0.5 + gap)
        low = 2.5 * u - 0.8
        seen = (low <= time) & (time <= low + width)
        return {"time": time, "trunc_lower": low, "trunc_upper": low + width}, seen
    if design == "visits after entry":
        visits = entry[:, None] + rng.exponential(0.3, (len(u), 5)).cumsum(axis=1)
        before = visits < time[:, None]
        lower = np.where(before, visits, entry[:, None]).max(axis=1)
        upper = np.where(before, np.inf, visits).min(axis=1)
        return {"lower": lower, "upper": upper, "entry": entry}, time > entry
    assert design == "line list"
    onset = 20 * (1 - u)
    days, report = np.floor(onset), np.floor(onset + 6 * time)
    return {"time": report, "origin": days}, report <= 20


def draw(rng, design, distribution, size=SIZE, correlation=0.0, covariate=False, pairs=False):
    time, u, x = population(
        rng, (30 if "narrow" in design else 6) * size, distribution, correlation, covariate
    )
    roles, seen = observed(rng, design, time, u)
    rows = np.flatnonzero(seen)[:size]
    if pairs:  # each subject twice, with its own weight
        rows = np.repeat(rows[: size // 2], 2)
        roles |= {"cluster": np.arange(len(u)), "weight": rng.uniform(1, 3, len(u))}
    roles = {role: values[rows] for role, values in roles.items()}
    if design == "line list":
        roles |= {"trunc_upper": 20, "resolution": 1, "rounding": "difference"}
    return roles | ({"covariates": {"x": x["x"][rows]}} if covariate else {})


def p_value(roles):
    """The check takes only its terms from a model, so no family need be fitted: under a Weibull,
    one of the two truths is the right family and the other a wrong one."""
    sample = gofcore.Sample(**roles)
    found = dependence_given(sample, lambda rows: sample.covariates[rows])
    return np.nan if found is None or found.p_value is None else found.p_value


def kendall_p(roles):
    """Of the conditional Kendall's tau under LTRC, with the variance of a U-statistic."""
    time, entry, event = roles["time"], roles["entry"], roles["event"]
    first = (time[:, None] < time) & event[:, None] & (entry < time[:, None])
    signs = first * np.sign(entry - entry[:, None])
    by_subject = (signs + signs.T).sum(axis=1)
    variance = np.sum((by_subject - by_subject.mean()) ** 2) - np.sum(signs**2)
    return 2 * ndtr(-abs(signs.sum()) / np.sqrt(variance))


def in_strata(rng, strata, size, correlation):
    """LTRC rows whose strata differ in both time and entry, and a Cox model's p-value."""
    site = np.repeat(np.arange(strata), 40 * size)
    time, u, x = population(rng, len(site), "Weibull", correlation, covariate=True)
    scale = rng.lognormal(0, 0.3, strata)[site]
    roles, seen = observed(rng, "LTRC", time * scale, u * scale)
    rows = np.concatenate([np.flatnonzero(seen & (site == at))[:size] for at in range(strata)])
    covariates = {"x": x["x"][rows], "site": site[rows]}
    sample = gofcore.Sample(**{role: v[rows] for role, v in roles.items()}, covariates=covariates)
    fit = gofcore.fit(sample, gofcore.Model("cox", formula="x + strata(site)"))
    return dependence_on_limits(fit).p_value


def strata_study(proportion, seed):
    print_row("strata", "subjects in each", "correlation", "trials", "rejects", header=True)
    cells = [(2000, 100, 4, 0.0), (1000, 10, 6, 0.0), (400, 100, 4, 0.3)]
    for at, (trials, *design) in enumerate(cells):
        rng = np.random.default_rng([seed, at])
        p = np.array([in_strata(rng, *design) for _ in range(round(trials * proportion))], float)
        print_row(*design, len(p), f"{np.mean(p < ALPHA):.3f}")


def main(part, proportion="1", seed="2026"):
    if part == "strata":
        return strata_study(float(proportion), int(seed))
    cases = [
        {"distribution": "Weibull"},
        {"distribution": "lognormal"},
        {"distribution": "lognormal", "covariate": True},
    ]
    plain, _, regression = cases
    cells = {
        "level": [(2000, d, case) for d in ("LTRC", "right", "double") for case in cases],
        "others": [
            *(
                (500, d, c)
                for d in ("visits after entry", "line list")
                for c in (plain, regression)
            ),
            (500, "double, varying width", regression),
            (500, "double, narrow", plain),
            (500, "LTRC", regression | {"pairs": True}),
            *((500, d, regression | {"size": 60}) for d in ("LTRC", "double")),
        ],
        "large": [
            (200, d, regression | {"size": 20_000})
            for d in ("LTRC", "rare events", "right", "double")
        ],
        "power": [
            (400, d, plain | {"correlation": 0.3})
            for d in ("LTRC", "right", "double", "visits after entry", "line list")
        ],
    }[part]
    print_row("design", "truth", "trials", "rejects", "warns", "no p", "Kendall", header=True)
    for at, (trials, design, case) in enumerate(cells):
        rng = np.random.default_rng([int(seed), at, len(cells)])
        samples = (draw(rng, design, **case) for _ in range(round(trials * float(proportion))))
        rival = part == "power" and design == "LTRC"
        p, tau = np.array([(p_value(s), kendall_p(s) if rival else 1) for s in samples]).T
        rates = (f"{np.mean(p[p > 0] < level):.3f}" for level in (ALPHA, CLEAR_P))
        truth = ", ".join(
            k if v is True else v if k == "distribution" else f"{k} {v}" for k, v in case.items()
        )
        kendall = f"{np.mean(tau < ALPHA):.3f}" * rival
        print_row(design, truth, len(p), *rates, np.isnan(p).sum(), kendall)


if __name__ == "__main__":
    main(*sys.argv[1:])
