"""The kinds of Python and numpy, and whatever a library offers under a public name."""

from __future__ import annotations

import importlib
import pickle
import sys
from types import ModuleType
from typing import Any

import numpy as np

from ..type_names import Array
from .kind import Kind, attributes


def _split_array(array: Array) -> dict[str, Any] | None:
    if type(array) is not np.ndarray or array.dtype.kind not in "biufcmMSUO":
        return None
    order: Any = "F" if np.isfortran(array) else "C"
    values = array.ravel(order).tolist() if array.dtype == object else array.tobytes(order)
    return {
        "dtype": array.dtype.str,
        "shape": array.shape,
        "order": order,
        "values": values,
        "writeable": array.flags.writeable,
    }


def _build_array(dtype: str, shape: tuple[int, ...], order: Any, values: Any, writeable: bool) -> Array:
    flat = np.fromiter(values, object, len(values)) if np.dtype(dtype) == object else np.frombuffer(values, dtype)
    array = flat.reshape(shape, order=order)
    return array.copy(order) if writeable else array


def _public_name(value: Any) -> dict[str, Any] | None:
    """Where a function or the like is offered, if that is above its own module, which the next release may move."""
    name = getattr(value, "__name__", None) or getattr(value, "name", None)
    parents = str(getattr(value, "__module__", "")).split(".")
    modules = [".".join(parents[:count]) for count in range(1, len(parents))]
    for module in ("numpy", "scipy.special") if isinstance(value, np.ufunc) else modules:
        if isinstance(name, str) and module in sys.modules and vars(sys.modules[module]).get(name) is value:
            return {"module": module, "name": name}
    return None


KINDS = (
    Kind("array", np.ndarray, _split_array, _build_array),
    Kind("scalar", np.generic, lambda value: {"array": np.array(value)}, lambda array: array[()]),
    Kind("dtype", np.dtype, lambda dtype: None if dtype.names else {"dtype": dtype.str}, lambda dtype: np.dtype(dtype)),
    Kind("set", set, lambda value: {"items": list(value)}, lambda items: set(items)),
    Kind("frozenset", frozenset, lambda value: {"items": list(value)}, lambda items: frozenset(items)),
    Kind("range", range, attributes("start", "stop", "step"), lambda start, stop, step: range(start, stop, step)),
    Kind("slice", slice, attributes("start", "stop", "step"), lambda start, stop, step: slice(start, stop, step)),
    Kind("module", ModuleType, lambda value: {"name": value.__name__}, importlib.import_module),
    Kind("name", object, _public_name, lambda module, name: getattr(importlib.import_module(module), name)),
    Kind("pickle", (), lambda value: None, lambda data: pickle.loads(data)),  # A user's object from format 1.
)
