"""From the Gram matrix to the p-values.

Formula: docs/method.md, "Calibrations".
"""

from dataclasses import dataclass, replace

import numpy as np

from gofcore.errors import InputError, require_choice
from gofcore.inference.bootstrap import Progress
from gofcore.inference.choice import automatic_choice, is_irregular, large_sample_choice
from gofcore.inference.multipliers import MULTIPLIERS
from gofcore.inference.nulls import NULLS, Answer, Question
from gofcore.inference.outcome import LAW, Outcome
from gofcore.limits import MAX_DRAWS, MAX_SEED, require_whole_number
from gofcore.statistic.gram import Gram

__all__ = ["CALIBRATIONS", "Outcome", "Settings", "calibrate"]

CALIBRATIONS = ("auto", *NULLS)
# Shares of the refits that fail: warn above the first, and give no p-value above the second.
_NOTABLE_FAILURES, _MOST_FAILURES = 0.05, 0.8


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
    if obstacle := NULLS[asked].obstacle(gram):
        raise InputError(
            f"Calibration {asked!r} does not exist for these {gram.design} data with the "
            f"{gram.score} score: {obstacle}. Use 'auto' or 'leverage'."
        )
    if asked == "model" and large_sample_choice(gram) != asked:
        return asked, (
            "The truncation windows are too narrow for the model's null law to resolve, so this "
            "p-value is too large. Use calibration 'auto'.",
        )
    return asked, ()


def _conclude(question: Question, answer: Answer) -> Outcome:
    law, checks = answer.law, question.gram.checks
    statistic, p_value = float(law.statistic * question.unit), float(law.p_value)
    p_values, statistics, p_any, worst = {LAW: p_value}, {LAW: statistic}, p_value, LAW
    if checks and answer.every and answer.grades is not None:
        parts, p_any = len(question.shares), answer.every.p_value
        p_values |= zip(checks.names, answer.every.part_p_values[parts:], strict=True)
        statistics |= zip(
            checks.names, (checks.observed / question.factored.n).tolist(), strict=True
        )
        worst = [*[LAW] * parts, *checks.names][int(np.argmin(answer.grades))]
    return replace(
        question.outcome,
        statistic=statistic,
        p_value=p_value,
        p_multiplier=float(question.papers.p_value),
        part_p_values=law.part_p_values,
        null_draws=law.null_draws * question.unit,
        p_any=p_any,
        check_p_values=p_values,
        check_statistics=statistics,
        worst_check=worst,
        **answer.fields,
    )


def _judge_refits(blank: Outcome, outcome: Outcome) -> Outcome:
    failed = outcome.failed_refits
    count = f"{failed:,} of {outcome.draws:,} refits found no maximum"
    if failed > _MOST_FAILURES * outcome.draws:
        message = (
            f"{count}: samples like this one rarely pin the model down. Centre the covariates, "
            "try a simpler model, or hold a parameter with `fixed`."
        )
        return replace(blank, status="not_testable", message=message, failed_refits=failed)
    if failed > _NOTABLE_FAILURES * outcome.draws:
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
) -> Outcome:
    calibration, warnings = _choose_calibration(gram, settings.calibration)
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
    )
    if gram.factored is None or gram.observed is None:
        return blank
    if calibration != "refit" and is_irregular(gram):
        message = (
            "The large-sample theory does not hold at the fitted law, so only calibration 'refit' "
            f"is valid{', and ' + o if (o := NULLS['refit'].obstacle(gram)) else ''}."
        )
        return replace(blank, status="not_testable", message=message)
    question = Question(gram, gram.factored, gram.observed, blank, threads, route, progress)
    return _judge_refits(blank, _conclude(question, NULLS[calibration].answer(question)))
