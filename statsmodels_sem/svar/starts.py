"""Starting points for a structure, whose likelihood may have a peak in each region where A and B are regular."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..errors import SEMError
from ..numerics.optimization.constraints import Constraints
from ..numerics.optimization.newton import minimize, restore
from ..type_names import Array
from .criterion import CovarianceFit
from .pattern import Pattern

_OF_A_KIND = 12
_PATIENCE = 40


@dataclass(frozen=True)
class Starts:
    """The starts for fitting `fit` under the user's `constraints`, where `total` sums the VAR's responses."""

    fit: CovarianceFit
    total: Array
    constraints: Constraints
    maxiter: int

    def __iter__(self) -> Iterator[Array]:
        """The solution of a recursive model; otherwise a neutral point and seeded random ones, all properly signed."""
        pattern, products = self.fit.pattern, self.fit.products
        scattered = pattern.scattered(products)
        closed, neutral = pattern.closed_form(products, self.total), next(scattered)
        yield self._signed(self.prepared(neutral)) if closed is None else pattern.near(closed)
        if self.constraints or (closed is None and not pattern.is_causal_chain):
            for pair in itertools.islice(zip(pattern.rotated(products), scattered, strict=False), _OF_A_KIND):
                yield from (self._signed(self.prepared(start)) for start in pair)

    def prepared(self, start: Array) -> Array:
        """`start` on the long-run restrictions; without any restrictions, past the infinities on its way."""
        if long_run := self.fit.pattern.long_run_constraints(self.total):
            local = self.fit.expand(start)
            point = restore(start, long_run, local.scale) if local.is_finite else None
            return start if point is None else point
        return start if self.constraints else self._past_infinity(start)

    def _past_infinity(self, start: Array) -> Array:
        """
        Descend with the scale of each equation in its row of A, where the pattern allows that.

        With a one on A's diagonal, an equation in which that variable's weight passes through zero
        passes through infinity, and a descent cannot follow.
        """
        pattern = self.fit.pattern
        own, others = np.diag(pattern.A), ~np.eye(len(pattern.A), dtype=bool)
        plain = ~(np.nan_to_num(pattern.A) * others).any(axis=1) & ~((pattern.B != 0) & others).any(axis=1)
        rows = plain & (np.abs(own) > 0) & np.isnan(np.diag(pattern.B))
        A, B = pattern.matrices(start)
        if pattern.in_b.all() or not rows.any() or not np.diag(B)[rows].all():
            return start
        moved = np.diag(rows)
        loose = Pattern(pattern.names, np.where(moved, np.nan, pattern.A), np.where(moved, 1, pattern.B), None)
        scales = np.where(rows, np.diag(B), 1.0)[:, None]
        try:
            with np.errstate(all="ignore"):
                objective = CovarianceFit(loose, self.fit.products, self.fit.nobs)
                first = loose.params(A / scales, B / scales)
                found = minimize(objective, first, Constraints(), min(self.maxiter, _PATIENCE), 1e-8)
                A, B = loose.matrices(found.params)
                scales = np.where(rows, own / np.diag(A), 1.0)[:, None]
        except (SEMError, np.linalg.LinAlgError):
            return start
        return pattern.params(A * scales, B * scales) if np.isfinite(scales).all() else start

    def _signed(self, start: Array) -> Array:
        # A constraint speaks of the shocks as they are reported, and a shock with its sign turned would evade it.
        return self.fit.pattern.normalised(start, self.total) if np.isfinite(self.fit.value(start)) else start
