"""The check of the truncation's independence: against dense versions, and as users meet it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from datasets import columns, needs_shared, rescaled, sample, shared_sample
from scipy.special import ndtr
from scipy.stats import rankdata

import gofcore
from gofcore.core.observations import RowEnds
from gofcore.diagnostics.independence import dependence, free_hazard
from gofcore.diagnostics.independence.dependence import (
    Dependence,
    dependence_given,
    dependence_on_limits,
)
from gofcore.diagnostics.independence.free_hazard import FreeHazard, HazardTerms, ranked_rows
from gofcore.pipeline.codec import Node

TRUNCATED = ["ltrc", "double", "upper", "interval_entry"]


def checked(roles):
    rows = gofcore.Sample(**roles)
    return dependence_given(rows, lambda at: rows.covariates[at])


def joined(correlation, n=400, seed=0, limit="entry"):
    """Weibull times, joined to a limit by a normal copula."""
    own, other = np.random.default_rng(seed).normal(size=(2, 5 * n))
    time = (-np.log(ndtr(-(correlation * own + np.sqrt(1 - correlation**2) * other)))) ** (1 / 1.5)
    at = 1.2 * ndtr(own) if limit == "entry" else 0.2 + 2.5 * ndtr(own)
    seen = np.flatnonzero(time > at if limit == "entry" else time < at)[:n]
    return {"time": time[seen], limit: at[seen]}


@pytest.mark.parametrize("design", TRUNCATED)
def test_scores_and_information_are_those_of_a_dense_likelihood(design):
    data, rng = sample(design, 40, covariates=True), np.random.default_rng(0)
    rows, _ = ranked_rows(RowEnds.of(data), data.case_weight, backwards=design == "upper")
    cells, case_weight = np.arange(len(rows.events)), rng.uniform(1, 2, 40)
    basis = np.array([cells / cells[-1], 1 - cells / cells[-1]])
    loadings = np.column_stack([np.ones(40), rng.normal(size=(40, 2))])
    effects = HazardTerms(loadings, np.array([0, 0, 1, 1, 2]), rng.normal(size=(2, 5)))
    steps, point = rng.uniform(0.02, 0.1, len(cells)), rng.normal(size=5) / 4

    def dense(coefficients):
        logs = np.einsum(
            "ij,kj,j->ik", loadings[:, effects.column_of], effects.shapes, coefficients
        )
        survival = np.exp(-(np.exp(logs) @ basis * steps).cumsum(axis=1))
        survival = np.column_stack([np.ones(40), survival, np.zeros(40)])
        enters, first, stop, leaves = (survival[np.arange(40), at] for at in rows[:4])
        return np.log((first - stop) / (enters - leaves))

    def slopes(function, at):
        return np.array([function(at + h) - function(at - h) for h in 1e-4 * np.eye(5)]).T / 2e-4

    model = FreeHazard(rows, case_weight, basis, effects)
    scores, information = model.derivatives(model._state(steps, point), effects)
    assert scores == pytest.approx(slopes(dense, point), abs=1e-6)
    assert -information == pytest.approx(
        slopes(lambda at: case_weight @ slopes(dense, at), point), abs=1e-4
    )


def test_the_steps_are_efron_and_petrosians_estimate(monkeypatch):
    monkeypatch.setattr(free_hazard, "_ENOUGH_GAIN", 1e-12)
    monkeypatch.setattr(free_hazard, "_MOST_ROUNDS", 500)
    data = sample("double", 60)
    inside = (data.window_low[:, None] <= data.low) & (data.low <= data.window_high[:, None])
    chances = np.full(60, 1 / 60)
    for _ in range(2000):
        chances = 1 / (inside.T @ (1 / (inside @ chances)))
        chances /= chances.sum()
    rows, _ = ranked_rows(RowEnds.of(data), data.case_weight, backwards=False)
    flat = HazardTerms(np.ones((60, 1)), np.zeros(1, int), np.ones((1, 1)))
    found = FreeHazard(rows, data.case_weight, np.ones((1, 59)), flat).maximum()
    survival = np.exp(-(found.steps * found.factors[0, 0]).cumsum())
    assert survival == pytest.approx(1 - chances.cumsum()[:-1], abs=1e-5)


@pytest.mark.parametrize("limit", ["entry", "trunc_upper"])
def test_under_one_limit_it_is_close_to_a_dense_robust_log_rank_test(limit):
    roles = joined(0.3, 1000, limit=limit)
    sign = 1 if limit == "entry" else -1
    time, entry = sign * roles["time"], sign * roles[limit]
    at_risk = (entry[:, None] < time) & (time <= time[:, None])
    rank, size = rankdata(entry), at_risk.sum(axis=0)
    residuals = ((rank[:, None] - rank @ at_risk / size) * (np.eye(1000) - at_risk / size)).sum(1)
    expected = residuals.sum() ** 2 / (residuals @ residuals)
    # Ours centres the ranks along eight nodes, where this does so in every risk set.
    assert checked(roles).statistic == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("design", TRUNCATED)
def test_order_unit_and_counts_change_nothing(design):
    roles = columns(design, 150, covariates=True, digits=2)
    frame = pd.DataFrame(
        {k: v for k, v in roles.items() if k != "covariates"} | roles["covariates"]
    )
    count = np.random.default_rng(0).integers(1, 4, 150)

    def of(rows):
        own = {role: rows[role].to_numpy() for role in roles if role != "covariates"}
        return own | {"covariates": rows[["age", "treated"]]}

    expected = checked(roles).statistic
    assert checked(of(frame[::-1])).statistic == pytest.approx(expected, rel=1e-8)
    assert checked(rescaled(roles, 365.25)).statistic == pytest.approx(expected, rel=1e-8)
    expanded = checked(of(frame.loc[frame.index.repeat(count)])).statistic
    assert checked(roles | {"count": count}).statistic == pytest.approx(expanded, rel=1e-6)
    weighted = [checked(roles | {"weight": unit * count}).statistic for unit in (1, 1000)]
    assert weighted[0] == pytest.approx(weighted[1], rel=1e-6)


def test_copies_in_a_cluster_add_no_evidence():
    roles = joined(0.3)
    copies = {role: np.repeat(values, 3) for role, values in roles.items()}
    found = checked(copies | {"cluster": np.repeat(np.arange(400), 3)})
    assert found.statistic == pytest.approx(checked(roles).statistic, rel=0.05)


@pytest.mark.parametrize("limit", ["entry", "trunc_upper"])
@pytest.mark.parametrize("correlation", [-0.5, 0.5])
def test_the_warning_tells_the_true_direction_of_the_bias(limit, correlation):
    fit = gofcore.fit(gofcore.Sample(**joined(correlation, 1500, limit=limit)), "lognormal")
    found = dependence_on_limits(fit)
    assert (found.limit, found.direction) == (
        "lower" if limit == "entry" else "upper",
        np.sign(correlation),
    )
    too = "long" if fit.quantile(0.5) > np.log(2) ** (1 / 1.5) else "short"
    assert f"too {too} " in found.warning
    assert Node().add(found).record(Dependence) == found


def test_only_the_models_terms_are_allowed_for():
    x, z, noise, own = np.random.default_rng(1).normal(size=(4, 1500))
    time, entry = np.exp(x + own), ndtr(0.8 * x + 0.6 * noise)
    seen = time > entry
    covariates = {"x": x[seen], "z": z[seen], "u": entry[seen]}
    data = gofcore.Sample(time=time[seen], entry=entry[seen], covariates=covariates)

    def under(**model):
        return dependence_on_limits(gofcore.fit(data, gofcore.Model("weibull", **model)))

    assert under(formula="z").warning
    given_x = under(formula="x")
    assert not given_x.warning
    for other in (under(formula="offset(x / 3)"), under(formula="1", ancillary={"shape": "x"})):
        assert other.statistic == pytest.approx(given_x.statistic, rel=1e-6)
    assert "fixed by the model's terms" in under(formula="u").message


def test_strata_are_allowed_for():
    rng = np.random.default_rng(0)
    site = rng.integers(0, 3, 2000)
    time, entry = rng.weibull(1 + site) * (1 + site), rng.uniform(0, 0.5, 2000) + site / 4
    seen = time > entry
    covariates = {"site": site[seen].astype(str), "z": rng.normal(size=seen.sum())}
    data = gofcore.Sample(
        time=time[seen], entry=entry[seen], covariates=covariates, categorical="site"
    )
    plain, stratified, parametric = (
        dependence_on_limits(gofcore.fit(data, gofcore.Model(family, formula=formula)))
        for family, formula in (("cox", "z"), ("cox", "z + strata(site)"), ("weibull", "z + site"))
    )
    assert plain.warning and stratified.p_value > 0.01
    assert stratified.statistic == pytest.approx(parametric.statistic, rel=1e-6)


def test_predictions_are_checked_given_their_risk():
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 3000))
    time, entry = rng.exponential(size=3000) * np.exp(x), ndtr(0.8 * x + 0.6 * noise)
    seen, times = np.flatnonzero(time > entry)[:600], np.linspace(0.1, 4, 40)
    data = gofcore.Sample(time=time[seen], entry=entry[seen])
    for effect, warned in ((1, False), (0, True)):
        curves = np.exp(-times * np.exp(-effect * x[seen, None]))
        found = dependence_on_limits(gofcore.check_predictions(data, curves, times).fit)
        assert found.p_value and bool(found.warning) == warned


def test_of_start_stop_rows_only_the_first_start_is_a_limit():
    roles = joined(0.3)
    time, entry = roles["time"], roles["entry"]

    def split(start):
        cut = start + (time - start) * np.random.default_rng(0).uniform(0.1, 0.9, 400)
        ends = {"entry": np.append(start, cut), "time": np.append(cut, time)}
        return ends | {"event": np.arange(800) >= 400, "cluster": np.tile(np.arange(400), 2)}

    assert checked(split(0 * entry)) is None
    assert checked(split(entry)).statistic == pytest.approx(checked(roles).statistic, rel=0.05)


def test_a_line_list_is_told_that_its_delay_changes():
    rng = np.random.default_rng(0)
    onset = rng.uniform(0, 40, 900)
    report = onset + rng.gamma(3, 2 - onset / 40)
    dates = (pd.Timestamp("2026-01-01") + pd.to_timedelta(v // 1, "D") for v in (onset, report))
    frame = pd.DataFrame(dict(zip(("onset", "report"), dates, strict=True)))[report < 40]
    data = gofcore.read_sample(frame, origin="onset", time="report", trunc_upper="2026-02-09")
    warning = dependence_on_limits(gofcore.fit(data, "gamma")).warning
    assert "The delay changes over the calendar: it is shorter for later origins" in warning


def test_a_large_sample_keeps_its_rare_events():
    roles = joined(0.5, 20_000)
    end = roles["entry"] + np.random.default_rng(0).exponential(0.03, 20_000)
    roles |= {"time": np.minimum(roles["time"], end), "event": roles["time"] <= end}
    data = gofcore.Sample(**roles)
    rows, units = dependence._part(data)
    assert data.event[rows].sum() == data.n_events and abs(len(rows) - 5000) < 250
    assert units.case_weight.sum() == pytest.approx(20_000, rel=0.05)
    assert f"on {len(rows):,} of the rows" in checked(roles).message


@pytest.mark.parametrize("design", ["complete", "right", "status", "interval"])
def test_without_a_limit_that_varies_there_is_no_check(design):
    assert dependence_on_limits(gofcore.fit(sample(design), "weibull")) is None
    assert checked({"time": columns("complete")["time"] + 1, "trunc_lower": 1}) is None


def test_what_cannot_be_checked_is_said():
    assert "fewer than 10 events" in checked(columns("ltrc", 8)).message
    assert "10 clusters" in checked(columns("ltrc", 60) | {"cluster": np.arange(60) % 4}).message
    time = np.arange(1.0, 41)
    apart = checked({"time": time, "trunc_lower": time - 0.4, "trunc_upper": time + 0.4})
    assert apart.p_value is None and "at risk together" in apart.message
    assert Node().add(apart).record(Dependence) == apart
    fit = gofcore.fit(sample("ltrc"), "weibull")
    assert dependence_on_limits(replace(fit, status="failed")) is None


@needs_shared
@pytest.mark.parametrize(
    ("name", "family", "warned"),
    [
        ("flchain", "gompertz", True),
        ("quasars", "normal", False),
        ("child_cancer", "weibull", False),
    ],
)
def test_real_data(name, family, warned):
    found = dependence_on_limits(gofcore.fit(shared_sample(name), family))
    assert bool(found.warning) == warned == (found.p_value < 0.05)
