"""Dates and durations in any spelling give the times that plain numbers would."""

import datetime
import re

import numpy as np
import pandas as pd
import pytest

import gofcore
from gofcore import InputError, Sample
from gofcore.report.findings import Finding
from gofcore.report.methods import methods_paragraph

RNG = np.random.default_rng(0)
ONSET = pd.Series(pd.Timestamp("2026-02-20") + pd.to_timedelta(RNG.integers(50, size=40), "D"))
DELAY = RNG.poisson(2, 40)
REPORT = ONSET + pd.to_timedelta(DELAY, "D")
LAST = pd.Timestamp("2026-04-25")


def rows(sample):
    ends = [sample.low, sample.high, sample.window_low, sample.window_high]
    return np.column_stack(ends)[np.argsort(sample.position)].tolist(), sample.dither


EXPECTED = (
    [
        [delay, delay + 1, -np.inf, left + 1]
        for delay, left in zip(DELAY, (LAST - ONSET).dt.days, strict=True)
    ],
    1,
)


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y"),
        *("%d.%m.%Y", "%d-%m-%Y", "%-m/%-d/%y", "%d.%m.%y", "%d%b%Y", "%d-%b-%y", "%d %B %Y"),
        *("%b %d, %Y", "%A, %B %d, %Y", "%Y年%m月%d日", "%Y-%m-%d 00:00:00"),
        *("%Y-%m-%dT00:00:00Z", "%d%b%Y:00:00:00", "%m/%d/%Y 12:00:00 AM", "%d. %m. %Y"),
    ],
)
@pytest.mark.parametrize("stated", [False, True])
def test_spellings_of_dates(tmp_path, form, stated):
    frame = pd.DataFrame({"onset": ONSET.dt.strftime(form), "report": REPORT.dt.strftime(form)})
    frame.to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "a.csv").write_text("2026-05-01,\n" + (tmp_path / "a.csv").read_text())
    sample = gofcore.read_sample(
        tmp_path / "a.csv",
        origin="onset",
        time="report",
        trunc_upper="2026-04-25",
        date_format=form.replace("%-", "%") if stated else None,
    )
    assert (rows(sample), sample.warnings) == (EXPECTED, ())


@pytest.mark.parametrize(
    "convert",
    [
        lambda dates: dates,
        lambda dates: dates.dt.date,
        lambda dates: dates.dt.to_period("D"),
        lambda dates: dates.to_numpy("M8[D]"),
        lambda dates: dates.astype("category"),
        lambda dates: dates.astype("date32[pyarrow]"),
        lambda dates: dates.dt.tz_localize("Europe/Berlin"),
        lambda dates: dates.dt.strftime("%Y%m%d").astype(int),
    ],
)
def test_dates_in_memory(convert):
    for last in (LAST, LAST.date(), np.datetime64("2026-04-25"), "25 April 2026"):
        assert (
            rows(Sample(time=convert(REPORT), origin=convert(ONSET), trunc_upper=last)) == EXPECTED
        )


def test_delays_may_be_numbers_or_timedeltas_beside_a_last_date():
    for delay in (
        DELAY,
        REPORT - ONSET,
        (REPORT - ONSET).astype(str),
        list(map(datetime.timedelta, DELAY.tolist())),
    ):
        assert rows(Sample(time=delay, origin=ONSET, trunc_upper=LAST)) == EXPECTED
    assert rows(Sample(time=REPORT - ONSET, trunc_upper=LAST - ONSET)) == EXPECTED


@pytest.mark.parametrize(("unit", "days"), [("hours", 1 / 24), ("week", 7), ("years", 365.25)])
def test_a_unit_scales_the_day_too(unit, days):
    ends, dither = rows(Sample(time=REPORT, origin=ONSET, trunc_upper=LAST, unit=unit))
    np.testing.assert_allclose(np.array(ends) * days, EXPECTED[0], rtol=1e-13)
    assert dither == pytest.approx(1 / days)


def test_times_of_day_are_exact_across_a_change_of_clocks():
    start = pd.Series(pd.to_datetime(["2026-03-28 12:00", "2026-03-29 23:30"])).dt.tz_localize(
        "Europe/Berlin"
    )
    end = start + pd.to_timedelta([24, 1.5], "h")
    for convert in (lambda x: x, lambda x: x.astype(str)):
        sample = Sample(
            time=convert(end), origin=convert(start), trunc_upper="2026-03-30", unit="hours"
        )
        assert (sample.low.tolist(), sample.dither, sample.warnings) == ([1.5, 24], 0, ())
    assert sample.window_high[0] == 24.5
    assert rows(Sample(time=end, origin=start, rounding="difference"))[0][1][:2] == [1, 2]
    hourly = Sample(time=end, origin=start, unit="hours", resolution=1)
    assert [row[:2] for row in rows(hourly)[0]] == [[24, 25], [2, 3]]
    for spans in (
        end - start,
        ["24:00:00", "1:30:00"],
        ["P1D", "PT1H30M"],
        ["24 hours", "90 mins"],
    ):
        assert Sample(time=spans, unit="hours").low.tolist() == [1.5, 24]


@pytest.mark.parametrize(
    ("date_format", "days"), [("%d/%m/%Y", 31), ("mdy", 1), ("DD/MM/YYYY", 31)]
)
def test_an_open_order_needs_date_format(date_format, days):
    roles = {"origin": ["03/01/2025"], "time": ["03/02/2025"]}
    with pytest.raises(InputError, match=r"row 1.*`date_format`"):
        Sample(**roles, trunc_upper="25/12/2025")
    assert Sample(**roles, date_format=date_format).low.tolist() == [days]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"origin": ["13/01/2025"], "time": ["02/14/2025"]}, "disagree.*date_format"),
        ({"origin": ["25-03-02", "25-03-20"], "time": ["25-03-09", "25-03-28"]}, "year/month/day"),
        (
            {"origin": "2025-01-01", "time": ["2025-02-01"], "trunc_upper": "03/04/2025"},
            "date_format",
        ),
        ({"origin": "2025-01-01", "time": ["2025-02-01", "2025-02-30"]}, "not a date: row 2"),
        ({"origin": "2025-01-01", "time": ["2025-02-01", "2025-03"]}, "not a date: row 2"),
        ({"origin": "2025-01-01", "time": ["2025-02-01", "45700"]}, "not a date: row 2"),
        ({"origin": "2025-01-01", "time": ["2025-02-01", ""]}, "row 2.*censored.*\n.*keep them"),
        ({"origin": "2025-01-01", "time": ["2024-12-31"]}, "before the origin: row 1"),
        ({"origin": ["2025-01-01", None], "time": ["2025-02-01"] * 2}, "missing: row 2"),
        ({"origin": "2025-01-01", "time": [45700]}, "no time or limit does"),
        ({"origin": "2025-02-30", "time": ["2025-03-01"]}, "is no date"),
        ({"origin": [3], "time": ["2025-03-01"]}, "the origin 'origin' does not"),
        ({"origin": ["2025-01"], "time": ["2025-03"]}, "date_format"),
        ({"time": [3], "trunc_upper": "2025-03-01"}, "`origin`"),
        ({"time": [3], "trunc_upper": datetime.timedelta(5)}, "`unit`"),
        ({"time": [3], "unit": "fortnights"}, "Unknown unit"),
        ({"time": [3], "date_format": "european"}, "not understood"),
    ],
)
def test_doubtful_dates_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Sample(**arguments)


def test_numbers_and_marked_dates_count_from_their_origin():
    assert Sample(time=[2001.3, 1990.4], origin=[2000.1, 1989.2]).low.tolist() == [1.2, 1.2]
    sample = Sample(time=["2026-01-03", ">2026-01-05"], origin="2026-01-01", entry="2026-01-02")
    assert rows(sample) == ([[2, 3, 1, np.inf], [5, np.inf, 1, np.inf]], 1)


def test_long_durations_are_exact_unless_a_day_can_matter():
    def dither(days, **more):
        start = pd.Timestamp("2000-01-01")
        return Sample(time=start + pd.to_timedelta(days, "D"), origin=start, **more).dither

    long = np.arange(100, 1100, 10)
    assert dither(long) == dither(DELAY, rounding="none") == dither(DELAY, rounding="nearest") == 0
    assert dither(long, rounding="difference") == dither([0, *long]) == 1
    assert dither(long // 20) == dither(5000 + long // 20) == dither(long, entry=long - 9) == 1
    assert dither([*long, 3, 4, 6], by=[0] * 100 + [1] * 3) == 1
    assert dither(long, count=np.full(100, 1000)) == 1


def test_dates_known_only_to_the_month():
    start = pd.Series(pd.date_range("2020-01-01", periods=9, freq="MS")).dt.strftime("%Y-%m")
    roles = {"origin": start, "time": ["2020-09"] * 9, "date_format": "%Y-%m", "unit": "months"}
    assert "one day of the month" in Sample(**roles).warnings[0]
    sample = Sample(**roles, resolution=1)
    assert (sample.low.tolist(), sample.dither, sample.warnings) == (list(range(9)), 1, ())


@pytest.mark.parametrize(
    ("time", "warning"),
    [
        (["2025-03-01", "9999-12-31"], "placeholder"),
        (["2025-03-01", "2025-04-01", "2025-05-01", "25/01/2025"], "swaps day and month"),
        (["2025-01-02 10:00", "2025-01-03 17:00"], "no time of day"),
    ],
)
def test_suspect_dates_warn(time, warning):
    assert warning in Sample(time=time, origin=["2025-01-01"] * len(time)).warnings[0]


def test_dates_written_as_numbers_do_not_pass_for_times():
    assert "yyyymmdd" in Sample(time=[20260301, 20260315, 20251231]).warnings[0]
    assert Sample(time=[20260301, 20267315, 19451231, 21000000, 5]).warnings == ()


def test_an_unused_date_of_entry_is_named():
    frame = pd.DataFrame({"birth": ONSET - pd.Timedelta(days=9), "exit": REPORT, "enrolled": ONSET})
    assert "'enrolled'" in gofcore.read_sample(frame, origin="birth", time="exit").warnings[0]


@pytest.mark.parametrize(
    ("arguments", "said", "unsaid"),
    [
        ({"time": REPORT, "origin": ONSET}, "counted in days.*difference of two dates", "width"),
        (
            {"time": DELAY + 1, "resolution": 1, "rounding": "up"},
            "width: 1; rounding: up",
            "differ",
        ),
        ({"time": ["ND", 2, 3, 5], "detection_limit": 1}, "1 left-censored.*limit 1", "intervals"),
        ({"lower": DELAY, "upper": DELAY + 2, "resolution": 1}, "interval-censored", "width"),
    ],
)
def test_the_methods_say_how_times_were_read(arguments, said, unsaid):
    sample = Sample(**arguments)
    result = gofcore.gof_test(sample, "exponential", draws=9)
    paragraph = methods_paragraph(sample, [Finding("exponential", result, None)], 0.05)
    assert re.search(said, paragraph) and unsaid not in paragraph
