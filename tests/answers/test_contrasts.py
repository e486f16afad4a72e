"""Contrasts and averages, against closed forms, refits and R."""

import json
from functools import cache

import numpy as np
import pytest
from datasets import SHARED, needs_shared, shared_sample, table
from scipy import integrate, optimize, stats

from gofcore import InputError, Model, Sample, fit, gof_test
from gofcore.answers.asking import ask
from gofcore.answers.queries import Query
from gofcore.answers.question import Question
from gofcore.fitting.cox import mean_curve
from gofcore.fitting.parametric import smooth_curves

Z, N = 1.959963984540054, 90
RNG = np.random.default_rng(3)
X = {"arm": np.arange(N) % 2, "x": RNG.normal(size=N), "site": RNG.choice(["a", "b"], N)}
LIFE = RNG.weibull(1.4, N) * np.exp(0.4 * X["arm"] - 0.4 * X["x"])
END = RNG.uniform(1, 4, N)
ROWS = {"time": np.minimum(LIFE, END), "event": LIFE <= END, "covariates": X}
ARMS = {"covariates": {"arm": 1}, "versus": {"arm": 0}, "average": True}
PAIR = {"covariates": {"arm": 1, "x": 0.3, "site": "a"}, "versus": {"arm": 0, "site": "b"}}


@cache
def fitted(family="weibull", formula="arm + x"):
    return fit(Sample(**ROWS), Model(family, formula=formula))


def one(found, *arguments, **options):
    return found.predict(*arguments, **options).iloc[0]


def error_of(row, scale="difference"):
    width = np.log(row.high / row.low) if scale == "ratio" else row.high - row.low
    return width / (2 * Z)


@needs_shared
@pytest.mark.parametrize("row", table(SHARED / "reference_contrasts.csv"))
def test_answers_meet_those_of_r(row):
    sample = shared_sample(row["dataset"], **json.loads(row["sample"]))
    model, question = Model(**json.loads(row["model"])), json.loads(row["question"])
    if row["cause"]:
        causes = gof_test(sample, model, draws=19, calibration="multiplier")
        found = causes.predict(**question).set_index("cause").loc[row["cause"]]
    else:
        found = one(fit(sample, model), **question)
    estimate, low, high = (float(row[name]) for name in ("estimate", "low", "high"))
    assert found.estimate == pytest.approx(estimate, abs=0.03 * (high - low))
    assert [found.low, found.high] == pytest.approx([low, high], abs=0.15 * (high - low))


@pytest.mark.parametrize(
    ("quantity", "at", "power"),
    [("hazard", 1, 1), ("cumulative_hazard", 2, 1), ("quantile", 0.3, -1), ("mean", None, -1)],
)
def test_an_exponential_ratio_is_that_of_the_rates(quantity, at, power):
    found, arm = fitted("exponential", "arm"), X["arm"]
    events, exposure = np.bincount(arm, ROWS["event"]), np.bincount(arm, ROWS["time"])
    row = one(found, quantity, at, {"arm": 1}, versus={"arm": 0}, scale="ratio")
    rates = events / exposure
    assert row.estimate == pytest.approx((rates[1] / rates[0]) ** power, rel=1e-6)
    assert error_of(row, "ratio") == pytest.approx(np.sqrt((1 / events).sum()), rel=1e-5)


def test_a_cox_contrast_of_two_strata_adds_their_variances():
    found, time = fitted("cox", "strata(arm)"), ROWS["time"]
    hazards, variances = [], []
    for own in (X["arm"] == 1, X["arm"] == 0):
        at_risk = (time[own] >= time[own & ROWS["event"] & (time <= 1)][:, None]).sum(axis=1)
        hazards.append((1 / at_risk).sum())
        variances.append((at_risk**-2.0).sum())
    row = one(found, "cumulative_hazard", 1, {"arm": 1}, versus={"arm": 0})
    assert row.estimate == pytest.approx(hazards[0] - hazards[1])
    assert error_of(row) == pytest.approx(np.sqrt(sum(variances)))


def test_the_baseline_cancels_from_a_cox_ratio_of_cumulative_hazards():
    found = fitted("cox")
    row = one(found, "cumulative_hazard", 1, {"arm": 1, "x": 1}, versus={"arm": 0}, scale="ratio")
    assert [row.estimate, row.low, row.high] == pytest.approx(list(found.ratios()["arm"]))


CLUSTER, WEIGHT = np.arange(N) // 10, 1 + RNG.random(N)
MODELS = {
    "weibull": Model("weibull", formula="arm + x", ancillary={"shape": "site"}),
    "cox": Model("cox", formula="arm + varying(x, c(0.5)) + strata(site) + offset(0.1 * x)"),
}


def by_definition(found, quantity, at, arm, average, given):
    """From the subjects' own survival functions, with the weights as they were."""
    whom = X | {"arm": arm} if average else PAIR["covariates"] | ({} if arm else PAIR["versus"])
    low, high = given or (0, None)

    def whole(times):
        curves = found.survival(times, whom)
        return np.average(curves, axis=0, weights=WEIGHT) if average else curves

    def survival(times):
        outliving = whole(high) if high else 0.0
        return (whole(np.clip(times, low, high)) - outliving) / (whole(low) - outliving)

    if quantity == "survival":
        return survival(at)
    edges = np.unique([0, low, *ROWS["time"].clip(max=at)])
    points, weights = np.polynomial.legendre.leggauss(5)
    half = np.diff(edges)[:, None] / 2
    return (survival(edges[:-1, None] + half * (1 + points)) * half * weights).sum()


@cache
def refitted(kind, cluster=None, change=0.0):
    weight = WEIGHT * np.where(cluster == CLUSTER, 1 + change, 1.0)
    rows = ROWS | {"entry": ROWS["time"] * (np.arange(N) % 3 == 0) / 3}
    return fit(Sample(**rows, weight=weight, cluster=CLUSTER), MODELS[kind])


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize(
    ("quantity", "average", "scale", "given"),
    [
        ("survival", False, "ratio", None),
        ("survival", True, "difference", (0.3, 1.6)),
        ("mean", True, "ratio", (0.3, None)),
    ],
)
def test_a_contrasts_error_is_that_of_refits(kind, quantity, average, scale, given):
    """The sandwich sums the squared derivatives by each cluster's weight."""

    def value(found):
        first, second = (by_definition(found, quantity, 1.2, arm, average, given) for arm in (1, 0))
        return np.log(first / second) if scale == "ratio" else first - second

    slopes = [
        (value(refitted(kind, each, 0.01)) - value(refitted(kind, each, -0.01))) / 0.02
        for each in range(CLUSTER.max() + 1)
    ]
    whom = ARMS if average else PAIR
    row = one(refitted(kind), quantity, 1.2, **whom, scale=scale, given=given)
    estimate = np.log(row.estimate) if scale == "ratio" else row.estimate
    assert estimate == pytest.approx(value(refitted(kind)), abs=1e-6)
    in_nine_clusters = stats.t.ppf(0.975, 8) * np.sqrt(9 / 8) * np.linalg.norm(slopes)
    assert Z * error_of(row, scale) == pytest.approx(in_nine_clusters, rel=1e-3)


@pytest.mark.parametrize(
    "model",
    [
        Model("lognormal", formula="arm + x", ancillary={"sigma": "x"}),
        Model("spline", formula="arm + x", effect="ph"),
        Model("gamma", formula="arm + x", effect="po"),
        Model("normal", formula="arm + x"),
    ],
    ids=str,
)
def test_an_average_is_read_from_the_mean_curve(model):
    found, whom = fit(Sample(**ROWS), model), X | {"arm": 1}

    def survival(time):
        return found.survival(time, whom).mean()

    expected = {
        ("quantile", 0.4): optimize.brentq(lambda time: survival(time) - 0.6, 0.01, 9),
        ("hazard", 1.0): (found.hazard(1.0, whom) * found.survival(1.0, whom)).mean() / survival(1),
        ("cumulative_hazard", 1.0): -np.log(survival(1.0)),
    }
    for (quantity, at), value in expected.items():
        row = one(found, quantity, at, {"arm": 1}, average=True)
        assert row.estimate == pytest.approx(value, rel=1e-6) and row.low < value < row.high
        assert "covariates fixed" in row.note
    row = one(found, "mean", 2, {"arm": 1}, average=True, given=(0.2, None))
    area = integrate.fixed_quad(lambda t: found.survival(t, whom).mean(axis=0), 0.2, 2, n=60)[0]
    assert row.estimate == pytest.approx(0.2 + area / survival(0.2), rel=1e-5)


def test_an_average_of_counts_has_whole_quantiles():
    counts = np.random.default_rng(0).poisson(np.exp(1.5 + 0.4 * X["arm"] + 0.3 * X["x"]))
    found = fit(Sample(time=counts, covariates=X), Model("poisson", formula="arm + x"))
    curves = [found.survival(np.arange(80), X | {"arm": arm}).mean(axis=0) for arm in (1, 0)]
    medians = [np.argmax(curve <= 0.5) for curve in curves]
    row = one(found, "quantile", 0.5, **ARMS)
    assert row.estimate == medians[0] - medians[1] and row.low < row.estimate - 1
    assert one(found, "mean", **ARMS).estimate == pytest.approx(np.subtract(*curves).sum())


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("quantity", ["survival", "mean"])
def test_a_few_subjects_stand_for_many(kind, quantity, monkeypatch):
    rng = np.random.default_rng(1)
    x = {"arm": np.arange(1500) % 2, "x": rng.normal(size=1500), "z": rng.exponential(size=1500)}
    time = rng.weibull(1.3, 1500) * np.exp(0.3 * x["arm"] + x["x"] - 0.5 * x["z"])
    model = Model("cox", formula="arm + z + varying(x, c(0.5))")
    if kind == "weibull":
        model = Model("weibull", ancillary={"shape": "z"})
    found, rows = fit(Sample(time=time, covariates=x), model), []
    for limit in (10**9, 0):
        monkeypatch.setattr(mean_curve, "_EXACT_VALUES", limit)
        monkeypatch.setattr(smooth_curves, "_EXACT_SUBJECTS", limit)
        rows.append(one(found, quantity, 1, **ARMS)[["estimate", "low", "high"]].to_numpy(float))
    assert 0 < np.abs(rows[1] - rows[0]).max() < 1e-4 * np.ptp(rows[0])


@pytest.mark.parametrize("family", ["weibull", "cox"])
def test_counts_and_a_shifted_clock_change_nothing(family):
    count, model = 1 + np.arange(N) % 3, Model(family, formula="arm + x")
    each = {name: ROWS[name].repeat(count) for name in ("time", "event")}
    written_out = Sample(**each, covariates={name: x.repeat(count) for name, x in X.items()})
    counted = Sample(**ROWS | {"time": ROWS["time"] + 10}, count=count, shift=10)
    plain, moved = (fit(sample, model) for sample in (written_out, counted))
    columns = ["estimate", "low", "high"]
    expected = plain.predict("mean", 1.5, **ARMS)[columns]
    np.testing.assert_allclose(moved.predict("mean", 11.5, **ARMS)[columns], expected, rtol=1e-5)
    medians = (one(plain, "quantile", 0.5, {"arm": arm}, average=True).estimate for arm in (1, 0))
    ratio = one(moved, "quantile", 0.5, **ARMS, scale="ratio").estimate
    assert ratio == pytest.approx((next(medians) + 10) / (next(medians) + 10), rel=1e-6)


@pytest.mark.parametrize("has_cluster", [False, True])
def test_a_subjects_first_row_stands_for_it(has_cluster):
    later = np.flatnonzero(ROWS["time"] > 0.7)
    subject = np.append(np.arange(N), later)
    split = Sample(
        entry=np.append(np.zeros(N), np.full(len(later), 0.7)),
        time=np.append(ROWS["time"].clip(max=0.7), ROWS["time"][later]),
        event=np.append(ROWS["event"] & (ROWS["time"] <= 0.7), ROWS["event"][later]),
        covariates={"arm": X["arm"][subject], "x": np.append(X["x"], X["x"][later] + 1)},
        **({"cluster": subject} if has_cluster else {}),
    )
    found = fit(split, "cox")
    row = one(found, "survival", 1, {"arm": 1}, average=True)
    assert row.estimate == pytest.approx(found.survival(1, X | {"arm": 1}).mean())
    assert "first" in row.note


def test_a_cox_contrast_of_quantiles_agrees_with_the_true_family():
    rng, arm = np.random.default_rng(2), np.arange(20_000) % 2
    sample = Sample(time=rng.weibull(1.5, 20_000) * np.exp(0.3 * arm), covariates={"arm": arm})
    found = fit(sample, Model("cox", formula="strata(arm)"))
    # The error of a sample median is 1 / (2 f √n), and f = 1.5 · ½ · log 2 / median.
    medians = np.log(2) ** (1 / 1.5) * np.exp([0.3, 0])
    expected = np.linalg.norm(medians / (1.5 * np.log(2) * 100))
    row = one(found, "quantile", 0.5, {"arm": 1}, versus={"arm": 0})
    assert error_of(row) == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("family", ["weibull", "cox"])
def test_either_side_marks_extrapolation(family):
    rows = fitted(family).predict(
        "survival", 1, {"arm": 1, "x": [0, 9, 0]}, versus={"x": [1, 1, 9]}
    )
    assert list(rows.extrapolated) == [False, True, True] and list(rows.versus_x) == [1, 1, 9]
    assert one(fitted(family), "survival", 99, **ARMS).extrapolated


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"versus": {"dose": 1}}, "'dose' in `versus` is not among"),
        ({"versus": {"site": "b"}}, "does not use site"),
        ({"versus": {"arm": 1}}, "changes nothing"),
        ({"scale": "ratio"}, "needs `versus`"),
        ({"scale": "odds", "versus": {"arm": 0}}, "Unknown scale"),
        ({"covariates": {"armm": 1}, "average": True}, "'armm' in `covariates`"),
        ({"covariates": {"arm": 1}, "versus": {"arm": 0}}, "each covariate of the model: x"),
        ({"covariates": {"arm": 1, "x": [0, 1]}, "versus": {"arm": [0, 0, 0]}}, "same length"),
        ({"covariates": {"x": np.nan}, "average": True}, "finite value"),
        ({"average": "no"}, "True or False"),
    ],
)
def test_a_bad_combination_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        fitted().predict("survival", 1, **{"covariates": {"arm": 1, "x": 0}} | options)


def test_a_contrast_that_does_not_exist_has_a_note():
    whom = {"covariates": {"arm": 1, "x": 0}, "versus": {"arm": 0}}
    zero = one(fitted("cox"), "cumulative_hazard", 0, **whom, scale="ratio")
    negative = one(fitted("normal"), "quantile", 0.001, **whom, scale="ratio")
    for row in (zero, negative):
        assert np.isnan(row.estimate) and "positive values" in row.note
    heavy = fit(Sample(**ROWS), Model("loglogistic", formula="arm + x", fixed={"shape": 0.9}))
    for options in (whom, ARMS):
        row = one(heavy, "mean", **options)
        assert np.isnan(row.estimate) and "Both sides are infinite" in row.note
    same, other = fitted().predict("survival", 1, {"arm": [0, 1], "x": 0}, versus={"arm": 0}).iloc
    assert same.low == same.high == 0 < other.estimate and "the same" in same.note


def test_a_query_gets_the_answer_of_predict():
    query = Query(Question("mean", 1.0), {"ARM": 1}, versus={"Arm": 0}, scale="ratio", average=True)
    row = one(fitted("cox"), "mean", 1, **ARMS, scale="ratio")
    assert ask(fitted("cox"), query)[:3] == (row.estimate, row.low, row.high)
    unadjusted = ask(fitted("cox", "x"), query)
    assert np.isnan(unadjusted.estimate) and "does not use arm" in unadjusted.notes[0]
