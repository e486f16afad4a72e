"""The predicted cumulative incidence of each competing cause."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gofcore.core.errors import InputError
from gofcore.core.observations import Observations
from gofcore.ingest.parsing.flags import code_of
from gofcore.ingest.predictions.curves import (
    Predictions,
    is_netcdf,
    read_predictions,
    require_survival_curves,
    table_in_netcdf,
)
from gofcore.ingest.table import cell_text

ONE_CURVE = (
    "With competing causes, a single curve must be exp(−H), for the cumulative hazard H of its own "
    "cause. One minus a cumulative incidence is not that, and is rejected even if it is right."
)
_ROUNDED_SUM = 1e-3  # each cause's curve may have been saved with three decimals


def _by_cause(given: Any) -> Any:
    """A mapping, from a NetCDF file or an xarray with the coordinate `cause`. Else as it is."""
    if isinstance(given, str | os.PathLike) and is_netcdf(Path(given)):
        given = table_in_netcdf(Path(given), "incidence", ("cause", "row", "time"))
    if "cause" not in getattr(given, "dims", ()) or "cause" not in given.coords:
        return given
    return {cause: given.isel(cause=at) for at, cause in enumerate(given["cause"].values)}


def read_incidences(sample: Observations, given: Any, times: Any) -> list[Predictions]:
    """In the order of the sample's causes, each as one minus its incidence."""
    causes = ", ".join(map(repr, sample.cause_labels))
    if not sample.cause_labels:
        raise InputError(
            "Curves by cause need a sample with the role `cause`, and `no_event` for its code of "
            "a censored row."
        )
    if not isinstance(given := _by_cause(given), Mapping):
        raise InputError(
            f"Give the cumulative incidence of each cause ({causes}): as a mapping by cause, or "
            "in a NetCDF file with the coordinate `cause`. Or read one cause with `event` and "
            f"`event_value`. {ONE_CURVE}"
        )
    by_code = {code_of(cell_text(cause)): curves for cause, curves in given.items()}
    if len(by_code) < len(given) or set(by_code) != set(map(code_of, sample.cause_labels)):
        raise InputError(
            f"Give one incidence for each of the causes {causes}, not for "
            f"{', '.join(map(repr, given)):.200}: each hazard depends on all of them."
        )
    found = []
    for cause in sample.cause_labels:
        curves = by_code[code_of(cause)]
        own = read_predictions(curves, times, sample.rows_given, sample.time_unit, incidence=True)
        found.append(replace(own, source=f"{own.source} of {cause!r}"))
        require_survival_curves(found[-1], sample.position, incidence=True)
        if not np.array_equal(own.times, found[0].times):
            raise InputError(f"{found[-1].source} has other times than the first. Use one grid.")
    total = sum(1 - each.survival[sample.position] for each in found)
    if len(rows := np.flatnonzero(np.max(total, axis=1) > 1 + _ROUNDED_SUM * len(found))):
        assert sample.position is not None
        raise InputError(
            f"The incidences add up to more than 1 in {len(rows):,} row(s), first in row "
            f"{sample.position[rows].min() + 1}. Give each cause's cumulative incidence, not one "
            "minus the Kaplan–Meier curve of its hazard."
        )
    return found
