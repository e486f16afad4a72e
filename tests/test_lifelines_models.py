"""A fitted model of lifelines is restated: both must reach one likelihood."""

import re

import lifelines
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
