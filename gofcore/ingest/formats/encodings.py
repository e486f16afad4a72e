"""Bytes to text, by what the file marks or the user names, and never by a silent guess."""

import codecs
from collections.abc import Sequence

from gofcore.core.errors import InputError
from gofcore.ingest.parsing.spellings import normalise

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)),
    "mac_roman",
)


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Digits in UTF-16 have a zero in every other byte.
    head = content[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def decode(
    content: bytes, encoding: str | None, names: Sequence[str], source: str
) -> tuple[str, list[str]]:
    """The text, and notes on how it was read."""
    if encoding := encoding or _marked_encoding(content):
        try:
            return content.decode(encoding), []
        except (LookupError, UnicodeError) as error:
            raise InputError(
                f"{source} cannot be read as {encoding} ({error}). Set `encoding`, or save it "
                "as UTF-8."
            ) from None
    try:
        return content.decode("utf-8"), []
    except UnicodeDecodeError:
        encoding = _likely_encoding(content, names)
    found = "Some bytes are damaged; the rest was" if encoding == "utf-8" else "Not valid UTF-8, so"
    note = f"{found} read as {encoding}. If labels look wrong, set `encoding`."
    return content.decode(encoding, "backslashreplace"), [note]  # escapes keep labels distinct


def _likely_encoding(content: bytes, names: Sequence[str]) -> str:
    """Numbers read alike in all code pages, so take the first that spells the wanted names."""
    head = content[:65536]
    as_utf8 = head.decode("utf-8", "replace")
    if sum(not letter.isascii() for letter in as_utf8) > 4 * as_utf8.count("\ufffd"):
        return "utf-8"  # but for a stray byte
    wanted = [normalise(name) for name in names if not name.isascii()]
    heads = {page: normalise(head.decode(page, "replace")) for page in _CODE_PAGES}
    return next((p for p in _CODE_PAGES if all(name in heads[p] for name in wanted)), "cp1252")
