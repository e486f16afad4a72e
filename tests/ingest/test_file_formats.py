"""Workbooks, and the files of R, Stata, SAS, SPSS and Parquet."""

import datetime
import gzip
import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata
import xlwt
from rdata.conversion.to_r import ConverterFromPythonToR, build_r_list, build_r_object
from rdata.parser import RObjectType

from gofcore import InputError, read_sample

INF, NAN = np.inf, np.nan


def ends(sample):
    return np.column_stack([sample.low, sample.high])[np.argsort(sample.position)].tolist()


def write_xlsx(path, sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for r, row in enumerate(rows, 1):
            for c, value in enumerate(row, 1):
                sheet.cell(r, c, {"formula": "=A2+3", "error": "#N/A"}.get(value, value))
                if value == "merge":
                    sheet.merge_cells(None, r - 1, c, r, c)
    book.save(path)


def write_xls(path, sheets):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for r, row in enumerate(rows):
            for c, value in enumerate(row):
                if value == "merge":
                    sheet.merge(r - 1, r, c, c)
                elif value == "error":
                    sheet.row(r).set_cell_error(c, "#N/A!")
                elif isinstance(value, datetime.date):
                    sheet.write(r, c, value, xlwt.easyxf(num_format_str="DD/MM/YYYY"))
                else:
                    sheet.write(r, c, xlwt.Formula("A2+3") if value == "formula" else value)
    book.save(path)


def ods_cell(value, below):
    if value == "merge":
        return "<table:covered-table-cell/>"
    about, text = {
        None: ("", None),
        "formula": ('table:formula="of:=[.A2]+3"', None),
        "error": (
            'table:formula="of:=NA()" office:value-type="string" office:string-value="" '
            'calcext:value-type="error"',
            "#N/A",
        ),
        "empty text": ('table:formula="of:=T(1)"', ""),
    }.get(value, ('office:value-type="string"', value))
    if isinstance(value, datetime.date):
        about = f'office:value-type="date" office:date-value="{value}"'
    elif isinstance(value, int):
        about = f'office:value-type="float" office:value="{value}"'
    span = ' table:number-rows-spanned="2"' * (below == "merge")
    body = "" if text is None else f"<text:p>{text}</text:p>"
    return f"<table:table-cell {about}{span}>{body}</table:table-cell>"


def write_ods(path, sheets):
    body = ""
    for name, rows in sheets.items():
        body += f'<table:table table:name="{name}">'
        for row, below in zip(rows, [*rows[1:], rows[0]], strict=True):
            body += f"<table:table-row>{''.join(map(ods_cell, row, below))}</table:table-row>"
        body += '<table:table-row table:number-rows-repeated="1048000"><table:table-cell '
        body += 'table:number-columns-repeated="1024"/></table:table-row></table:table>'
    spaces = " ".join(
        f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "text", "calcext")
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>{body}"
            "</office:spreadsheet></office:body></office:document-content>",
        )


@pytest.fixture(params=[write_xlsx, write_xls, write_ods])
def workbook(request, tmp_path):
    def save(**sheets):
        path = tmp_path / request.param.__name__.replace("_", ".")
        request.param(path, sheets)
        return path

    return save


@pytest.mark.parametrize("gap", ["formula", "error", "merge"])
def test_a_cell_with_no_value_is_no_open_end(workbook, gap):
    for last in ([3, gap, "x"], [gap, gap, None]):
        path = workbook(data=[["lower", "upper", "id"], [1, None, "x"], [2, 5, "x"], last])
        with pytest.raises(InputError, match=rf"1 row.*\n.*{gap}.*row 4"):
            read_sample(path)
        sample = read_sample(path, invalid_rows="drop")
        assert (ends(sample), sample.dropped_rows.tolist()) == ([[1, INF], [2, 5]], [4])


@pytest.mark.parametrize("gap", ["formula", "error", "merge"])
def test_trouble_in_an_unused_column_or_sheet_does_not_matter(workbook, gap):
    rows = [["lower", "upper", "x"], [1, None, 7], [2, 5, gap], [None, None, "error"]]
    sample = read_sample(workbook(other=[["a", "b"], [1, 2], [gap, gap]], data=rows))
    assert (ends(sample), sample.warnings) == ([[1, INF], [2, 5]], ())


def test_an_error_is_no_label(workbook):
    with pytest.raises(InputError, match="'arm' holds an error: row 3"):
        read_sample(workbook(data=[["time", "arm"], [1, "a"], [2, "error"]]), by="arm")


def test_workbook_dates(workbook):
    days = [datetime.date(2026, 3, day) for day in (1, 3, 4)]
    path = workbook(data=[["onset", "time"], days[:2], [days[1], days[2]]])
    assert ends(read_sample(path, origin="onset", date_format="%d/%m/%Y")) == [[2, 3], [1, 2]]


def rewrite_sheet(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts["xl/worksheets/sheet2.xml"]
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part.replace(old, new))


def test_a_formulas_stored_value_is_read_but_a_placeholder_is_not(tmp_path):
    def saved(cell):
        write_xlsx(tmp_path / "a.xlsx", {"data": [["lower", "upper"], [-1, "formula"], [1, 2]]})
        rewrite_sheet(tmp_path / "a.xlsx", b"><f>A2+3</f><v />", cell)
        return tmp_path / "a.xlsx"

    assert ends(read_sample(saved(b"><f>A2+3</f><v>2</v>")))[0] == [-1, 2]
    assert ends(read_sample(saved(b' t="str"><f>T(1)</f><v></v>')))[0] == [-1, INF]
    with pytest.raises(InputError, match="no stored value: row 2"):
        read_sample(saved(b"><f>A2+3</f><v>0</v>"))
    write_ods(tmp_path / "a.ods", {"data": [["lower", "upper"], [-1, "empty text"], [1, 2]]})
    assert ends(read_sample(tmp_path / "a.ods"))[0] == [-1, INF]


def test_a_sign_that_only_the_format_shows_is_not_lost(tmp_path):
    book = openpyxl.Workbook()
    for value, form in (("time", "@"), (0.5, '"<"0.0'), (2, "[<1]0.00;0"), (3, "0.0E+00")):
        book.active.append([value])
        book.active.cell(book.active.max_row, 1).number_format = form
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match=r"1 row.*\n.*number format: row 2"):
        read_sample(tmp_path / "a.xlsx")


def test_an_exported_error_warns(tmp_path):
    (tmp_path / "a.csv").write_text("lower,upper\n1,#N/A\n2,3\n")
    assert "#N/A" in read_sample(tmp_path / "a.csv").warnings[0]


R = ConverterFromPythonToR()


def r(values, kind=None, **attributes):
    """An R vector, or a list of R objects, with attributes."""
    is_list = isinstance(values, list) and hasattr(values[0], "info")
    made = (
        build_r_object(RObjectType.VEC, value=values)
        if is_list
        else R.convert_to_r_object(np.asarray(values))
    )
    attributes = {name.replace("row_", "row."): value for name, value in attributes.items()}
    attributes |= {"class": kind} if kind else {}
    if attributes:
        made.attributes = build_r_list(
            [
                (
                    ConverterFromPythonToR().convert_to_r_sym(name),
                    v if hasattr(v, "info") else r(np.atleast_1d(v)),
                )
                for name, v in attributes.items()
            ]
        )
        made.info.attributes, made.info.object = True, bool(kind)
    return made


def surv(kind, *columns, **more):
    shape = np.array([len(columns[0]), len(columns)], np.int32)
    return r(np.concatenate(columns).astype(float), "Surv", dim=shape, type=kind, **more)


@pytest.fixture
def rds(tmp_path):
    def save(rows=2, **columns):
        frame = r(
            list(columns.values()),
            "data.frame",
            names=list(columns),
            row_names=np.arange(rows, dtype=np.int32),
        )
        data = rdata.conversion.convert_python_to_r_data(1.0)
        data.object = frame
        rdata.unparser.unparse_file(tmp_path / "a.rds", data)
        return tmp_path / "a.rds"

    return save


@pytest.mark.parametrize(
    ("parts", "expected", "entry"),
    [
        (("right", [1, 2], [1, 0]), [[1, 1], [2, INF]], -INF),
        (("left", [1, 2], [1, 0]), [[1, 1], [-INF, 2]], -INF),
        (("counting", [0.5, 0.5], [1, 2], [1, 0]), [[1, 1], [2, INF]], 0.5),
        (
            ("interval", [2, 3, 4, 5], [1, 1, 1, 6], [0, 1, 2, 3]),
            [[2, INF], [3, 3], [-INF, 4], [5, 6]],
            -INF,
        ),
    ],
)
def test_surv_objects(rds, parts, expected, entry):
    sample = read_sample(rds(len(expected), y=surv(*parts)), time="y")
    assert (ends(sample), set(sample.window_low), sample.warnings) == (expected, {entry}, ())


def test_a_surv_of_several_states_needs_the_one_that_is_meant(rds):
    path = rds(3, y=surv("mright", [1, 2, 3], [0, 1, 2], states=["relapse", "death"]))
    with pytest.raises(InputError, match=r"'death'.*'relapse'.*event_value"):
        read_sample(path, time="y")
    assert ends(read_sample(path, time="y", event_value="death")) == [[1, INF], [2, INF], [3, 3]]
    with pytest.raises(InputError, match="holds its own"):
        read_sample(rds(y=surv("right", [1, 2], [1, 0]), e=r([1.0, 1.0])), time="y", event="e")


def test_integer64_keeps_its_values_and_its_missing_ones(rds):
    def integer64(*values):
        return r(np.array(values, np.int64).view(float), "integer64")

    path = rds(
        lower=integer64(-3, 5), upper=integer64(2**40, -(2**63)), id=integer64(2**60, 2**60 + 1)
    )
    sample = read_sample(path, cluster="id")
    assert (ends(sample), sample.n_clusters) == ([[-3, 2**40], [5, INF]], 2)


@pytest.mark.parametrize("declared", [{"na_values": [998.0, 999.0]}, {"na_range": [900.0, INF]}])
def test_missing_values_declared_in_spss_stay_missing_in_r(rds, declared):
    kind = ["haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double"]
    status = r([2.0, 1.0], kind, labels=r([1.0, 2.0], names=["alive", "dead"]))
    path = rds(t=r([5.0, 999.0], kind, **declared), status=status)
    with pytest.raises(InputError, match="'t' is missing: row 2"):
        read_sample(path, time="t", event="status", event_value=2)
    for code in (2, "dead"):
        sample = read_sample(path, time="t", event="status", event_value=code, invalid_rows="drop")
        assert ends(sample) == [[5, 5]]


def test_r_dates_and_durations(rds):
    berlin = pd.to_datetime(["2026-03-28", "2026-03-31"]).tz_localize("Europe/Berlin")
    path = rds(
        start=r([20539.0, 20540.0], "Date"),  # the 27th and 28th of March
        end=r(berlin.astype(int).to_numpy() / 1e9, ["POSIXct", "POSIXt"], tzone="Europe/Berlin"),
        wait=r([1.5, 36.0], "difftime", units="hours"),
    )
    assert ends(read_sample(path, origin="start", time="end")) == [[1, 2], [3, 4]]
    assert read_sample(path, time="wait").low.tolist() == [1.5, 36]
    assert read_sample(path, time="wait", unit="days").low.tolist() == [0.0625, 1.5]


def test_an_r_column_that_cannot_be_converted_matters_only_in_use(rds):
    path = rds(
        time=r([1.0, 2.0]),
        scaled=r([0.5, 3.0], dim=np.array([2, 1], np.int32)),
        nested=r([r([1.0, 2.0, 3.0]), r(["a"])]),
        wide=r(np.arange(4.0), dim=np.array([2, 2], np.int32)),
        broken=r([7.0, 9.0], "factor", levels=["a"]),
    )
    assert read_sample(path, covariates="scaled").covariates.tolist() == [[0.5], [3]]
    for name in ("nested", "wide", "broken"):
        with pytest.raises(InputError, match=f"a.rds: '{name}'"):
            read_sample(path, time=name)


def test_an_object_that_the_parser_does_not_know_does_not_matter(tmp_path):
    objects = {"blob": np.int32([7777]), "table": pd.DataFrame({"time": [1.5, 2.5]})}
    rdata.write_rda(tmp_path / "a.rda", objects, compression=None)
    content, integers = (tmp_path / "a.rda").read_bytes(), struct.pack(">3i", 13, 1, 7777)
    assert integers in content
    raw_vector = struct.pack(">2i", 24, 3) + b"abc"
    (tmp_path / "a.rda").write_bytes(gzip.compress(content.replace(integers, raw_vector)))
    assert read_sample(tmp_path / "a.rda").low.tolist() == [1.5, 2.5]


PACKAGE_TABLE = pd.DataFrame(
    {
        "START": [datetime.date(2026, 3, 1), datetime.date(1955, 1, 1), datetime.date(2026, 3, 5)],
        "STOP": [datetime.date(2026, 3, 3), datetime.date(1955, 1, 2), datetime.date(2026, 3, 5)],
        "DIED": [1.0, 0.0, 1.0],
        "ARM": ["a", "b", "a"],
    }
)


@pytest.mark.parametrize(
    ("suffix", "write"),
    [
        ("dta", pyreadstat.write_dta),
        ("sav", pyreadstat.write_sav),
        ("zsav", lambda table, path: pyreadstat.write_sav(table, path, compress=True)),
        ("por", pyreadstat.write_por),
        ("XPT", pyreadstat.write_xport),
        ("parquet", pd.DataFrame.to_parquet),
    ],
)
def test_packages_files(tmp_path, suffix, write):
    path = tmp_path / f"a.{suffix}"
    write(PACKAGE_TABLE, str(path))
    sample = read_sample(path, origin="start", time="stop", event="died", by="arm")
    assert (ends(sample), sample.group_labels) == ([[2, 3], [2, INF], [0, 1]], ("a", "b"))
    path.write_bytes(path.read_bytes()[:90])
    with pytest.raises(InputError, match=f"a.{suffix} cannot be read"):
        read_sample(path, time="stop")


def test_spss_labels_declared_missing_values_and_long_durations(tmp_path):
    table = pd.DataFrame({"t": [3600.0, 172800 + 60, 9], "s": [2.0, 1, 9], "arm": [20.0, 10, 10]})
    pyreadstat.write_sav(
        table,
        str(tmp_path / "a.sav"),
        variable_value_labels={"s": {1: "Yes", 2: "No", 9: "?"}, "arm": {10: "low", 20: "high"}},
        missing_ranges={"s": [9]},
        variable_format={"t": "TIME11"},
    )
    with pytest.raises(InputError, match="'s' is missing: row 3"):
        read_sample(tmp_path / "a.sav", time="t", event="s")
    for code in (None, 1, "yes"):
        sample = read_sample(
            tmp_path / "a.sav",
            time="t",
            event="s",
            event_value=code,
            covariates="arm",
            unit="minutes",
            invalid_rows="drop",
        )
        assert (ends(sample), sample.levels) == (
            [[60, INF], [2881, 2881]],
            {"arm": ["high", "low"]},
        )


def test_stata_floats_and_labels_that_contradict_the_usual_codes(tmp_path):
    table = pd.DataFrame(
        {"t": np.float32([0.7, 2.5]), "s": pd.Categorical(["dead", "alive"], ["dead", "alive"])}
    )
    table.to_stata(tmp_path / "a.dta", write_index=False)
    with pytest.raises(InputError, match="label of its code 1"):
        read_sample(tmp_path / "a.dta", time="t", event="s")
    sample = read_sample(tmp_path / "a.dta", time="t", event="s", event_value="dead", entry=0.7)
    assert ends(sample) == [[0.7, 0.7], [2.5, INF]]


def test_parquet_with_nulls_durations_and_a_nested_column(tmp_path):
    table = pd.DataFrame(
        {
            "lower": pd.to_timedelta([1.5, 2], "D"),
            "upper": pd.to_timedelta([2, NAN], "D"),
            "tags": [[1], []],
        }
    )
    table.to_parquet(tmp_path / "a.parquet")
    assert ends(read_sample(tmp_path / "a.parquet")) == [[1.5, 2], [2, INF]]
