"""Parse an R file, passing over the kinds of object that its parser does not know."""

import bz2
import gzip
import io
import lzma
import warnings
from collections import defaultdict
from dataclasses import replace
from typing import Any

from rdata import parser
from rdata.parser import RObjectType

_UNPACK: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZ": bz2, b"\xfd7": lzma}
# Type codes of R's serialisation.
_WEAK_REFERENCE, _RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 23, 24, 248, 250, 252
_WITHOUT_FLAGS_IN_BYTECODE = (2, 6, 21, 239, 240, 243, 244)
_HAS_ATTRIBUTES = 1 << 9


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


def parse_r(content: bytes, suffix: str) -> Any:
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
