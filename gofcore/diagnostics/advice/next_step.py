"""The next step after a rejection: what failed, and a model that has been tried on all rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from gofcore.bootstrap.calibration import Settings
from gofcore.bootstrap.multiplier_bootstrap import Progress
from gofcore.core.confidence import Estimate
from gofcore.core.errors import InputError
from gofcore.core.formatting import format_p_is, shortened
from gofcore.core.observations import Observations
from gofcore.diagnostics.advice.advice_record import Advice, Tested, settings_of
from gofcore.diagnostics.advice.candidates import has_few_values
from gofcore.diagnostics.advice.respecify import (
    LEAST_GAIN,
    MOST_MODELS,
    Attempt,
    Respecifier,
    Samples,
)
from gofcore.diagnostics.advice.shapes import READINGS, read_misfit
from gofcore.diagnostics.verdicts import (
    aspect_of,
    changing_covariates,
    has_checks,
    understated_failures,
)
from gofcore.ingest.sample import ARRAYS_SOURCE
from gofcore.models.contract.aspects import LAW, TIME, Aspect
from gofcore.models.formula.term_lists import formula_of, without_column
from gofcore.report.text.check_words import describe_failure, meaning
from gofcore.report.text.group_words import group_name, group_word
from gofcore.report.text.size_words import size_cell

__all__ = ["OPTIMISM", "Advice", "Tested", "advise", "advise_groups", "in_view_of"]

OPTIMISM = (
    "P-values after such a search are optimistic, as the model was chosen to fit these same "
    "data. Say that you searched, or confirm the model on new data."
)
_SMALL = 0.05  # of the events, where the user has set no tolerance
_SIZE_LEVEL = 0.05
_GROUPS_APART = 3  # that get advice of their own, if no one model will do


def _largest_size(attempt: Attempt) -> Estimate | None:
    sizes = [outcome.size for outcome in attempt.outcomes.values()]
    return max(filter(None, sizes), key=lambda size: size.high) if all(sizes) else None


def _understated(attempt: Attempt, alpha: float) -> list[Aspect]:
    """As `Result.understated`, over all groups."""
    alpha, failed = max(alpha, _SIZE_LEVEL), []
    for group in attempt.rejected_in(alpha):
        sample = attempt.fits[group].sample
        assert sample is not None
        failed += understated_failures(attempt.outcomes[group], sample, alpha)
    return list(dict.fromkeys(failed))


def _group_word(attempt: Attempt, *, plural: bool = False) -> str:
    assert attempt.fit.sample is not None
    return group_word(attempt.fit.sample, attempt.worst_group, plural=plural)


def _in_groups(attempt: Attempt, which: str) -> str:
    return f" in {which} {_group_word(attempt)}" if len(attempt.fits) > 1 else ""


def in_view_of(advice: Advice, tolerance: float | None) -> Advice:
    """If the misfit is small, that comes first. The search itself knows of no tolerance."""
    tolerance = tolerance or _SMALL
    if advice.is_understated or not advice.old_misplaced:
        return advice
    if (size := Estimate(*advice.old_misplaced)).high >= tolerance:
        return advice
    small = (
        f"The misfit is small, and the model may serve as it is: it misplaces "
        f"{size_cell(size, tolerance)} of the events{' at worst' * (advice.n_groups > 1)}."
    )
    return replace(advice, findings=(small, *advice.findings))


def _findings(lead: Attempt, steps: Sequence[Attempt]) -> tuple[list[str], str | None]:
    """The worst check and those that were mended, in words; and the reading of a wrong law."""
    group, worst, reading = lead.worst_group, lead.outcome.worst_check or LAW, None
    for before, after in zip([lead, *steps], steps, strict=False):
        if after.check == LAW and before.basis == after.basis and not before.is_thin:
            reading = reading or read_misfit(before.fits[group], after.fits[group])
    sample = lead.fit.sample
    assert sample is not None
    said = []
    for check in dict.fromkeys([worst, *(step.check for step in steps)]):
        what = meaning(check, sample, lead.fit)
        what = f"the misfit looks like {READINGS[reading]}" if check == LAW and reading else what
        if check != worst:
            said.append(f"Also, by the check {check}, {what}.")
        elif has_checks(lead.outcome):
            said.append(describe_failure(check, lead.outcome, what))
        elif reading:
            said.append(f"T{what[1:]}.")
    if said and len(lead.fits) > 1:
        said[0] = f"In {group_name(sample, group)}, {said[0][0].lower()}{said[0][1:]}"
    return said, reading


def _proposal(lead: Attempt, found: Attempt, alpha: float) -> str:
    several, size, rejected = len(found.fits) > 1, _largest_size(found), found.rejected_in(alpha)
    p = f"{'least p_holm' if several else 'p_any'}{format_p_is(min(found.p_values.values()))[1:]}"
    if found.basis == lead.basis:
        aic = "summed AIC" if several else "AIC"
        text = (
            f"On all rows, the next model's {aic} is {found.aic:,.1f}, down from {lead.aic:,.1f}. "
        )
    else:
        text = (
            "The next model has another kind of likelihood, which cannot be compared with the "
            "rejected model's, so its test on all rows must speak for it. "
        )
    if not rejected:
        text += f"It is not rejected{_in_groups(found, 'any')} ({p})"
    else:
        parts = _group_word(found, plural=True)
        where = f" in {len(rejected)} of {len(found.fits)} {parts}" if several else ""
        text += f"It is still rejected{where} ({p}), most of all by {found.outcome.worst_check}"
    if size:
        text += f", and misplaces {size_cell(size)} of the events{' at worst' * several}"
    return f"{text}. {'It is the best that was found' if rejected else 'Try it'}:"


def _nothing_found(lead: Attempt, fitted: int, sample: Observations, alpha: float) -> str:
    each = _in_groups(lead, "every")
    if not fitted:
        return f"No other model could be tried: none that might mend this could be fitted{each}."
    if (lead.outcome.worst_check or LAW) == LAW:
        ties = "" if sample.resolution else "times that are rounded or heaped (`resolution`), "
        hint = f"Look for {ties}groups that differ (`by`), or errors in the data."
    elif changing := changing_covariates(_understated(lead, alpha)):
        hint = (
            f"Report the effect of {shortened(', '.join(changing), 120)} by period, or as survival "
            "at named times, and not as one number."
        )
    else:
        hint = "Look for outliers, and for a covariate that is missing."
    return (
        f"Of {fitted} other model(s) that could be fitted{each}, none is both clearly better and "
        f"sound. {hint}"
    )


def _apart(lead: Attempt, steps: Sequence[Attempt], sample: Observations) -> dict[str, Any]:
    """The fields that offer `by`, for a covariate with few values whose effect changes with time.
    A sample does not know the columns behind its groups, so it must have none yet."""
    fit = [lead, *steps][-1].fit
    checks = [lead.outcome.worst_check or LAW, *(step.check for step in steps)]
    timed = [
        each.covariates[0] for each in (aspect_of(c, sample) for c in checks) if each.kind == TIME
    ]
    column = next((name for name in timed if has_few_values(name, sample)), None)
    if column is None or sample.is_group or not lead.fit.has_distribution:
        return {}
    if sample.source == ARRAYS_SOURCE:  # its columns have no names that could be pasted
        return {"by": column}
    try:
        formulas = {
            name: formula_of(without_column(formula, column, sample))
            for name, formula in [("", fit.formula), *fit.ancillary.items()]
        }
    except InputError:  # a column whose name no formula can spell
        return {}
    others = {name: labels for name, labels in sample.levels.items() if name != column}
    formula = formulas.pop("")
    model = replace(
        fit.model,
        formula=formula if fit.formula and others else None,
        effect=fit.model.effect if others else None,
        ancillary={name: terms for name, terms in formulas.items() if terms != "1"},
    )
    factors = [name for name, labels in others.items() if labels]
    reading = {"covariates": list(others), "categorical": factors, "by": [column]}
    reading = {key: names for key, names in reading.items() if names}
    return {"by": column, "by_reading": reading, "by_settings": settings_of(model)}


def _listed(tested: Sequence[Tested]) -> dict[str, Attempt]:
    """Each model in the groups where it was tested."""
    by_label: dict[str, list[Tested]] = {}
    for each in tested:
        if each.outcome.status == "ok" and each.fit.is_estimated:
            by_label.setdefault(each.label, []).append(each)
    return {
        label: Attempt({t.group: t.fit for t in own}, {t.group: t.outcome for t in own})
        for label, own in by_label.items()
    }


def _lead(listed: dict[str, Attempt], rejected: list[str]) -> str:
    """The lowest AIC, of the sound models that compare with the first in the most groups."""
    rejected = [label for label in rejected if not listed[label].is_thin] or rejected
    basis = listed[max(rejected, key=lambda label: len(listed[label].fits))].basis
    comparable = [label for label in rejected if listed[label].basis == basis]
    return min(comparable, key=lambda label: listed[label].aic)


def _advise_once(
    samples: Samples, tested: Sequence[Tested], respecifier: Respecifier
) -> Advice | None:
    listed = _listed(tested)
    rejected = [label for label in listed if any(t.rejected for t in tested if t.label == label)]
    if not rejected:
        return None
    lead = listed[label := _lead(listed, rejected)]
    sample = samples[lead.worst_group]

    def advice(steps: Sequence[Attempt], proposal: str, **more: Any) -> Advice:
        said, reading = _findings(lead, steps)
        more |= {"old_misplaced": tuple(_largest_size(lead) or ()), "n_groups": len(lead.fits)}
        more["is_understated"] = bool(_understated(lead, respecifier.alpha))
        return Advice(label, tuple(said), proposal, reading=reading, **more)

    if reason := lead.fit.why_not_restored:
        return advice([], f"No other model was tried. {reason}")
    serving = {
        name: each
        for name, each in listed.items()
        if name not in rejected and not each.is_thin and each.basis == lead.basis
        if each.aic < lead.aic + LEAST_GAIN
    }
    if serving:
        name = min(serving, key=lambda n: (serving[n].fit.family == "mixture", serving[n].cost))
        where = _in_groups(lead, "any")
        proposal = f"Turn to {name}, which is tested here too, and is not rejected{where}."
        is_drawn = serving[name].fit.has_distribution and not serving[name].fit.why_not_restored
        is_read = (lead.outcome.worst_check or LAW) == LAW and is_drawn
        return advice([serving[name]] * is_read, proposal, listed=name)
    steps, fitted = respecifier.respecify(lead, {group: samples[group] for group in lead.fits})
    apart = _apart(lead, steps, sample)
    if not steps:
        return advice([], _nothing_found(lead, fitted, sample, respecifier.alpha), **apart)
    found = steps[-1]
    return advice(
        steps,
        _proposal(lead, found, respecifier.alpha),
        settings=settings_of(found.fit.model),
        stated=found.fit.model,
        aic=found.aic,
        p_any=min(found.p_values.values()),
        misplaced=tuple(_largest_size(found) or ()),
        rejected=bool(found.rejected_in(respecifier.alpha)),
        **apart,
    )


def advise_groups(
    samples: Samples,
    tested: Sequence[Tested],
    alpha: float,
    *,
    calibration: str = "auto",
    threads: int = 1,
    progress: Progress | None = None,
) -> tuple[Advice, ...]:
    """For all models of a list, with one kernel, in all of `sample.groups()`. It is empty if none
    is rejected. The first advice is for all groups. If it has no model that passes in all, advice
    follows for a few groups in which one does.

    `calibration` is the one that the user asked for. `progress` gets the number of models tried,
    and the bound on it.
    """
    if not (like := next((each.outcome for each in tested if each.rejected), None)):
        return ()
    settings = Settings(calibration, like.multipliers, like.draws, like.seed)
    respecifier = Respecifier(like, settings, alpha, threads, progress)
    shared = _advise_once(samples, tested, respecifier)
    found = [shared] if shared else []
    if shared and len(samples) > 1 and not _settles(shared):
        failing = [t for t in tested if t.rejected and t.label == shared.label]
        for each in sorted(failing, key=lambda t: t.outcome.p_any or 0.0)[:_GROUPS_APART]:
            in_group = [t for t in tested if t.group == each.group]
            if (own := _advise_once(samples, in_group, respecifier)) and _settles(own):
                found.append(replace(own, group=each.group))
    if progress:
        progress(MOST_MODELS, MOST_MODELS)
    return tuple(found)


def _settles(advice: Advice) -> bool:
    return bool(advice.listed) or advice.rejected is False


def advise(sample: Observations, tested: Sequence[Tested], alpha: float) -> Advice | None:
    """For a sample without groups, or for one group."""
    found = advise_groups({None: sample}, tested, alpha)
    return in_view_of(found[0], None) if found else None
