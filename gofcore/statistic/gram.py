"""From a sample and its fit to the statistic and all that its null law needs.

Formula: docs/method.md, "Statistic".
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gofcore.estimation.fitting import Fit
from gofcore.estimation.row_laws import RowLaws
from gofcore.estimation.terms import Ends
from gofcore.observations import Observations
from gofcore.records import Floats, Status, array, transient
from gofcore.statistic.checks import Checks, RowFeatures, list_outcomes, outcome_covariance
from gofcore.statistic.covariance import ModelCovariance, curve_profile, model_covariance
from gofcore.statistic.curves import SCORES, Curves, Score, choose_score
from gofcore.statistic.factored import FactoredGram
from gofcore.statistic.grid import Bins, Information, locate_information, tile
from gofcore.statistic.kernels import Kernel, find_kernel
from gofcore.statistic.sweep import Sweep, plan_sweep
from gofcore.statistic.weights import UNIFORM, CellWeights

# Subjects needed beyond the parameters. A group needs more, as a test with no power would
# still weaken the other groups' tests through Holm's adjustment.
_SPARE_SUBJECTS, _SPARE_IN_GROUP = 1, 4
_FEW_EVENTS = 10
_MOST_BINS = 768
_FEW_CLUSTERS = 30
# Outcomes listed for the law's own p-value, and for the covariates' checks alone.
_FINE_OUTCOMES, _OUTCOMES = 12_000, (2000, 8000)
# Shares of the statistic's null mean that lies within bins: refine above the first, and do
# not trust the model's law above the second.
_REFINE_ABOVE, _UNRESOLVED_ABOVE = 0.15, 0.4


@dataclass(frozen=True, eq=False)
class NullModel:
    """The Gaussian limit of the summed curve, on the bins."""

    resolved: bool
    covariance: Floats = array("null covariance of the bin averages", "bin", "other_bin")
    within: Floats = array("null variance about the bin's average", "bin")
    bin_weights: Floats | None = array("indicator kernel: weight of the squared average", "bin")


@dataclass(frozen=True, eq=False)
class Gram:
    kernel: str
    score: str
    design: str
    status: Status
    message: str = ""
    warnings: tuple[str, ...] = ()
    has_model: bool = False
    bandwidth: float | None = None
    shares: tuple[float, ...] = ()
    factored: FactoredGram | None = None
    model: NullModel | None = None
    observed: Floats | None = array(
        "statistic of each part; the indicator part in units of exp(log_unit)", "part", default=None
    )
    checks: Checks | None = None
    censored: bool = False
    laws: RowLaws | None = transient()

    @cached_property
    def row_features(self) -> RowFeatures:
        assert self.laws is not None, "a stored Gram needs its fit's laws for this"
        features = RowFeatures.of(self.laws, self.laws.positions())
        assert features is not None
        return features


@np.errstate(all="ignore")
def build_gram(
    sample: Observations,
    fit: Fit,
    kernel: str = "cvm",
    score: str = "auto",
    bandwidth: float | None = None,
) -> Gram:
    definition = find_kernel(kernel, bandwidth)
    laws = fit.laws_on(sample) if fit.status == "ok" else None
    score = choose_score(laws.sample if laws else sample, score)
    independent = sample.cluster is None and sample.weight is None
    blank = Gram(
        kernel,
        score,
        sample.design,
        fit.status,
        fit.message,
        has_model=independent
        and SCORES[score].has_model_covariance(laws.sample if laws else sample),
        bandwidth=definition.smooth[0].bandwidth if definition.takes_bandwidth else None,
        shares=(sample.default_score == "status" and definition.status_shares) or definition.shares,
    )
    if laws is None:
        return blank
    sample, parameters = laws.sample, laws.n_free
    needed = parameters + (_SPARE_IN_GROUP if sample.is_group else _SPARE_SUBJECTS)
    units, word = (sample.n_clusters, "cluster") if sample.n_clusters else (sample.n, "subject")
    if units < needed:
        message = (
            f"{units} {word}(s) are too few: a test with {parameters} fitted parameter(s) "
            f"needs at least {needed}."
        )
        return replace(blank, status="not_testable", message=message)
    positions, scores = laws.positions(), laws.scores()
    curves = SCORES[score].curves(Ends.of(laws.sample), positions)
    overflow = replace(
        blank,
        status="failed",
        message="Some rows lie so far out in the fitted law's tail that the statistic cannot be "
        "computed. The law does not fit them; check `fixed`, the unit and any extreme values.",
    )
    if not (np.isfinite(scores).all() and np.abs(curves.rise).max(initial=0.0) < 1e100):
        return overflow
    basis = _orthonormal(scores, laws.mass)
    if _is_saturated(curves, laws.mass, basis, SCORES[score]):
        message = (
            "No freedom is left to test: with so few distinct times, the fitted parameters "
            "reproduce whatever was observed. Hold a parameter with `fixed`, or use finer data."
        )
        return replace(blank, status="not_testable", message=message)
    if sample.n_events < parameters + _FEW_EVENTS:
        warning = (
            f"With only {sample.n_events} event(s), the p-value is rough and the test has "
            "little power."
        )
        blank = replace(blank, warnings=(warning,))
    if sample.cluster is not None and units < _FEW_CLUSTERS + parameters:
        warning = (
            f"With only {units} clusters, the p-value is rough and the standard errors tend to "
            "be too small."
        )
        blank = replace(blank, warnings=(*blank.warnings, warning))
    gram = _factor(replace(blank, laws=laws), definition, laws, positions, curves, basis)
    assert gram.observed is not None
    return gram if np.isfinite(gram.observed).all() else overflow


def _orthonormal(scores: Floats, count: Floats) -> Floats:
    """A basis of the scores, less any direction in which they are only rounding."""
    root = np.sqrt(count)[:, None]
    weighted = scores * root
    values, axes = np.linalg.eigh(weighted.T @ weighted)
    if len(values) and values[0] > max(1e-4 * values[-1], 1e-12 * count.sum()):
        return scores @ (axes / np.sqrt(values))  # many times quicker, and exact enough here
    left, singular, _ = np.linalg.svd(weighted, full_matrices=False)
    return left[:, singular > 1e-9 * np.sqrt(count.sum())] / root


def _is_saturated(curves: Curves, count: Floats, basis: Floats, score: Score) -> bool:
    """Whether the likelihood scores span every curve, so that K⊥ is zero."""
    if not curves.variance.any():
        return True
    if len(np.unique(curves.end[:1000])) > 2 * basis.shape[1] + 4:
        return False
    probes = np.sin(np.arange(1.0, len(count) + 1)[:, None] * [1.0, 2.0]) * np.sqrt(count)[:, None]
    projected = probes - (count[:, None] * basis) @ (basis.T @ probes)
    sweep = plan_sweep(curves, score.scale, np.empty(0))
    before, after = (np.abs(sweep.values(w[curves.row])).max() for w in (probes, projected))
    return bool(after <= 1e-7 * before)


def _unresolved_share(model: ModelCovariance, bins: Bins, uniform: CellWeights) -> float:
    variances = np.diag(model.between)
    if not variances.min() >= -1e-6 * variances.max():
        return 1.0  # the bins lost some windows in rounding
    weights = bins.weights(uniform.values, model.profile)
    within = weights @ model.within
    return float(within / (within + weights @ variances)) if within else 0.0


def _resolve(
    kernel: Kernel,
    information: Information,
    extra: Floats,
    curves: Curves,
    score: Score,
    covariance: Callable[[Sweep, Bins], ModelCovariance] | None,
    outer_nodes: Floats,
) -> tuple[Sweep, Bins, ModelCovariance | None, float, CellWeights | None]:
    """Bins fine enough for the model's covariance, the share that they leave unresolved, and the
    uniform weights by which that was judged."""
    size = kernel.bins
    while True:
        nodes = np.union1d(information.nodes(size), outer_nodes)
        sweep = information.sweep.refined(np.concatenate([nodes, extra]), score.scale)
        bins = tile(sweep, nodes, score.scale)
        if covariance is None:
            return sweep, bins, None, 0.0, None
        model, uniform = covariance(sweep, bins), UNIFORM.cells(sweep, curves, score, 0)
        unresolved = _unresolved_share(model, bins, uniform)
        if not unresolved > _REFINE_ABOVE or size >= _MOST_BINS:
            return sweep, bins, model, unresolved, uniform
        size = min(size * (2 if unresolved < _UNRESOLVED_ABOVE else 8), _MOST_BINS)


def _factor(
    blank: Gram, kernel: Kernel, laws: RowLaws, positions: Ends, curves: Curves, basis: Floats
) -> Gram:
    sample, score = laws.sample, SCORES[blank.score]
    censored = score.centred and not sample.exact.all()
    information = locate_information(curves, laws.mass, score, censored)
    weight_knots = kernel.weight.knots(curves, score, sample.n) if kernel.weight else np.empty(0)

    def covariance(sweep: Sweep, bins: Bins) -> ModelCovariance:
        if not censored:
            return model_covariance(laws, score, curves, sweep, bins)
        cells = list_outcomes(laws, score, positions, None, 0)
        between, _, within = outcome_covariance(laws, score, cells, bins.nodes, None)
        return ModelCovariance(between, within, curve_profile(sweep, curves, laws.mass, score))

    sweep, bins, model, unresolved, weights = _resolve(
        kernel,
        information,
        weight_knots,
        curves,
        score,
        covariance if blank.has_model else None,
        information.outer_nodes(score.scale) if censored and blank.has_model else np.empty(0),
    )
    if weights is None or kernel.weight is not UNIFORM:
        weights = kernel.weight.cells(sweep, curves, score, sample.n) if kernel.weight else None
    factored = FactoredGram(
        blank.score,
        curves,
        weights.log_unit if weights else 0.0,
        laws.mass,
        basis,
        np.unique(np.concatenate([bins.nodes, weight_knots, information.extra_knots])),
        bins.nodes,
        weights.values if weights else None,
        _smooth_forms(kernel, information, bins.nodes, score),
        None if sample.weight is None else sample.count,
        None if sample.cluster is None else np.unique(sample.cluster, return_inverse=True)[1],
    ).planned(sweep, bins)
    null_model, checks = None, None
    rows = RowFeatures.of(laws, positions)
    if model is not None:
        between, size = model.between, len(bins.nodes)
        unprojected = laws.shift_columns is None and not censored
        if rows or unprojected:
            features = rows.features if rows else None
            budget = _FINE_OUTCOMES if unprojected else np.clip(12 * len(basis), *_OUTCOMES)
            outcomes = list_outcomes(laws, score, positions, features, int(budget))
            joint, before, _ = outcome_covariance(laws, score, outcomes, bins.nodes, features)
            between = joint[:size, :size] if unprojected else between
            checks = rows.checks(before[size:], np.diag(joint)[size:], joint) if rows else None
        bin_weights = bins.weights(weights.values, model.profile) if weights else None
        null_model = NullModel(unresolved <= _UNRESOLVED_ABOVE, between, model.within, bin_weights)
    elif rows:
        coefficients, squares = rows.against_scores(basis)
        checks = rows.checks(squares, squares - np.square(coefficients).sum(axis=1), None)
    return replace(
        blank,
        factored=factored,
        model=null_model,
        observed=factored.quadratic_forms(laws.mass[:, None])[:, 0],
        checks=checks,
        censored=censored,
    )


def _smooth_forms(kernel: Kernel, information: Information, nodes: Floats, score: Score) -> Floats:
    if not kernel.smooth:
        return np.empty((0, len(nodes), len(nodes)))
    clock = information.clock(nodes, score.scale)
    return np.array([part.on_bins(clock) for part in kernel.smooth])
