"""Numbers, names and tables as text."""

from collections.abc import Iterable, Mapping, Sequence

SMALLEST_SHOWN_P = 1e-10
_USUAL_LEVELS = (0.001, 0.005, 0.01, 0.025, 0.05, 0.1)
_MOST_DIGITS = 12  # what differs only beyond these is rounding error


def _digits_beside(value: float, marks: Sequence[float], least: int) -> int:
    """Enough that rounding moves the value neither onto a mark nor across one."""
    for digits in range(least, _MOST_DIGITS + 1):
        rounded = float(f"{value:.{digits}g}")
        if all((rounded < at, rounded > at) == (value < at, value > at) for at in marks):
            return digits
    return least


def format_p(p: float | None, alpha: float = 0.05) -> str:
    """It stays on its side of `alpha`, and of the usual levels.

    >>> format_p(0.0312), format_p(0.05004), format_p(0.05)
    ('0.0312', '0.05004', '0.0500')
    """
    if p is None:
        return ""
    if p < SMALLEST_SHOWN_P:
        return f"< {SMALLEST_SHOWN_P:g}"
    levels = (alpha, *_USUAL_LEVELS)
    if p < 1e-4:
        return f"{p:.{_digits_beside(p, levels, 2) - 1}e}"
    return f"{p:#.{_digits_beside(p, levels, 3)}g}"


def format_p_is(p: float | None) -> str:
    text = format_p(p)
    return f"p {text}" if text.startswith("<") else f"p = {text}"


def format_number(value: float, digits: int = 4) -> str:
    """Significant digits, without an exponent at everyday sizes."""
    rounded = float(f"{value:.{digits}g}")
    return (
        f"{rounded:,.0f}" if 10 ** (digits - 1) <= abs(rounded) < 1e9 else f"{rounded:.{digits}g}"
    )


def shortened(text: str, most: int = 72) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"


def clipped(text: str, most: int = 80) -> str:
    return text if len(text) <= most else f"{text[: most - 21]}…{text[-20:]}"


def digits_apart(low: float, high: float) -> int:
    """Enough to tell the two ends apart."""
    return next((d for d in range(3, 12) if high - low > max(-low, high) * 10.0 ** (2 - d)), 3)


def format_beside_one(value: float, digits: int) -> str:
    """For a ratio or a shape, 1 means no effect, so nothing else is rounded to it."""
    return format_number(value, _digits_beside(value, [1.0], digits))


def format_span(low: float, high: float) -> str:
    """
    >>> format_span(1.0003, 1.0161)
    '1.0003 to 1.016'
    """
    return " to ".join(format_beside_one(end, digits_apart(low, high)) for end in (low, high))


def aligned(columns: Mapping[str, Sequence[str]]) -> list[str]:
    """The lines of a table, less the columns that are empty."""
    padded = [
        [cell.ljust(max(map(len, [title, *cells]))) for cell in (title, *cells)]
        for title, cells in columns.items()
        if any(cells)
    ]
    return ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]


def series(words: Iterable[str]) -> str:
    """As in "a, b and c", each once."""
    *first, last = dict.fromkeys(words)
    return f"{', '.join(first)} and {last}" if first else last
