"""A model on a sample: which columns act on which parameter. Formulas: docs/method.md, "Models"."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from gofcore.errors import InputError
from gofcore.families.base import Family, Theta
from gofcore.families.differences import dithered
from gofcore.families.effects import can_shift, with_effect
from gofcore.families.parts import edge_held
from gofcore.limits import MAX_COEFFICIENTS
from gofcore.models.model import Model
from gofcore.observations import Observations, linear_terms, redundant_columns
from gofcore.records import Floats


@dataclass(frozen=True)
class Predictor:
    """Columns that add to the working value of one parameter. `columns` are less `centre`;
    `at` makes them, uncentred, from any values of the covariates in `uses`."""

    parameter: int
    names: tuple[str, ...]
    columns: Floats
    centre: Floats
    at: Callable[[Floats], Floats]
    uses: tuple[str, ...]


@dataclass(frozen=True)
class BoundModel:
    """A map from a point to each row's law. A point is the working values of the parameters of
    `base`, at the predictors' centres, and then each predictor's coefficients.

    `timed` is `base` with the effect as one more parameter, if the sample has covariates.
    `family` is the law of what was recorded, and `sample` has the rows as that law reads them.
    `offset` is added, row by row, to the first parameter.
    """

    sample: Observations
    base: Family
    timed: Family
    family: Family
    effect: str | None
    held: dict[int, float]
    predictors: tuple[Predictor, ...]
    warnings: tuple[str, ...] = ()
    offset: Floats | None = None

    @property
    def size(self) -> int:
        return len(self.base.parameters)

    @cached_property
    def free(self) -> list[int]:
        return [index for index in range(self.size) if index not in self.held]

    @cached_property
    def coefficient_names(self) -> tuple[str, ...]:
        return tuple(name for predictor in self.predictors for name in predictor.names)

    @property
    def n_free(self) -> int:
        return len(self.free) + len(self.coefficient_names)

    @property
    def centre(self) -> Floats:
        return np.concatenate([np.empty(0), *(predictor.centre for predictor in self.predictors)])

    @cached_property
    def spans(self) -> list[slice]:
        """Where each predictor's coefficients stand in a point."""
        ends = self.size + np.cumsum([0, *(len(p.names) for p in self.predictors)])
        return [slice(start, stop) for start, stop in itertools.pairwise(ends)]

    @property
    def rows_differ_by_shift(self) -> bool:
        """Whether all rows' laws are one law, moved along its axis."""
        shifts = self.effect in self.base.response.same_as_shift and not self.sample.dither
        if self.base.support.discrete:  # its scores are no smooth function of F(t)
            return False
        return all(shifts and p.parameter == self.size for p in self.predictors)

    def theta(
        self, points: Floats, columns: list[Floats] | None = None, rows: Any = slice(None)
    ) -> Theta:
        """Each parameter of `family` under one point, or as points × rows under several."""
        values: list[Any] = list(points.T[: self.size, ..., None])
        values += [np.zeros_like(values[0])] * (len(self.family.parameters) - self.size)
        for at, (predictor, span) in enumerate(zip(self.predictors, self.spans, strict=True)):
            x = predictor.columns[rows] if columns is None else columns[at]
            values[predictor.parameter] = values[predictor.parameter] + points[..., span] @ x.T
        if self.offset is not None:
            values[0] = values[0] + self.offset[rows]
        return values

    def at_zero(self, point: Floats) -> Floats:
        """The working values of `base` for covariates of zero."""
        theta = point[: self.size].copy()
        for predictor, span in zip(self.predictors, self.spans, strict=True):
            change = -float(predictor.centre @ point[span])
            if predictor.parameter < self.size:
                theta[predictor.parameter] += change
            elif predictor.centre.any():
                theta = np.array(self.base.response.absorbs[str(self.effect)](theta, change))
        return theta

    def centred_at(self, centre: Floats) -> "BoundModel":
        """With other origins for the terms, which may make it another model."""
        if np.array_equal(centre, self.centre):
            return self
        predictors = []
        for predictor, span in zip(self.predictors, self.spans, strict=True):
            own = centre[span.start - self.size : span.stop - self.size]
            columns = predictor.columns + (predictor.centre - own)
            predictors.append(replace(predictor, columns=columns, centre=own))
        return replace(self, predictors=tuple(predictors))

    def take(self, rows: Any) -> "BoundModel":
        predictors = tuple(replace(p, columns=p.columns[rows]) for p in self.predictors)
        return replace(self, sample=self.sample.take(rows), predictors=predictors)


def _as_whole_numbers(sample: Observations) -> Observations:
    """A count of k is the interval (k − 1, k]. Other exact values stay, and are refused later."""
    if sample.dither:
        raise InputError("A discrete law describes the recorded numbers: leave `rounding` unset.")
    counted = sample.exact & (sample.low == np.floor(sample.low))
    window_low = np.ceil(sample.window_low) - 1
    from_limit = sample.low == sample.window_low
    if sample.above_limit is not None:
        from_limit &= ~sample.above_limit
    low = np.where(from_limit, window_low, np.floor(sample.low))
    return replace(
        sample.plain(),
        low=np.where(sample.exact, sample.low - counted, low),
        high=np.where(sample.exact, sample.high, np.floor(sample.high)),
        window_low=window_low,
        window_high=np.floor(sample.window_high),
        default_score="status" if sample.default_score == "status" else "conditional",
    )


def _linear_columns(levels: dict[str, list[str]], variables: Floats) -> Floats:
    return linear_terms(levels, variables)[1]


def _predictor(
    parameter: int, formula: str | None, sample: Observations, warnings: list[str]
) -> Predictor:
    if formula is None:
        names, columns, uses = sample.covariate_names, sample.covariates, tuple(sample.levels)
        every = linear_terms(sample.levels, sample.variables[:0])[0]
        kept = np.isin(every, names)
        make: Callable[[Floats], Floats] = partial(_linear_columns, sample.levels)
    else:
        from gofcore.models.formulas import formula_columns  # slow to import

        names, columns, make, uses = formula_columns(formula, sample)
        kept = ~redundant_columns(columns)
        if not kept.all():
            culprits = ", ".join(np.array(names)[~kept])
            # A group, or a cell of two crossed factors, may just be empty.
            if not sample.is_group and any("[" not in name for name in np.array(names)[~kept]):
                raise InputError(
                    f"In the formula {formula!r}, these terms are constant, or collinear with "
                    f"those before them: {culprits}. Remove them."
                )
            warnings.append(f"Constant or collinear, so not fitted: {culprits}.")
        names, columns = tuple(np.array(names)[kept].tolist()), columns[:, kept]
    return Predictor(
        parameter, names, columns, np.zeros(len(names)), lambda new: make(new)[:, kept], uses
    )


def _absorbs_effect(base: Family, effect: str, held: dict[int, float], varying: list[int]) -> bool:
    """Centring changes the model unless the free parameters can take up a constant effect, by
    a change that is the same for all rows."""
    if (absorb := base.response.absorbs.get(effect)) is None:
        return False
    probe = np.array([held.get(index, 1.0) for index in range(len(base.parameters))])
    other = probe.copy()
    other[varying] += 0.5
    change, other_change = (np.array(absorb(theta, 1.0)) - theta for theta in (probe, other))
    return not change[list(held)].any() and np.allclose(change, other_change, rtol=0, atol=1e-12)


def _choose_effect(model: Model, base: Family) -> str:
    if model.effect is None and model.formula == "1" and not can_shift(base):
        return "ph"  # only the checks of the covariates use it
    return model.effect or base.response.default


def bind(model: Model, sample: Observations) -> BoundModel:
    base = model.law(sample)
    sample = sample.as_counts() if base.support.discrete else sample
    names = [parameter.name for parameter in base.parameters]
    held = {
        index: parameter.working(model.fixed[parameter.name])
        for index, parameter in enumerate(base.parameters)
        if parameter.name in model.fixed
    }
    formulas = {len(names): model.formula} | {names.index(k): v for k, v in model.ancillary.items()}
    warnings: list[str] = []
    found = [_predictor(at, f, sample, warnings) for at, f in formulas.items() if f != "1"]
    found = [predictor for predictor in found if predictor.names]
    if (total := sum(len(predictor.names) for predictor in found)) > MAX_COEFFICIENTS:
        raise InputError(
            f"The model needs {total} coefficients, above the limit of {MAX_COEFFICIENTS}."
        )
    varying = [predictor.parameter for predictor in found if predictor.parameter < len(names)]
    effect = _choose_effect(model, base) if sample.levels else None
    predictors = []
    for predictor in found:
        if predictor.parameter < len(names):
            labels = tuple(f"{names[predictor.parameter]}({name})" for name in predictor.names)
            predictor, centred = replace(predictor, names=labels), predictor.parameter not in held
        else:
            centred = _absorbs_effect(base, str(effect), held, varying)
        if centred:
            mean = sample.mass @ predictor.columns / sample.mass.sum()
            predictor = replace(predictor, columns=predictor.columns - mean, centre=mean)
        predictors.append(predictor)
    if base.hints.edge_parameters or not predictors:
        base = edge_held(base, model.fixed.keys() - model.ancillary.keys())
    timed = with_effect(base, effect) if effect else base
    return BoundModel(
        _as_whole_numbers(sample) if base.support.discrete else sample,
        base,
        timed,
        dithered(timed, sample.dither) if sample.dither else timed,
        effect,
        held,
        tuple(predictors),
        tuple(warnings),
    )
