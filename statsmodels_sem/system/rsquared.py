"""Each equation's R-squared, in a form that is also one number for the whole system."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..numerics.factor import gram
from ..numerics.linalg import whitener
from ..type_names import Array


class SeriesWithTotal(pd.Series):
    """A Series whose ``float`` is the whole system's figure, since ``summary_col`` prints one number for a fit."""

    _metadata = ["_name", "_total"]  # noqa: RUF012

    def __float__(self) -> float:
        return self._total


class ArrayWithTotal(np.ndarray):
    """As `SeriesWithTotal`, for unlabelled data. Whatever is computed from it is a plain array."""

    _total: float | None = None

    def __float__(self) -> float:
        return float(np.asarray(self).item()) if self._total is None else self._total

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        if "out" in keywords:
            keywords["out"] = tuple(map(np.asarray, keywords["out"]))
        plain = (np.asarray(x) if isinstance(x, ArrayWithTotal) else x for x in inputs)
        return getattr(ufunc, method)(*plain, **keywords)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def with_total(values: dict[str, float], total: float, labelled: bool) -> pd.Series:
    """The `values` by equation, as a Series if `labelled` and otherwise an array, whose ``float`` is `total`."""
    found = SeriesWithTotal(values) if labelled else np.array(list(values.values())).view(ArrayWithTotal)
    found._total = float(total)
    return found


def mcelroy(residuals: Array, outcomes: Array) -> float:
    """``1 - tr(inv(S) U'U) / tr(inv(S) Y'Y)`` with S from the `residuals` U: McElroy's (1977) R-squared of a system."""
    white = whitener(gram(residuals))
    return 1 - len(white) / float(np.sum((outcomes @ white.T) ** 2) or np.nan) if len(white) else 1.0
