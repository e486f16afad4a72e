"""Goodness-of-fit tests for censored and truncated data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gofcore.answers.question import Answer
    from gofcore.api import check_predictions, fit, gof_test
    from gofcore.bootstrap.outcome import Check
    from gofcore.core.confidence import Estimate
    from gofcore.core.errors import ArtifactError, InputError
    from gofcore.core.observations import Observations
    from gofcore.families.base import Family
    from gofcore.families.own import make_family
    from gofcore.fitted import Fit
    from gofcore.ingest.sample import Sample, read_sample
    from gofcore.models.coefficients import Coefficient
    from gofcore.models.model import Model
    from gofcore.pipeline.simulation.conformance import check_family
    from gofcore.pipeline.stored import load_results
    from gofcore.report.text.advice import Advice
    from gofcore.result import GroupResults, Result

__version__ = "0.4.0"
__all__ = [
    "Advice",
    "Answer",
    "ArtifactError",
    "Check",
    "Coefficient",
    "Estimate",
    "Family",
    "Fit",
    "GroupResults",
    "InputError",
    "Model",
    "Observations",
    "Result",
    "Sample",
    "check_family",
    "check_predictions",
    "fit",
    "gof_test",
    "load_results",
    "make_family",
    "read_sample",
]

# Names load on first use, so that each workflow job imports only its own stage.
_HOMES = (
    "core.errors",
    "core.confidence",
    "core.observations",
    "families.own",
    "ingest.sample",
    "models.model",
    "models.coefficients",
    "bootstrap.outcome",
    "answers.question",
    "report.text.advice",
    "api",
    "pipeline.simulation.conformance",
    "pipeline.stored",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for home in _HOMES:
            if (value := getattr(import_module(f"gofcore.{home}"), name, None)) is not None:
                globals()[name] = value
                return value
    raise AttributeError(f"module 'gofcore' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
