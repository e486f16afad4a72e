"""The sample of a model that has `covariates` of its own."""

from collections.abc import Sequence

from gofcore.core.errors import InputError
from gofcore.core.formatting import clipped
from gofcore.core.observations import Observations
from gofcore.ingest.request import names_among
from gofcore.models.formula.expansion import expand
from gofcore.models.formula.syntax import FormulaError, UnknownNameError, matching_columns, refusal
from gofcore.models.model import Model


def _listed(names: Sequence[str]) -> str:
    return clipped(", ".join(names), 200) or "none"


def find_covariates(wanted: Sequence[str], known: Sequence[str]) -> list[str]:
    """As `known` spells them.

    >>> find_covariates(["ARM,age"], ["Age", "sex", "arm"])
    ['arm', 'Age']
    """
    found: list[str] = []
    for name in names_among(wanted, known):
        opening = f"The model's `covariates` have {clipped(name)!r}"
        if not (matches := matching_columns(name, list(known))):
            raise InputError(
                f"{opening}, which is not among the data's covariates ({_listed(known)}). Correct "
                "the name, or list it under the data's `covariates` too."
            )
        if len(matches) > 1:
            raise InputError(f"{opening}, which may be any of: {_listed(matches)}. Spell it so.")
        if matches[0] in found:
            raise InputError(f"{opening} twice. List each once.")
        found.append(matches[0])
    return found


def with_covariates(sample: Observations, covariates: Sequence[str] | None) -> Observations:
    """As if it had been read with these alone. None stands for all that it has."""
    if covariates is None:
        return sample
    names = find_covariates(covariates, list(sample.levels))
    return sample if names == list(sample.levels) else sample.read_again(names)


def require_listed(model: Model, whole: Observations) -> None:
    """A model's formulas must keep to its own covariates. `whole` has all those of the data."""
    if model.covariates is None:
        return
    known = list(whole.levels)
    own = find_covariates(model.covariates, known)
    for formula in filter(None, (model.formula, *model.ancillary.values())):
        try:
            expand(formula, own)
        except FormulaError as error:  # the fit explains any other fault
            if isinstance(error, UnknownNameError) and matching_columns(error.name, known):
                raise refusal(
                    formula,
                    f"{clipped(error.name)!r} is not among this model's own `covariates` "
                    f"({_listed(own)}). Add it to that list, or take it out of the formula.",
                ) from None
