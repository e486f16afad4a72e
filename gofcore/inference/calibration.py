"""From the Gram matrix to the p-values."""

from dataclasses import dataclass, replace

import numpy as np

from gofcore.errors import InputError, require_choice
from gofcore.inference.bootstrap import Progress, multiplier_draws
from gofcore.inference.model_law import ModelLaw
from gofcore.inference.multipliers import MULTIPLIERS, MultiplierStream
from gofcore.limits import MAX_DRAWS, MAX_SEED, require_whole_number
from gofcore.records import Floats, Status, array
from gofcore.statistic.gram import Gram

CALIBRATIONS = ("auto", "model", "leverage", "multiplier")
_TIE = 1 - 1e-9  # a draw that equals the statistic but for rounding counts as reaching it
_TRUSTED_POINTS = 25


@dataclass(frozen=True)
class Settings:
    calibration: str = "auto"
    multipliers: str = "mammen"
    draws: int = 999
    seed: int = 0

    def __post_init__(self) -> None:
        require_choice("calibration", self.calibration, CALIBRATIONS)
        require_choice("multipliers", self.multipliers, MULTIPLIERS)
        require_whole_number("draws", self.draws, 1, MAX_DRAWS)
        require_whole_number("seed", self.seed, 0, MAX_SEED)


@dataclass(frozen=True, eq=False)
class Outcome:
    """A test of one family with one kernel. Any status but "ok" has a message and no p-value.

    For a kernel of several parts, `statistic` is the smallest of their p-values, each divided
    by its share: there, small is extreme.
    """

    status: Status
    message: str
    kernel: str
    bandwidth: float | None
    score: str
    calibration: str
    multipliers: str
    draws: int
    seed: int
    statistic: float | None = None
    p_value: float | None = None
    p_multiplier: float | None = None
    warnings: tuple[str, ...] = ()
    part_p_values: tuple[float, ...] = ()
    null_offset: float = 0.0
    null_weights: Floats | None = array(
        "the model's null law is null_offset + Σ weight·χ²(1)", "eigenvalue", default=None
    )
    null_draws: Floats | None = array(
        "null draws of the statistic: those behind p_value, or behind p_multiplier where "
        "p_value comes from null_weights",
        "draw",
        default=None,
    )


@dataclass(frozen=True)
class _Comparison:
    statistic: float
    p_value: float
    null_draws: Floats
    part_p_values: tuple[float, ...] = ()


def _smallest_p(values: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """Each column's p-value per part among all columns, and the least of p-value / share."""
    p_values = np.empty_like(values)
    for part, row in zip(p_values, values, strict=True):
        order = np.argsort(row)
        part[order] = 1 - np.searchsorted(row[order], row[order] * _TIE) / len(row)
    return p_values, (p_values / shares[:, None]).min(axis=0)


def _against_draws(observed: Floats, draws: Floats, shares: Floats) -> _Comparison:
    total = draws.shape[1] + 1
    if len(shares) == 1:
        reached = np.count_nonzero(draws >= observed[0] * _TIE)
        return _Comparison(float(observed[0]), (1 + reached) / total, draws[0])
    # Ranking the data among the draws keeps all of them exchangeable.
    p_values, smallest = _smallest_p(np.column_stack([observed, draws]), shares)
    reached = np.count_nonzero(smallest * _TIE <= smallest[0])
    return _Comparison(
        float(smallest[0]), reached / total, smallest[1:], tuple(p_values[:, 0].tolist())
    )


def _smallest_against_model(observed: Floats, law: ModelLaw, shares: Floats) -> _Comparison:
    p_values = [part.sf(value) for part, value in zip(law.parts, observed, strict=True)]
    statistic = float(np.min(p_values / shares))
    null = np.sort(_smallest_p(law.joint_values(), shares)[1])
    reached = np.searchsorted(null * _TIE, max(statistic, null[_TRUSTED_POINTS]), side="right")
    # The truth lies between the likeliest part's chance and Bonferroni's bound, and the bound
    # takes over where too few points lie.
    p_value = np.clip(reached / len(null), statistic * shares.max(), min(statistic, 1.0))
    return _Comparison(statistic, float(p_value), null, tuple(p_values))


def _choose_calibration(gram: Gram, asked: str) -> tuple[str, tuple[str, ...]]:
    if asked == "model" and not gram.has_model:
        raise InputError(
            f"Calibration 'model' does not exist for {gram.design} data with the {gram.score} "
            "score: it would need each subject's schedule of inspections. Use 'auto' or 'leverage'."
        )
    coarse = gram.model is not None and not gram.model.resolved
    if asked == "auto":
        return ("model" if gram.has_model and not coarse else "leverage"), ()
    if asked == "model" and coarse:
        return asked, (
            "The truncation windows are too narrow for the model's null law to resolve, so this "
            "p-value is too large. Use calibration 'auto'.",
        )
    return asked, ()


@np.errstate(all="ignore")
def calibrate(
    gram: Gram,
    settings: Settings,
    *,
    threads: int = 1,
    route: str | None = None,
    progress: Progress | None = None,
) -> Outcome:
    calibration, warnings = _choose_calibration(gram, settings.calibration)
    outcome = Outcome(
        gram.status,
        gram.message,
        gram.kernel,
        gram.bandwidth,
        gram.score,
        calibration,
        settings.multipliers,
        int(settings.draws),
        int(settings.seed),
        warnings=gram.warnings + warnings,
    )
    factored, observed, shares = gram.factored, gram.observed, np.array(gram.shares)
    if factored is None or observed is None:
        return outcome
    stream = MultiplierStream.of(outcome.multipliers, factored.count, outcome.seed)

    def bootstrap(leverage: bool) -> _Comparison:
        draws = multiplier_draws(
            factored,
            stream,
            outcome.draws,
            leverage=leverage,
            threads=threads,
            route=route,
            progress=progress,
        )
        return _against_draws(observed, draws, shares)

    unit = np.exp(factored.log_unit) if len(shares) == 1 else 1.0
    decisive = papers = bootstrap(leverage=False)
    if calibration == "leverage":
        decisive = bootstrap(leverage=True)
    elif calibration == "model":
        assert gram.model is not None
        law = ModelLaw(factored, gram.model)
        if len(shares) > 1:
            decisive = _smallest_against_model(observed, law, shares)
        else:
            (part,) = law.parts
            decisive = replace(papers, p_value=part.sf(papers.statistic))
            weights = part.weights[part.weights > 0][::-1] * unit
            outcome = replace(outcome, null_weights=weights, null_offset=float(part.offset * unit))
    return replace(
        outcome,
        statistic=float(decisive.statistic * unit),
        p_value=float(decisive.p_value),
        p_multiplier=float(papers.p_value),
        part_p_values=decisive.part_p_values,
        null_draws=decisive.null_draws * unit,
    )
