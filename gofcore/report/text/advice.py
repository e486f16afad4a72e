"""The advice in words."""

from dataclasses import dataclass

from gofcore.core.confidence import Estimate
from gofcore.core.formatting import format_p_is, shortened
from gofcore.diagnostics.advice.advice_record import AdviceRecord, FocusEffect, Search, Step
from gofcore.diagnostics.advice.next_step import NamedResults, search_advice
from gofcore.diagnostics.result_record import ResultRecord
from gofcore.diagnostics.verdicts import ALPHA, has_checks
from gofcore.models.contract.aspects import LAW
from gofcore.report.text.check_words import describe_failure, meaning
from gofcore.report.text.group_words import group_name, group_word
from gofcore.report.text.size_words import size_cell

OPTIMISM = (
    "P-values after such a search are optimistic, as the model was chosen to fit these same "
    "data. Say that you searched, or confirm the model on new data."
)
_READINGS = {
    "plateau": "a plateau: a share of the subjects seems never to have the event",
    "two modes": "two modes: the events fall into two separate waves",
    "early excess": "an early excess: more events come at the very start than the law allows",
    "heavy tail": "a heavy tail: the longest times are longer than the law allows",
    "late start": "a late start: fewer events come at the very start than the law expects",
    "light tail": "a light tail: the longest times are shorter than the law expects",
    "fixed": "a matter of the fixed values: the family does better with them free",
    "other": "a bend in the hazard that the law cannot follow",
}
_SMALL = 0.05  # of the events, where the user has set no tolerance


@dataclass(frozen=True)
class Advice(AdviceRecord):
    """The next step for the rejected model `label`, in all groups or in one `group`.

    `findings` say what failed, and `reading` names the shape of a wrong distribution. `proposal`
    introduces `model`, which is one to try, or names in `listed` a model of the list that serves.
    `aic`, `p_any`, `size` and `rejected` are those of `model` on all rows. With groups they are the
    sum, the least after Holm's adjustment, the largest, and whether any is. `old_misplaced` is the
    rejected model's size, which `is_understated` if a check of time or of an interaction fails.

    `by` is a covariate whose levels could be tested apart instead, by the options in `by_reading`
    and the model in `by_settings`. `focus` says what the next model makes of the focus's effect.
    """

    findings: tuple[str, ...]
    proposal: str


def _misplaces(advice: AdviceRecord, size: Estimate, tolerance: float | None = None) -> str:
    at_worst = " at worst" if advice.n_groups > 1 else ""
    return f"misplaces {size_cell(size, tolerance)} of the events{at_worst}"


def _in_groups(advice: AdviceRecord, result: ResultRecord, which: str) -> str:
    return f" in {which} {group_word(result.sample, result.group)}" if advice.n_groups > 1 else ""


def _further_finding(step: Step, what: str, advice: AdviceRecord, result: ResultRecord) -> str:
    where = f" in {group_name(result.sample, step.group)}" if advice.n_groups > 1 else ""
    if step.is_established:
        return f"Also, by the check {step.check}{where}, {what}."
    return (
        f"The check {step.check}{where} suggests that {what}. That may be chance: it had "
        f"{format_p_is(step.p_value)} in the search, as one of {step.n_checks} checks by then."
    )


def _findings(advice: AdviceRecord, search: Search, result: ResultRecord) -> list[str]:
    """The worst check, and those that the steps were taken for. If the misfit is small, that comes
    first: the search itself knows of no tolerance."""
    said = []
    for check in dict.fromkeys([search.check, *(step.check for step in search.steps)]):
        what = meaning(check, result.sample, result.fit)
        if check == LAW and advice.reading:
            what = f"the misfit looks like {_READINGS[advice.reading]}"
        if check != search.check:
            step = next(step for step in search.steps if step.check == check)
            said.append(_further_finding(step, what, advice, result))
        elif has_checks(result):
            said.append(describe_failure(check, result, what))
        elif advice.reading:
            said.append(f"{what[0].upper()}{what[1:]}.")
    if said and advice.n_groups > 1:
        said[0] = f"In {group_name(result.sample, result.group)}, {said[0][0].lower()}{said[0][1:]}"
    if advice.old_misplaced and not advice.is_understated:
        size, tolerance = Estimate(*advice.old_misplaced), result.tolerance or _SMALL
        if size.high < tolerance:
            small = "The misfit is small, and the model may serve as it is"
            said.insert(0, f"{small}: it {_misplaces(advice, size, tolerance)}.")
    return said


def _how_to_report(effect: FocusEffect, result: ResultRecord) -> str:
    name = effect.name
    quantity = "survival" if result.sample.own_cause is None else "incidence"
    contrast = f"a contrast of {quantity} at named times, between two values of {name} (`versus`)"
    if effect.depends_on:
        others = shortened(" and ".join(effect.depends_on), 120)
        return (
            f"The effect of {name} depends on {others} in that model, so no one ratio gives it. "
            f"Report {contrast}, at stated values of {others} or averaged over them (`average`)."
        )
    if effect.is_on_shape:
        return (
            f"As {name} acts on a shape in that model, no one ratio gives its effect. "
            f"Report {contrast}."
        )
    if effect.is_curved:
        return f"The effect of {name} is no straight line in that model. Report {contrast}."
    if effect.is_by_period:
        return (
            f"That model gives {name} a hazard ratio for each period. Report them all, or "
            f"{contrast}."
        )
    if effect.is_among_uncured:
        return (
            f"That model gives the effect of {name} among those who are not cured. For all "
            f"subjects, report {contrast}."
        )
    if effect.ratio_name == effect.old_ratio_name or effect.was_missing:
        return ""
    new, old = effect.ratio_name or "shift", effect.old_ratio_name or "shift"
    return (
        f"That model gives the {new} of {name}, and not its {old}. To compare models, "
        f"report {contrast}."
    )


def _on_effects(advice: AdviceRecord, search: Search, result: ResultRecord) -> list[str]:
    """What the advised model takes from an effect that the user may want to report."""
    if (effect := advice.focus) is None:
        if not search.new_strata:
            return []
        names = shortened(" and ".join(search.new_strata), 120)
        return [f"Strata leave no hazard ratio for {names}: to keep one, name it as the `focus`."]
    if effect.is_missing:
        return [
            f"Like the rejected model, that one has no effect of the focus, {effect.name}: with a "
            "term for it, no model could be fitted and tested that estimates it."
        ]
    said = [f"It adds a term for the focus, {effect.name}."] if effect.was_missing else []
    return [*said, *filter(None, [_how_to_report(effect, result)])]


def _next_model(advice: AdviceRecord, search: Search, result: ResultRecord) -> str:
    aic, p_name = ("summed AIC", "least p_holm") if advice.n_groups > 1 else ("AIC", "p_any")
    p = p_name + format_p_is(advice.p_any).removeprefix("p")
    if search.old_aic is None:
        text = (
            "The next model has another kind of likelihood, which cannot be compared with the "
            "rejected model's, so its test on all rows must speak for it. "
        )
    else:
        way = "down" if (advice.aic or 0.0) < search.old_aic else "up"  # as by a term for the focus
        gain = f"{advice.aic:,.1f}, {way} from {search.old_aic:,.1f}"
        text = f"On all rows, the next model's {aic} is {gain}. "
    if advice.rejected:
        parts = group_word(result.sample, result.group, plural=True)
        count = f"{search.n_rejected} of {advice.n_groups}"
        where = f" in {count} {parts}" if advice.n_groups > 1 else ""
        text += f"It is still rejected{where} ({p}), most of all by {search.last_worst_check}"
    else:
        text += f"It is not rejected{_in_groups(advice, result, 'any')} ({p})"
    if advice.size:
        text += f", and {_misplaces(advice, advice.size)}"
    said = _on_effects(advice, search, result)
    model = "the model" if said else "it"
    ending = (
        f"{model.capitalize()} is the best that was found:" if advice.rejected else f"Try {model}:"
    )
    return " ".join([f"{text}.", *said, ending])


def _proposal(advice: AdviceRecord, search: Search, result: ResultRecord) -> str:
    if advice.settings:
        return _next_model(advice, search, result)
    if advice.listed:
        where = _in_groups(advice, result, "any")
        turn = f"Turn to {advice.listed}, which is tested here too, and is not rejected{where}."
        return " ".join([turn, *_on_effects(advice, search, result)])
    if search.why_not_tried:
        return f"No other model was tried. {search.why_not_tried}"
    each = _in_groups(advice, result, "every")
    if not search.n_fitted:
        return f"No other model could be tried: none that might mend this could be fitted{each}."
    if search.check == LAW:
        heaped = "times that are rounded or heaped (`resolution`), "
        ties = "" if result.sample.resolution else heaped
        hint = f"Look for {ties}groups that differ (`by`), or errors in the data."
    elif search.time_varying:
        hint = (
            f"Report the effect of {shortened(', '.join(search.time_varying), 120)} by period, or "
            "as survival at named times, and not as one number."
        )
    else:
        hint = "Look for outliers, and for a covariate that is missing."
    return (
        f"Of {search.n_fitted} other model(s) that could be fitted{each}, none is both clearly "
        f"better and sound. {hint}"
    )


def worded(advice: AdviceRecord, named: NamedResults) -> Advice:
    """`named` are the results that were advised on, under the names that the record has."""
    search = advice.search
    assert search is not None
    tested = {(name, result.group): result for name, result in named if result.status == "ok"}
    result = tested[advice.label, search.group]
    findings, proposal = _findings(advice, search, result), _proposal(advice, search, result)
    return Advice(**vars(advice), findings=tuple(findings), proposal=proposal)


def advice_for(named: NamedResults) -> tuple[Advice, ...]:
    """As the results' user asked for it."""
    if not named or not (first := named[0][1]).wants_advice:
        return ()
    found = search_advice(named, ALPHA, first.asked_calibration)
    return tuple(worded(advice, named) for advice in found)
