"""Covariates as people keep them: dates, labels, missing cells, and exposures left unused."""

import datetime

import numpy as np
import pandas as pd
import pytest

from gofcore import InputError, Sample, fit, read_sample
from gofcore.core.observations import Observations
from gofcore.core.provenance import looks_like_exposure
from gofcore.models.new_rows import variables_from
from gofcore.pipeline.codec import Node


@pytest.mark.parametrize(
    "name",
    [
        "person_years",
        "PersonYears",
        "pyears",
        "pyrs",
        "PY",
        "exposure",
        "Population",
        "pop2020",
        "time_at_risk",
        "n_at_risk",
        "patient.days",
        "exposure_time",
        "follow_up_years",
        "years_exposed",
    ],
)
def test_names_of_an_exposure(name):
    assert looks_like_exposure(name)


@pytest.mark.parametrize(
    "name", ["year", "age", "exposed", "exposure_group", "popular", "time", "risk", "p"]
)
def test_names_of_no_exposure(name):
    assert not looks_like_exposure(name)


def test_an_unused_exposure_is_recorded_if_it_is_positive_and_varies():
    frame = pd.DataFrame(
        {
            "time": [0, 3, 1],
            "pyears": [1.5, 2, 4],
            "exposure": [0, 1, 2],
            "population": [9, 9, 9],
            "pop": ["north", "south", "east"],
        }
    )
    assert read_sample(frame).exposure_columns == ("pyears",)
    assert read_sample(frame, covariates="pyears").exposure_columns == ()


DAYS = np.arange(20).repeat(5) * 91
DATES = pd.Series(pd.Timestamp("2020-02-15") + pd.to_timedelta(DAYS, "D"))
TIMES = np.random.default_rng(0).lognormal(-4e-4 * DAYS)


@pytest.mark.parametrize(
    "dates",
    [
        DATES,
        DATES.to_numpy().astype("M8[D]"),
        DATES.dt.date,
        DATES.dt.tz_localize("Asia/Tokyo"),
        DATES.dt.to_period("D"),
        DATES.astype("date32[pyarrow]"),
        DATES.dt.strftime("%Y%m%d").astype(int),
        *(DATES.dt.strftime(form) for form in ("%Y-%m-%d", "%m/%d/%Y", "%d%b%Y", "%d.%m.%Y")),
    ],
)
def test_a_date_is_a_trend(dates):
    sample = Sample(time=TIMES, covariates={"date": dates})
    assert sample.date_origins == {"date": "2020-01-01"}
    assert "in years from 2020-01-01" in sample.notes[-1]
    slope, intercept = np.polyfit((DAYS + 45) / 365.25, np.log(TIMES), 1)
    found = fit(sample, "lognormal")
    assert [found.coefficients["date"], found.params["mu"]] == pytest.approx(
        [slope, intercept], abs=1e-5
    )


def test_a_date_in_categorical_is_a_factor():
    sample = Sample(time=TIMES, covariates={"date": DATES}, categorical="date")
    assert (len(sample.levels["date"]), sample.date_origins) == (20, {})
    for given in ("2020-05-16", DATES[5], DATES[5:6]):
        assert variables_from({"date": given}, sample.levels, ["date"])[0].tolist() == [[1]]


def test_the_order_of_day_and_month_is_not_guessed_in_a_covariate():
    given = {"time": [1, 2], "covariates": {"date": ["01/02/2021", "01/03/2021"]}}
    with pytest.raises(InputError, match=r"date_format.*categorical"):
        Sample(**given)
    assert (Sample(**given, date_format="dmy").variables * 365.25).round().tolist() == [[31], [59]]
    months = Sample(time=[1, 2], covariates={"x": ["2021-01", "2021-02"]}, date_format="%Y-%m")
    assert (months.variables * 365.25).round().tolist() == [[0], [31]]


@pytest.mark.parametrize("values", [["1.2.3", "1.2.4"], [20210301, 20211399], [2020, 2021]])
def test_what_is_only_like_a_date_is_none(values):
    assert Sample(time=np.arange(1, 7), covariates={"x": values * 3}).date_origins == {}


def test_new_rows_count_from_the_stored_origin():
    sample = Node().add(Sample(time=TIMES, covariates={"date": DATES})).record(Observations)

    def years(value):
        return variables_from({"date": value}, sample.levels, ["date"], sample.date_origins)[0]

    day, right = pd.Timestamp("2021-03-01"), (366 + 59) / 365.25
    zoned = day.tz_localize("Asia/Tokyo")
    forms = ["2021-03-01", "1 March 2021", day, datetime.date(2021, 3, 1), day.to_numpy(), zoned]
    for form in [*forms, right, pd.Series([day]), pd.Series([zoned])]:
        assert years(form).tolist() == [[pytest.approx(right)]]
    for unclear in ("01/03/2021", 2021, pd.NaT, "spring"):
        with pytest.raises(InputError, match="number of years"):
            years(unclear)
    with pytest.raises(InputError, match="must be a number"):
        variables_from({"age": pd.Series([day])}, {"age": []}, ["age"])


def test_a_prediction_takes_a_date():
    found = fit(Sample(time=TIMES, covariates={"date": DATES}), "lognormal")
    median = np.exp(found.params["mu"] + found.coefficients["date"] * 425 / 365.25)
    for date in ("2021-03-01", pd.Timestamp("2021-03-01"), 425 / 365.25):
        assert found.survival(median, {"date": date}) == pytest.approx(0.5)


def with_labels(labels, name="arm", **options):
    rows = np.repeat(labels, 3)
    return Sample(time=np.arange(1, len(rows) + 1), covariates={name: rows}, **options)


@pytest.mark.parametrize("use", ["covariates", "by", "cluster"])
@pytest.mark.parametrize(
    "mark", ["n/a", "NULL", "null", "N.A.", "<NA>", "\\N", "#VALUE!", "?", "-"]
)
def test_a_missing_label_is_no_level(tmp_path, mark, use):
    rows = [f"{k},{arm}" for k, arm in enumerate(["a", "b", mark] * 20, start=1)]
    (tmp_path / "a.csv").write_text("\n".join(["time,arm", *rows]))
    with pytest.raises(InputError, match=r"first on line 4: 'arm' in 20 row") as refusal:
        read_sample(tmp_path / "a.csv", **{use: "arm"})
    assert repr(mark) in str(refusal.value)
    assert read_sample(tmp_path / "a.csv", **{use: "arm"}, invalid_rows="drop").n == 40


@pytest.mark.parametrize(
    "labels",
    [
        ["None", "mild"],
        ["K", "Na"],
        ["NO", "NL", "ND"],
        ["+", "-"],
        ["null", "present"],
        ["A+", "A-", "A", "A*"],
        ["<5", ">5", "5", "5+", "-5", ".5", "≤5"],
        ["1.5", "15", "1-5", "1/5"],
        ["1.0", "10"],
        ["ER+/PR-", "ER-/PR+", "ER-/PR-", "HER2-", "HER2"],
        ["dose -1", "dose 1"],
        ["node-", "node+"],
    ],
)
def test_real_levels_are_kept_without_a_warning(labels):
    sample = with_labels(labels, categorical="arm")
    assert (len(sample.levels["arm"]), sample.warnings) == (len(labels), ())


def test_na_is_a_level_only_among_the_codes_of_places():
    sample = with_labels(["DE", "NA", "ZA"], "country")
    assert sample.levels["country"] == ["DE", "NA", "ZA"]
    assert "code of a place" in sample.warnings[0]
    with pytest.raises(InputError, match="'snp' is missing"):
        with_labels(["AA", "NA", "AG"], "snp")


@pytest.mark.parametrize(
    "twin",
    [
        "Low dose",
        "lowdose",
        "ｌｏｗ dose",
        "low-dose",
        "low_dose",
        "low dose.",
        "low dose*",
        "'Low  Dose",
    ],
)
def test_a_stray_mark_brings_one_warning(twin):
    (warning,) = with_labels(["low dose", twin, "high"]).warnings
    assert "differ only in" in warning
    assert "'low dose'" in warning


def test_a_level_of_one_or_two_rows_is_named():
    given = {"time": np.arange(1, 10), "covariates": {"arm": list("aaabbbccd")}}
    (warning,) = Sample(**given).warnings
    assert "one or two rows: 'c' (2), 'd' (1)." in warning
    assert not any("two rows" in text for text in Sample(**given, count=[3] * 9).warnings)
    given["covariates"] = {"arm": list("aaabbbbbb")}
    assert "'b' (1 in group 'x')" in Sample(**given, by=list("xxxxyyyyy")).warnings[0]


def test_missing_covariates_are_counted_by_column_in_one_line():
    rows = np.arange(1000.0)
    columns = {
        "bmi": np.where(rows < 600, np.nan, rows),
        "age": np.where(rows < 7, np.nan, rows**2),
    }
    counts = "'bmi' in 600 row(s), 'age' in 7 row(s)"
    with pytest.raises(InputError) as refusal:
        Sample(time=rows + 1, covariates=columns)
    assert counts in str(refusal.value)
    assert len(str(refusal.value)) < 300
    sample = Sample(time=rows + 1, covariates=columns, invalid_rows="drop")
    assert sample.warnings == (f"600 invalid row(s) were left out. Missing: {counts}.",)
    assert sample.dropped_rows.tolist() == list(range(1, 601))


@pytest.mark.parametrize(
    "units", ["days,,", "(h),0/1,kg", ",,mg/L", "-,-,", "----,----,----", "follow-up,died,amount"]
)
def test_a_row_of_units_is_named(tmp_path, units):
    (tmp_path / "a.csv").write_text(f"time,event,dose\n{units}\n1,1,5\n2,0,7\n3,1,6\n")
    for source in (tmp_path / "a.csv", pd.read_csv(tmp_path / "a.csv")):
        with pytest.raises(InputError, match=r"1 row.*\n- the row under the header .* units"):
            read_sample(source, covariates="dose")
        assert read_sample(source, covariates="dose", invalid_rows="drop").n == 3


@pytest.mark.parametrize("cell", ["", "NA"])
@pytest.mark.parametrize("use", ["time", "event", "entry", "weight", "cluster", "covariates", "by"])
def test_an_empty_column_is_named(tmp_path, use, cell):
    (tmp_path / "a.csv").write_text(f"t,x\n1,{cell}\n2,{cell}\n")
    for source in (tmp_path / "a.csv", pd.read_csv(tmp_path / "a.csv")):
        with pytest.raises(InputError, match="the column 'x' is empty"):
            read_sample(source, **{"time": "t", use: "x"}, invalid_rows="drop")
