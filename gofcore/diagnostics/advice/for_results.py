"""Advice on finished tests."""

from collections.abc import Sequence

from gofcore.core.progress import report_share, working_on
from gofcore.diagnostics.advice.next_step import Advice, Tested, advise_groups, in_view_of
from gofcore.diagnostics.result_record import ResultRecord
from gofcore.diagnostics.verdicts import ALPHA


def search_advice(
    named: Sequence[tuple[str, ResultRecord]], alpha: float, calibration: str, threads: int = 1
) -> tuple[Advice, ...]:
    """For models tested with one kernel, each under its name and in all groups."""
    samples = {result.group: result.sample for _, result in reversed(named)}
    tested = [Tested(name, r.fit, r, r.rejected(alpha), r.group) for name, r in named]
    with working_on("looking for a better model"):
        return advise_groups(
            samples, tested, alpha, calibration=calibration, threads=threads, progress=report_share
        )


def advice_for(named: Sequence[tuple[str, ResultRecord]]) -> tuple[Advice, ...]:
    """As the results' user asked for it."""
    if not named or not (first := named[0][1]).wants_advice:
        return ()
    found = search_advice(named, ALPHA, first.asked_calibration)
    return tuple(in_view_of(advice, first.tolerance) for advice in found)
