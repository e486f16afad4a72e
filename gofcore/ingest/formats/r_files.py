"""R's .rda and .rds files. Only the columns that are asked for are converted."""

import bz2
import datetime
import gzip
import io
import lzma
import warnings
import zoneinfo
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from rdata import parser
from rdata.parser import CharFlags, RObjectType

from gofcore.core.errors import InputError
from gofcore.core.records import Floats, Mask
from gofcore.ingest.formats.frames import (
    Frame,
    as_column,
    choose_sheet,
    read_columns,
    with_labels,
    with_missing,
    without_declared_missing,
)
from gofcore.ingest.options import DAY, LIMIT_ROLES, SECONDS_IN, TIME_ROLES, Options
from gofcore.ingest.request import Request
from gofcore.ingest.table import TEXT, Column, Table

_UNPACK: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZ": bz2, b"\xfd7": lzma}
# Type codes of R's serialisation.
_WEAK_REFERENCE, _RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 23, 24, 248, 250, 252
_WITHOUT_FLAGS_IN_BYTECODE = (2, 6, 21, 239, 240, 243, 244)
_HAS_ATTRIBUTES = 1 << 9
_NUMERIC = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL)
_DIFFTIME_UNITS = {"secs": "seconds", "mins": "minutes"}
# Their numbers are only a part of what they mean.
_COMPOSITE_CLASSES = {"Period", "Interval"}
_QUARTER_HOUR = 900  # every zone's offset is a multiple of it
_MOST_OFFSETS = 4  # of one zone: summer and winter, before and after a reform
# Midnight in UTC+13 (New Zealand) is also midnight in UTC−11, where hardly anyone lives.
_FURTHEST_EAST = 13 * 3600


def _unknown_vector(state: Any) -> tuple[Any, None]:
    return replace(state.info, type=RObjectType.NILVALUE), None


def _parse_leniently(content: bytes, vectors: Any) -> Any:
    """A saved workspace may hold raw vectors or references to packages beside its tables."""
    from rdata.parser._xdr import ParserXDR

    class Lenient(ParserXDR):
        def parse_R_object(
            self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
        ) -> Any:
            references = [] if reference_list is None else reference_list
            start, flags = self.file.tell(), self.parse_int()
            kind = None if info_int in _WITHOUT_FLAGS_IN_BYTECODE else flags & 0xFF
            if kind not in (_WEAK_REFERENCE, _RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND):
                self.file.seek(start)
                return super().parse_R_object(references, bytecode_rep_list, info_int)
            info = parser.RObjectInfo(RObjectType.NILVALUE, False, False, False, 0, 0)
            nothing = parser.RObject(info, None, None)
            if kind == _RAW:
                self.parse_string(self.parse_int())
            if kind == _PACKAGE:
                self.parse_int()
                for _ in range(self.parse_int()):
                    self.parse_R_object(references)
            if kind in (_WEAK_REFERENCE, _PACKAGE):
                references.append(nothing)
            if flags & _HAS_ATTRIBUTES:
                self.parse_R_object(references)
            return nothing

    if packer := _UNPACK.get(content[:2]):
        content = packer.decompress(content)
    body = memoryview(content)[content.index(b"X\n\0") + 2 :]
    return Lenient(body, expand_altrep=True, altrep_constructor_dict=vectors).parse_all()


def _deserialise(content: bytes, suffix: str) -> Any:
    vectors: Any = defaultdict(lambda: _unknown_vector, parser.DEFAULT_ALTREP_MAP)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the file's suffix
        try:
            return parser.parse_file(
                io.BytesIO(content),
                extension=".rds" if suffix == "rds" else ".rda",
                altrep_constructor_dict=vectors,
            )
        except (NotImplementedError, ValueError) as error:
            try:
                return _parse_leniently(content, vectors)
            except ValueError:
                raise error from None


@dataclass(frozen=True)
class _Object:
    """A view of a parsed R object."""

    raw: Any
    encoding: str

    def _view(self, raw: Any) -> "_Object":
        while raw.info.type is RObjectType.REF:
            raw = raw.referenced_object
        return _Object(raw, self.encoding)

    def _text(self, char: Any) -> str:
        flags = char.info.gp
        encoding = "utf-8" if flags & CharFlags.UTF8 else self.encoding
        encoding = "latin-1" if flags & CharFlags.LATIN1 else encoding
        return "" if char.value is None else char.value.decode(encoding, "backslashreplace")

    def _pairs(self, link: Any) -> Iterator[tuple[str, "_Object"]]:
        while link is not None and link.info.type is RObjectType.LIST:
            if link.tag is not None:
                yield self._text(self._view(link.tag).raw.value), self._view(link.value[0])
            link = link.value[1]

    def attribute(self, name: str) -> "_Object | None":
        return dict(self._pairs(self.raw.attributes)).get(name)

    def texts(self, name: str | None = None) -> list[str]:
        """Its own strings, or those of an attribute."""
        owner = self if name is None else self.attribute(name)
        if owner is None or owner.raw.info.type is not RObjectType.STR:
            return []
        return [self._text(char).strip() for char in owner.raw.value]

    def numbers(self, name: str | None = None) -> Floats:
        owner = self if name is None else self.attribute(name)
        if owner is None or owner.raw.info.type not in _NUMERIC:
            return np.empty(0)
        values = np.ma.filled(np.ma.asarray(owner.raw.value).astype(float), np.nan)
        return np.where(np.isnan(values), np.nan, values)  # R's NA signals in arithmetic

    def members(self) -> list[tuple[str, "_Object"]]:
        if self.raw.info.type is RObjectType.LIST:
            return list(self._pairs(self.raw))
        if self.raw.info.type is not RObjectType.VEC:
            return []
        names = self.texts("names") or [str(k + 1) for k in range(len(self.raw.value))]
        return list(zip(names, map(self._view, self.raw.value), strict=True))

    def matrix(self) -> Floats:
        return self.numbers().reshape(self.numbers("dim").astype(int), order="F")


def _surv(name: str, surv: _Object) -> Column:
    """The parts of a Surv object, by role."""
    kind, (*times, status) = surv.texts("type")[0], surv.matrix().T
    if kind.startswith("interval"):  # status: 0 right-censored, 1 exact, 2 left-censored, 3 between
        first, second = times
        parts = {
            "lower": Column(name, np.where(np.isin(status, (0, 1, 3)), first, np.nan)),
            "upper": Column(name, np.select([status == 3, status > 0], [second, first], np.nan)),
        }
        return Column(name, first, parts=parts)
    states = surv.texts("states")
    labels = dict(enumerate(["censored", *states])) if states else {}
    parts = {
        "time": Column(name, times[-1]),
        "event": Column("status", status, labels={float(k): text for k, text in labels.items()}),
    }
    if len(times) == 2:
        parts["entry"] = Column(f"start of {name}", times[0])
    return Column(name, times[-1], parts=parts, censoring="left" if kind == "left" else "right")


def _moments(name: str, seconds: Floats, zone: str) -> Column:
    import pandas as pd

    try:
        zoneinfo.ZoneInfo(zone)
    except (KeyError, ValueError, OSError):  # it was saved in its session's zone, which is not kept
        return Column(
            name, seconds, clock="date", utc_offset=np.zeros(len(seconds)), zone_is_lost=True
        )
    known = np.isfinite(seconds)
    moments = pd.to_datetime(np.where(known, seconds, 0).astype("M8[s]"), utc=True)
    offset = as_column(name, moments.tz_convert(zone), "").utc_offset
    assert offset is not None
    return Column(name, seconds + offset, clock="date", utc_offset=offset)


def _coded(column: Column, vector: _Object) -> Column:
    """With what haven keeps from SPSS and Stata: value labels, and codes declared missing."""
    ends = vector.numbers("na_range")
    column = without_declared_missing(
        column,
        vector.texts("na_values") if column.is_text else list(vector.numbers("na_values")),
        [(ends[0], ends[1])] if len(ends) == 2 and not column.is_text else [],
    )
    labels = vector.attribute("labels")
    if labels is None or column.is_text:
        return column
    named = zip(labels.numbers().tolist(), labels.texts("names"), strict=False)
    return with_labels(column, {value: label for value, label in named if not np.isnan(value)})


def _tagged(vector: _Object) -> Mask:
    """haven keeps the letter of Stata's .a and SAS's .A in the fifth byte of an NA."""
    values = np.array(np.ma.getdata(vector.raw.value), dtype=float)
    return np.isnan(values) & ((values.view(np.int64) >> 32) & 0xFF != 0)


def _column(name: str, vector: _Object, source: str) -> Column:
    kind, classes = vector.raw.info.type, set(vector.texts("class"))
    if "Surv" in classes:
        return _surv(name, vector)
    plain = kind in (*_NUMERIC, RObjectType.STR) and not classes & _COMPOSITE_CLASSES
    if not plain or vector.numbers("dim")[1:].prod() != 1:
        raise InputError(
            f"{source}: {name!r} is an R {min(classes, default='list or matrix')}, not one value "
            "per row. Convert it in R, as with as.numeric() or as.POSIXct()."
        )
    if kind is RObjectType.STR:
        return _coded(Column(name, np.array(vector.texts(), dtype=TEXT)), vector)
    if "integer64" in classes:  # integers in the bytes of doubles
        whole = np.array(np.ma.getdata(vector.raw.value), dtype=float).view(np.int64)
        missing = whole == np.iinfo(np.int64).min
        column = as_column(name, np.where(missing, 0, whole), source)
        column.cells[missing] = "" if column.is_text else np.nan
        return column
    values = vector.numbers()
    if "factor" in classes:
        levels = np.array(["", *vector.texts("levels")], dtype=TEXT)
        return Column(name, levels[np.nan_to_num(values).astype(int)], categorical=True)
    if classes & {"Date", "dates"}:
        return Column(name, values * DAY, clock="date")
    if "POSIXct" in classes:
        return _moments(name, values, "".join(vector.texts("tzone")[:1]))
    if "difftime" in classes:
        unit = "".join(vector.texts("units"))
        unit = _DIFFTIME_UNITS.get(unit, unit)
        return Column(name, values * SECONDS_IN[unit], clock=unit)
    return _coded(Column(name, values, logical=kind is RObjectType.LGL), vector)


def _checked_column(name: str, vector: _Object, n_rows: int, source: str) -> Column:
    try:
        column = _column(name, vector, source)
        if len(column.cells) == n_rows:
            is_double = vector.raw.info.type is RObjectType.REAL
            if is_double and not {"Surv", "integer64"} & set(vector.texts("class")):
                return with_missing(column, _tagged(vector))
            return column
    except (LookupError, TypeError):
        pass
    raise InputError(
        f"{source}: {name!r} does not hold what its R class promises. Rebuild it in R."
    )


def _row_count(frame: _Object) -> int:
    names = frame.numbers("row.names")
    if len(names) == 2 and np.isnan(names[0]):  # R's short form for 1, 2, …, n
        return abs(int(names[1]))
    return len(names) or len(frame.texts("row.names"))


def _frame(name: str, table: _Object, source: str) -> Frame | None:
    """A data frame, a matrix with named columns, or a Surv object on its own."""
    classes, shape = table.texts("class"), table.numbers("dim")
    if "data.frame" in classes:
        members, n_rows = table.members(), _row_count(table)
        return Frame(
            [key for key, _ in members],
            n_rows,
            lambda index, rows: _checked_column(*members[index], n_rows, source).take(rows),
        )
    if "Surv" in classes:
        return Frame([name], int(shape[0]), lambda _, rows: _surv(name, table).take(rows))
    names = table.attribute("dimnames")
    if len(shape) == 2 and table.raw.info.type in _NUMERIC and names is not None:
        header = names.members()[1][1].texts()
        return Frame(
            header,
            int(shape[0]),
            lambda index, rows: Column(header[index], table.matrix()[rows, index]),
        )
    return None


def _parse(content: bytes, suffix: str, source: str, encoding: str | None) -> _Object:
    try:
        parsed = _deserialise(content, suffix)
        own = parsed.extra.encoding or "utf-8"
        encoding = encoding or (own if own.upper().startswith(("CP", "LATIN", "ISO")) else "utf-8")
        b"a".decode(encoding, "replace")
    except Exception as error:  # the parser has no error type of its own
        raise InputError(
            f"{source} cannot be read as an R data file ({type(error).__name__}: {error}). "
            "Save the table again in R with saveRDS() or write.csv()."
        ) from None
    return _Object(parsed.object, encoding)


def read_r_file(
    content: bytes, suffix: str, request: Request, source: str, options: Options
) -> Table:
    saved = _parse(content, suffix, source, options.encoding)
    if only := _frame(str(request.roles.get("time", "time")), saved, source):
        frames = {"data": only}
    else:
        frames = {
            name: f for name, member in saved.members() if (f := _frame(name, member, source))
        }
    headers = {name: frame.header for name, frame in frames.items()}
    frame = frames[choose_sheet(headers, request, source, options.sheet)]
    table = read_columns(frame, request, source)
    _settle_lost_zones(table, options)
    return table


def _is_midnight(instant: float, zone: zoneinfo.ZoneInfo) -> bool:
    try:
        return datetime.datetime.fromtimestamp(instant, zone).time() == datetime.time()
    except (OverflowError, ValueError, OSError):
        return False


def _are_midnights(columns: Sequence[Column]) -> bool:
    """Whether one zone, with its changes of clocks, puts them all at midnight."""
    instants = np.concatenate([column.cells[np.isfinite(column.cells)] for column in columns])
    if (instants % _QUARTER_HOUR).any() or len(np.unique(instants % DAY)) > _MOST_OFFSETS:
        return False
    if not (instants % DAY).any():
        return True
    distinct = np.unique(instants).tolist()
    zones = map(zoneinfo.ZoneInfo, zoneinfo.available_timezones())
    return any(all(_is_midnight(instant, zone) for instant in distinct) for zone in zones)


def _as_dates(table: Table, column: Column) -> Column:
    if not column.is_whole_days():
        table.notes.append(
            f"{column.name!r} names no time zone, but all its times are midnights in one zone, so "
            "they were read as dates."
        )
    days = np.floor((column.cells + _FURTHEST_EAST) / DAY)
    return replace(column, cells=days * DAY, utc_offset=None, zone_is_lost=False)


def _zone_matters(table: Table, lost: Sequence[Column], options: Options) -> bool:
    """The time between two instants is the same in every zone, but not that from a date."""
    others = [table.roles.get(role) for role in (*TIME_ROLES, *LIMIT_ROLES, "origin")]
    has_dates = any(c and c.utc_offset is None and (c.clock == "date" or c.is_text) for c in others)
    is_rounded = options.rounding == "difference" or options.resolution is not None
    hides_dates = any(_are_midnights([c]) and len(np.unique(c.cells)) > 2 for c in lost)
    return has_dates or is_rounded or hides_dates


def _settle_lost_zones(table: Table, options: Options) -> None:
    """Date-times that were saved with no zone are instants, whose dates are uncertain. Local
    midnights become dates. Other times stay in UTC, with a warning where that matters."""
    for columns in (table.covariates, table.by):
        columns[:] = [
            _as_dates(table, c) if c.zone_is_lost and _are_midnights([c]) else c for c in columns
        ]
    lost = {role: column for role, column in table.roles.items() if column.zone_is_lost}
    if lost and _are_midnights([*lost.values()]):
        table.roles |= {role: _as_dates(table, column) for role, column in lost.items()}
    elif lost and _zone_matters(table, [*lost.values()], options):
        names = ", ".join(repr(column.name) for column in lost.values())
        table.warnings.append(
            f"No time zone was saved with {names}, so the dates are those of UTC, and times may be "
            'off by hours. In R, set it, as in attr(x, "tzone") <- "Europe/Berlin".'
        )
