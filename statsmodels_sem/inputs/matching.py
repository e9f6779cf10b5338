"""Putting a user's vector or matrix in the order of our names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..errors import SpecificationError, listing, plural, unknown, warn
from ..type_names import Array
from .frames import to_pandas

Form = Literal["square", "vector", "rows"]


def matched(
    given: object,
    names: Sequence[str],
    what: str,
    kind: str,
    form: Form = "square",
    *,
    fill: float | None = None,
    allow_nan: bool = False,
) -> Array:
    """
    A user's numbers as a new float array in the order of `names`.

    Labelled data (a Series, a mapping, a frame of any kind) are matched by label, in any order, and refused if a
    label is unknown, repeated or absent. Data without labels, or with rising integers that are not the names, go by
    position. If a square matrix is labelled on one side, the other is taken to be in the same order. One
    with foreign labels, whose other labels all stand in their own places, goes by position with a warning.

    Parameters
    ----------
    what, kind : str
        For messages: the argument's name, and what one of `names` is, such as ``"cov_p"`` and ``"parameter"``.
    form : {"square", "vector", "rows"}
        A row and a column for each name; an entry for each; or any number of rows with a column for each.
    fill : float, optional
        The value for the names that labelled data leave out. By default they may leave out none.
    allow_nan : bool
        Whether NaN has a meaning. Infinity never has.
    """
    names = list(names)
    values, labels = _read(given, form, what)
    if form == "square" and values.shape == (len(names),) * 2 and (foreign := _renamed(labels, names)):
        warn(
            f"{what} has labels that are not among the {kind}s: {listing(foreign)}. It is matched by position, to "
            f"{listing(names, 30)}. Use those labels, or pass an array."
        )
        labels = [None, None]
    orders = [_positions(axis, names, what, kind, fill is not None) for axis in labels]
    if form == "square" and len(values) == values.shape[-1]:
        orders = [other if own is None else own for own, other in zip(orders, reversed(orders), strict=True)]
    wanted = {"square": [len(names)] * 2, "vector": [len(names)], "rows": [len(values), len(names)]}[form]
    if values.ndim != len(wanted) or any(
        order is None and size != count for order, size, count in zip(orders, values.shape, wanted, strict=True)
    ):
        needs = {"square": "a row and a column", "vector": "one number", "rows": "a column"}[form]
        raise SpecificationError(
            f"{what} has the shape {values.shape}, and needs {needs} for each of the {plural(len(names), kind)}: "
            f"{listing(names, 30)}."
        )
    if (bad := np.isinf(values) if allow_nan else ~np.isfinite(values)).any():
        raise SpecificationError(f"{what} must hold finite numbers, not {values[bad][0]}.")
    places = [np.arange(count) if order is None else order for order, count in zip(orders, wanted, strict=True)]
    ordered = np.full(wanted, np.nan if fill is None else fill)
    ordered[np.ix_(*places)] = values
    return ordered


def _read(given: Any, form: Form, what: str) -> tuple[Array, list[pd.Index | None]]:
    """The numbers, with a vector stretched to a row where a matrix is wanted, and the labels of each axis."""
    try:
        given = to_pandas(given)
        if isinstance(given, Mapping):
            given = pd.Series(given) if all(map(np.isscalar, given.values())) else pd.DataFrame(given)
        if isinstance(given, pd.DataFrame) and form == "vector" and 1 in given.shape:
            given = given.iloc[0] if given.shape[1] > 1 else given.iloc[:, 0]
        labelled = isinstance(given, (pd.Series, pd.DataFrame))
        values = given.to_numpy(dtype=float, na_value=np.nan) if labelled else np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        shape = "vector" if form == "vector" else "matrix"
        raise SpecificationError(f"{what} must be a {shape} of numbers: {error}.") from None
    labels = list(given.axes) if labelled else [None, None]
    if form == "vector":
        is_line = sum(size > 1 for size in values.shape) <= 1
        return values.ravel() if is_line else values, labels[:1] if is_line else [None]
    return np.atleast_2d(values), [labels[0] if form == "square" and values.ndim == 2 else None, labels[-1]]


def _only_count(labels: pd.Index, known: bool) -> bool:
    """Whether `labels` merely number the entries, as pandas and polars do. `known` says that all are names too."""
    if known:
        return isinstance(labels, pd.RangeIndex) and (labels.start, labels.step) == (0, 1)
    if labels.inferred_type == "integer":
        return labels.is_monotonic_increasing and labels.is_unique
    return list(labels) == [f"column_{j}" for j in range(len(labels))]


def _renamed(labels: list[pd.Index | None], names: list[str]) -> list[str]:
    """The labels that are not `names`, if all others stand in their own places, as with const for Intercept."""
    foreign: dict[str, None] = {}
    known = set(names)
    for axis in labels:
        if axis is not None and not _only_count(axis, known.issuperset(map(str, axis))):
            others = [str(label) for label, name in zip(axis, names, strict=True) if str(label) != name]
            if known.intersection(others) or not axis.is_unique or (axis.inferred_type == "integer" and others):
                return []
            foreign |= dict.fromkeys(others)
    return list(foreign)


def _positions(labels: pd.Index | None, names: list[str], what: str, kind: str, partial: bool) -> Array | None:
    """The position among `names` of each label; None if the labels only count."""
    if labels is None:
        return None
    texts, places = [str(label) for label in labels], {name: j for j, name in enumerate(names)}
    if _only_count(labels, all(text in places for text in texts)):
        return None
    if texts == names:
        return np.arange(len(names))
    remedy = "To match by position, pass an array without labels."
    for label, text in zip(labels, texts, strict=True):
        if text not in places:
            raise SpecificationError(f"{unknown(f'{kind} in {what}:', label, names)} {remedy}")
    if repeated := [text for text, again in zip(texts, pd.Index(texts).duplicated(), strict=True) if again]:
        raise SpecificationError(f"{what} has more than one entry for {listing(dict.fromkeys(repeated))}. Keep one.")
    if len(places) < len(names):
        raise SpecificationError(f"Two {kind}s share a name, so the labels of {what} are ambiguous. {remedy}")
    if not partial and len(texts) < len(names):
        absent = [name for name in names if name not in texts]
        raise SpecificationError(f"{what} lacks {listing(absent)}. It needs every {kind}: {listing(names, 30)}.")
    return np.array([places[text] for text in texts], dtype=int)
