"""Copies of an object with other attributes."""

import copy
from typing import TypeVar

T = TypeVar("T")


def replaced(original: T, **attributes: object) -> T:
    """A shallow copy of `original` with other `attributes`."""
    changed = copy.copy(original)
    vars(changed).update(attributes)
    return changed
