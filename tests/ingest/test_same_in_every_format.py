"""The same data give the same sample in every format, and no format's own marks are lost."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from test_file_formats import ends, r, rds  # noqa: F401

from gofcore import InputError, fit, read_sample

FIXTURES = Path(__file__).parents[1] / "fixtures"
BY_R = FIXTURES / "one_table"
DATES = ["onset", "report", "visit"]
TABLE = pd.read_csv(BY_R / "table.csv", parse_dates=DATES)
AS_DATES = TABLE.assign(**{name: TABLE[name].dt.date for name in DATES})
WRITERS = {
    "iso.csv": lambda path: TABLE.to_csv(path, index=False, na_rep="NULL"),
    "german.csv": lambda path: TABLE.to_csv(
        path, index=False, sep=";", decimal=",", date_format="%d.%m.%Y", na_rep="n/a"
    ),
    "compact.csv": lambda path: TABLE.to_csv(path, index=False, date_format="%Y%m%d"),
    "a.xlsx": lambda path: TABLE.to_excel(path, index=False),
    "a.parquet": TABLE.to_parquet,
    "dates.parquet": AS_DATES.to_parquet,
    "a.dta": lambda path: TABLE.astype({"arm": "category"}).to_stata(path, write_index=False),
    "a.por": lambda path: pyreadstat.write_por(AS_DATES.rename(columns=str.upper), path),
}
FROM_R = ["table.csv", "factor.rds", "labelled.rds", "no_zone.rds"] + [
    f"haven.{suffix}" for suffix in ("dta", "sav", "xpt", "sas7bdat")
]


@pytest.mark.parametrize("name", [*WRITERS, *FROM_R, "frame"])
def test_one_table_in_every_format(tmp_path, name):
    source = TABLE if name == "frame" else BY_R / name
    if name in WRITERS:
        WRITERS[name](source := tmp_path / name)
    sample = read_sample(
        source,
        origin="onset",
        time="report",
        event="seen",
        covariates=["arm", "bmi", "visit"],
        invalid_rows="drop",
    )
    kept = TABLE.dropna()
    delay, seen = (kept.report - kept.onset).dt.days, kept.seen == 1
    years = (kept.visit - pd.Timestamp(TABLE.visit.min().year, 1, 1)).dt.days / 365.25
    levels = ["high", "low", "placebo"]
    assert list(sample.levels.values()) == [levels, [], []]
    assert ends(sample) == np.c_[delay + ~seen, np.where(seen, delay + 1, np.inf)].tolist()
    np.testing.assert_allclose(
        sample.variables[np.argsort(sample.position)],
        np.c_[kept.arm.map(levels.index), kept.bmi, years],
    )
    (warning,) = sample.warnings
    assert all(f"'{c}' in {n} row" in warning.lower() for c, n in TABLE.isna().sum().items() if n)


def transport_file(folder, version, **tables):
    parts = []
    for name, table in tables.items():
        pyreadstat.write_xport(table, folder / name, table_name=name, file_format_version=version)
        parts.append((folder / name).read_bytes()[240 * bool(parts) :])
    (folder / "all.xpt").write_bytes(b"".join(parts))
    return folder / "all.xpt"


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_holds_two_tables(tmp_path, version):
    tables = {
        "FIRST": pd.DataFrame({"time": [1.0, 2, 3]}),
        "SECOND": pd.DataFrame({"time": [4.0, 5], "days": [6.0, 7]}),
        "THIRD": pd.DataFrame({"id": ["a"]}),
    }
    path = transport_file(tmp_path, version, **tables)
    assert read_sample(path, sheet="FIRST").low.tolist() == [1, 2, 3]
    assert read_sample(path, sheet="second").low.tolist() == [4, 5]
    assert read_sample(path, time="days").low.tolist() == [6, 7]
    with pytest.raises(InputError, match=r"several tables.*FIRST, SECOND\. .*`sheet`"):
        read_sample(path)
    with pytest.raises(InputError, match="It has: FIRST, SECOND, THIRD"):
        read_sample(path, sheet="FOURTH")
    path.write_bytes((tmp_path / "FIRST").read_bytes() + (tmp_path / "SECOND").read_bytes())
    assert read_sample(path, sheet="FIRST").low.tolist() == [1, 2, 3]


def test_local_midnights_are_dates():
    path = FIXTURES / "known_faults" / "local_midnights.rds"
    dated = read_sample(path, origin="onset", time="report")
    days = read_sample(path, time="delay", resolution=1, rounding="difference")
    assert (ends(dated), dated.dither, dated.warnings) == (ends(days), 1, ())
    assert "no time zone" in dated.notes[0]


def instants(zone, *times):
    return r(pd.DatetimeIndex(times, tz=zone).astype(int).to_numpy() / 1e9, ["POSIXct", "POSIXt"])


@pytest.mark.parametrize("zone", ["UTC", "America/Los_Angeles", "Asia/Kolkata", "Pacific/Auckland"])
def test_local_midnights_keep_their_day(rds, zone):  # noqa: F811
    path = rds(time=instants(zone, "2021-03-03", "2021-05-01"))
    assert ends(read_sample(path, origin="2021-03-01", rounding="none")) == [[2, 2], [61, 61]]


def test_times_of_day_with_no_zone_warn_only_beside_a_date(rds):  # noqa: F811
    path = rds(
        start=instants("Asia/Tokyo", "2021-03-01 08:00", "2021-03-02 08:00"),
        time=instants("Asia/Tokyo", "2021-03-01 20:00", "2021-03-03 20:00"),
    )
    sample = read_sample(path, origin="start")
    assert (ends(sample), sample.warnings) == ([[0.5, 0.5], [1.5, 1.5]], ())
    path = rds(time=instants("Asia/Tokyo", "2021-03-01 20:10", "2021-03-03 07:00"))
    assert (
        "No time zone was saved with 'time'" in read_sample(path, origin="2021-03-01").warnings[0]
    )


def test_value_labels_make_a_factor():
    sample = read_sample(FIXTURES / "known_faults" / "labelled_arm.rds", covariates="arm")
    assert set(fit(sample, "weibull").coefficients) == {"arm[Low]", "arm[Placebo]"}


def test_a_label_on_one_value_makes_no_factor(rds):  # noqa: F811
    age = r([50.0, 99], "haven_labelled", labels=r([99.0], names=["unknown"]))
    sample = read_sample(rds(time=r([1.0, 2]), age=age), covariates="age")
    assert sample.levels == {"age": []}
    assert "99 of 'age' is labelled 'unknown'" in sample.warnings[0]


@pytest.mark.parametrize("suffix", ["dta", "sav", "rds", "xpt", "sas7bdat"])
def test_a_special_missing_value_is_no_open_end(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    table = pd.DataFrame({"lower": [1.0, 2, 3, 4], "upper": [2, 999, np.nan, 5]})
    if suffix == "dta":
        table = table.astype({"upper": object})
        table.loc[1, "upper"] = "d"
        pyreadstat.write_dta(table, path, missing_user_values={"upper": ["d"]})
    elif suffix == "sav":
        pyreadstat.write_sav(table, path, missing_ranges={"upper": [999]})
    else:
        path = BY_R / f"special.{suffix}"
    for invalid_rows in ("error", "drop"):
        with pytest.raises(InputError, match=r"1 row.*\n- 'upper' holds a special.*: row 2 "):
            read_sample(path, invalid_rows=invalid_rows)
    sample = read_sample(path, missing_limits="open")
    assert ends(sample) == [[1, 2], [2, np.inf], [3, np.inf], [4, 5]]
    assert sample.warnings[0].startswith("1 value(s) of 'upper' are declared missing")
