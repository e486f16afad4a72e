"""Tell a file's format, and load only the reader that it needs."""

import hashlib
from pathlib import Path

from gofcore.core.errors import InputError
from gofcore.core.progress import working_on
from gofcore.ingest.formats.frames import read_parquet
from gofcore.ingest.formats.text import read_text
from gofcore.ingest.options import Options
from gofcore.ingest.request import Request
from gofcore.ingest.table import Table

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_R_SUFFIXES = ("rda", "rdata", "rds")
_PACKAGE_SUFFIXES = ("dta", "sav", "zsav", "por", "sas7bdat", "xpt")
_PACKAGE_MARKS = {
    b"<stata_dta>": "dta",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"HEADER RECORD*******LIB": "xpt",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
}


def _read_content(
    content: bytes, suffix: str, request: Request, source: str, options: Options
) -> Table:
    suffix = next(
        (kind for mark, kind in _PACKAGE_MARKS.items() if content.startswith(mark)), suffix
    )
    if suffix in _R_SUFFIXES:
        from gofcore.ingest.formats.r_files import read_r_file

        return read_r_file(content, suffix, request, source, options)
    if content.startswith(_WORKBOOK_MARKS):
        from gofcore.ingest.formats.workbooks import read_workbook

        return read_workbook(content, request, source, options.sheet)
    if suffix in ("parquet", "pq") or (content.startswith(b"PAR1") and content.endswith(b"PAR1")):
        return read_parquet(content, request, source)
    # Text tables are also saved as .dta. All the binary formats but .por hold NUL bytes.
    if suffix in _PACKAGE_SUFFIXES and (suffix != "dta" or b"\0" in content):
        from gofcore.ingest.formats.packages import read_package_file

        return read_package_file(content, suffix, request, source, options)
    return read_text(content, request, source, options.delimiter, options.encoding)


def file_content(path: Path, most: int = -1) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(most)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None


@working_on("reading the file")
def read_file(path: Path, request: Request, options: Options) -> Table:
    content = file_content(path)
    table = _read_content(content, path.suffix.lower()[1:], request, str(path), options)
    table.checksum = hashlib.sha256(content).hexdigest()
    return table
