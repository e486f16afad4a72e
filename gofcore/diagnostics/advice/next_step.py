"""The next step after a rejection: what failed, and a model that has been tried on all rows."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from gofcore.bootstrap.calibration import Settings
from gofcore.core.errors import InputError
from gofcore.core.observations import Observations
from gofcore.core.progress import report_progress, working_on
from gofcore.diagnostics.advice.advice_record import AdviceRecord, Search, settings_of
from gofcore.diagnostics.advice.candidates import has_few_values
from gofcore.diagnostics.advice.focus_effect import focus_effect
from gofcore.diagnostics.advice.respecify import FOR_FOCUS, LEAST_GAIN, Attempt, Respecifier
from gofcore.diagnostics.advice.shapes import read_misfit
from gofcore.diagnostics.result_record import ResultRecord
from gofcore.diagnostics.verdicts import ALPHA, aspect_of, changing_covariates, understated_failures
from gofcore.ingest.sample import ARRAYS_SOURCE
from gofcore.models.contract.aspects import LAW, Aspect
from gofcore.models.formula.term_lists import formula_of, without_column

_GROUPS_APART = 3  # that get advice of their own, if no one model will do
NamedResults = Sequence[tuple[str, ResultRecord]]


def _understated(attempt: Attempt, alpha: float) -> list[Aspect]:
    """As `Result.understated`, over all groups."""
    alpha, failed = max(alpha, ALPHA), []
    for group in attempt.rejected_in(alpha):
        sample = attempt.fits[group].sample
        assert sample is not None
        failed += understated_failures(attempt.outcomes[group], sample, alpha)
    return list(dict.fromkeys(failed))


def _reading(lead: Attempt, steps: Sequence[Attempt]) -> str | None:
    """The shape of a wrong distribution, from the first step that changed it."""
    for before, after in zip([lead, *steps], steps, strict=False):
        if after.check == LAW and before.basis == after.basis and not before.is_thin:
            return read_misfit(before.fits[lead.worst_group], after.fits[lead.worst_group])
    return None


def _failure(
    label: str, lead: Attempt, steps: Sequence[Attempt], respecifier: Respecifier, n_fitted: int = 0
) -> AdviceRecord:
    """What is wrong with the rejected model, as its checks and these `steps` from it show."""
    alpha, changes = respecifier.alpha, pairwise([lead, *steps])
    understated, last = _understated(lead, alpha), [lead, *steps][-1]
    search = Search(
        group=lead.worst_group,
        check=lead.worst_check,
        p_value=lead.outcome.check_p_values.get(lead.worst_check),
        time_varying=tuple(changing_covariates(understated)),
        why_not_tried=lead.fit.why_not_restored,
        n_fitted=n_fitted,
        steps=tuple(
            respecifier.evidence(before, after.check, n_models)
            for n_models, (before, after) in enumerate(changes, start=1)
            if after.check != FOR_FOCUS
        ),
        old_aic=lead.aic if last.basis == lead.basis else None,
        n_rejected=len(last.rejected_in(alpha)),
        last_worst_check=last.worst_check,
        new_strata=tuple(sorted(last.strata - lead.strata)),
    )
    return AdviceRecord(
        label,
        reading=_reading(lead, steps),
        old_misplaced=lead.largest_size,
        n_groups=len(lead.fits),
        is_understated=bool(understated),
        search=search,
    )


def _with_groups(
    advice: AdviceRecord, lead: Attempt, steps: Sequence[Attempt], sample: Observations
) -> AdviceRecord:
    """Offer `by`, for a covariate with few values whose effect changes with time. It gives each
    level a distribution of its own, which strata do already where the baseline is left open.
    A sample does not know the columns behind its groups, so it must have none yet."""
    checks = [lead.worst_check, *(step.check for step in steps)]
    changing = changing_covariates(aspect_of(check, sample) for check in checks)
    column = next((name for name in changing if has_few_values(name, sample)), None)
    if column is None or sample.is_group or not lead.fit.has_distribution:
        return advice
    if sample.source == ARRAYS_SOURCE:  # its columns have no names that could be pasted
        return replace(advice, by=column)
    fit = [lead, *steps][-1].fit
    try:
        formulas = {
            name: formula_of(without_column(formula, column, sample))
            for name, formula in [("", fit.formula), *fit.ancillary.items()]
        }
    except InputError:  # a column whose name no formula can spell
        return advice
    others = {name: labels for name, labels in sample.levels.items() if name != column}
    formula = formulas.pop("")
    model = replace(
        fit.model,
        formula=formula if fit.formula and others else None,
        effect=fit.model.effect if others else None,
        covariates=None,  # the reading below has the model's own
        ancillary={name: terms for name, terms in formulas.items() if terms != "1"},
    )
    factors = [name for name, labels in others.items() if labels]
    reading = {"covariates": list(others), "categorical": factors, "by": [column]}
    reading = {key: names for key, names in reading.items() if names}
    return replace(advice, by=column, by_reading=reading, by_settings=settings_of(model))


def _with_focus(
    advice: AdviceRecord, lead: Attempt, advised: Attempt, focus: str | None
) -> AdviceRecord:
    if focus is None:
        return advice
    group = lead.worst_group
    return replace(advice, focus=focus_effect(focus, lead.fits[group], advised.fits[group]))


def _listed(named: NamedResults) -> dict[str, Attempt]:
    """Each model that can be changed and fitted again, in the groups where it was tested."""
    by_label: dict[str, dict[str | None, ResultRecord]] = {}
    for label, result in named:
        if result.status == "ok" and result.fit.is_estimated:
            by_label.setdefault(label, {})[result.group] = result
    return {
        label: Attempt({group: result.fit for group, result in results.items()}, results)
        for label, results in by_label.items()
    }


def _lead(listed: dict[str, Attempt], rejected: list[str], focus: str | None) -> str:
    """The lowest AIC, of the sound models that compare with the first in the most groups."""
    rejected = [label for label in rejected if not listed[label].lacks(focus)] or rejected
    rejected = [label for label in rejected if not listed[label].is_thin] or rejected
    basis = listed[max(rejected, key=lambda label: len(listed[label].fits))].basis
    comparable = [label for label in rejected if listed[label].basis == basis]
    return min(comparable, key=lambda label: listed[label].aic)


def _serving(
    listed: dict[str, Attempt], rejected: list[str], lead: Attempt, focus: str | None
) -> str | None:
    """The best model of the list that passes and is about as good. A mixture comes last."""
    serving = [
        name
        for name, each in listed.items()
        if name not in rejected and not each.is_thin and each.basis == lead.basis
        if each.aic < lead.aic + LEAST_GAIN and not each.lacks(focus)
    ]
    return min(
        serving, key=lambda n: (listed[n].fit.family == "mixture", listed[n].cost), default=None
    )


def _advise_once(named: NamedResults, respecifier: Respecifier) -> AdviceRecord | None:
    listed, alpha, focus = _listed(named), respecifier.alpha, respecifier.focus
    failing = {label for label, result in named if result.rejected(alpha)}
    if not (rejected := [label for label in listed if label in failing]):
        return None
    lead = listed[label := _lead(listed, rejected, focus)]
    if lead.fit.why_not_restored:
        return _failure(label, lead, [], respecifier)
    if name := _serving(listed, rejected, lead, focus):
        better = listed[name]
        can_be_read = better.fit.has_distribution and not better.fit.why_not_restored
        steps = [better] if lead.worst_check == LAW and can_be_read else []
        advice = replace(_failure(label, lead, steps, respecifier), listed=name)
        return _with_focus(advice, lead, better, focus)
    samples = {r.group: r.sample for name, r in named if name == label and r.group in lead.fits}
    steps, n_fitted = respecifier.respecify(lead, samples)
    advice = _failure(label, lead, steps, respecifier, n_fitted)
    if focus is None:  # groups would leave no one effect to report
        advice = _with_groups(advice, lead, steps, samples[lead.worst_group])
    if not steps:
        return advice
    found = steps[-1]
    return replace(
        _with_focus(advice, lead, found, focus),
        settings=settings_of(found.fit.model),
        stated=found.fit.model,
        aic=found.aic,
        p_any=min(found.p_values.values()),
        misplaced=found.largest_size,
        rejected=bool(found.rejected_in(alpha)),
    )


def _settles(advice: AdviceRecord) -> bool:
    return bool(advice.listed) or advice.rejected is False


def search_advice(
    named: NamedResults, alpha: float, calibration: str, threads: int = 1
) -> tuple[AdviceRecord, ...]:
    """For models tested with one kernel, each under its name and in all groups. It is empty if none
    is rejected. The first advice is for all groups. If it has no model that passes in all, advice
    follows for a few groups in which one does. `calibration` is the one that the user asked for."""
    if not (rejected := [(name, result) for name, result in named if result.rejected(alpha)]):
        return ()
    # Models with other covariates have other checks, and maybe other rows: none serves for another.
    lists: dict[tuple[str, ...], list[tuple[str, ResultRecord]]] = {}
    for name, result in named:
        lists.setdefault(tuple(result.sample.levels), []).append((name, result))
    if len(lists) > 1:
        apart = (search_advice(each, alpha, calibration, threads) for each in lists.values())
        return tuple(advice for each in apart for advice in each)
    like, n_groups = rejected[0][1], len({r.group for _, r in named if r.status == "ok"})
    focus = next((result.focus for _, result in named if result.focus), None)
    settings = Settings(calibration, like.multipliers, like.draws, like.seed)
    respecifier = Respecifier(like, settings, alpha, threads, n_groups, focus)
    with working_on("looking for a better model"):
        shared = _advise_once(named, respecifier)
        found = [shared] if shared else []
        if shared and len({result.group for _, result in named}) > 1 and not _settles(shared):
            failing = [result for name, result in rejected if name == shared.label]
            for worst in sorted(failing, key=lambda result: result.p_any or 0.0)[:_GROUPS_APART]:
                in_group = [(name, result) for name, result in named if result.group == worst.group]
                if (own := _advise_once(in_group, respecifier)) and _settles(own):
                    found.append(replace(own, group=worst.group))
        report_progress(1, 1)
    return tuple(found)
