"""The wrapper that labels results, and is pickled as plain data."""

from __future__ import annotations

import copy
import copyreg
from collections.abc import Callable
from typing import Any, ClassVar, SupportsIndex, TypeVar, cast

import numpy as np
import pandas as pd
from statsmodels.base.wrapper import ResultsWrapper

from ..errors import check_choice
from ..inputs.matching import matched
from ..saving.files import File, read_pickle
from ..saving.formats import pack, unpack

R = TypeVar("R")


def _combinations(given: Any, names: list[str], what: str) -> Any:
    """Weights on the parameters in their order. One vector stays a vector, as statsmodels then gives a scalar."""
    if given is None:
        return None
    return matched(given, names, what, "parameter", "vector" if np.ndim(given) < 2 else "rows", fill=0.0)


class SEMResultsWrapper(ResultsWrapper):
    """Gives results the labels of the data: pandas in, pandas out; arrays in, arrays out."""

    _wrap_attrs: ClassVar[dict[str, str]] = {
        **dict.fromkeys(["params", "bse", "tvalues", "pvalues"], "columns"),
        **dict.fromkeys(["resid", "fittedvalues", "resid_generalized", "implied_probabilities"], "rows"),
        "normalized_cov_params": "cov",
    }

    def __setattr__(self, name: str, value: object) -> None:
        # An assignment such as ``use_t = True`` must reach the results, or it would change nothing.
        if name in ("_results", "__doc__"):
            object.__setattr__(self, name, value)
        else:
            setattr(self._results, name, value)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The confidence interval of each parameter at the level ``1 - alpha``: its lower and upper end."""
        return self.model.data.wrap_output(self._results.conf_int(alpha))

    def cov_params(
        self, r_matrix: Any = None, column: Any = None, scale: Any = None, cov_p: Any = None, other: Any = None
    ) -> Any:
        """The covariance of the parameters; with arguments, of a part or of combinations, as in statsmodels."""
        names = self.model._names
        cov_p = None if cov_p is None else matched(cov_p, names, "cov_p", "parameter", allow_nan=True)
        r_matrix, other = _combinations(r_matrix, names, "r_matrix"), _combinations(other, names, "other")
        if column is not None and np.asarray(column).dtype.kind in "UO":
            column = np.vectorize(lambda name: names.index(check_choice("parameter", name, names)))(column)
        covariance = self._results.cov_params(r_matrix, column, scale, cov_p, other)
        whole = r_matrix is None and column is None
        return self.model.data.wrap_output(np.array(covariance), "cov") if whole else covariance

    @property
    def save(self) -> Callable[..., None]:
        """The results' own ``save``, in place of the one that statsmodels gives a wrapper."""
        return self._results.save

    @classmethod
    def load(cls, fname: File) -> Any:
        """Read results from a file; see `ParameterResults.load`."""
        return read_pickle(fname)

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        # This class is the one path of ours that a file names. Through it an earlier release can ask for an upgrade.
        return copyreg.__newobj__, (type(self),), pack(self)  # type: ignore[attr-defined]

    def __getstate__(self) -> dict[str, Any]:
        return {"_results": self._results}

    def __setstate__(self, state: dict[str, Any]) -> None:
        results = unpack(state, into=self) if "format" in state else state["_results"]
        if results is not self:
            ResultsWrapper.__init__(self, results)

    def __copy__(self) -> SEMResultsWrapper:
        return SEMResultsWrapper(copy.copy(self._results))

    def __deepcopy__(self, memo: dict[int, Any]) -> SEMResultsWrapper:
        return SEMResultsWrapper(copy.deepcopy(self._results, memo))

    def __repr__(self) -> str:
        return repr(self._results)

    def _repr_html_(self) -> str:
        return self._results.summary().as_html()


def wrapped(results: R) -> R:
    """`results` as users get them. The wrapper has all their members, so it goes by their type."""
    return cast(R, SEMResultsWrapper(results))
