"""A kind of check needs its declaration and nothing else."""

import numpy as np
import pandas as pd
import pytest

import gofcore
from gofcore.models.contract.aspects import CHECKS, CheckKind, aspects_by_name


@pytest.fixture
def declared(monkeypatch):
    curvature = CheckKind(
        lambda x: x.contrasts**2 - 1 / 12, applies=lambda sample, name: not sample.is_factor(name)
    )
    monkeypatch.setitem(CHECKS, "doubled", CheckKind(lambda x: 2 * x.contrasts, in_time=True))
    monkeypatch.setitem(CHECKS, "curvature", curvature)
    aspects_by_name.cache_clear()
    yield
    aspects_by_name.cache_clear()


@pytest.mark.parametrize("model", ["weibull", "cox"])
def test_a_declared_check_is_made_of_the_covariates_that_it_takes(declared, model):
    rng = np.random.default_rng(0)
    x, arm = rng.uniform(-2, 2, 300), rng.choice(["a", "b"], 300)
    rows = pd.DataFrame({"t": rng.exponential(np.exp(x**2 / 2)), "x": x, "arm": arm})
    sample = gofcore.read_sample(rows, time="t", covariates=["x", "arm"])
    checks = gofcore.gof_test(sample, model, draws=19).checks
    assert checks["curvature(x)"].p_value < 1e-4 and "curvature(arm)" not in checks
    for name in ("x", "arm"):
        doubled, time = checks[f"doubled({name})"], checks[f"time({name})"]
        assert doubled == pytest.approx((time.p_value, 4 * time.statistic))
