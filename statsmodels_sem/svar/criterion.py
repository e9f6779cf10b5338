"""The reduced-form VAR, and the likelihood of a structure for its errors."""

from __future__ import annotations

import numpy as np

from ..errors import NotApplicableError
from ..estimation.linear.equations import check_sigma
from ..inference.estimate import Criterion
from ..inputs.rows.sample import Sample
from ..numerics import recursion
from ..numerics.blocks import Block, RowFunction
from ..numerics.factor import gram
from ..numerics.linalg import column_norms, covariance_root, diagonal_scale, qr, solve_upper, whitener
from ..numerics.normal import LOG_2PI
from ..numerics.optimization.constraints import Constraints, eliminate
from ..numerics.optimization.quadratic import Quadratic
from ..type_names import Array
from .pattern import Pattern


def lag_matrices(coefficients: Array, order: int) -> Array:
    """The lag matrices, lag first, from (a stack of) regression coefficients that end with the lags."""
    size = coefficients.shape[-1]
    lags = coefficients[..., -order * size :, :].reshape(*coefficients.shape[:-2], order, size, size)
    return np.moveaxis(np.swapaxes(lags, -1, -2), -3, 0)


def long_run_total(lags: Array) -> Array:
    """The sum over all periods of the responses to the reduced form's errors."""
    return np.linalg.inv(np.eye(lags.shape[-1]) - lags.sum(axis=0))


class ReducedVAR:
    """The OLS regression of ``endog`` on ``exog``, which ends with its `order` lags."""

    def __init__(self, sample: Sample, order: int, small_sample: bool) -> None:
        self.table, self.order = sample.table, order
        endog, exog = sample.parts["endog"], sample.parts["exog"]
        basis, upper = qr(sample.compressed("exog"))
        self.coefficients = solve_upper(upper, basis.T @ sample.compressed("endog"))
        self.lags, self.divisor = lag_matrices(self.coefficients, order), sample.nobs - len(exog) * small_sample
        self.residual_map = np.zeros((self.table.width, len(endog)))
        self.residual_map[endog.positions], self.residual_map[exog.positions] = np.eye(len(endog)), -self.coefficients
        residuals = self.table.factor @ self.residual_map
        errors = None if (rounding := sample.errors()) is None else rounding @ self.residual_map
        check_sigma(residuals, column_norms(sample.compressed("endog")), endog.names, sample.nobs, errors)
        self.products = gram(residuals) / self.divisor
        inverse = solve_upper(upper, np.eye(len(upper)))
        self.sum_map = np.zeros(self.residual_map.shape)
        """Takes a row to h, such that the row moves the sum of the lag matrices by its residual times h'."""
        summed = inverse[-order * len(endog) :].reshape(order, len(endog), -1).sum(axis=0)
        self.sum_map[exog.positions] = inverse @ summed.T

    def total(self) -> Array:
        """`long_run_total`. Refuses an unstable VAR."""
        if not recursion.is_stable(self.lags):
            raise NotApplicableError(
                f"The VAR is not stable (its largest root has modulus {abs(recursion.roots(self.lags)[0]):.4f}), so it "
                "has no long run. Difference the variables that trend."
            )
        return long_run_total(self.lags)


class CovarianceFit:
    """Minus the Gaussian log-likelihood of `nobs` errors with the covariance `products`, under a `Pattern`."""

    def __init__(self, pattern: Pattern, products: Array, nobs: int) -> None:
        self.pattern, self.products, self.nobs = pattern, products, nobs

    def value(self, params: Array) -> float:
        """The value alone."""
        try:
            A, B = self.pattern.matrices(params)
            return self._value(np.linalg.solve(B, A))
        except np.linalg.LinAlgError:
            return np.inf

    def _value(self, white: Array) -> float:
        squares = np.sum(white @ self.products * white)
        return self.nobs * float((len(white) * LOG_2PI + squares) / 2 - np.linalg.slogdet(white)[1])

    def expand(self, params: Array) -> Quadratic:
        """The value with its exact derivatives."""
        size = len(self.products)
        try:
            A, B = self.pattern.matrices(params)
            white, moves = np.linalg.solve(B, A), self.pattern.moves(params)
        except np.linalg.LinAlgError:
            return Quadratic.undefined(len(params))
        shocks = white @ self.products @ white.T
        excess = shocks - np.eye(size)
        flat, turned = moves.reshape(len(moves), -1), moves.transpose(0, 2, 1).reshape(len(moves), -1)
        # B enters through its inverse, which bends the shocks a second time.
        bent = self.pattern.in_b[:, None] * (excess @ moves).reshape(flat.shape) @ turned.T
        hessian = flat @ turned.T + (moves @ shocks).reshape(flat.shape) @ flat.T + bent + bent.T
        return Quadratic(self._value(white), self.nobs * flat @ excess.ravel(), self.nobs * hessian)


class StructureCriterion(Criterion):
    """`CovarianceFit` for the residuals of a VAR, whose coefficients are concentrated out."""

    def __init__(self, pattern: Pattern, reduced: ReducedVAR) -> None:
        self.pattern, self.reduced, self.table = pattern, reduced, reduced.table

    @property
    def fit(self) -> CovarianceFit:
        """The same function of the parameters, without the rows."""
        return CovarianceFit(self.pattern, self.reduced.products, self.table.nobs)

    def expand(self, params: Array) -> Quadratic:
        return self.fit.expand(params)

    def value(self, params: Array) -> float:
        return self.fit.value(params)

    @property
    def total(self) -> Array:
        """The reduced form's long-run responses if any are restricted, and otherwise the identity."""
        return self.reduced.total() if self.pattern.restricted.size else np.eye(len(self.reduced.products))

    def is_signed(self, params: Array) -> bool:
        """Whether each shock has its conventional sign."""
        return np.array_equal(self.pattern.normalised(params, self.total), params)

    def reproduces(self, params: Array) -> bool:
        """Whether the structure gives the residuals' covariance exactly."""
        misfit = np.linalg.solve(self.pattern.impact(params), np.linalg.cholesky(self.reduced.products))
        return np.allclose(misfit @ misfit.T, np.eye(len(misfit)), atol=1e-4)

    def _shock_map(self, params: Array) -> Array:
        inverse = np.linalg.inv(self.pattern.impact(params))
        return self.reduced.residual_map @ inverse.T * np.sqrt(self.table.nobs / self.reduced.divisor)

    def scores(self, params: Array) -> RowFunction:
        mapping, moves = self._shock_map(params), self.pattern.moves(params).reshape(len(params), -1)

        def rows(block: Block) -> Array:
            shocks = block.values @ mapping
            excess = shocks[:, :, None] * shocks[:, None, :] - np.eye(shocks.shape[1])
            return -excess.reshape(len(shocks), -1) @ moves.T

        return rows

    def excess(self, params: Array) -> tuple[RowFunction, Array]:
        """Each row's distinct products of shocks, less their means of 0 or 1, and the derivative of their sums."""
        mapping, (i, j) = self._shock_map(params), np.tril_indices(len(self.reduced.products))
        moved = self.pattern.moves(params) @ gram(self.table.factor @ mapping)

        def rows(block: Block) -> Array:
            shocks = block.values @ mapping
            return shocks[:, i] * shocks[:, j] - (i == j)

        return rows, (moved[:, i, j] + moved[:, j, i]).T

    def loglikeobs(self, params: Array) -> RowFunction:
        """Each row's log-likelihood."""
        mapping = self._shock_map(params)
        level = -mapping.shape[1] * LOG_2PI / 2 - np.linalg.slogdet(self.pattern.impact(params))[1]
        return lambda block: level - np.sum((block.values @ mapping) ** 2, axis=1) / 2


class LongRunError:
    """
    The error in an estimate under long-run restrictions, which depend on the estimated lag matrices.

    It has two independent parts: the usual one from the residuals' covariance, and the one by
    which the restrictions themselves are off.
    """

    def __init__(self, criterion: StructureCriterion, params: Array, binding: Constraints) -> None:
        self.criterion, self.params = criterion, params
        reduced, pattern = criterion.reduced, criterion.pattern
        self._total = reduced.total()
        self._effects = self._total @ pattern.impact(params)
        expected = CovarianceFit(pattern, gram(pattern.impact(params).T), criterion.table.nobs).expand(params)
        slack, jacobian = (pattern.long_run_constraints(self._total) + binding).evaluate(params)
        root, count = expected.inverse_root(eliminate(slack, jacobian, expected.scale)[1])[0], len(pattern.restricted)
        self._inverse, self._information, self._jacobian = root @ root.T, expected.hessian, jacobian[:count]
        self._free = eliminate(slack[count:], jacobian[count:], expected.scale)[1]
        offsets = np.array([eliminate(unit, jacobian, expected.scale)[0] for unit in np.eye(len(slack))])
        self._shifts, self._across = np.split(offsets - offsets @ self._information @ self._inverse, [count])

    def _slack_covariance(self) -> Array:
        reduced, (i, j) = self.criterion.reduced, self.criterion.pattern.restricted.T
        responses = self._total @ reduced.products @ self._total.T
        return responses[np.ix_(i, i)] * gram(reduced.table.factor @ reduced.sum_map @ self._effects)[np.ix_(j, j)]

    def root(self) -> Array:
        """
        A root of the estimate's covariance under normal errors.

        Its last rows lead across the user's constraints. They make it regular, and imposing those takes them out again.
        """
        across = self._across / column_norms((self._across * np.sqrt(np.diag(self._information))).T)[:, None]
        shifted = covariance_root(self._slack_covariance()) @ self._shifts
        return np.vstack([covariance_root(self._inverse), shifted, across])

    def _slack_effects(self) -> RowFunction:
        """Each row's effect, through the lag matrices, on the restricted long-run responses."""
        reduced, (i, j) = self.criterion.reduced, self.criterion.pattern.restricted.T
        errors, weights = reduced.residual_map @ self._total[i].T, reduced.sum_map @ self._effects[:, j]
        return lambda block: block.values @ errors * (block.values @ weights)

    def effects(self) -> RowFunction:
        """Each row's effect on the estimate."""
        scores, slack = self.criterion.scores(self.params), self._slack_effects()
        return lambda block: scores(block) @ self._inverse + slack(block) @ self._shifts

    def moments(self) -> tuple[RowFunction, Array, Array]:
        """The shocks' `excess` and then the restrictions: their rows, free derivatives and rough deviations."""
        (excess, jacobian), slack = self.criterion.excess(self.params), self._slack_effects()
        deviations = np.full(len(jacobian), np.sqrt(self.criterion.table.nobs))
        scale = np.append(deviations, diagonal_scale(self._slack_covariance()))
        jacobian = np.vstack([jacobian, self._jacobian]) @ self._free
        return lambda block: np.hstack([excess(block), slack(block)]), jacobian, scale

    def relief(self) -> float:
        """How much of the likelihood ratio the error in the restrictions explains, to first order."""
        white = whitener(self._slack_covariance())
        hessian = self._information + gram(white @ self._jacobian)
        gradient = self.criterion.expand(self.params).gradient
        return float(gram(whitener(self._free.T @ hessian @ self._free) @ (gradient @ self._free)))
