"""Files as people save them give one result; what is ambiguous or impossible gets a message."""

import datetime
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata
from datasets import columns

import gofcore
from gofcore import InputError
from gofcore.core import limits

EXITS = columns("interval", 30)
FRAME = pd.DataFrame(
    {"lower": EXITS["lower"].round(4) * 500, "upper": EXITS["upper"].round(4) * 500 + 0.25}
)
FRAME = FRAME.round(2).replace(np.inf, np.nan).assign(città=["Zürich", "Besançon"] * 15)
CLEAN = FRAME.to_csv(index=False)
HEADER, BODY = CLEAN.split("\n", 1)


def with_rows(separator=",", na="", **options):
    return FRAME.to_csv(index=False, sep=separator, na_rep=na, **options)


def numbered(header, separator):
    rows = with_rows(separator, "NA").splitlines()[1:]
    return "\n".join([header, *(f'"{k}"{separator}{row}' for k, row in enumerate(rows, 1))])


TEXTS = {
    "tabs": with_rows("\t"),
    "pipes": with_rows("|"),
    "aligned whitespace": FRAME.to_string(index=False, na_rep="NA"),
    "semicolons and decimal commas": with_rows(";", decimal=","),
    "semicolons and points": with_rows(";"),
    "quoted decimal commas": with_rows(decimal=","),
    "Excel's sep line": "sep=;\n" + with_rows(";", decimal=","),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip("\n"),
    "titles": 'Study of lower and upper limits, "2024\nExported,by hand,\n\n' + CLEAN,
    "comments": "# lower and upper in days\n# 2 sites\n" + CLEAN + "# the end\n",
    "commented header": "# " + CLEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "header case and spaces": " LOWER ,Upper\xa0,  CITTÀ\n" + BODY,
    "spaces around cells": CLEAN.replace(",", " , "),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "write.csv": numbered('"","lower","upper","città"', ","),
    "write.table": numbered('"lower" "upper" "città"', " "),
    "write.table with commas": numbered('"lower","upper","città"', ","),
    "NA": with_rows(na="NA"),
    "Inf": with_rows(na="Inf"),
    "dot": with_rows(na="."),
    "thousands": with_rows(float_format="{:,.2f}".format),
    "a note over two lines": f"{HEADER},note\n" + BODY.replace("\n", ',"one,\ntwo"\n'),
}
ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def outcome(source, **options):
    sample = gofcore.read_sample(source, covariates="città", **options)
    result = gofcore.gof_test(sample, "weibull", draws=99)
    assert result.status == "ok"
    return (
        sample.n,
        [*result.fit.coefficients.values()],
        result.statistic,
        result.p_value,
        result.warnings,
    )


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "data.csv").write_bytes(text.encode(encoding))
        return tmp_path / "data.csv"

    return save


@pytest.mark.slow
@pytest.mark.parametrize("form", TEXTS)
def test_text_forms_give_one_result(saved, form):
    assert outcome(saved(TEXTS[form])) == outcome(FRAME)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_encodings_give_one_result(saved, encoding):
    path = saved(CLEAN, encoding)
    assert outcome(path) == outcome(FRAME)
    assert gofcore.read_sample(path, by="città").group_labels == ("Besançon", "Zürich")


def test_the_code_page_is_the_one_that_spells_the_wanted_column(saved):
    sample = gofcore.read_sample(saved("время\n1.5\n2.5\n", "cp1251"), time="время")
    assert sample.low.tolist() == [1.5, 2.5]


def test_labels_survive_a_stray_byte_and_decomposed_accents(saved):
    path = saved(CLEAN.replace("Zürich", "Zu\u0308rich", 3))
    path.write_bytes(b"# \xff\n" + path.read_bytes())
    assert gofcore.read_sample(path, by="città").group_labels == ("Besançon", "Zürich")


def test_workbooks_r_files_and_nullable_frames_give_one_result(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"about": ["notes"]}).to_excel(book, sheet_name="Notes")
        FRAME.to_excel(book, sheet_name="Data", startrow=2, startcol=1, index=False)
        book.sheets["Data"]["A1"] = "A title"
    plain = FRAME.astype({"città": object})
    rdata.write_rds(tmp_path / "one.rds", plain)
    rdata.write_rda(tmp_path / "many.rda", {"other": np.arange(3.0), "visits": plain})
    sources = [tmp_path / name for name in ("book.xlsx", "one.rds", "many.rda")]
    for source in [
        *sources,
        FRAME.convert_dtypes(),
        FRAME.astype(str),
        FRAME.astype({"città": "category"}),
    ]:
        assert outcome(source) == outcome(FRAME)


def test_two_fitting_sheets_need_the_users_choice(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        FRAME.to_excel(book, sheet_name="All")
        FRAME.head(20).to_excel(book, sheet_name="Some")
    with pytest.raises(InputError, match=r"All, Some.*`sheet`"):
        gofcore.read_sample(tmp_path / "book.xlsx")
    assert gofcore.read_sample(tmp_path / "book.xlsx", sheet="Some").n == 20


@pytest.mark.parametrize(
    ("text", "options", "times"),
    [
        ("time\n1,5\n2,25\n3\n", {}, [1.5, 2.25, 3]),
        ('"time"\n"1",5\n"2",7\n', {}, [5, 7]),
        ("time\tx\n1,234\ta\n20\tb\n", {"decimal": "."}, [20, 1234]),
        ("time\tx\n1,234\ta\n20\tb\n", {"decimal": ","}, [1.234, 20]),
        ("time;x\n1.234,5;a\n20;b\n", {}, [20, 1234.5]),
        ("time\n１２．５\n3\n", {}, [3, 12.5]),
        ("id,time\n#1,5\n#2,−7e-1\n", {}, [-0.7, 5]),
    ],
)
def test_numbers_are_read_as_meant(saved, text, options, times):
    assert gofcore.read_sample(saved(text), **options).low.tolist() == times


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time\tx\n1,234\ta\n20\tb\n", r"line 2, column 'time'.*`decimal`"),
        ("time;x\n1.234;a\n20;b\n", r"line 2, column 'time'.*`decimal`"),
        ("time,event\n1,5,1\n1,25,0\n7,1,1\n", r"header's 2 cells.*decimal comma"),
        ("lower,upper\n1,2\n3\n", r"header's 2 cells: line 3"),
        ("time,event\n1_0,1\n2,1\n", r"text, not a number: line 2"),
        ("time,x\n#N/A,1\n2,1\n", r"'time' is missing: line 2"),
        ('time,x\n1,"a\n2,b\n3,c"\n4,d\n', r"line 2 opens a quote"),
        ("time,event\n1,1\ntime,event\n2,0\n", r"line 3"),
        ("time,Time\n1,2\n", r"columns 1 and 2"),
        ("days,x\n1,2\n", r"no column named time.*'days', 'x'"),
        ("time,status\n1,1\n2,0\n", r"'status', which may mark censored"),
        ("time,event\n", r"no rows"),
        ("", r"is empty"),
        ("time\n2020-03-01\n2021-12-24\n", r"line 2.*durations"),
        ("time;x\n01.03.2020;a\n", r"line 2.*durations"),
        ("time,entry\n5,3/1/20\n", r"'entry'.*durations"),
        ("time,count\n1,2.5\n2,1\n", r"whole number of subjects: line 2"),
        ("time,count\n1,1e13\n", r"above the limit"),
        ("lower,upper,x\n,,a\n1,2,b\n", r"both ends are missing: line 2"),
        ("time,trunc_upper\n1,\n2,3\n", r"line 2.*missing_limits: open"),
        ("time,inspection,event\n1,1,1\n", r"exactly one of"),
    ],
)
def test_ambiguous_or_bad_files_name_the_file_the_place_and_the_cure(saved, text, message):
    with pytest.raises(InputError, match=f"(?s)data.csv.*{message}"):
        gofcore.read_sample(saved(text))


def test_dates_with_no_origin_are_refused_from_every_source(tmp_path):
    book = openpyxl.Workbook()
    for row in (["time"], [datetime.date(2020, 3, 1)], [datetime.date(2021, 3, 1)]):
        book.active.append(row)
    book.save(tmp_path / "dates.xlsx")
    dates = pd.to_datetime(["2020-03-01", "2021-03-01"])
    for source in (
        tmp_path / "dates.xlsx",
        pd.DataFrame({"time": dates}),
    ):
        with pytest.raises(InputError, match="durations"):
            gofcore.read_sample(source)


def test_a_spreadsheet_error_is_no_open_end(tmp_path):
    book = openpyxl.Workbook()
    for row in (["lower", "upper"], [1, None], [2, "#DIV/0!"], [3, 4]):
        book.active.append(row)
    book.save(tmp_path / "error.xlsx")
    with pytest.raises(InputError, match=r"(?s)1 row.*row 3 \(upper = '#DIV/0!'"):
        gofcore.read_sample(tmp_path / "error.xlsx")


def test_rs_dates_do_not_pass_for_durations(tmp_path):
    converted = rdata.conversion.convert_python_to_r_data(
        pd.DataFrame({"time": [18000.0, 18400.0]})
    )
    column = converted.object.value[0]
    column.attributes = rdata.conversion.to_r.ConverterFromPythonToR().convert_to_r_attributes(
        {"class": "Date"}
    )
    column.info.attributes = column.info.object = True
    rdata.unparser.unparse_file(tmp_path / "dates.rds", converted)
    with pytest.raises(InputError, match="durations"):
        gofcore.read_sample(tmp_path / "dates.rds")


@pytest.mark.parametrize("name", ["bad.xlsx", "bad.rds", "bad.csv", "absent.csv"])
def test_unreadable_files_are_named(tmp_path, name):
    if name != "absent.csv":
        (tmp_path / name).write_bytes(b"PK\x03\x04\0" * 9 if "xlsx" in name else bytes(range(256)))
    with pytest.raises(InputError, match=re.escape(name)):
        gofcore.read_sample(tmp_path / name)


@pytest.mark.parametrize(
    ("codes", "event_value"),
    [
        ("1 0 1", None),
        ("1.0 0.0 1.0", None),
        ("TRUE false True", None),
        ("Yes NO yes", None),
        ("2 1 2", 2),
        ("Dead alive dead", "dead"),
        ("1 0 2", [1, 2]),
        ("0 1 0", 0),
        ("no yes no", False),
    ],
)
def test_event_codes(saved, codes, event_value):
    rows = "".join(f"{time},{code}\n" for time, code in enumerate(codes.split(), 1))
    sample = gofcore.read_sample(saved("time,event\n" + rows), event_value=event_value)
    assert sample.event.tolist() == [True, False, True]
    assert "2 events, 1 censored" in sample.describe()


@pytest.mark.parametrize(
    ("name", "codes", "event_value", "message"),
    [
        ("status", [1, 2, 2], None, r"'1' \(1 rows.*'2' \(2 rows.*event_value"),
        ("status", ["dead", "alive", "dead"], None, r"'alive'.*'dead'.*event_value"),
        ("status", [0, 1, 2], None, r"'0'.*'1'.*'2'.*event_value"),
        ("Censored", [0, 1, 1], None, r"tools disagree.*event_value"),
        ("cens", [True, False, True], None, r"tools disagree"),
        ("status", [1, 2, 2], 3, r"does not hold the event_value 3"),
    ],
)
def test_other_event_codes_need_event_value(name, codes, event_value, message):
    with pytest.raises(InputError, match=message):
        gofcore.read_sample(
            pd.DataFrame({"time": [1, 2, 3], name: codes}), event=name, event_value=event_value
        )


BAD_ROWS = "A title\ntime,event,entry\n5,1,1\n2,1,3\n\n,0,1\n4 d,1,0\n6,,2\n3,0,3\n3,1,3\n9,0,1\n"


def test_all_bad_rows_are_refused_at_once_by_line(saved):
    with pytest.raises(InputError) as refusal:
        gofcore.read_sample(saved(BAD_ROWS))
    assert sorted(re.findall(r"line (\d+)", str(refusal.value))) == ["4", "6", "7", "8"]
    assert "invalid_rows: drop" in str(refusal.value)


def test_dropped_and_uninformative_rows_are_listed(saved):
    sample = gofcore.read_sample(saved(BAD_ROWS), invalid_rows="drop")
    assert dict(zip(sample.dropped_rows, sample.dropped_reasons, strict=True)) == {
        4: "entry is after exit",
        6: "'time' is missing",
        7: "'time' holds text, not a number",
        8: "'event' is missing",
    }
    assert (sample.n, sample.n_events, sample.n_uninformative) == (3, 2, 1)


def test_an_empty_limit_is_open_on_the_users_word(saved):
    sample = gofcore.read_sample(saved("time,trunc_upper\n1,\n2,Inf\n3,4\n"), missing_limits="open")
    assert sample.window_high.tolist() == [np.inf, np.inf, 4]


def test_an_ignored_event_column_warns(saved):
    assert (
        "'event'" in gofcore.read_sample(saved("time,event\n1,1\n2,0\n"), time="time").warnings[0]
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time": [1, 2], "event": [1]}, "same length"),
        ({"time": [[1, 2], [3, 4]]}, "one column"),
        ({"time": 5}, "one column"),
        ({"times": [1, 2]}, "Unknown role or option: times"),
        ({"time": [1, None]}, "missing: row 2"),
        ({"time": np.ma.array([1, 2], mask=[0, 1])}, "missing: row 2"),
        ({"time": [1, np.inf]}, "infinite: row 2"),
        ({"time": [1, 5], "trunc_upper": [2, 4]}, "above its window: row 2"),
        ({"time": [1, 4], "event": [1, 0], "trunc_upper": [2, 4]}, "above its window: row 2"),
        ({"lower": [1, 3], "upper": [2, 2]}, "not below.*row 2"),
        ({"inspection": [1, 2]}, "needs `event`"),
        ({"time": [1, 2], "resolution": 0}, "resolution"),
        ({"time": [1, 2], "shift": "max"}, "shift"),
        ({"time": [1, 2, 3], "covariates": {"a": [1, np.nan, 2]}}, "'a' is missing.*row 2"),
        ({"time": [1, 2, 3], "covariates": {"a": ["1", "7o", "2"]}}, "row 2.*categorical"),
        ({"time": [1, 2, 3], "covariates": {"a": [1, 2, 4], "b": [3, 5, 9]}}, "'b'.*collinear"),
        ({"time": [1, 2, 3], "covariates": {"a": ["x"] * 3}}, "constant"),
        ({"time": [1, 2, 3], "by": ["x", None, "y"]}, "missing: row 2"),
        ({"time": np.broadcast_to(1.0, limits.MAX_ROWS + 1)}, "above the limit of 50,000,000"),
    ],
)
def test_bad_arrays(arguments, message):
    with pytest.raises(InputError, match=message):
        gofcore.Sample(**arguments)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "weibul"}, "Unknown family"),
        ({"kernel": "ks"}, "Unknown kernel"),
        ({"score": "status"}, "needs current status"),
        ({"draws": limits.MAX_DRAWS + 1}, "limit of 10,000,000"),
        ({"draws": 0}, "draws"),
        ({"seed": -1}, "seed"),
        ({"fixed": {"rate": 1}}, "no parameter 'rate'"),
        ({"fixed": {"shape": -1}}, "must lie between"),
        ({"bandwidth": 0.1}, "takes no bandwidth"),
        ({"kernel": "gaussian", "bandwidth": 0}, "bandwidth"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(InputError, match=message):
        gofcore.gof_test(gofcore.Sample(time=[1, 2, 3, 5]), **({"family": "weibull"} | options))


def test_pandas_columns_in_different_orders_bring_a_warning():
    frame = pd.DataFrame({"time": [3.0, 1, 2, 5], "event": [1, 0, 1, 1], "x": [1.0, 4, 2, 2]})
    ordered = frame.sort_values("time")
    assert gofcore.Sample(time=ordered.time, event=ordered.event).warnings == ()
    assert gofcore.Sample(time=ordered.time, event=[0, 1, 1, 1]).warnings == ()
    for other in (
        {"event": frame.event},
        {"covariates": frame[["x"]]},
        {"by": {"x": frame.x}},
    ):
        (warning,) = gofcore.Sample(time=ordered.time, **other).warnings
        assert "matched by position" in warning
