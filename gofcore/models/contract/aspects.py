"""The kinds of check, each declared once in CHECKS; their names; and a regression's alpha shares.

Formula: docs/method.md, "Checks".
"""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from gofcore.core.observations import Observations
from gofcore.core.records import Floats

LAW, FORM, TIME, INTERACTION = "law", "form", "time", "interaction"
MOST_INTERACTING = 10  # covariates; their pairs, and so the cost, grow with the square
_CHECKS_TO_LAW = 9  # the most that the other checks weigh against `law`, which keeps a tenth


class CodedCovariate(Protocol):
    """Centred functions of one covariate, as functions × rows."""

    @property
    def form(self) -> Floats:
        """Cosines of a number's mid-rank, or indicators of a factor's levels."""

    @property
    def contrasts(self) -> Floats:
        """A number's mid-rank less ½, or indicators of a factor's commonest levels."""


class CheckKind(NamedTuple):
    """A check for each set of `arity` covariates to which it `applies`. `loadings` takes them as
    `CodedCovariate`s, and gives functions × rows. These multiply the residual for the effect, or
    if the check is `in_time` those for the smooth alternatives."""

    loadings: Callable[..., Floats]
    arity: int = 1
    in_time: bool = False
    applies: Callable[[Observations, str], bool] = lambda sample, name: True


CHECKS = {
    FORM: CheckKind(lambda x: x.form),
    INTERACTION: CheckKind(lambda x, y: np.vstack(x.contrasts[:, None] * y.contrasts), arity=2),
    TIME: CheckKind(lambda x: x.contrasts, in_time=True),
}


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


def regression_aspects(sample: Observations) -> list[Aspect]:
    aspects, varying = [], varying_covariates(sample)
    for name, kind in CHECKS.items():
        taken = [covariate for covariate in varying if kind.applies(sample, covariate)]
        if kind.arity > 1:
            taken = taken[:MOST_INTERACTING]
        aspects += [Aspect(name, each) for each in itertools.combinations(taken, kind.arity)]
    return aspects


def regression_shares(aspects: Sequence[Aspect]) -> Floats:
    """Equal, but however many covariates there are, `law` keeps a tenth, and the interactions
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
    table = {LAW: Aspect(LAW)}
    for kind, declared in CHECKS.items():
        for taken in itertools.combinations(covariates, declared.arity):
            name = Aspect(kind, taken).name
            while name in table:  # as for the pairs (a; b,c) and (a,b; c)
                name += "'"
            table[name] = Aspect(kind, taken)
    return table


def check_names(aspects: Iterable[Aspect], sample: Observations) -> tuple[str, ...]:
    names = {aspect: name for name, aspect in aspects_by_name(tuple(sample.levels)).items()}
    return tuple(names.get(aspect, aspect.name) for aspect in aspects)
