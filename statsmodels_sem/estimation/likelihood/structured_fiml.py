"""The Gaussian likelihood of a complete linear system with a pattern in sigma, or autoregressive errors."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy import linalg, optimize

from ...numerics.blocks import Block, Mapped, RowFunction
from ...numerics.factor import gram
from ...numerics.linalg import column_norms, covariance_root, least_squares
from ...numerics.normal import LOG_2PI
from ...numerics.optimization.quadratic import Quadratic, preconditioned
from ...type_names import Array
from ..linear.equations import LinearSystem
from ..linear.scouting import MOST_COEFFICIENTS, Directions, constrained_starts, rival_starts, scattered_starts
from .fiml import Closure, SystemCriterion
from .sigma import SigmaLikelihood, SigmaPattern

_MOST_EQUATIONS_TO_SCATTER = 6
_SINGULAR = 1e-13  # Below this eigenvalue of the errors' correlations, the likelihood is mostly rounding.


class StructuredFIMLCriterion(SystemCriterion):
    """
    Minus the log-likelihood when ``u[t] = R[1] u[t-1] + ... + e[t]`` and the covariance of e follows `pattern`.

    The parameters are the equations' coefficients and then the entries of each R by rows; the
    covariance is concentrated out. With an `order` above zero the table holds its columns, then
    their first lags, and so on.
    """

    def __init__(self, system: LinearSystem, closure: Closure, pattern: SigmaPattern, order: int) -> None:
        super().__init__(system)
        self.closure, self.pattern, self.order = closure, pattern, order
        self._width, self._count = self.table.width // (order + 1), len(system.equations)
        self._transform = linalg.block_diag(system.orthonormal[1], np.eye(order * self._count**2))

    def _filter(self, params: Array) -> Array:
        """The matrices that take the errors at each lag to the innovations: I, -R[1], ...."""
        lags = params[self.system.size :].reshape(self.order, self._count, self._count)
        return np.concatenate([np.eye(self._count)[None], -lags])

    def innovation_map(self, params: Array) -> Array:
        """The matrix that takes a row of the table to its innovations."""
        errors = self.system.residual_map(params[: self.system.size])[: self._width]
        return np.vstack([errors @ matrix.T for matrix in self._filter(params)])

    def _derivative_maps(self, params: Array) -> Array:
        """The derivative of `innovation_map` in each parameter, with the regressors made orthonormal."""
        system, count = self.system, self._count
        maps = np.zeros((len(params), self.order + 1, self._width, count))
        filters = self._filter(params)[:, :, system.owner]
        maps[: system.size] = -np.einsum("cj,lgj->jlcg", system.orthonormal[0][: self._width], filters)
        errors = system.residual_map(params[: system.size])[: self._width]
        for j, (lag, row, column) in enumerate(np.ndindex(self.order, count, count), start=system.size):
            maps[j, lag + 1, :, row] = -errors[:, column]
        return maps.reshape(len(params), -1, count)

    def sigma(self, params: Array) -> Array:
        """The covariance of the innovations that follows the pattern and fits them best."""
        return self._likelihood(params, self.table.factor).fitted()

    def _likelihood(self, params: Array, factor: Array) -> SigmaLikelihood:
        return SigmaLikelihood(self.pattern, gram(factor @ self.innovation_map(params)) / self.table.total_weight)

    def value(self, params: Array) -> float:
        return self._value(params, self.sigma(params))

    def _value(self, params: Array, sigma: Array) -> float:
        """At the best `sigma` the innovations' standardised squares add up to their number."""
        if not (np.isfinite(sigma).all() and (variances := np.diag(sigma)).all()):
            return np.nan
        if (values := np.linalg.eigvalsh(sigma / np.sqrt(np.outer(variances, variances))))[0] < _SINGULAR:
            return np.nan
        jacobian = self.closure.log_jacobian(self.system, params[: self.system.size])
        log_det = float(np.log(values * variances).sum())
        return self.table.total_weight * ((log_det + self._count * (LOG_2PI + 1)) / 2 - jacobian)

    def bound_starts(self, params: Array) -> Iterable[Array]:
        return map(self.with_lags, constrained_starts(self.system))

    @property
    def can_scout(self) -> bool:
        """Whether `other_starts` come from a thorough search, which needs a closed form for sigma."""
        return self.pattern.blocks(self._count) is not None and self.system.size <= MOST_COEFFICIENTS

    def other_starts(self, params: Array) -> Iterable[Array]:
        if self.can_scout:
            moves, linked = self.closure.free_moves(self.table), self.pattern.blocks(self._count)
            return map(self.with_lags, rival_starts(self.system, params, moves, linked, self.order))
        return map(self.with_lags, scattered_starts(self.system) if self._count <= _MOST_EQUATIONS_TO_SCATTER else ())

    def _lagged_errors(self, slopes: Array) -> Array:
        """The residuals in the factor, and then each of their lags."""
        return self.table.factor @ np.kron(np.eye(self.order + 1), self.system.residual_map(slopes)[: self._width])

    def with_lags(self, slopes: Array, own: bool = False) -> Array:
        """`slopes`, followed by the regression of their residuals on the lags of all, or with `own` of each alone."""
        errors, count = self._lagged_errors(slopes), self._count
        lags = np.zeros((self.order * count, count))
        for i in range(count):
            used = slice(i, None, count) if own else slice(None)
            lags[used, i] = least_squares(errors[:, count:][:, used], errors[:, i])
        return np.concatenate([slopes, lags.reshape(self.order, count, count).transpose(0, 2, 1).ravel()])

    def separated(self, slopes: Array) -> Array:
        """
        The mixtures of the equations at `slopes` whose errors each follow their own lag alone.

        Where only a diagonal autoregression identifies the system, they are a consistent start if `slopes` give a
        consistent reduced form. Each goes to the equation whose variables come nearest to holding it.
        """
        system, count, directions = self.system, self._count, Directions(self.system)
        lag = self.with_lags(slopes)[system.size :][: count**2].reshape(count, count)
        vectors = np.linalg.eig(lag.T)[1]
        mixtures = system.residuals(slopes) @ (vectors.real + vectors.imag)
        held = (self.table.factor @ directions.basis).T @ (mixtures / column_norms(mixtures))
        chosen = optimize.linear_sum_assignment(directions.members.T @ held**2, maximize=True)[1]
        return directions.params(held[np.arange(len(held)), chosen[directions.owner]])

    def _responses(self, params: Array) -> Array:
        """Entry (j, l): how the regressor of parameter j responds to the error in the equation of parameter l."""
        system = self.system
        responses = (system.orthonormal[0].T @ self.closure.responses(system, params[: system.size]))[:, system.owner]
        padded = np.zeros((len(params), len(params)))
        padded[: system.size, : system.size] = responses
        return padded

    def _derivatives(self, params: Array, factor: Array, sigma: Array) -> tuple[Array, Array, Array]:
        """The gradient and the concentrated Hessian on `factor`, and how the best sigma moves with the parameters."""
        system, total, size = self.system, self.table.total_weight, len(params)
        precision, likelihood = np.linalg.inv(sigma), self._likelihood(params, factor)
        weighted = factor @ self.innovation_map(params) @ precision
        moves, responses = factor @ self._derivative_maps(params), self._responses(params)
        gradient = np.einsum("jrg,rg->j", moves, weighted) + total * np.diag(responses)
        hessian = moves.reshape(size, -1) @ (moves @ precision).reshape(size, -1).T + total * responses * responses.T
        by_lag = (factor.T @ weighted).reshape(-1, self._width, self._count)
        lagged = system.orthonormal[0][: self._width].T @ by_lag[1:]
        crossed = np.einsum("lja,jb->jlab", lagged, np.eye(self._count)[system.owner]).reshape(system.size, -1)
        hessian[: system.size, system.size :] += crossed
        hessian[system.size :, : system.size] += crossed.T
        entries = likelihood.basis.reshape(len(likelihood.basis), -1)
        linked = -(weighted.T @ moves @ precision).reshape(size, -1) @ entries.T
        root = likelihood.at(sigma).inverse_root()[0]
        follows = linked @ root @ root.T / total
        return gradient, hessian - follows @ linked.T, follows

    def expand(self, params: Array) -> Quadratic:
        if not np.isfinite(value := self._value(params, sigma := self.sigma(params))):
            return Quadratic.undefined(len(params))
        return preconditioned(value, *self._derivatives(params, self.table.factor, sigma)[:2], self._transform)

    def information(self, params: Array) -> Quadratic:
        """The expected information: the Hessian on a factor whose innovations have their expected products."""
        sigma, responses = self.sigma(params), self.closure.responses(self.system, params[: self.system.size])
        predicted = self.table.factor - self.table.factor @ self.innovation_map(params) @ responses.T
        ideal = np.vstack([predicted, covariance_root(self.table.total_weight * sigma) @ responses.T])
        return preconditioned(0.0, *self._derivatives(params, ideal, sigma)[:2], self._transform)

    def scores(self, params: Array) -> RowFunction:
        return self.influence(params, np.eye(len(params)))

    def influence(self, params: Array, inverse: Array) -> RowFunction:
        sigma = self.sigma(params)
        precision, follows = np.linalg.inv(sigma), self._derivatives(params, self.table.factor, sigma)[2]
        weighted, maps = self.innovation_map(params) @ precision, self._derivative_maps(params)
        through = np.tensordot(follows, self._likelihood(params, self.table.factor).basis, 1) / 2
        # Net of the scores of sigma, each score is a bilinear form in the row and its weighted innovations.
        forms = (-maps - weighted @ through).transpose(2, 1, 0)
        offset = np.tensordot(through, precision, 2) - np.diag(self._responses(params))

        def rows(block: Block) -> Array:
            errors = block.values @ weighted
            return block.weighted(sum((block.values @ form) * errors[:, [g]] for g, form in enumerate(forms)) + offset)

        return Mapped(rows, self._transform @ inverse)

    def loglikeobs(self, params: Array) -> RowFunction:
        """Each row's log-likelihood, times its weight."""
        sigma = self.sigma(params)
        white = self.innovation_map(params) @ np.linalg.cholesky(np.linalg.inv(sigma))
        level = self.closure.log_jacobian(self.system, params[: self.system.size])
        level -= (self._count * LOG_2PI + np.linalg.slogdet(sigma)[1]) / 2
        return lambda block: block.weighted(level - np.sum((block.values @ white) ** 2, axis=1) / 2)
