"""A way to the maximum when an ancillary parameter forbids centring the effect's terms.

The law at terms of zero may then lie far from all rows, at the end of a long curved ridge. The
model with centred terms is the same one, or close to it, and has no such ridge.
"""

from dataclasses import replace

import numpy as np

from gofcore.estimation.likelihood import Likelihood
from gofcore.estimation.newton import Ascent, ascend
from gofcore.estimation.search import largest_error, maximise
from gofcore.estimation.walls import likelihood_of
from gofcore.families.location_scale import log_hazard_from_logit
from gofcore.models.binding import BoundModel
from gofcore.records import Floats


def _link(model: BoundModel, point: Floats, y: float) -> Floats:
    """Each row's value at y of the quantity that the effect adds to."""
    position = model.timed.logit(np.full(len(model.sample.low), y), model.theta(point))
    return log_hazard_from_logit(position) if model.effect == "ph" else position


def by_centred_model(likelihood: Likelihood) -> tuple[Ascent, float] | None:
    """A peak reached from the centred model's, and the largest error of that one."""
    model = likelihood.model
    if len(model.predictors) < 2 or model.held or model.effect not in ("ph", "po"):
        return None
    (main, *others), absorb = model.predictors, model.base.response.absorbs.get(model.effect)
    if absorb is None or main.parameter != model.size or main.centre.any():
        return None
    mean = likelihood.mass @ main.columns / likelihood.mass.sum()
    centred = replace(model, predictors=(replace(main, columns=main.columns - mean), *others))
    easy = maximise(likelihood_of(centred))
    if easy.ending != "peak":
        return None
    start, span, y = easy.point.copy(), model.spans[0], likelihood.extent.centre
    reference = centred.at_zero(start)
    start[: model.size] += absorb(reference, -float(mean @ start[span])) - reference
    lacking = _link(centred, easy.point, y) - _link(model, start, y)
    if not np.isfinite(lacking).all():
        return None
    start[span] += np.linalg.lstsq(main.columns, lacking)[0]
    ascent = ascend(likelihood, start)
    return (ascent, largest_error(easy)) if ascent.ending == "peak" else None
