"""The statistic and its bootstrap against dense brute force."""

from decimal import Decimal, localcontext
from itertools import pairwise

import numpy as np
import pytest
from datasets import DESIGNS, EXACT_DESIGNS, columns, sample
from oracle import Oracle
from scipy import stats

import gofcore
from gofcore.bootstrap.multiplier_bootstrap import multiplier_draws
from gofcore.bootstrap.multipliers import MultiplierStream, stream_for
from gofcore.gram.build import build_gram

ROUTES = ["dense", "numpy", "compiled"]
CASES = [(design, "auto") for design in DESIGNS]
CASES += [("complete", "hazard"), ("right", "conditional"), ("status", "conditional")]


def gram_matrix(gram):
    return gram.factored.dense()[0] * np.exp(gram.factored.log_unit)


def assert_all_routes_match(gram, matrix, multipliers="mammen", tolerance=1e-8):
    factored = gram.factored
    stream = MultiplierStream.of(multipliers, factored.count, seed=1)
    omega = stream.values(0)
    expected = np.einsum("id,ij,jd->d", omega, matrix, omega) / factored.n
    for route in ROUTES:
        draws = multiplier_draws(factored, stream, stream.width, route=route)[0]
        np.testing.assert_allclose(draws * np.exp(factored.log_unit), expected, rtol=tolerance)


@pytest.mark.parametrize("n", [5, 40, 3000])
def test_simple_null_on_complete_data_is_scipys_cramer_von_mises(n):
    time = columns("complete", n)["time"]
    result = gofcore.gof_test(
        gofcore.Sample(time=time), "weibull", fixed={"shape": 1.4, "scale": 1.1}, draws=9
    )
    expected = stats.cramervonmises(time, stats.weibull_min(1.4, scale=1.1).cdf).statistic
    assert result.statistic == pytest.approx(expected, rel=1e-10)


def test_ad_on_complete_data_is_the_classical_formula():
    time = np.sort(np.append(columns("complete", 50)["time"], [1e-6, 14.0]))
    result = gofcore.gof_test(
        gofcore.Sample(time=time), "exponential", kernel="ad", fixed={"rate": 1}
    )
    terms = (2 * np.arange(1, 53) - 1) * (stats.expon.logcdf(time) + stats.expon.logsf(time[::-1]))
    assert result.statistic == pytest.approx(-52 - terms.mean(), rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("digits", [None, 1], ids=["distinct", "ties"])
@pytest.mark.parametrize("covariates", [False, True], ids=["plain", "regression"])
@pytest.mark.parametrize(("design", "score"), CASES)
def test_sweep_equals_the_dense_form(design, score, covariates, digits):
    data = sample(design, digits=digits, covariates=covariates)
    fit = gofcore.fit(data, "lognormal")
    gram = build_gram(data, fit, score=score)
    expected = Oracle(data, fit).gram(gram.score)
    np.testing.assert_allclose(gram_matrix(gram), expected, atol=1e-8 * expected.max())
    result = gofcore.gof_test(data, "lognormal", score=score, draws=9)
    assert result.statistic == pytest.approx(expected.sum() / data.n, rel=1e-8)
    assert_all_routes_match(gram, expected)


@pytest.mark.parametrize("design", ["ltrc", "status", "double"])
def test_ad_weight_has_its_stated_floor(design):
    data = sample(design)
    fit = gofcore.fit(data, "lognormal")
    oracle, floor = Oracle(data, fit), 1e-13
    if design != "double":
        first = (
            oracle.a.min()
            if design == "ltrc"
            else np.where(data.event[:, None], oracle.high, oracle.low).min()
        )
        floor = (1 - first) / (data.n + 1)
    expected = oracle.gram(
        data.default_score, lambda s: 1 / (s * np.maximum(1 - s, floor)), [1 - floor]
    )
    assert_all_routes_match(build_gram(data, fit, "ad"), expected, "gaussian", 1e-7)


def test_ad_stays_finite_for_an_event_on_the_edge_of_the_support():
    time = np.append(columns("complete", 99, shape=1)["time"], 0.0)
    data = gofcore.Sample(time=time)
    result = gofcore.gof_test(data, "exponential", kernel="ad")
    expected = Oracle(data, result.fit).gram(
        "conditional", lambda s: 1 / (np.maximum(s, 1 / 101) * (1 - s)), [1 / 101]
    )
    assert result.statistic == pytest.approx(expected.sum() / 100, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("design", EXACT_DESIGNS)
@pytest.mark.parametrize(
    ("kernel", "bandwidth", "error"),
    [("gaussian", 0.2, 0.005), ("gaussian", 0.05, 0.03), ("laplace", 0.3, 0.07)],
)
def test_smooth_kernels_are_within_their_stated_error(design, kernel, bandwidth, error):
    data = sample(design, 150)
    fit = gofcore.fit(data, "weibull")
    profile = {"gaussian": lambda d: np.exp(-0.5 * d**2), "laplace": lambda d: np.exp(-d)}[kernel]
    ideal = Oracle(data, fit).smooth_gram(data.default_score, lambda d: profile(d / bandwidth))
    gram = build_gram(data, fit, kernel, bandwidth=bandwidth)
    ours = gram_matrix(gram)
    assert np.trace(ours) == pytest.approx(np.trace(ideal), rel=error)
    # An inspection between two nodes is placed on the clock only to within its bin.
    entry_error = 0.08 if design == "status" else error
    assert np.linalg.norm(ours - ideal) < entry_error * np.linalg.norm(ideal)
    assert_all_routes_match(gram, ours)


def exact_unit_exponential_gram(data, score):
    """K for the simple null Exp(1), in 400-digit arithmetic, where no tail or window is extreme."""
    ends = [data.low, data.high, data.window_low, data.window_high]
    rows = [[Decimal(float(np.clip(end[i], 0, 900))) for end in ends] for i in range(data.n)]
    knots = sorted({t for row in rows for t in row} | {Decimal(900)})
    sf = {t: (-t).exp() for t in knots}

    def value(row, event, left, at):
        """The curve at `at`, seen from the cell that starts at `left`."""
        low, high, a, b = row

        def ramp(p, q):
            return (
                Decimal(left >= p) if p == q else (sf[p] - sf[min(max(at, p), q)]) / (sf[p] - sf[q])
            )

        if score == "hazard":
            return int(event and left >= low) - (min(max(at, a), low) - a)
        if score == "status":
            seen = high if event else low
            return (int(event) - 1 + sf[seen]) * (left >= seen)
        return ramp(low, high) - ramp(a, b)

    total = np.zeros((data.n, data.n), dtype=object)
    for left, right in pairwise(knots):
        start, end = (
            np.array(
                [value(row, bool(e), left, at) for row, e in zip(rows, data.event, strict=True)]
            )
            for at in (left, right)
        )
        rise, mass, h = end - start, sf[left] - sf[right], right - left
        first, second = mass / 2, mass / 3
        if score == "hazard":
            first = mass / h - sf[right]
            second = 2 * first / h - sf[right]
        cross = np.outer(start, rise)
        total += (
            np.outer(start, start) * mass
            + (cross + cross.T) * first
            + np.outer(rise, rise) * second
        )
    return total.astype(float)


def extreme_samples():
    rng = np.random.default_rng(3)
    start, share, event = rng.uniform(0, 2, 14), rng.random(14), np.arange(14) % 3 > 0

    def windows(start, width):
        return {"time": start + share * width, "trunc_lower": start, "trunc_upper": start + width}

    widths = 10.0 ** -np.linspace(-0.5, 7, 14)
    return {
        "unequal widths": windows(start, widths),
        "nested over 60 decades": windows(0 * start, 10.0 ** -np.linspace(0, 60, 14)),
        "narrow intervals": {"lower": start, "upper": start + widths},
        "far lower tail": windows(start * 1e-40, 1e-40),
        "far upper tail": windows(start + 300, 1.0),
        "both tails": windows(
            np.where(event, start + 120, start * 1e-50), np.where(event, 1, 1e-50)
        ),
        "hazard far upper tail": {
            "time": 300 + start + share,
            "entry": 300 + start,
            "event": event,
        },
        "hazard far lower tail": {
            "time": 1e-30 * (start + share),
            "entry": 1e-30 * start,
            "event": event,
        },
        "status far upper tail": {"inspection": 200 + start, "event": event},
    }


@pytest.mark.parametrize("case", extreme_samples())
def test_sweep_is_exact_in_far_tails_and_with_very_unequal_windows(case):
    data = gofcore.Sample(**extreme_samples()[case])
    gram = build_gram(data, gofcore.fit(data, "exponential", fixed={"rate": 1}))
    with localcontext(prec=400):
        expected = exact_unit_exponential_gram(data, gram.score)
    assert_all_routes_match(gram, expected)


def test_p_values_survive_a_tail_in_which_the_statistic_underflows():
    roles = columns("ltrc", shape=1)
    roles["entry"] = np.maximum(roles["entry"], 0)
    near = gofcore.gof_test(gofcore.Sample(**roles), "exponential")
    far = gofcore.gof_test(gofcore.Sample(**roles, shift=-5000), "exponential")
    assert far.p_multiplier == near.p_multiplier
    assert far.p_value == pytest.approx(near.p_value, abs=1e-3)


@pytest.mark.parametrize("multipliers", ["mammen", "gaussian"])
def test_draws_do_not_depend_on_threads_or_on_how_many_follow(multipliers):
    data = sample("double", 3000)
    one = gofcore.gof_test(data, "weibull", multipliers=multipliers, threads=1, draws=1500)
    two = gofcore.gof_test(data, "weibull", multipliers=multipliers, threads=2, draws=2000)
    np.testing.assert_array_equal(one.null_draws, two.null_draws[:1500])


def test_routes_agree_for_every_part_with_leverage_counts_and_many_parameters():
    count = np.random.default_rng(0).integers(1, 9, 80)
    for extra in ({}, {"count": count}):
        data = gofcore.Sample(**columns("interval_entry", 80, covariates=True), **extra)
        factored = build_gram(data, gofcore.fit(data, "weibull"), "adaptive").factored
        stream = MultiplierStream.of("mammen", data.count, 0)
        first, *others = (
            multiplier_draws(factored, stream, 200, leverage=True, route=r) for r in ROUTES
        )
        for other in others:
            np.testing.assert_allclose(other, first, rtol=1e-8)


@pytest.mark.parametrize("multipliers", ["mammen", "gaussian"])
def test_routes_agree_with_many_scores_clusters_and_weights(multipliers):
    rng = np.random.default_rng(0)
    design = {"cluster": rng.integers(70, size=150), "weight": rng.uniform(1, 3, 150)}
    data = gofcore.Sample(**columns("ltrc", 150), covariates=rng.normal(size=(150, 13)), **design)
    factored = build_gram(data, gofcore.fit(data, "weibull")).factored
    stream = stream_for(factored.units, multipliers, 0)
    first, *others = (
        multiplier_draws(factored, stream, 99, leverage=True, route=r) for r in ROUTES
    )
    np.testing.assert_allclose(others, [first, first], rtol=1e-8)
