"""One equation of a fitted system, as a result of its own."""

from __future__ import annotations

from typing import TYPE_CHECKING, NoReturn, Protocol

import pandas as pd

from ..base.linear import LinearEquationResults
from ..base.summary import Report
from ..errors import NotApplicableError, unknown
from ..estimation.diagnostics.serial import serial_correlation_test
from ..estimation.diagnostics.strength import first_stage_table
from ..inference.covariance import Covariance
from ..inference.estimate import Estimate
from ..inference.hypothesis_test import HypothesisTest
from ..numerics.factored import Factored
from ..type_names import Array
from .first_stages import FirstStages
from .model import EquationModel, SystemModel


class _Whole(Protocol):
    """What one equation needs of its system's results."""

    model: SystemModel
    _estimate: Estimate

    @property
    def _first_stages(self) -> FirstStages: ...


class EquationResults(LinearEquationResults):
    """
    One equation's parameters under their plain names, with their block of the system's covariance.

    It has the Wald tests, predictions and summary of any result, and fits in ``summary_col``.
    """

    _free: Array | None = None
    _within: tuple[_Whole, str] | None = None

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
        within: tuple[_Whole, str] | None = None,
    ) -> None:
        super().__init__(model, params, cov_params, covariance, df_resid, use_t)
        self._small_sample, self._free, self._within = small_sample, free, within

    def _free_directions(self) -> Array | None:
        return self._free

    def _place(self) -> tuple[_Whole, str]:
        """The system's results, and this equation's name there."""
        if self._within is None:
            raise NotApplicableError("This equation was saved without its system. Take it from the system's results.")
        return self._within

    @property
    def first_stage(self) -> pd.DataFrame:
        """The strength of the instruments for each endogenous regressor, as in `IVResults.first_stage`."""
        whole, name = self._place()
        return first_stage_table(whole._first_stages.stages[name])

    def serial_correlation_test(self, order: int = 1) -> HypothesisTest:
        """
        Test that this equation's errors are not serially correlated, as `IVResults.serial_correlation_test` does.

        It tests `order` lags, and allows for the error in the system's estimates, which must be consistent.
        """
        whole, name = self._place()
        model = whole.model
        if model._ar_order:
            raise NotApplicableError(
                "This fit lets the errors be autoregressive. Test its ar parameters, or those of a higher ar_order."
            )
        i = model._structure.names.index(name)
        return serial_correlation_test(model._sample, model._system, whole._estimate, self._covariance, order, i)

    def _describe(self) -> Report:
        report = super()._describe()
        if self._within is not None:
            whole, name = self._within
            whole._first_stages.describe(report, [name])
        return report

    if not TYPE_CHECKING:  # A checker that saw it would accept any attribute.

        def __getattr__(self, name: str) -> object:
            if isinstance(getattr(type(self), name, None), property):
                return object.__getattribute__(self, name)  # The property's own error says why it has no value.
            if name in ("lm_test", "lr_test", "bootstrap", "get_robustcov_results", "diagnostics", "overid_test"):
                raise AttributeError(
                    f"One equation has no {name}: it needs the whole fit, so call it on the system's results."
                )
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")


class ByEquation(dict[str, EquationResults]):
    """Each equation's results by name."""

    def __missing__(self, name: str) -> NoReturn:
        raise unknown("equation", name, self)
