"""Numbers, names and tables as text."""

from collections.abc import Mapping, Sequence

SMALLEST_SHOWN_P = 1e-10


def format_p(p: float | None) -> str:
    if p is None:
        return ""
    if p < SMALLEST_SHOWN_P:
        return f"< {SMALLEST_SHOWN_P:g}"
    return f"{p:.1e}" if p < 1e-4 else f"{p:#.3g}"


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


def digits_apart(low: float, high: float) -> int:
    """Enough to tell the two ends apart."""
    return next((d for d in range(3, 12) if high - low > max(-low, high) * 10.0 ** (2 - d)), 3)


def format_span(low: float, high: float) -> str:
    return " to ".join(format_number(end, digits_apart(low, high)) for end in (low, high))


def aligned(columns: Mapping[str, Sequence[str]]) -> list[str]:
    """The lines of a table, less the columns that are empty."""
    padded = [
        [cell.ljust(max(map(len, [title, *cells]))) for cell in (title, *cells)]
        for title, cells in columns.items()
        if any(cells)
    ]
    return ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
