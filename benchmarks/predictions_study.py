"""The level and power of `check_predictions`, beside SurvivalEVAL. Method: docs/comparisons.md.

Name parts (level, power, trained) as arguments to run only those. `level` needs only gofcore.
"""

import sys
import warnings

import numpy as np
from measuring import isolated, print_row, use_one_thread

import gofcore

ALPHA, SIZE, SHAPE = 0.05, 300, 1.5
TIMES = 12 * np.linspace(0, 1, 201)[1:] ** 2
# The mean length of follow-up, for 15%, 70% and 70% of censoring.
LONG, SHORT, SHORT_AFTER_ENTRY = 6.0, 0.52, 0.43
FLAWS = {"true": (1, 1), "too high": (1.3, 1), "too extreme": (1, 1.4)}


def log_hazard_ratio(x):
    return 0.7 * x["a"] - 0.4 * x["b"]


def subjects(rng, size=SIZE, latest_entry=0.0):
    """Covariates, entry and event time of subjects whose event came after their entry."""
    x = {"a": rng.normal(size=4 * size), "b": rng.normal(size=4 * size)}
    time = (rng.exponential(size=4 * size) / np.exp(log_hazard_ratio(x))) ** (1 / SHAPE)
    entry = latest_entry * rng.random(4 * size)
    seen = np.flatnonzero(time > entry)[:size]
    return {name: values[seen] for name, values in x.items()}, entry[seen], time[seen]


def followed(rng, length, size=SIZE, latest_entry=0.0):
    x, entry, time = subjects(rng, size, latest_entry)
    end = entry + rng.exponential(length, size)
    roles = {"time": np.minimum(time, end), "event": time <= end, "covariates": x}
    return roles | {"entry": entry} if latest_entry else roles


def visited(rng):
    """Five visits, at random gaps."""
    x, _, time = subjects(rng)
    visits = rng.exponential(0.3, (SIZE, 5)).cumsum(axis=1)
    before = visits < time[:, None]
    lower, upper = np.where(before, visits, 0).max(axis=1), np.where(before, np.inf, visits)
    return {"lower": lower, "upper": upper.min(axis=1), "covariates": x}


def curves(roles, times=TIMES, factor=1.0, extremity=1.0):
    """The true curves, unless the hazards have a `factor`, or their logarithms an `extremity`."""
    risk = np.exp(extremity * log_hazard_ratio(roles["covariates"]))
    risk *= factor * np.exp((1 - extremity**2) * (0.7**2 + 0.4**2) / 2)  # keeps the mean hazard
    # No curve is to underflow to 0.
    return np.exp(-np.minimum(risk[:, None] * times**SHAPE, 700))


def check(roles, survival, times, rng, **options):
    seed = int(rng.integers(2**31))
    sample = gofcore.Sample(**roles)
    return gofcore.check_predictions(sample, survival, times, seed=seed, threads=1, **options)


def streams(name, trials):
    return (np.random.default_rng([trial, *name.encode()]) for trial in range(trials))


def rate(p_values):
    """Among the trials that have a p-value. The others are counted."""
    p = np.array(p_values, dtype=float)
    missing = np.isnan(p)
    if missing.all():
        return "–"
    return f"{np.mean(p[~missing] <= ALPHA):.3f}" + f" ({missing.sum()} none)" * bool(missing.any())


def late(rng):
    return followed(rng, SHORT_AFTER_ENTRY, latest_entry=0.6)


def level():
    header = "design", "times", "censored", "calibration", "trials", "`p_any`", "interval covers 1"
    print_row(*header, "warned as coarse", header=True)
    for design, draw, grid, times, trials in (
        ("delayed entry", late, "200", TIMES, 2000),
        ("interval-censored", visited, "200", TIMES, 2000),
        ("interval-censored", visited, "60, up to 1.08", TIMES[:60], 300),
        ("delayed entry", late, "20, up to 1", np.linspace(0, 1, 21)[1:], 300),
        ("delayed entry", late, "5, up to 1", np.linspace(0, 1, 6)[1:], 300),
        ("delayed entry", late, "only 1", np.ones(1), 300),
    ):
        found, calibrations = [], set()
        for rng in streams(design + grid, trials):
            # With 39 draws, a simulated p-value of 0.05 or less has a chance of exactly 5%.
            result = check(roles := draw(rng), curves(roles, times), times, rng, draws=39)
            ratio, coarse = result.observed_to_expected, "coarse" in str(result.warnings)
            covers = ratio.low <= 1 <= ratio.high
            found.append([result.p_any, result.sample.n_censored / SIZE, covers, coarse])
            calibrations.add(result.calibration)
        p_any, *shares = np.array(found, dtype=float).T
        censored, covers, coarse = (f"{np.mean(each):.1%}" for each in shares)
        used = ", ".join(sorted(calibrations))
        print_row(design, grid, censored, used, f"{trials:,}", rate(p_any), covers, coarse)


def peer_p_values(roles, survival):
    from SurvivalEVAL import SurvivalEvaluator

    if "entry" in roles:
        return [np.nan] * 4
    survival, times = np.column_stack([np.ones(SIZE), survival]), np.append(0, TIMES)
    peer = SurvivalEvaluator(survival, times, roles["time"], roles["event"])
    return [
        peer.d_calibration()[0],
        peer.ksd_calibration(n_resamples=199, seed=int(1e9 * roles["time"][0]))[0],
        peer.one_calibration()[0],
        peer.one_calibration(np.median(roles["time"][roles["event"]]), num_bins=4)[0],
    ]


def power(trials=250):
    peers = "D-calibration", "KS-D", "1-calibration", "in 4 bins"
    print_row("design", "censored", "risks", "`p_any`", "`law`", "`risk`", *peers, header=True)
    for design, draw in (
        ("delayed entry", late),
        ("right-censored", lambda rng: followed(rng, SHORT)),
        ("right-censored", lambda rng: followed(rng, LONG)),
    ):
        for name, flaw in FLAWS.items():
            found, censored = [], []
            for rng in streams(design + name, trials):
                survival = curves(roles := draw(rng), TIMES, *flaw)
                result = check(roles, survival, TIMES, rng, draws=39)
                ours = result.p_any, result.p_value, result.checks["risk"].p_value
                found.append([*ours, *peer_p_values(roles, survival)])
                censored.append(1 - roles["event"].mean())
            print_row(design, f"{np.mean(censored):.0%}", name, *map(rate, np.transpose(found)))


def trained(trials=60):
    """Models of the right form, whose curves are wrong only by the noise of their training."""
    from sksurv.ensemble import RandomSurvivalForest
    from sksurv.linear_model import CoxPHSurvivalAnalysis
    from sksurv.util import Surv

    def table(roles):
        return np.column_stack(list(roles["covariates"].values()))

    print_row("model", "training rows", "trials", "`p_any`", header=True)
    for name, model, size in (
        ("Cox", CoxPHSurvivalAnalysis(), 300),
        ("Cox", CoxPHSurvivalAnalysis(), 1200),
        ("forest", RandomSurvivalForest(50, min_samples_leaf=15, random_state=0), 600),
    ):
        found = []
        for rng in streams(f"{name}{size}", trials):
            training, held_out = followed(rng, LONG, size), followed(rng, LONG)
            model.fit(table(training), Surv.from_arrays(training["event"], training["time"]))
            survival = model.predict_survival_function(table(held_out))
            found.append(check(held_out, survival, None, rng, draws=39).p_any)
        print_row(name, f"{size:,}", trials, rate(found))


def quietly(part):
    warnings.simplefilter("ignore")
    part()


if __name__ == "__main__":
    use_one_thread()
    for part in (level, power, trained):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            isolated(quietly, part)
