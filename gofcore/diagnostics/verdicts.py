"""What a test's numbers decide: the verdict, the adequacy, and the checks that fail."""

from collections import Counter
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any, Literal

from gofcore.bootstrap.outcome import Check, Outcome
from gofcore.core.confidence import Estimate
from gofcore.core.errors import InputError
from gofcore.core.formatting import shortened
from gofcore.core.observations import Observations
from gofcore.models.contract.aspects import FORM, INTERACTION, LAW, TIME, Aspect, aspects_by_name
from gofcore.models.formula.term_lists import values_of

ALPHA = 0.05  # where no level is given, as in printed results
_STATUS_WORDS = {
    "no_mle": "no fit exists",
    "outside_support": "data outside its range",
    "not_testable": "cannot be tested",
    "failed": "computation failed",
}


def verdict(outcome: Outcome, p_holm: float | None, alpha: float) -> str:
    """With groups, the adjusted p-value decides."""
    p = outcome.p_any if p_holm is None else p_holm
    if p is None:
        return _STATUS_WORDS[outcome.status]
    return "rejected" if p <= alpha else "not rejected"


def require_tolerance(tolerance: Any) -> None:
    if tolerance is None:
        return
    if (
        isinstance(tolerance, bool)
        or not isinstance(tolerance, Real)
        or not 0 < float(tolerance) < 1
    ):
        raise InputError(
            "tolerance is the share of the events that a model may misplace. It must lie between "
            f"0 and 1, as 0.05 for 5% does, not {shortened(repr(tolerance))}."
        )


def adequacy(
    size: Estimate | None, tolerance: float | None, understated: Sequence[Aspect] = ()
) -> Literal["adequate", "inadequate", "unclear"] | None:
    """None without a tolerance or a size. No size clears a model with a flaw that is `understated`.

    >>> [adequacy(Estimate(0.03, 0.02, 0.04), tolerance) for tolerance in (0.05, 0.03, 0.01)]
    ['adequate', 'unclear', 'inadequate']
    """
    require_tolerance(tolerance)
    if size is None or tolerance is None:
        return None
    if size.high < tolerance:
        return "unclear" if understated else "adequate"
    return "inadequate" if size.low > tolerance else "unclear"


def aspect_of(check: str, sample: Observations) -> Aspect:
    """What a model's check of this name looks at."""
    return aspects_by_name(tuple(sample.levels))[check]


def has_form(column: str, sample: Observations) -> bool:
    """Whether it is a number with more than two values."""
    return not sample.levels[column] and len(values_of(column, sample)) > 2


def has_checks(outcome: Outcome) -> bool:
    return any(name != LAW for name in outcome.check_p_values)


def ranked_checks(outcome: Outcome) -> list[tuple[str, float]]:
    """The most extreme first."""
    return sorted(
        outcome.check_p_values.items(), key=lambda item: (item[0] != outcome.worst_check, item[1])
    )


def checks_by_kind(outcome: Outcome, sample: Observations) -> dict[str, list[str]]:
    """The names of the checks but `law`, with those of time first."""
    aspects = aspects_by_name(tuple(sample.levels))
    names: dict[str, list[str]] = {TIME: [], FORM: []}
    for name in outcome.check_p_values:
        kind = aspects[name].kind if name in aspects else FORM  # as for the risk of predictions
        names.setdefault(kind, []).append(name)
    return {kind: own for kind, own in names.items() if own and kind != LAW}


def assumptions(outcome: Outcome, sample: Observations) -> dict[str, Check]:
    """Release 0.3.0 and earlier stored none, but a kind's only check stands for it exactly."""
    found = {}
    for kind, names in checks_by_kind(outcome, sample).items():
        least = min(outcome.check_p_values[name] for name in names)
        if kind in outcome.assumption_p_values or len(names) == 1:
            found[kind] = Check(outcome.assumption_p_values.get(kind, least), least)
    return found


def understated_failures(outcome: Outcome, sample: Observations, alpha: float) -> list[Aspect]:
    """Of a rejected model, the failed checks whose flaw the size understates, the worst first. An
    effect that changes with time misplaces few events, and a box has no second covariate. A check
    fails if it is the worst, or by Bonferroni's rule among those of its kind."""
    aspects = aspects_by_name(tuple(sample.levels))  # the risk of predictions is not among them
    checks = [(name, aspects[name], p) for name, p in ranked_checks(outcome) if name in aspects]
    of_kind = Counter(aspect.kind for _, aspect, _ in checks)
    return [
        aspect
        for name, aspect, p in checks
        if aspect.kind in (TIME, INTERACTION)
        if name == outcome.worst_check or p * of_kind[aspect.kind] <= alpha
    ]


def changing_covariates(failed: Iterable[Aspect]) -> list[str]:
    return [aspect.covariates[0] for aspect in failed if aspect.kind == TIME]
