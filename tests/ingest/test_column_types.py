"""A column has one type from file to formula to check to prediction."""

import datetime
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from gofcore import InputError, Model, Sample, fit, gof_test, read_sample
from gofcore.core.observations import Observations
from gofcore.models.formula.syntax import quoted
from gofcore.models.formula.term_lists import columns_in, terms_of
from gofcore.models.new_rows import variables_from
from gofcore.pipeline.codec import Node


def cohort(n=120, seed=1):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"x": rng.normal(size=n), "z": rng.uniform(1, 5, n)})
    rows = rows.assign(flag=rng.random(n) < 0.4, site=np.arange(n) % 3 + 1)
    time = rng.weibull(1.3, n) * np.exp(0.4 * rows.x + 0.3 * rows.flag)
    return rows.assign(time=time, event=1 * (rng.random(n) < 0.8))


ROWS = cohort()


def read(source, *covariates, **options):
    return read_sample(source, time="time", event="event", covariates=covariates, **options)


def cox(sample, formula):
    return fit(sample, Model("cox", formula=formula))


def by_hand(*columns, rows=ROWS, strata=None):
    """The log-likelihood of a Cox model on these columns of plain numbers."""
    named = {f"v{at}": np.asarray(column, float) for at, column in enumerate(columns)}
    formula = " + ".join(named)
    if strata is not None:
        named, formula = named | {"s": strata}, f"{formula} + strata(s)"
    return cox(Sample(time=rows.time, event=rows.event, covariates=named), formula).loglik


def stored(sample):
    return Node().add(sample).record(Observations)


def as_release_3_stored(sample):
    node = Node().add(sample)
    del node.attributes["logical"]
    return node.record(Observations)


def written(path, save):
    save(path, index=False)
    return path


WORDS = ROWS.assign(flag=np.where(ROWS.flag, "TRUE", "FALSE"))
MIXED = np.where(ROWS.flag, np.where(ROWS.x > 0, "true", "True"), "FALSE")
LOGICAL = {
    "numpy": (lambda folder: ROWS, "flag"),
    "boolean": (lambda folder: ROWS.astype({"flag": "boolean"}), "flag"),
    "polars": (lambda folder: pl.from_pandas(ROWS), "flag"),
    "parquet": (lambda folder: written(folder / "a.parquet", ROWS.to_parquet), "flag"),
    "csv": (lambda folder: written(folder / "a.csv", WORDS.to_csv), "flag[TRUE]"),
    "excel": (lambda folder: written(folder / "a.xlsx", ROWS.to_excel), "flag[True]"),
    "letters": (lambda folder: ROWS.assign(flag=np.where(ROWS.flag, "T", "F")), "flag[T]"),
    "mixed case": (lambda folder: ROWS.assign(flag=MIXED), "flag[TRUE]"),
    "true first": (lambda folder: WORDS.replace("FALSE", "false"), "flag[TRUE]"),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", LOGICAL)
def test_a_logical_column_has_the_coding_of_r(kind, tmp_path):
    source, name = LOGICAL[kind]
    sample = stored(read(source(tmp_path), "x", "flag"))
    x, flag = ROWS.x, 1.0 * ROWS.flag
    columns = {
        "x:flag": [x * flag, x * (1 - flag)],
        "flag * x": [flag, x, x * flag],
        "I(x * (flag + 1))": [x * (flag + 1)],
        'x + I(x * (flag == "TRUE")) + I(flag != 1)': [x, x * flag, flag],
        "ifelse(!flag, x, 0)": [x * (1 - flag)],
    }
    for formula, own in columns.items():
        assert cox(sample, formula).loglik == pytest.approx(by_hand(*own), abs=1e-7), formula
    assert cox(sample, "x + strata(flag)").loglik == pytest.approx(by_hand(x, strata=flag))
    (effect,) = cox(sample, "flag").coefficients.items()
    assert effect[0] == name
    for formula in ("C(flag, reference=TRUE)", "factor(flag, levels=c(1, 0))"):
        assert [*cox(sample, formula).coefficients.values()] == pytest.approx([-effect[1]])
    found = cox(sample, "x:flag")
    chances = [found.survival(1, {"x": 1, "flag": v}) for v in (True, "TRUE", "true", 1, 1.0)]
    assert len(set(chances)) == 1 and chances[0] != found.survival(1, {"x": 1, "flag": "F"})


def test_a_logical_column_keeps_its_names_and_a_share_of_it_its_prediction():
    sample = read(ROWS, "x", "flag")
    assert list(cox(sample, "x * flag").coefficients) == ["x", "flag", "x:flag"]
    assert list(cox(sample, "C(flag)").coefficients) == ["flag[1]"]
    assert list(cox(sample, "x:flag").coefficients) == ["x:flag[FALSE]", "x:flag[TRUE]"]
    low, half, high = cox(sample, "flag").cumulative_hazard(1, {"flag": [0, 0.5, 1]})
    assert half == pytest.approx(np.sqrt(low * high))
    with pytest.raises(InputError, match="true or false"):
        cox(sample, "C(flag)").survival(1, {"flag": 0.5})


def test_true_finds_its_level_beside_a_third():
    levels = {"smokes": ["False", "True", "unknown"]}
    assert variables_from({"smokes": [True, False]}, levels, levels)[0].tolist() == [[1], [0]]


def test_a_sample_of_release_3_reads_formulas_as_it_did():
    old = as_release_3_stored(read(ROWS.rename(columns={"z": "PI"}), "x", "PI", "flag"))
    assert cox(old, "x:flag").loglik == pytest.approx(by_hand(ROWS.x * ROWS.flag))
    assert cox(old, "I(pi * x)").loglik == pytest.approx(by_hand(ROWS.z * ROWS.x))


def test_a_constant_gives_way_only_where_a_term_needs_a_covariate():
    sample = read(ROWS.rename(columns={"z": "t"}), "x", "t")
    assert cox(sample, "log(T) + x").loglik == pytest.approx(by_hand(np.log(ROWS.z), ROWS.x))
    powers = cox(sample, "poly(T, 2, raw=T)")
    assert powers.loglik == pytest.approx(by_hand(ROWS.z, ROWS.z**2)) and not powers.warnings
    shadowed = cox(sample, "I(x / T)")
    assert shadowed.loglik == pytest.approx(by_hand(ROWS.x))
    assert "For the covariate, write t." in shadowed.warnings[0]


@pytest.mark.parametrize("levels", [3, 6, 30, 120])
def test_no_check_depends_on_the_names_of_strata(levels):
    rows = cohort(240)
    number = np.arange(240) % levels
    other = np.random.default_rng(0).permutation(levels)[number] ** 2
    results = [
        gof_test(read(each, "x", "site"), Model("cox", formula="x + strata(site)"), advice=False)
        for each in (
            rows.assign(site=number),
            rows.assign(site=other, time=rows.time * 7)[::-1],
            rows.assign(site=[f"s{k}" for k in other]),
        )
    ]
    assert set(results[0].checks) == {"form(x)", "time(x)", "interaction(x,site)"}
    for result in results[1:]:
        for name, check in results[0].checks.items():
            assert result.checks[name].statistic == pytest.approx(check.statistic)
        assert result.p_any == pytest.approx(results[0].p_any)


def test_splitting_follow_up_leaves_the_levels_that_are_compared():
    rows = ROWS.assign(site=np.arange(120) % 10, entry=0.0)
    late = rows[rows.time > 0.5]
    early = rows.assign(time=rows.time.clip(upper=0.5), event=rows.event * (rows.time <= 0.5))
    whole, pieces = (
        gof_test(read(each, "x", "site", entry="entry"), Model("cox", formula="x + strata(site)"))
        .checks["interaction(x,site)"]
        .p_value
        for each in (rows, pd.concat([early, late.assign(entry=0.5)]))
    )
    assert pieces == pytest.approx(whole)


@pytest.mark.parametrize(
    "model",
    [
        Model("weibull", formula="x + factor(site)"),
        Model("weibull", formula="x", ancillary={"shape": "C(site)"}),
    ],
)
def test_a_number_used_as_levels_is_checked_as_a_categorical_column(model):
    numbers, labels = (
        gof_test(read(ROWS, "x", "site", categorical=named), model, advice=False)
        for named in (None, "site")
    )
    assert numbers.checks == labels.checks


def test_a_number_that_is_also_used_as_one_stays_a_number():
    sample = read(ROWS, "x", "site")
    assert cox(sample, "x + strata(site)").fitted.sample.is_factor("site")
    assert not cox(sample, "x:site + strata(site)").fitted.sample.is_factor("site")
    assert not cox(sample, "x + strata(site > 1)").fitted.sample.is_factor("site")


def test_thousands_of_named_strata_make_no_matrix_of_rows_by_levels():
    rows = cohort(8000).assign(pair=[f"P{k // 2}" for k in range(8000)])
    rows["sex"] = np.arange(8000) // 2 % 2  # matched on
    tracemalloc.start()
    sample = read(rows, "x", "sex", "pair")
    found = cox(sample, "x + I(x * sex) + strata(factor(pair))")
    shape, peak = sample.covariates.shape, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8000 * 4000 and shape == (8000, 3) and not sample.warnings
    right = by_hand(rows.x, rows.x * rows.sex, rows=rows, strata=np.arange(8000) // 2)
    assert found.loglik == pytest.approx(right)
    with pytest.raises(InputError, match=r"limit of 100: 'pair' has 4,000 levels.*strata\(pair\)"):
        fit(sample, "cox")


def test_a_factor_that_determines_another_is_refused_only_as_a_term():
    rows = ROWS.assign(site=ROWS.site.map({1: "a", 2: "b", 3: "c"}), north=1 * (ROWS.site == 1))
    sample = read(rows, "x", "site", "north")
    assert cox(sample, "x + strata(site)").status == "ok"
    with pytest.raises(InputError, match="north are collinear"):
        fit(sample, "weibull")


def test_terms_crossed_with_strata():
    sample, x = read(ROWS, "x", "site", "flag"), ROWS.x
    slopes = by_hand(*(x * (ROWS.site == k) for k in (1, 2, 3)), strata=ROWS.site)
    for formula in ("x:strata(site)", "x * strata(site)", "strata(site) / x"):
        assert cox(sample, formula).loglik == pytest.approx(slopes)
    assert list(cox(sample, "x * strata(site)").coefficients) == ["x", "x:site[2]", "x:site[3]"]
    flags = cox(sample, "flag:strata(site)")
    assert (len(flags.coefficients), flags.warnings) == (3, ())
    cell = 2 * ROWS.site + ROWS.flag
    both = cox(sample, "x:strata(site, flag)")
    assert both.loglik == pytest.approx(by_hand(*(x * (cell == k) for k in set(cell)), strata=cell))
    alone = cox(read(ROWS[cell == 5], "x"), "x").survival(0.5, {"x": 1})
    assert both.survival(0.5, {"x": 1, "site": 2, "flag": True}) == pytest.approx(alone, rel=1e-5)
    with pytest.raises(InputError, match="no fitted row has the level '4, 1'"):
        both.survival(0.5, {"x": 1, "site": 4, "flag": True})


def typed_frame():
    day = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(120) * 37 % 400, "D")
    return ROWS.assign(
        Day=day,
        zoned=day.to_series(index=ROWS.index).iloc[::-1].dt.tz_localize("Asia/Tokyo").array,
        wait=pd.to_timedelta(ROWS.z.round(1), "h"),
        stage=pd.Categorical(ROWS.site * 10),
        arm=pd.Categorical(np.where(ROWS.z > 3, "St\xa0Anne ", "North  Side")),
    )


TABLES = {
    "pandas": lambda rows: rows,
    "polars": pl.from_pandas,
    "lazy": lambda rows: pl.from_pandas(rows).lazy(),
    "arrow": lambda rows: pa.Table.from_pandas(rows),
    "enum": lambda rows: pl.from_pandas(rows).with_columns(
        pl.col("Day").cast(pl.Date),
        pl.col("arm").cast(pl.String).cast(pl.Enum(["St\xa0Anne ", "North  Side", "unused"])),
    ),
}


@pytest.mark.parametrize("kind", TABLES)
def test_any_table_is_read_and_predicted_for_alike(kind):
    rows, names = typed_frame(), ["day", "zoned", "wait", "stage", "arm", "flag"]
    rows["stage"] = rows.stage.cat.rename_categories(str)
    table, usual = TABLES[kind](rows), read(rows, *names)
    columns = TABLES[kind](rows[list(usual.levels)])
    for sample in (
        read(table, *names),
        Sample(time=rows.time, event=rows.event, covariates=columns),
    ):
        assert (sample.levels, sample.logical) == (usual.levels, ("flag",))
        np.testing.assert_array_equal(sample.variables, usual.variables)
    again = variables_from(table, usual.levels, usual.levels, usual.date_origins)[0]
    np.testing.assert_array_equal(again[usual.position], usual.variables)
    assert fit(usual, "weibull").survival(1.0, table).shape == (120,)


def test_polars_nulls_are_missing_and_other_columns_do_no_harm():
    table = pl.DataFrame(
        {
            "time": [1.0, 2, 3, 4, 5, 6, 7],
            "event": [True, False, True, True, None, True, True],
            "dose": [1, 5, 2, None, 3, 9, 4],
            "arm": pl.Series(["a", None, "b", "a", "a", "b", "a"], dtype=pl.Categorical),
            "visits": [[1, 2]] * 7,
        }
    )
    sample = read(table, "dose", "arm", invalid_rows="drop")
    assert sample.dropped_rows.tolist() == [2, 4, 5] and sample.levels["arm"] == ["a", "b"]
    with pytest.raises(InputError, match="'visits' must be one column"):
        read(table, "visits")
    waits = pl.Series([datetime.timedelta(hours=36), datetime.timedelta(days=3)])
    assert Sample(time=waits).low.tolist() == [1.5, 3]


def test_new_rows_are_read_as_the_file_was(tmp_path):
    rows = ROWS.assign(
        day=[f"{k % 28 + 1:02}/03/2020" for k in range(120)],
        lot=[f"00{k}" for k in ROWS.site],
        z=ROWS.z.round(2).astype(str).str.replace(".", ","),
    )
    rows.to_csv(path := tmp_path / "a.csv", sep=";", decimal=",", index=False)
    sample = stored(read(path, "day", "lot", "z", "flag", categorical="lot"))
    frame = pd.read_csv(path, sep=";")
    again = variables_from(
        frame[:3], sample.levels, sample.levels, sample.date_origins, sample.provenance
    )[0]
    np.testing.assert_array_equal(again, sample.variables[np.argsort(sample.position)][:3])
    with pytest.raises(InputError, match=r"Write 1\.5 or 1500"):
        variables_from({"z": "1.500"}, sample.levels, ["z"], None, sample.provenance)


def test_labelled_values_go_by_code_or_label_and_durations_keep_their_unit(tmp_path):
    labels = {"site": {1: "north", 2: "east", 3: "west"}}
    ROWS.to_stata(path := tmp_path / "a.dta", value_labels=labels)
    sample = stored(read(path, "site", "z"))
    origin = replace(sample.provenance, duration_units={"z": "weeks"})
    for site in ([3, 1], ["west", "north"]):
        given = {"SITE": site, "z": pd.Timedelta(days=14)}
        found = variables_from(given, sample.levels, sample.levels, None, origin)[0]
        assert found.tolist() == [[2, 2], [1, 2]]
    with pytest.raises(InputError, match="must be a number"):
        variables_from(given, sample.levels, sample.levels, None, sample.provenance)
    with pytest.raises(InputError, match="both name 'z'"):
        variables_from({"Z ": 1, " Z": 2}, sample.levels, ["z"])


@pytest.mark.parametrize("family", ["cox", "weibull"])
def test_nearly_collinear_covariates_are_named(family):
    rows = ROWS.assign(kg=75 + 12 * ROWS.x, year=2000 + ROWS.z)
    sample = read(rows.assign(lb=(rows.kg * 2.2046).round(1)), "kg", "year", "lb")
    assert "lb is almost a linear function of kg, so" in " ".join(fit(sample, family).warnings)
    powers = fit(sample, Model(family, formula="kg * year + I(year^2)"))
    assert "linear function" not in " ".join(powers.warnings)


@pytest.mark.parametrize("name", ["a`b", "`a`", "a``", 'it\'s "x"', "a + b, (c]", "a\\", "a::b"])
def test_any_name_can_be_spelt_in_a_formula(name):
    sample = read(ROWS.rename(columns={"z": name}), "x", name)
    formula = f"log({quoted(name)}) + x"
    assert cox(sample, formula).loglik == pytest.approx(by_hand(np.log(ROWS.z), ROWS.x))
    assert [columns_in(term, sample) for term in terms_of(formula, sample)] == [{name}, {"x"}]


def test_an_unknown_name_gets_a_cure_that_works():
    sample = read_sample(ROWS.rename(columns={"time": "days"}), time="days", covariates="z")
    assert cox(sample, "splines::ns(z, 3)").loglik == cox(sample, "ns(z, 3)").loglik
    cures = {
        "z:log(Days)": "part of the outcome",
        "z:time": "time cannot be one",
        "z + log": "is a function",
        "rms::rcs(z)": "leave out rms::",
        "x": "List it under",
    }
    for formula, cure in cures.items():
        with pytest.raises(InputError, match=cure):
            cox(sample, formula)


def test_groups_times_causes_have_a_limit():
    def lots(causes):
        rows = np.arange(1000 * causes)
        return Sample(time=rows + 1.0, cause=rows // 1000 + 1, no_event=0, by=rows % 1000)

    assert lots(10).group_labels[:2] == ("0, 1", "0, 2")
    with pytest.raises(InputError, match="11,000 tests, above the limit of 10,000"):
        lots(11)


@pytest.mark.parametrize("family", ["cox", "weibull"])
@pytest.mark.parametrize("kind", ["pandas", "lazy", "arrow"])
def test_a_table_of_predictions_shows_the_covariates(kind, family):
    rows = typed_frame()
    found = fit(read(rows, "day", "wait", "arm"), family)
    table = found.predict("survival", 1, TABLES[kind](rows[:2].rename(columns=str.upper)))
    assert table[["Day", "wait"]].equals(rows[:2][["Day", "wait"]])
    assert table.estimate.tolist() == pytest.approx(found.survival(1, rows[:2]))


def test_a_fit_predicts_for_the_codes_of_labelled_values(tmp_path):
    ROWS.to_stata(path := tmp_path / "a.dta", value_labels={"site": {1: "n", 2: "e", 3: "w"}})
    found = fit(read(path, "site"), "weibull")
    assert found.survival(1, {"site": 3}) == found.survival(1, {"site": "w"})


def test_the_size_of_a_misfit_does_not_depend_on_the_numbers_of_levels():
    rows, model = cohort(240), Model("weibull", formula="x + C(site)")
    number = np.arange(240) % 6
    first, second = (
        gof_test(read(rows.assign(site=site), "x", "site"), model, advice=False).sizes["site"]
        for site in (number, np.array([3, 0, 5, 1, 4, 2])[number])
    )
    assert first.value == pytest.approx(second.value)
