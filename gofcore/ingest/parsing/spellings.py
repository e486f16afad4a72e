"""How people write names, numbers, missing values and censored values."""

import re
import unicodedata

MISSING = frozenset({"", ".", "na", "nan", "n/a", "#n/a", "null", "none", "<na>", "nat"})
# Missing in a column of times, though elsewhere they may be codes.
OPEN_ENDS = frozenset({"*", "-", "--", "---", "–", "—", "−"})
NUMBER_LIKE = re.compile(r"[-+−]?([\d.,' \xa0\u202f]*\d[\d.,]*([eE][-+]?\d+)?|inf(inity)?|∞)", re.I)
# 1,234 or 1.234: a decimal, or a whole number with its thousands marked?
EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")

_LIMIT = (
    r"(l?lo[dqr]|[ems]?[dqr]l|pql|ld|lq|nwg|ng|bg|limit|(limitof)?"
    r"(detection|quantification|quantitation|reporting)(limit|level)?)"
)
_NON_DETECT = re.compile(
    r"nd|nn|tnd|uj?|bld|bd|bl?lo[dq]|blq|bm?[dqr]l|l?lo[dq]|m?dl|<|"
    r"(target)?(not?|non|none|un)detect(s|ed|able|ion)?|notquantifi(ed|able)|"
    rf"nichtnachweisbar|nondetecte|nodetectado|(<=?|≤|lt|below|under|lessthan)(the)?{_LIMIT}"
)
_HINT_OF_CENSORING = re.compile(
    r"[<>≤≥≦≧⩽⩾]|\d\s*[-+*†]$|^\*\s*\d|^[\[(]?[\d.,]+\s*(-|–|to|, |;)\s*[\d.,]+[\])]?$|"
    r"^[\[(].*,.*[\])]$|\b(less|more|greater|below|above|over|under|tntc|trace|a?u?lo?q|"
    r"neg(ative)?|absent|undet\w*|n\.?d|bdl|cens\w*|alive|ongoing|running|surviv\w+|"
    r"suspen\w+|run-?out|never|not (yet|reached|detected))\b",
    re.I,
)


def normalise(name: str) -> str:
    """Letter case, stray spaces and invisible marks do not tell names apart."""
    name = unicodedata.normalize("NFKC", name).replace("\ufeff", "").replace("\u200b", "")
    return "_".join(name.strip().strip("\"'").casefold().split())


def without_accents(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def words(name: str) -> list[str]:
    """The words of a column's name, in lower case.

    >>> words("ZincCen"), words("AGE_at entry2")
    (['zinc', 'cen'], ['age', 'at', 'entry', '2'])
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][A-Za-z])", " ", without_accents(name))
    return re.findall(r"2nd|[^\W\d_]+|\d+|#", spaced.casefold())


def squeezed(text: str) -> str:
    """A code without its case, spaces and punctuation, so that N.D. is nd."""
    return re.sub(r"[\s._/()\[\]-]", "", without_accents(text).casefold())


def is_absent(cell: str) -> bool:
    return cell.casefold() in MISSING or cell in OPEN_ENDS


def is_non_detect(text: str) -> bool:
    """ND, BDL, <LOQ and their like: below a limit that is not given."""
    return bool(_NON_DETECT.fullmatch(squeezed(text)))


def hints_at_censoring(text: str) -> bool:
    return is_non_detect(text) or bool(_HINT_OF_CENSORING.search(without_accents(text)))
