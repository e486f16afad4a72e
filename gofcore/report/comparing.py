"""Does the choice of model matter? Each question across the models."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from gofcore.answers.queries import USUAL_LEVEL, Query
from gofcore.answers.question import Answer
from gofcore.core.confidence import Estimate
from gofcore.core.formatting import digits_apart, format_beside_one, format_number, shortened
from gofcore.core.observations import Observations
from gofcore.report.answer_records import verdict_of_answer, warnings_of_model
from gofcore.report.findings import Finding, named_remarks
from gofcore.report.text.group_words import group_name
from gofcore.report.text.own_rows import OTHER_ROWS, rows_differ
from gofcore.report.text.question_words import describe_query, window_words

if TYPE_CHECKING:
    from gofcore.answers.model_free import DirectAnswer

QUESTIONS_SHOWN = 12
_NO_TEST_CAN_VOUCH = (
    "An answer marked as extrapolated reaches beyond the data. No test can vouch for it: it rests "
    "on the model's form, and so does its interval."
)
_ALL_REJECTED = (
    "Every model that could be tested{where} is rejected. The answers are shown all the same, but "
    "their intervals take each model to be right, and so do not allow for its misfit."
)
_ONLY_A_RANGE = (
    "The data give only this range, as they do not say where within their intervals, or below "
    "their limits, the values lie. It is no confidence interval."
)
_NO_DIFFERENCE = {"difference": 0.0, "ratio": 1.0}
_NOTABLE_FACTOR = 1.5  # below it, the two numbers say more than their ratio
_FARTHEST_BAR = 2.0  # an interval is drawn to so many typical widths beyond the estimates


class AnswerRow(NamedTuple):
    """`verdict` is empty for the nonparametric estimate, which may be known only to a `span`."""

    name: str
    verdict: str
    answer: Answer
    span: tuple[float, float] | None = None

    @property
    def has_number(self) -> bool:
        return not math.isnan(self.answer.estimate)

    @property
    def is_extrapolated(self) -> bool:
        return self.has_number and self.answer.extrapolated

    @property
    def estimate(self) -> str:
        if self.span:
            least, most = (format_number(end, digits_apart(*self.span)) for end in self.span)
            return f"at most {most}" if self.span[0] == -math.inf else f"{least} to {most}"
        return self._shown(self.answer.estimate) if self.has_number else "none"

    @property
    def interval(self) -> str:
        ends = self.answer.low, self.answer.high
        return "" if math.isnan(ends[0]) else " to ".join(map(self._shown, ends))

    def _shown(self, value: float) -> str:
        digits = digits_apart(self.answer.low, self.answer.high)
        return format_beside_one(value, digits).replace("inf", "infinity")


class SideBySide(NamedTuple):
    """`rows` are the models that are not rejected, or failing those all that have an answer, and
    then the nonparametric estimate. `others` are the remaining models. A contrast has a `scale`."""

    heading: str
    level: str
    sentence: str
    rows: list[AnswerRow]
    others: list[AnswerRow]
    scale: str = ""

    @property
    def has_nonparametric(self) -> bool:
        return any(not row.verdict for row in self.rows)

    def _on_axis(self, value: float) -> float:
        if self.scale != "ratio":
            return value
        return -math.inf if value <= 0 else math.log(value)

    def bar(self, answer: Answer) -> list[float] | None:
        """The estimate, its ends and, for a contrast, the value of no difference, in percent of an
        axis that `rows` share. Beyond the axis, each is at 0 or 100. A ratio's is logarithmic."""
        own, *shown = (
            Estimate(*map(self._on_axis, each[:3]))
            for each in (answer, *(row.answer for row in self.rows))
        )
        shown = [each for each in shown if math.isfinite(each.value)]
        widths = sorted(a.high - a.low for a in shown if 0 < a.high - a.low < math.inf)
        if not (len(shown) > 1 and widths and math.isfinite(own.value)):
            return None
        least, most = min(a.value for a in shown), max(a.value for a in shown)
        margin = _FARTHEST_BAR * max(widths[len(widths) // 2], most - least)
        marks = [0.0] if self.scale else []
        ends = [x for x in itertools.chain(marks, *shown) if least - margin <= x <= most + margin]
        span = max(ends) - min(ends) or margin
        values = (own.value if math.isnan(value) else value for value in (*own, *marks))
        return [min(max(6 + 88 * (value - min(ends)) / span, 0), 100) for value in values]


def _agreement(rows: list[AnswerRow]) -> str:
    pairs = list(itertools.permutations(rows, 2))
    for a, b in pairs:
        if a.answer.high < b.answer.low:
            return f"the intervals of {a.name} and {b.name} do not overlap, so the choice matters"
    for a, b in pairs:
        if a.answer.estimate < b.answer.low or a.answer.estimate > b.answer.high:
            return (
                f"the estimate of {a.name} lies outside the interval of {b.name}, so the choice "
                "adds to the uncertainty"
            )
    if not all(row.interval for row in rows):
        return "not all have an interval to compare the others with"
    return "each estimate lies within every other model's interval"


def _beside_no_difference(rows: list[AnswerRow], scale: str) -> str:
    """Whether the models lead to one conclusion on a contrast."""
    null, rows = _NO_DIFFERENCE[scale], [row for row in rows if row.interval]
    sides: dict[str, list[str]] = {}
    for row in rows:
        if row.answer.low > null:
            where = "lies above"
        elif row.answer.high < null:
            where = "lies below"
        else:
            where = "includes"
        sides.setdefault(f"{where} {null:g}", []).append(row.name)
    if len(sides) > 1:
        parts = [f"{where} for {', '.join(names)}" for where, names in sides.items()]
        return f"The interval {', but '.join(parts)}: that conclusion depends on the model."
    return "".join(f"{'Every' if len(rows) > 1 else 'Its'} interval {where}." for where in sides)


def _disagreement(rows: list[AnswerRow], n_standing: int, query: Query) -> str:
    """Of rows that have numbers. If they are of models that are not rejected, `n_standing` counts
    those, with an answer or not; and else it is 0."""
    if not rows:
        return "No model has an answer."
    if len(rows) == 1:
        which = " that is not rejected" if n_standing else ""
        return (
            f"Only one model{which} has an answer, so this does not show whether "
            "the choice matters: another that fits as well may answer otherwise."
        )
    models = f"The {len(rows)} models"
    if n_standing > len(rows):
        models += " that are not rejected and have an answer"
    elif n_standing:
        models += " that are not rejected"
    least, *_, most = sorted(rows, key=lambda row: row.answer.estimate)
    if least.estimate == most.estimate:
        return f"{models} give {least.estimate} alike."
    low, high = least.answer.estimate, most.answer.estimate
    is_probability = query.question.estimand.is_probability
    # Near 0, a small change in a difference is a large factor.
    is_relative = query.scale == "ratio" if query.versus else not is_probability
    has_factor = is_relative and 0 < _NOTABLE_FACTOR * low <= high < math.inf
    factor = f", a factor of {format_number(high / low, 2)}" if has_factor else ""
    return (
        f"{models} give from {least.estimate} ({least.name}) to {most.estimate} ({most.name})"
        f"{factor}; {_agreement(rows)}."
    )


def _direct_notes(direct: "DirectAnswer", query: Query, sample: Observations) -> Iterator[str]:
    if direct.span:
        yield _ONLY_A_RANGE
    if query.versus:
        yield f"It compares {direct.subjects:,} subjects with {direct.versus_subjects:,}."
    elif query.covariates:
        yield f"From the {direct.subjects:,} subjects with these covariates."
    if direct.within:
        shown = "the two sides share" if query.versus else "the data show"
        yield f"This is {window_words(direct.within, sample.time_unit)}, as {shown} no others."
    if query.level != USUAL_LEVEL and not math.isnan(direct.answer.low):
        yield "This is a 95% interval."


def _direct_rows(
    findings: list[Finding], query: Query, whole: Observations | None
) -> list[AnswerRow]:
    from gofcore.answers.model_free import direct_answer  # slow to import

    known, label = (whole or findings[0].result.sample).levels, findings[0].result.group
    named = query.values_for(known) | query.versus_for(known)
    having = [f.result for f in findings if named.keys() <= f.result.sample.levels.keys()]
    if query.question.estimand.needs_all_causes:
        if whole is None or not having:
            return []
        largest = max(having, key=lambda each: each.sample.n)
        whole = next(f.sample for f in findings if f.result is largest) or whole
        group, cause = divmod(whole.group_labels.index(label), len(whole.cause_labels))
        direct = direct_answer(sample := whole.take(whole.group == group), query, cause=cause)
    elif having:
        result = max(having, key=lambda each: (each.fit.discrete, each.sample.n))
        direct = direct_answer(sample := result.sample, query, result.fit.discrete)
    else:
        return []
    if not direct:
        return []
    name, notes = f"{direct.name} estimate", list(_direct_notes(direct, query, sample))
    others = ", ".join(each for each in known if each not in named)
    if named and others and (query.average or query.versus):
        name = f"unadjusted {name}"
        notes.append(f"It takes no account of {shortened(others, 200)}.")
    return [AnswerRow(name, "", direct.answer.noting(" ".join(notes)), direct.span)]


def answer_warnings(
    findings: list[Finding], comparisons: Sequence[SideBySide], alpha: float
) -> list[str]:
    rows = [row for each in comparisons for row in (*each.rows, *each.others) if row.has_number]
    verdicts = {f.verdict(alpha) for f in findings}
    answered = [f for f in findings if f.name in {row.name for row in rows}]
    warnings = [
        f"This bears on the answers too. {remark}"
        for remark in named_remarks(answered, warnings_of_model)
    ]
    if rows_differ(f.result.sample for f in answered):
        warnings.append(OTHER_ROWS)
    if any(row.answer.extrapolated for row in rows):
        warnings.append(_NO_TEST_CAN_VOUCH)
    if rows and "rejected" in verdicts and "not rejected" not in verdicts:
        group = findings[0].result.group
        where = "" if group is None else f" in {group_name(findings[0].result.sample, group)}"
        warnings.insert(0, _ALL_REJECTED.format(where=where))
    return warnings


def compare_answers(
    findings: list[Finding],
    queries: Sequence[Query],
    alpha: float,
    whole: Observations | None = None,
) -> list[SideBySide]:
    """Of one group and kernel, for the first few queries. The nonparametric estimate of an
    incidence needs the `whole` sample, which has all the causes."""
    comparisons, sample = [], whole or findings[0].result.sample
    for at, query in enumerate(queries[:QUESTIONS_SHOWN]):
        rows = [
            AnswerRow(f.name, verdict_of_answer(f, f.answers[at], alpha), f.answers[at])
            for f in findings
        ]
        answered = [row for row in rows if row.has_number]
        standing = [row for row in answered if row.verdict == "not rejected"]
        n_standing = sum(row.verdict == "not rejected" for row in rows)
        sentence = _disagreement(standing or answered, n_standing if standing else 0, query)
        if scale := query.scale if query.versus else "":
            sentence = f"{sentence} {_beside_no_difference(standing or answered, scale)}".strip()
        if answered and not standing and n_standing:
            sentence = f"No model that passed the test has an answer. {sentence}"
        shown = standing or answered or rows
        comparisons.append(
            SideBySide(
                describe_query(query, sample.levels, sample.time_unit),
                f"{100 * query.level:.10g}%",
                sentence,
                [*shown, *_direct_rows(findings, query, whole)],
                [row for row in rows if row not in shown],
                scale,
            )
        )
    return comparisons


def shared_notes(rows: Sequence[AnswerRow]) -> list[str]:
    """Each note once, after the names of the rows that have it, unless all the models do."""
    models = [row.name for row in rows if row.verdict]
    names: dict[str, list[str]] = {}
    for row in rows:
        for note in row.answer.notes:
            names.setdefault(note, []).append(row.name)
    everyone = models, [row.name for row in rows]
    return [note if own in everyone else f"{', '.join(own)}: {note}" for note, own in names.items()]


def horizon(queries: Sequence[Query], comparisons: Sequence[SideBySide]) -> float:
    """The latest time that is asked about, or that is a quantile of a curve that is drawn."""
    times = [query.question.at for query in queries if not query.question.estimand.is_inverse]
    for query, comparison in zip(queries, comparisons, strict=False):
        if query.question.estimand.is_inverse and not (query.covariates or query.versus):
            times += [row.answer.estimate for row in comparison.rows]
    return max(filter(math.isfinite, times), default=-math.inf)
