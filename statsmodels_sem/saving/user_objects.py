"""A holder for a user's function, so that results can be saved even where the function cannot."""

from __future__ import annotations

import importlib
import pickle
import sys
import types
from typing import Any

from ..errors import SpecificationError


class UserObject:
    """Holds an object. If it cannot be pickled, or found again, only its later use fails."""

    def __init__(self, name: str, target: Any) -> None:
        self.name, self._target = name, target
        self._stored: str | bytes | None = None

    def get(self) -> Any:
        """Return the object."""
        if self._target is None:
            try:
                stored: Any = self._stored
                self._target = importlib.import_module(stored) if isinstance(stored, str) else pickle.loads(stored)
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
        stored = self._stored
        if isinstance(self._target, types.ModuleType):
            stored = self._target.__name__
        elif self._target is not None:
            try:
                stored = _pickler().dumps(self._target)
            except Exception:
                stored = None
        return {"name": self.name, "_target": None, "_stored": stored}


def _pickler() -> Any:
    """The module that is pickling. joblib and Dask use cloudpickle, which sends even a lambda to their workers."""
    frame: Any = sys._getframe()
    while frame := frame.f_back:
        module = frame.f_globals.get("__name__", "")
        if module.rpartition(".")[2] in ("cloudpickle", "cloudpickle_fast") and "dumps" in frame.f_globals:
            return sys.modules[module]
    return pickle
