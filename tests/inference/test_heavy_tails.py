"""The tail of a score statistic whose rows can jump."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import statsmodels_sem as sem
from statsmodels_sem.inference.heavy_tails import tail_chance
from tests.catalogue import entries


def test_small_rows_give_chi_squared():
    assert_allclose(tail_chance(11.0, 5, [(np.full(500, 1.0), np.full(500, 0.01))]), stats.chi2.sf(11, 5), rtol=1e-8)


def test_jumps_of_one_size_give_a_poisson_mixture():
    squares = [(np.array([400.0]), np.array([0.01])), (np.array([0.125]), np.array([8.0]))]
    counts = np.arange(30)
    expected = stats.poisson.pmf(counts, 0.125) @ stats.ncx2.sf(14 / 0.8, 5, 1e-12 + 8 * counts / 0.8)
    assert_allclose(tail_chance(14.0, 5, squares), expected, rtol=1e-3)


@pytest.mark.sweep
@pytest.mark.parametrize("name", ["Truncated", "HetNormal", "Heckman-ml"])
def test_the_information_matrix_test_holds_its_size_in_the_tail(name):
    entry, pvalues = next(entry for entry in entries() if str(entry) == name), []
    for seed in range(300):
        simulated = entry.simulate(seed, nobs=300)
        results = entry.build(simulated.data).fit(start_params=simulated.truth.to_numpy())
        pvalues += [sem.information_matrix_test(results).pvalue] * results.converged
    for level, least, most in ((0.5, 0.4, 0.6), (0.05, 0.01, 0.085), (0.01, 0, 0.025)):
        assert least <= np.mean(np.less(pvalues, level)) <= most
