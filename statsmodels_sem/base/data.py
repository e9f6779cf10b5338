"""``model.data``: the view of a sample that statsmodels and its ecosystem read labels from."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Protocol

import pandas as pd

from ..inputs.rows.sample import Sample
from ..type_names import Array


def labelled(
    values: Array, index: Iterable[Hashable] | None, columns: Iterable[str] | None = None
) -> pd.Series | pd.DataFrame:
    """`values` as a Series or a DataFrame; unchanged if `index` is None."""
    if index is None:
        return values
    return pd.Series(values, index) if values.ndim == 1 else pd.DataFrame(values, index, columns)


class _Model(Protocol):
    _sample: Sample
    _names: list[str]

    @property
    def endog(self) -> Array | None: ...

    @property
    def exog(self) -> Array | None: ...

    def _outcome_names(self) -> list[str] | None: ...


class SampleData:
    """Stands in for statsmodels' ``ModelData``, which would copy the data and search them for a constant."""

    def __init__(self, model: _Model) -> None:
        self._model, self._sample = model, model._sample

    @property
    def xnames(self) -> list[str]:
        """The names of the parameters."""
        return self._model._names

    @xnames.setter
    def xnames(self, names: list[str]) -> None:
        self._model._names = list(names)

    param_names = cov_names = xnames

    @property
    def ynames(self) -> str | list[str]:
        """The name of the outcome, or a list if there are several."""
        part = self._sample.parts.get("endog")
        names = part.names if part else ["y"]
        return names[0] if len(names) == 1 else list(names)

    @property
    def row_labels(self) -> pd.Index | None:
        """The labels of the sample's rows; None for unlabelled input."""
        return self._sample.rows.labels if self._sample.labelled else None

    @property
    def frame(self) -> pd.DataFrame | None:
        """The data given to ``from_formula``."""
        return self._sample.frame

    @property
    def endog(self) -> Array | None:
        """The outcomes."""
        return self._model.endog

    @property
    def exog(self) -> Array | None:
        """The regressors."""
        return self._model.exog

    def wrap_output(
        self, values: Array | None, how: str = "columns", names: list[str] | None = None
    ) -> pd.Series | pd.DataFrame:
        """Label `values` by parameter (``"columns"``, ``"cov"``) or by row (``"rows"``), if the input was labelled."""
        if values is None or not self._sample.labelled:
            return values
        if how == "rows":
            return labelled(values, self.row_labels, names or self._model._outcome_names())
        return labelled(values, self.xnames, self.xnames if how == "cov" else names)
