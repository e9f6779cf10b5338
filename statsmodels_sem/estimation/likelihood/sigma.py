"""Restrictions on the covariance matrix of a system's errors."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import SpecificationError, check_choice, listing
from ...numerics.optimization.newton import minimize
from ...numerics.optimization.quadratic import Quadratic
from ...type_names import Array

_KINDS = ("diagonal", "scalar", "equicorrelated")


@dataclass(frozen=True)
class SigmaPattern:
    """
    A linear pattern for sigma.

    `kind` is None for no restriction, ``"zeros"`` if the covariances at `pairs` are zero,
    ``"scalar"`` for a multiple of the identity, and ``"equicorrelated"`` for one variance
    and one covariance.
    """

    kind: str | None = None
    pairs: tuple[tuple[int, int], ...] = ()

    def __bool__(self) -> bool:
        return self.kind is not None

    @classmethod
    def read(cls, restrictions: str | Iterable[Sequence[str]] | None, names: Sequence[str]) -> SigmaPattern:
        """Read ``cov_restrictions`` for the equations `names`."""
        if restrictions is None:
            return cls()
        if isinstance(restrictions, str):
            pairs = list(itertools.combinations(range(len(names)), 2))
            if check_choice("cov_restrictions", restrictions, _KINDS) != "diagonal":
                return cls(restrictions) if pairs else cls()
        else:
            pairs = [_pair(pair, list(names)) for pair in restrictions]
        return cls("zeros", tuple(sorted(set(pairs)))) if pairs else cls()

    def classes(self, size: int) -> Array:
        """For each entry of sigma, the number of the free parameter that it equals; -1 where it is zero."""
        if self.kind in ("scalar", "equicorrelated"):
            return np.where(np.eye(size, dtype=bool), 0, -1 if self.kind == "scalar" else 1)
        classes = np.full((size, size), -1)
        zeros = set(self.pairs)
        free = (pair for pair in itertools.combinations_with_replacement(range(size), 2) if pair not in zeros)
        for number, (i, j) in enumerate(free):
            classes[i, j] = classes[j, i] = number
        return classes

    def blocks(self, size: int) -> Array | None:
        """Which entries of sigma are free, if the pattern only makes it block-diagonal; otherwise None."""
        free = self.classes(size) >= 0
        return free if self.kind in (None, "zeros") and np.array_equal(free @ free, free) else None

    def contrasts(self, size: int) -> list[list[tuple[int, int, float]]]:
        """The restrictions: in each, the entries (i, j) of sigma times their weights add up to zero."""
        classes, found = self.classes(size), []
        first: dict[int, tuple[int, int]] = {}
        for i, j in itertools.combinations_with_replacement(range(size), 2):
            if classes[i, j] < 0:
                found.append([(i, j, 1.0)])
            elif classes[i, j] in first:
                found.append([(i, j, 1.0), (*first[classes[i, j]], -1.0)])
            else:
                first[classes[i, j]] = (i, j)
        return found

    def describe(self, names: Sequence[str]) -> str:
        """The restrictions in words."""
        if self.kind == "scalar":
            return "the errors are uncorrelated and have one variance"
        if self.kind == "equicorrelated":
            return "the errors have one variance and one covariance"
        if len(self.pairs) == len(names) * (len(names) - 1) // 2:
            return "the errors of all equations are uncorrelated"
        return "the errors are uncorrelated in " + listing(f"({names[i]}, {names[j]})" for i, j in self.pairs)


def _pair(pair: Sequence[str], names: list[str]) -> tuple[int, int]:
    if isinstance(pair, str) or len(pair) != 2 or pair[0] == pair[1]:
        raise SpecificationError(
            f"cov_restrictions is one of {listing(_KINDS)}, or a list of pairs of different equations such as "
            f"[({names[0]!r}, {names[-1]!r})]; {pair!r} is not such a pair."
        )
    first, second = sorted(names.index(check_choice("equation in cov_restrictions:", name, names)) for name in pair)
    return first, second


@functools.lru_cache(maxsize=4)
def _layout(pattern: SigmaPattern, size: int) -> tuple[Array, bool]:
    """A matrix for each free entry of sigma, and whether the best of them have no closed form."""
    classes = pattern.classes(size)
    basis = (classes == np.arange(classes.max() + 1)[:, None, None]).astype(float)
    basis.flags.writeable = False
    return basis, pattern.kind == "zeros" and pattern.blocks(size) is None


class SigmaLikelihood:
    """``(log det sigma + tr(inv(sigma) S)) / 2`` over the sigmas that follow `pattern`, for the sample `products` S."""

    def __init__(self, pattern: SigmaPattern, products: Array) -> None:
        self.pattern, self.products = pattern, products
        self.basis, self._irregular = _layout(pattern, len(products))
        """One matrix for each free entry; sigma is their weighted sum."""

    def at(self, sigma: Array) -> Quadratic:
        """The function and its derivatives in the free entries, at `sigma`."""
        try:
            log_det = np.log(np.diag(np.linalg.cholesky(sigma))).sum()
        except np.linalg.LinAlgError:
            return Quadratic.undefined(len(self.basis))
        precision = np.linalg.inv(sigma)
        fitted, flat = precision @ self.products @ precision, self.basis.reshape(len(self.basis), -1)
        hessian = (precision @ self.basis @ (fitted - precision / 2)).reshape(flat.shape) @ flat.T
        value = log_det + np.sum(precision * self.products) / 2
        return Quadratic(value, flat @ (precision - fitted).ravel() / 2, hessian)

    def expand(self, params: Array) -> Quadratic:
        """As `at`, given the free entries."""
        return self.at(np.tensordot(params, self.basis, 1))

    def value(self, params: Array) -> float:
        """The function alone, given the free entries."""
        return self.expand(params).value

    def fitted(self) -> Array:
        """The best sigma. The mean of S over each free entry is the answer unless its zeros form no blocks."""
        flat = self.basis.reshape(len(self.basis), -1)
        means = flat @ self.products.ravel() / flat.sum(axis=1)
        if self._irregular and np.isfinite(means).all():
            diagonal = means * (np.trace(self.basis, axis1=1, axis2=2) > 0)
            found = minimize(self, min(means, diagonal, key=self.value), tol=1e-18)
            sigma = np.tensordot(found.params, self.basis, 1)
            if not (found.converged and found.definite) and np.isfinite(found.value):
                # The best multiple of any sigma has tr(inv(sigma) S) = G, on which the concentrated likelihood rests.
                return sigma * 2 * (found.value - np.linalg.slogdet(sigma)[1] / 2) / len(sigma)
            return sigma
        return (means @ flat).reshape(self.products.shape)
