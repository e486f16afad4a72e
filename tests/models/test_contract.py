"""The test needs only `FittedModel`: a dense Cox model, with checks but no law, runs through it."""

from dataclasses import replace

import numpy as np
import pytest

import gofcore
from gofcore.bootstrap import misfit_size
from gofcore.bootstrap.calibration import Settings, calibrate
from gofcore.bootstrap.choice import gram_for
from gofcore.bootstrap.misfit import locate_misfit
from gofcore.bootstrap.trends import locate_trends
from gofcore.diagnostics.verdicts import aspect_of
from gofcore.gram.build import Gram, build_gram
from gofcore.models.contract.aspects import Aspect, regression_aspects, regression_shares
from gofcore.models.contract.loadings import FeatureCovariance, Loadings, Residuals, off_basis
from gofcore.pipeline.codec import Node
from gofcore.report.text.check_words import meaning


class DenseCox:
    """A fit and its laws in one, with matrices of rows × events. It takes no ties or counts."""

    status, message, is_regular, effect_delays, distributions = "ok", "", True, False, None

    def __init__(self, sample):
        self.sample, self.units, self.case_weight, self.fitted = (
            sample,
            sample.units,
            sample.case_weight,
            self,
        )
        self.x, self.n_free = sample.covariates, sample.covariates.shape[1]
        self.aspects = regression_aspects(sample)
        events = np.flatnonzero(sample.event)[np.argsort(sample.low[sample.event])]
        jumps = np.eye(len(self.x))[:, events]
        at_risk, beta = sample.low[:, None] >= sample.low[events], np.zeros(self.n_free)
        for _ in range(8):
            risk = at_risk * np.exp(self.x @ beta)[:, None]
            self.chance = risk / risk.sum(axis=0)
            self.martingale, terms = jumps - self.chance, self.centred(self.x.T[:, :, None])
            beta += np.linalg.solve(self.products(terms), self.scores().sum(axis=0))
        self.k, self.jumps, self.event_times = np.arange(1, 7), jumps, sample.low[events]
        self.waves = np.cos(np.pi * self.k[:, None] * (np.arange(len(events)) + 0.5) / len(events))

    def centred(self, z):
        return z - (z * self.chance).sum(axis=1, keepdims=True)

    def products(self, z):
        flat = (z * np.sqrt(self.chance)).reshape(len(z), -1)
        return flat @ flat.T

    def processes(self, loadings, waves=None):
        """Features × rows × events, centred within the risk sets."""
        on_effect, on_alternatives = loadings(slice(None))
        still = [a[:, None] + 0 * self.chance for block in on_effect for a in block]
        waves = self.waves / self.k[:, None] if waves is None else waves
        moving = [np.outer(a, b) for block in on_alternatives for a in block for b in waves]
        return self.centred(np.array(still + moving))

    def by_subject(self):
        return self

    def fitted_on(self, sample):
        return self

    def shares(self, aspects):
        return regression_shares(aspects)

    def scores(self):
        return (self.centred(self.x.T[:, :, None]) * self.martingale).sum(axis=2).T

    def residuals(self, positions=None):
        return Residuals(self.martingale.sum(axis=1), self.waves @ self.martingale.T, 1 / self.k)

    def stretches(self, cells):
        events = len(self.event_times)
        return 1.0 * (np.arange(events) * cells // events == np.arange(cells)[:, None])

    def cell_residuals(self, cells):
        within = self.stretches(cells)
        gaps, ends = within @ self.martingale.T, (within * self.event_times).max(axis=1)
        residuals = Residuals(gaps.sum(axis=0), gaps, np.ones(cells))
        return residuals, within @ self.jumps.T, np.append(-np.inf, ends)

    def off_nuisance(self, loadings, residuals, basis):
        in_cells = (residuals.alternative_units == 1).all()
        waves = self.stretches(len(residuals.alternatives)) if in_cells else None
        features = (self.processes(loadings, waves) * self.martingale).sum(axis=2)
        return off_basis(lambda rows: features[:, rows], basis, self.case_weight)

    def null_covariance(self, loadings):
        p, terms = self.n_free, self.centred(self.x.T[:, :, None])
        joint = self.products(np.concatenate([terms, self.processes(loadings)]))
        explained = joint[p:, :p] @ np.linalg.solve(joint[:p, :p], joint[:p, p:])
        return FeatureCovariance(joint[p:, p:] - explained, np.diag(joint)[p:])


def cohort(seed, n=100, square=0.0, names=("x", "arm"), **roles):
    rng = np.random.default_rng(seed)
    x, arm = rng.normal(size=n), rng.integers(2, size=n)
    time = rng.exponential(np.exp(-0.5 * x - 0.5 * arm - square * x**2))
    end = rng.exponential(3, n)
    covariates = dict(zip(names, [x, arm, *rng.normal(size=(2, n))], strict=False))
    return gofcore.Sample(
        time=np.minimum(time, end), event=time <= end, covariates=covariates, **roles
    )


def cox_gram(sample):
    return build_gram(sample, DenseCox(sample))


@pytest.mark.parametrize(
    ("asked", "roles", "chosen"),
    [
        ("auto", {}, "model"),
        ("multiplier", {}, "multiplier"),
        ("auto", {"cluster": np.arange(200) // 2}, "leverage"),
    ],
)
def test_checks_without_a_law_find_a_curved_effect(asked, roles, chosen):
    gram = cox_gram(cohort(0, 200, square=0.7, **roles))
    outcome = calibrate(gram, Settings(asked))
    assert (outcome.status, outcome.calibration) == ("ok", chosen)
    assert outcome.p_value is outcome.statistic is outcome.p_multiplier is None
    # The form of a covariate with two values is absorbed by its own coefficient.
    assert list(outcome.checks) == ["form(x)", "interaction(x,arm)", "time(x)", "time(arm)"]
    assert outcome.worst_check == "form(x)" and outcome.p_any < 0.05
    trends = locate_trends(gram, 0)
    line = trends.along("x", 0.05)
    assert trends.names == ("x",) and np.abs(line.total).max() > line.band
    assert locate_misfit(gram, gram.fitted, 0) is None

    stored = Node().add(gram).record(Gram)
    assert stored.factored is None and stored.fitted is None
    again = calibrate(replace(stored, fitted=gram.fitted), Settings(asked))
    assert (again.p_any, again.checks) == (outcome.p_any, outcome.checks)


def test_a_check_without_a_law_is_the_partial_likelihoods_score_test():
    from scipy.stats import chi2, rankdata

    sample = cohort(1)
    cox = DenseCox(sample)
    x, arm = ((rankdata(column) - 0.5) / sample.n - 0.5 for column in sample.variables.T)
    terms = cox.centred(np.vstack([cox.x.T, x * arm])[:, :, None])
    score = (terms * cox.martingale).sum(axis=(1, 2))
    expected = chi2.sf(score @ np.linalg.solve(cox.products(terms), score), 1)
    found = calibrate(build_gram(sample, cox), Settings("model")).checks["interaction(x,arm)"]
    assert found.p_value == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("roles", [{}, {"cluster": np.arange(80) // 2}])
def test_without_a_law_p_any_is_about_uniform(roles):
    settings = Settings(draws=99)
    p = np.array([calibrate(cox_gram(cohort(s, 80, **roles)), settings).p_any for s in range(100)])
    assert 0.4 < p.mean() < 0.62 and np.mean(p <= 0.05) < 0.13


def test_without_a_law_other_calibrations_are_refused_with_a_reason():
    with pytest.raises(gofcore.InputError, match="no law to draw"):
        calibrate(cox_gram(cohort(0)), Settings("refit"))
    with pytest.raises(gofcore.InputError, match="with clusters"):
        calibrate(cox_gram(cohort(0, cluster=np.arange(100) // 2)), Settings("model"))
    cox = DenseCox(cohort(0))
    cox.null_covariance = lambda loadings: None
    assert calibrate(build_gram(cox.sample, cox), Settings()).calibration == "leverage"
    cox.aspects = [Aspect("form", ("arm",))]
    assert calibrate(build_gram(cox.sample, cox), Settings()).status == "not_testable"


@pytest.mark.parametrize("roles", [{}, {"cluster": np.arange(200) // 2}])
def test_without_a_law_the_size_comes_from_the_providers_cells(roles):
    gram = cox_gram(cohort(0, 200, square=0.7, **roles))
    outcome, cox = calibrate(gram, Settings(draws=9)), gram.fitted
    assert list(outcome.sizes) == ["x", "arm"] and outcome.size.low > 0
    x, box, events = cox.x[:, 0], outcome.worst_box, len(cox.event_times)
    rows = (box.values[0] < x) & (x <= box.values[1])
    times = (box.times[0] < cox.event_times) & (cox.event_times <= box.times[1])
    assert box.part == "x" and box.observed == cox.jumps[rows][:, times].sum()
    assert box.expected == pytest.approx(cox.chance[rows][:, times].sum())
    assert outcome.size.value == pytest.approx(abs(box.observed - box.expected) / events)


@pytest.mark.slow
def test_without_a_law_a_part_of_the_rows_gives_nearly_the_same_interval(monkeypatch):
    cox = DenseCox(cohort(0, 500, square=0.7))
    whole = misfit_size.measure_misfit(cox).size
    monkeypatch.setattr(misfit_size, "_PART_UNITS", 300)
    part = misfit_size.measure_misfit(cox).size
    assert part.value == whole.value and part.high != whole.high
    assert np.subtract(part, part.value) == pytest.approx(np.subtract(whole, part.value), rel=0.2)


def test_any_residuals_in_time_can_be_projected_by_boxes():
    sample = cohort(2)
    gram = build_gram(sample, gofcore.fit(sample, "weibull"))
    in_cells = np.random.default_rng(0).normal(size=(3, 100))
    halves = 1.0 * np.array([sample.variables[:, 0] < 0, sample.variables[:, 0] >= 0])
    residuals = Residuals(np.zeros(100), in_cells, np.ones(3))
    found = gram.fitted.off_nuisance(
        lambda at: Loadings([], [halves[:, at]]), residuals, gram.basis
    )
    boxes, scores = (halves[:, None] * in_cells).reshape(6, -1).T, gram.fitted.scores()
    expected = boxes - scores @ np.linalg.lstsq(scores, boxes)[0]
    np.testing.assert_allclose(found.of_rows(slice(None)).T, expected, atol=1e-9)


def test_covariates_may_be_named_like_checks():
    names = ("a", "b,c", "a,b", "c")
    awkward, plain = (
        gofcore.gof_test(cohort(3, names=each), "weibull", calibration="model")
        for each in (names, ("time(x)", "interaction(", "risk", "law"))
    )
    assert list(awkward.checks.values()) == list(plain.checks.values())
    assert awkward.p_any == plain.p_any
    pairs = {aspect_of(name, awkward.sample).covariates for name in awkward.checks}
    assert {("a", "b,c"), ("a,b", "c")} <= pairs
    words = meaning("form(time(x))", plain.sample, plain.fit)
    assert words.startswith("the effect of time(x) has the wrong form")


@pytest.mark.parametrize("kernel", ["cvm", "adaptive"])
def test_a_test_that_refits_builds_no_model_covariance(kernel):
    sample = cohort(4, 50)
    fit, settings = gofcore.fit(sample, "weibull"), Settings(draws=19)
    spared, whole = (
        gram_for(sample, fit, asked, kernel, "auto", None)
        for asked in (["auto"], ["auto", "model"])
    )
    assert spared.model is None and spared.checks.covariance is None and whole.model is not None
    ours, expected = calibrate(spared, settings), calibrate(whole, settings)
    assert ours.calibration == "refit" and ours.check_p_values == expected.check_p_values
    assert ours.check_statistics == pytest.approx(expected.check_statistics, rel=1e-7)
