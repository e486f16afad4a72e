"""The nonparametric estimate under double truncation, on public data."""

import pytest
from datasets import needs_shared, shared_sample

from gofcore.fitting.nonparametric.cdfs import nonparametric_estimate


@needs_shared
def test_efron_petrosian_exists_only_for_the_reduced_acs_data():
    assert "does not exist" in nonparametric_estimate(shared_sample("acs")).remark
    assert nonparametric_estimate(shared_sample("acs_reduced")).cdf[-1] == pytest.approx(1)
