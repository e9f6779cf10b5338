"""Names for the types of arrays, and of the arguments that users may give in several forms."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
import numpy.typing as npt


class HasColumns(Protocol):
    """A frame of pandas, polars, Arrow or Dask."""

    @property
    def columns(self) -> Any:
        """Its columns, or their names."""


Array: TypeAlias = npt.NDArray[Any]
ArrayLike: TypeAlias = npt.ArrayLike
Frame: TypeAlias = HasColumns | Mapping[str, Any] | Array
"""Named columns; an array must be a structured one."""
Data: TypeAlias = Frame | ArrayLike | Sequence[Frame | ArrayLike]
"""A frame, a matrix or a vector, or several of them."""
Column: TypeAlias = str | ArrayLike
"""A value for each row, or the name of the column that holds them."""
Names: TypeAlias = str | Sequence[str]
"""One name, formula or equation, or several."""
Params: TypeAlias = ArrayLike | Mapping[str, float]
"""A value for each parameter, in order or by name."""
Hypothesis: TypeAlias = Names | ArrayLike | Callable[..., Any] | Sequence[Any]
"""Text, a matrix R, a pair ``(R, q)``, a function of the parameters, or a list of these."""
Settings: TypeAlias = Mapping[str, Any]
"""Keyword arguments, such as a covariance's."""
Seed: TypeAlias = int | np.integer[Any] | np.random.SeedSequence | np.random.Generator | np.random.RandomState | None
