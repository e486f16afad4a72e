"""A methods paragraph to paste into a paper."""

import math
import platform
from collections.abc import Iterable, Iterator, Sequence
from importlib.metadata import version

import numpy as np

from gofcore import __version__
from gofcore.answers.queries import Query
from gofcore.bootstrap.nulls import NULLS
from gofcore.core.formatting import series, shortened
from gofcore.core.observations import Observations
from gofcore.diagnostics.result_record import ResultRecord
from gofcore.diagnostics.verdicts import aspect_of
from gofcore.families.effects import EFFECTS
from gofcore.fitting.joint_tests import is_by_period
from gofcore.fitting.record import FitRecord
from gofcore.models.contract.aspects import CHECKS, FORM, INTERACTION, TIME
from gofcore.models.model import TIES
from gofcore.report.findings import Finding
from gofcore.report.text.check_words import BINNED_NOTE
from gofcore.report.text.estimates import knot_lines
from gofcore.report.text.group_words import tested_parts
from gofcore.report.text.own_rows import methods_sentences

_SPLINES_NAMED = 3
_CHECK_WORDS = {
    FORM: "the functional form of covariates",
    TIME: "the constancy of effects over time",
    INTERACTION: "interactions of pairs",
}


def _rounding_sentences(sample: Observations) -> list[str]:
    if not sample.resolution:
        return []
    if sample.dither:
        how = (
            "Each time was treated as the difference of two dates or clock readings, both rounded "
            f"down to a unit of {sample.dither:.6g}, with the start uniform within its unit"
        )
    else:
        rounding = f"; rounding: {sample.rounding}" if sample.rounding else ""
        how = f"Recorded times were treated as intervals (width: {sample.resolution:g}{rounding})"
    if not np.isfinite([sample.window_low, sample.window_high]).any():
        return [f"{how}."]
    edges = "to their middles" if sample.window_edges == "middle" else "whole"
    return [f"{how}.", f"Truncation windows covered their first and last units {edges}."]


def _data_sentences(sample: Observations) -> list[str]:
    sentences = [f"The data ({sample.describe()}) have the SHA-256 checksum {sample.checksum}."]
    sentences += [*sample.readings, *_rounding_sentences(sample)]
    if sample.shift:
        sentences.append(f"The value {sample.shift:.7g} was subtracted from all times.")
    if sample.group_labels:
        parts = tested_parts(sample)
        sentences.append(
            f"Each of the {len(sample.group_labels)} {parts} was tested separately, and p-values "
            "were adjusted over them by Holm's method."
        )
    return sentences


def _model_name(fit: FitRecord) -> str:
    return fit.label + "".join(f" with {key} fixed at {v:g}" for key, v in fit.fixed.items())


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
    known = dict.fromkeys(name for result in results for name in result.sample.levels)
    terms = ", ".join(name for name in known if name in in_any)
    how = []
    if any(names != in_any for names in entered.values()):
        has_lists = any(fit.covariates is not None for fit in fits)
        how.append(f"as each model's {'formula or own list' if has_lists else 'formula'} says")
    if any(not fit.formula for fit in fits):
        how.append("linearly where no formula is given")
    manner = f", {' and '.join(how)}," if how else ""
    return [f"Covariates ({terms}) entered{manner} through {series(map(_effect_words, fits))}."]


def _check_sentences(results: list[ResultRecord]) -> list[str]:
    """Of the checks that were made: a fit absorbs some, and one covariate has no pair."""
    checked: dict[str, dict[str, None]] = {kind: {} for kind in (*_CHECK_WORDS, *CHECKS)}
    for result in (each for each in results if each.fit.is_estimated):
        for check in result.check_p_values:
            if (aspect := aspect_of(check, result.sample)).kind in checked:
                checked[aspect.kind] |= dict.fromkeys(aspect.covariates)
    made = [
        f"{_CHECK_WORDS.get(kind, kind)} ({shortened(', '.join(names), 300)})"
        for kind, names in checked.items()
        if names
    ]
    if not made:
        return []
    opening = "Besides any fitted law, we" if any(r.fit.has_distribution for r in results) else "We"
    return [
        f"{opening} checked {series(made)}; a regression's verdict rests on the smallest of these "
        "p-values, calibrated jointly over all checks. Each assumption's p-value is the smallest "
        "among its own checks, calibrated in the same way."
    ]


def _covariate_sentences(results: list[ResultRecord]) -> list[str]:
    fits = [r.fit for r in results if r.fit.coefficients]
    sentences = _entry_sentences(results)
    partial = [fit for fit in fits if fit.kind.likelihood == "partial"]
    if rules := [fit.options.get("ties", TIES[0]).title() for fit in partial]:
        sentences.append(f"Cox models treated ties by the rule of {series(rules)}.")
    by_period = (c for fit in fits for c in fit.coefficient_terms if is_by_period(c))
    if varying := [name for each in by_period for name in each.covariates]:
        sentences.append(
            f"Under varying(), {series(varying)} had a hazard ratio for each period between the "
            "stated times, as if follow-up were split there; a period includes its end."
        )
    if any(fit.joint_tests for fit in fits):
        sentences.append("Terms with several coefficients were tested as a whole by Wald's test.")
    if tests := [r.fit.log_rank.name for r in results if r.fit.log_rank]:
        sentences.append(f"A Cox model's only factor was tested by the {series(tests)}.")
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
    words = series(NULLS[r.calibration].words for r in tested)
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


def _opening_sentence(results: list[ResultRecord], alpha: float) -> str:
    opening = "We tested the fit of the predictions"
    if fits := [result.fit for result in results if result.fit.is_estimated]:
        likelihoods = " or ".join(dict.fromkeys(fit.kind.likelihood for fit in fits))
        opening = (
            f"We fitted each model ({series(map(_model_name, fits))}) by maximum {likelihoods} "
            "likelihood and tested its fit"
        )
    versions = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "SciPy"))
    return (
        f"{opening} at level {alpha:g} with the orthogonal-score maximum mean discrepancy "
        "test of Escanciano and de Uña-Álvarez (2026), as implemented and extended in "
        f"gofcore {__version__} (Python {platform.python_version()}, {versions})."
    )


def _quantity_name(query: Query) -> str:
    question = query.question
    if question.estimand.is_integral and math.isfinite(question.at):
        return f"restricted {question.quantity}s"
    return {
        "survival": "survival probabilities",
        "quantile": "medians" if question.at == 0.5 else "quantiles",
        "incidence": "cumulative incidences",
    }.get(question.quantity, f"{question.quantity.replace('_', ' ')}s")


def _interval_method(fit: FitRecord, query: Query) -> str:
    estimand = query.question.estimand
    if query.versus:
        scale = " on the log scale" if query.scale == "ratio" else ""
        return f"the delta method{scale} for {query.scale}s"
    if estimand.needs_all_causes:
        return "the delta method on the complementary log-log scale for incidences"
    if fit.has_distribution:
        if query.average:
            return "the delta method for standardised estimates of parametric models"
        scaled = ", scaled by the sandwich variance," if fit.robust else ""
        return f"the profile likelihood{scaled} for single parametric curves"
    curves = "standardised Cox curves" if query.average else "single Cox curves"
    if estimand.is_inverse:
        return f"the inverted pointwise band for quantiles of {curves}"
    return f"the delta method on the log(−log) scale for {curves}"


def _model_answer_sentences(answered: list[tuple[FitRecord, Query]]) -> Iterator[str]:
    queries = [query for _, query in answered]
    yield f"From the models we estimated {series(map(_quantity_name, queries))}."
    if contrasts := [query for query in queries if query.versus]:
        scales = series(f"{query.scale}s" for query in contrasts)
        names = series(name for query in contrasts for name in query.versus)
        yield f"Contrasts are {scales} between values of {names}."
    if any(query.average for query in queries):
        yield (
            "Standardised estimates were read from the mean of the subjects' predicted curves, "
            "with any named covariates set and the others as observed; their intervals hold the "
            "sample's covariates fixed."
        )
    if any(query.question.estimand.needs_all_causes for query in queries):
        yield "Each cumulative incidence was computed from the fitted hazards of all causes."
    levels = series(f"{100 * query.level:.10g}%" for query in queries)
    methods = dict.fromkeys(_interval_method(*each) for each in answered)
    yield f"Confidence intervals ({levels}) assume each model, and use {series(methods)}."
    if any(not fit.has_distribution for fit, _ in answered):
        yield "Under a Cox model they include the error of the baseline hazard."


def _nonparametric_method(sample: Observations, query: Query) -> tuple[str, str]:
    """The estimate, and where its interval comes from."""
    estimand = query.question.estimand
    if estimand.needs_all_causes:
        return "Aalen–Johansen", "the infinitesimal jackknife"
    if not sample.is_followed_up:
        return "nonparametric maximum likelihood", "the estimate's pointwise band"
    name = "empirical" if sample.is_complete else "Kaplan–Meier"
    if estimand.is_integral or sample.units.is_dependent:
        return name, "the infinitesimal jackknife"
    return name, "Greenwood's variance"


def _nonparametric_sentences(sample: Observations, queries: Sequence[Query]) -> Iterator[str]:
    if not queries:
        return
    names, errors = zip(*(_nonparametric_method(sample, query) for query in queries), strict=True)
    whose = ""
    if any(query.covariates or query.versus for query in queries):
        whose = " of the subjects with the named covariate values, adjusted for no others"
    yield (
        f"Where the data allowed, we also gave {series(names)} estimates{whose}, "
        f"with 95% intervals from {series(errors)}."
    )
    if any(query.versus for query in queries):
        yield (
            "The limits of a nonparametric contrast combine those of its two sides, by the method "
            "of variance estimates recovery."
        )


def _answer_sentences(findings: list[Finding], queries: Sequence[Query]) -> Iterable[str]:
    """Of the questions that some model answered."""
    answered = [
        (finding.result.fit, query)
        for finding in findings
        for query, answer in zip(queries, finding.answers, strict=False)
        if not math.isnan(answer.estimate)
    ]
    return _model_answer_sentences(answered) if answered else ()


def methods_paragraph(
    sample: Observations,
    findings: list[Finding],
    alpha: float,
    queries: Sequence[Query] = (),
    compared: Sequence[Query] = (),
    drawn_by: str | None = None,
) -> str:
    """The `compared` queries have a nonparametric answer on the page, and its figures show the
    arms of the covariate `drawn_by`."""
    results = [finding.result for finding in findings]
    first, sentences = results[0], [_opening_sentence(results, alpha)]
    if any(r.fit.has_distribution for r in results):
        kernels = series(
            r.kernel + (f" (bandwidth {r.bandwidth:g})" if r.bandwidth else "") for r in results
        )
        sentences.append(f"We used the {first.score} score and the kernel {kernels}.")
    sentences += model_sentences(results)
    by_rows = [r for r in results if r.status == "ok" and not r.binned]
    if any(r.fit.has_distribution or r.calibration != "model" for r in by_rows):
        sentences.append(
            f"Bootstraps used {first.draws:,} draws of {first.multipliers.title()} multipliers "
            f"with seed {first.seed}."
        )
    if any(r.binned for r in results):
        sentences.append(BINNED_NOTE)
    if any(r.size for r in results):
        sentences.append(
            "The size of the misfit is the largest share of all events that a model misplaces in "
            "one stretch of time and of any one covariate, and is given with a 95% confidence "
            "interval."
        )
    if drawn_by:
        curves = "cumulative incidence" if sample.cause_labels else "distribution of the time"
        sentences.append(
            f"We drew the nonparametric estimate of the {curves} by {drawn_by}, with the fitted "
            "curves for the same subjects; neither is adjusted for other covariates."
        )
    sentences += [
        *_answer_sentences(findings, queries),
        *_nonparametric_sentences(sample, compared),
    ]
    if any(r.independence for r in results):
        sentences.append(
            "Independence of the time and its truncation limits was checked by a score test of the "
            "limits' ranks, under a nonparametric baseline hazard."
        )
    return " ".join([*sentences, *_data_sentences(sample), *methods_sentences(sample, results)])
