"""A copy of an object without anything that is as long as the data."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from typing import Any, TypeVar

T = TypeVar("T")

_STRIPPING = id(ABC)


class HoldsRows(ABC):
    """An immutable holder of rows. A deep copy shares it; `without_rows` replaces it."""

    @abstractmethod
    def without_data(self) -> Any:
        """What is left without the rows."""

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return self.without_data() if _STRIPPING in memo else self


def without_rows(original: T) -> T:
    """A deep copy of `original` in which every `HoldsRows` has lost its rows."""
    return copy.deepcopy(original, {_STRIPPING: ABC})
