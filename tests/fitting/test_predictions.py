"""Outside predictions against closed forms, and against the simple null that they equal."""

import csv
import json
import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray
from datasets import DESIGNS, ROOT, columns
from scipy import stats

import gofcore
from gofcore import InputError, check_predictions
from gofcore.cli.main import main
from gofcore.ingest.predictions.curves import read_predictions

TIMES = np.linspace(0.01, 12, 1200)


class Step(SimpleNamespace):
    """Behaves as scikit-survival's step functions do."""

    def __call__(self, at):
        return self.y[np.maximum(np.searchsorted(self.x, at, side="right") - 1, 0)]


def true_curves(roles, times=TIMES, extremity=1.0, factor=1.0):
    x = roles["covariates"]
    effect = 0.02 * (x["age"] - 60) - 0.4 * x["treated"]
    effect = effect.mean() + extremity * (effect - effect.mean())
    return np.exp(-factor * (times * np.exp(-effect)[:, None]) ** 1.5)


@pytest.fixture(scope="module")
def ltrc():
    roles = columns("ltrc", 200, covariates=True)
    return roles, gofcore.Sample(**roles), true_curves(roles)


@pytest.mark.parametrize("design", DESIGNS)
def test_one_curve_for_all_rows_is_the_simple_null(design):
    roles, times = columns(design, 80), np.array([0.5, 3, 40])
    sample, options = gofcore.Sample(**roles), {"calibration": "multiplier", "draws": 99}
    ours = check_predictions(sample, np.exp(-0.8 * times) * np.ones((80, 1)), times, **options)
    null = gofcore.gof_test(sample, "exponential", fixed={"rate": 0.8}, score=ours.score, **options)
    assert ours.statistic == pytest.approx(null.statistic, rel=1e-5)
    assert (list(ours.checks), ours.p_any) == (["law"], null.p_value)


def test_the_ratio_and_the_risk_check_have_their_closed_forms(ltrc):
    roles, sample, curves = ltrc
    result = check_predictions(sample, curves, TIMES)
    hazard = -np.log(curves[:, 99])  # at time 1
    expected = hazard * (roles["time"] ** 1.5 - np.maximum(roles["entry"], 0) ** 1.5)
    events = roles["event"].sum()
    reach = np.exp(1.959964 * np.array([0, -1, 1]) / np.sqrt(events))
    assert result.observed_to_expected == pytest.approx(events / expected.sum() * reach, rel=1e-3)
    rank, k = (stats.rankdata(hazard) - 0.5) / 200, np.arange(1, 7)[:, None]
    sums = np.cos(k * np.pi * rank) / k @ (roles["event"] - expected)
    assert result.checks["risk"].statistic == pytest.approx(sums @ sums / 200, rel=2e-3)
    assert list(result.checks) == ["law", "risk", "form(age)", "form(treated)"]
    json.dumps(result.record(), allow_nan=False)


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_wrong_predictions_fail_the_right_check(design):
    roles = columns(design, 1500, covariates=True)
    sample = gofcore.Sample(**{k: v for k, v in roles.items() if k != "covariates"})
    times = TIMES[::5]
    true, extreme, high = (
        check_predictions(
            sample, true_curves(roles, times, *flaw), times, draws=199, calibration="leverage"
        )
        for flaw in ((1, 1), (2.5, 1), (1, 1.6))
    )
    assert true.observed_to_expected.value == pytest.approx(1, abs=0.15)
    assert true.p_any > 0.005 >= max(extreme.checks["risk"].p_value, high.p_value)
    assert high.observed_to_expected.value == pytest.approx(1 / 1.6, abs=0.1)


def test_rows_are_aligned_as_given_whatever_is_sorted_grouped_or_left_out(ltrc):
    roles, _, curves = ltrc
    frame = pd.DataFrame({k: roles[k] for k in ("time", "event", "entry")} | roles["covariates"])
    frame = frame.astype(float)
    frame.loc[3, "time"], frame.loc[7] = -5, np.nan
    frame.loc[9, ["time", "entry", "event"]] = 0.5, 0.5, 0
    curves = curves.copy()
    curves[[3, 7]] = np.nan
    whole = check_predictions(
        gofcore.read_sample(frame, by="treated", invalid_rows="drop"), curves, TIMES
    )
    rows = np.setdiff1d(np.flatnonzero(frame.treated == 1), [3, 7, 9])[::-1]
    part = check_predictions(gofcore.read_sample(frame.iloc[rows]), curves[rows], TIMES)
    assert whole["1"].checks == part.checks


def test_other_packages_forms_and_files_give_the_same_result(ltrc, tmp_path):
    _, sample, curves = ltrc
    times, curves = TIMES[9::30], curves[:, 9::30]

    by_subject = pd.DataFrame(curves.T, index=times)
    by_row = pd.DataFrame(curves, columns=times)
    labelled = xarray.DataArray(curves.T, {"time": times}, ("time", "row"), name="survival")
    labelled.to_netcdf(tmp_path / "a.nc")
    by_subject.to_csv(tmp_path / "b.csv")
    by_row.to_csv(tmp_path / "c.csv", index=False)
    by_row.add_prefix("t_").to_csv(tmp_path / "d.csv", sep=";", decimal=",", index_label="id")
    steps = np.array([Step(x=times, y=row) for row in curves])
    expected = check_predictions(sample, curves, times).check_statistics
    for form in (by_subject, by_row, labelled, steps, *sorted(tmp_path.iterdir())):
        assert check_predictions(sample, form).check_statistics == pytest.approx(expected)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda s, t: (1 - s, t), r"rises in 200 row\(s\), first in row 1 at time 0.02"),
        (lambda s, t: (100 * s, t), "no probability"),
        (lambda s, t: (s[1:], t), r"shape \(199, 1200\), but needs 200 rows"),
        (lambda s, t: (s.T, t), "Transpose"),
        (lambda s, t: (s, t[::-1]), "increase"),
        (lambda s, t: (s, None), "time of each column"),
        (lambda s, t: (np.where(np.arange(200)[:, None] == 4, np.nan, s), t), "missing.*row 5"),
    ],
)
def test_faulty_curves_are_refused(ltrc, spoil, message):
    with pytest.raises(InputError, match=message):
        check_predictions(ltrc[1], *spoil(ltrc[2], TIMES))


def test_an_event_that_the_prediction_rules_out_is_named(ltrc):
    roles, sample, curves = ltrc
    row = np.flatnonzero(roles["event"] & (roles["time"] > 0.5))[0]
    never, gone = curves.copy(), curves.copy()
    never[row], gone[row, 5:] = 1.0, 0.0
    flat, impossible = (check_predictions(sample, each, TIMES) for each in (never, gone))
    assert f"(row {row + 1})" in flat.warnings[0] and "allows none" in flat.warnings[0]
    assert (impossible.status, impossible.p_any) == ("outside_support", None)
    assert f"(row {row + 1})" in impossible.message


def test_follow_up_is_cut_at_the_last_time(ltrc):
    roles, sample, curves = ltrc
    result, end = check_predictions(sample, curves[:, :80], TIMES[:80]), TIMES[79]
    seen = roles["entry"] < end
    by_hand = gofcore.Sample(
        time=np.minimum(roles["time"], end)[seen],
        event=(roles["event"] & (roles["time"] <= end))[seen],
        entry=roles["entry"][seen],
    )
    expected = check_predictions(by_hand, curves[seen, :80], TIMES[:80])
    assert "was cut there" in result.warnings[0] and not expected.warnings
    assert (result.statistic, result.p_value) == pytest.approx(
        (expected.statistic, expected.p_value)
    )


@pytest.mark.slow
@pytest.mark.parametrize("design", ["double", "status", "interval", "interval_entry"])
def test_cutting_other_designs_leaves_true_predictions_unbiased(design):
    roles = columns(design, 12_000, covariates=True)
    times = TIMES[:110:3]
    result = check_predictions(gofcore.Sample(**roles), true_curves(roles, times), times, draws=99)
    ratio = result.observed_to_expected
    assert abs(ratio.value - 1) < ratio.high - ratio.low
    assert result.p_any > 0.01


def test_an_interval_across_the_last_time_is_split_by_the_rows_not_by_extrapolation():
    """The hazard is 1 up to the last time, and 4 from there on."""
    rng = np.random.default_rng(0)
    time, visits = rng.exponential(size=10_000), rng.exponential(0.5, (10_000, 6)).cumsum(axis=1)
    time = np.where(time > 0.5, 0.5 + (time - 0.5) / 4, time)
    before = visits < time[:, None]
    sample = gofcore.Sample(
        lower=np.where(before, visits, 0).max(axis=1),
        upper=np.where(before, np.inf, visits).min(axis=1),
    )
    result = check_predictions(sample, np.full(10_000, np.exp(-0.5)), 0.5, draws=19)
    assert result.observed_to_expected.value == pytest.approx(1, abs=0.08)


def test_the_workflow_and_the_command_check_a_file_and_notice_its_change(project, ltrc, capsys):
    roles, _, curves = ltrc
    rows = {k: roles[k] for k in ("time", "event", "entry")}
    project.save("a.csv", rows)
    project.config["datasets"] = {"a": {"path": "a.csv", "predictions": {"forest": "p.csv"}}}
    for power in (1, 2):
        project.save("p.csv", pd.DataFrame(curves[:, ::20] ** power, columns=TIMES[::20]))
        remade = project.run()
        expected = check_predictions(gofcore.Sample(**rows), curves[:, ::20] ** power, TIMES[::20])
        assert float(project.summary()[1]["p_any"]) == pytest.approx(expected.p_any)
    assert "a/forest/fit.nc" in remade and "a/weibull/fit.nc" not in remade
    stored = gofcore.load_results(project.results / "a")[0]
    assert stored.observed_to_expected == pytest.approx(expected.observed_to_expected)
    files = [str(project.folder / name) for name in ("a.csv", "p.csv")]
    assert main(["test", files[0], "--predictions", files[1], "--json"]) == 0
    (record,) = json.loads(capsys.readouterr().out)
    assert record["checks"] == pytest.approx(expected.check_p_values)


def test_files_as_r_saves_them(ltrc, tmp_path):
    _, sample, curves = ltrc
    times, curves = TIMES[9::30].round(2), curves[:, 9::30]
    by_row = pd.DataFrame(curves, range(1, 201), times)
    quoted = {"quoting": csv.QUOTE_NONNUMERIC}
    by_row.add_prefix("X").to_csv(tmp_path / "write.csv", **quoted)
    by_row.to_csv(tmp_path / "write.table", sep=" ", index_label=False, **quoted)
    by_row.to_csv(tmp_path / "saved_twice.csv", index_label="Unnamed: 0")
    by_row.T.reset_index(names="time").to_csv(tmp_path / "survfit.csv", **quoted)
    expected = check_predictions(sample, curves, times).check_statistics
    for file in sorted(tmp_path.iterdir()):
        assert check_predictions(sample, file).check_statistics == pytest.approx(expected)


def test_the_numbering_of_columns_is_never_taken_for_times_in_silence(ltrc, tmp_path):
    _, sample, curves = ltrc
    times, frame = TIMES[::20], pd.DataFrame(curves[:, ::20])
    frame.to_csv(tmp_path / "pandas.csv")
    frame.rename(columns=lambda at: f"V{at + 1}").to_csv(tmp_path / "r.csv")
    expected = check_predictions(sample, frame.to_numpy(), times)
    for form in (frame, frame.T, *tmp_path.iterdir()):
        with pytest.raises(InputError, match=r"numbering|header must give"):
            check_predictions(sample, form)
        labelled = check_predictions(sample, form, times)
        assert labelled.p_any == pytest.approx(expected.p_any)
        assert labelled.warnings == expected.warnings
    assert "numbering" in check_predictions(sample, frame.add_prefix("X").iloc[:, 1:]).warnings[0]


def test_a_square_frame_is_read_the_way_that_its_curves_fall(ltrc):
    _, sample, curves = ltrc
    frame = pd.DataFrame(curves[:, ::6], columns=TIMES[::6])
    expected = check_predictions(sample, curves[:, ::6], TIMES[::6]).checks
    assert check_predictions(sample, frame).checks == expected
    assert check_predictions(sample, frame.T).checks == expected


def test_step_functions_start_at_one_and_may_come_from_several_folds():
    folds = [Step(x=np.array([2.0, 4]), y=np.array([0.8, 0.5]))]
    folds += [Step(x=np.array([1.0, 3, 5]), y=np.array([0.9, 0.6, 0.1]))]
    read = read_predictions(folds, None, 2)
    assert read.times.tolist() == [1, 2, 3, 4]
    assert read.survival.tolist() == [[1, 0.8, 0.8, 0.5], [0.9, 0.9, 0.6, 0.6]]


def test_a_few_may_outlive_a_curve_that_fades_to_zero(ltrc):
    roles, sample, curves = ltrc
    faded = np.where(curves < 0.03, 0, curves)
    result = check_predictions(sample, faded, TIMES)
    end = TIMES[(faded > 0).sum(axis=1) - 1]
    seen = roles["entry"] < end
    by_hand = gofcore.Sample(
        time=np.minimum(roles["time"], end)[seen],
        event=(roles["event"] & (roles["time"] <= end))[seen],
        entry=roles["entry"][seen],
    )
    expected = check_predictions(by_hand, curves[seen], TIMES)
    assert result.statistic == pytest.approx(expected.statistic)
    assert f"{np.flatnonzero(roles['time'] > end + 0.01)[0] + 1}" in result.warnings[0]
    many = check_predictions(sample, np.where(curves < 0.4, 0, curves), TIMES)
    assert many.status == "outside_support"


def test_only_coarse_times_get_a_warning(ltrc):
    roles, sample, curves = ltrc
    single = check_predictions(sample, curves[:, 99], 1.0)
    assert "coarse: many events lie between 0 and 1," in single.warnings[-1]
    fine = np.linspace(0.1, 12, 120)
    assert not check_predictions(sample, true_curves(roles, fine), fine).warnings
    # Rows that are only ever seen at the one time need no interpolation.
    once = gofcore.Sample(inspection=np.ones(200), event=roles["time"] < 1)
    assert not check_predictions(once, curves[:, 99], 1.0).warnings


def test_a_real_cox_model_needs_no_remark_unless_strata_reorder_it():
    lifelines = pytest.importorskip("lifelines")
    roles = columns("right", 600, covariates=True)
    frame = pd.DataFrame(roles.pop("covariates") | roles)
    held_out = frame.sample(150, random_state=0)
    training, sample = frame.drop(held_out.index), gofcore.read_sample(held_out)
    plain, stratified = (
        lifelines.CoxPHFitter()
        .fit(training, "time", "event", strata=strata)
        .predict_survival_function(held_out)
        for strata in (None, "treated")
    )
    # Most events lie between two jumps of the step function.
    flat = [text for text in check_predictions(sample, plain).warnings if "flat" in text]
    assert all(int(text.split()[0]) <= 3 for text in flat)
    forms = plain, stratified, stratified[held_out.index]
    doubted = ["stratum" in str(check_predictions(sample, each).warnings) for each in forms]
    assert doubted == [False, True, False]


def test_counts_weights_clusters_dates_and_a_shift_agree_with_plain_rows(ltrc):
    roles, _, curves = ltrc
    rows = {k: roles[k] for k in ("time", "event", "entry")}
    count = 1 + np.arange(200) % 3
    each = np.repeat(np.arange(200), count)
    repeated = {role: values[each] for role, values in rows.items()}

    def check(curves, times=TIMES, **roles):
        return check_predictions(gofcore.Sample(**roles), curves, times, draws=19)

    listed, counted = check(curves[each], **repeated), check(curves, **rows, count=count)
    assert counted.check_statistics == pytest.approx(listed.check_statistics)
    assert counted.observed_to_expected == pytest.approx(listed.observed_to_expected)
    # Copies within a cluster say as much as one row with their weight.
    clustered = check(curves[each], **repeated, cluster=each).observed_to_expected
    assert check(curves, **rows, weight=count).observed_to_expected == pytest.approx(clustered)
    assert clustered.value == pytest.approx(listed.observed_to_expected.value)
    assert clustered.high > listed.observed_to_expected.high

    days = {"time": np.ceil(100 * rows["time"]), "event": rows["event"], "rounding": "difference"}
    origin = np.datetime64("2020-01-01") + np.arange(200)
    plain = check(curves, 100 * TIMES, **days, resolution=1)
    dated = days | {"time": origin + days["time"].astype(int), "origin": origin}
    shifted = days | {"time": days["time"] + 50, "shift": 50, "resolution": 1}
    for other in (check(curves, 100 * TIMES, **dated), check(curves, 100 * TIMES + 50, **shifted)):
        assert other.check_statistics == pytest.approx(plain.check_statistics)


@pytest.mark.slow
def test_the_manuals_example_prints_what_the_page_shows(tmp_path, monkeypatch, capsys):
    """Its blocks are not marked for test_docs.py, whose plain installation has no lifelines."""
    pytest.importorskip("lifelines")
    page = (ROOT / "docs/predictions.md").read_text()
    block = dict(re.findall(r"^```(\w+)\n(.*?)^```", page, re.S | re.M))
    main(["init", str(tmp_path)])
    monkeypatch.chdir(tmp_path)
    exec(block["py"], names := {})
    assert block["text"] in capsys.readouterr().out
    assert main([*block["console"].split()[1:], "--json"]) == 0
    (record,) = json.loads(capsys.readouterr().out)
    assert record["checks"] == pytest.approx(names["result"].check_p_values)
