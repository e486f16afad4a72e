"""What each check looks at, its name, and a regression's shares of the level.

Formula: docs/method.md, "Checks".
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gofcore.core.observations import Observations
from gofcore.core.records import Floats

LAW, FORM, TIME, INTERACTION = "law", "form", "time", "interaction"
MOST_INTERACTING = 10  # covariates; their pairs, and so the cost, grow with the square
_CHECKS_TO_LAW = 9  # the most that the other checks weigh against the law, which keeps a tenth


class Aspect(NamedTuple):
    """One way in which a model can be wrong. `title` replaces the usual name of its check."""

    kind: str
    covariates: tuple[str, ...] = ()
    title: str = ""

    @property
    def name(self) -> str:
        listed = f"({','.join(self.covariates)})" if self.covariates else ""
        return self.title or self.kind + listed


def varying_covariates(sample: Observations) -> list[str]:
    varies = (sample.variables != sample.variables[:1]).any(axis=0)
    return list(itertools.compress(sample.levels, varies))


def regression_aspects(
    covariates: Sequence[str], most_interacting: int | None = MOST_INTERACTING
) -> list[Aspect]:
    pairs = itertools.combinations(covariates[:most_interacting], 2)
    return [
        *(Aspect(FORM, (name,)) for name in covariates),
        *(Aspect(INTERACTION, pair) for pair in pairs),
        *(Aspect(TIME, (name,)) for name in covariates),
    ]


def regression_shares(aspects: Sequence[Aspect]) -> Floats:
    """Equal, but however many covariates there are, the law keeps a tenth, and the interactions
    get no more shares than there are covariates."""
    kinds = np.array([aspect.kind for aspect in aspects])
    covariates, pairs = (max(int((kinds == kind).sum()), 1) for kind in (TIME, INTERACTION))
    shares = np.where(kinds == INTERACTION, min(1.0, covariates / pairs), 1.0)
    shares[kinds == LAW] = max(1.0, shares[kinds != LAW].sum() / _CHECKS_TO_LAW)
    return shares / shares.sum()


@lru_cache(maxsize=8)
def aspects_by_name(covariates: tuple[str, ...]) -> Mapping[str, Aspect]:
    """All that a sample with these covariates can be checked for. Results store only the names,
    and are read through this table: a covariate's own name may hold commas and brackets."""
    table: dict[str, Aspect] = {}
    for aspect in [Aspect(LAW), *regression_aspects(covariates, most_interacting=None)]:
        name = aspect.name
        while name in table:  # as for the pairs (a; b,c) and (a,b; c)
            name += "'"
        table[name] = aspect
    return table


def check_names(aspects: Iterable[Aspect], sample: Observations) -> tuple[str, ...]:
    names = {aspect: name for name, aspect in aspects_by_name(tuple(sample.levels)).items()}
    return tuple(names.get(aspect, aspect.name) for aspect in aspects)
