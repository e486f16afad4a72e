"""Rows censored at their own lower truncation limit c: they say that X > c, given X ≥ c.

A continuous law makes that certain, so a sample sets them aside. To a law of counts it is news.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

from gofcore.core.records import Floats, Ints, Mask, array


@dataclass(frozen=True, eq=False)
class LimitRows:
    """The fields mean what those of `Observations` do."""

    levels: dict[str, list[str]]
    low: Floats = array("the count is above this, its lower truncation limit", "limit_row")
    high: Floats = array("upper truncation limit", "limit_row")
    event: Mask = array("whether the count is known to be finite", "limit_row")
    count: Floats = array("number of subjects that the row stands for", "limit_row")
    variables: Floats = array("covariate value, or index of its level", "limit_row", "variable")
    group: Ints = array("index of the row's group in group_labels", "limit_row")
    position: Ints = array("place among the rows as given, from 0", "limit_row")
    row_number: Ints = array("line or row number in the source", "limit_row")
    weight: Floats | None = array("sampling weight of each subject", "limit_row", default=None)
    cluster: Ints | None = array("index of the row's cluster", "limit_row", default=None)

    def by_row(self) -> dict[str, Any]:
        values = {f.name: getattr(self, f.name) for f in fields(self) if f.metadata}
        return {name: column for name, column in values.items() if column is not None}

    def of_group(self, group: int) -> "LimitRows | None":
        if not (own := self.group == group).any():
            return None
        columns = {name: column[own] for name, column in self.by_row().items()}
        return replace(self, **columns | {"group": 0 * self.group[own]})
