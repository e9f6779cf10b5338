"""Copies of an object in which whatever holds rows is replaced, as by what is left of it without them."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")

_CHANGE = id(ABC)  # The key under which a deep copy carries the change.


class HoldsRows(ABC):
    """An immutable holder of rows. A deep copy shares it; `with_holders` replaces it."""

    @abstractmethod
    def without_data(self) -> HoldsRows:
        """What is left without the rows."""

    def __deepcopy__(self, memo: dict[int, Any]) -> HoldsRows:
        return memo[_CHANGE](self) if _CHANGE in memo else self


def with_holders(original: T, change: Callable[[HoldsRows], object]) -> T:
    """A deep copy of `original`, with `change` applied to every `HoldsRows`."""
    return copy.deepcopy(original, {_CHANGE: change})


def without_rows(original: T) -> T:
    """A deep copy of `original` in which every `HoldsRows` has lost its rows."""
    return with_holders(original, lambda holder: holder.without_data())
