"""Compare a fit with the simpler families at its edges, which no search inside it can reach."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gofcore.core.formatting import digits_apart, format_number
from gofcore.core.observations import Observations
from gofcore.families.base import Limit
from gofcore.fitting.parametric.boundaries import likelihood_of
from gofcore.fitting.parametric.search import maximise, pilot_estimate
from gofcore.models.binding import BoundModel, bind
from gofcore.models.model import Model

_TIE = 1e-5
# A pilot's estimate falls short of the maximum by about 1e-4 for each parameter and subject.
_FAR_BEHIND = 0.01


class LimitingSubmodel(NamedTuple):
    """`lead` is by how much the family's log-likelihood is above its limit's."""

    limit: Limit
    lead: float

    @property
    def wins(self) -> bool:
        return self.lead < _TIE


def _lead(
    model: Model, sample: Observations, effect: str | None, limit: Limit, value: float
) -> float:
    names = {p.name: p.name for p in limit.family.parameters} if not limit.names else limit.names
    simpler = replace(
        model,
        family=limit.family,
        effect=effect,
        options={},
        fixed={names[key]: value for key, value in model.fixed.items() if key in names},
        ancillary={names[key]: terms for key, terms in model.ancillary.items() if key in names},
    )
    likelihood = likelihood_of(bind(simpler, sample))
    if not likelihood.model.n_free:
        held = likelihood.model.held
        return value - float(likelihood.values(np.array([[*held.values()]]))[0])
    if (pilot := pilot_estimate(likelihood)) is not None:
        lead = value - float(likelihood.values(pilot[None])[0])
        if _FAR_BEHIND * likelihood.model.n_free * sample.n < lead < np.inf:
            return lead
    search = maximise(likelihood)
    runs_away = limit.family.hints.unbounded and search.ending != "maximum"
    return np.inf if runs_away else value - search.value


def _with_lead_stated(rival: LimitingSubmodel) -> LimitingSubmodel:
    """A small lead speaks against the extra parameters, but not for the simpler model."""
    limit = rival.limit
    digits = digits_apart(rival.lead, limit.margin)
    lead, margin = (format_number(each, digits) for each in (rival.lead, limit.margin))
    doubt = (
        f"{limit.doubt} The log-likelihood is {lead} above the simpler model's, where {margin} "
        "would be clear. That does not show that the simpler model fits: see its own test."
    )
    return rival._replace(limit=limit._replace(doubt=doubt))


def closest_submodel(
    model: Model, sample: Observations, bound: BoundModel, value: float
) -> LimitingSubmodel | None:
    """The limit that comes closest to the log-likelihood `value`, if any is within its margin."""
    limits = [lim for lim in bound.base.hints.limits() if model.fixed.keys().isdisjoint(lim.needs)]
    if any(predictor.parameter == bound.size for predictor in bound.acting):
        limits = [lim for lim in limits if lim.effects is None or bound.effect in lim.effects]
    if not np.isfinite(value):
        return None
    rivals = [
        LimitingSubmodel(lim, _lead(model, sample, bound.effect, lim, value)) for lim in limits
    ]
    close = [rival for rival in rivals if rival.wins or rival.lead < rival.limit.margin]
    return _with_lead_stated(min(close, key=lambda rival: rival.lead)) if close else None
