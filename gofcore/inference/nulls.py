"""The ways to a null law. Each is declared once, in NULLS.

Formula: docs/method.md, "Calibrations".
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from gofcore.inference.bootstrap import Progress, check_draws, multiplier_draws
from gofcore.inference.comparisons import Comparison, against_draws, against_laws, any_against_draws
from gofcore.inference.model_law import ModelLaw
from gofcore.inference.multipliers import MultiplierStream, stream_for
from gofcore.inference.outcome import Outcome
from gofcore.inference.refit import refit_draws
from gofcore.records import Floats
from gofcore.statistic.factored import FactoredGram
from gofcore.statistic.gram import Gram

MOST_REFIT_SUBJECTS = 2_000_000


@dataclass(frozen=True)
class Question:
    """A statistic that awaits its p-values. `outcome` has the settings."""

    gram: Gram
    factored: FactoredGram
    observed: Floats
    outcome: Outcome
    threads: int
    route: str | None
    progress: Progress | None

    @property
    def shares(self) -> Floats:
        return np.array(self.gram.shares)

    @property
    def unit(self) -> float:
        return np.exp(self.factored.log_unit) if len(self.shares) == 1 else 1.0

    @cached_property
    def stream(self) -> MultiplierStream:
        return stream_for(self.factored, self.outcome.multipliers, self.outcome.seed)

    def law_draws(self, leverage: bool) -> Floats:
        options: dict[str, Any] = {
            "threads": self.threads,
            "route": self.route,
            "progress": self.progress,
        }
        return multiplier_draws(
            self.factored, self.stream, self.outcome.draws, leverage=leverage, **options
        )

    @cached_property
    def papers_draws(self) -> Floats:
        return self.law_draws(leverage=False)

    @cached_property
    def papers(self) -> Comparison:
        return against_draws(self.observed, self.papers_draws, self.shares)

    def with_checks(self) -> tuple[Floats, Floats]:
        """The statistics and shares of the kernel's parts, and then of the other checks."""
        assert self.gram.checks is not None
        law, *others = self.gram.checks.shares()
        return np.append(self.observed, self.gram.checks.observed), np.append(
            law * self.shares, others
        )


@dataclass(frozen=True)
class Answer:
    """`every` is over the parts and the checks; the least of `grades` is the most extreme."""

    law: Comparison
    every: Comparison | None = None
    grades: Floats | None = None
    fields: dict[str, Any] = field(default_factory=dict)


def _from_draws(question: Question, draws: Floats) -> Answer:
    law = against_draws(question.observed, draws[: len(question.shares)], question.shares)
    if question.gram.checks is None:
        return Answer(law)
    observed, shares = question.with_checks()
    return Answer(law, *any_against_draws(observed, draws, shares))


def _by_multipliers(question: Question, leverage: bool) -> Answer:
    draws = question.law_draws(leverage=True) if leverage else question.papers_draws
    if question.gram.checks:
        others = check_draws(question.gram, question.stream, question.outcome.draws, leverage)
        draws = np.vstack([draws, others])
    return _from_draws(question, draws)


def _by_refits(question: Question) -> Answer:
    asked = question.outcome
    draws = refit_draws(question.gram, asked.draws, asked.seed, question.progress)
    return replace(
        _from_draws(question, draws), fields={"failed_refits": asked.draws - draws.shape[1]}
    )


def _by_model(question: Question) -> Answer:
    gram, shares = question.gram, question.shares
    assert gram.model is not None
    null = ModelLaw(question.factored, gram.model)
    if len(shares) > 1:
        answer = Answer(against_laws(question.observed, null.parts, null.joint_values(), shares))
    else:
        (part,), papers, unit = null.parts, question.papers, question.unit
        fields = {
            "null_weights": part.weights[part.weights > 0][::-1] * unit,
            "null_offset": float(part.offset * unit),
        }
        answer = Answer(replace(papers, p_value=part.sf(papers.statistic)), fields=fields)
    if gram.checks is None:
        return answer
    observed, shares = question.with_checks()
    every = against_laws(observed, *null.with_checks(gram.checks), shares)
    return replace(answer, every=every, grades=np.log(every.part_p_values))


def _dependence(gram: Gram) -> str:
    if gram.factored is not None and gram.factored.is_dependent:
        return "with clusters or weights, the model does not say how the rows vary together"
    return ""


def _model_obstacle(gram: Gram) -> str:
    if gram.has_model:
        return ""
    return _dependence(gram) or "it would need each subject's schedule of inspections"


def _refit_obstacle(gram: Gram) -> str:
    if gram.factored is not None and gram.factored.n > MOST_REFIT_SUBJECTS:
        return f"it draws each subject, and there are more than {MOST_REFIT_SUBJECTS:,}"
    return _dependence(gram)


@dataclass(frozen=True)
class Calibration:
    """`obstacle` says why it does not exist for some data, or is empty."""

    words: str
    answer: Callable[[Question], Answer]
    obstacle: Callable[[Gram], str] = lambda gram: ""


NULLS = {
    "model": Calibration(
        "the weighted chi-square law implied by the fitted model", _by_model, _model_obstacle
    ),
    "leverage": Calibration(
        "a leverage-adjusted multiplier bootstrap", partial(_by_multipliers, leverage=True)
    ),
    "multiplier": Calibration("the multiplier bootstrap", partial(_by_multipliers, leverage=False)),
    "refit": Calibration(
        "a parametric bootstrap that refits the model", _by_refits, _refit_obstacle
    ),
}
