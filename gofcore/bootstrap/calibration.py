"""From the Gram matrix to the p-values.

Formula: docs/method.md, "Calibrations".
"""

from dataclasses import dataclass, replace

import numpy as np

from gofcore.bootstrap.choice import automatic_choice, is_irregular, large_sample_choice
from gofcore.bootstrap.comparisons import Comparison
from gofcore.bootstrap.misfit_size import measure_misfit
from gofcore.bootstrap.multiplier_bootstrap import Progress
from gofcore.bootstrap.multipliers import MULTIPLIERS
from gofcore.bootstrap.nulls import ALWAYS_DRAWN, NOTABLE_FAILURES, NULLS, Calibrated, PendingTest
from gofcore.bootstrap.outcome import Outcome
from gofcore.core.errors import InputError, require_choice
from gofcore.core.limits import MAX_DRAWS, MAX_SEED, require_whole_number
from gofcore.gram.build import Gram
from gofcore.models.contract.aspects import LAW

__all__ = ["CALIBRATIONS", "Outcome", "Settings", "calibrate"]

CALIBRATIONS = ("auto", *NULLS)
_MOST_FAILURES = 0.8  # of the refits; if more fail, there is no p-value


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


def _choose_calibration(gram: Gram, asked: str) -> tuple[str, tuple[str, ...]]:
    if asked == "auto":
        return automatic_choice(gram), ()
    if reason := NULLS[asked].why_unavailable(gram):
        raise InputError(
            f"Calibration {asked!r} does not exist for these {gram.design} data with the "
            f"{gram.score} score: {reason}. Use 'auto' or 'leverage'."
        )
    if asked == "model" and large_sample_choice(gram) != asked:
        return asked, (
            "The truncation windows are too narrow for the model's null law to resolve, so this "
            "p-value is too large. Use calibration 'auto'.",
        )
    return asked, ()


def _with_law(test: PendingTest, outcome: Outcome, law: Comparison) -> Outcome:
    statistic, p_value = float(law.statistic * test.unit), float(law.p_value)
    return replace(
        outcome,
        statistic=statistic,
        p_value=p_value,
        p_multiplier=float(test.by_plain_multipliers.p_value),
        part_p_values=law.part_p_values,
        null_draws=law.null_draws * test.unit,
        p_any=p_value,
        check_p_values={LAW: p_value},
        check_statistics={LAW: statistic},
        worst_check=LAW,
    )


def _conclude(test: PendingTest, found: Calibrated) -> Outcome:
    outcome, checks = replace(test.outcome, **found.fields), test.gram.checks
    if found.law:
        outcome = _with_law(test, outcome, found.law)
    if checks is None or found.every is None or found.grades is None:
        return outcome
    parts, subjects = len(test.shares), round(test.gram.units.case_weight.sum())
    p_values = zip(checks.names, found.every.part_p_values[parts:], strict=True)
    statistics = zip(checks.names, (checks.observed / subjects).tolist(), strict=True)
    worst, kinds = int(np.argmin(found.grades)), np.array(checks.kinds)
    assert found.every.p_among is not None
    by_kind = {
        kind: found.every.p_among(parts + np.flatnonzero(kinds == kind))
        for kind in dict.fromkeys(checks.kinds)
    }
    return replace(
        outcome,
        p_any=found.every.p_value,
        check_p_values=outcome.check_p_values | dict(p_values),
        check_statistics=outcome.check_statistics | dict(statistics),
        assumption_p_values=by_kind,
        worst_check=LAW if worst < parts else checks.names[worst - parts],
    )


def _judge_refits(blank: Outcome, outcome: Outcome) -> Outcome:
    failed = outcome.failed_refits
    count = f"{failed:,} of {outcome.refits:,} refits found no maximum"
    if failed > _MOST_FAILURES * outcome.refits:
        message = (
            f"{count}: samples like this one rarely pin the model down. Try a simpler model, or "
            "hold a parameter with `fixed`."
        )
        return replace(blank, status="not_testable", message=message, failed_refits=failed)
    if failed > NOTABLE_FAILURES * outcome.refits:
        warning = f"{count}. The p-value rests on the others, and is rough."
        return replace(outcome, warnings=(*outcome.warnings, warning))
    return outcome


@np.errstate(all="ignore")
def calibrate(
    gram: Gram,
    settings: Settings,
    *,
    threads: int = 1,
    route: str | None = None,
    progress: Progress | None = None,
    with_size: bool = True,
) -> Outcome:
    calibration, warnings = _choose_calibration(gram, settings.calibration)
    # A large sample has the limit of "leverage" only where that is its default.
    if calibration in ALWAYS_DRAWN or (calibration == "leverage" and gram.has_model):
        gram = gram.by_rows()
    blank = Outcome(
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
        binned=gram.binned is not None,
    )
    if gram.status != "ok":
        return blank
    if calibration != "refit" and is_irregular(gram):
        message = (
            "The large-sample theory does not hold at the fitted law, so only calibration 'refit' "
            "is valid"
        )
        if reason := NULLS["refit"].why_unavailable(gram):
            message += f", and {reason}"
        return replace(blank, status="not_testable", message=f"{message}.")
    test = PendingTest(gram, blank, threads, route, progress, settings.calibration == "auto")
    outcome = _judge_refits(blank, _conclude(test, NULLS[calibration].run(test)))
    if not with_size or outcome.status != "ok" or gram.fitted is None:
        return outcome
    return replace(outcome, sizing=measure_misfit(gram.fitted, None if gram.binned else gram.basis))
