"""The versions of saved results, and the way from each to the next."""

from __future__ import annotations

import functools
import pickle
from typing import Any

from ..errors import SEMError
from .plain import NAME, Migration, from_plain, has_attributes_only, own_name, to_plain

FORMAT = 2
"""The version that is written. Format 1 was a pickle of the objects themselves."""

_RETIRED = {"Design": ["_first_row"], "FirstStage": ["explained", "unexplained"], "Structure": ["aliases"]}


def _from_format_1(name: str, attributes: dict[str, Any]) -> None:
    """
    Drop what nothing reads, a row of the data among it; mark the summary as old; put a user's object in a record.

    The designs learn their columns' types, where the data were kept.
    """
    for retired in _RETIRED.get(name, ()):
        attributes.pop(retired, None)
    if name == "Sample" and attributes["frame"] is not None:
        for design in attributes["designs"].values():
            design.note_types(attributes["frame"])
    if name == "Report":
        attributes["is_old"] = True
    if name == "UserObject" and "_stored" in attributes:
        stored = attributes.pop("_stored")
        record = {NAME: "module", "name": stored} if isinstance(stored, str) else {NAME: "pickle", "data": stored}
        attributes["_packed"] = pickle.dumps({"format": 2, "results": record}, protocol=4) if stored else b""


MIGRATIONS: dict[int, Migration] = {1: _from_format_1}
"""For each earlier format, what brings an object's attributes to the next."""


def pack(value: object) -> dict[str, Any]:
    """`value` as plain data, with the number of the format."""
    return {"format": FORMAT, "results": to_plain(value)}


def unpack(packed: dict[str, Any], into: object = None) -> Any:
    """The value that was `packed`, in any format up to ours. `into` is as for `from_plain`."""
    version, value = packed["format"], packed["results"]
    if version > FORMAT:
        raise SEMError(
            f"These results were saved in format {version}, and this release reads up to format {FORMAT}. Upgrade "
            "statsmodels-sem."
        )
    migrate = functools.partial(_migrate, version)
    return _migrated_in_place(value, migrate) if version == 1 else from_plain(value, migrate, into)


def _migrate(version: int, name: str, attributes: dict[str, Any]) -> None:
    for step in range(version, FORMAT):
        MIGRATIONS[step](name, attributes)


def _migrated_in_place(root: object, migrate: Migration) -> object:
    """Migrate each of our objects that `root` holds, where pickle has built them already."""
    seen, waiting = set(), [root]
    while waiting:
        if id(value := waiting.pop()) in seen:
            continue
        seen.add(id(value))
        cls: type = type(value)
        if has_attributes_only(cls):
            attributes = object.__getattribute__(value, "__dict__")
            migrate(own_name(cls), attributes)
            waiting += attributes.values()
        elif isinstance(value, dict | list | tuple):
            waiting += value.values() if isinstance(value, dict) else value
    return root
