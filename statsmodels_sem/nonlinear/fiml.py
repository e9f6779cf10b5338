"""Full-information maximum likelihood of a nonlinear system."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ..base.model import SEMLikelihoodModel
from ..base.results import LikelihoodResults
from ..base.summary import Report
from ..errors import DataError, IdentificationError, listing, plural
from ..estimation.moments.conditions import Moments
from ..estimation.moments.sphere import weak_starts
from ..estimation.thinning import thinned_table
from ..inference.covariance import LIKELIHOOD_TYPES, Covariance
from ..inference.estimate import Criterion, Estimate, lost_by_equation
from ..numerics.blocks import Block, RowFunction
from ..numerics.normal import LOG_2PI
from ..numerics.optimization.constraints import Constraints
from ..numerics.optimization.newton import MAXITER
from ..numerics.optimization.quadratic import Quadratic
from ..numerics.optimization.scatter import promising
from ..numerics.table import Table
from ..saving.state import replaced
from ..type_names import Array, Params, Settings
from .criteria import check_residuals, residual_covariance
from .equations import Equations
from .model import NonlinearModel
from .results import NonlinearResults
from .solver import inverses


class NonlinearFIMLCriterion(Criterion):
    """Minus ``sum of log|det du/dy| - n/2 (G log 2 pi + G + log det(U'U / n))``."""

    _guide: Moments | None = None
    """Further starts lie where these moments are weak, as the likelihood's other maxima do."""

    def __init__(self, equations: Equations, table: Table) -> None:
        self.equations, self.table = equations, table
        self.unit = table.total_weight / table.nobs

    def other_starts(self, params: Array) -> list[Array]:
        with np.errstate(all="ignore"):
            weak = weak_starts(self._guide, self.value, params, None, Covariance()) if self._guide else []
        return promising(self, weak + self.equations.scattered(self.value, params, self.table), params, self.unit)

    def limit(self, params: Array) -> str:
        return self.equations.runaway(params, self.table)

    def thinned(self) -> Criterion | None:
        return None if (table := thinned_table(self.table)) is None else replaced(self, table=table)

    def log_jacobians(self, params: Array, values: Array) -> Array:
        """log|det du/dy| in each row."""
        with np.errstate(all="ignore"):
            return np.linalg.slogdet(self.equations.jacobians(params, values))[1]

    def value(self, params: Array) -> float:
        with np.errstate(all="ignore"):
            sigma = residual_covariance(self.equations, self.table, params)
            log_det = np.linalg.slogdet(sigma)[1] if np.isfinite(sigma).all() else np.nan
            jacobian = self.table.whole().weighted(self.log_jacobians(params, self.table.values)).sum()
            value = self.table.total_weight * (len(sigma) * (LOG_2PI + 1) + log_det) / 2 - jacobian
        return float(value) if np.isfinite(value) else np.inf

    def _moves(self, params: Array) -> tuple[Array, Array]:
        """inv(sigma), and for each parameter the mean product of the residuals' derivative with the residuals."""
        values, table = self.table.values, self.table
        residuals = table.whole().weighted(self.equations.residuals(params, values)) / table.total_weight
        moves = np.einsum("ngk,nh->kgh", self.equations.gradients(params, values), residuals)
        return np.linalg.inv(residual_covariance(self.equations, table, params)), moves

    def expand(self, params: Array) -> Quadratic:
        if not np.isfinite(value := self.value(params)):
            return Quadratic.undefined(len(params))
        equations, values, total = self.equations, self.table.values, self.table.total_weight
        weights, (precision, moves) = self.table.whole().weighted(np.ones(len(values))), self._moves(params)
        weighted = equations.residuals(params, values) @ precision * weights[:, None]
        gradients = equations.gradients(params, values)
        gradient = total * np.tensordot(moves, precision, 2)
        hessian = np.tensordot(precision @ gradients * weights[:, None, None], gradients, ([0, 1], [0, 1]))
        symmetric = moves + moves.transpose(0, 2, 1)
        hessian -= total * np.tensordot(precision @ moves @ precision, symmetric, ([1, 2], [1, 2]))
        bends = np.zeros(hessian.shape)
        for (i, j, k), entry in equations.derivatives(params, values, 2):
            bends[j, k] += np.sum(weighted[:, i] * entry)
        inverse, first = inverses(equations.jacobians(params, values)), equations.derivatives(params, values, 1, True)
        for (i, variable, j), entry in first:
            gradient[j] -= weights @ (inverse[:, variable, i] * entry)
            for (other, moved, k), second in first:
                hessian[j, k] += weights @ (entry * second * inverse[:, variable, other] * inverse[:, moved, i])
        for (i, variable, j, k), entry in equations.derivatives(params, values, 2, True):
            bends[j, k] -= weights @ (inverse[:, variable, i] * entry)
        return Quadratic(value, gradient, hessian + bends + np.triu(bends, 1).T)

    def scores(self, params: Array) -> RowFunction:
        """The scores net of their regression on those of sigma, as concentrating sigma out requires."""
        equations, (precision, moves) = self.equations, self._moves(params)

        def rows(block: Block) -> Array:
            weighted = equations.residuals(params, block.values) @ precision
            purged = equations.gradients(params, block.values) - np.einsum("kgh,nh->ngk", moves, weighted)
            scores = -np.einsum("ng,ngk->nk", weighted, purged) - np.tensordot(moves, precision, 2)
            inverse = inverses(equations.jacobians(params, block.values))
            for (i, variable, j), entry in equations.derivatives(params, block.values, 1, True):
                scores[:, j] += inverse[:, variable, i] * entry
            return block.weighted(scores)

        return rows

    def loglikeobs(self, params: Array) -> RowFunction:
        """Each row's log-likelihood, times its weight."""
        sigma = residual_covariance(self.equations, self.table, params)
        white = np.linalg.cholesky(np.linalg.inv(sigma))
        level = -(len(sigma) * LOG_2PI + np.linalg.slogdet(sigma)[1]) / 2
        return lambda block: block.weighted(
            level
            + self.log_jacobians(params, block.values)
            - np.sum((self.equations.residuals(params, block.values) @ white) ** 2, axis=1) / 2
        )


class NonlinearFIMLResults(NonlinearResults, LikelihoodResults):
    """The results of nonlinear FIML. ``aic`` and ``bic`` count the entries of sigma."""

    model: NonlinearFIML

    def _n_estimated(self) -> int:
        count = self._equation_count
        return self._estimate.solution.n_free + count * (count + 1) // 2

    def _describe(self) -> Report:
        report = super()._describe()
        report.notes.append(
            "Nonlinear FIML is consistent only under normal errors. Nonlinear3SLS and OptimalIV do not need them."
        )
        return report


class NonlinearFIML(NonlinearModel[NonlinearFIMLResults], SEMLikelihoodModel[NonlinearFIMLResults]):
    """
    Full-information maximum likelihood of a complete nonlinear system, with each row's Jacobian determinant.

    The arguments are those of `Nonlinear3SLS`; instruments serve only to find a start. Unlike linear
    FIML, it is in general consistent only under normal errors.
    """

    _title = "Nonlinear full-information maximum likelihood"
    _results_class = NonlinearFIMLResults
    _cov_types = LIKELIHOOD_TYPES
    _needs_moments = False

    @functools.cached_property
    def _criterion(self) -> NonlinearFIMLCriterion:
        self._check_complete("FIML")
        return NonlinearFIMLCriterion(self._equations, self._sample.table)

    def fit(
        self,
        *,
        start_params: Params | None = None,
        cov_type: str = "nonrobust",
        cov_kwds: Settings | None = None,
        use_t: bool | None = None,
        maxiter: int = MAXITER,
    ) -> NonlinearFIMLResults:
        """
        Fit the system by Newton's method, from nonlinear 3SLS where that has the higher likelihood.

        The arguments are those of `FIML.fit`, but ``"nonrobust"`` is the observed information.

        Returns
        -------
        NonlinearFIMLResults
        """
        return self._fit(cov_type=cov_type, cov_kwds=cov_kwds, use_t=use_t, start_params=start_params, maxiter=maxiter)

    def _estimate(self, constraints: Constraints, covariance: Covariance, **options: Any) -> Estimate:
        criterion = self._criterion
        steps, start = self._begin(constraints, options)
        try:
            moments = self._instrument_moments(constraints)
            criterion = replaced(criterion, _guide=moments)
            better = self._steps(moments, 50).weighted(start, constraints).solution
            if better.converged and better.definite and criterion.value(better.params) < criterion.value(start):
                start = better.params
        except (IdentificationError, DataError):
            pass  # The likelihood may be identified where the instruments are too few.
        if (singular := ~np.isfinite(criterion.log_jacobians(start, self._sample.table.values))).any():
            rows = self._sample.rows.labels[singular]
            raise DataError(
                f"The Jacobian of the equations in {listing(self._sample.parts['endog'].names)} is singular at the "
                f"start in {plural(len(rows), 'row')} ({listing(rows, 5)}), so the system does not determine them "
                "there. Give other start_params, or check endogenous=."
            )
        check_residuals(self._equations, self._sample.table, start)
        # The likelihood can grow without bound, as where log(y - c) nears its pole, so only true maxima count.
        solution = steps.plan.minimize(criterion, start, constraints, steps.maxiter, credible=lambda params: True)
        return Estimate(criterion, solution, lost_by_equation(self._members(), solution))
