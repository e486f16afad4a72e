"""The two signs that rows which were taken as right-censored are in fact non-detects."""

import numpy as np

from gofcore.core.records import Floats, Ints, Mask
from gofcore.ingest.parsing.censoring import SIDE_CURE, Ends, unstated_side
from gofcore.ingest.parsing.flags import Flags
from gofcore.ingest.parsing.spellings import regex, words
from gofcore.ingest.table import Table

_FEW_LIMITS, _ROWS_PER_LIMIT = 10, 3
_CONCENTRATION = regex(r"\b(conc|concentration|pp[mbt]|tit(er|re)|copies|[mμunp]g [dmk]?[lg])\b")


def _at_few_low_values(limits: Floats, count: Floats, events: Floats, event_count: Floats) -> bool:
    """Whether the censored values repeat as a laboratory's limits do, under most of the events."""
    values, index = np.unique(limits, return_inverse=True)
    shares = np.bincount(index, count) / count.sum()
    few = 1 + int(np.searchsorted(np.cumsum(np.sort(shares)[::-1]), 0.9 - 1e-9))
    if few > min(_FEW_LIMITS, count.sum() / _ROWS_PER_LIMIT):
        return False
    order = np.argsort(events)
    # In a life table, events and withdrawals share a few times, and in matched sets just one.
    if len(np.unique(events)) < 2 * few:
        return not len(events)
    share_under = np.append(0, np.cumsum(event_count[order])) / event_count.sum()
    under = share_under[np.searchsorted(events[order], values)]
    not_over = share_under[np.searchsorted(events[order], values, side="right")]
    return bool(shares @ not_over <= (0.5 if under[0] <= 0.05 else 0.25))


def check_for_non_detects(
    table: Table, flags: Flags, ends: Ends, count: Floats, group: Ints, valid: Mask
) -> None:
    """One sign of non-detects brings a warning, and both a refusal. `group` is of `valid` rows."""
    time, assumed, count = ends.low[valid], ends.assumed[valid], count[valid]
    if not assumed.any():
        return
    exact = time == ends.high[valid]
    named = flags.speaks_of_detection or bool((time == -np.inf).any())

    def subjects_low(rows: Mask) -> float:
        censored, events = rows & assumed, rows & exact
        if not censored.any() or not (named or events.any()):
            return 0.0
        low = _at_few_low_values(time[censored], count[censored], time[events], count[events])
        return count[censored].sum() * low

    # Each analyte has limits of its own.
    low = subjects_low(np.ones_like(assumed)) > 0 or (
        group.any()
        and 2 * sum(subjects_low(group == at) for at in range(group.max() + 1))
        > count[assumed].sum()
    )
    if named and low:
        raise unstated_side(
            table, flags, "it speaks of detection while they sit at a few low values"
        )
    name = table.roles["time"].name
    signs = {
        f"{flags.column.name!r} speaks of detection": named,
        "they sit at a few low values": low,
        f"{name!r} looks like a concentration": _CONCENTRATION.search(" ".join(words(name))),
    }
    if sign := next((text for text, holds in signs.items() if holds), None):
        table.warnings.append(f"Censored rows were read as right-censored, but {sign}. {SIDE_CURE}")
