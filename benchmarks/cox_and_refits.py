"""What a Cox model's test and the default's refits cost, in CPU time. Run by `make bench`.

R's times need Rscript with survival (Debian's r-cran-survival), and are left out without it.
"""

import shutil
import time
from functools import partial

import numpy as np
import pandas as pd
from cox_study import in_r
from measuring import isolated, medians, print_row, seconds, use_one_thread

import gofcore

cpu_times = partial(medians, clock=time.process_time)
IN_R = """
library(survival)
d <- read.csv(commandArgs(TRUE)[1])
s <- if (is.null(d$entry)) Surv(d$time, d$event) else Surv(d$entry, d$time, d$event)
f <- reformulate(paste0("x", 0:9), "s")
cat(median(replicate(5, sum(system.time(cox.zph(coxph(f, d)))[c("user.self", "sys.self")]))))
"""


def cohort(case, n=100_000):
    rng = np.random.default_rng(1)
    x = {f"x{k}": rng.normal(size=n) for k in range(10)}
    times, end = rng.exponential(np.exp(-0.2 * sum(x.values()))), rng.exponential(2, n)
    roles = {"time": np.minimum(times, end) + 0.01, "event": 1 * (times <= end)}
    changes = {
        "right-censored": {},
        "in whole days": {"time": np.ceil(365 * roles["time"])},
        "delayed entry": {"entry": roles["time"] * rng.uniform(0, 0.9, n)},
    }
    return roles | changes[case], x


def by_lifelines(rows):
    from lifelines import CoxPHFitter
    from lifelines.statistics import proportional_hazard_test

    proportional_hazard_test(CoxPHFitter().fit(rows, "time", "event"), rows, "km")


def cox_times(case):
    roles, x = cohort(case)
    rows = pd.DataFrame(roles | x)

    def test():
        gofcore.gof_test(gofcore.Sample(**roles, covariates=x), "cox", threads=1)

    (ours,), cells = cpu_times(test, rounds=5), ["", ""]
    if shutil.which("Rscript"):
        cells[0] = seconds(in_r(IN_R, rows)[0])
    if case == "right-censored":
        cells[1] = seconds(cpu_times(partial(by_lifelines, rows), rounds=1, warm_ups=0)[0])
    return seconds(ours), *cells


def rare_events(seed, n=5000, covariates=10):
    """About 220 events, which for twelve parameters are few enough that `auto` refits."""
    rng = np.random.default_rng(seed)
    x, end = rng.normal(size=(n, covariates)), rng.uniform(0, 0.23, n)
    times = rng.weibull(1.5, n) * np.exp(x @ np.full(covariates, 0.05))
    return gofcore.Sample(time=np.minimum(times, end), event=times <= end, covariates=x)


def refit_times(samples=20):
    """By sample: the default's time, that of `model`, and the refits that were made."""
    found = []
    for seed in range(samples):
        test, results = partial(gofcore.gof_test, rare_events(seed), "weibull", threads=1), []
        tests = (
            lambda c=c, t=test, r=results: r.append(t(calibration=c)) for c in ("auto", "model")
        )
        found.append([*cpu_times(*tests, rounds=1, warm_ups=seed == 0), results[-2].refits])
    return np.array(found)


if __name__ == "__main__":
    use_one_thread()
    titles = "fit, 65 checks and sizes", "`coxph` and `cox.zph`", "lifelines' fit and test"
    print_row("Cox model, 100,000 rows, 10 covariates", *titles, header=True)
    for name in ("right-censored", "in whole days", "delayed entry"):
        print_row(name, *isolated(cox_times, name)[0])
    print_row("5,000 rows, true model", "default", "`model`", "ratio", "refits", header=True)
    times = isolated(refit_times)[0]
    for name, summary in (("median of 20 samples", np.median), ("their mean", np.mean)):
        default, model, refits = summary(times, axis=0)
        print_row(name, seconds(default), seconds(model), f"{default / model:.1f}", f"{refits:.0f}")
