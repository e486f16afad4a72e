"""Predictions whose times are durations or dates, in every form."""

import numpy as np
import pandas as pd
import pytest
import xarray

from gofcore import InputError, Sample, check_predictions
from gofcore.fitting.predictions.adoption import prediction_fits

N, DAYS = 40, np.arange(1, 25) / 2
RNG = np.random.default_rng(0)
RATE = RNG.uniform(0.2, 0.5, N)
TIME, CURVES = RNG.exponential(1 / RATE), np.exp(-RATE[:, None] * DAYS)
SPANS = pd.to_timedelta(DAYS, "D")


def sample_in(unit, **roles):
    return Sample(time=pd.to_timedelta(TIME, "D"), unit=unit, **roles)


def array(times):
    return xarray.DataArray(CURVES, {"time": times}, ("row", "time"), name="survival")


def saved(table, path):
    (table.to_csv if hasattr(table, "to_csv") else table.to_netcdf)(path)
    return (path,)


class Steps:
    def __init__(self, x, y):
        self.x, self.y = x, y

    def __call__(self, times):
        return self.y[np.searchsorted(self.x, np.add(times, 1e-9)) - 1]


FORMS = {
    "netcdf": lambda times, path: saved(array(times), path),
    "xarray": lambda times, _: (array(times),),
    "coordinate": lambda times, _: (CURVES, array(times).time),
    "numpy": lambda times, _: (CURVES, times.to_numpy()),
    "coarse numpy": lambda times, _: (CURVES, times.to_numpy().astype(f"{times.dtype.kind}8[h]")),
    "series": lambda times, _: (CURVES, pd.Series(times)),
    "objects": lambda times, _: (CURVES, list(times)),
    "columns": lambda times, _: (pd.DataFrame(CURVES, columns=times),),
    "object columns": lambda times, _: (pd.DataFrame(CURVES, columns=times.astype(object)),),
    "index": lambda times, _: (pd.DataFrame(CURVES.T, times),),
    "text index": lambda times, _: (pd.DataFrame(CURVES.T, times.astype(str)),),
    "header": lambda times, path: saved(pd.DataFrame(CURVES, columns=times), path),
    "first column": lambda times, path: saved(pd.DataFrame(CURVES.T, times), path),
}


@pytest.mark.parametrize("form", FORMS)
def test_durations_are_converted_if_the_unit_is_known_and_else_refused(form, tmp_path):
    given = FORMS[form](SPANS, tmp_path / "curves")
    for unit, per_day in (("days", 1), ("hours", 24), ("years", 1 / 365.25)):
        (fit,) = prediction_fits(sample_in(unit), *given)
        assert fit.predicted.times == pytest.approx(DAYS * per_day, rel=1e-12)
        assert "unit" not in " ".join(fit.warnings)
    with pytest.raises(InputError, match=r"are durations.*unit is not known"):
        prediction_fits(Sample(time=TIME), *given)


@pytest.mark.parametrize("form", FORMS)
def test_dates_are_refused(form, tmp_path):
    given = FORMS[form](pd.Timestamp("2020-01-01") + SPANS, tmp_path / "curves")
    for sample in (sample_in("days"), Sample(time=TIME)):
        with pytest.raises(InputError, match=r"dates|plain numbers|header must give|has the shape"):
            prediction_fits(sample, *given)


def test_true_curves_get_the_same_p_value_from_durations_in_a_file(tmp_path):
    sample = sample_in("days")
    stored = check_predictions(sample, *saved(array(SPANS), tmp_path / "c.nc"), draws=99)
    assert stored.p_any == check_predictions(sample, CURVES, DAYS, draws=99).p_any


@pytest.mark.parametrize(
    "form",
    [
        lambda path: saved(array(("time", DAYS * 24, {"units": "hours"})), path),
        lambda _: (array(("time", DAYS * 24, {"units": "h"})),),
        lambda path: saved(pd.DataFrame(CURVES, columns=[f"t_{24 * d:g}h" for d in DAYS]), path),
        lambda path: saved(pd.DataFrame(CURVES.T, [f"{24 * d:g} hours" for d in DAYS]), path),
        lambda _: (pd.DataFrame(CURVES, columns=[f"hour_{24 * d:g}" for d in DAYS]),),
    ],
)
def test_numbers_with_a_unit_are_converted_or_kept_with_a_warning(form, tmp_path):
    given = form(tmp_path / "curves")
    assert prediction_fits(sample_in("days"), *given)[0].predicted.times == pytest.approx(DAYS)
    (fit,) = prediction_fits(Sample(time=24 * TIME), *given)
    assert fit.predicted.times == pytest.approx(24 * DAYS)
    assert "the times are in hours" in fit.warnings[0]


def test_calendar_months_step_functions_and_incidences(tmp_path):
    months = np.arange(1, 25).astype("m8[M]")
    (fit,) = prediction_fits(sample_in("years"), CURVES, months)
    assert fit.predicted.times == pytest.approx(np.arange(1, 25) / 12)

    steps = [Steps(24 * DAYS, curve) for curve in CURVES]
    (fit,) = prediction_fits(sample_in("hours"), steps, SPANS)
    assert np.sort(fit.predicted.survival, axis=0) == pytest.approx(np.sort(CURVES, axis=0))

    halves = xarray.concat([(1 - array(SPANS)) / 2] * 2, pd.Index(["a", "b"], name="cause"))
    sample = sample_in("days", cause=["a", "b", "a", "none"] * (N // 4), no_event="none")
    for fit in prediction_fits(sample, *saved(halves.rename("incidence"), tmp_path / "c.nc")):
        assert fit.predicted.times == pytest.approx(DAYS)
