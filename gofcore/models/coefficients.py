"""What each coefficient stands for. Its name is made from that, and never read back."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Coefficient:
    """`term` is as a formula spells it. `column` has each variable of the term with its level or
    its place in a basis, which a plain number lacks. `parameter` is None for the effect."""

    term: str
    column: tuple[tuple[str, str | None], ...]
    covariates: tuple[str, ...]
    is_basis: bool = False
    parameter: str | None = None

    @property
    def column_name(self) -> str:
        return ":".join(name if at is None else f"{name}[{at}]" for name, at in self.column)


def distinct_names(coefficients: Iterable[Coefficient], parameters: Iterable[str]) -> list[str]:
    """No two are the same, and none is a parameter's, as intervals go by name."""
    taken, names = set(parameters), []
    for each in coefficients:
        column, parameter = each.column_name, each.parameter
        spellings = (
            (f"{parameter}({column})", f"{parameter} ~ {column}")
            if parameter
            else (column, f"I({column})")
        )
        numbered = (f"{spellings[0]} #{k}" for k in itertools.count(2))
        names.append(next(n for n in itertools.chain(spellings, numbered) if n not in taken))
        taken.add(names[-1])
    return names
