"""Joint tests, the log-rank test and the BIC. R's values are those of survival's functions."""

import numpy as np
import pandas as pd
import pytest
from datasets import columns, needs_shared, shared_sample
from report.test_model_reports import page_of, terminal

import gofcore
from gofcore.report import dataset_page


def fit(rows, formula, family="cox", **model):
    covariates = [name for name in ("arm", "site", "x") if name in rows]
    roles = {name: name for name in ("count", "weight", "cluster") if name in rows}
    data = gofcore.read_sample(rows, covariates=covariates, **roles)
    return gofcore.fit(data, gofcore.Model(family, formula=formula, **model))


def trial(n=120, late=True, tied=True):
    rng = np.random.default_rng(n)
    entry = rng.integers(0, 4, n) if tied else rng.uniform(0, 4, n)
    length = rng.integers(1, 9, n) if tied else rng.uniform(1, 9, n)
    rows = {"entry": entry * late, "time": entry + length, "event": 1 * (rng.random(n) < 0.7)}
    x = {"arm": rng.choice(list("abc"), n), "site": rng.integers(2, size=n), "x": rng.random(n)}
    return pd.DataFrame(rows | x).astype({"entry": float, "time": float})


def log_rank_by_tables(rows):
    gap, covariance = np.zeros(3), np.zeros((3, 3))
    for (site, time), events in rows[rows.event == 1].groupby(["site", "time"]):
        at_risk = rows[(rows.site == site) & (rows.entry < time) & (time <= rows.time)]
        share, seen = (np.array([(r.arm == k).mean() for k in "abc"]) for r in (at_risk, events))
        n, d = len(at_risk), len(events)
        gap += d * (seen - share)
        covariance += d * (n - d) / max(n - 1, 1) * (np.diag(share) - np.outer(share, share))
    return gap[1:] @ np.linalg.solve(covariance[1:, 1:], gap[1:])


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_log_rank_with_ties_strata_entry_and_counts(ties):
    rows = trial().assign(count=lambda rows: 1 + rows.index % 3)
    found = fit(rows, "arm + strata(site)", options={"ties": ties}).log_rank
    expected = log_rank_by_tables(rows.loc[rows.index.repeat(rows["count"])])
    assert (found.name, found.term, found.df) == ("stratified log-rank test", "arm", 2)
    assert (found.statistic, found.p_value) == pytest.approx((expected, np.exp(-expected / 2)))


def test_log_rank_needs_no_finite_ratio():
    rows = trial().assign(site=0, event=lambda rows: rows.event * (rows.arm != "c"))
    found = fit(rows.drop(columns="site"), "arm")
    assert found.status == "no_mle" and found.bic is None and "log-rank" in repr(found)
    assert found.log_rank.statistic == pytest.approx(log_rank_by_tables(rows))


@pytest.mark.parametrize("formula", ["x", "arm + site", "arm + offset(x)", "arm:site", "1"])
def test_other_formulas_have_no_log_rank(formula):
    assert fit(trial(), formula).log_rank is None


def test_no_log_rank_if_all_at_risk_fail_at_once():
    rows = pd.DataFrame({"time": [1.0] * 5, "event": 1, "arm": list("aabbb")})
    assert fit(rows, "arm").log_rank is None and fit(trial(), "arm", "weibull").log_rank is None


@needs_shared
@pytest.mark.parametrize(
    ("name", "formula", "roles", "test", "in_r"),
    [
        ("colon_recurrence", "rx", {}, "log-rank test", 23.0617381583),
        ("myeloid", "trt + strata(sex)", {}, "stratified log-rank test", 10.5021790671),
        ("diabetic", "trt", {"cluster": "subject"}, "robust score test", 26.3413542954),
        ("nwtco_casecohort", "stage", {"weight": "weight"}, "robust score test", 68.9286313409),
    ],
)
def test_log_rank_equals_r(name, formula, roles, test, in_r):
    data = shared_sample(name, covariates=formula.rstrip(")").split(" + strata("), **roles)
    found = gofcore.fit(data, gofcore.Model("cox", formula=formula)).log_rank
    assert (found.name, found.statistic) == (test, pytest.approx(in_r, rel=1e-8))


@needs_shared
@pytest.mark.parametrize(
    ("family", "wald", "bic"),
    [("cox", [17.54812, 1.005286], 6007.355115), ("weibull", [18.91857, 0.907049], 2667.363899)],
)
def test_wald_and_bic_equal_r(family, wald, bic):
    data = shared_sample("colon_recurrence", covariates=["rx", "node4"])
    found = gofcore.fit(data, gofcore.Model(family, formula="rx * node4"))
    assert list(found.joint_tests) == ["rx", "rx:node4"] and found.bic == pytest.approx(bic)
    assert [test.statistic for test in found.joint_tests.values()] == pytest.approx(wald, rel=1e-5)


def test_wald_has_its_closed_form_whatever_the_reference():
    rows = trial(late=False)
    by_arm = rows.groupby("arm").sum()
    log_rate = np.log(by_arm.event / by_arm.time)
    expected = by_arm.event @ (log_rate - np.average(log_rate, weights=by_arm.event)) ** 2
    for each in rows, rows.replace({"arm": {"a": "z"}}):
        found = fit(each, "arm", "exponential").joint_tests["arm"]
        assert found == pytest.approx((expected, 2, np.exp(-expected / 2)), rel=1e-4)


def test_wald_of_an_ancillary_term_is_robust_and_needs_clusters_enough():
    rows = trial(late=False, tied=False).assign(cluster=lambda rows: rows.index // 3)
    found = fit(rows, "x + arm", "weibull", ancillary={"shape": "arm"})
    names = ["shape(arm[b])", "shape(arm[c])"]
    values = np.array([found.coefficients[name] for name in names])
    expected = values @ np.linalg.solve(found.covariance.loc[names, names], values)
    assert found.joint_tests["shape(arm)"].statistic == pytest.approx(expected)
    assert "robust Wald" in repr(found) and "`versus`" in repr(found)
    assert list(found.ratios()) == ["x"]
    few = fit(rows.assign(cluster=rows.index % 2), "arm")
    assert few.joint_tests["arm"] == (None, 2, None) and "singular" in repr(few)


@pytest.mark.parametrize("family", ["cox", "weibull"])
@pytest.mark.parametrize(("late", "tied"), [(False, True), (True, True), (True, False)])
def test_bic_counts_events_or_subjects_however_they_are_spelled(family, late, tied):
    rows = trial(late=late, tied=tied)
    whole = fit(rows, "arm", family)
    size, parameters = (rows.event.sum(), 2) if family == "cox" else (len(rows), 4)
    assert whole.bic == pytest.approx(parameters * np.log(size) - 2 * whole.loglik)

    def split(rows, cut):
        long = (rows.entry < cut) & (cut < rows.time)
        first = rows.assign(time=rows.time.where(~long, cut), event=rows.event * ~long)
        return pd.concat([first, rows.assign(entry=cut)[long]], ignore_index=True)

    named, own_cuts = rows.assign(cluster=rows.index), rows.entry + 0.5
    spellings = [split(rows, 4.5), split(named, own_cuts), rows.assign(weight=3.0)]
    if not (late and tied):
        spellings.append(split(rows, own_cuts))
    for each in spellings:
        assert fit(each, "arm", family).bic == pytest.approx(whole.bic)
    weighted = named.assign(weight=1.0 + rows.index % 3)
    for one, other in [
        (rows.assign(count=2), pd.concat([rows, rows])),
        (weighted, split(weighted, own_cuts)),
    ]:
        assert fit(one, "arm", family).bic == pytest.approx(fit(other, "arm", family).bic)


def test_a_held_parameter_costs_nothing():
    data = gofcore.Sample(**columns("right"))
    held, plain = gofcore.fit(data, "weibull", fixed={"shape": 1}), gofcore.fit(data, "exponential")
    assert held.bic == pytest.approx(np.log(60) - 2 * plain.loglik)


def test_they_show_everywhere(monkeypatch):
    monkeypatch.setattr(dataset_page, "group_pictures", lambda *_, **__: [])
    found = fit(trial(), "arm")
    result = gofcore.gof_test(found.sample, found, advice=False)
    page, record = page_of(result)[0], result.record()
    for text in repr(found), str(result), terminal(result), page:
        assert "BIC" in text and "arm as a whole (Wald test)" in text
        assert f"log-rank test of no difference by arm: χ² = {found.log_rank.statistic:.4g}" in text
    assert f"{found.summary().p_value['arm[b]']:#.3g}" in page and f"{found.bic:.1f}" in page
    assert record["bic"] == found.bic and record["log_rank"]["p_value"] == found.log_rank.p_value
    assert record["term_tests"]["arm"] == pytest.approx(found.term_tests().loc["arm"].to_dict())
