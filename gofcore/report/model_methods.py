"""The methods paragraph's sentences on models, checks and calibrations."""

from collections.abc import Iterable

from gofcore.core.formatting import shortened
from gofcore.diagnostics.result_record import ResultRecord
from gofcore.diagnostics.verdicts import aspect_of
from gofcore.families.effects import EFFECTS
from gofcore.fitting.record import FitRecord
from gofcore.models.contract.aspects import FORM, INTERACTION, TIME
from gofcore.models.model import TIES
from gofcore.report.text.estimates import knot_lines
from gofcore.report.text.wording import CALIBRATION_WORDS

_SPLINES_NAMED = 3
_CHECK_WORDS = {
    FORM: "the functional form of covariates",
    TIME: "the constancy of effects over time",
    INTERACTION: "interactions of pairs",
}


def series(words: Iterable[str]) -> str:
    *first, last = dict.fromkeys(words)
    return f"{', '.join(first)} and {last}" if first else last


def model_names(results: list[ResultRecord]) -> str:
    fitted = [r for r in results if r.fit.is_estimated]
    return series(
        r.fit.label + "".join(f" with {key} fixed at {v:g}" for key, v in r.fit.fixed.items())
        for r in fitted or results
    )


def _effect_words(fit: FitRecord) -> str:
    if fit.effect == "aft" and fit.ratio_name != EFFECTS["aft"].ratio:
        return "the log of the mean" if fit.ratio_name else "a shift of location"
    return EFFECTS[str(fit.effect)].words


def _entry_sentences(results: list[ResultRecord]) -> list[str]:
    """Which covariates have coefficients, and through which effects."""
    entered: dict[str, set[str]] = {}
    fits = []
    for fit in (result.fit for result in results if result.fit.coefficients):
        if names := {n for t in fit.coefficient_terms if not t.parameter for n in t.covariates}:
            entered.setdefault(fit.label, set()).update(names)
            fits.append(fit)
    if not fits:
        return []
    in_any = set().union(*entered.values())
    terms = ", ".join(name for name in results[0].sample.levels if name in in_any)
    how = []
    if any(names != in_any for names in entered.values()):
        how.append("as each model's formula says")
    if any(not fit.formula for fit in fits):
        how.append("linearly where no formula is given")
    manner = f", {' and '.join(how)}," if how else ""
    return [f"Covariates ({terms}) entered{manner} through {series(map(_effect_words, fits))}."]


def _check_sentences(results: list[ResultRecord]) -> list[str]:
    """Of the checks that were made: a fit absorbs some, and one covariate has no pair."""
    checked: dict[str, dict[str, None]] = {kind: {} for kind in _CHECK_WORDS}
    for result in (each for each in results if each.fit.is_estimated):
        for check in result.check_p_values:
            if (aspect := aspect_of(check, result.sample)).kind in checked:
                checked[aspect.kind] |= dict.fromkeys(aspect.covariates)
    made = [
        f"{_CHECK_WORDS[kind]} ({shortened(', '.join(names), 300)})"
        for kind, names in checked.items()
        if names
    ]
    if not made:
        return []
    opening = (
        "We" if all(not r.fit.has_distribution for r in results) else "Besides any fitted law, we"
    )
    return [
        f"{opening} checked {series(made)}; a regression's verdict rests on the smallest of these "
        "p-values, calibrated jointly over all checks."
    ]


def _covariate_sentences(results: list[ResultRecord]) -> list[str]:
    fits = [r.fit for r in results if r.fit.coefficients]
    sentences = _entry_sentences(results)
    if rules := [
        fit.options.get("ties", TIES[0]).title() for fit in fits if not fit.has_distribution
    ]:
        sentences.append(f"Cox models treated ties by the rule of {series(rules)}.")
    if names := [name for fit in fits for name in fit.ancillary]:
        sentences.append(f"Terms for {series(names)} were added on the unbounded scale.")
    if splines := list(dict.fromkeys(line for fit in fits for line in knot_lines(fit))):
        sentences.append(
            f"The spline {'; '.join(splines)}."
            if len(splines) <= _SPLINES_NAMED and not any(r.group is not None for r in results)
            else "The knots of the splines are given with the estimates."
        )
    return sentences + _check_sentences(results)


def model_sentences(results: list[ResultRecord]) -> list[str]:
    """How covariates entered, and where the errors and the p-values come from."""
    sentences = _covariate_sentences(results)
    if any(r.fit.robust for r in results):
        sentences.append("Standard errors are robust (sandwich) estimates.")
        sentences.append("The AIC is design-based (Lumley and Scott, 2015).")
    if any(not r.fit.is_estimated for r in results):
        sentences.append("Outside predictions were tested as given, with nothing fitted to them.")
    tested = [r for r in results if r.status == "ok"] or results
    words = series(CALIBRATION_WORDS[r.calibration] for r in tested)
    sentences.append(f"P-values come from {words}.")
    if any(0 < r.refits < r.draws for r in tested):
        sentences.append(
            "Refitting stopped early where the p-value was plainly large, by a sequential rule "
            "that keeps the test's level."
        )
    if failed := max(r.failed_refits for r in tested):
        sentences.append(
            f"Refits that found no maximum, at most {failed:,} of {results[0].draws:,} in a test, "
            "were left out."
        )
    return sentences
