"""The next step after a rejection: fit the few models that could mend it, and name the best."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from gofcore.advice.candidates import MOST_LEVELS, candidates, values_of
from gofcore.advice.shapes import READINGS, read_misfit
from gofcore.contract.aspects import LAW
from gofcore.errors import InputError
from gofcore.fitted.fit_record import Fit, why_no_law
from gofcore.fitted.fitting import fit_family
from gofcore.formatting import format_number
from gofcore.inference.calibration import Settings, calibrate
from gofcore.inference.choice import large_sample_choice
from gofcore.inference.outcome import Outcome
from gofcore.models.model import Model
from gofcore.models.term_lists import terms_of
from gofcore.observations import Observations
from gofcore.statistic.gram import build_gram
from gofcore.text.check_words import (
    aspect_of,
    describe_failure,
    has_checks,
    meaning,
    ranked_checks,
)
from gofcore.text.wording import is_predictions
from gofcore.thinning import thinned

OPTIMISM = (
    "P-values after such a search are optimistic, as the model was chosen to fit these same "
    "data. Say that you searched, or confirm the model on new data."
)
_SLOW = ("gengamma", "mixture")
_MOST_STEPS, _OTHER_CHECKS = 3, 2
_MOST_CELLS, _LEAST_ROWS = 12_000, 2000  # rows × parameters that the candidates are fitted to
# Candidates are ranked with twice the AIC's price of a parameter, as the best of several gains by
# chance. One is worth a step if it lowers the AIC by 2. Both are in log-likelihood.
_PRICE, _LEAST_GAIN = 2.0, 1.0


class Tested(NamedTuple):
    """A model of the user's list."""

    label: str
    fit: Fit
    outcome: Outcome
    rejected: bool


class Advice(NamedTuple):
    """`findings` say what failed. `model` is one to try, which `proposal` introduces; it is never
    one of the list. `by` is a covariate whose levels could be tested apart instead. `listed` names
    a model of the list that serves, and `reading` is a key of READINGS."""

    label: str
    findings: tuple[str, ...]
    proposal: str
    model: Model | None = None
    by: str | None = None
    reading: str | None = None
    listed: str | None = None


def _size(fit: Fit) -> int:
    return len(fit.standard_errors) + len(fit.coefficients)


def _merit(fit: Fit, price: float = _PRICE) -> float:
    """Less half the AIC, with the price of the parameters raised by that factor."""
    assert fit.loglik is not None and fit.aic is not None and fit.sample is not None
    loglik = fit.loglik * fit.sample.n / fit.sample.mass.sum()
    return loglik - price * (fit.aic / 2 + loglik)


def _identity(fit: Fit, sample: Observations) -> Any:
    """Equal for two spellings of one model."""

    def terms(formula: str | None) -> set[str]:
        return {"".join(term.split()) for term in terms_of(formula, sample)}

    law = [parameter.name for parameter in fit.law.parameters], fit.family, fit.fixed
    return law, terms(fit.formula), {name: terms(text) for name, text in fit.ancillary.items()}


def _listed_as(fit: Fit, tested: Sequence[Tested], whole: Observations) -> Tested | None:
    for each in tested:
        own = each.fit
        if own.family != fit.family:
            continue
        if own.label == fit.label and own.fixed == fit.fixed:
            return each
        if own.status == "ok" and _identity(own, whole) == _identity(fit, whole):
            # Defaults of options and twin effects give one likelihood under two labels.
            there = own if own.sample is fit.sample else _try(fit.sample or whole, own.model)
            if there and math.isclose(_merit(there), _merit(fit), abs_tol=1e-4):
                return each
    return None


def _try(sample: Observations, model: Model) -> Fit | None:
    try:
        fit = fit_family(sample, model)
    except InputError:  # such as an effect that the family cannot take
        return None
    return fit if fit.status == "ok" else None


def _ranked(models: list[Model], fit: Fit, tested: Sequence[Tested]) -> list[Fit]:
    """The candidates that gain on `fit`, the best first, and those with a new warning last."""
    sample, fits = fit.sample, list[Fit]()
    assert sample is not None
    known = {(each.fit.label, repr(each.fit.fixed)): each.fit for each in tested}
    has_splines = any(model.name == "spline" for model in models)
    for model in sorted(models, key=lambda model: model.name in _SLOW):
        # A law that beats the splines leaves little for the slow families to find.
        if (
            model.name in _SLOW
            and has_splines
            and fits
            and fits[0].family not in ("spline", *_SLOW)
        ):
            break
        listed = known.get((model.label, repr(dict(model.fixed))))
        found = listed if listed and listed.sample is sample else _try(sample, model)
        if found and found.status == "ok" and _merit(found, 1.0) > _merit(fit, 1.0) + _LEAST_GAIN:
            fits = sorted([*fits, found], key=_merit, reverse=True)
    return sorted(fits, key=lambda each: not set(each.warnings) <= set(fit.warnings))


def _best_for(check: str, fit: Fit, tested: Sequence[Tested], whole: Observations) -> Fit | None:
    """Never a listed model that was rejected, or that could not be tested."""
    try:
        models = list(candidates(fit, whole, aspect_of(check, whole)))
    except InputError:  # a column whose name no formula can spell
        return None
    for found in _ranked(models, fit, tested):
        listed_as = _listed_as(found, tested, whole)
        if not listed_as or (listed_as.outcome.status == "ok" and not listed_as.rejected):
            return found
    return None


def _suspects(outcome: Outcome, alpha: float) -> list[str]:
    """The worst check, and others that may be its cause. Wrong terms spoil the law's check too,
    and richer laws are slow to fit, so the law waits until it is the worst."""
    (worst, _), *others = ranked_checks(outcome) or [(LAW, 0.0)]
    return [worst, *[name for name, p in others if p <= alpha / 2 and name != LAW][:_OTHER_CHECKS]]


def _retested(fit: Fit, like: Outcome) -> Outcome:
    """By the quickest calibration, as this only steers the search."""
    assert fit.sample is not None
    gram = build_gram(fit.sample, fit, like.kernel, "auto", like.bandwidth)
    return calibrate(gram, Settings(large_sample_choice(gram)))


def _search(
    lead: Tested, start: Fit, tested: Sequence[Tested], whole: Observations, alpha: float
) -> tuple[Fit, dict[str, str | None]]:
    """The mended fit, and each mended check with its reading. One flaw can fail several checks,
    so the greatest gain is taken first, and the search goes on only while the model fails."""
    fit, outcome, mended = start, lead.outcome, dict[str, str | None]()
    while True:
        bar = _merit(fit) + math.log(len(outcome.check_p_values)) if mended else -math.inf
        pending = [check for check in _suspects(outcome, alpha) if check not in mended]
        tried = ((check, _best_for(check, fit, tested, whole)) for check in pending)
        gaining = {check: found for check, found in tried if found and _merit(found) > bar}
        if not gaining:
            return fit, mended
        check = max(gaining, key=lambda name: _merit(gaining[name]))
        mended[check] = read_misfit(fit, gaining[check]) if check == LAW else None
        fit = gaining[check]
        if len(mended) == _MOST_STEPS or not has_checks(outcome):
            return fit, mended
        outcome = _retested(fit, outcome)
        if outcome.p_any is None or outcome.p_any > alpha:
            return fit, mended


def _finding(check: str, reading: str | None, lead: Tested, sample: Observations) -> str:
    if not has_checks(lead.outcome):
        return f"The misfit looks like {READINGS[reading]}." if reading else ""
    what = (
        f"the misfit looks like {READINGS[reading]}"
        if reading
        else meaning(check, sample, lead.fit)
    )
    if check == lead.outcome.worst_check:
        return describe_failure(check, lead.outcome, what)
    return f"Also, by the check {check}, {what}."


def _by(checks: list[str], sample: Observations) -> str | None:
    for kind, columns, _ in (aspect_of(check, sample) for check in checks):
        if kind == "time" and len(values_of(columns[0], sample)) <= MOST_LEVELS:
            return columns[0]
    return None


def _gain(start: Fit, better: Fit, whole: Observations) -> str:
    assert start.aic is not None and better.aic is not None and start.sample is not None
    part = "" if start.sample is whole else f" on a random {start.sample.n:,} of the subjects"
    return f"lowers the AIC by {format_number(start.aic - better.aic, 3)}{part}"


def _nothing_helps(checks: list[str], sample: Observations, thin: bool) -> str:
    lead = "None of the usual richer models fits clearly better"
    if thin:
        return f"{lead} on a part of the data. In so large a sample, the flaw may be slight."
    if checks != [LAW]:
        return f"{lead}. Look for outliers, and for a covariate that is missing."
    ties = "times that are rounded or heaped (`resolution`), " * (not sample.resolution)
    return f"{lead}. Look for {ties}groups that differ (`by`), or errors in the data."


def advise(sample: Observations, tested: Sequence[Tested], alpha: float) -> Advice | None:
    """For the rejected model with the lowest AIC. If a listed model is not rejected and about as
    good, that one is the answer, and nothing is fitted."""
    fitted = [each for each in tested if each.outcome.status == "ok"]
    fitted = [each for each in fitted if not is_predictions(each.fit)]
    if not (rejected := [each for each in fitted if each.rejected]):
        return None
    lead = max(rejected, key=lambda each: _merit(each.fit, 1.0))
    worst = lead.outcome.worst_check or LAW
    if reason := why_no_law(lead.fit):
        said = tuple(filter(None, [_finding(worst, None, lead, sample)]))
        return Advice(lead.label, said, f"No other model was tried. {reason}")
    passing = [
        each
        for each in fitted
        if not each.rejected
        and each.fit.discrete == lead.fit.discrete
        and _merit(each.fit, 1.0) > _merit(lead.fit, 1.0) - 1
    ]
    listed = max(passing, key=lambda each: _merit(each.fit, 1.0), default=None)
    if listed and (worst == LAW or _merit(listed.fit, 1.0) > _merit(lead.fit, 1.0) + 5):
        start, better = lead.fit, listed.fit
        mended = {worst: read_misfit(start, better) if worst == LAW else None}
    else:
        part = thinned(sample, max(_MOST_CELLS // max(_size(lead.fit), 2), _LEAST_ROWS))
        start = (None if part is sample else _try(part, lead.fit.model)) or lead.fit
        better, mended = _search(lead, start, tested, sample, alpha)
        listed = _listed_as(better, tested, sample) if mended else None
    checks = {worst: None} | mended
    findings = (_finding(name, reading, lead, sample) for name, reading in checks.items())
    advice = Advice(lead.label, tuple(filter(None, findings)), "", reading=mended.get(LAW))
    if listed:
        proposal = f"Turn to {listed.label}, which is tested here too, and is not rejected."
        return advice._replace(proposal=proposal, listed=listed.label)
    advice = advice._replace(by=_by(list(checks), sample))
    if not mended:
        return advice._replace(proposal=_nothing_helps([worst], sample, start is not lead.fit))
    proposal = f"Try this model, which {_gain(start, better, sample)}:"
    return advice._replace(proposal=proposal, model=better.model)
