"""One equation of a fitted system, as a result of its own."""

from __future__ import annotations

from typing import Any

from ..base.linear import LinearEquationModel, LinearEquationResults
from ..errors import unknown
from ..inference.covariance import Covariance
from ..inputs.sample import Sample
from ..numerics.arrays import Array
from ..numerics.factored import Factored
from ..numerics.linalg import independent_rows


class EquationModel(LinearEquationModel):
    """One equation of a system. It cannot be fitted by itself."""

    def _setup(self, sample: Sample, title: str) -> None:
        super()._setup(sample)
        self._title = title


class EquationResults(LinearEquationResults):
    """
    One equation's parameters under their plain names, with their block of the system's covariance.

    It has the Wald tests, predictions and summary of any result, and fits in ``summary_col``.
    """

    _free: Array | None = None

    def __init__(
        self,
        model: EquationModel,
        params: Array,
        cov_params: Factored,
        covariance: Covariance,
        df_resid: int,
        use_t: bool,
        small_sample: bool,
        free: Array | None = None,
    ) -> None:
        super().__init__(model, params, cov_params, covariance, df_resid, use_t)
        self._small_sample, self._free = small_sample, free

    def _free_directions(self) -> Array | None:
        return self._free

    @property
    def df_model(self) -> int:
        """The number of free parameters, less the constant."""
        return (len(self.params) if self._free is None else len(independent_rows(self._free))) - self.k_constant

    def __getattr__(self, name: str) -> Any:
        if name in ("lm_test", "lr_test", "bootstrap", "get_robustcov_results", "diagnostics", "overid_test"):
            raise AttributeError(
                f"One equation has no {name}: it needs the whole fit, so call it on the system's results."
            )
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")


class ByEquation(dict[str, Any]):
    """Each equation's results by name."""

    def __missing__(self, name: str) -> Any:
        raise unknown("equation", name, self)
