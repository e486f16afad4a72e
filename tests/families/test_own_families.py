"""Users' own families, and the conformance check that they share with the built-in ones."""

import hashlib
from dataclasses import replace

import numpy as np
import pytest
from datasets import columns, rescaled, sample
from scipy import stats

import gofcore
from gofcore import InputError, Model, Sample, check_family, make_family
from gofcore.families import files
from gofcore.families.base import Response
from gofcore.families.classical import FAMILIES
from gofcore.families.registry import STRUCTURES

WEIBULL = FAMILIES["weibull"]
STARTS = {"shape": 1, "scale": 1}
SOURCE = """
import gofcore

law = gofcore.make_family(
    "law", cumulative_hazard=lambda t, scale: (t / scale) ** 2, starts={"scale": 1}
)
"""


def weibull_hazard(t, shape, scale):
    return (t / scale) ** shape


class OwnWeibull(stats.rv_continuous):
    def _pdf(self, x, k):
        return k * x ** (k - 1) * np.exp(-(x**k))

    def _cdf(self, x, k):
        return -np.expm1(-(x**k))


OWN = {
    "hazard": make_family("own", cumulative_hazard=weibull_hazard, starts=STARTS),
    "survival": make_family(
        "own",
        log_survival=lambda t, shape, scale: -weibull_hazard(t, shape, scale),
        hazard=lambda t, shape, scale: shape / t * weibull_hazard(t, shape, scale),
        starts=STARTS,
    ),
    "scipy object": stats.weibull_min,
    "subclass": OwnWeibull(a=0),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "family",
    [
        *FAMILIES,
        *STRUCTURES,
        *OWN.values(),
        *("invgauss", "pearson3", "genpareto", "geom", "nbinom", "skellam"),
        Model("binom", fixed={"n": 10}),
        Model("cure", options={"base": {"family": "spline", "options": {"knots": 1}}}),
        Model("cure", options={"base": "poisson"}),
        Model("mixture", options={"components": ["poisson", "negbin"]}),
        Model("mixture", options={"components": [stats.norm(-1, 0.5), "normal"]}),
    ],
    ids=lambda family: getattr(family, "name", family),
)
def test_every_family_conforms(family):
    check_family(family)


def own(function, **starts):
    return make_family("broken", cumulative_hazard=function, starts=starts)


class Unnormalised(OwnWeibull):
    def _pdf(self, x, k):
        return 1.01 * super()._pdf(x, k)


@pytest.mark.parametrize(
    ("family", "words"),
    [
        (own(lambda t, a: a * t + 0.3 * np.sin(6 * t) ** 2, a=1), "hazard is negative"),
        (own(lambda t, a: 0.1 + a * t, a=1), "not 0 where the support begins"),
        (own(lambda t, a: -a * t, a=1), "no quantiles"),
        (own(lambda t, a, b: a * b * t, a=1, b=1), "no data can tell them"),
        (own(lambda t, a, b: a * t, a=1, b=1), "no data can tell them"),
        (own(lambda t, a: np.mean(a) * t, a=1), "arrays of parameters give other values"),
        (own(lambda t, a: a * t if t > 1 else t, a=1), "np.where in place of `if`"),
        (Unnormalised(a=0), "not the slope of F"),
        (replace(WEIBULL, log_sf=FAMILIES["loglogistic"].log_sf), "do not add up to 1"),
        (replace(WEIBULL, quantile=FAMILIES["loglogistic"].quantile), "not the inverse of F"),
        (
            replace(WEIBULL, response=Response({"aft": lambda theta, by: theta - by})),
            "`absorbs` does not give",
        ),
        (
            replace(WEIBULL, hints=replace(WEIBULL.hints, directions=lambda *_: 1e3 * np.eye(2))),
            "changes the law too much",
        ),
        (replace(WEIBULL, hints=replace(WEIBULL.hints, flaw=lambda _: "flawed.")), "has no fit"),
        (
            replace(STRUCTURES["poisson"].build(None), log_density=lambda y, theta: -y - theta[0]),
            "not the steps of F",
        ),
    ],
)
def test_the_check_catches_a_broken_family(family, words):
    with pytest.raises(InputError, match=words):
        check_family(family)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["ltrc", "double", "status", "interval"])
@pytest.mark.parametrize("way", OWN)
def test_an_own_weibull_gives_the_test_of_the_built_in_one(way, design):
    data = sample(design, 150, covariates=design == "ltrc")
    ours, theirs = (gofcore.gof_test(data, family) for family in ("weibull", OWN[way]))
    assert theirs.fit.loglik == pytest.approx(ours.fit.loglik, abs=1e-7)
    assert theirs.fit.coefficients == pytest.approx(ours.fit.coefficients, rel=1e-5)
    assert (theirs.statistic, theirs.p_value) == pytest.approx(
        (ours.statistic, ours.p_value), rel=1e-4
    )


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_starts_need_not_be_in_the_unit_of_the_data(unit):
    gompertz = make_family(
        "own",
        cumulative_hazard=lambda t, shape, rate: rate / shape * np.expm1(shape * t),
        starts={"shape": 0.1, "rate": 0.1},
        ranges={"shape": (-np.inf, np.inf)},
    )
    data = Sample(**rescaled(columns("ltrc", 100), unit))
    ours, theirs = (gofcore.fit(data, family) for family in ("gompertz", gompertz))
    assert theirs.params == pytest.approx(ours.params, rel=1e-5, abs=0)
    assert theirs.warnings == ()


def test_a_frozen_law_is_a_simple_null():
    time = columns("complete")["time"]
    law = stats.gamma(2, scale=0.5)
    result = gofcore.gof_test(Sample(time=time), law)
    assert (result.family, result.fit.standard_errors) == ("scipy.gamma", {})
    assert result.fit.loglik == pytest.approx(law.logpdf(time).sum())
    assert result.statistic == pytest.approx(stats.cramervonmises(time, law.cdf).statistic)


def test_a_frozen_discrete_law_keeps_its_place():
    counts, law = np.array([3, 4, 4, 6, 9]), stats.poisson(2.5, loc=3)
    assert gofcore.fit(Sample(time=counts), law).loglik == pytest.approx(law.logpmf(counts).sum())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"starts": STARTS}, "either `cumulative_hazard` or `log_survival`"),
        ({"cumulative_hazard": weibull_hazard, "starts": {"shape": 1}}, "take the time and then"),
        ({"cumulative_hazard": weibull_hazard, "starts": STARTS | {"shape": -1}}, "`ranges`"),
        ({"cumulative_hazard": weibull_hazard, "starts": [1, 1]}, "map each parameter"),
        ({"cumulative_hazard": weibull_hazard, "starts": STARTS, "ranges": {"k": (0, 1)}}, "'k'"),
    ],
)
def test_a_wrong_definition_is_explained(arguments, words):
    with pytest.raises(InputError, match=words):
        make_family("own", **arguments)


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(SOURCE)
    yield tmp_path / "own.py"
    files.expect_files({})


def test_a_file_is_read_anew_when_it_changes(file):
    data = Sample(time=[1, 7])
    assert gofcore.fit(data, "own.py:law").params == pytest.approx({"scale": 5})
    file.write_text(SOURCE.replace("** 2", "** 1"))
    assert gofcore.fit(data, "own.py:law").params == pytest.approx({"scale": 4})


def test_a_family_from_a_file_can_be_a_part(file):
    time = np.r_[np.random.default_rng(0).weibull(2, 70), np.full(30, 5.0)]
    roles = {"time": time, "event": time < 5}
    theirs, ours = (
        gofcore.fit(Sample(**roles), Model("cure", options={"base": base}))
        for base in ("own.py:law", {"family": "weibull", "fixed": {"shape": 2}})
    )
    assert theirs.status == "ok"
    assert theirs.params == pytest.approx(ours.params, rel=1e-6)


def test_a_file_that_is_not_the_expected_one_is_refused(file):
    files.expect_files({"own.py": hashlib.sha256(file.read_bytes()).hexdigest()})
    Model("own.py:law")
    file.write_text(SOURCE + "\n")
    with pytest.raises(InputError, match="changed during the run"):
        Model("own.py:law")


@pytest.mark.parametrize(
    ("source", "name", "words"),
    [
        (SOURCE, "other.py:law", "Cannot read the family's file 'other.py'"),
        (SOURCE, "own.py:wal", "defines no 'wal'"),
        (SOURCE, "own.py:gofcore", "gofcore.make_family; not as own.py:gofcore"),
        ("\n1 / 0", "own.py:law", "own.py, line 2, failed: ZeroDivisionError"),
        ("law = (", "own.py:law", "SyntaxError"),
    ],
)
def test_a_bad_file_is_explained(file, source, name, words):
    file.write_text(source)
    with pytest.raises(InputError, match=words):
        Model(name)


def test_only_families_name_files():
    settings = {
        "family": "mixture",
        "formula": "`a.py:b`",
        "options": {
            "components": ["b.py:one", {"family": "cure", "options": {"base": "a.py:two"}}]
        },
    }
    assert files.named_files(settings) == ["a.py", "b.py"]


def test_a_scipy_distribution_with_its_own_dist_attribute_is_found_by_name():
    model = gofcore.Model("nchypergeom_fisher", fixed={"M": 20, "n": 7, "N": 12})
    assert [each.name for each in model.law().parameters] == ["M", "n", "N", "odds"]
