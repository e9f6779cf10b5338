"""A holder for a user's function or constant, so that results can be saved and loaded even where that cannot."""

from __future__ import annotations

import contextlib
import contextvars
import io
import pickle
import sys
from types import ModuleType
from typing import Any

from ..errors import SpecificationError
from .formats import FORMAT, pack, unpack
from .plain import to_plain

_BEING_SAVED = contextvars.ContextVar[tuple["UserObject", ...]]("being saved", default=())


class UserObject:
    """Holds an object. If it cannot be pickled, or found again, only its later use fails."""

    _packed: bytes | None = b""
    """The object as it was saved, empty if it could not be; None if it is the original."""

    def __init__(self, name: str, target: object) -> None:
        self.name, self._target, self._packed = name, target, None

    def get(self) -> Any:
        """Return the object."""
        if self._target is None and self._packed is not None:
            try:
                self._target = unpack(_Unpickler(io.BytesIO(self._packed)).load())
            except Exception as error:
                cause = error if self._packed else "pickle stores only functions that can be imported"
                raise SpecificationError(
                    f"This needs {self.name}, which did not survive saving: {str(cause).rstrip('.')}. Define it at the "
                    "top level of a module, or fit the model again."
                ) from None
        return self._target

    def __call__(self, *arguments: Any) -> Any:
        return self.get()(*arguments)

    def __deepcopy__(self, memo: dict[int, Any]) -> UserObject:
        return self

    def __getstate__(self) -> dict[str, Any]:
        packed, outer = self._packed or b"", _BEING_SAVED.get()
        if self not in outer:  # The object may hold the model that holds it.
            token = _BEING_SAVED.set((*outer, self))
            with contextlib.suppress(Exception):
                packed = _dumps(self.get())
            _BEING_SAVED.reset(token)
        return {"name": self.name, "_target": None, "_packed": packed}


def _dumps(target: object) -> bytes:
    """A pickle of `target`, in which frames, arrays and the like are plain data however deep they lie."""

    class Pickler(_pickler().Pickler):  # type: ignore[misc]
        def persistent_id(self, value: object) -> object:
            is_plain = type(value) in (dict, list, tuple) or (record := to_plain(value)) is value
            return None if is_plain else {"format": FORMAT, "results": record}

    Pickler(file := io.BytesIO(), protocol=4).dump(pack(target))
    return file.getvalue()


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, packed: dict[str, Any]) -> Any:
        return unpack(packed)


def _pickler() -> ModuleType:
    """The module that is pickling. joblib and Dask use cloudpickle, which sends even a lambda to their workers."""
    frame: Any = sys._getframe()
    while frame := frame.f_back:
        module = frame.f_globals.get("__name__", "")
        if module.rpartition(".")[2] in ("cloudpickle", "cloudpickle_fast") and "dumps" in frame.f_globals:
            return sys.modules[module]
    return pickle
