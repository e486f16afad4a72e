"""A fitted model of lifelines, restated as a `Model`. lifelines itself is never imported."""

import re
from typing import Any, NamedTuple

import numpy as np

from gofcore.errors import InputError
from gofcore.models.model import Model
from gofcore.models.syntax import quoted

# Each fitter's family, and our name for each of its parameters that can have terms. None is the
# one that the effect acts on.
_FITTERS: dict[str, tuple[str, dict[str, str | None]]] = {
    "ExponentialFitter": ("exponential", {}),
    "WeibullFitter": ("weibull", {}),
    "LogNormalFitter": ("lognormal", {}),
    "LogLogisticFitter": ("loglogistic", {}),
    "GeneralizedGammaFitter": ("gengamma", {}),
    "PiecewiseExponentialFitter": ("piecewise", {}),
    "SplineFitter": ("spline", {}),
    "MixtureCureFitter": ("cure", {}),
    "WeibullAFTFitter": ("weibull", {"lambda_": None, "rho_": "shape"}),
    "LogNormalAFTFitter": ("lognormal", {"mu_": None, "sigma_": "sigma"}),
    "LogLogisticAFTFitter": ("loglogistic", {"alpha_": None, "beta_": "shape"}),
    "GeneralizedGammaRegressionFitter": (
        "gengamma",
        {"mu_": None, "sigma_": "sigma", "lambda_": "Q"},
    ),
    "CoxPHFitter": ("cox", {"beta_": None}),
    "CoxTimeVaryingFitter": ("cox", {"beta_": None}),
}
_TREATMENT = re.compile(r"(?:contr\.treatment|Treatment)\((?:\w+\s*=\s*)?([^()]*)\)")


class Restated(NamedTuple):
    model: Model
    loglik: float
    is_penalised: bool


def is_from_lifelines(value: Any) -> bool:
    return any(kind.__module__.startswith("lifelines.") for kind in type(value).__mro__)


def _terms(regressors: Any) -> list[str]:
    """From a list of columns, or from formulaic's record of a formula."""
    if not hasattr(regressors, "formula"):
        return [quoted(str(name)) for name in regressors if name != "Intercept"]
    terms = (":".join(map(_factor, term.factors)) for term in regressors.formula)
    return [term for term in terms if term != "1"]


def _factor(factor: Any) -> str:
    if factor.eval_method.value == "lookup":
        return quoted(factor.expr)
    text = _TREATMENT.sub(r"reference=\1", re.sub(r"\b(np|numpy)\.", "", factor.expr))
    return text if re.fullmatch(r"\w+\(.*\)|1", text) else f"I({text})"  # as from {x ** 2}


def _options(family: str, fitter: Any) -> dict[str, Any]:
    if family == "piecewise":
        return {"cuts": fitter.breakpoints}
    if family == "spline":
        first, *inner, last = np.sort(fitter.knot_locations).tolist()
        return {"knots": inner, "boundary": [first, last]}
    if family == "cure":
        base = _kind(fitter.base_fitter)[0]
        return {"base": {"family": base, "options": _options(base, fitter.base_fitter)}}
    return {}


def _kind(fitter: Any) -> tuple[str, dict[str, str | None]]:
    name = type(fitter).__name__
    baseline = getattr(fitter, "baseline_estimation_method", "breslow")
    if baseline != "breslow":
        raise InputError(
            f"Restate this Cox model's {baseline} baseline yourself, as in "
            f"gofcore.Model({baseline!r}, effect='ph')."
        )
    if name not in _FITTERS:
        raise InputError(
            f"lifelines' {name} has no counterpart here. These have: {', '.join(_FITTERS)}. Any "
            "model's curves can be tested on held-out rows, by gofcore.check_predictions."
        )
    return _FITTERS[name]


def restate(fitter: Any) -> Restated:
    family, names = _kind(fitter)
    if getattr(fitter, "log_likelihood_", None) is None:
        raise InputError(f"This {type(fitter).__name__} has not been fitted. Call its fit() first.")
    terms = {ours: _terms(fitter.regressors.mappings[theirs]) for theirs, ours in names.items()}
    main = terms.pop(None, [])
    if (strata := getattr(fitter, "strata", None)) is not None:
        main.append(f"strata({', '.join(map(quoted, np.atleast_1d(strata).tolist()))})")
    model = Model(
        family,
        formula=" + ".join(main) or "1",
        ancillary={name: " + ".join(own) for name, own in terms.items() if name and own},
        options=_options(family, fitter),
    )
    is_penalised = bool(np.any(getattr(fitter, "penalizer", 0.0)))
    return Restated(model, float(fitter.log_likelihood_), is_penalised)
