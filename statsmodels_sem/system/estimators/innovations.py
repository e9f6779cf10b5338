"""Robust tests of a system's likelihood, from the moments that it implies of the errors' innovations."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ...errors import NotApplicableError
from ...estimation.diagnostics.corrected import STEP, mean_test, spare_combinations
from ...estimation.diagnostics.overid import NULL
from ...estimation.likelihood.sigma import SigmaPattern
from ...estimation.linear.equations import Projection
from ...inference.covariance import Covariance
from ...inference.estimate import Estimate
from ...inference.hypothesis_test import HypothesisTest, chi2_test
from ...inputs.rows.sample import Sample
from ...numerics.blocks import Block
from ...numerics.derivatives import numerical_jacobian
from ...numerics.factor import gram
from ...numerics.linalg import column_norms
from ...type_names import Array

NEEDS_PATTERN = "The system is not identified without its covariance restrictions. Use overid_test."


class InnovationMoments:
    """
    The innovations times the `instruments`, and then the contrasts of their products that `pattern` sets to zero.

    `innovations` gives, at any parameters, the matrix that takes a row of the table to them.
    """

    def __init__(
        self,
        sample: Sample,
        estimate: Estimate,
        innovations: Callable[[Array], Array],
        instruments: Sequence[int],
        pattern: SigmaPattern,
    ) -> None:
        self.sample, self._innovations, self._params = sample, innovations, estimate.params
        table = sample.table
        self._projection = Projection(table, instruments)
        sizes = column_norms(table.factor @ innovations(estimate.params))
        contrasts = pattern.contrasts(len(sizes))
        self._contrasts = np.zeros((len(contrasts), len(sizes), len(sizes)))
        for matrix, entries in zip(self._contrasts, contrasts, strict=True):
            for i, j, weight in entries:
                matrix[i, j] = weight
        self._linear = len(instruments) * len(sizes)
        self._scale = np.concatenate([np.tile(sizes, len(instruments)), np.abs(self._contrasts) @ sizes @ sizes])
        # In these directions the parameters are uncorrelated, so that nearly collinear ones lose no digits.
        root = estimate.criterion.information(self._params).inverse_root(estimate.solution.free)[0]
        steps = np.full(root.shape[1], STEP * np.sqrt(table.total_weight / table.nobs))
        self._jacobian = numerical_jacobian(lambda step: self._total(self._params + root @ step), 0 * steps, steps)

    def _total(self, params: Array) -> Array:
        mapping = self._innovations(params)
        products = np.tensordot(self._contrasts, gram(self.sample.table.factor @ mapping), 2)
        return np.concatenate([(self._projection.coordinates @ mapping).ravel(), products])

    def _spare_test(self, covariance: Covariance, count: int) -> HypothesisTest:
        """Hansen's J of the first `count` moments."""
        spare = spare_combinations(self._jacobian[:count], self._scale[:count])
        if spare.shape[1] > count - self._jacobian.shape[1]:
            raise NotApplicableError(NEEDS_PATTERN)
        if not spare.shape[1]:
            return HypothesisTest("Hansen J", NULL, 0.0, 1.0, "chi2", 0)
        innovations, instruments = self._innovations(self._params), self._projection.orthonormal_map()

        def rows(block: Block) -> Array:
            errors = block.values @ innovations
            linear = ((block.values @ instruments)[:, :, None] * errors[:, None]).reshape(len(errors), -1)
            products = np.einsum("cij,ni,nj->nc", self._contrasts, errors, errors)
            return block.weighted(np.hstack([linear, products])[:, :count] @ spare)

        return mean_test("Hansen J", NULL, self.sample, covariance, rows)

    def overid_test(self, covariance: Covariance) -> HypothesisTest:
        """The test of all the moments."""
        return self._spare_test(covariance, len(self._scale))

    def pattern_test(self, name: str, null: str, covariance: Covariance) -> HypothesisTest:
        """The test of the contrasts, given the other moments: how much they add to J."""
        kept, full = self._spare_test(covariance, self._linear), self.overid_test(covariance)
        return chi2_test(name, null, full.statistic - kept.statistic, len(self._contrasts), full.note)
