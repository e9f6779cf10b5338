"""The restrictions of ``A u = B e``: which entries are free, and what they imply."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..errors import SpecificationError
from ..inputs.matching import matched
from ..numerics.optimization.constraints import Constraint, Constraints, LinearRestriction, Restriction
from ..type_names import Array, ArrayLike

PatternMatrix: TypeAlias = ArrayLike | None
"""A matrix as the user gives it, with NaN for each free entry."""


class Pattern:
    """
    The matrices A, B and the long-run effects, with NaN for each free entry.

    The parameters are the free entries of A and then of B, each by rows.
    """

    def __init__(self, names: list[str], A: PatternMatrix, B: PatternMatrix, long_run: PatternMatrix) -> None:
        size = len(names)
        self.names, self.A = names, _read("A", A, names, np.eye(size))
        self.long_run = _read("long_run", long_run, names, np.full((size, size), np.nan))
        if A is not None:
            default = np.diag(np.where(np.isnan(np.diag(self.A)), 1.0, np.nan))
        else:
            default = np.where(np.tri(size, dtype=bool) | (long_run is not None), np.nan, 0.0)
        self.B = _read("B", B, names, default)
        self._free = np.isnan([self.A, self.B])
        self.in_b, self.rows, self.columns = np.nonzero(self._free)
        self.param_names = [f"{'AB'[m]}[{names[i]}, {names[j]}]" for m, i, j in np.argwhere(self._free)]
        self.restricted = np.argwhere(~np.isnan(self.long_run))
        """The long-run entries that are given."""
        if not self.param_names:
            raise SpecificationError("A and B have no free entry. Mark the entries to estimate with nan.")
        generic = self.matrices(np.random.default_rng(0).uniform(0.5, 1.5, len(self.rows)))
        for name, matrix in zip("AB", generic, strict=True):
            if np.linalg.matrix_rank(matrix / np.maximum(np.abs(matrix).max(axis=1, keepdims=True), 1e-300)) < size:
                raise SpecificationError(
                    f"{name} is singular whatever its free entries are, so the shocks cannot account for all {size} "
                    "variables. Give each row and column a free or non-zero entry of its own."
                )

    def matrices(self, params: Array) -> Array:
        """A and B, stacked."""
        filled = np.array([self.A, self.B])
        filled[self._free] = params
        return filled

    def params(self, A: Array, B: Array) -> Array:
        """The free entries of the given matrices."""
        return np.array([A, B])[self._free]

    def impact(self, params: Array) -> Array:
        """inv(A) B."""
        return np.linalg.solve(*self.matrices(params))

    def moves(self, params: Array) -> Array:
        """For each parameter the matrix M of ``de = M e``, so that it changes the impact by ``-impact @ M``."""
        A, B = self.matrices(params)
        inverse = np.linalg.inv(B)
        right = np.array([np.linalg.solve(A, B), -np.eye(len(A))])[self.in_b, self.columns]
        return inverse.T[self.rows, :, None] * right[:, None, :]

    def long_run_constraints(self, total: Array) -> Constraints:
        """The long-run restrictions, where `total` is the sum of the reduced form's responses."""
        items = []
        for i, j in self.restricted:
            label = f"long_run[{self.names[i]}, {self.names[j]}] = {self.long_run[i, j]:g}"
            items.append(Constraint(label, self._long_run_entry(total[i], j), self.long_run[i, j]))
        return Constraints(tuple(items))

    def _long_run_entry(self, total: Array, shock: int) -> Restriction:
        if not self.in_b.all():
            return _LongRunEntry(self, total, shock)
        # With A known, the effect is linear in the shock's column of B.
        weights = np.linalg.solve(self.A.T, total)
        known = weights @ np.nan_to_num(self.B[:, shock])
        return LinearRestriction(weights[self.rows] * (self.columns == shock), known)

    def closed_form(self, products: Array, total: Array) -> Array | None:
        """The impact matrix of a stack of covariances, if the pattern is recursive in the short or in the long run."""
        eye = np.eye(len(self.names))
        lower, below = np.where(np.tri(len(eye)), np.nan, 0.0), np.where(np.tri(len(eye), k=-1), np.nan, eye)

        def has(A: Array, B: Array) -> bool:
            return np.array_equal([self.A, self.B], [A, B], equal_nan=True)

        if not self.restricted.size:
            is_recursive = has(eye, lower) or has(lower, eye) or has(below, np.where(eye, np.nan, 0.0))
            return np.linalg.cholesky(products) if is_recursive else None
        if has(eye, eye * np.nan) and np.array_equal(self.long_run, lower, equal_nan=True):
            return np.linalg.solve(total, np.linalg.cholesky(total @ products @ np.swapaxes(total, -1, -2)))
        return None

    @property
    def is_causal_chain(self) -> bool:
        """Whether the equations are separate regressions, each on variables that come before it in some order."""
        others = ~np.eye(len(self.names), dtype=bool)
        if self.restricted.size or (self.B[others] != 0).any():
            return False
        return not np.linalg.matrix_power((self.A != 0) & others, len(others)).any()

    def scattered(self, products: Array) -> Iterator[Array]:
        """A neutral point, then seeded random ones without end, in the units of the data."""
        size, deviations, rng = len(products), np.sqrt(np.diag(products)), np.random.default_rng(0)
        # An equation whose own coefficient is free is in the units of its shock, and otherwise of its variable.
        units = np.where(np.isnan(np.diag(self.A)), 1.0, deviations)
        for attempt in itertools.count():
            A, B = np.eye(size) + rng.normal(size=(2, size, size)) * (0.7 if attempt else 0.05)
            yield self.params(units[:, None] * A / deviations, units[:, None] * B)

    def rotated(self, products: Array) -> Iterator[Array]:
        """Points near seeded random ones among the impact matrices that reproduce `products`, without end."""
        root, rng = np.linalg.cholesky(products), np.random.default_rng(0)
        while True:
            yield self.near(root @ np.linalg.qr(rng.normal(size=root.shape))[0])

    def near(self, impact: Array) -> Array:
        """Free entries that come near `impact`, and give it if the pattern allows that and has A or B diagonal."""
        A = self.A
        if not self.in_b.all():
            inverse = np.linalg.inv(impact)
            # Each row is scaled by its own entry of A if that is given, and otherwise by that of B.
            own, spread = np.diag(A), np.nan_to_num(np.diag(self.B), nan=1.0)
            A = np.where(np.isnan(A), inverse * np.where(np.abs(own) > 0, own / np.diag(inverse), spread)[:, None], A)
        return self.params(A, A @ impact)

    def is_reversed(self, shock: int, params: Array, total: Array) -> bool:
        """Whether the shock has the opposite of its conventional sign."""
        effects = self.impact(params)
        effects = total @ effects if self.restricted.size and self.long_run[shock, shock] != 0 else effects
        has_own = abs(effects[shock, shock]) > 1e-12 * np.abs(effects[shock]).max()
        return bool(effects[shock if has_own else np.argmax(np.abs(effects[:, shock])), shock] < 0)

    def normalised(self, params: Array, total: Array) -> Array:
        """Give each shock the sign that makes its own impact positive, or its long-run effect if any is restricted."""
        for j in range(len(self.names)):
            if not self.is_reversed(j, params, total) or np.nan_to_num(self.long_run[:, j]).any():
                continue
            signs = np.where(np.arange(len(self.names)) == j, -1.0, 1.0)
            A, B = self.matrices(params)
            for flipped in (np.array([A, B * signs]), signs[:, None] * np.array([A, B * signs])):
                if np.array_equal(flipped[~self._free], np.array([A, B])[~self._free]):
                    params = flipped[self._free]
                    break
        return params


@dataclass(frozen=True)
class _LongRunEntry:
    pattern: Pattern
    total: Array
    shock: int

    def __call__(self, params: Array) -> tuple[float, Array]:
        try:
            effects = self.total @ self.pattern.impact(params)
            return float(effects[self.shock]), -self.pattern.moves(params)[:, :, self.shock] @ effects
        except np.linalg.LinAlgError:
            return np.nan, np.full(len(params), np.nan)


def _read(name: str, given: PatternMatrix, names: list[str], default: Array) -> Array:
    if given is None:
        return default
    if isinstance(given, pd.DataFrame):
        # The user may have names of their own for the shocks, and for the equations of A.
        side = "index" if name == "A" else "columns"
        if not getattr(given, side).map(str).isin(names).any():
            given = given.set_axis(range(len(getattr(given, side))), axis=side)
    try:
        return matched(given, names, name, "variable", allow_nan=True)
    except SpecificationError as error:
        raise SpecificationError(
            f"{error} Give a {len(names)} by {len(names)} matrix, with nan (not 'E') for each free entry."
        ) from None
