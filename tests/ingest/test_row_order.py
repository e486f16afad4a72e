"""Predictions whose labels contradict the order of the rows."""

import numpy as np
import pandas as pd
import pytest
import xarray

from gofcore import Sample, read_sample
from gofcore.fitting.predictions.adoption import prediction_fits

N, GRID = 300, np.linspace(0.01, 2, 40)
LABELS = {
    "numbered": pd.RangeIndex(N),
    "integers": pd.Index(7 + 3 * np.arange(N)),
    "text": pd.Index([f"p{k}" for k in range(N)]),
}


def cohort(index, spread=1.0, shape=1.0):
    rng = np.random.default_rng(0)
    rate = rng.lognormal(sigma=spread, size=len(index))
    time = rng.exponential(1 / rate) ** (1 / shape)
    rows = pd.DataFrame({"time": np.minimum(time, 2), "event": time <= 2}, index=index)
    return rows, pd.DataFrame(np.exp(-(GRID[:, None] ** shape) * rate), index=GRID, columns=index)


def as_array(curves):
    return xarray.DataArray(curves.T.to_numpy(), {"row": list(curves.columns), "time": GRID})


def saved(write):
    def layout(curves, path):
        write(curves, path)
        return path

    return layout


LAYOUTS = {
    "lifelines": lambda curves, _: curves,
    "turned": lambda curves, _: curves.T,
    "float32": lambda curves, _: curves.astype("float32"),
    "xarray": lambda curves, _: as_array(curves).T,
    "netcdf": saved(lambda curves, path: as_array(curves).rename("survival").to_netcdf(path)),
    "csv": saved(lambda curves, path: curves.to_csv(path, float_format="%.4g")),
    "id column": saved(lambda curves, path: curves.T.round(3).to_csv(path, index_label="id")),
    "row names": saved(lambda curves, path: curves.T.to_csv(path, sep=" ", index_label=False)),
}


def doubt(sample, curves):
    return " ".join(text for text in prediction_fits(sample, curves)[0].warnings if "order" in text)


@pytest.mark.slow
@pytest.mark.parametrize("labels", LABELS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_curves_in_another_order_are_noticed(layout, labels, tmp_path):
    rows, curves = cohort(LABELS[labels])
    shuffled = rows.sample(frac=1, random_state=1)
    shuffled.to_csv(tmp_path / "rows.csv", index_label="id")
    for sample in (
        read_sample(shuffled),
        Sample(time=shuffled.time, event=shuffled.event),
        read_sample(tmp_path / "rows.csv"),
    ):
        wrong = doubt(sample, LAYOUTS[layout](curves, tmp_path / "wrong"))
        assert f"row 1 has the label of curve {rows.index.get_loc(shuffled.index[0]) + 1}." in wrong
        assert not doubt(sample, LAYOUTS[layout](curves[shuffled.index], tmp_path / "right"))


def test_two_swapped_curves_are_noticed_even_if_they_predict_little():
    rows, curves = cohort(pd.RangeIndex(3000), spread=0.01)
    swapped = [*range(2001), 2002, 2001, *range(2003, 3000)]
    assert "row 2002 has the label of curve 2003" in doubt(read_sample(rows), curves[swapped])


@pytest.mark.parametrize("labels", LABELS)
def test_a_renumbering_is_no_alarm(labels):
    rows, curves = cohort(LABELS[labels])
    rows = rows.sample(frac=1, random_state=1)
    curves = curves[rows.index]
    assert not doubt(read_sample(rows), curves.set_axis(range(N), axis=1))
    assert not doubt(read_sample(rows.reset_index(drop=True)), curves)
    assert not doubt(Sample(time=rows.time.to_numpy(), event=rows.event.to_numpy()), curves)


def test_rows_without_labels_are_doubted_if_the_outcomes_follow_the_numbers():
    rows, curves = cohort(LABELS["numbered"])
    sample = Sample(time=rows.time.to_numpy(), event=rows.event.to_numpy())
    assert "rows' numbers" in doubt(sample, curves.sample(frac=1, axis=1, random_state=1))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_sorting_by_stratum_is_noticed_at_any_precision(layout, tmp_path):
    stratum = np.random.default_rng(1).integers(0, 3, N)
    rows, curves = cohort(LABELS["text"], shape=0.8 + 0.3 * stratum)
    sample = Sample(time=rows.time.to_numpy(), event=rows.event.to_numpy())
    order = rows.index[np.argsort(stratum, kind="stable")]
    by_stratum = LAYOUTS[layout](curves[order], tmp_path / "sorted")
    assert "stratum" in doubt(sample, by_stratum)
    assert not doubt(read_sample(rows.loc[order]), by_stratum)
    mixed = curves.sample(frac=1, axis=1, random_state=1)
    assert not doubt(sample, LAYOUTS[layout](mixed, tmp_path / "mixed"))
