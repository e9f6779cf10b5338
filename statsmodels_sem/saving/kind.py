"""How a value of another library's type is taken apart and put together again."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Kind(NamedTuple):
    """
    A type under the `name` that saved files give it.

    `split` gives a value's parts by name, or None if it cannot; `build` takes them as keywords. The parts may be of
    any kind in turn. Files hold these names, so none may change without a migration.
    """

    name: str
    types: type | tuple[type, ...]
    split: Callable[[Any], dict[str, Any] | None]
    build: Callable[..., Any]


def attributes(*names: str) -> Callable[[object], dict[str, Any]]:
    """The `Kind.split` of a type whose parts are its attributes of these `names`."""
    return lambda value: {name: getattr(value, name) for name in names}
