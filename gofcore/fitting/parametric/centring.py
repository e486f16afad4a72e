"""Models whose terms lie far from zero, where an ancillary parameter forbids plain centring.

The distribution at terms of zero then lies far from all rows, at the end of a long curved ridge.
The centred parameterisation has no such ridge. It is often the same model, and else close to it.

Formula: docs/method.md, "Far origins".
"""

from dataclasses import dataclass

import numpy as np

from gofcore.core.records import Floats
from gofcore.fitting.newton import SearchResult, newton_search
from gofcore.fitting.parametric.likelihood import Likelihood
from gofcore.fitting.parametric.search import SAME_HEIGHT, largest_error, maximise
from gofcore.models.binding import BoundModel
from gofcore.models.predictor import Predictor

_SAME = 1e-8  # rows' working values that agree to this differ by rounding alone
_PROBE_SPREAD = 0.2  # of an ancillary parameter over the rows: well above rounding, and no overflow
# A term's origin is far if it lies so many standard deviations from the term's mean. An age at
# diagnosis lies 5 to 8 away, and already makes refits fail.
_FAR = 3.0


def _uncentred_terms(model: BoundModel) -> Predictor | None:
    """The terms of the effect, if the model leaves their origin where the user has it."""
    on_effect = (p for p in model.predictors if p.parameter == model.size and p.names)
    return next((p for p in on_effect if not p.centre.any()), None)


def _row_parameters(model: BoundModel, unconstrained: Floats) -> Floats:
    """Parameters × rows, after they have absorbed each row's effect."""
    *theta, effect = model.theta(unconstrained)
    absorbed = model.base.response.absorbs[str(model.effect)](theta, effect)
    return np.array(np.broadcast_arrays(*absorbed, effect)[:-1])


@dataclass(frozen=True)
class CentredParameterisation:
    """`centred` is `stated` with the effect's terms, its first predictor, at their means."""

    stated: BoundModel
    centred: BoundModel

    @classmethod
    def of(cls, model: BoundModel) -> "CentredParameterisation | None":
        terms = _uncentred_terms(model)
        if terms is None or model.held or model.effect not in model.base.response.absorbs:
            return None
        centre = model.centre.copy()
        centre[: len(terms.names)] = np.average(
            terms.columns, axis=0, weights=model.sample.case_weight
        )
        return cls(model, model.centred_at(centre)) if centre[: len(terms.names)].any() else None

    def _absorbed(self, unconstrained: Floats) -> Floats:
        """With the constant that centring took from the effect put into the parameters."""
        model, moved = self.centred, unconstrained.copy()
        absorb = model.base.response.absorbs[str(model.effect)]
        constant = -float(model.predictors[0].centre @ unconstrained[model.spans[0]])
        intercepts = unconstrained[: model.size]
        moved[: model.size] = absorb(intercepts, constant)
        # A parameter that is rescaled, as Gompertz's shape is, rescales its coefficients too.
        for predictor, span in zip(model.predictors[1:], model.spans[1:], strict=True):
            at = predictor.parameter
            one_more = absorb(intercepts + np.eye(model.size)[at], constant)[at]
            moved[span] *= one_more - moved[at]
        return moved

    def as_stated(self, unconstrained: Floats) -> Floats:
        """The parameters of `stated` that come closest, row by row, to these of `centred`."""
        model, moved = self.stated, self._absorbed(unconstrained)
        wanted = _row_parameters(self.centred, unconstrained)
        lacking = wanted - _row_parameters(model, moved)
        at = int(np.nan_to_num(np.abs(lacking)).max(axis=1).argmax())
        if not _SAME < np.abs(lacking[at]).max() < np.inf:
            return moved
        # Where the spread varies, so does what a constant effect does to the location. The
        # intercept and the terms of the effect make up for that as far as they can.
        per_effect = model.base.response.absorbs[str(model.effect)](wanted, 1.0)[at] - wanted[at]
        columns = np.column_stack(
            [np.ones(len(per_effect)), model.predictors[0].columns * per_effect[:, None]]
        )
        lengths = np.linalg.norm(columns, axis=0)
        change = np.linalg.lstsq(columns / lengths, lacking[at], rcond=1e-15)[0] / lengths
        moved[at] += change[0]
        moved[model.spans[0]] += change[1:]
        return moved

    def is_same_model(self) -> bool:
        """Tried at parameters where every term acts, and centring takes 1 from the effect."""
        model = self.centred
        probe = np.ones(model.spans[-1].stop)
        for predictor, span in zip(model.predictors[1:], model.spans[1:], strict=True):
            uneven = np.cos(np.arange(len(predictor.names))) / predictor.columns.std(axis=0)
            probe[span] = _PROBE_SPREAD * uneven / (predictor.columns @ uneven).std()
        centre = model.predictors[0].centre
        probe[model.spans[0]] = centre / max(centre @ centre, model.predictors[0].columns.var())
        gaps = _row_parameters(model, probe) - _row_parameters(self.stated, self.as_stated(probe))
        return bool(np.abs(gaps).max() < _SAME)


def search_from_centred(
    likelihood: Likelihood, centring: CentredParameterisation
) -> tuple[SearchResult, float] | None:
    """The MLE that the centred one leads to, and the centred fit's largest error, which measures
    flatness free of the ridge that a far origin makes."""
    centred = maximise(Likelihood(centring.centred))
    if centred.ending != "maximum":
        return None
    search = newton_search(likelihood, centring.as_stated(centred.point))
    return (search, largest_error(centred)) if search.ending == "maximum" else None


def maximise_with_centring(
    likelihood: Likelihood, centring: CentredParameterisation | None
) -> tuple[SearchResult, float]:
    """The highest ending, and its largest error."""
    search, centred_error = maximise(likelihood), np.inf
    other = search_from_centred(likelihood, centring) if centring else None
    if other and other[0].value > search.value - SAME_HEIGHT:
        search, centred_error = other
    error = min(largest_error(search), centred_error) if search.ending == "maximum" else np.inf
    return search, error


def origin_advice(model: BoundModel) -> str:
    """What to do if the model depends on the origin of a term, and that origin is far away."""
    if (terms := _uncentred_terms(model)) is None:
        return ""
    means = terms.columns.mean(axis=0)
    distances = np.abs(means) / terms.columns.std(axis=0)
    if not distances.max() > _FAR:
        return ""
    at = int(distances.argmax())
    return (
        f" This model may depend on where {terms.names[at]} is 0, which is far from the data: "
        f"subtract about {means[at]:.4g} from it, within I()."
    )
