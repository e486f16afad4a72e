"""Sizes beyond which gofcore refuses at once, before it runs out of memory or precision."""

import numbers

from gofcore.core.errors import InputError

MAX_ROWS = 50_000_000
LARGE_ROWS = 50_000  # no refusal: above so many rows, a test keeps only sums by bin
MAX_TOTAL_COUNT = 10**12
MAX_DRAWS = 10_000_000
MAX_SEED = 2**63 - 1
MAX_GROUPS = 1_000
MAX_GROUPS_BY_CAUSES = 10_000  # each pair is fitted and tested on its own
MAX_ANSWERS = 10_000  # of one dataset: questions × subjects × values of `at`
MAX_COEFFICIENTS = 100
MAX_CELLS = 250_000_000  # of a formula's rows × columns: 2 GB, of which a fit holds a few copies
MAX_POWER = 20  # of a polynomial, a spline, or crossed terms
MAX_FORMULA_LENGTH = 5000
# These two keep the walks over a formula's tree within Python's limit of recursion.
MAX_FORMULA_NESTING = 50
MAX_FORMULA_CHAIN = 150


def require_whole_number(setting: str, value: object, least: int, most: int) -> None:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or not least <= int(value) <= most:  # type: ignore[call-overload]
        raise InputError(
            f"{setting} must be a whole number from {least:,} to the limit of {most:,}, "
            f"not {value!r}."
        )


def require_row_limit(source: str, rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(
            f"{source} has {rows:,} rows, above the limit of {MAX_ROWS:,}. Merge equal rows "
            "into one with a `count` column, or test a random part."
        )
