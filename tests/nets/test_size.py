"""Every test holds its size, and rejects a far alternative, after every estimator and under every covariance."""

import os

import pandas as pd
import pytest

from tests.catalogue import entries

from .size import SETTINGS, covariances, replicate, saved_counts
from .size.probes import EXEMPT, PROBES, offered
from .size.verdict import failures

each_entry = pytest.mark.parametrize("entry", entries(), ids=str)


@each_entry
def test_every_test_and_covariance_is_in_the_net(entry):
    results = entry.results(entry.simulate(0, nobs=200).data)
    assert offered(results) <= {probe.method for probe in PROBES if probe.is_offered(results)} | set(EXEMPT)
    assert set(results.model._cov_types) <= {kind["cov_type"] for _, kinds in SETTINGS.values() for kind in kinds}


@each_entry
def test_one_replication(entry):
    """The entries take the settings in turn. Of about 600 true hypotheses, none should look absurd."""
    first = [str(other) for other in entries()].index(str(entry)) % len(SETTINGS)
    setting = next(name for name in [*SETTINGS, *SETTINGS][first:] if covariances(str(entry), name))
    pvalues = replicate(entry, setting, 0, false=["value"])
    assert {test: p for (test, true), p in pvalues.items() if (p < 1e-5 if true else p > 0.01)} == {}


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    """Where the counts of this run are kept, for all its workers."""
    own = tmp_path_factory.getbasetemp()
    shared = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "size"
    shared.mkdir(exist_ok=True)
    return shared


@pytest.mark.sweep
@each_entry
def test_size_and_power(entry, folder):
    assert failures(saved_counts(entry, folder), ["cell", "entry and test"]) == []


@pytest.mark.sweep
def test_size_and_power_over_all_entries(folder):
    counts = pd.concat([saved_counts(entry, folder) for entry in entries()])
    assert failures(counts, ["test and covariance"]) == []
    assert set(counts["test"]) == set(map(str, PROBES))
