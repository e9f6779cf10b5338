"""A user's moment function, checked and differentiated."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import DataError, SEMError, SpecificationError, listing, plural
from ..estimation.moments.conditions import Moments
from ..estimation.moments.sphere import MANY_ROWS
from ..inference.covariance import Covariance
from ..numerics.blocks import RowFunction
from ..numerics.derivatives import (
    ILL_CONDITIONED,
    NUMERICAL_ACCURACY,
    condition,
    jacobian_along,
    numerical_jacobian,
    separating_coordinates,
    typical_scale,
)
from ..numerics.factor import gram, upper_factor
from ..numerics.linalg import column_norms, covariance_root, dependencies, diagonal_scale, solve_upper, whitener
from ..numerics.optimization.scatter import scattered
from ..numerics.smoothness import roughness
from ..saving.state import replaced
from ..type_names import Array, ArrayLike

_REDUNDANT = 1e-10  # A combination of moments that is shorter than this is zero but for rounding.
_ROUGHLY_WHITE = 100.0
_MOST_ROWS = 2000
_WIDE = 2e4  # It makes a numerical derivative's step about a tenth of the parameter's scale.


class UserMoments(Moments):
    """The moments that ``model.momcond`` gives for all rows at once, which must be finite at `start`."""

    accuracy = NUMERICAL_ACCURACY
    is_normalised = False
    _coordinates: Array | None = None

    def __init__(self, model: Any, start: Array) -> None:
        self.model, self.table = model, model._sample.table
        self.table.require_rows("The moment function")
        try:
            with np.errstate(all="ignore"):
                given = model.momcond(start)
        except SEMError:
            raise
        except (TypeError, ValueError, IndexError) as error:
            raise SpecificationError(
                f"The moment function failed at the {len(start)} starting values: {error}. It is called as "
                "moments(params, endog, exog, instrument), or as momcond(params), with arrays."
            ) from error
        count = np.shape(given)[1] if np.ndim(given) == 2 else 1
        instruments = model._sample.parts.get("instrument")
        if hasattr(given, "columns") and given.columns.inferred_type == "string":
            self.names = list(given.columns)
        elif instruments and len(instruments) == count:
            self.names = list(instruments.names)
        else:
            self.names = [f"m{j}" for j in range(count)]
        self._check_finite(self._shaped(given))
        self._scale = typical_scale(self._evaluate, start)

    def _shaped(self, given: ArrayLike) -> Array:
        nobs, values = self.table.nobs, np.asarray(given, dtype=float)
        if values.shape == (nobs,):
            values = values[:, None]
        if values.shape == (nobs, len(self.names)) and nobs <= min(len(self.names), 20):
            raise DataError(f"The sample has {plural(nobs, 'row')} for {len(self.names)} moments. It needs more rows.")
        if values.shape != (nobs, len(self.names)) or values.shape[1] >= nobs:
            hint = "Return each row's moments, not their sum or mean."
            if values.shape[-1:] == (nobs,):
                hint = "Transpose it, or check that a vector times a one-column matrix has not made it square."
            raise SpecificationError(
                f"The moment function must return the shape ({nobs}, r): a row for each observation and a column "
                f"for each of r moments. It returned {values.shape}. {hint}"
            )
        return values

    def _check_finite(self, values: Array) -> None:
        if (bad := ~np.isfinite(values)).any():
            rows = self.model._sample.rows.labels[bad.any(axis=1)]
            raise DataError(
                f"The moment function gives NaN or infinity at the starting values, in {plural(len(rows), 'row')} "
                f"({listing(rows, 5)}) of the moments {listing(np.asarray(self.names)[bad.any(axis=0)])}. It must "
                f"return finite values of the shape {values.shape}: change start_params, or correct the function."
            )

    def _evaluate(self, params: Array) -> Array:
        self.table.require_rows("The moment function")
        with np.errstate(all="ignore"):
            return self._working(self._shaped(self.model.momcond(params.copy())))

    def _working(self, values: Array) -> Array:
        """The user's moments, which run along the last axis, as the working ones."""
        return values if self.basis is None else values @ solve_upper(self.basis.T, np.eye(len(self.basis)))

    def _slopes(self, function: Callable[[Array], Array], params: Array) -> Array:
        if self._coordinates is None:
            return numerical_jacobian(function, params, self._scale)
        return jacobian_along(function, params, self._coordinates)

    def conditioned(self, params: Array) -> Moments:
        given = replaced(self, basis=None, _coordinates=None)
        rows = self.table.whole().weighted(given._evaluate(params))
        products = gram(rows)
        if not np.isfinite(products).all() or condition(covariance_root(products)) < ILL_CONDITIONED:
            return given
        if dependencies(upper := upper_factor(rows), tolerance=_REDUNDANT):
            return given
        moments, step = replaced(given, basis=upper.T), 1 + self.table.nobs // _MOST_ROWS
        moments._coordinates = separating_coordinates(lambda p: moments._evaluate(p)[::step], params, self._scale)
        return moments

    def scattered(self, value: Callable[[Array], float], params: Array) -> list[Array]:
        if self.table.nobs >= MANY_ROWS:
            return []
        sizes = column_norms(self._evaluate(params))
        return scattered(lambda point: self._evaluate(point) / sizes, value, params)

    def default_root(self) -> Array:
        return self.user_basis()

    def plain_root(self, params: Array) -> Array:
        """That of 2SLS if the moments look like the instruments times a residual; else from their own spread."""
        sample, count = self.model._sample, len(self.names)
        variance = self.variance(params, Covariance("HC0"))
        if len(sample.parts.get("instrument", ())) == count:
            with np.errstate(all="ignore"):
                root = solve_upper(upper_factor(sample.compressed("instrument")), self.user_basis(), transpose=True)
                if condition(covariance_root(variance) @ root.T) < _ROUGHLY_WHITE:
                    return root
        return whitener(variance) if self.is_regular(variance) else np.diag(1 / diagonal_scale(variance))

    def _weights(self) -> Array:
        return self.table.whole().weighted(np.ones(self.table.nobs))

    def rows(self, params: Array) -> RowFunction:
        values = self._evaluate(params)
        return lambda block: block.weighted(values[block.rows])

    def total(self, params: Array) -> Array:
        return self._weights() @ self._evaluate(params)

    def jacobian(self, params: Array) -> Array:
        given = self._given_jacobian(params)
        if given is None or (given.ndim == 2 and self.table.is_weighted):
            return self._slopes(self.total, params)
        return np.tensordot(self._weights(), given, 1) if given.ndim == 3 else given * self.table.total_weight

    def row_gradients(self, params: Array, direction: Array) -> RowFunction:
        given = self._given_jacobian(params)
        if given is not None and given.ndim == 3:
            gradients = direction @ given
        else:
            gradients = self._slopes(lambda point: self._evaluate(point) @ direction, params)
        return lambda block: block.weighted(gradients[block.rows])

    def _given_jacobian(self, params: Array) -> Array | None:
        if (given := self.model._user_jacobian(params.copy())) is None:
            return None
        given, shape = np.asarray(given, dtype=float), (len(self.names), len(params))
        if given.shape not in (shape, (self.table.nobs, *shape)):
            raise SpecificationError(
                f"The Jacobian must have the shape {shape}, for the moments' means, or {(self.table.nobs, *shape)}, "
                f"for each row's moments. It has {given.shape}."
            )
        return self._working(given.swapaxes(-1, -2)).swapaxes(-1, -2)

    def roughness(self, params: Array) -> str:
        """Why the numerical derivatives at `params` are not valid; empty if they are, or if the user gave their own."""
        if self._given_jacobian(params) is not None:
            return ""
        given = replaced(self, basis=None)._evaluate
        return roughness(given, params, self._scale, [f"The moment {name}" for name in self.names])

    def check_jacobian(self, params: Array) -> None:
        """Refuse a user's Jacobian that is not the derivative of the moments: it would give wrong standard errors."""
        if self._given_jacobian(params) is None:
            return
        wrong = self._wrong_columns(params, self._scale, 0.01)
        if wrong.any() and roughness(self._evaluate, params, self._scale, self.names):
            # Only a wide difference, across which many rows jump, shows the slope of a step, and only roughly.
            wrong = self._wrong_columns(params, _WIDE * self._scale, 0.5)
        if wrong.any():
            raise SpecificationError(
                f"The Jacobian differs from the numerical derivative of the moments in the columns "
                f"{listing(np.flatnonzero(wrong))}. It must be the derivative of their means, not of their sums. "
                "Correct it, or leave it out."
            )

    def _wrong_columns(self, params: Array, scale: Array, tolerance: float) -> Array:
        """Where the user's Jacobian is not the numerical one at this `scale`, to a relative `tolerance`."""
        given, numerical = self.jacobian(params), numerical_jacobian(self.total, params, scale)
        sizes = np.sqrt(self._weights() @ self._evaluate(params) ** 2)[:, None]
        sizes = np.where(sizes > 0, sizes, 1.0)
        gaps, lengths = (np.linalg.norm(matrix / sizes, axis=0) for matrix in (given - numerical, numerical))
        wrong = gaps > tolerance * lengths + 1e-6 / self._scale
        # A parameter that enters only by steps may have no numerical derivative to compare with.
        return wrong & numerical.any(axis=0)
