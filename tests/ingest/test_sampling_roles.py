"""Clusters, weights, rows' places, and times that are differences of two clock readings."""

import numpy as np
import pandas as pd
import pytest

import gofcore
from gofcore import InputError, Sample
from gofcore.core.notes import TIES, code_of_note

INF = np.inf


def ends(sample):
    rows = np.column_stack([sample.low, sample.high, sample.window_low, sample.window_high])
    return rows[np.argsort(sample.position)].tolist()


@pytest.mark.parametrize(
    ("roles", "expected"),
    [
        (
            {"time": [0, 4, 6], "event": [1, 1, 0], "entry": [0, 2, 6]},
            [[0, 2, 0, INF], [4, 6, 2, INF], [8, INF, 6, INF]],
        ),
        ({"time": [2, 4], "trunc_upper": [4, 4]}, [[2, 4, -INF, 6], [4, 6, -INF, 6]]),
        (
            {"lower": [0, 2, None, 4], "upper": [4, 6, 2, None]},
            [[0, 6, -INF, INF], [4, 8, -INF, INF], [-INF, 4, -INF, INF], [6, INF, -INF, INF]],
        ),
        ({"inspection": [0, 4], "event": [0, 1]}, [[2, INF, -INF, INF], [-INF, 6, -INF, INF]]),
        (
            {"time": [2, 6], "event": [1, 0], "entry": [2, 4], "window_edges": "middle"},
            [[3, 4, 3, INF], [7, INF, 5, INF]],
        ),
    ],
)
def test_differences_are_put_on_the_dithered_scale(roles, expected):
    sample = Sample(**roles, resolution=2, rounding="difference")
    assert (ends(sample), sample.dither) == (expected, 2)


def test_the_tie_warning_is_recognisable_and_names_differences():
    (warning,) = Sample(time=[1, 2, 3] * 20).warnings
    assert code_of_note(warning) == TIES and "rounding: difference" in warning
    assert not code_of_note("3 invalid row(s) were left out.")


def test_clusters_and_weights_do_not_depend_on_the_order_of_rows():
    frame = pd.DataFrame(
        {"time": [1.0, 1, 1, 2, 3], "id": list("cabac"), "w": [2, 2, 0.5, 1, 0], "weight": 70}
    )
    first, second = (
        gofcore.read_sample(rows, cluster="id", weight="w") for rows in (frame, frame[::-1])
    )
    assert first.cluster.tolist() == second.cluster.tolist() == [0, 1, 2, 0]
    assert first.weight.tolist() == second.weight.tolist() == [2, 0.5, 2, 1]
    assert first.checksum == second.checksum != gofcore.read_sample(frame[:4]).checksum
    assert "4 rows in 3 clusters; weighted by 'w'" in first.describe()
    assert "weight of 0" in first.notes[0]
    plain = gofcore.read_sample(frame)
    assert plain.weight is None and plain.cluster is None


def test_long_identifiers_stay_apart():
    assert Sample(time=[1, 2, 3], cluster=2**60 + np.arange(3)).n_clusters == 3


@pytest.mark.parametrize(
    ("roles", "message"),
    [
        ({"cluster": ["a", None]}, "'cluster' is missing: row 2"),
        ({"cluster": [1, np.nan]}, "'cluster' is missing: row 2"),
        ({"weight": [1, -1]}, "negative or infinite: row 2"),
        ({"weight": [1, np.nan]}, "row 2"),
        ({"count": [1, 0.5]}, "role `weight`"),
    ],
)
def test_bad_clusters_and_weights(roles, message):
    with pytest.raises(InputError, match=message):
        Sample(time=[1, 2], **roles)


def test_position_is_the_place_among_the_rows_as_given(tmp_path):
    frame = pd.DataFrame({"time": [5, None, -INF, 2]})
    sample = gofcore.read_sample(frame, invalid_rows="drop")
    assert (sample.position.tolist(), sample.rows_given) == ([3, 0], 4)
    (tmp_path / "a.csv").write_text("A title\ntime,x\n5,a\n\n# remark\n,b\n2,c\n")
    sample = gofcore.read_sample(tmp_path / "a.csv", invalid_rows="drop")
    assert (sample.position.tolist(), sample.rows_given) == ([2, 0], 3)
