"""Censoring as people write it, the signs of non-detects, and columns that were given no role."""

import numpy as np
import pandas as pd
import pytest
from datasets import ROOT

import gofcore
from gofcore import InputError, Sample

INF = np.inf
RNG = np.random.default_rng(0)
TRUE = RNG.lognormal(0, 1, 80).round(3)
LIMIT = np.tile([0.5, 1.0], 40)
DETECTED = TRUE > LIMIT
VALUE = np.maximum(TRUE, LIMIT)
LABORATORY = np.column_stack([np.where(DETECTED, VALUE, -INF), VALUE]).tolist()
TRIAL = pd.DataFrame({"t": RNG.exponential(400, 80).round(1) + 1, "e": RNG.random(80) < 0.7})


def ends(sample):
    return np.column_stack([sample.low, sample.high])[np.argsort(sample.position)].tolist()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (
            "<0.5|< 0.5|<=0.5|≤0.5|=<.5|＜０．５|<5e-1|&lt;0.5|less than 0.5|0.5 U|0.5UJ|<0.5 U|"
            "ND (0.5)|ND<0.5|n.d. (<0.5)|<LOD (0.5)|≤ 0,5|<\xa00,50",
            [-INF, 0.5],
        ),
        (">12|> 12|>=12|≥12|12+|12 +|12.0+|12,0+|more than 12|＞12", [12, INF]),
        (
            "ND|nd|N.D.|N/D|BDL|bql|BLOQ|<LOD|< LOQ|<MDL|<DL|<RL|U|Not Detected|non-detect|"
            "undetectable|below detection limit|Below LOD|n.n.",
            [-INF, 0.25],
        ),
        ("=3|3 J|+3", [3, 3]),
    ],
)
def test_marks_in_a_time_column(tmp_path, cells, expected):
    for cell in cells.split("|"):
        (tmp_path / "a.csv").write_text(f"Run 7\nwell\tconc\nA\t{cell}\nB\t2\n")
        sample = gofcore.read_sample(tmp_path / "a.csv", time="conc", detection_limit=0.25)
        assert (ends(sample), sample.warnings) == ([expected, [2, 2]], ()), cell


def test_marks_and_open_ends_in_lower_and_upper():
    sample = Sample(
        lower=["*", "<2", "<2", "ND", "", "3", ">3", "3+", "3", "–", "1", ">1"],
        upper=["2", "", "<2", "ND", "<2", "*", "", "3", ">3", "2", "<2", "≤2"],
        detection_limit=2,
    )
    assert ends(sample) == [[-INF, 2]] * 5 + [[3, INF]] * 4 + [[-INF, 2], [1, 2], [1, 2]]


def test_strict_marks_on_differences():
    sample = Sample(time=["<1", "≤1", ">7", "≥7"], resolution=1, rounding="difference")
    assert ends(sample) == [[-INF, 1], [-INF, 2], [8, INF], [7, INF]]


@pytest.mark.parametrize("invalid_rows", ["error", "drop"])
@pytest.mark.parametrize(
    "cell", ["ND", "<LOQ", "<0.5 mg/L", ">ULOQ", "TNTC", "trace", "12*", "85-", "5-10", "[2, 5]"]
)
def test_times_that_look_censored_are_never_dropped(cell, invalid_rows):
    with pytest.raises(InputError, match="row 2") as refusal:
        Sample(time=["1", cell, "3", "4"], invalid_rows=invalid_rows)
    assert "drop" not in str(refusal.value) and "leave" not in str(refusal.value)


@pytest.mark.parametrize(
    ("role", "detect", "non_detect", "options"),
    [
        ("event", "Y", "N", {}),
        ("event", "Detect", "Non-detect", {}),
        ("event", "D", "ND", {}),
        ("event", "=", "<", {}),
        ("event", "", "U", {}),
        ("event", "pos", "neg", {"event_value": "pos"}),
        ("event", "", "<", {"event_value": ""}),
        ("censored", "FALSE", "TRUE", {}),
        ("censored", 0, 3, {}),
        ("censored", None, "<", {}),
        ("censored", "J", "U", {}),
        ("censored", "uncensored", "Censored", {}),
    ],
)
def test_flags_of_non_detects(role, detect, non_detect, options):
    flag = {role: [detect if seen else non_detect for seen in DETECTED], **options}
    for time in (VALUE, *(np.where(DETECTED, VALUE, v) for v in (np.nan, 0, LIMIT / 2))):
        limit = None if time is VALUE else LIMIT
        sample = Sample(time=time, **flag, censoring="left", detection_limit=limit)
        assert (ends(sample), sample.warnings) == (LABORATORY, ())
    assert sample.n_left_censored == (~DETECTED).sum()
    assert sample.describe().endswith(
        f"{DETECTED.sum()} events, {sample.n_left_censored} left-censored"
    )


def test_a_flag_may_mark_both_sides():
    sample = Sample(time=[1, 2, 9], censored=["<", "", ">"], censoring="left")
    assert ends(sample) == [[-INF, 1], [2, 2], [9, INF]]
    assert "1 events, 1 left-censored, 1 right-censored" in sample.describe()


def test_truncated_non_detects_are_still_counted():
    sample = Sample(time=["<1", "2", "3"], trunc_lower=0.1)
    assert sample.describe().endswith("truncated, n = 3: 2 events, 1 left-censored")


@pytest.mark.parametrize("name", ["detected", "Detect_Flag", "isDetected", "above_LOD"])
def test_two_signs_of_non_detects_are_refused_and_one_warns(name):
    with pytest.raises(InputError, match="`censoring: left`"):
        Sample(time=VALUE, event=pd.Series(DETECTED, name=name))
    to_detection = {"time": np.minimum(TRUE, 2), "event": pd.Series(TRUE < 2, name=name)}
    for roles in (to_detection, {"time": VALUE, "event": DETECTED}):
        (warning,) = Sample(**roles).warnings
        assert "`censoring: left`" in warning and Sample(**roles).design == "right-censored"
        assert Sample(**roles, censoring="right").warnings == ()


def test_a_censored_concentration_warns_whatever_its_limits():
    (warning,) = Sample(time=pd.Series([1, 2, 3], name="Pb (µg/L)"), censored=[0, 0, 1]).warnings
    assert "`censoring: left`" in warning


def test_points_that_may_mark_thousands_warn():
    assert "`decimal`" in Sample(time=["307", "947", "1.310", "2.033"]).warnings[0]
    assert Sample(time=["307", "947", "1.310"], decimal=",").low.tolist() == [307, 947, 1310]
    assert Sample(time=["2", "1.306", "3.028", "1.651"]).warnings == ()


def test_codes_and_each_groups_own_limits_are_signs_too():
    scale = 10.0 ** np.repeat(np.arange(8), 80)
    with pytest.raises(InputError, match="`censoring: left`"):
        Sample(
            time=np.tile(VALUE, 8) * scale,
            censored=np.tile(np.where(DETECTED, "", "ND"), 8),
            by=scale,
        )


@pytest.mark.parametrize(
    "follow_up",
    [[1.0], [0.7, 1.4, 2.1], np.arange(1, 13) / 6, np.linspace(0.01, 0.5, 200)],
    ids=["one end", "three cohorts", "monthly cohorts", "young units"],
)
def test_ordinary_right_censoring_shows_no_sign(follow_up):
    rng = np.random.default_rng(1)
    for _ in range(20):
        time, end = rng.weibull(1.5, 200), rng.choice(follow_up, 200)
        assert Sample(time=np.minimum(time, end), event=time < end).warnings == ()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time": ["1", "2+"], "event": [0, 1]}, "disagrees.*row 2"),
        ({"time": ["1", "<2"], "event": [0, 0]}, "disagrees.*row 2"),
        ({"time": [1, 2], "event": [0, 1], "censored": [1, 0]}, "opposites"),
        ({"time": [1, 2], "censored": [-1, 0]}, "role `event` instead"),
        ({"time": [1, 2], "censored": [1, None]}, "missing: row 2"),
        ({"time": [1, 2], "event": pd.Series([0, 1], name="BDL")}, "role `censored`"),
        ({"time": [1, 2], "event": ["D", "A"]}, "event_value"),
        ({"time": [1, 2], "event": [0, 1], "detection_limit": 1}, "censoring: left"),
        ({"time": [None, 2], "event": [0, 1], "censoring": "left"}, "row 1.*detection_limit"),
        ({"time": ["2", "ND"], "detection_limit": [None, None]}, "1 row.*\n.*row 2"),
        ({"time": ["<1,000", "20"]}, "`decimal`"),
        ({"time": [1, 2], "trunc_upper": "1,000"}, "decimal point"),
        ({"time": [1, 2], "trunc_upper": "soon"}, "no number or date"),
        ({"lower": ["<1"], "upper": ["5"]}, "disagrees"),
        ({"inspection": [1, 2], "event": [0, 1], "censoring": "left"}, "does not go"),
    ],
)
def test_what_cannot_be_read_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Sample(**arguments)


def test_a_number_stands_for_a_column_unless_one_has_its_name(tmp_path):
    (tmp_path / "a.csv").write_text("loss;2020\n1,5;1\n2,5;2\n")
    for value in (0.5, "0.5", "0,5", "5e-1", np.float64(0.5)):
        sample = gofcore.read_sample(
            tmp_path / "a.csv", time="loss", entry=value, trunc_upper="Inf"
        )
        assert (sample.window_low.tolist(), sample.design) == ([0.5, 0.5], "left-truncated")
    sample = gofcore.read_sample(tmp_path / "a.csv", time="loss", entry=2020)
    assert sample.window_low.tolist() == [1, 2] and "column of that name" in sample.notes[0]


def unused_warnings(name, values, **roles):
    frame = TRIAL[["t", *roles.values()]].assign(**{name: values})
    return gofcore.read_sample(frame, time="t", **roles).warnings


COUNTS = RNG.poisson(4, 80) + 1
CODES = RNG.integers(2, size=80)


@pytest.mark.parametrize(
    ("names", "values", "roles"),
    [
        (
            "Quantity|qty|Freq|N|count|Number in State|n_units|No. of units|case_count|Anzahl|"
            "Häufigkeit|NumFailures|#|cases|Deaths",
            COUNTS,
            {"event": "e"},
        ),
        ("CNSR|cens|is_censored|ZincCen|Suspended|detected|BDL", CODES, {"event": "e"}),
        ("status|OS_STATUS|Event|died|fustat|failed|vital status|d|relapse", CODES, {}),
        ("State|kind", np.where(CODES, "F", "S"), {}),
        ("outcome", np.where(CODES, "Dead", "Alive"), {}),
        ("Remark|lab_q", np.where(CODES, "<", ""), {}),
        (
            "entry|ageentry|Entry Age|tstart|start|t0|left_trunc|enrolled",
            TRIAL.t / 2,
            {"event": "e"},
        ),
        ("PARAMCD|Analyte", np.where(CODES, "OS", "PFS"), {"event": "e"}),
        ("Units", np.where(CODES, "mg/L", "µg/L"), {}),
        ("sampling_weight|ipw|SampWt", COUNTS / 3, {"event": "e"}),
    ],
)
def test_a_column_that_looks_needed_is_named(names, values, roles):
    for name in names.split("|"):
        (warning,) = unused_warnings(name, values, **roles)
        assert repr(name) in warning


@pytest.mark.parametrize("roles", [{}, {"event": "e"}])
@pytest.mark.parametrize(
    ("names", "values"),
    [
        (
            "age|weight|wt|body_weight|platelet_count|CD4 count|n_nodes|patient_no|Serial Number|"
            "county|country|center|census_tract|event_id|age_at_entry|LOD",
            COUNTS * 20,
        ),
        (
            "sex|smoking_status|ER status|marital_status|prevention|heart_failure|adolescent|"
            "licensed|percent|treated|2nd_line|detector|screen_detected|unit",
            CODES,
        ),
        ("No.|N|number", np.arange(80) + 1),
        ("sex", np.where(CODES, "F", "M")),
        ("sex", np.array(["F", "M", "U", "F"] * 20)),
        ("state", np.array(["ND", "SD", "MN", "IA"] * 20)),
        ("side", np.where(CODES, "left", "right")),
        ("age_group", np.where(CODES, "<65", ">=65")),
        ("start|event_date", pd.date_range("2020-01-01", periods=80)),
        ("frequency", COUNTS / 7),
        ("N", COUNTS % 4),
        ("age at enrolment", np.minimum(TRIAL.t, 60)),
    ],
)
def test_ordinary_covariates_bring_no_warning(names, values, roles):
    for name in names.split("|"):
        assert unused_warnings(name, values, **roles) == (), name


def test_a_flag_that_repeats_the_one_in_use_brings_no_warning():
    assert unused_warnings("CNSR", (~TRIAL.e) * (1 + CODES), event="e") == ()


def test_the_counts_of_a_frequency_table_are_named_whatever_their_name():
    sample = gofcore.read_sample(ROOT / "data/turbine.csv", inspection="hours", event="cracked")
    assert "'wheels'" in sample.warnings[0]


def test_a_late_count_in_a_long_file_is_seen(tmp_path):
    (tmp_path / "a.csv").write_text(
        "t,n\n" + "".join(f"{k},{1 + k // 4000}\n" for k in range(1, 5000))
    )
    assert "'n'" in gofcore.read_sample(tmp_path / "a.csv", time="t").warnings[0]


def test_the_public_data_bring_no_false_alarm():
    paths = sorted((ROOT.parent / "shared/data").glob("*.csv"))
    if not paths:
        pytest.skip("needs ../shared/data")
    for path in paths:
        header = path.read_text().partition("\n")[0].split(",")
        more = {"weight": "weight"} if "weight" in header else {}
        warnings = gofcore.read_sample(path, invalid_rows="drop", **more).warnings
        assert [w for w in warnings if "look rounded" not in w and "invalid row" not in w] == [], (
            path
        )


@pytest.mark.parametrize(
    ("labels", "groups", "warning"),
    [
        (["10", "10,000", "10.000", "10 000"], 4, None),
        (["1", "1.0", "1,00"], 1, None),
        ([2**60, 2**60 + 1], 2, None),
        (["a b", "a\xa0b", "a\u202fb", "a  b", "a\tb", "a\u3000b", "\u200ba b\xa0"], 1, None),
        (["Zürich", "Zurich", "Genève"], 3, None),
        (["Placebo", "placebo"], 2, "letter case"),
        (["0.5", "0.50"], 2, "how a number is written"),
        ([b"Z\xfcrich", b"Z\xf6rich"], 2, "byte"),
        (["Zürich", "Z\ufffdrich"], 2, "byte"),
        (["Zürich", "ZÃ¼rich"], 2, "byte"),
    ],
)
def test_labels(labels, groups, warning):
    sample = Sample(time=np.arange(len(labels)) + 1, by=labels)
    assert len(sample.group_labels) == groups
    assert [warning in text for text in sample.warnings] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("first", "second"),
    [(b"arm A", b"arm A\xff"), (b"arm A", b"arm\x81 A"), (b"Z\xc3\xbcrich", b"Z\xfcrich")],
)
@pytest.mark.parametrize("repeats", [1, 20])
def test_a_stray_byte_in_a_files_labels_warns(tmp_path, first, second, repeats):
    rows = [b"%d,%s" % pair for pair in enumerate([first] * repeats + [second], 1)]
    (tmp_path / "a.csv").write_bytes(b"\n".join([b"time,arm", *rows]))
    (warning,) = gofcore.read_sample(tmp_path / "a.csv", by="arm").warnings
    assert "byte" in warning


def test_one_groups_ties_are_not_diluted_by_the_others():
    time = np.concatenate([np.repeat([1.0, 2, 3], 10), np.linspace(4, 9, 2000)])
    (warning,) = Sample(time=time, by=np.where(time < 4, "coarse", "fine")).warnings
    assert "'coarse'" in warning and "'fine'" not in warning and "difference" in warning


def test_two_covariates_of_one_name_are_refused():
    frame = pd.DataFrame([[1, 2], [3, 1], [2, 7]], columns=["x", "x"])
    with pytest.raises(InputError, match="two covariates are named 'x'"):
        Sample(time=[1, 2, 3], covariates=frame)
    with pytest.raises(InputError, match="two covariates are named 'e'"):
        gofcore.read_sample(TRIAL, time="t", covariates=["e", "E"])
