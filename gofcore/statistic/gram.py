"""From a sample and its fit to the statistic and all that its null law needs."""

from dataclasses import dataclass, replace

import numpy as np

from gofcore.estimation.fitting import Fit
from gofcore.estimation.likelihood import Likelihood
from gofcore.observations import Observations
from gofcore.records import Floats, Status, array
from gofcore.statistic.covariance import ModelCovariance, model_covariance
from gofcore.statistic.curves import SCORES, Curves, Score, choose_score, row_curves
from gofcore.statistic.factored import FactoredGram
from gofcore.statistic.grid import Bins, Information, locate_information, tile
from gofcore.statistic.kernels import Kernel, find_kernel
from gofcore.statistic.sweep import Sweep, plan_sweep
from gofcore.statistic.weights import UNIFORM

# Subjects needed beyond the parameters. A group needs more, as a test with no power would
# still weaken the other groups' tests through Holm's adjustment.
_SPARE_SUBJECTS, _SPARE_IN_GROUP = 1, 4
_FEW_EVENTS = 10
_MOST_BINS = 768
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


@np.errstate(all="ignore")
def build_gram(
    sample: Observations,
    fit: Fit,
    kernel: str = "cvm",
    score: str = "auto",
    bandwidth: float | None = None,
) -> Gram:
    definition = find_kernel(kernel, bandwidth)
    score = choose_score(sample, score)
    blank = Gram(
        kernel,
        score,
        sample.design,
        fit.status,
        fit.message,
        has_model=SCORES[score].has_model_covariance(sample),
        bandwidth=definition.smooth[0].bandwidth if definition.takes_bandwidth else None,
        shares=definition.shares,
    )
    if fit.status != "ok":
        return blank
    likelihood = Likelihood(sample, fit.law, fit.fixed)
    parameters = len(likelihood.free) + likelihood.regressors
    needed = parameters + (_SPARE_IN_GROUP if sample.is_group else _SPARE_SUBJECTS)
    if sample.n < needed:
        message = (
            f"{sample.n} subject(s) are too few: a test with {parameters} fitted parameter(s) "
            f"needs at least {needed}."
        )
        return replace(blank, status="not_testable", message=message)
    curves, scores = row_curves(sample, fit, SCORES[score]), likelihood.scores(fit.point)
    overflow = replace(
        blank,
        status="failed",
        message="Some rows lie so far out in the fitted law's tail that the statistic cannot be "
        "computed. The law does not fit them; check `fixed`, the unit and any extreme values.",
    )
    if not (np.isfinite(scores).all() and np.abs(curves.rise).max(initial=0.0) < 1e100):
        return overflow
    basis = _orthonormal(scores, sample.count)
    if _is_saturated(curves, sample.count, basis, SCORES[score]):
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
    gram = _factor(blank, definition, likelihood, fit, curves, basis)
    assert gram.observed is not None
    return gram if np.isfinite(gram.observed).all() else overflow


def _orthonormal(scores: Floats, count: Floats) -> Floats:
    """A basis of the scores, less any direction in which they are only rounding."""
    root = np.sqrt(count)[:, None]
    left, singular, _ = np.linalg.svd(scores * root, full_matrices=False)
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


def _unresolved_share(
    model: ModelCovariance, sweep: Sweep, bins: Bins, curves: Curves, score: Score
) -> float:
    variances = np.diag(model.between)
    if not variances.min() >= -1e-6 * variances.max():
        return 1.0  # the bins lost some windows in rounding
    weights = model.bin_weights(UNIFORM.cells(sweep, curves, score, 0).values, bins)
    within = weights @ model.within
    return float(within / (within + weights @ variances)) if within else 0.0


def _factor(
    blank: Gram, kernel: Kernel, likelihood: Likelihood, fit: Fit, curves: Curves, basis: Floats
) -> Gram:
    sample, score = likelihood.sample, SCORES[blank.score]
    information = locate_information(curves, sample.count, score, censored=not blank.has_model)
    weight_knots = kernel.weight.knots(curves, score, sample.n) if kernel.weight else np.empty(0)
    size, model, unresolved = kernel.bins, None, 0.0
    while True:
        nodes = information.nodes(size)
        extra_knots = np.concatenate([nodes, weight_knots])
        sweep = information.sweep.refined(extra_knots, score.scale)
        bins = tile(sweep, nodes, score.scale)
        if blank.has_model:
            model = model_covariance(
                likelihood, fit.point[: likelihood.size], score, curves, sweep, bins
            )
            unresolved = _unresolved_share(model, sweep, bins, curves, score)
        if not unresolved > _REFINE_ABOVE or size >= _MOST_BINS:
            break
        size = min(size * (2 if unresolved < _UNRESOLVED_ABOVE else 8), _MOST_BINS)

    weights = kernel.weight.cells(sweep, curves, score, sample.n) if kernel.weight else None
    factored = FactoredGram(
        blank.score,
        curves,
        weights.log_unit if weights else 0.0,
        sample.count,
        basis,
        np.union1d(extra_knots, information.extra_knots),
        nodes,
        weights.values if weights else None,
        _smooth_forms(kernel, information, nodes, score),
    ).planned(sweep, bins)
    null_model = None
    if model is not None:
        bin_weights = model.bin_weights(weights.values, bins) if weights else None
        resolved = unresolved <= _UNRESOLVED_ABOVE
        null_model = NullModel(resolved, model.between, model.within, bin_weights)
    return replace(
        blank,
        factored=factored,
        model=null_model,
        observed=factored.quadratic_forms(sample.count[:, None])[:, 0],
    )


def _smooth_forms(kernel: Kernel, information: Information, nodes: Floats, score: Score) -> Floats:
    if not kernel.smooth:
        return np.empty((0, len(nodes), len(nodes)))
    clock = information.clock(nodes, score.scale)
    return np.array([part.on_bins(clock) for part in kernel.smooth])
