"""The view of a result, laid out for Python's print and for a notebook."""

from collections.abc import Sequence

from gofcore.core.formatting import shortened
from gofcore.report.blocks import Block, wrapped
from gofcore.report.view import ResultView


def result_heading(view: ResultView) -> str:
    where = f", {view.group_name}" if view.group_name else ""
    return f"Goodness of fit: {view.label}{where}"


def _test_blocks(view: ResultView) -> list[Block]:
    if not view.is_tested:
        return [Block("", [f"{view.status}: {view.message}"])]
    holm = f", Holm-adjusted {view.p_holm}" if view.p_holm else ""
    limit = ", in its normal limit" if view.is_in_normal_limit else ""
    how = f"(calibration {view.calibration}{'' if view.calibration == 'model' else limit})"
    blocks = []
    if view.p_value:  # a model that leaves the distribution open has none
        own = f"for the law alone {how}" if view.checks else f"{how}{holm}"
        paper = f"{view.p_multiplier} by the paper's bootstrap{limit}"
        blocks = [
            Block("statistic", [f"{view.statistic} (kernel {view.kernel}, score {view.score})"]),
            Block("p-value", [f"{view.p_value} {own}", paper]),
        ]
    if view.checks:
        over_all = f" over all {len(view.checks)} checks" if len(view.checks) > 1 else ""
        unsaid = "" if view.p_value else f" {how}"
        blocks.append(Block("checks", [view.checks_in_brief]))
        blocks.append(Block("p_any", [f"{view.p_any}{over_all}{unsaid}{holm}; this one decides"]))
        blocks.append(Block("assumption", wrapped(*view.assumptions_in_brief)))
    caution = (
        f"A small p-value speaks against the {view.subject}; a large one does not prove it right."
    )
    return [*blocks, Block("", [caution])]


def result_blocks(view: ResultView, *, by_period: bool = False) -> list[Block]:
    """All that needs no further fit, and if asked the ratios `by_period`, which do."""
    estimates, periods = view.estimates, view.periods if by_period else Block("")
    message = wrapped(view.message) if view.is_tested else []
    return [
        Block("data", [view.data]),
        Block("fit", [estimates.values, estimates.likelihood]),
        estimates.effects(),
        *_test_blocks(view),
        Block("misfit", wrapped(*view.misfit_in_brief)),
        periods._replace(lines=wrapped(*periods.lines)),
        Block("truncation", wrapped(*view.truncation)),
        Block("95% CI", [estimates.intervals]),
        Block("note", [*message, *estimates.caveats, "; ".join(view.notes)]),
        Block("", [f"warning: {warning}" for warning in view.warnings]),
        Block("in words", wrapped(*view.predictions)),
    ]


def group_table(views: Sequence[ResultView]) -> dict[str, list[str]]:
    return {
        views[0].group_word if views else "group": [shortened(v.group or "", 40) for v in views],
        "n": [view.n for view in views],
        "verdict": [view.verdict for view in views],
        "p_any": [view.p_any for view in views],
        "p_holm": [view.p_holm for view in views],
        "size of misfit": [view.size_cell for view in views],
        "adequacy": [view.adequacy for view in views],
        "warnings": [str(len(view.warnings) or "") for view in views],
    }
