"""What pyreadstat does not see in a SAS transport file: several tables, and .A to .Z."""

import re
import struct
from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np

from gofcore.core.records import Mask

_RECORD = 80  # bytes; each header starts a record
_LIBRARY_HEADER = 3 * _RECORD
_HEADER = re.compile(rb"HEADER RECORD\*{7}(LIB|MEMB|NAM|OBS)[A-Z8 ]{4,5}HEADER RECORD!{7}")
_SPECIAL_MARKS = np.frombuffer(b"ABCDEFGHIJKLMNOPQRSTUVWXYZ_", np.uint8)


def _headers(content: bytes, *kinds: bytes) -> Iterator[re.Match[bytes]]:
    return (h for h in _HEADER.finditer(content) if h[1] in kinds and not h.start() % _RECORD)


def split_tables(content: bytes) -> list[bytes]:
    """Each table as a file of its own."""
    headers = list(_headers(content, b"LIB", b"MEMB"))
    spans = pairwise([*(header.start() for header in headers), len(content)])
    return [
        content[:_LIBRARY_HEADER] + content[start:stop]
        for header, (start, stop) in zip(headers, spans, strict=True)
        if header[1] == b"MEMB"
    ] or [content]


def lettered_cells(table: bytes, column: int, n_rows: int) -> Mask:
    """A special missing value starts with its letter, where the plain one starts with a point."""
    member, names, rows = (h.start() for h in islice(_headers(table, b"MEMB", b"NAM", b"OBS"), 3))
    entry_size, n_columns = (
        int(table[member + 74 : member + 78]),
        int(table[names + 48 : names + 58]),
    )
    widths = [
        struct.unpack_from(">H", table, names + _RECORD + k * entry_size + 4)[0]
        for k in range(n_columns)
    ]
    first = rows + _RECORD + sum(widths[:column])
    first_bytes = np.frombuffer(table, np.uint8)[first :: sum(widths)][:n_rows]
    return np.isin(first_bytes, _SPECIAL_MARKS)
