"""A term far from zero gives what its centred twin gives, wherever they are the same model."""

import re

import numpy as np
import pytest

import gofcore
from gofcore import Model, Sample


@pytest.fixture(scope="module")
def sample():
    rng = np.random.default_rng(4)
    year, arm = rng.integers(2010, 2021, 200), rng.integers(0, 2, 200)
    time = rng.weibull(1.2 + 0.5 * arm) * np.exp(0.08 * (year - 2015) - 0.02 * (year - 2015) ** 2)
    time[rng.random(200) < 0.2] = 99
    covariates = {"year": year, "arm": arm, "stamp": 1.6e9 + 1e5 * rng.random(200)}
    return Sample(time=np.minimum(time, 4), event=time < 4, covariates=covariates)


def is_readable(result):
    return not re.search(r"\binf\b|\bnan\b|= 0 ± 0\b|\b1 \(1 to 1\)", str(result))


TERMS = [
    ("year + arm", "I(year - 2015) + arm"),
    ("year + I(year^2) + arm", "poly(year, 2) + arm"),
    ("year + I(year^2) + I(year^3) + arm", "poly(year, 3) + arm"),
    ("stamp + I(stamp^2) + arm", "poly(stamp, 2) + arm"),
    ("I(1 / year) + arm", "I(1e6 / year - 496) + arm"),
    ("year * arm", "I(year - 2015) * arm"),
]
MODELS = [
    {"family": "gamma"},
    {"family": "gompertz"},
    {"family": "lognormal", "effect": "probit"},
    {"family": "cure", "effect": "ph"},
    {"family": "weibull", "effect": "ph", "ancillary": {"shape": "arm"}},
    {"family": "loglogistic", "effect": "po", "ancillary": {"shape": "arm"}},
    {"family": "gompertz", "ancillary": {"shape": "arm"}},
]


@pytest.mark.slow
@pytest.mark.parametrize("terms", TERMS, ids=lambda pair: pair[0])
@pytest.mark.parametrize("model", MODELS, ids=lambda model: Model(**model).label)
def test_a_far_origin_changes_no_fit_test_or_prediction(sample, model, terms):
    far, near = (
        gofcore.gof_test(sample, Model(formula=formula, **model), calibration="refit", draws=19)
        for formula in terms
    )
    assert far.status == near.status == "ok"
    assert far.fit.loglik == pytest.approx(near.fit.loglik, abs=1e-5)
    assert far.statistic == pytest.approx(near.statistic, rel=1e-3)
    assert far.failed_refits <= near.failed_refits and far.warnings == near.warnings
    at = {"year": 2012, "arm": 1, "stamp": 1.6e9}
    assert far.fit.survival(1, at) == pytest.approx(near.fit.survival(1, at), abs=1e-5)
    vars(far)["advice"] = None
    assert is_readable(far)


def test_a_centred_search_reports_the_model_as_stated(sample):
    model = Model("weibull", formula="year + arm", effect="ph", ancillary={"shape": "arm"})
    fit = gofcore.fit(sample, model)
    assert fit.centred_coefficients is not None and not fit.at_means
    year, arm, by_arm = fit.coefficients.values()
    shape = fit.params["shape"] * np.exp(by_arm)
    hazard = (1.5 / fit.params["scale"]) ** shape * np.exp(2012 * year + arm)
    assert fit.survival(1.5, {"year": 2012, "arm": 1}) == pytest.approx(np.exp(-hazard), 1e-6)


def test_parameters_too_extreme_to_write_are_given_at_the_means(sample):
    fit = gofcore.fit(sample, Model("weibull", formula="year + I(year^2)"))
    centred = gofcore.fit(sample, Model("weibull", formula="poly(year, 2)"))
    assert fit.at_means and "at the terms' means" in fit.message and not centred.at_means
    assert fit.params == pytest.approx(centred.params, rel=1e-5)
    assert fit.standard_errors == pytest.approx(centred.standard_errors, rel=1e-4)


def test_a_far_ancillary_term_keeps_its_share_readable(sample):
    model = Model("cure", formula="1", ancillary={"cured": "year + I(year^2)"})
    fit = gofcore.fit(sample, model)
    assert 0.05 < fit.params["cured"] < 0.5 and 0 < fit.standard_errors["cured"] < 0.2


def test_only_a_model_that_depends_on_the_origin_is_told_to_move_it(sample):
    fit = gofcore.fit(sample, Model("gamma", formula="year + I(year^2)", effect="ph"))
    moved = Model("gamma", formula="I(year - 2015) + I((year - 2015)^2)", effect="ph")
    assert "subtract about" in " ".join([fit.message, *fit.warnings])
    assert gofcore.fit(sample, moved).warnings == ()


@pytest.mark.parametrize("effect", ["aft", "ph"])
def test_an_own_family_is_found_to_absorb_its_effect(sample, effect):
    own = gofcore.make_family(
        "own", cumulative_hazard=lambda t, rate, k: rate * t**k, starts={"rate": 1, "k": 1}
    )
    ours, theirs = (
        gofcore.fit(sample, Model(family, formula="year", effect=effect))
        for family in (own, "weibull")
    )
    assert ours.coefficients == pytest.approx(theirs.coefficients, rel=1e-5)
    rate = theirs.params["scale"] ** -theirs.params["shape"]
    assert np.log(ours.params["rate"]) == pytest.approx(np.log(rate), rel=1e-5)
    no_scale = gofcore.make_family(
        "rigid", cumulative_hazard=lambda t, k: np.log1p(t**k), starts={"k": 1}
    )
    assert not no_scale.response.absorbs


def test_refits_follow_the_ridge_of_a_model_that_depends_on_the_origin(sample):
    model = Model("weibull", formula="year + arm", effect="ph", ancillary={"shape": "year"})
    result = gofcore.gof_test(sample, model, calibration="refit", draws=39)
    assert result.status == "ok" and result.failed_refits == 0
