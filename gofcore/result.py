"""A finished test, as the API, the command line and the reports present it."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, SupportsIndex, overload

from numpy.typing import ArrayLike

from gofcore.answers.estimands import ESTIMANDS
from gofcore.answers.question import SCALES
from gofcore.core.errors import InputError, require_choice
from gofcore.core.observations import delimited
from gofcore.diagnostics.result_record import ResultRecord
from gofcore.diagnostics.verdicts import ALPHA
from gofcore.fitted import Fit, answer_tables
from gofcore.report.blocks import WIDTH, Block, as_html, as_text
from gofcore.report.printed import group_table, result_blocks, result_heading
from gofcore.report.text.advice import Advice, advice_for
from gofcore.report.text.pasting import PYTHON, advice_lines, for_whom
from gofcore.report.view import ResultView

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_ON_PRINTING = "print() this result, or read its `advice`: that fits a few richer models."
_ON_PRINTING_PERIODS = "print() this result, for more on the effect that changes with time."
_ON_PRINTING_GROUPS = f"At level {ALPHA}. print() these for details, or pick a group by its label."


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result(ResultRecord):
    """An outcome with its sample and fit. `warnings` gathers those of all three."""

    fit: Fit

    @classmethod
    def of(cls, record: ResultRecord) -> "Result":
        values: dict[str, Any] = vars(record) | {"fit": Fit.of(record.fit)}
        return cls(**values)

    @cached_property
    def advice(self) -> Advice | None:
        """If rejected at 0.05: what failed, and as `model` the least change that passes."""
        return next(iter(advice_for([(self.fit.label, self)])), None)

    def _at_once(self) -> tuple[str, list[Block]]:
        """Without the parts that take further fits."""
        blocks = result_blocks(view := ResultView(self))
        if view.time_varying:
            blocks.append(Block("by period", [_ON_PRINTING_PERIODS]))
        if self.wants_advice and view.is_rejected and self.fit.is_estimated:
            blocks.append(Block("next step", [_ON_PRINTING]))
        return result_heading(view), blocks

    def __repr__(self) -> str:
        return as_text(*self._at_once())

    def _repr_html_(self) -> str:
        return as_html(*self._at_once())

    def __str__(self) -> str:
        advice = advice_lines(self.advice, PYTHON, WIDTH) if self.advice else []
        blocks = result_blocks(view := ResultView(self), by_period=True)
        return as_text(result_heading(view), [*blocks, Block("next step", advice)])

    def plot(self, alpha: float = ALPHA, *, details: bool = False) -> "Figure":
        """The fit over the nonparametric estimate, the misfit, the null distribution, and the
        residuals along the three covariates where they stray most. `details` adds the other
        covariates, the probability plot and the hazard."""
        from gofcore.report.plots.overview import plot_test

        return plot_test(self.sample, self.fit, self, alpha, details)


def _labels(result: Result) -> dict[str, str | None]:
    """Its value of `by` and its cause, of those that it has."""
    label, cause = result.group or "", result.sample.own_cause
    if cause is None:
        return {"group": result.group}
    if label == cause:
        return {"cause": cause}
    group = label.removesuffix(f", {cause}")
    if group == label:
        group = label.removesuffix(f", {delimited(cause)}")
    return {"group": group, "cause": cause}


class GroupResults(tuple[Result, ...]):
    """One result per group, in the order of their labels. Index by position or by label."""

    @overload
    def __getitem__(self, key: SupportsIndex | str) -> Result: ...
    @overload
    def __getitem__(self, key: slice) -> tuple[Result, ...]: ...

    def __getitem__(self, key: SupportsIndex | str | slice) -> Result | tuple[Result, ...]:
        by_label = {result.group: result for result in self}
        if isinstance(key, str):
            return by_label[key]
        hint = f"For the group labelled {key}, write results[{str(key)!r}]."
        try:
            found = super().__getitem__(key)
        except IndexError:
            ending = f" {hint}" if str(key) in by_label else ""
            raise IndexError(f"Positions run from 0 to {len(self) - 1}.{ending}") from None
        if isinstance(found, Result) and by_label.get(str(key), found) is not found:
            message = f"results[{key}] counts by position, and is group {found.group!r}. {hint}"
            warnings.warn(message, stacklevel=2)
        return found

    def _asked_together(self, quantity: str) -> list[list[Result]]:
        require_choice("quantity", quantity, tuple(ESTIMANDS))
        if not self or len({result.group for result in self}) < len(self):
            raise InputError(
                "Predictions need one result for each group and cause. Of stored results, keep "
                "those of one model and kernel."
            )
        if not ESTIMANDS[quantity].needs_all_causes:
            return [[result] for result in self]
        by_group: dict[str | None, list[Result]] = {}
        for result in self:
            by_group.setdefault(_labels(result).get("group"), []).append(result)
        causes = {result.sample.own_cause for result in self}
        if len(causes) < 2 or any(len(own) < len(causes) for own in by_group.values()):
            raise InputError(
                f"The {quantity} needs the results of all competing causes, two or more. Read the "
                "sample with `cause`, and keep them all."
            )
        return list(by_group.values())

    def predict(
        self,
        quantity: str,
        at: ArrayLike | None = None,
        covariates: Any = None,
        *,
        given: tuple[ArrayLike | None, ArrayLike | None] | None = None,
        level: float = 0.95,
        versus: Any = None,
        scale: str = SCALES[0],
        average: bool = False,
    ) -> "DataFrame":
        """Each fit's `Fit.predict`, after the columns `group` and `cause`, where the sample has
        them. A group that cannot answer has a note and no numbers.

        With causes, the quantity may be "incidence": the chance of each cause by `at`. With
        `given`, it is of those who are free of every event at the window's start.
        """
        from gofcore.answers.pandas_views import labelled_frame

        whom = {"covariates": covariates, "versus": versus, "scale": scale, "average": average}
        tables, errors = dict[Result, "DataFrame"](), dict[Result, InputError]()
        for results in self._asked_together(quantity):
            try:
                found = answer_tables([r.fit for r in results], quantity, at, given, level, **whom)
                tables.update(zip(results, found, strict=True))
            except InputError as error:
                errors.update(dict.fromkeys(results, error))
        if not tables:
            raise next(iter(errors.values()))
        no_numbers = dict.fromkeys(("estimate", "low", "high"), math.nan)
        blank = next(iter(tables.values())).assign(**no_numbers, extrapolated=False)
        tables |= {result: blank.assign(note=str(error)) for result, error in errors.items()}
        return labelled_frame([(_labels(result), tables[result]) for result in self])

    def _overview(self) -> tuple[str, list[Block]]:
        views = [ResultView(result) for result in self]
        heading = f"Goodness of fit by {views[0].group_word}: {views[0].label}" if views else ""
        return heading, [Block("", [_ON_PRINTING_GROUPS], group_table(views))]

    def __repr__(self) -> str:
        return as_text(*self._overview())

    def _repr_html_(self) -> str:
        return as_html(*self._overview())

    def __str__(self) -> str:
        parts = [
            as_text(result_heading(view), result_blocks(view, by_period=True))
            for view in map(ResultView, self)
        ]
        for each in self.advice:
            heading = f"Next step{for_whom(each, self)}"
            parts.append(as_text(heading, [Block("", advice_lines(each, PYTHON, WIDTH))]))
        return "\n\n".join(parts)

    @cached_property
    def advice(self) -> tuple[Advice, ...]:
        """If any is rejected at 0.05: one model for all groups, and if that will not do, models
        for a few of them."""
        return advice_for([(result.fit.label, result) for result in self])
