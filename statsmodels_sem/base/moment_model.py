"""The base of moment estimators."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from ..errors import NotApplicableError, SpecificationError
from ..estimation.moments.conditions import Moments
from ..type_names import Array, ArrayLike, Params
from .inherited import GMM
from .model import R, SEMModel


def _replaced(name: str) -> Callable[..., None]:
    def refuse(self: object, *arguments: object, **keywords: object) -> None:
        raise NotApplicableError(
            f"{name} belongs to the fitting of statsmodels' sandbox, which fit(method=...) replaces."
        )

    refuse.__doc__ = "Not available: `fit` replaces it."
    return refuse


class SEMMomentModel(SEMModel[R], GMM):
    """A model defined by `_moments`. It keeps the interface of statsmodels' ``GMM``, and replaces its fitting."""

    def _moments(self, params: Array) -> Moments:
        """The moment conditions, which may be checked at `params`."""
        raise SpecificationError("Give moments=, or subclass and write momcond(self, params).")

    def momcond(self, params: Params) -> Array:
        """Each row's moments at `params`, times its weight: n by r."""
        params = self._params(params)
        moments = self._moments(params)
        return self._sample.table.collect(moments.rows(params)) @ moments.user_basis().T

    def momcond_mean(self, params: Params) -> Array:
        """The mean of each moment at `params`."""
        moments = self._moments(params := self._params(params))
        return moments.user_basis() @ moments.total(params) / moments.table.total_weight

    def gradient_momcond(self, params: Params) -> Array:
        """The derivative of `momcond_mean`, with a row for each moment."""
        moments = self._moments(params := self._params(params))
        return moments.user_basis() @ moments.jacobian(params) / moments.table.total_weight

    def gmmobjective(self, params: Params, weights: ArrayLike) -> float:
        """The quadratic form of `momcond_mean` in the weight matrix `weights`."""
        mean = self.momcond_mean(params)
        return float(mean @ self._weight(params, weights) @ mean)

    def score(self, params: Params, weights: ArrayLike) -> Array:
        """The gradient of `gmmobjective`."""
        return 2 * self.momcond_mean(params) @ self._weight(params, weights) @ self.gradient_momcond(params)

    def _weight(self, params: Params, weights: ArrayLike) -> Array:
        weight, mapping = self._moments(self._params(params)).read(weights, "weights")
        return mapping.T @ weight @ mapping

    def set_param_names(self, param_names: Sequence[str]) -> None:
        """Name the parameters of later fits."""
        if self._names and len(param_names) != len(self._names):
            raise SpecificationError(f"param_names needs {len(self._names)} names, one for each parameter.")
        self._names = [str(name) for name in param_names]

    fitgmm, fitgmm_cu, fititer = map(_replaced, ["fitgmm", "fitgmm_cu", "fititer"])
    start_weights, calc_weightmatrix = map(_replaced, ["start_weights", "calc_weightmatrix"])
    gmmobjective_cu, score_cu = map(_replaced, ["gmmobjective_cu", "score_cu"])
