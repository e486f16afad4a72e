"""Whether the sums by bin of a large sample hold the level, and agree with the test by rows.

Name a part (level, agreement) to run only that. A number sets the trials.
"""

import sys
from functools import partial

import numpy as np
from measuring import isolated, print_row, use_one_thread

import gofcore
from gofcore.bootstrap.calibration import Settings, calibrate
from gofcore.gram import binned
from gofcore.gram import build as gram

# The level is tried on a fifth of the usual part, which can only make it harder to hold.
FORCED_ROWS, FORCED_PART, LEVEL_TRIALS = 15_000, 2000, 400
REAL_ROWS, AGREEMENT_TRIALS = 80_000, 10
RARE_EVENTS, RARE_ROWS = 300, 30


def followed(rng, n, effect=0.0, end=None):
    time = rng.weibull(1.5, n) * np.exp(effect)
    end = rng.exponential(2.5, n) if end is None else end
    return {"time": np.minimum(time, end), "event": time <= end}


def ltrc(rng, n):
    entry = rng.exponential(0.5, n)
    time, end = (entry**1.5 + rng.exponential(size=n)) ** (1 / 1.5), entry + rng.exponential(2, n)
    return {"time": np.minimum(time, end), "event": time <= end, "entry": entry}


def rare_events(rng, n):
    x, last = rng.normal(size=n), (2.5 * RARE_EVENTS / n) ** (1 / 1.5)
    return followed(rng, n, 0.3 * x, rng.uniform(0, last, n)) | {"covariates": {"x": x}}


def rare_level(rng, n):
    arm = np.where(np.arange(n) < RARE_ROWS, "c", rng.choice(["a", "b"], n))
    return followed(rng, n, 0.3 * (arm != "a")) | {"covariates": {"arm": arm}}


def windows(width, rng, n):
    start = rng.uniform(0.1, 1.8, n)
    inside = -np.expm1(start**1.5 - (start + width) ** 1.5) * rng.random(n)
    time = np.clip((start**1.5 - np.log1p(-inside)) ** (1 / 1.5), start, start + width)
    return {"time": time, "trunc_lower": start, "trunc_upper": start + width}


def current_status(rng, n):
    inspection = rng.exponential(1, n)
    return {"inspection": inspection, "event": rng.weibull(1.5, n) <= inspection}


def visits(rng, n):
    time, gap = rng.weibull(1.5, n), rng.uniform(0.2, 0.6, n)
    return {"lower": time // gap * gap, "upper": (time // gap + 1) * gap}


def rounded_days(rng, n):
    """Few events before one closing day, each known only to its day."""
    x = rng.normal(size=n)
    time = 5000 * rng.weibull(1.5, n) * np.exp(0.3 * x)
    day = np.minimum(np.floor(time), 365)
    return {"lower": day, "upper": np.where(day < 365, day + 1, np.inf), "covariates": {"x": x}}


def weighted(make):
    return lambda rng, n: make(rng, n) | {"weight": rng.lognormal(0, 0.7, n)}


CELLS = {
    "LTRC, `adaptive`": (ltrc, "adaptive"),
    "current status": (current_status, "cvm"),
    "visits, `ad`": (visits, "ad"),
    "windows of 0.08": (partial(windows, 0.08), "cvm"),
    f"{RARE_EVENTS} events, a covariate": (rare_events, "cvm"),
    f"{RARE_EVENTS} events, a covariate, weights": (weighted(rare_events), "cvm"),
    f"a level of {RARE_ROWS} rows": (rare_level, "cvm"),
    f"a level of {RARE_ROWS} rows, weights": (weighted(rare_level), "cvm"),
    "2% events, rounded, a covariate": (rounded_days, "cvm"),
}


def fits(name, rows, trials):
    rng = np.random.default_rng([rows, *name.encode()])
    for _ in range(trials):
        sample = gofcore.Sample(**CELLS[name][0](rng, rows))
        # Narrow windows say too little of two parameters for a maximum to exist every time.
        fixed = {"shape": 1.5} if np.isfinite(sample.window_high).any() else None
        if (fit := gofcore.fit(sample, "weibull", fixed=fixed)).status == "ok":
            yield fit


def tested(fit, kernel, by_rows=False):
    built = gram.build_gram(fit.sample, fit, kernel, by_rows=by_rows)
    return built, calibrate(built, Settings(), with_size=False)


def level(trials=LEVEL_TRIALS):
    gram.LARGE_ROWS = 0
    binned.ROWS_PER_FEATURE //= binned.PART_ROWS // FORCED_PART
    binned.PART_ROWS = FORCED_PART
    titles = "`p_any` ≤ .05", "≤ .01", "`p_value` ≤ .05", "`p_multiplier` ≤ .05"
    print_row(f"{trials} trials", "calibration", "binned", *titles, header=True)
    for name, (_, kernel) in CELLS.items():
        found = [tested(fit, kernel)[1] for fit in fits(name, FORCED_ROWS, trials)]
        p = np.array([[each.p_any, each.p_any, each.p_value, each.p_multiplier] for each in found])
        rates = (p <= [0.05, 0.01, 0.05, 0.05]).mean(axis=0)
        count = sum(each.binned for each in found)
        print_row(name, found[0].calibration, count, *(f"{rate:.3f}" for rate in rates))


def agreement(trials=AGREEMENT_TRIALS):
    """The gaps in `p_multiplier` are in standard errors of its 999 draws: 1 is those alone."""
    titles = "largest change of a statistic", "of `p_value`", "`p_multiplier`: root mean square gap"
    print_row(f"{trials} samples of {REAL_ROWS:,} rows", *titles, header=True)
    for name, (_, kernel) in CELLS.items():
        changes, gaps = [], []
        for fit in fits(name, REAL_ROWS, trials):
            (large, ours), (exact, drawn) = tested(fit, kernel), tested(fit, kernel, by_rows=True)
            unit = np.exp(large.forms.log_unit - exact.forms.log_unit)
            change = np.abs(large.observed * unit / exact.observed - 1).max()
            if exact.checks:
                change = max(change, *np.abs(large.checks.observed / exact.checks.observed - 1))
            changes.append([change, abs(ours.p_value - drawn.p_value)])
            p = np.clip(ours.p_multiplier, 0.001, 0.999)
            gaps.append((ours.p_multiplier - drawn.p_multiplier) / np.sqrt(p * (1 - p) / 999))
        statistic, p_value = np.max(changes, axis=0)
        spread = np.sqrt(np.mean(np.square(gaps)))
        print_row(name, f"{statistic:.0e}", f"{p_value:.3f}", f"{spread:.1f}")


if __name__ == "__main__":
    use_one_thread()
    trials = [int(word) for word in sys.argv[1:] if word.isdigit()]
    parts = (level, agreement)
    for part in [each for each in parts if each.__name__ in sys.argv] or parts:
        isolated(part, *trials)
