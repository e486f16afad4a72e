"""A random sample and its fit give the same findings after they were stored."""

import pickle
from dataclasses import replace

import pytest
from promises.test_spellings import SEEDS, assert_same, findings, plain_findings, study

import gofcore
from gofcore.core.observations import Observations
from gofcore.fitted import Fit
from gofcore.pipeline.codec import Node


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_a_stored_round_trip(seed):
    given = study(seed)
    sample = Node().add(given.sample()).record(Observations)
    fits = gofcore.fit(given.sample(), given.model)
    by_label = fits if isinstance(fits, dict) else {None: fits}
    for (label, fit), group in zip(by_label.items(), sample.groups().values(), strict=True):
        stored = pickle.loads(pickle.dumps(replace(Node().add(fit).record(Fit), sample=group)))
        by_label[label] = stored
    own = [findings(given, fit.sample, fit)[0] for fit in by_label.values()]
    assert_same(own, plain_findings(seed))
