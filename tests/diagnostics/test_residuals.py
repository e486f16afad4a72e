"""Residuals: against R's survival 3.5-3, closed forms, integrals and leave-one-out refits."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from datasets import DESIGNS, ROOT, columns, sample
from scipy import stats
from scipy.integrate import quad

import gofcore
from gofcore import InputError, Model, Sample
from gofcore.diagnostics import residuals
from gofcore.diagnostics.residuals import influential_rows, residual_frame
from gofcore.report.text.influence_words import describe_influence

LUNG = pd.read_csv(ROOT / "data" / "lung.csv").assign(
    event=lambda d: d.status == 2,
    entry=lambda d: np.floor(d.time * (d.index % 3) / 4),
    site=lambda d: d.index % 2,
    w=lambda d: 1 + d.age % 3 / 2,
    k=lambda d: 1 + d.index % 3,
)


def fit(model, rows=LUNG, covariates=("age", "sex"), **roles):
    read = gofcore.read_sample(rows, time="time", event="event", covariates=covariates, **roles)
    return gofcore.fit(read, model)


def test_a_cox_models_are_those_of_coxph():
    model = Model("cox", formula="age + sex + strata(site)")
    found = fit(model, covariates=["age", "sex", "site"], entry="entry", weight="w").residuals()
    assert list(found) == ["cox_snell", "martingale", "deviance", "dfbeta(age)", "dfbeta(sex)"]
    expected = [2.03983536, -1.03983536, -0.808660945, -0.000429757978, 237.489492]
    assert [*found.iloc[1, :4], (found.deviance**2).sum()] == pytest.approx(expected, rel=1e-7)


def test_dfbeta_is_that_of_survreg():
    expected = [
        [1.68150973e-05, -0.00100533262],
        [1.72164923e-04, -0.00426289593],
        [-1.86446248e-03, -0.02040449163],
    ]
    np.testing.assert_allclose(fit("weibull").residuals().iloc[:3, 3:], expected, atol=1e-8)


@pytest.mark.parametrize("model", ["cox", "lognormal"])
def test_a_count_has_one_subjects_residuals_and_all_their_influence(model):
    counted = fit(model, count="k").residuals()
    repeated = fit(model, LUNG.loc[LUNG.index.repeat(LUNG.k)]).residuals()
    by_row = repeated.groupby(LUNG.index.repeat(LUNG.k))
    np.testing.assert_allclose(counted.iloc[:, :3], by_row.mean().iloc[:, :3], atol=1e-6)
    np.testing.assert_allclose(counted.iloc[:, 3:], by_row.sum().iloc[:, 3:], atol=1e-6)


@pytest.mark.parametrize("design", DESIGNS)
@np.errstate(divide="ignore")
def test_cox_snell_is_the_mean_hazard_given_the_row(design):
    found = gofcore.fit(rows := sample(design, 30), "weibull")
    law = stats.weibull_min(found.params["shape"], scale=found.params["scale"])
    ends = law.cdf([rows.low, rows.high, rows.window_low, rows.window_high])
    frame = residual_frame(found).loc[rows.position]
    for (low, high, first, last), event, ours in zip(
        ends.T, rows.event, frame.cox_snell, strict=True
    ):
        low, high = (np.clip([low, high], first, last) - first) / (last - first)
        expected = -np.log1p(-low)
        if event and high > low:
            expected = quad(lambda h: h * np.exp(-h), expected, -np.log1p(-high))[0] / (high - low)
        assert ours == pytest.approx(expected, abs=1e-7)
    assert np.isfinite(frame).all(axis=None)


@pytest.mark.parametrize(
    ("design", "model"),
    [
        ("interval_entry", Model("weibull", effect="ph")),
        ("double", Model("lognormal")),
        ("status", Model("loglogistic", effect="po")),
        ("ltrc", Model("weibull", effect="ph", ancillary={"shape": "treated"})),
        ("ltrc", Model("gompertz", effect="aft", ancillary={"shape": "treated"})),
        ("right", Model("gamma", fixed={"shape": 2})),
        ("right", Model("cure")),
    ],
)
def test_dfbeta_is_the_slope_in_the_rows_weight(design, model):
    roles, weight = columns(design, 80, covariates=True), 1.0 + np.arange(80) % 3
    if model.family == "cure":
        roles["event"] = roles["event"] & (np.arange(80) % 3 > 0)
        roles["time"] = np.where(np.arange(80) % 3 > 0, roles["time"], 5.0)

    def refit(step):
        return gofcore.fit(
            Sample(**roles, weight=weight * (1 + step * (np.arange(80) == 4))), model
        )

    more, less = (np.array([*refit(step).coefficients.values()]) for step in (0.02, -0.02))
    found = residual_frame(refit(0)).loc[4].iloc[3:]
    np.testing.assert_allclose(found, (more - less) / 0.04, rtol=2e-3)


def test_counts_have_residuals_with_a_mean_of_zero():
    values = np.arange(30)
    rows = Sample(time=values, count=np.round(1e9 * stats.poisson.pmf(values, 3)))
    frame = residual_frame(gofcore.fit(rows, "poisson"))
    assert stats.poisson.pmf(frame.index, 3) @ frame.martingale == pytest.approx(0, abs=1e-7)


def test_an_event_on_its_limit_is_said_to_be_infinite():
    found = gofcore.fit(Sample(time=[1, 1, 2, 3, 9], trunc_upper=9), "exponential")
    with pytest.warns(UserWarning, match=r"1 row\(s\) have an infinite"):
        assert residual_frame(found).deviance[4] == -np.inf


def test_predictions_have_residuals_until_their_curves_end():
    times, rates = np.linspace(0, 4, 9), np.array([0.1, 0.2, 0.3, 0.4])
    rows = Sample(time=[3, 1, 6, 7], entry=[1, 0, 0, 5], event=[1, 0, 1, 1])
    found = gofcore.check_predictions(rows, np.exp(-np.outer(rates, times)), times).fit
    with pytest.warns(UserWarning, match="beyond the end of their predicted curve"):
        frame = residual_frame(found)
    assert list(frame) == ["cox_snell", "martingale", "deviance"] and not describe_influence(found)
    np.testing.assert_allclose(frame.martingale, [0.8, -0.2, -1.2, np.nan], atol=1e-6)


def test_a_failed_fit_has_none():
    found = gofcore.fit(Sample(time=[1, 2], event=[0, 0]), "weibull")
    assert not describe_influence(found)
    with pytest.raises(InputError, match="no fitted"):
        residual_frame(found)


@pytest.fixture
def untidy(tmp_path):
    """The subject aged 300 stands on line 12."""
    rows = LUNG[["time", "event", "age", "sex", "k"]].assign(secret="Ann")
    rows.loc[5, ["age", "time"]] = 300, 800
    lines = rows.to_csv(index=False).splitlines()
    lines[3:3] = ["", "# a comment", "10,True,,1,1,Bob"]
    (path := tmp_path / "rows.csv").write_text("\n".join(["Lung cancer", "", *lines]))
    return path, rows


def test_the_index_finds_the_row(untidy):
    path, rows = untidy
    in_file, in_frame = (
        fit("cox", path, invalid_rows="drop").residuals(),
        fit("cox", rows).residuals(),
    )
    assert in_file.index.name == "line" and in_file.index[:4].tolist() == [4, 5, 9, 10]
    assert in_file["dfbeta(age)"].abs().idxmax() == 12
    np.testing.assert_allclose(in_file, in_frame)
    women = fit("cox", rows, ["age"], by="sex")["2"].residuals()
    assert women.index.name == "position" and rows.iloc[women.index].equals(rows[rows.sex == 2])


def test_a_sample_of_an_early_release_says_that_it_lost_its_lines():
    old = replace(sample("right", covariates=True).plain(), position=None, row_number=None)
    found = gofcore.fit(old, "cox")
    with pytest.warns(UserWarning, match="does not know its rows"):
        assert len(residual_frame(found)) == 60 and not describe_influence(found)


@pytest.mark.parametrize("model", ["cox", "weibull", Model("cox", formula="varying(age, 300)")])
def test_the_sentence_is_true_of_a_refit(untidy, model):
    (path, rows), roles = untidy, {"count": "k", "weight": "sex"}
    found = fit(model, path, invalid_rows="drop", **roles)
    first, without = influential_rows(found).rows[0], fit(model, rows.drop(5), **roles)
    assert first.without == pytest.approx(without.coefficients[first.coefficient], rel=1e-5)
    (text,) = describe_influence(found)
    said = re.search(r": without line 12 \(all its 3 subjects\), .*? from (\S+) to (\S+) ", text)
    ratios = [each.ratios()[first.coefficient][0] for each in (found, without)]
    assert [*map(float, said.groups())] == pytest.approx(ratios, abs=1e-3) and "Ann" not in text


def test_a_large_sample_is_not_refitted(monkeypatch):
    monkeypatch.setattr(residuals, "_MOST_REFITTED", 100)
    found = fit("cox")
    moves = found.residuals().iloc[:, 3:] / [*found.coefficient_errors.values()]
    largest, rows = moves.abs().max(axis=1).nlargest(3), influential_rows(found).rows
    assert [row.errors for row in rows] == pytest.approx(largest.tolist())
    assert [row.number for row in rows] == (largest.index + 1).tolist()
    assert "first approximation" in describe_influence(found)[0]


def test_a_row_that_alone_keeps_an_effect_finite_is_named():
    rows = Sample(time=[1, 2, 3, 9, 5, 6, 7, 10], covariates={"arm": [1, 1, 1, 1, 0, 0, 0, 0]})
    assert ": without row 4, no maximum" in describe_influence(gofcore.fit(rows, "cox"))[0]
