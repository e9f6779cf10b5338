"""Likelihoods in which each row depends on the parameters through a few linear indices."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, optimize

from ...inference.estimate import Criterion
from ...inputs.rows.sample import Part
from ...numerics.blocks import Block, RowFunction
from ...numerics.factor import upper_factor, weighted_gram
from ...numerics.jet import Jet
from ...numerics.linalg import column_norms, diagonal_scale, solve_upper
from ...numerics.optimization.quadratic import Quadratic, preconditioned
from ...numerics.table import Table
from ...saving.state import HasCaches
from ...type_names import Array

Density = Callable[[Sequence[Jet], Array], Jet]
"""Gives each row's log-likelihood from its indices and the table's values. It is pickled, so it cannot be a closure."""

OPTIMISERS = {
    "bfgs": "BFGS", "lbfgs": "L-BFGS-B", "nm": "Nelder-Mead", "powell": "Powell", "cg": "CG", "ncg": "Newton-CG",
    "minimize": "BFGS", "basinhopping": "BFGS",
}  # fmt: skip
_ILL_CONDITIONED = 1e-2
_NEGLIGIBLE_MOVE = 1e-20
_PILOT_ROWS = 30_000
_PILOT_STEPS = 2


@dataclass(frozen=True)
class Indices(HasCaches):
    """How the parameters make the indices: those of each of `parts` in turn, then `scalars` that stand alone."""

    parts: Sequence[Part]
    scalars: int = 0

    @functools.cached_property
    def slices(self) -> list[slice]:
        """The parameters of each index."""
        sizes = [*map(len, self.parts), *[1] * self.scalars]
        return [slice(int(end) - size, int(end)) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]

    def jets(self, params: Array, matrices: Sequence[Array | None], derivatives: bool = True) -> list[Any]:
        """The indices, given each part's matrix; None for a part whose matrix is."""
        pairs = zip(matrices, self.slices, strict=False)
        values = [None if matrix is None else matrix @ params[own] for matrix, own in pairs]
        values += list(params[len(params) - self.scalars :])
        return [
            None if value is None else Jet(value, {a: 1.0} if derivatives else None) for a, value in enumerate(values)
        ]

    def gradients(self, first: Mapping[int, Array | float], matrices: Sequence[Array | None], count: int) -> Array:
        """Turn `count` rows of derivatives in the indices into derivatives in the parameters."""
        slices = self.slices
        rows = np.zeros((slices[-1].stop, count))
        for a, slope in first.items():
            rows[slices[a]] = slope * np.asarray(matrices[a]).T if a < len(matrices) else slope
        return rows.T


class IndexCriterion(Criterion, HasCaches):
    """Minus the weighted sum of a `density`, with its exact derivatives from one pass over the rows."""

    has_full_scores = True

    def __init__(self, table: Table, indices: Indices, density: Density) -> None:
        self.table, self.indices, self.density = table, indices, density
        self.unit = table.total_weight / table.nobs
        # Nearly collinear regressors are made orthonormal row by row, before their products lose digits.
        uppers = [upper_factor(table.factor[:, part.positions]) for part in indices.parts]
        self._roots = [u if (np.abs(np.diag(u)) < _ILL_CONDITIONED * column_norms(u)).any() else None for u in uppers]
        self._last: tuple[Array, float, Array, Array] | None = None

    def _rows(self, params: Array, derivatives: bool = True) -> Callable[[Block], tuple[Jet, list[Array]]]:
        """Each block's log-likelihoods, without their weights, and its matrices."""
        indices, density, selectors = self.indices, self.density, [part.selector for part in self.indices.parts]

        def rows(block: Block) -> tuple[Jet, list[Array]]:
            matrices = [block.values[:, selector] for selector in selectors]
            with np.errstate(all="ignore"):
                return density(indices.jets(params, matrices, derivatives), block.values), matrices

        return rows

    def loglikeobs(self, params: Array) -> RowFunction:
        """Each row's log-likelihood, times its weight."""
        rows = self._rows(params, derivatives=False)
        return lambda block: block.weighted(rows(block)[0].value)

    def index_scores(self, params: Array) -> RowFunction:
        """The derivative of each row's log-likelihood in the first index."""
        rows = self._rows(params)
        return lambda block: rows(block)[0].first[0]

    def value(self, params: Array) -> float:
        if known := self._remembered(params):
            return known[0]
        rows = self.loglikeobs(params)
        return -float(self.table.reduce(lambda block: rows(block).sum()))

    def expand(self, params: Array) -> Quadratic:
        if (known := self._remembered(params)) is None:
            known = self.derivatives(params)
            if not all(np.isfinite(part).all() for part in known):
                return Quadratic.undefined(len(params))
            self._last = params.copy(), *known
        return preconditioned(*known, self.transform)

    def _remembered(self, params: Array) -> tuple[float, Array, Array] | None:
        """The last `derivatives`, moved to `params` if those are too near to change the Hessian's tenth digit."""
        if self._last is None:
            return None
        point, value, gradient, hessian = self._last
        # The Hessian cannot judge alone: where the likelihood is flat it finds every point near.
        if not (np.abs(params - point) <= 1e-6 * np.abs(point)).all():
            return None
        step = self.transform @ (params - point)
        if not np.sum((step * diagonal_scale(hessian)) ** 2) <= _NEGLIGIBLE_MOVE * self.table.total_weight:
            return None
        return value + float((gradient + hessian @ step / 2) @ step), gradient + hessian @ step, hessian

    @functools.cached_property
    def transform(self) -> Array:
        """The triangular matrix that takes the parameters to well-conditioned ones, index by index."""
        pairs = zip([*self._roots, *[None] * self.indices.scalars], self.indices.slices, strict=True)
        return linalg.block_diag(*(np.eye(own.stop - own.start) if root is None else root for root, own in pairs))

    def derivatives(self, params: Array) -> tuple[float, Array, Array]:
        """The value, and the gradient and Hessian in ``transform @ params``."""
        rows, slices, size = self._rows(params), self.indices.slices, len(params)
        inverses = [None if root is None else solve_upper(root, np.eye(len(root))) for root in self._roots]

        def sums(block: Block) -> tuple[float, Array, Array]:
            density, matrices = rows(block)
            ones = np.ones(len(block.values))
            density = density if block.weights is None else density * block.weights
            matrices = [m if inverse is None else m @ inverse for m, inverse in zip(matrices, inverses, strict=True)]
            matrices += [ones[:, None]] * (len(slices) - len(matrices))
            gradient, hessian = np.zeros(size), np.zeros((size, size))
            with np.errstate(all="ignore"):
                for a, slope in density.first.items():
                    gradient[slices[a]] = (slope * ones) @ matrices[a]
                for (a, b), bend in density.second.items():
                    if a == b and np.max(bend) <= 0:
                        hessian[slices[a], slices[a]] = -weighted_gram(matrices[a], -bend)
                    else:
                        hessian[slices[b], slices[a]] = (matrices[b].T * bend) @ matrices[a]
                        hessian[slices[a], slices[b]] = hessian[slices[b], slices[a]].T
                return float(density.value.sum()), gradient, hessian

        value, gradient, hessian = self.table.reduce(sums)
        return -value, -gradient, -hessian

    def scores(self, params: Array) -> RowFunction:
        rows, indices = self._rows(params), self.indices

        def scores(block: Block) -> Array:
            density, matrices = rows(block)
            return block.weighted(indices.gradients(density.first, matrices, len(block.values)))

        return scores


def pilot_start(criterion: IndexCriterion, start: Array, refine: bool = True) -> tuple[Array, int]:
    """
    In a large sample, a start close to the minimum, and the steps on all rows that it took; otherwise `start`.

    It begins at the estimate on a thinned sample, and if `refine` takes steps of Chebyshev's method:
    Newton's step on all rows, corrected by third derivatives from the thinned ones.
    """
    table = criterion.table
    if table.nobs < 2 * _PILOT_ROWS or not table.in_memory:
        return start, 0
    rows = table.take(np.random.default_rng(0).integers(table.nobs, size=min(_PILOT_ROWS, table.nobs // 7)))
    rows.factor = table.factor
    thinned = IndexCriterion(rows, criterion.indices, criterion.density)
    local = thinned.expand(start)
    # A start that came from all the rows may be nearer than the thinned estimate, which would gain only its own noise.
    if not local.is_finite or np.sum(local.reduce().target ** 2) < 2 * (len(start) + 4) * thinned.unit:
        return start, 0
    pilot = thinned.minimize(start, maxiter=12, tol=1e-4)
    params = pilot.params
    if not (pilot.converged and pilot.definite and criterion.expand(params).is_finite):
        return start, 0
    if not refine:
        return params, 0
    for steps in range(_PILOT_STEPS):
        local, before = criterion.expand(params), thinned.expand(params)
        root = local.inverse_root()[0]
        step = -root @ (local.gradient @ root)
        bend = thinned.expand(params + step).gradient - before.gradient - before.hessian @ step
        moved = params + step - root @ (bend @ root) * table.total_weight / rows.total_weight
        if not criterion.expand(moved).value <= local.value:
            return params, steps
        params = moved
    return params, _PILOT_STEPS


def scipy_search(criterion: Criterion, start: Array, method: str, maxiter: int) -> tuple[Array, int]:
    """Where one of scipy's optimisers gets to, by statsmodels' name for it, and in how many iterations."""
    root, level = criterion.expand(start).inverse_root()[0], criterion.value(start)

    def objective(step: Array) -> tuple[float, Array]:
        local = criterion.expand(start + root @ step)
        return (local.value - level, local.gradient @ root) if local.is_finite else (1e10, np.zeros(len(step)))

    options = {"method": OPTIMISERS[method], "options": {"maxiter": maxiter}}
    if method in ("nm", "powell"):
        found = optimize.minimize(lambda step: objective(step)[0], np.zeros(len(start)), **options)
    elif method == "basinhopping":
        found = optimize.basinhopping(
            objective, np.zeros(len(start)), 10, minimizer_kwargs={"jac": True, **options}, seed=0
        )
    else:
        found = optimize.minimize(objective, np.zeros(len(start)), jac=True, **options)
    return start + root @ found.x, int(found.nit)
