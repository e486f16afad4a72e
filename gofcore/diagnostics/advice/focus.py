"""The covariate whose effect the user is there to report."""

from gofcore.core.errors import InputError
from gofcore.core.formatting import clipped
from gofcore.core.observations import Observations
from gofcore.models.formula.syntax import matching_columns


def find_focus(name: object, sample: Observations) -> str | None:
    """As the sample spells it."""
    if name is None:
        return None
    if not isinstance(name, str):
        raise InputError(f"focus must be the name of one covariate, not {clipped(repr(name))}.")
    matches = matching_columns(name, list(sample.levels))
    if len(matches) > 1:
        listed = clipped(" or ".join(map(repr, matches)), 200)
        raise InputError(f"The focus {clipped(name)!r} may be {listed}. Spell it as one of them.")
    if not matches:
        raise InputError(
            f"The focus {clipped(name)!r} is not among the sample's covariates "
            f"({clipped(', '.join(sample.levels), 200) or 'none'}). List it under `covariates`."
        )
    return matches[0]
