"""The wrapper that labels results, and the format in which they are saved."""

from __future__ import annotations

import copy
import pickle
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
from statsmodels.base.wrapper import ResultsWrapper

from ..errors import SEMError, check_choice
from ..inputs.matching import matched
from ..saving.files import replacing

R = TypeVar("R")

FORMAT = 1
"""The version of saved results."""

MIGRATIONS: dict[int, Callable[[Any], Any]] = {}
"""For each earlier format, the function that brings unpickled results to the next."""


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

    def __setattr__(self, name: str, value: Any) -> None:
        # An assignment such as ``use_t = True`` must reach the results, or it would change nothing.
        if name in ("_results", "__doc__"):
            object.__setattr__(self, name, value)
        else:
            setattr(self._results, name, value)

    def conf_int(self, alpha: float = 0.05) -> Any:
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

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """
        Pickle the results. Read them back with `load`, and only from a source that you trust.

        Parameters
        ----------
        fname : str, path or file
            If saving fails, an earlier file of that name stays whole.
        remove_data : bool
            Leave out everything as long as the data. These results themselves keep it.
        """
        results = copy.copy(self._results)
        results._settle()
        if remove_data:
            results.remove_data()
        with replacing(fname) as file:
            # Protocol 5 rebuilds arrays through a private path of numpy that is deprecated across its releases.
            pickle.dump(SEMResultsWrapper(results), file, protocol=4)

    def __getstate__(self) -> dict[str, Any]:
        return {"format": FORMAT, "results": self._results}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > FORMAT:
            raise SEMError(
                f"These results were saved in format {state['format']}, and this release reads up to format "
                f"{FORMAT}. Upgrade statsmodels-sem."
            )
        results = state["results"]
        for version in range(state["format"], FORMAT):
            results = MIGRATIONS[version](results)
        ResultsWrapper.__init__(self, results)

    def __repr__(self) -> str:
        return repr(self._results)

    def _repr_html_(self) -> str:
        return self._results.summary().as_html()


def wrapped(results: R) -> R:
    """`results` as users get them. The wrapper has all their members, so it goes by their type."""
    return cast(R, SEMResultsWrapper(results))
