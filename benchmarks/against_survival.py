"""Random Cox and survreg models, fitted here and by R's survival.

    python benchmarks/against_survival.py [--models N] [--seed S]

It needs Rscript with survival (Debian's r-cran-survival), and lists every model that differs.
"""

import argparse
import re
import subprocess
import tempfile
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import print_row

import gofcore

TOLERANCE = 1e-4  # of a log-likelihood, of a survival, and in standard errors of a coefficient
TERMS = [
    *("x", "x + z", "x + arm", "x * arm", "x + log(z)", "x + I(x^2)", "poly(x, 2) + z"),
    *("x + flag", "x:flag", "x * flag", "arm + z:arm", "x + factor(site)", "ns(z, 3)"),
    *("x + I(z > 3)", "x + offset(0.2 * z)", "arm * flag", "x + cut(z, c(0, 2, 4, Inf))"),
]
STRATA = ["", "", " + strata(site)", " + strata(pair)", " + strata(site, sex)"]
LAWS = {
    "weibull": "weibull",
    "exponential": "exponential",
    "lognormal": "lognormal",
    "loglogistic": "loglogistic",
    "normal": "gaussian",
    "logistic": "logistic",
}
R_SCRIPT = """
suppressMessages({library(survival); library(splines)})
models <- read.csv("models.csv")

# A survreg fit's sandwich, from the numerical derivatives of each row's log-likelihood.
sandwich <- function(f, d) {
  x <- model.matrix(f)
  rows <- function(b) {
    at <- f$linear.predictors + x %*% (b[seq_len(ncol(x))] - coef(f))
    scale <- if (length(b) > ncol(x)) exp(b[length(b)]) else f$scale
    cdf <- function(t) psurvreg(t, at, scale, f$dist)
    y <- f$y
    code <- y[, ncol(y)]
    if (attr(y, "type") == "left") code <- 2 - code
    chances <- cbind(1 - cdf(y[, 1]), dsurvreg(y[, 1], at, scale, f$dist), cdf(y[, 1]),
                     if (ncol(y) == 3) cdf(y[, 2]) - cdf(y[, 1]) else NA)
    log(chances[cbind(seq_along(code), code + 1)])
  }
  b <- c(coef(f), log(f$scale))[seq_len(nrow(f$var))]
  step <- diag(1e-5, length(b))
  scores <- apply(step, 1, function(h) (rows(b + h) - rows(b - h)) / 2e-5)
  unit <- if (is.null(d$family)) seq_len(nrow(d)) else d$family
  crossprod(rowsum(scores * (if (is.null(d$w)) 1 else d$w), unit) %*% f$naive.var)
}

for (k in seq_len(nrow(models))) {
  d <- read.csv(paste0(k - 1, ".csv"))
  doubt <- 0
  found <- tryCatch(withCallingHandlers({
    f <- eval(parse(text = models$call[k]))
    kept <- !is.na(coef(f)) & names(coef(f)) != "(Intercept)"
    is_off <- 0
    if (inherits(f, "survreg") && !is.null(f$naive.var)) {
      own <- f$var
      f$var <- sandwich(f, d)
      is_off <- max(abs(diag(own) / diag(f$var) - 1)) > 1e-4
    }
    errors <- sqrt(diag(f$var))[seq_along(coef(f))]
    survival <- NA
    # survfit refuses an interaction without its main effects.
    if (!is.na(models$at[k]) && !grepl("x:flag|z:arm", models$call[k])) {
      curve <- survfit(f, newdata = d[1, ], se.fit = FALSE)
      survival <- summary(curve, times = models$at[k], extend = TRUE)$surv
    }
    c(is_off, tail(f$loglik, 1), survival, sort(abs(coef(f) / errors)[kept]))
  }, warning = function(w) { doubt <<- 1; invokeRestart("muffleWarning") }),
  error = function(e) { doubt <<- 1; c(0, NA, NA) })
  cat(format(c(doubt, found), digits = 15), "\\n")
}
"""


@dataclass
class Problem:
    """`at` is the time at which the first row's survival is compared, if any."""

    rows: pd.DataFrame
    roles: dict
    model: gofcore.Model
    call: str
    at: float = np.nan
    traits: list = field(default_factory=list)


def cohort(rng):
    n = int(rng.choice([40, 100, 300]))
    rows = pd.DataFrame({"x": rng.normal(size=n), "z": rng.uniform(1, 5, n)})
    rows["arm"], rows["sex"] = rng.choice(list("abc"), n), rng.choice(["f", "m"], n)
    rows["flag"], rows["site"] = rng.random(n) < 0.4, rng.integers(1, 4, n)
    rows["pair"] = [f"P{k // 4}" for k in range(n)]
    time = 10 * rng.weibull(1.3, n) * np.exp(0.4 * rows.x + 0.3 * rows.flag)
    limit = rng.exponential(rng.choice([15, 60]), n)
    return rows.assign(time=np.minimum(time, limit), event=1 * (time <= limit))


def with_sampling(rng, problem):
    """Clusters and weights, which both tools answer with the sandwich."""
    rows, extras = problem.rows, ""
    if rng.random() < 0.3:
        rows["family"], problem.roles["cluster"] = (
            rng.integers(len(rows) // 2, size=len(rows)),
            "family",
        )
        extras += ", cluster = family"
        problem.traits.append("clusters")
    if rng.random() < 0.3:
        rows["w"], problem.roles["weight"] = rng.uniform(0.5, 3, len(rows)), "w"
        extras += ", weights = w, robust = TRUE"
        if "cluster" not in problem.roles:
            extras += ", cluster = seq_len(nrow(d))"
        problem.traits.append("weights")
    problem.call = problem.call.removesuffix(")") + extras + ")"
    return problem


def cox_problem(rng):
    rows, roles, traits = cohort(rng), {"time": "time", "event": "event"}, []
    response, ties = "Surv(time, event)", str(rng.choice(["efron", "efron", "breslow"]))
    entry = rows.time * rng.random(len(rows)) * (rng.random(len(rows)) < 0.6)
    clock = rng.choice(["exact", "days", "decimal years"])
    if clock != "exact":
        rows["time"], entry = np.ceil(rows.time), np.floor(entry)
    if clock == "decimal years":
        start = rng.integers(10_000, 20_000, len(rows))
        rows["time"], entry = (
            (1970 + (start + days) / 365.25) - (1970 + start / 365.25)
            for days in (rows.time, entry)
        )
    if rng.random() < 0.4:
        rows["entry"], roles["entry"], response = entry, "entry", "Surv(entry, time, event)"
        traits.append("delayed entry")
    terms, strata = rng.choice(TERMS), rng.choice(STRATA)
    if "site" in terms:
        strata = ""
    model = gofcore.Model("cox", formula=terms + strata, options={"ties": ties})
    control = "coxph.control(eps = 1e-11, toler.chol = 1e-13, iter.max = 100)"
    call = f'coxph({response} ~ {model.formula}, d, ties = "{ties}", control = {control})'
    at = float(rows.time[0] * 0.999)
    return with_sampling(rng, Problem(rows, roles, model, call, at, [*traits, clock, ties]))


def survreg_problem(rng):
    rows, family = cohort(rng), str(rng.choice([*LAWS]))
    design = rng.choice(["right-censored", "left-censored", "interval-censored"])
    roles, response = {"time": "time", "event": "event"}, "Surv(time, event)"
    if design == "left-censored":
        rows["event"], rows["time"] = 1 * (rows.time > 3), rows.time.clip(lower=3)
        roles["censoring"], response = "left", 'Surv(time, event, type = "left")'
    if design == "interval-censored":
        is_exact = (rng.random(len(rows)) < 0.3) | (rows.event == 0)
        lower = rows.time * np.where(is_exact, 1, rng.uniform(0.3, 1, len(rows)))
        upper = rows.time * np.where(is_exact, 1, rng.uniform(1, 2, len(rows)))
        rows = rows.assign(lower=lower, upper=upper.where(rows.event == 1))
        roles = {"lower": "lower", "upper": "upper"}
        response = 'Surv(lower, upper, type = "interval2")'
    model = gofcore.Model(family, formula=str(rng.choice(TERMS)), effect="aft")
    control = "survreg.control(rel.tolerance = 1e-12, maxiter = 200)"
    call = f'survreg({response} ~ {model.formula}, d, dist = "{LAWS[family]}", control = {control})'
    return with_sampling(rng, Problem(rows, roles, model, call, traits=[design]))


def fitted_in_r(problems, folder):
    """For each: whether R warned, whether its sandwich is off, its log-likelihood, a survival,
    and the sorted |z|."""
    table = pd.DataFrame({"call": [p.call for p in problems], "at": [p.at for p in problems]})
    table.to_csv(folder / "models.csv", index=False)
    for number, problem in enumerate(problems):
        problem.rows.to_csv(folder / f"{number}.csv", index=False)
    (folder / "run.R").write_text(R_SCRIPT)
    text = subprocess.check_output(["Rscript", "run.R"], cwd=folder, text=True)
    return [np.array(line.replace("NA", "nan").split(), float) for line in text.splitlines()]


def compared(problem, path, theirs):
    """What differs, or a word for why nothing can be compared, or "agrees"."""
    (doubts, has_other_sandwich, loglik, survival), z = theirs[:4], theirs[4:]
    words = set(re.findall(r"\w+", problem.model.formula))
    used = [name for name in problem.rows if name in words]
    sample = gofcore.read_sample(path, **problem.roles, covariates=used)
    fit = gofcore.fit(sample, problem.model)
    if fit.status != "ok":
        has_run_off = doubts or np.nanmin(z, initial=1) < 0.01 or np.isnan(z).any()
        return "no maximum in either" if has_run_off else f"DIFFERS: {fit.message}"
    if not abs(fit.loglik - loglik) < TOLERANCE:
        return f"DIFFERS: log-likelihood {fit.loglik} against {loglik}"
    table = fit.summary().loc[list(fit.coefficients)]
    ours = np.sort(np.abs(table.estimate / table.error))
    if len(ours) != len(z) or not np.allclose(ours, z, rtol=TOLERANCE, atol=TOLERANCE):
        return f"DIFFERS: |z| {ours} against {z}"
    if not np.isnan(survival):
        found = fit.survival(problem.at, problem.rows[used][:1])[0]
        if not abs(found - survival) < TOLERANCE:
            return f"DIFFERS: survival {found} against {survival}"
    if has_other_sandwich:
        return "agrees, but with the numerical sandwich and not with survreg's own"
    return "agrees"


def main(models, seed):
    makers = [cox_problem, survreg_problem]
    problems = [makers[k % 2](np.random.default_rng([seed, k])) for k in range(models)]
    outcomes = Counter()
    with tempfile.TemporaryDirectory() as folder:
        fits = fitted_in_r(problems, Path(folder))
        for number, (problem, theirs) in enumerate(zip(problems, fits, strict=True)):
            outcome = compared(problem, Path(folder, f"{number}.csv"), theirs)
            if outcome.startswith("DIFFERS"):
                print(number, problem.call, ", ".join(problem.traits), outcome, sep="\n    ")
            outcomes[problem.call.partition("(")[0], outcome.partition(":")[0]] += 1
    print_row("R's function", "outcome", "models", header=True)
    for (function, outcome), count in sorted(outcomes.items()):
        print_row(function, outcome, count)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=600)
    parser.add_argument("--seed", type=int, default=1)
    main(**vars(parser.parse_args()))
