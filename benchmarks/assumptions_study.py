"""The level of each assumption's p-value under a true model, as a Markdown table.

python benchmarks/assumptions_study.py [--trials N] [--seed S] [--only WORD]
"""

import argparse
import time

import numpy as np
from cox_study import clustered, cohort, rate, sample_of
from measuring import print_row

import gofcore
from gofcore.bootstrap.calibration import Settings, calibrate
from gofcore.bootstrap.choice import gram_for

KINDS = ("time", "form", "interaction")
WEIBULL = gofcore.Model("weibull", effect="ph")
# The rows, the model and the most draws. Each takes the calibration that `auto` chooses.
CELLS = {
    "Cox, delayed entry, n = 200": (lambda rng: cohort(rng, 200), "cox", 999),
    "Cox, 50 clusters of 4": (lambda rng: clustered(rng, 4), "cox", 999),
    "Weibull, delayed entry, n = 200": (lambda rng: cohort(rng, 200), WEIBULL, 999),
    "Weibull, 50 clusters of 4": (lambda rng: clustered(rng, 4), WEIBULL, 999),
    "Weibull, n = 50, 199 refits": (lambda rng: cohort(rng, 50, late=False), WEIBULL, 199),
}


def outcome_of(rows, model, draws, seed):
    """As `gof_test`, without the size of the misfit and the check of truncation."""
    fit = gofcore.fit(sample := sample_of(rows), model)
    gram = gram_for(sample, fit, ["auto"], "cvm", "auto", None)
    return calibrate(gram, Settings(draws=draws, seed=seed), with_size=False)


def level(trials, seed, only):
    print_row("setting", "calibration", *KINDS, "`p_any`", "trials", "CPU, s", header=True)
    for at, (name, (draw, model, draws)) in enumerate(CELLS.items()):
        if only not in name:
            continue
        start = time.process_time()
        samples = (draw(np.random.default_rng([seed, at, k])) for k in range(trials))
        found = (outcome_of(rows, model, draws, k) for k, rows in enumerate(samples))
        found = [each for each in found if each.p_any is not None]
        rates = [rate([each.assumption_p_values[kind] for each in found]) for kind in KINDS]
        used = ", ".join(sorted({each.calibration for each in found}))
        overall, spent = rate([each.p_any for each in found]), time.process_time() - start
        print_row(name, used, *rates, overall, f"{len(found):,}", f"{spent:.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", default="")
    level(**vars(parser.parse_args()))
