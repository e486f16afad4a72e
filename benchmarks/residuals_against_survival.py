"""Random Cox models with varying(), and random models' residuals, here and by R's survival.

    python benchmarks/residuals_against_survival.py [--models N] [--seed S]

It needs Rscript with survival (Debian's r-cran-survival), and prints the largest differences.
"""

import argparse
import subprocess
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
from against_survival import LAWS, cohort
from measuring import print_row

import gofcore

COVARIATES = ["x", "z", "arm", "flag", "site"]
# Ours, and the same columns of rows that R has split at A and B.
TERMS = {
    "x + log(z) + arm": "x + log(z) + arm",
    "varying(x, c(A, B)) + arm": "I(x * (p == 1)) + I(x * (p == 2)) + I(x * (p == 3)) + arm",
    "varying(log(z), A) + varying(x, B)": "I(log(z) * (p == 1)) + I(log(z) * (p > 1)) + "
    "I(x * (p < 3)) + I(x * (p == 3))",
    "varying(arm, A) + offset(x / 2)": "I(b * (p == 1)) + I(b * (p > 1)) + I(c * (p == 1)) + "
    "I(c * (p > 1)) + offset(x / 2)",
}
R_SCRIPT = """
library(survival)
models <- read.csv("models.csv")
for (k in seq_len(nrow(models))) with(models[k, ], {
  d <- transform(read.csv(paste0(k - 1, ".csv")), b = arm == "b", c = arm == "c")
  d$row <- seq_len(nrow(d))
  save <- function(...) writeLines(sapply(list(...), function(x) paste(format(x, digits = 17),
    collapse = " ")), paste0(k - 1, ".txt"))
  if (dist != "cox") {
    f <- survreg(as.formula(paste("Surv(time, event) ~", terms)), d, dist = dist,
                 control = survreg.control(rel.tolerance = 1e-13, maxiter = 200))
    hazard <- -log(1 - psurvreg(d$time, f$linear.predictors, f$scale, dist))
    return(save(hazard, resid(f, "dfbeta")[, seq_along(coef(f))[-1]]))
  }
  s <- survSplit(Surv(entry, time, event) ~ ., d, cut = c(A, B), episode = "p")
  f <- coxph(as.formula(paste("Surv(entry, time, event) ~", terms)), s, weights = w, ties = ties,
             cluster = family, robust = TRUE, model = TRUE,
             control = coxph.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 100))
  path <- transform(d[c(1, 1, 1), ], entry = c(0, A, B), time = c(A, B, 1e6), p = 1:3)
  at <- d$time[1]
  survival <- summary(survfit(f, path, id = row, se.fit = FALSE), times = at, extend = TRUE)$surv
  by_row <- function(type) resid(f, type, collapse = s$row)
  save(coef(f), sqrt(diag(if (robust) f$var else f$naive.var)), f$loglik[2], survival,
       by_row("martingale"), by_row("deviance"), by_row("dfbeta"))
})
"""


def problem(rng, is_cox):
    """The rows, what R needs to know, and our fit."""
    rows, roles = cohort(rng), {"time": "time", "event": "event"}
    if not is_cox:
        family, terms = str(rng.choice([*LAWS])), str(rng.choice(["x + z", "x * arm", "log(z)"]))
        sample = gofcore.read_sample(rows, **roles, covariates=COVARIATES)
        fit = gofcore.fit(sample, gofcore.Model(family, formula=terms, effect="aft"))
        return rows, {"dist": LAWS[family], "terms": terms}, fit
    entry = rows.time * rng.random(len(rows)) * (rng.random(len(rows)) < rng.choice([0, 0.6]))
    if rng.random() < 0.6:
        rows["time"], entry = np.ceil(rows.time), np.floor(entry)
    rows = rows.assign(entry=entry, w=1.0, family=np.arange(len(rows)))
    if rng.random() < 0.4:
        rows["w"], roles["weight"] = rng.uniform(0.5, 3, len(rows)), "w"
    if rng.random() < 0.4:
        rows["family"], roles["cluster"] = rng.integers(len(rows) // 2, size=len(rows)), "family"
    ours, ties = str(rng.choice([*TERMS])), str(rng.choice(["efron", "breslow"]))
    strata = str(rng.choice(["", " + strata(site)"]))
    first, second = np.quantile(rows.time[rows.event == 1], [0.35, 0.65]).round() + np.array([0, 1])
    formula = ours.replace("A", str(first)).replace("B", str(second)) + strata
    sample = gofcore.read_sample(rows, **roles, entry="entry", covariates=COVARIATES)
    fit = gofcore.fit(sample, gofcore.Model("cox", formula=formula, options={"ties": ties}))
    call = {"dist": "cox", "terms": TERMS[ours] + strata, "A": first, "B": second, "ties": ties}
    return rows, call | {"robust": "TRUE" if fit.robust else "FALSE"}, fit


def compared(rows, fit):
    """In the order in which R saves them."""
    residuals = fit.residuals()
    dfbeta = residuals.filter(like="dfbeta").to_numpy().ravel("F")
    if fit.family != "cox":
        return {"`cox_snell`": residuals.cox_snell, "`dfbeta`": dfbeta}
    return {
        "coefficients": [*fit.coefficients.values()],
        "errors": [*fit.coefficient_errors.values()],
        "log-likelihood": fit.loglik,
        "survival": fit.survival(rows.time[0], rows[:1]),
        "`martingale`": residuals.martingale,
        "`deviance`": residuals.deviance,
        "`dfbeta`": dfbeta,
    }


def main(models, seed):
    drawn = [problem(np.random.default_rng([seed, k]), k % 4 > 0) for k in range(models)]
    problems, gaps = [each for each in drawn if each[2].status == "ok"], defaultdict(list)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pd.DataFrame([call for _, call, _ in problems]).to_csv(folder / "models.csv")
        for number, (rows, _, _) in enumerate(problems):
            rows.to_csv(folder / f"{number}.csv", index=False)
        (folder / "run.R").write_text(R_SCRIPT)
        subprocess.run(["Rscript", "run.R"], cwd=folder, check=True)
        for number, (rows, _, fit) in enumerate(problems):
            kind = "coxph" if fit.family == "cox" else "survreg"
            kind += ", varying()" if "varying" in fit.formula else ""
            lines = (folder / f"{number}.txt").read_text().splitlines()
            for (what, ours), line in zip(compared(rows, fit).items(), lines, strict=True):
                gaps[kind, what].append(np.abs(ours - np.array(line.split(), float)).max())
    print_row("R's function", "of", "models", "largest difference", header=True)
    for (kind, what), found in sorted(gaps.items()):
        print_row(kind, what, len(found), f"{np.max(found):.0e}")
    print(f"\n{len(drawn) - len(problems)} more had no maximum.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=400)
    parser.add_argument("--seed", type=int, default=1)
    main(**vars(parser.parse_args()))
