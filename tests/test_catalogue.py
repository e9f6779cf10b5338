"""The catalogue's processes are true of their models, on which the nets rely."""

import numpy as np
import pytest

from tests.catalogue import entries


@pytest.mark.parametrize("entry", entries(), ids=str)
def test_a_large_sample_recovers_the_true_parameters(entry):
    simulated = entry.simulate(0, nobs=5000)
    results = entry.results(simulated.data)
    assert list(results.params.index) == list(simulated.truth.index)
    assert np.abs((results.params - simulated.truth) / results.bse).max() < 4
