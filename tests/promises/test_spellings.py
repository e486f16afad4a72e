"""A sample and a model drawn at random give the same fit, checks and answers however spelled."""

import pickle
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import gofcore

TIMES = ["time", "entry", "lower", "upper", "trunc_upper", "inspection"]
FOLLOWED = ["right", "right", "ltrc", "ltrc", "causes", "causes with entry"]
FORMULAS = ["x", "x + arm", "x * flag", "arm + I(x^2)", "x + factor(site)"]
SEEDS, DRAWS = range(24), 199


@dataclass(frozen=True)
class Study:
    """Columns bear the names of their roles. `unit` is the length of a day in its times."""

    rows: pd.DataFrame
    model: gofcore.Model
    options: dict = field(default_factory=dict)
    subject: dict = field(default_factory=lambda: {"x": 0.3, "arm": "b", "flag": True, "site": 2})
    unit: float = 1.0

    @property
    def is_followed(self):
        return bool({"event", "cause"} & set(self.rows)) and "time" in self.rows

    def with_rows(self, rows, **changes):
        return replace(self, rows=rows.reset_index(drop=True), **changes)

    def sample(self):
        named = [name for name in self.subject if name in self.model.formula]
        roles = {name: name for name in self.rows if name not in self.subject}
        return gofcore.read_sample(self.rows, **roles, covariates=named, **self.options)


def observed(rng, design, time, in_days):
    def recorded(values):
        return np.ceil(values) if in_days else values

    n, time = len(time), recorded(time)
    entry = np.floor(rng.uniform(0, 8, n)) if in_days else rng.uniform(0, 8, n)
    if design not in ("ltrc", "causes with entry"):
        entry = np.zeros(n)
    end = entry + recorded(rng.exponential(40, n))
    rows = pd.DataFrame({"time": np.minimum(time, end), "event": time <= end})
    if "causes" in design:
        rows["cause"] = np.where(rows.pop("event"), rng.choice(["wear", "shock"], n), "censored")
    if entry.any():
        rows["entry"] = entry
    if design == "upper":
        return pd.DataFrame({"time": time, "trunc_upper": end + 10})[time <= end + 10]
    if design == "status":
        return pd.DataFrame({"inspection": recorded(end / 2), "event": time <= recorded(end / 2)})
    if design == "interval":
        lower = np.floor(time * rng.uniform(0.5, 0.99, n))
        return pd.DataFrame(
            {"lower": lower, "upper": np.where(time > end, np.inf, np.ceil(time) + 1)}
        )
    return rows[time > entry]


@cache
def study(seed):
    rng, n, is_cox = np.random.default_rng([26, seed]), 400, seed % 2
    x = pd.DataFrame({"x": rng.normal(size=n).round(rng.choice([1, 6]))})
    x["arm"] = rng.choice(list("abc"), n, p=[0.5, 0.3, 0.2])
    x["flag"], x["site"] = rng.random(n) < 0.4, rng.choice([1, 2, 3], n, p=[0.2, 0.35, 0.45])
    design = rng.choice(FOLLOWED if is_cox else [*FOLLOWED, "upper", "status", "interval"])
    time = 20 * rng.weibull(1.4, n) * np.exp(0.3 * x.x.to_numpy())
    rows = observed(rng, design, time, in_days=seed % 3 > 0).join(x).head(150)
    if rng.random() < 0.3:
        rows["weight"] = rng.integers(1, 4, len(rows)) / 2
    if rng.random() < 0.3:
        rows["cluster"] = np.arange(len(rows)) // 3
    formula = str(rng.choice(FORMULAS))
    if not is_cox:
        family = str(rng.choice(["weibull", "lognormal", "loglogistic"]))
        return Study(rows.reset_index(drop=True), gofcore.Model(family, formula=formula))
    if "site" not in formula and rng.random() < 0.5:
        formula += " + strata(site)"
    ties = {"ties": str(rng.choice(["efron", "breslow"]))}
    return Study(rows.reset_index(drop=True), gofcore.Model("cox", formula=formula, options=ties))


def answers(given, fit):
    subject = {name: given.subject[name] for name in fit.sample.levels}
    unit, ends = given.unit, ["estimate", "low", "high"]
    return np.concatenate(
        [
            fit.predict("survival", 12 * unit, subject).loc[0, ends].to_numpy(float),
            fit.predict("quantile", 0.2, subject).loc[0, ends].to_numpy(float) / unit,
            fit.predict("mean", 15 * unit, subject).loc[0, ends].to_numpy(float) / unit,
        ]
    )


def findings(given, sample=None, fits=None):
    """For each cause: numbers that no draw touches, and the p-values."""
    tested = gofcore.gof_test(sample or given.sample(), fits or given.model, draws=DRAWS)
    found = []
    for result in tested if isinstance(tested, gofcore.GroupResults) else [tested]:
        assert result.status == "ok", result.message
        x = result.fit.summary().filter(regex=r"^(x|I\(x\^2\))$", axis=0)
        numbers = {
            "effect": x[["estimate", "error"]].to_numpy().ravel(),
            "answers": answers(given, result.fit),
            "checks": list(result.check_statistics.values()),
            "size": result.size.value,
            "independence": result.independence.p_value if result.independence else np.nan,
        }
        p_values = [result.p_any, *result.check_p_values.values()]
        found.append((numbers, p_values, result.refits or DRAWS))
    return found


@cache
def plain_findings(seed):
    return findings(study(seed))


def assert_same(found, expected, same_draws=True):
    """Other draws move a p-value by at most four standard errors of a difference."""
    for (numbers, p_values, draws), wanted in zip(found, expected, strict=True):
        for name, values in numbers.items():
            np.testing.assert_allclose(values, wanted[0][name], 1e-4, 1e-7, err_msg=name)
        margin = 1e-4 if same_draws else 4 * np.sqrt(0.25 / draws + 0.25 / wanted[2])
        np.testing.assert_allclose(p_values, wanted[1], atol=margin)


def times_of(rows):
    return [name for name in TIMES if name in rows]


def in_days(seed):
    return seed % 3 > 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_row_order(seed):
    given = study(seed)
    shuffled = given.with_rows(given.rows.sample(frac=1, random_state=seed))
    assert_same(findings(shuffled), plain_findings(seed))


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_years_worked_out_from_decimal_dates(seed):
    given = study(seed)
    start = np.random.default_rng(seed).integers(10_000, 20_000, len(given.rows))
    years = {
        name: (1970 + (start + given.rows[name]) / 365.25) - (1970 + start / 365.25)
        for name in times_of(given.rows)
    }
    spelled = given.with_rows(given.rows.assign(**years), unit=1 / 365.25)
    assert_same(findings(spelled), plain_findings(seed))


@pytest.mark.slow
@pytest.mark.parametrize("seed", list(filter(in_days, SEEDS)))
def test_dates_for_numbers(seed):
    given, rounded = study(seed), {"resolution": 1, "rounding": "difference"}
    offsets = np.random.default_rng(seed).integers(0, 900, len(given.rows))
    origin = pd.Timestamp("2020-01-01") + pd.to_timedelta(offsets, "D")
    dates = {
        name: origin + pd.to_timedelta(given.rows[name].replace(np.inf, np.nan), "D")
        for name in times_of(given.rows)
    }
    dated = given.with_rows(given.rows.assign(**dates, origin=origin), options=rounded)
    # To a Cox model, the days between dates are plain days.
    numbers = given if given.model.is_cox else replace(given, options=rounded)
    assert_same(findings(dated), findings(numbers))


def split(rows, cuts):
    entry = rows.get("entry", 0 * rows.time).to_numpy()
    starts = np.maximum(entry[:, None], np.append(0, cuts))
    stops = np.minimum(rows.time.to_numpy()[:, None], np.append(cuts, np.inf))
    subject, period = np.nonzero(starts < stops)
    pieces = rows.iloc[subject].assign(entry=starts[subject, period], time=stops[subject, period])
    is_last = pieces.time.to_numpy() == rows.time.to_numpy()[subject]
    if "cause" in rows:
        return pieces.assign(cause=np.where(is_last, pieces.cause, "censored"))
    return pieces.assign(event=pieces.event & is_last)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [seed for seed in SEEDS if study(seed).is_followed])
def test_split_follow_up(seed):
    given = study(seed)
    options = {"resolution": 1, "rounding": "difference"} if seed % 3 == 2 else {}
    rows = pd.DataFrame({"cluster": given.rows.index}).assign(**given.rows)
    rows["x"] += 1e-4 * rows.index  # or a cluster may hold subjects that cannot be told apart
    whole = given.with_rows(rows, options=options)
    pieces = whole.with_rows(split(whole.rows, np.array([3.0, 7, 12, 20, 35])))
    assert_same(findings(pieces), findings(whole), same_draws=False)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS[1::2])
def test_split_follow_up_of_unnamed_subjects_under_a_cox_model(seed):
    given = study(seed)
    whole = given.with_rows(given.rows.drop(columns=["cluster", "weight"], errors="ignore"))
    pieces = whole.with_rows(split(whole.rows, np.array([3.0, 7, 12, 20, 35])))
    for (numbers, p, _), (wanted, wanted_p, _) in zip(
        findings(pieces), findings(whole), strict=True
    ):
        np.testing.assert_allclose(p, wanted_p, atol=1e-4)
        for name in ("effect", "answers", "size"):
            np.testing.assert_allclose(numbers[name], wanted[name], 1e-6, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_counts_for_repeated_rows(seed):
    given = study(seed)
    count = np.random.default_rng(seed).integers(1, 4, len(given.rows))
    repeated = given.with_rows(given.rows.loc[given.rows.index.repeat(count)])
    counted = given.with_rows(given.rows.assign(count=count))
    assert_same(findings(counted), findings(repeated), same_draws=False)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_renamed_levels(seed):
    given = study(seed)
    arms, sites = {"a": "Zeta", "b": "alpha, β", "c": "10"}, {1: "west", 2: "east", 3: "mid"}
    rows = given.rows.assign(arm=given.rows.arm.map(arms), site=given.rows.site.map(sites))
    rows["flag"] = np.where(rows.flag, "TRUE", "FALSE")
    if "cluster" in rows:
        rows["cluster"] = [f"ward {99 - each}" for each in rows.cluster]
    subject = given.subject | {"arm": arms["b"], "site": sites[2], "flag": "TRUE"}
    renamed = given.with_rows(rows, subject=subject)
    assert_same(findings(renamed), plain_findings(seed), same_draws=False)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_a_pickled_round_trip(seed):
    given = study(seed)
    fits = pickle.loads(pickle.dumps(gofcore.fit(given.sample(), given.model)))
    by_label = fits if isinstance(fits, dict) else {None: fits}
    own = [findings(given, fit.sample, fit)[0] for fit in by_label.values()]
    assert_same(own, plain_findings(seed))
