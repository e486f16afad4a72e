"""Level, coverage and power of the checks of a Cox model, as Markdown tables.

    python benchmarks/cox_study.py level|coverage|power [--trials N] [--seed S] [--only WORD]

`power` needs lifelines, and Rscript with survival (Debian's r-cran-survival).
"""

import argparse
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import gofcore

ALPHA = 0.05
TERMS = ["x", "y", "arm"]
MIDWAY = 0.7  # about the median time of an event

ZPH = """
library(survival)
for (d in split(rows <- read.csv(commandArgs(TRUE)[1]), rows$trial)) {
  s <- if (is.null(d$entry)) Surv(d$time, d$event) else Surv(d$entry, d$time, d$event)
  cat(cox.zph(coxph(s ~ x + y + arm, d))$table["GLOBAL", "p"], "\\n")
}
"""


def cohort(rng, n, flaw="none", *, late=True, bathtub=False, sites=1, scale=1.0):
    """Weibull baseline, two normal covariates and an arm; about a third are censored."""
    size = 4 * n
    x, y = rng.normal(size=(2, size))
    arm, site = rng.integers(2, size=size), rng.integers(sites, size=size)
    before = after = 0.5 * x - 0.3 * y + 0.4 * arm
    if flaw == "square":
        before = after = before + 0.3 * x**2
    elif flaw == "product":
        before = after = before + 0.4 * x * y
    elif flaw == "x fades":
        before, after = before + 0.3 * x, before - 0.3 * x
    elif flaw == "arm turns":
        before, after = before + 0.6 * arm, before - 0.6 * arm
    elif flaw == "both change":
        before, after = before + 0.3 * x + 0.6 * arm, before - 0.3 * x - 0.6 * arm
    shape, spent = 1.5 * 0.6**site, rng.exponential(size=size)
    by_midway = MIDWAY**shape * np.exp(before)
    hazard = np.where(
        spent < by_midway,
        spent / np.exp(before),
        MIDWAY**shape + (spent - by_midway) / np.exp(after),
    )
    times = scale * hazard ** (1 / shape)
    if bathtub:
        grid = np.geomspace(1e-9, 20, 4000)
        times = np.interp(hazard, 0.5 * grid**0.4 + 0.3 * grid**4, grid)
    entry = rng.uniform(0, 0.5, size) * late
    end = entry + rng.exponential(1.5, size)
    rows = pd.DataFrame({"time": np.minimum(times, end), "event": 1 * (times <= end)})
    rows = rows.assign(x=x, y=y, arm=arm, **({"site": site} if sites > 1 else {}))
    return (rows.assign(entry=entry) if late else rows)[times > entry].head(n)


def tied(rng):
    """Times are counted in 25 periods, at whose ends subjects leave."""
    rows = cohort(rng, 200, late=False)
    periods = np.ceil(rows.time / 0.08)
    last = np.ceil(rng.exponential(40, 200)).clip(max=25)
    seen = np.where(rows.event == 1, periods, periods - 1)
    return rows.assign(time=np.minimum(seen, last), event=rows.event * (periods <= last))


def switching(rng, clustered, n=200):
    """Each subject's arm turns from 0 to 1 at a time of its own, which starts a second row."""
    x, y = rng.normal(size=(2, n))
    switch, end, spent = rng.exponential([[0.8], [2.0], [1.0]], (3, n))
    hazard = spent / np.exp(0.5 * x - 0.3 * y)
    hazard = np.where(hazard < switch**1.5, hazard, switch**1.5 + (hazard - switch**1.5) / 1.5)
    times = hazard ** (1 / 1.5)
    stop, event = np.minimum(times, end), times <= end
    both = pd.DataFrame({"x": x, "y": y} | ({"cluster": np.arange(n)} if clustered else {}))
    first = both.assign(
        entry=0.0, time=np.minimum(stop, switch), event=event & (stop <= switch), arm=0
    )
    second = both.assign(entry=switch, time=stop, event=event, arm=1)[stop > switch]
    return pd.concat([first, second])


def split(rows, step=0.15):
    """A row for each subject and period, as survSplit gives, with the subject as cluster."""
    edges = np.arange(0, rows.time.max() + step, step)
    subject, period = np.nonzero(rows.time.to_numpy()[:, None] > edges[:-1])
    pieces = rows.iloc[subject].assign(cluster=subject, entry=edges[period])
    ends = edges[period + 1]
    return pieces.assign(
        event=pieces.event * (pieces.time <= ends), time=pieces.time.clip(upper=ends)
    )


def coarse(rng, unit):
    """Times rounded up to whole units, with a mean of about 1."""
    x, y = rng.normal(size=(2, 200))
    arm = rng.integers(2, size=200)
    times = rng.exponential(np.exp(-(0.5 * x - 0.3 * y + 0.4 * arm)))
    return pd.DataFrame({"time": np.ceil(times / unit), "x": x, "y": y, "arm": arm})


def clustered(rng, size, sites=1):
    """A normal copula joins a cluster's times, which keep their Cox margins. It shares its arm."""
    from scipy.special import log_ndtr

    cluster = np.arange(200) // size
    x, y, own = rng.normal(size=(3, 200))
    shared, arm = rng.normal(size=200)[cluster], rng.integers(2, size=200)[cluster]
    spent = -log_ndtr((own + shared) / np.sqrt(2))
    site = rng.integers(sites, size=200)[cluster] if sites > 1 else 0
    times = (spent / np.exp(0.5 * x - 0.3 * y + 0.4 * arm)) ** (1 / (1.5 * 0.8**site))
    end = rng.exponential(2, 200)
    rows = {"time": np.minimum(times, end), "event": times <= end, "cluster": cluster}
    if sites > 1:
        rows["site"] = site
    return pd.DataFrame(rows).assign(x=x, y=y, arm=arm)


def case_cohort(rng):
    """Of 2,000 subjects, all the cases (about 180) and a tenth of the others."""
    rows = cohort(rng, 2000, late=False, scale=10.0)
    kept = (rows.event == 1) | (rng.random(2000) < 0.1)
    return rows.assign(weight=np.where(rows.event == 1, 1.0, 10.0))[kept]


SETTINGS = {
    "LTRC, n = 60": lambda rng: cohort(rng, 60),
    "LTRC, n = 200": lambda rng: cohort(rng, 200),
    "bathtub baseline": lambda rng: cohort(rng, 200, bathtub=True),
    "25 distinct times": tied,
    "four strata": lambda rng: cohort(rng, 200, sites=4),
    "start/stop rows": lambda rng: switching(rng, False),
    "50 clusters of 4": lambda rng: clustered(rng, 4),
    "case-cohort": case_cohort,
    "100 clusters of 2": lambda rng: clustered(rng, 2),
    "start/stop rows, subject as cluster": lambda rng: switching(rng, True),
    "60 subjects, split follow-up": lambda rng: split(cohort(rng, 60, late=False)),
    "60 subjects whose arm switches, subject as cluster": lambda rng: switching(rng, True, 60),
    "50 clusters of 4 in three strata": lambda rng: clustered(rng, 4, sites=3),
    "times in halves of their mean": lambda rng: coarse(rng, 0.5),
}
# In these, x and the arm have other effects after MIDWAY, which the formula allows for.
BY_PERIOD = {
    "varying(), LTRC, n = 200": lambda rng: cohort(rng, 200, "both change"),
    "varying(), weights": lambda rng: cohort(rng, 200, "both change").assign(
        weight=rng.uniform(1, 4, 200)
    ),
    "varying(), 50 clusters of 4": lambda rng: clustered(rng, 4),  # whose effects do not change
}
FLAWS = {
    "none": "none",
    "+ 0.3 x²": "square",
    "+ 0.4 x·y": "product",
    "x's coefficient goes from 0.8 to 0.2": "x fades",
    "the arm's goes from 1.0 to −0.2": "arm turns",
}


def sample_of(rows):
    roles = {name: rows[name].to_numpy() for name in rows}
    covariates = {name: roles.pop(name) for name in [*TERMS, "site"] if name in roles}
    return gofcore.Sample(**roles, covariates=covariates)


def p_any(rows, by_period=False):
    formula = " + ".join(TERMS)
    if by_period:
        formula = f"varying(x, c(0.4, {MIDWAY})) + y + varying(arm, {MIDWAY})"
    if "site" in rows:
        formula += " + strata(site)"
    try:
        model = gofcore.Model("cox", formula=formula)
        return gofcore.gof_test(sample_of(rows), model, threads=1).p_any
    except gofcore.InputError:  # a period has no events
        return None


def rate(p_values):
    return f"{np.mean(np.array(p_values, float) <= ALPHA):.3f}"


def in_r(script, rows):
    with tempfile.TemporaryDirectory() as folder:
        rows.to_csv(path := Path(folder, "rows.csv"), index=False)
        Path(folder, "run.R").write_text(script)
        command = ["Rscript", Path(folder, "run.R"), path]
        return list(map(float, subprocess.check_output(command, text=True).split()))


def level(trials, seed, only):
    print("| setting | `p_any` rejects | trials with a p-value |\n|---|---|---|")
    for at, (name, draw) in enumerate((SETTINGS | BY_PERIOD).items()):
        if only in name:
            samples = (draw(np.random.default_rng([seed, at, k])) for k in range(trials))
            found = [p_any(rows, name in BY_PERIOD) for rows in samples]
            found = [p for p in found if p is not None]
            print(f"| {name} | {rate(found)} | {len(found):,} |", flush=True)


def coverage(trials, seed, only):
    """Of 95% intervals, for a subject whose law is the Weibull baseline."""
    from scipy.integrate import quad

    questions = [
        ("survival", 1.0, None, np.exp(-1)),
        ("survival", 0.6, (0.3, 1.2), np.diff(-np.exp(-np.array([0.6, 1.2]) ** 1.5))[0]
         / np.diff(-np.exp(-np.array([0.3, 1.2]) ** 1.5))[0]),
        ("quantile", 0.5, None, np.log(2) ** (1 / 1.5)),
        ("mean", 1.2, None, quad(lambda t: np.exp(-(t**1.5)), 0, 1.2)[0]),
    ]  # fmt: skip
    print("| setting | survival | survival in a window | median | restricted mean |")
    print("|---|---|---|---|---|")
    for name in ("LTRC, n = 200", "50 clusters of 4"):
        covered = []
        for k in range(trials):
            fit = gofcore.fit(sample_of(SETTINGS[name](np.random.default_rng([seed, k]))), "cox")
            for quantity, at, given, truth in questions:
                found = fit.predict(quantity, at, dict.fromkeys(TERMS, 0), given=given).iloc[0]
                covered.append(found.low <= truth <= found.high)
        shares = np.reshape(covered, (trials, -1)).mean(axis=0)
        print(f"| {name} | {' | '.join(f'{share:.3f}' for share in shares)} |", flush=True)


def by_lifelines(rows):
    """It has no joint p-value, so Bonferroni's over the terms stands for one."""
    from lifelines import CoxPHFitter
    from lifelines.statistics import proportional_hazard_test

    with warnings.catch_warnings(action="ignore"):
        fitted = CoxPHFitter().fit(rows, "time", "event")
        return len(TERMS) * proportional_hazard_test(fitted, rows, "km").p_value.min()


def power(trials, seed, only):
    print("| design | flaw in the log hazard | `p_any` | `cox.zph` | lifelines |")
    print("|---|---|---|---|---|")
    for design, late in (("LTRC", True), ("right-censored", False)):
        for at, (name, flaw) in enumerate(FLAWS.items()):
            if only not in design + name:
                continue
            rngs = (np.random.default_rng([seed, at, k]) for k in range(trials))
            samples = [cohort(rng, 200, flaw, late=late) for rng in rngs]
            zph = in_r(ZPH, pd.concat(rows.assign(trial=k) for k, rows in enumerate(samples)))
            peer = "refuses" if late else rate(list(map(by_lifelines, samples)))
            ours = rate(list(map(p_any, samples)))
            print(f"| {design} | {name} | {ours} | {rate(zph)} | {peer} |", flush=True)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (level, coverage, power)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--trials", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", default="")
    given = parser.parse_args()
    studies[given.study](given.trials, given.seed, given.only)
