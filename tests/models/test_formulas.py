"""Formulas against R's model.matrix, closed forms, and the fits that release 0.2.0 stored."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from datasets import ROOT

import gofcore
from gofcore import InputError, Model, Sample, fit
from gofcore.fitted import Fit
from gofcore.models.binding import bind
from gofcore.models.formula import design_matrix as formulas
from gofcore.models.formula.design_matrix import formula_blueprint
from gofcore.models.formula.syntax import tokens
from gofcore.models.formula.term_lists import terms_of
from gofcore.pipeline.codec import Node

FROM_R, STORED = ROOT / "tests/fixtures/r_formulas", ROOT / "tests/fixtures/dialect_0_2"
R_FORMULAS = (FROM_R / "formulas.txt").read_text().splitlines()
TABLE = pd.read_csv(FROM_R / "data.csv").assign(time=lambda rows: rows.index + 1.0)


def read(rows, **roles):
    return gofcore.read_sample(rows, time="time", covariates=list(TABLE)[:6], **roles)


@pytest.fixture(scope="module")
def table():
    return read(TABLE, count="count")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def weibull(sample, formula, **more):
    found = fit(sample, Model("weibull", formula=formula, **more))
    assert found.status == "ok"
    return found


def skewed(rng, n=600):
    x = rng.negative_binomial(1, 0.15, n).astype(float)
    return x, Sample(time=rng.weibull(1.5, n) * (1 + x) ** -0.6, covariates={"x": x})


@pytest.mark.parametrize("formula", R_FORMULAS)
def test_columns_equal_those_of_r_for_a_table_and_for_its_rows(formula, table):
    lines = (line.split("\t") for line in (FROM_R / "matrices.txt").read_text().splitlines())
    of_r = [values.split() for k, _, values in lines if R_FORMULAS[int(k) - 1] == formula]
    written_out = read(TABLE.loc[TABLE.index.repeat(TABLE["count"])].drop(columns="count"))
    for sample in (table, written_out):
        blueprint = formula_blueprint(formula, sample)
        # A few rows at a time, as predictions ask for them.
        ours = np.vstack([blueprint.columns(part) for part in np.split(table.variables, 12)])
        if blueprint.offset:
            ours = np.column_stack([ours, blueprint.offset(table.variables)])
        np.testing.assert_allclose(ours.T, np.array(of_r, float), rtol=1e-8, atol=1e-11)


def test_comparisons_add_up(rng):
    a, b = rng.integers(0, 2, (2, 300))
    sample = Sample(time=rng.exponential(np.exp(-0.7 * (a + b))), covariates={"a": a, "b": b})
    summed, plain = weibull(sample, "I((a > 0) + (b > 0))"), weibull(sample, "I(a + b)")
    assert summed.loglik == pytest.approx(plain.loglik)
    assert list(summed.coefficients) == ["I((a > 0) + (b > 0))"]


def test_ns_has_the_knots_of_r_and_shows_them(rng):
    x, sample = skewed(rng)
    knots = np.quantile(x, [1 / 3, 2 / 3]).tolist()
    result = gofcore.gof_test(sample, Model("weibull", formula="ns(x, df=3)"), draws=9)
    assert result.fit.loglik == pytest.approx(weibull(sample, f"ns(x, knots={knots})").loglik)
    assert result.fit.knots == {"ns(x, df=3)": [0, *knots, x.max()]}
    assert f"ns(x, df=3) has knots at {knots[0]:g}, {knots[1]:g}," in str(result)


@pytest.mark.parametrize("basis", ["bs", "ns", "cr"])
def test_knots_in_any_order(rng, basis):
    _, sample = skewed(rng)
    first, second = (weibull(sample, f"{basis}(x, knots={k})") for k in ("[9, 3]", "c(3, 9)"))
    assert first.point == pytest.approx(second.point)


def test_beyond_its_range_ns_is_straight_and_bs_is_refused(rng):
    x, sample = skewed(rng)
    far = {"x": x.max() + np.array([0, 10, 20])}
    steps = np.diff(np.log(weibull(sample, "ns(x, 3)").quantile(0.5, far)))
    assert steps[0] == pytest.approx(steps[1]) and steps[0] != 0
    assert weibull(sample, "ns(x, df=1)").quantile(0.5, far) == pytest.approx(
        weibull(sample, "x").quantile(0.5, far), rel=1e-5
    )
    with pytest.raises(InputError, match=r"covers 0 to .*Boundary.knots"):
        weibull(sample, "bs(x, df=4)").quantile(0.5, far)


def test_counts_weigh_in_a_basis(rng):
    x, count, time = np.array([0.0, 0, 1, 1, 5, 5]), [90, 80, 15, 10, 2, 3], rng.weibull(1.5, 6)
    table = weibull(Sample(time=time, count=count, covariates={"x": x}), "scale(x)")
    rows = weibull(Sample(time=time.repeat(count), covariates={"x": x.repeat(count)}), "scale(x)")
    assert table.coefficients == pytest.approx(rows.coefficients, rel=1e-5)


def test_coefficients_keep_apart(rng):
    x, sample = skewed(rng)
    model = Model("loglogistic", effect="ph", formula="scale(x)", ancillary={"scale": "x"})
    found = gofcore.gof_test(sample, model, draws=9).fit
    assert list(found.coefficients) == ["scale(x)", "scale ~ x"]
    assert found.ratios() == {}
    assert Node().add(found).record(Fit).coefficient_terms == found.coefficient_terms

    found = fit(Sample(time=rng.weibull(1.5, 600), covariates={"shape": x}), "weibull")
    low, high = found.intervals()["shape"]
    assert low < found.params["shape"] < high and list(found.ratios()) == ["I(shape)"]


def test_a_bound_model_knows_its_terms(table):
    model = bind(
        Model("weibull", formula="ns(age, 2):dose + arm", ancillary={"shape": "sex"}), table
    )
    assert model.terms == {
        (None, "arm"): [0, 1],
        (None, "ns(age, 2):dose"): [2, 3],
        ("shape", "sex"): [4],
    }
    assert [each.is_basis for each in model.coefficients] == [False, False, True, True, False]
    assert model.coefficients[2].covariates == ("age", "dose")
    assert model.coefficient_names[3:] == ("ns(age, 2)[2]:dose", "shape(sex[m])")


@pytest.mark.parametrize("formula", [None, "arm", 'I(arm == "b")', 'C(arm, reference="c")'])
def test_an_unseen_level_has_no_prediction(rng, formula):
    arm, by = [*"ab" * 40, *"abc" * 30, *"b" * 30], np.repeat(["one", "two", "three"], [80, 90, 30])
    sample = Sample(time=rng.weibull(1.5, 200), covariates={"arm": arm}, by=by)
    fits = fit(sample, Model("weibull", formula=formula))
    assert 0 < fits["two"].survival(1, {"arm": "c"}) < 1
    assert fits["three"].survival(1) == fits["three"].survival(1, {"arm": "b"})
    for group in ("one", "three"):
        with pytest.raises(InputError, match="no prediction for the level 'c'"):
            fits[group].survival(1, {"arm": "c"})


def test_what_the_rows_cannot_tell_has_no_prediction(rng):
    covariates = {"a": [*"xxy" * 40], "b": [*"pqp" * 40], "dose": [1, 2, 3, 4] * 15 + [5] * 60}
    time = rng.weibull(1.5, 120)
    crossed = weibull(Sample(time=time, covariates=covariates), "a * b + C(dose)")
    assert 0 < crossed.survival(1, {"a": "y", "b": "p", "dose": 5}) < 1
    with pytest.raises(InputError, match=r"effect of a\[y\]:b\[q\]"):
        crossed.survival(1, {"a": "y", "b": "q", "dose": 5})
    with pytest.raises(InputError, match="no level '6'"):
        crossed.survival(1, {"a": "y", "b": "p", "dose": 6})
    late = fit(
        Sample(time=time, covariates=covariates, by=["early"] * 60 + ["late"] * 60), "weibull"
    )["late"]
    assert 0 < late.survival(1, {"a": "y", "b": "p", "dose": 5}) < 1
    with pytest.raises(InputError, match="effect of dose"):
        late.survival(1, {"a": "y", "b": "p", "dose": 4})


@pytest.mark.parametrize(("n", "unit"), [(400, 1), (400, 1e6), (17_000, 1)])
def test_an_offset_gives_rates(rng, n, unit):
    """The largest sample starts from a pilot fit."""
    years, arm = rng.uniform(0.5, 5, n), rng.integers(0, 2, n)
    events = rng.poisson(1.2 * years * 2**arm)
    sample = Sample(time=events, covariates={"years": years * unit, "arm": arm})
    alone = pickle.loads(pickle.dumps(fit(sample, Model("poisson", formula="offset(log(years))"))))
    rate = events.sum() / years.sum()
    assert not alone.warnings
    assert alone.params["mean"] * unit == pytest.approx(rate)
    assert alone.survival(0, {"years": 2 * unit}) == pytest.approx(-np.expm1(-2 * rate))
    rates = np.bincount(arm, events) / np.bincount(arm, years)
    for settings in (
        {"formula": "arm + offset(log(years))"},
        {"formula": "arm", "ancillary": {"mean": "offset(log(years))"}},
    ):
        found = fit(sample, Model("poisson", **settings))
        assert found.params["mean"] * unit == pytest.approx(rates[0])
        assert found.ratios()["arm"].value == pytest.approx(rates[1] / rates[0])


@pytest.mark.parametrize("calibration", ["model", "refit", "multiplier"])
def test_an_offset_on_log_time_is_a_change_of_unit(rng, calibration):
    time, size = rng.weibull(1.5, 100), rng.lognormal(3, 1, 100)
    scaled = Sample(time=time * size, covariates={"size": size})
    settings = {"calibration": calibration, "draws": 999}
    with_offset = gofcore.gof_test(
        scaled, Model("weibull", formula="offset(log(size))"), **settings
    )
    plain = gofcore.gof_test(Sample(time=time), "weibull", **settings)
    assert with_offset.fit.params == pytest.approx(plain.fit.params, rel=1e-5)
    assert with_offset.statistic == pytest.approx(plain.statistic, rel=1e-4)
    assert with_offset.p_value == pytest.approx(plain.p_value, abs=0.05)  # two sets of draws


@pytest.mark.slow
@pytest.mark.parametrize(("family", "effect"), [("weibull", "ph"), ("loglogistic", "po")])
def test_an_offset_that_is_no_shift_has_the_null_law_of_refits(rng, family, effect):
    """It informs on the shape, which then takes less of the misfit away."""
    size = rng.lognormal(0, 2, 200)
    noise = rng.exponential(size=200) if effect == "ph" else np.exp(rng.logistic(size=200))
    sample = Sample(time=(noise / size) ** (1 / 1.5), covariates={"size": size})
    model = Model(family, effect=effect, formula="offset(log(size))")
    law, refits = (
        gofcore.gof_test(sample, model, calibration=way, draws=1999) for way in ("model", "refit")
    )
    assert law.p_value == pytest.approx(refits.p_value, abs=0.04)  # 3.5 standard errors at most


def test_a_simpler_rival_has_the_offset_too(rng):
    years = rng.uniform(0.5, 9, 300)
    sample = Sample(
        time=rng.binomial(np.round(4 * years).astype(int), 0.5), covariates={"years": years}
    )
    found = fit(sample, Model("negbin", formula="offset(log(years))"))
    assert found.status == "no_mle" and "poisson" in found.message.lower()


def test_the_reference_level_can_be_chosen(table):
    chosen, default = weibull(table, 'C(arm, reference="placebo")'), weibull(table, "arm")
    assert list(chosen.coefficients) == ["arm[high]", "arm[low]"]
    assert chosen.coefficients["arm[high]"] == pytest.approx(-default.coefficients["arm[placebo]"])
    assert list(weibull(table, "C(stage, reference=3)").coefficients) == [
        f"stage[{k}]" for k in (1, 2, 4)
    ]


def test_a_date_is_compared_with_a_day(rng):
    onset = pd.Timestamp("2020-05-01") + pd.to_timedelta(np.arange(90), "D")
    rows = pd.DataFrame({"time": rng.weibull(1.5, 90), "onset": onset, "late": onset.month >= 6})
    dated, by_hand = (gofcore.read_sample(rows, covariates=[name]) for name in ("onset", "late"))
    step = weibull(dated, 'I(onset >= "2020-06-01")')
    assert step.survival(1, {"onset": ["2020-05-31", "2020-06-01"]}) == pytest.approx(
        weibull(by_hand, None).survival(1, rows.iloc[[30, 31]])
    )
    with pytest.raises(InputError, match="write the day as"):
        weibull(dated, 'I(onset > "June")')


def test_the_workflow_stores_and_shows_knots_and_offsets(project):
    formula = "ns(age, knots=c(65, 50)) + offset(log1p(dose))"
    project.save("a.csv", TABLE)
    project.config["datasets"] = {"a": {"path": "a.csv", "covariates": ["age", "dose"]}}
    project.config["families"] = [{"family": "weibull", "formula": formula}]
    project.run()
    (stored,) = gofcore.load_results(project.results / "a")
    assert list(stored.fit.knots.values()) == [[TABLE.age.min(), 50, 65, TABLE.age.max()]]
    assert stored.fit.survival(9, TABLE) == pytest.approx(
        weibull(stored.sample, formula).survival(9, TABLE)
    )
    assert "has knots at 50, 65," in (project.results / "a/report.html").read_text()


def test_two_factors_alone_have_a_reference_cell(table):
    cells = weibull(table, "arm:sex")
    assert cells.loglik == pytest.approx(weibull(table, "arm * sex").loglik) and not cells.warnings


@pytest.mark.slow
@pytest.mark.parametrize("where", ["formula", "ancillary"])
@pytest.mark.parametrize(
    ("formula", "cure"),
    [
        ("log1p(dose) + log1p(dose)^2", r"I\(log1p\(dose\)\^2\)"),
        ("age + (age)^2", r"I\(age\^2\)"),
        ("(age - 60)^2", r"I\(\(age - 60\)\^2\)"),
        ("age * age", r"I\(x\^2\)"),
        ("age - dose", r"I\(a - b\)"),
        ("age / 10", r"I\(age / 10\)"),
        ("dose + age > 60", r"goes in I\(\)"),
        ("age + (1 | arm)", "cluster"),
        ("I(40 < age < 60)", "with &"),
        ('I(arm == "Placebo")', "no level 'Placebo'"),
        ("I(arm == placebo)", "label in quotes"),
        ('I(age == "60")', "Leave out the quotes"),
        ("I(stage == c(1, 2))", "%in%"),
        ('C(arm, reference="none")', "no level 'none'"),
        ("I(log(age - 50) > 0)", "no finite value"),
        ("cut(age, c(50, 60, 70))", "Widen the breaks"),
        ("ns(stage, df=12)", "Lower df"),
        ("ns(age, knots=c(5, 60))", "strictly between"),
        ("ns(age, df=5, knots=60)", "knots or df alone"),
        ("bs(age, df=2)", "from 3"),
        ("ns(age, 3, intercept=TRUE)", "intercept"),
        ("poly(stage, 4)", "different values, 4"),
        ("I(2 * ns(age, 3))", "within arithmetic"),
        ("age:offset(dose)", "cannot be crossed"),
        ("offset(log(dose))", "dose = 0"),
        ("rcs(age, 4)", r"Use ns\("),
        ("arm * factor(month) * factor(stage)", "limit of 100"),
        ("ns(age, 11):poly(dose, 10)", "110 columns"),
        ("I(age + 9**abs(99999999999999999999))", "no finite value"),
        ("poly(age, 21)", "limit of 20"),
        pytest.param("(" * 60 + "age" + ")" * 60, "limit of 50", id="brackets"),
        pytest.param("I(" + "-" * 2000 + "age)", "limit of 50", id="signs"),
        pytest.param("I(" + "+".join(["age"] * 900) + ")", "limit of 150", id="chain"),
        pytest.param("*".join(f"I(age^{k})" for k in range(60)), "limit of 100", id="crossed"),
        pytest.param(
            "((" + "+".join(f"I(age^{k})" for k in range(10)) + ")^3)^3", "limit of 100", id="tower"
        ),
        pytest.param("x" * 4000, "not among", id="name"),
        pytest.param("age + " * 1000 + "age", "5,000", id="length"),
    ],
)
def test_a_refusal_is_short_and_has_the_cure(table, formula, cure, where):
    settings = {"formula": formula} if where == "formula" else {"ancillary": {"shape": formula}}
    with pytest.raises(InputError, match=cure) as refusal:
        fit(table, Model("weibull", **settings))
    assert len(str(refusal.value)) < 500


def test_limits_come_before_any_column(table, monkeypatch):
    monkeypatch.setattr(formulas._Operand, "columns", None)
    with pytest.raises(InputError, match="120 coefficients"):
        fit(
            table,
            Model(
                "weibull",
                formula="ns(age, 6):poly(dose, 10)",
                ancillary={"shape": "ns(age, 6):poly(dose, 10)"},
            ),
        )
    monkeypatch.setattr(formulas, "MAX_CELLS", 100)
    with pytest.raises(InputError, match="36 rows × 3 columns"):
        fit(table, Model("weibull", formula="ns(age, 3)"))


def test_no_error_but_a_refusal_comes_of_garbled_formulas(table, rng):
    spelt = [[word for _, word in tokens(formula)] for formula in R_FORMULAS]
    words = [*{word: 0 for formula in spelt for word in formula}, "c()", "1e999", "0/0", "-1"]
    outcomes = set()
    for _ in range(1500):
        garbled = list(spelt[rng.integers(len(spelt))])
        garbled[rng.integers(len(garbled))] = words[rng.integers(len(words))]
        try:
            with np.errstate(all="ignore"):
                model = bind(Model("weibull", formula=" ".join(garbled)), table)
            outcomes.add(all(np.isfinite(each.columns).all() for each in model.predictors))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_advice_sees_the_terms_that_remain(table):
    assert terms_of('. - month - stage + I(arm == "a+b")', table)[2:] == [
        "arm",
        "sex",
        'I(arm == "a+b")',
    ]


def test_fits_of_the_old_dialect_predict_as_they_did():
    old, results = (
        json.loads((STORED / "predictions.json").read_text()),
        gofcore.load_results(STORED),
    )
    assert {result.fit.label for result in results} == set(old["survival"]) and len(results) == 5
    for stored in (result.fit for result in results):
        np.testing.assert_allclose(
            stored.survival([0.5, 1], old["at"]), old["survival"][stored.label], rtol=1e-12
        )
    by_name = {(result.fit.formula or "")[:2]: result for result in results}
    assert list(by_name["sc"].fit.ratios()) == ["scale(age)", "center(shape)"]
    assert all(str(result) for result in results)
    again = fit(by_name["ns"].sample, by_name["ns"].fit.model)
    assert again.knots and not again.old_dialect
    assert again.loglik != pytest.approx(by_name["ns"].fit.loglik, abs=1e-3)
