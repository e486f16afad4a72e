"""A model on a sample: which columns act on which parameter. Formulas: docs/method.md, "Models"."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.limits import MAX_COEFFICIENTS
from gofcore.core.observations import Observations
from gofcore.core.records import Floats
from gofcore.families.base import Family, Theta
from gofcore.families.differences import dithered
from gofcore.families.effects import can_shift, with_effect
from gofcore.families.parts import edge_held
from gofcore.models.coefficients import Coefficient, distinct_names
from gofcore.models.formula.design_matrix import (
    Blueprint,
    formula_blueprint,
    linear_blueprint,
    read_by,
)
from gofcore.models.formula.syntax import refusal
from gofcore.models.model import Model
from gofcore.models.predictor import Predictor, make_predictor


@dataclass(frozen=True)
class BoundModel:
    """A map from the unconstrained parameters, a `point`, to each row's distribution. They are
    those of `base`, at the predictors' centres, and then each predictor's coefficients.

    `timed` is `base` with the effect as one more parameter, if the sample has covariates.
    `family` is the distribution of what was recorded, and `sample` has the rows as it reads them.
    `unfitted` are the formulas that have no coefficient, such as an offset() alone.
    """

    sample: Observations
    base: Family
    timed: Family
    family: Family
    effect: str | None
    held: dict[int, float]
    predictors: tuple[Predictor, ...]
    warnings: tuple[str, ...] = ()
    unfitted: tuple[Predictor, ...] = ()

    @property
    def size(self) -> int:
        return len(self.base.parameters)

    @cached_property
    def free(self) -> list[int]:
        return [index for index in range(self.size) if index not in self.held]

    @cached_property
    def coefficients(self) -> tuple[Coefficient, ...]:
        return tuple(each for predictor in self.predictors for each in predictor.coefficients)

    @cached_property
    def coefficient_names(self) -> tuple[str, ...]:
        return tuple(distinct_names(self.coefficients, (p.name for p in self.base.parameters)))

    @property
    def terms(self) -> dict[tuple[str | None, str], list[int]]:
        """By parameter and term, the places among `coefficients` of the term's columns."""
        found: dict[tuple[str | None, str], list[int]] = {}
        for place, each in enumerate(self.coefficients):
            found.setdefault((each.parameter, each.term), []).append(place)
        return found

    @property
    def knots(self) -> dict[str, list[float]]:
        return {name: knots for each in self.predictors for name, knots in each.knots.items()}

    @cached_property
    def acting(self) -> tuple[Predictor, ...]:
        """All that make the rows' distributions differ, by a coefficient or by an offset."""
        return (*self.predictors, *(each for each in self.unfitted if each.offset))

    @property
    def estimated(self) -> list[int]:
        """The places in a point that are not held."""
        return [*self.free, *range(self.size, self.size + len(self.coefficients))]

    @property
    def n_free(self) -> int:
        return len(self.free) + len(self.coefficient_names)

    @property
    def centre(self) -> Floats:
        return np.concatenate([np.empty(0), *(predictor.centre for predictor in self.predictors)])

    @cached_property
    def spans(self) -> list[slice]:
        """Where each predictor's coefficients stand in a point."""
        ends = self.size + np.cumsum([0, *(len(p.coefficients) for p in self.predictors)])
        return [slice(start, stop) for start, stop in itertools.pairwise(ends)]

    @property
    def rows_differ_by_shift(self) -> bool:
        """Whether all rows have one distribution, moved along its axis."""
        shifts = self.effect in self.base.response.same_as_shift and not self.sample.dither
        if self.base.support.discrete:  # its scores are no smooth function of F(t)
            return False
        if self.effect != "aft" and any(each.offset for each in self.acting):
            return False  # how far it moves a row depends on the shape, whose score then differs
        return all(shifts and p.parameter == self.size for p in self.acting)

    def theta(self, points: Floats, rows: Any = slice(None)) -> Theta:
        """Each parameter of `family` under one point, or as points × rows under several."""
        values: list[Any] = list(points.T[: self.size, ..., None])
        values += [np.zeros_like(values[0])] * (len(self.family.parameters) - self.size)
        for predictor, span in zip(self.predictors, self.spans, strict=True):
            x = predictor.columns[rows]
            values[predictor.parameter] = values[predictor.parameter] + points[..., span] @ x.T
        for each in self.acting:
            if each.offset:
                values[each.parameter] = values[each.parameter] + each.offset.values[rows]
        return values

    def flaw_at(self, point: Floats) -> str:
        """Why the distributions there are not acceptable, if so."""
        flaw = self.base.hints.flaw
        return flaw(self.theta(point)[: self.size]) if flaw else ""

    def theta_at(self, points: Floats, variables: Floats) -> Theta:
        """As `theta`, for any rows × the sample's variables."""
        return replace(
            self,
            predictors=tuple(each.on(variables) for each in self.predictors),
            unfitted=tuple(each.on(variables) for each in self.unfitted if each.offset),
        ).theta(points)

    def at_zero(self, point: Floats) -> Floats:
        """The working values of `base` for covariates of zero."""
        theta = point[: self.size].copy()
        for predictor, span in itertools.zip_longest(self.acting, self.spans, fillvalue=slice(0)):
            assert isinstance(predictor, Predictor)
            change = -float(predictor.centre @ point[span])
            change -= predictor.offset.centre if predictor.offset else 0.0
            if predictor.parameter < self.size:
                theta[predictor.parameter] += change
            elif change:
                theta = np.array(self.base.response.absorbs[str(self.effect)](theta, change))
        return theta

    def stated_parameters(self, point: Floats) -> Floats:
        """As it is reported: `at_zero`, and then the coefficients."""
        return np.concatenate([self.at_zero(point), point[self.size :]])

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
        return replace(
            self,
            sample=self.sample.take(rows),
            predictors=tuple(each.take(rows) for each in self.predictors),
            unfitted=tuple(each.take(rows) for each in self.unfitted),
        )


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
        default_score="status" if sample.is_inspected_once else "conditional",
    )


def blueprint_of(
    formula: str | None, parameter: str | None, sample: Observations, old_dialect: bool = False
) -> Blueprint:
    if formula is None:
        return linear_blueprint(sample.levels)
    if old_dialect:
        from gofcore.models.formula.old_dialect import old_blueprint  # slow to import

        found = old_blueprint(formula, sample)
    else:
        found = formula_blueprint(formula, sample)
    return replace(
        found, coefficients=tuple(replace(c, parameter=parameter) for c in found.coefficients)
    )


def _predictors(
    model: Model, names: list[str], sample: Observations, warnings: list[str], old_dialect: bool
) -> tuple[list[Predictor], Observations]:
    """With the sample as they read it."""
    formulas = {len(names): model.formula} | {names.index(k): v for k, v in model.ancillary.items()}
    blueprints = {
        at: blueprint_of(formula, [*names, None][at], sample, old_dialect)
        for at, formula in formulas.items()
        if formula != "1"
    }
    if stratified := [str(formulas[at]) for at, each in blueprints.items() if each.strata]:
        raise refusal(
            stratified[0],
            f"strata() is for the family cox. For {model.name}, let a parameter vary with that "
            "covariate by `ancillary`, or fit each level on its own with `by`.",
        )
    if by_period := [str(formulas[at]) for at, each in blueprints.items() if each.cuts]:
        raise refusal(
            by_period[0],
            f"varying() is for the family cox. For {model.name}, an effect changes with time if "
            "the covariate acts on a shape too, by `ancillary`.",
        )
    total = sum(len(each.coefficients) for each in blueprints.values())
    if total > MAX_COEFFICIENTS and not old_dialect:
        raise InputError(
            f"The model needs {total} coefficients, above the limit of {MAX_COEFFICIENTS}. Use "
            "fewer terms in `formula` or `ancillary`."
        )
    predictors = [
        make_predictor(at, formulas[at], blueprint, sample, warnings, old_dialect)
        for at, blueprint in blueprints.items()
    ]
    return predictors, read_by(sample, blueprints.values())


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


def bind(model: Model, sample: Observations, *, old_dialect: bool = False) -> BoundModel:
    """`old_dialect` is for the fits that release 0.2.0 stored."""
    base = model.law(sample)
    sample = sample.as_counts() if base.support.discrete else sample
    names = [parameter.name for parameter in base.parameters]
    held = {
        index: parameter.working(model.fixed[parameter.name])
        for index, parameter in enumerate(base.parameters)
        if parameter.name in model.fixed
    }
    warnings: list[str] = []
    found, sample = _predictors(model, names, sample, warnings, old_dialect)
    acting = [each.parameter for each in found if each.coefficients or each.offset]
    varying = [parameter for parameter in acting if parameter < len(names)]
    effect = _choose_effect(model, base) if sample.levels else None
    predictors = []
    for predictor in found:
        if predictor.parameter < len(names):
            centred = predictor.parameter not in held
        else:
            centred = bool(acting) and _absorbs_effect(base, str(effect), held, varying)
        predictors.append(predictor.centred(sample.case_weight) if centred else predictor)
    if base.hints.edge_parameters or not acting:
        base = edge_held(base, model.fixed.keys() - model.ancillary.keys())
    timed = with_effect(base, effect) if effect else base
    return BoundModel(
        _as_whole_numbers(sample) if base.support.discrete else sample,
        base,
        timed,
        dithered(timed, sample.dither) if sample.dither else timed,
        effect,
        held,
        tuple(each for each in predictors if each.coefficients),
        tuple(dict.fromkeys(warnings)),
        unfitted=tuple(each for each in predictors if not each.coefficients),
    )
