"""A fitted model of lifelines is restated: both must reach one likelihood."""

import re

import lifelines
import numpy as np
import pandas as pd
import pytest
from datasets import ROOT

import gofcore

pytestmark = pytest.mark.filterwarnings("ignore:::lifelines", "ignore:::autograd")
LUNG = pd.read_csv(ROOT / "data/lung.csv")[["time", "status", "age", "sex"]]
LUNG = LUNG.assign(status=LUNG.status - 1, time=LUNG.time / 365).rename(columns={"age": "age (y)"})
SAMPLE = gofcore.read_sample(LUNG, time="time", event="status", covariates=["age (y)", "sex"])


@pytest.mark.parametrize(
    "fitter",
    [
        lifelines.ExponentialFitter(),
        lifelines.LogLogisticFitter(),
        lifelines.PiecewiseExponentialFitter([0.5, 1.25]),
    ],
    ids=repr,
)
def test_one_sample_families(fitter):
    result = gofcore.gof_test(SAMPLE, fitter.fit(LUNG.time, LUNG.status), draws=9)
    assert result.fit.loglik == pytest.approx(fitter.log_likelihood_, abs=1e-3)
    assert not result.fit.coefficients and not result.fit.warnings


@pytest.mark.parametrize(
    ("fitter", "options"),
    [
        (lifelines.WeibullAFTFitter(), {"ancillary": "sex"}),
        (
            lifelines.LogNormalAFTFitter(),
            {"formula": "np.log(`age (y)`) * C(sex) + {`age (y)` > 70}"},
        ),
        (lifelines.CoxPHFitter(), {}),
        (lifelines.CoxPHFitter(), {"strata": "sex"}),
        (
            lifelines.CoxPHFitter(),
            {"formula": "C(sex, contr.treatment(base=2)) + bs(`age (y)`, df=4)"},
        ),
    ],
)
def test_regressions(fitter, options):
    fit = gofcore.fit(SAMPLE, fitter.fit(LUNG, "time", "status", **options))
    assert fit.loglik == pytest.approx(fitter.log_likelihood_, abs=1e-3) and not fit.warnings


def test_a_spline_keeps_its_knots():
    """lifelines stops a little short of this maximum, so compare at its own estimate."""
    fitter = lifelines.SplineFitter([0.01, 0.6, 2.5]).fit(LUNG.time, LUNG.status)
    theirs = {f"gamma{at}": value for at, value in enumerate(fitter.params_)}
    assert gofcore.fit(SAMPLE, fitter, fixed=theirs).loglik == pytest.approx(fitter.log_likelihood_)


def test_a_penalty_or_other_rows_are_named():
    penalised = lifelines.CoxPHFitter(penalizer=0.5).fit(LUNG, "time", "status")
    assert "it had a penalty" in gofcore.gof_test(SAMPLE, penalised).warnings[-1]
    fewer = lifelines.WeibullFitter().fit(LUNG.time[5:], LUNG.status[5:])
    assert "it had other rows" in gofcore.fit(SAMPLE, fewer).warnings[-1]


def test_what_cannot_be_restated_is_refused():
    for fitter, words in [
        (lifelines.WeibullFitter(), "not been fitted"),
        (lifelines.KaplanMeierFitter().fit(LUNG.time), "no counterpart"),
        (lifelines.CoxPHFitter(baseline_estimation_method="spline", n_baseline_knots=2), "spline"),
    ]:
        with pytest.raises(gofcore.InputError, match=words):
            gofcore.gof_test(SAMPLE, fitter)


def test_the_manuals_example_tests_the_same_model_as_the_family_cox(monkeypatch, capsys):
    """Its block is not marked for test_docs.py, whose plain installation has no lifelines."""
    (block,) = re.findall(r"^```py\n(.*?)^```", (ROOT / "docs/cox.md").read_text(), re.S | re.M)
    monkeypatch.chdir(ROOT)
    exec(block, names := {})
    printed = capsys.readouterr().out
    assert f"{gofcore.gof_test(names['sample'], 'cox').p_any:.3f} over all" in printed
    assert "warning" not in printed


RNG = np.random.default_rng(3)
ROWS = pd.DataFrame(
    {
        "x": RNG.normal(size=120),
        "z": RNG.uniform(1, 5, 120),
        "dose (mg)": RNG.uniform(1, 5, 120),
        "site": RNG.integers(1, 4, 120),
        "ward": pd.Categorical(RNG.integers(1, 4, 120), categories=[3, 1, 2]),
        "arm": RNG.choice(["low", "high", "np.none"], 120),
        "flag": RNG.random(120) < 0.5,
    }
)
COVARIATES = list(ROWS)
ROWS = ROWS.assign(time=RNG.weibull(1.3, 120) * np.exp(0.4 * ROWS.x), event=RNG.random(120) < 0.8)
ROWS = ROWS.assign(start=ROWS.time / 3, w=RNG.integers(1, 4, 120), unit=np.arange(120) // 4)
FEW = ROWS[["time", "event", "x"]]


def read(rows=ROWS, covariates=COVARIATES, **roles):
    return gofcore.read_sample(rows, time="time", event="event", covariates=covariates, **roles)


@pytest.mark.slow
@pytest.mark.parametrize(
    "formula",
    [
        "{np.log(z) * np.log(site)} + {x ** 2} + {-z ** 2}",
        "x:I(z > 3) + z:flag",
        "arm:flag + I((z > 2) & ~flag):x",
        "bs(`dose (mg)`, df=5, degree=2, lower_bound=0, upper_bound=6)",
        "bs(z, 4) + bs(x, knots=[0.5], degree=1)",
        "cr(z, df=3, constraints='center') + poly(x, 2)",
        "ward + x:ward + C(site, contr.sum)",
        "C(arm, Treatment('low')) + C(flag):x",
        "I(arm == 'np.none') + {site.isin([1, 3])} + {(z > 3).astype(int)}",
        "np.power(z, 2) + np.clip(x, -1, 1) + np.where(z > 2, z, 0) + Q('dose (mg)')",
        "scale(z, ddof=0):x + center(`dose (mg)`):z",
        "(x + z + flag) ** 2",
        "arm:C(site)",
    ],
)
def test_formulaics_meaning_is_kept(formula, tmp_path):
    fitter = lifelines.CoxPHFitter().fit(ROWS, "time", "event", formula=formula)
    ROWS.to_csv(tmp_path / "a.csv", index=False)
    for source in (ROWS, tmp_path / "a.csv"):
        fit = gofcore.fit(read(source), fitter)
        assert fit.loglik == pytest.approx(fitter.log_likelihood_, abs=1e-3)
        assert len(fit.coefficients) == len(fitter.params_)


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("np.tanh(x)", {}, "tanh"),
        ("{(z > 3) + flag}", {}, "would lack its column"),  # in pandas, that is "or"
        ("site", {"categorical": "site"}, "'site' as a number"),
        ("x + w", {}, "'w', which is not among"),
    ],
)
def test_other_columns_are_refused(formula, options, words):
    fitter = lifelines.CoxPHFitter().fit(ROWS, "time", "event", formula=formula)
    with pytest.raises(gofcore.InputError, match=words):
        gofcore.fit(read(**options), fitter)


@pytest.mark.parametrize(
    ("fitter", "theirs", "ours"),
    [
        (lifelines.CoxPHFitter(), {"cluster_col": "unit"}, {"cluster": "unit"}),
        (lifelines.CoxPHFitter(), {"entry_col": "start"}, {"entry": "start"}),
        (lifelines.WeibullAFTFitter(), {"weights_col": "w"}, {"count": "w"}),
        (lifelines.WeibullAFTFitter(), {"entry_col": "start"}, {"entry": "start"}),
    ],
)
def test_a_role_that_the_sample_lacks_is_named(fitter, theirs, ours):
    fitter.fit(ROWS, "time", "event", formula="x", **theirs)
    ((role, column),) = ours.items()
    with pytest.raises(gofcore.InputError, match=f"'{column}'.*`{role}`"):
        gofcore.fit(read(), fitter)
    assert gofcore.fit(read(**ours), fitter).loglik == pytest.approx(fitter.log_likelihood_)


def test_spells_need_their_starts():
    fitter = lifelines.CoxTimeVaryingFitter().fit(ROWS, "event", stop_col="time", formula="x")
    with pytest.raises(gofcore.InputError, match=r"'start'.*`entry`"):
        gofcore.fit(read(), fitter)
    assert gofcore.fit(read(entry="start"), fitter).loglik == pytest.approx(fitter.log_likelihood_)


def test_the_side_of_censoring_must_agree():
    left = lifelines.WeibullFitter().fit_left_censoring(ROWS.time, ROWS.event)
    between = lifelines.WeibullFitter().fit_interval_censoring(ROWS.start, ROWS.time)
    for fitter, words, sample in (
        (left, "censoring: left", read(censoring="left")),
        (between, "`lower`", gofcore.Sample(lower=ROWS.start, upper=ROWS.time)),
    ):
        with pytest.raises(gofcore.InputError, match=words):
            gofcore.fit(read(), fitter)
        assert gofcore.fit(sample, fitter).loglik == pytest.approx(fitter.log_likelihood_)


def test_an_intercept_is_needed_in_some_form():
    without = lifelines.WeibullAFTFitter(fit_intercept=False)
    for options in ({"df": FEW}, {"df": ROWS, "formula": "0 + x"}):
        with pytest.raises(gofcore.InputError, match="lambda_ has no intercept"):
            gofcore.fit(read(), without.fit(duration_col="time", event_col="event", **options))
    cells = without.fit(ROWS, "time", "event", formula="0 + arm")
    assert gofcore.fit(read(), cells).loglik == pytest.approx(cells.log_likelihood_)


def test_robust_errors_are_said_to_be_lost():
    fitter = lifelines.CoxPHFitter().fit(FEW, "time", "event", robust=True)
    assert "`cluster`" in gofcore.fit(read(), fitter).message
    fit = gofcore.fit(read(ROWS.assign(unit=range(120)), cluster="unit"), fitter)
    assert fit.coefficient_errors["x"] == pytest.approx(fitter.standard_errors_["x"], rel=0.01)


def test_a_cure_model_keeps_its_base():
    rows = FEW.copy()
    rows.loc[::3, ["time", "event"]] = 30.0, False
    fitter = lifelines.MixtureCureFitter(lifelines.LogNormalFitter()).fit(rows.time, rows.event)
    fit = gofcore.fit(read(rows, []), fitter)
    assert fit.params["cured"] == pytest.approx(fitter.cured_fraction_, abs=1e-3)
    assert fit.params["sigma"] == pytest.approx(fitter.sigma_, abs=1e-3)
