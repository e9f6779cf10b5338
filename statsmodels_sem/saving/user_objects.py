"""A holder for a user's function or constant, so that results can be saved and loaded even where that cannot."""

from __future__ import annotations

import contextlib
import pickle
import sys
from types import ModuleType
from typing import Any

from ..errors import SpecificationError
from .formats import pack, unpack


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
                self._target = unpack(pickle.loads(self._packed))
            except Exception:
                raise SpecificationError(
                    f"This needs {self.name}, which did not survive saving: pickle stores only functions that "
                    "can be imported. Define it at the top level of a module, or fit the model again."
                ) from None
        return self._target

    def __call__(self, *arguments: Any) -> Any:
        return self.get()(*arguments)

    def __deepcopy__(self, memo: dict[int, Any]) -> UserObject:
        return self

    def __getstate__(self) -> dict[str, Any]:
        packed = self._packed or b""
        with contextlib.suppress(Exception):
            packed = _pickler().dumps(pack(self.get()), protocol=4)
        return {"name": self.name, "_target": None, "_packed": packed}


def _pickler() -> ModuleType:
    """The module that is pickling. joblib and Dask use cloudpickle, which sends even a lambda to their workers."""
    frame: Any = sys._getframe()
    while frame := frame.f_back:
        module = frame.f_globals.get("__name__", "")
        if module.rpartition(".")[2] in ("cloudpickle", "cloudpickle_fast") and "dumps" in frame.f_globals:
            return sys.modules[module]
    return pickle
