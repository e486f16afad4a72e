"""Where a sample's rows came from and how they were read. No number depends on it."""

from dataclasses import dataclass

from gofcore.records import Ints, Texts, array

TIE_MARK = "A rejection may come from rounding alone"


def is_tie_warning(text: str) -> bool:
    """Whether this is the warning on tied times, which does not apply to a discrete law."""
    return TIE_MARK in text


@dataclass(frozen=True, eq=False, kw_only=True)
class Provenance:
    """`notes` say how the source was read; `warnings` bear on the result.

    `readings` are those of the notes that belong in a paper's methods.
    """

    source: str
    checksum: str
    row_word: str
    time_label: str
    dropped_rows: Ints = array("line or row number of an invalid row left out", "dropped")
    dropped_reasons: Texts = array("why the row was left out", "dropped")
    n_uninformative: int
    shift: float
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    resolution: float | None = None
    rounding: str | None = None
    window_edges: str | None = None
    rows_given: int | None = None
    weight_label: str | None = None
    readings: tuple[str, ...] = ()
