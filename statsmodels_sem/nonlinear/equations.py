"""The residuals of a nonlinear system as functions of a table's rows, and their derivatives."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable

import numpy as np

from ..errors import NotApplicableError, SpecificationError, listing
from ..inputs.rows.sample import Part
from ..numerics.derivatives import NUMERICAL_ACCURACY, jacobian_along, separating_coordinates, typical_scale
from ..numerics.linalg import COLLINEAR, column_norms
from ..numerics.optimization.scatter import scattered
from ..numerics.smoothness import roughness
from ..numerics.table import Table
from ..saving.state import replaced
from ..saving.user_objects import UserObject
from ..type_names import Array

_FEW_ROWS = 500
_HEAD = 20
_WEIGHTLESS = 1e-4

Entries = list[tuple[tuple[int, ...], Array]]
"""The derivatives that are not zero, each indexed by the equation, any variable, then the sorted parameters."""


def few_rows(values: Array) -> Array:
    """Evenly spaced rows, enough to show the shape of the equations."""
    return np.asfortranarray(values[:: 1 + len(values) // _FEW_ROWS])


def nearby(params: Array) -> Array:
    """A point near `params` that differs in every coordinate, and each by another share."""
    return params + np.linspace(1e-3, 2e-3, len(params)) * np.where(params == 0, 1.0, params)


def nudged(params: Array) -> Array:
    """A point just above `params`, at which a zero among them does not hide another's effect."""
    return params + 1e-3 * (1 + np.abs(params))


class Equations(ABC):
    """
    The equations, followed by any identities.

    Attributes
    ----------
    names, identities : list of str
        The names of the equations, and the text of each identity.
    endogenous : list of int
        The table's endogenous columns.
    linear : list of int
        Parameters in which the residuals are known to be jointly linear.
    """

    names: list[str]
    identities: list[str]
    endogenous: list[int]
    linear: list[int]
    accuracy = COLLINEAR

    @abstractmethod
    def derivatives(self, params: Array, values: Array, order: int, by_variable: bool = False) -> Entries:
        """The derivatives of this `order` in the parameters; if `by_variable`, also in each endogenous variable."""

    def all_residuals(self, params: Array, values: Array) -> Array:
        """The left side less the right of each equation and identity, in each row of `values`."""
        return self._dense(self.derivatives(params, values, 0), len(values), len(self.names) + len(self.identities))

    def residuals(self, params: Array, values: Array) -> Array:
        """The residuals of the equations alone."""
        residuals = self.all_residuals(params, values)[:, : len(self.names)]
        # Huge terms that cancel can round the outcome away, which leaves a perfect fit that is none.
        if (
            not residuals[:_HEAD].any()
            and 0 < 1e14 * np.abs(values[:_HEAD, self.endogenous]).max(initial=0) < np.abs(params).max()
        ):
            return residuals + np.nan
        return residuals

    def terms(self, params: Array, values: Array) -> Array:
        """The `gradients` times `params`: in each row and equation, the size of what the parameters explain."""
        total = np.zeros((len(self.names), len(values)))
        for (equation, parameter), entry in self.derivatives(params, values, 1):
            total[equation] += entry * params[parameter]
        return total.T

    def gradients(self, params: Array, values: Array) -> Array:
        """The derivative of each row's `residuals` in each parameter, n by G by k."""
        return self._dense(self.derivatives(params, values, 1), len(values), len(self.names), len(params))

    def jacobians(self, params: Array, values: Array) -> Array:
        """The derivative of each row's `all_residuals` in each endogenous variable."""
        shape = len(self.names) + len(self.identities), len(self.endogenous)
        return self._dense(self.derivatives(params, values, 0, True), len(values), *shape)

    def right_sides(self, params: Array, values: Array) -> Array:
        """The right side of each equation."""
        raise NotApplicableError("A residual function has no right side to predict. Use solve, or type the equations.")

    def right_columns(self) -> set[str]:
        """The symbols on the equations' right sides."""
        return set()

    def outcome_effects(self, params: Array, others: Array, values: Array) -> tuple[Array, Array]:
        """
        Each endogenous variable's effect on each equation, and whether it differs from `params` to `others`.

        The effect is the change in the residuals, over their own size, when the variable is swapped between rows.
        """
        effects = np.zeros((len(self.names), len(self.endogenous)))
        differs = np.zeros(effects.shape, dtype=bool)
        here, there = self.residuals(params, values), self.residuals(others, values)
        for j, column in enumerate(self.endogenous):
            swapped = values.copy(order="F")
            swapped[:, column] = np.roll(values[:, column], len(values) // 2)
            with np.errstate(all="ignore"):
                first, second = self.residuals(params, swapped) - here, self.residuals(others, swapped) - there
                sizes = np.abs([first, second, here, there]).sum(axis=0)
                rounding = 1e-7 * (sizes + np.nan_to_num(sizes, posinf=0).mean(axis=0))
                effects[:, j] = np.linalg.norm(np.nan_to_num(first), axis=0) / column_norms(here)
                differs[:, j] = (np.abs(first - second) > rounding).any(axis=0)
        return effects, differs

    def _plain_effects(self, params: Array, table: Table) -> Array:
        """The `outcome_effects` that no parameter changes; zero for the others."""
        effects, differs = self.outcome_effects(params, nearby(params), few_rows(table.values))
        return effects * ~differs

    def is_normalised(self, params: Array, table: Table) -> bool:
        """Whether each equation has an endogenous variable without a parameter, which keeps it from shrinking."""
        return bool(self._plain_effects(params, table).any(axis=1).all())

    def thresholds(self, values: Array) -> dict[int, Array]:
        """For each parameter that is a kink or a centre, as c is in ``abs(x - c)``, the values that it lies among."""
        return {}

    def roughness(self, params: Array, values: Array) -> str:
        """Why the `derivatives` at `params` are not valid; empty if they are."""
        return ""

    def runaway(self, params: Array, table: Table) -> str:
        """What to say if the variables without a parameter have lost all weight in an equation; otherwise nothing."""
        weights = self._plain_effects(params, table).max(axis=1)
        if names := [name for name, weight in zip(self.names, weights, strict=True) if 0 < weight < _WEIGHTLESS]:
            return f"The parameters of {listing(names)} run to infinity. Solve it for another of its variables."
        return ""

    def scattered(self, value: Callable[[Array], float], params: Array, table: Table) -> list[Array]:
        """Starts in other valleys of the criterion `value`, along the parameters that enter nonlinearly."""
        if len(self.linear) == len(params):
            return []
        # With many rows there are fewer chance minima, and the search must stay a small part of the fit.
        values, levels = few_rows(table.values), 20 if table.nobs < 2 * _FEW_ROWS else 8
        sizes = column_norms(self.residuals(params, values))
        slopes = (lambda point: self.gradients(point, values) / sizes[:, None]) if self.linear else None
        return scattered(lambda point: self.residuals(point, values) / sizes, value, params, levels, slopes)

    def membership(self, params: Array, values: Array) -> Array:
        """Which parameters each equation holds, G by k."""
        members = np.zeros((len(self.names), len(params)), dtype=bool)
        for (equation, parameter), _ in self.derivatives(params, values, 1):
            members[equation, parameter] = True
        return members

    @staticmethod
    def _dense(entries: Entries, count: int, *shape: int) -> Array:
        dense = np.zeros((*shape, count))
        for indexes, entry in entries:
            dense[indexes] = entry
        return np.moveaxis(dense, -1, 0)


class FunctionEquations(Equations):
    """A user's ``residuals(params, endog, exog)``, which must treat each row by itself; differentiated numerically."""

    accuracy = NUMERICAL_ACCURACY
    _entangled = False
    """Whether some parameters nearly cancel, so that their derivatives need other axes."""

    def __init__(
        self, function: object, endog: Part, exog: Part | None, values: Array, start: Array, names: Iterable[str] | None
    ) -> None:
        self._function, self._parts = UserObject("the residual function", function), (endog, exog)
        self.endogenous, self.identities, self.linear = endog.positions, [], []
        count = self._call(start, values).shape[1]
        default = endog.names if count == len(endog) else [f"equation{i + 1}" for i in range(count)]
        self.names = list(default if names is None else names)
        if len(self.names) != count:
            raise SpecificationError(
                f"The residual function returns {count} columns, and there are {len(self.names)} equation names."
            )
        self._scale = typical_scale(lambda params: self._call(params, values), start)
        self._entangled = self._coordinates(start, values) is not None
        self._spread = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), 1.0)

    def _call(self, params: Array, values: Array) -> Array:
        endog, exog = self._parts
        given = values[:, endog.positions[0] if len(endog) == 1 else endog.selector], exog and values[:, exog.selector]
        with np.errstate(all="ignore"):
            found = np.asarray(self._function(params.copy(), *given), dtype=float)
        transposed = found.ndim == 2 and found.shape[1] == len(values) > len(self.endogenous)
        if found.ndim not in (1, 2) or len(found) != len(values) or transposed:
            raise SpecificationError(
                f"residuals(params, endog, exog) must return the shape ({len(values)}, G): a row for each row that it "
                f"is given, and a column for each of G equations. It returned {found.shape}."
            )
        return found.reshape(len(values), -1)

    def _coordinates(self, params: Array, values: Array) -> Array | None:
        few = few_rows(values)
        return separating_coordinates(lambda point: self._call(point, few), params, self._scale)

    def roughness(self, params: Array, values: Array) -> str:
        few, names = few_rows(values), [f"The residual of {name}" for name in self.names]
        return roughness(lambda point: self._call(point, few), params, self._scale, names)

    def membership(self, params: Array, values: Array) -> Array:
        # Only steps in one parameter at a time leave exact zeros.
        return Equations.membership(replaced(self, _entangled=False), params, values)

    def derivatives(self, params: Array, values: Array, order: int, by_variable: bool = False) -> Entries:
        coordinates = self._coordinates(params, values) if self._entangled and order == 1 and not by_variable else None
        if coordinates is not None:
            slopes = jacobian_along(lambda point: self._call(point, values), params, coordinates)
            return [(index, slopes[:, index[0], index[1]]) for index in np.ndindex(slopes.shape[1:])]
        # The best step grows with the order, since each difference loses digits.
        share = np.finfo(float).eps ** (1 / (order + by_variable + 2))
        steps, entries = share * np.maximum(np.abs(params), self._scale), []
        for variable in range(len(self.endogenous)) if by_variable else [None]:
            for chosen in itertools.combinations_with_replacement(range(len(params)), order):
                found = self._difference(params, values, steps, chosen, variable, share)
                head = () if variable is None else (variable,)
                entries += [
                    ((i, *head, *chosen), column) for i, column in enumerate(found.T) if not order or column.any()
                ]
        return entries

    def _difference(
        self, params: Array, values: Array, steps: Array, chosen: tuple[int, ...], variable: int | None, share: float
    ) -> Array:
        if chosen:
            move = np.eye(len(params))[chosen[0]] * steps[chosen[0]]
            above, below = (
                self._difference(params + sign * move, values, steps, chosen[1:], variable, share) for sign in (1, -1)
            )
            with np.errstate(all="ignore"):
                return (above - below) / (2 * steps[chosen[0]])
        if variable is None:
            return self._call(params, values)
        column, move = self.endogenous[variable], np.zeros(values.shape, order="F")
        size = np.abs(values[:, column])
        floor = 1e-2 * self._spread[column] * (values[:, column].min() <= 0)
        move[:, column] = share * np.where(size > 0, np.maximum(size, floor), self._spread[column])
        return (self._call(params, values + move) - self._call(params, values - move)) / (2 * move[:, [column]])
