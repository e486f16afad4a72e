"""Advice refits models, so it is sought only where it is shown."""

import pytest
from datasets import ROOT

import gofcore


def test_repr_fits_nothing(monkeypatch):
    roles = {"time": "time", "event": "status", "event_value": 2}
    result, by_sex = (
        gofcore.gof_test(gofcore.read_sample(ROOT / "data/lung.csv", **roles, by=by), "exponential")
        for by in (None, "sex")
    )
    monkeypatch.setattr("gofcore.result.advice_for", None)
    assert "p-value" in repr(result) and "<table>" in result._repr_html_()
    assert "p_holm" in repr(by_sex) and "<table>" in by_sex._repr_html_()
    with pytest.raises(TypeError, match="not callable"):
        str(result)
