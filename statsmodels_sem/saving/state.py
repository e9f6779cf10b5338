"""The state of an object as copies and pickles take it, and copies with other attributes."""

import copy
from typing import Any, TypeVar

T = TypeVar("T")


class HasCaches:
    """
    An object that gains attributes as it is used, as by ``functools.cached_property``.

    Copies and pickles walk a snapshot of them, since another thread may add one meanwhile.
    """

    def __getstate__(self) -> dict[str, Any]:
        return vars(self).copy()


def replaced(original: T, **attributes: object) -> T:
    """A shallow copy of `original` with other `attributes`."""
    changed = copy.copy(original)
    vars(changed).update(attributes)
    return changed
