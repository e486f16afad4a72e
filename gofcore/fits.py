"""Each group's fit: of a model, or of outside predictions, which stand in for one."""

from typing import Any

from gofcore.errors import InputError
from gofcore.estimation.fitting import Fit, fit_family
from gofcore.models.model import Model
from gofcore.observations import Observations
from gofcore.predictions.adoption import adopt_predictions
from gofcore.reading.predictions import read_predictions, require_survival_curves
from gofcore.reading.row_order import RowLabels, order_doubt


def _groups(sample: Observations) -> dict[str | None, Observations]:
    if not isinstance(sample, Observations):
        raise InputError(
            f"Expected a sample, not a {type(sample).__name__}. Make one with "
            "gofcore.Sample(time=...) or gofcore.read_sample(...)."
        )
    return sample.groups()


def prediction_fits(
    sample: Observations, survival: Any, times: Any = None, labels: RowLabels | None = None
) -> list[Fit]:
    """Each group's share of the predictions, in place of its fit. `labels` are those of a
    stored sample's rows."""
    groups = _groups(sample)
    if sample.position is None or sample.rows_given is None:
        raise InputError("This stored sample does not know its rows' order. Read the data again.")
    given = read_predictions(survival, times, sample.rows_given)
    require_survival_curves(given, sample.position)
    own = labels or getattr(sample, "row_labels", None) or RowLabels()
    order = order_doubt(sample, own, given.survival, given.labels)
    doubts = (*given.doubts, order) if order else given.doubts
    return [
        adopt_predictions(group, given.survival, given.times, given.source, doubts)
        for group in groups.values()
    ]


def model_fits(sample: Observations, model: Model) -> list[Fit]:
    return [fit_family(group, model) for group in _groups(sample).values()]
