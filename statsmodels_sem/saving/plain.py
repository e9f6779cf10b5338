"""
Objects as plain data, and back.

Plain data are None, numbers, text, bytes, and tuples, lists and dicts of those. Any other value becomes a record: a
dict that has the value's name under ``"@"``, beside its parts. An object of ours goes by the bare name of its class,
so its file may move, and its parts are its attributes. The types of other libraries are `Kind`s. What is neither, such
as a user's function, stays as it is for pickle to name.

Values that were one object are one record, which pickle keeps so, and are one object again.
"""

from __future__ import annotations

import datetime
import decimal
import functools
import sys
from collections.abc import Callable
from typing import Any

from ..errors import SEMError
from . import basic_kinds, formula_kinds, frame_kinds
from .old_paths import OLD_PATHS, PACKAGE

NAME = "@"
Migration = Callable[[str, dict[str, Any]], None]
"""Changes in place the attributes of an object of the class with this name."""

_PREFIX = f"{PACKAGE}."
_SIMPLE = {type(None), bool, int, float, str, bytes}
_SIMPLE |= {datetime.date, datetime.datetime, decimal.Decimal}  # Whole columns hold these, and pickle knows them.
_KINDS = {kind.name: kind for module in (frame_kinds, formula_kinds, basic_kinds) for kind in module.KINDS}


@functools.cache
def has_attributes_only(cls: type) -> bool:
    """Whether `cls` is ours or derives from ours, and its objects are nothing but their attributes."""
    is_ours = any(base.__module__.startswith(_PREFIX) for base in cls.__mro__)
    is_named = not any(issubclass(cls, kind.types) for kind in _KINDS.values() if kind.types is not object)
    return is_ours and is_named and {base for base in cls.__mro__ if base.__module__ == "builtins"} == {object}


@functools.cache
def own_classes() -> dict[str, type]:
    """Our classes by their bare names, which must differ; and by their earlier names."""
    # Copies, since an import or a warning in another thread adds to these.
    modules = {name: vars(module).copy() for name, module in sys.modules.copy().items() if name.startswith(_PREFIX)}
    members = ((name, value) for name, namespace in modules.items() for value in namespace.values())
    found = {value.__name__: value for name, value in members if isinstance(value, type) and value.__module__ == name}
    renamed = ((old.rpartition(".")[2], new.rpartition(".")[2]) for old, new in OLD_PATHS.items())
    return {old: found[new] for old, new in renamed if new in found} | found


def to_plain(root: object) -> Any:
    """`root` as plain data."""
    done: dict[int, tuple[object, Any]] = {}  # It holds on to each value, so that no other takes its id.

    def plain(value: Any) -> Any:
        if type(value) in _SIMPLE:
            return value
        if type(value) is tuple:
            return tuple(map(plain, value))
        if id(value) in done:
            return done[id(value)][1]
        if type(value) is list:
            done[id(value)] = value, (items := list[Any]())
            items += value if _SIMPLE.issuperset(map(type, value)) else map(plain, value)
            return items
        if (parts := _split(value)) is None:
            return value
        done[id(value)] = value, (record := dict[str, Any]())
        record.update((name, plain(part)) for name, part in parts.items())
        return record

    try:
        return plain(root)
    finally:
        done.clear()  # A function that calls itself is freed late, and this holds a copy of the data.


def _split(value: Any) -> dict[str, Any] | None:
    """The record of `value`, whose parts are not plain yet; None if it has none."""
    cls: Any = type(value)
    if cls is dict:
        is_plain = NAME not in value and all(type(key) is str for key in value)
        return value if is_plain else {NAME: "dict", "keys": list(value), "values": list(value.values())}
    if not has_attributes_only(cls):
        for kind in _KINDS.values():
            if isinstance(value, kind.types) and (parts := kind.split(value)) is not None:
                return {NAME: kind.name, **parts}
        return None
    is_ours, has_stand_in = cls.__module__.startswith(_PREFIX), cls.__reduce__ is not object.__reduce__
    if not is_ours:
        return None if has_stand_in else {NAME: "subclass", "class": cls, "state": value.__getstate__()}
    if has_stand_in:
        build, arguments = value.__reduce__()
        return _split(build(*arguments))
    return {NAME: cls.__name__, **(value.__getstate__() or {})}


def from_plain(root: Any, migrate: Migration, into: object = None) -> Any:
    """The object whose plain data are `root`, with our objects migrated. It takes the place of a blank `into`."""
    done: dict[int, Any] = {}

    def rebuilt(data: Any) -> Any:
        if type(data) is tuple:
            return tuple(map(rebuilt, data))
        if type(data) not in (list, dict):
            return data
        if id(data) in done:
            return done[id(data)]
        if type(data) is list:
            done[id(data)] = items = list[Any]()
            items += data if _SIMPLE.issuperset(map(type, data)) else map(rebuilt, data)
            return items
        name = data.get(NAME)
        if name in _KINDS:
            return done.setdefault(id(data), _KINDS[name].build(**parts(data)))
        if name in (None, "dict"):
            done[id(data)] = mapping = dict[Any, Any]()
            mapping.update(zip(rebuilt(data["keys"]), rebuilt(data["values"]), strict=True) if name else parts(data))
            return mapping
        cls = rebuilt(data["class"]) if name == "subclass" else _own_class(name)
        done[id(data)] = blank = into if data is root and into is not None else object.__new__(cls)
        state = rebuilt(data["state"]) if name == "subclass" else parts(data)
        if type(state) is dict:
            migrate(own_name(cls), state)
        _set_state(blank, state)
        return blank

    def parts(record: dict[str, Any]) -> dict[str, Any]:
        return {name: rebuilt(part) for name, part in record.items() if name != NAME}

    try:
        return rebuilt(root)
    finally:
        done.clear()


def own_name(cls: type) -> str:
    """The name of `cls`; for a user's subclass, that of our class beneath it."""
    return next(base.__name__ for base in cls.__mro__ if base.__module__.startswith(_PREFIX))


def _own_class(name: str) -> type:
    if name not in own_classes():
        raise SEMError(f"These results hold a {name}, which this release does not know. Upgrade statsmodels-sem.")
    return own_classes()[name]


def _set_state(blank: Any, state: Any) -> None:
    """Fill an object from what its ``__getstate__`` gave, as pickle does."""
    if hasattr(type(blank), "__setstate__"):
        blank.__setstate__(state)
        return
    attributes, slots = state if isinstance(state, tuple) else (state, {})
    vars(blank).update(attributes or {})
    for name, value in slots.items():
        setattr(blank, name, value)
