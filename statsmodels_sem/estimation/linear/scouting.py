"""Where else the likelihood of a linear system may have a maximum: starts for the search."""

from __future__ import annotations

import numpy as np

from ...errors import listing
from ...numerics.factor import gram, upper_factor
from ...numerics.linalg import column_norms, least_squares, qr, solve_upper
from ...numerics.optimization.swarm import descend_together
from ...type_names import Array
from .equations import LinearSystem

MOST_COEFFICIENTS = 150  # Beyond these the scout's matrices would cost more than the fit.
_MOST_PLAIN = 48  # The same where sigma is free and the errors have no lags, so that the fit itself is quick.
_MOST_EQUATIONS_TO_SCATTER = 8
_MOST_RIVALS = 5
_WORTH_NAMING = 10.0  # A maximum whose log-likelihood is lower by more is no rival.
_TIE = 0.01
_FEW_ROWS = 60
_CLEAR = 15.0  # The chi-squared by which the instruments must reject every other direction, beyond the misfit.
_RUNAWAY = 1e4  # The size of the residuals, over the left side's, at which coefficients are on their way to infinity.


def least_squares_start(system: LinearSystem) -> Array:
    """Each equation's OLS coefficients."""
    factor = system.table.factor
    return np.concatenate([least_squares(factor[:, e.regressors], factor[:, e.outcome]) for e in system.equations])


def scattered_starts(system: LinearSystem, count: int = 8) -> list[Array]:
    """OLS, then seeded points with the endogenous regressors' coefficients scattered and the others refitted."""
    factor, rng = system.table.factor, np.random.default_rng(0)
    spread, starts = column_norms(factor[1:]), [least_squares_start(system)]
    for _ in range(count):
        parts = []
        for equation in system.equations:
            columns = np.array(equation.regressors)
            known = np.isin(columns, equation.instruments or ())
            # A Cauchy slope is a uniform direction, which favours no normalisation.
            slopes = rng.standard_cauchy(len(columns)) * spread[equation.outcome] / spread[columns]
            slopes[known] = least_squares(
                factor[:, columns[known]], factor[:, equation.outcome] - factor[:, columns[~known]] @ slopes[~known]
            )
            parts.append(slopes)
        starts.append(np.concatenate(parts))
    return starts


def runaway_note(system: LinearSystem, params: Array) -> str:
    """What to say if an equation's left side has lost all weight, and otherwise nothing."""
    factor = system.table.factor
    lost = column_norms(system.residuals(params[: system.size])) > _RUNAWAY * column_norms(factor[:, system.outcomes])
    if names := [equation.name for equation, gone in zip(system.equations, lost, strict=True) if gone]:
        return f"The coefficients of {listing(names)} run to infinity. Put another of its variables on the left side."
    return ""


class Directions:
    """
    A system's equations as directions among their own variables, made orthonormal.

    No variable is on the left side, so a descent passes through the infinity of a coefficient as through any
    other point, and no unit or origin matters. Each equation's predetermined variables come first.
    """

    def __init__(self, system: LinearSystem) -> None:
        self.system, factor = system, system.table.factor
        self.owner = np.repeat(np.arange(len(system.equations)), [len(e.regressors) + 1 for e in system.equations])
        self.members = (self.owner[:, None] == np.arange(len(system.equations))).astype(float)
        self.basis = np.zeros((system.table.width, len(self.owner)))
        self._inverse, self.endogenous = self.basis.T.copy(), np.ones(len(self.owner), dtype=bool)
        for i, equation in enumerate(system.equations):
            given = equation.regressors if equation.instruments is None else equation.instruments
            known = [j for j in equation.regressors if j in given]
            columns = [*known, *(j for j in equation.regressors if j not in given), equation.outcome]
            upper, own = upper_factor(factor[:, columns]), np.flatnonzero(self.owner == i)
            self.basis[np.array(columns)[:, None], own] = solve_upper(upper, np.eye(len(upper)))
            self._inverse[own[:, None], columns], self.endogenous[own[: len(known)]] = upper, False

    def of(self, mapping: Array) -> Array:
        """The directions of the residuals that `mapping` makes of the table's columns."""
        return self.normalised(((self._inverse @ mapping) * self.members).sum(axis=1))

    def normalised(self, points: Array) -> Array:
        """`points` with each equation's residuals of length one."""
        return points / np.sqrt(points**2 @ self.members)[..., self.owner]

    def params(self, point: Array) -> Array:
        """The coefficients, once each equation is solved for its left side."""
        system, mapping = self.system, self.basis @ (point[:, None] * self.members)
        return (
            -mapping[system.columns, system.owner] / mapping[system.outcomes, range(len(system.outcomes))][system.owner]
        )

    def drawn(self, rng: np.random.Generator, wild: Array) -> Array:
        """Uniform directions of the endogenous variables, the others refitted; in the `wild` rows, of all that vary."""
        varying = np.abs(self.system.table.factor[0] @ self.basis) < 1 - 1e-12
        # Without an endogenous regressor, refitting would always give OLS.
        alone = (self.endogenous @ self.members == 1)[self.owner]
        moved = self.endogenous | (varying & (alone | wild[:, None]))
        return self.normalised(rng.normal(size=moved.shape) * moved)

    def is_clear(self, params: Array, instruments: Array) -> bool:
        """
        Whether each equation is far less correlated with the orthonormal `instruments` at `params` than elsewhere.

        A better fit needs every equation about as uncorrelated, so it can then lie only next to this one.
        """
        nobs, point = self.system.table.nobs, self.of(self.system.residual_map(params))
        explained = instruments.T @ self.system.table.factor @ self.basis
        misfit = np.sum((explained @ (point[:, None] * self.members)) ** 2, axis=0).max()
        for i in range(len(self.system.equations)):
            shares = np.linalg.eigvalsh(gram(explained[:, self.endogenous & (self.owner == i)]))
            if nobs * (min(shares[1:], default=1.0) - 3 * misfit) < _CLEAR:
                return False
        return True


class Scout:
    """
    ``(log det S - log det A'JA) / 2`` for many matrices A of coefficients at once, and its local minima.

    That is minus the log-likelihood of a row, where S is the covariance of the errors' innovations after `order`
    lags, kept where `linked`, and J is the cross-product of `jacobian`, which has a column for each direction.
    """

    def __init__(self, directions: Directions, jacobian: Array, linked: Array | None = None, order: int = 0) -> None:
        self.directions, self._linked, self._order = directions, linked, order
        factor = directions.system.table.factor
        width = factor.shape[1] // (order + 1)
        self._products = gram(np.hstack([own @ directions.basis[:width] for own in np.hsplit(factor, order + 1)]))
        self._jacobian, self._nobs = gram(jacobian), directions.system.table.nobs
        self._members = np.kron(np.eye(order + 1), directions.members)
        rows, columns = directions.members.shape
        self._lags = [np.s_[k * rows : (k + 1) * rows, k * columns : (k + 1) * columns] for k in range(order + 1)]

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The value and the gradient at each row of `points`."""
        members = self.directions.members
        current, count = points[:, :, None] * members, members.shape[1]
        lagged = np.tile(points, self._order + 1)[:, :, None] * self._members if self._order else current
        moments, pulls, both = (
            self._products @ lagged,
            self._jacobian @ current,
            np.empty((2, len(points), count, count)),
        )
        sigma = lagged.transpose(0, 2, 1) @ moments
        if self._order:
            lags = np.linalg.solve(sigma[:, count:, count:], sigma[:, count:, :count])
            filters = np.concatenate([np.broadcast_to(np.eye(count), both[0].shape), -lags], axis=1)
            sigma, moments = sigma[:, :count] @ filters, moments @ filters
        both[0], both[1] = sigma if self._linked is None else sigma * self._linked, current.transpose(0, 2, 1) @ pulls
        determinants, inverses = np.linalg.det(both), np.linalg.inv(both)
        slopes = moments @ inverses[0]
        if self._order:
            slopes = slopes @ filters.transpose(0, 2, 1)
            slopes = sum(slopes[:, rows, columns] for rows, columns in self._lags)
        slopes = np.einsum("skg,kg->sk", slopes - pulls @ inverses[1], members)
        return np.where(determinants.min(axis=0) > 0, np.log(determinants[0] / determinants[1]) / 2, np.inf), slopes

    def _agree(self, points: Array, values: Array, other: int) -> Array:
        """Which of `points` are next to the one at position `other`."""
        members = self.directions.members
        lengths = points**2 @ members
        cosines = ((points * points[other]) @ members) ** 2 / (lengths * lengths[other])
        return (cosines.min(axis=1) > 0.99) & (np.abs(self._nobs * (values - values[other]) - 0.24) < 0.26)

    def _is_done(self, points: Array, values: Array, slopes: Array) -> Array:
        flat = self._nobs * np.abs(slopes).max(axis=1) < 0.01
        return flat | (flat[0] & self._agree(points, values, 0))

    def rivals(self, params: Array, count: int, rounds: int, steps: int) -> list[Array]:
        """The best minima from `rounds` of `count` starts, with the one that `params` lead to; the best first."""
        directions, rng = self.directions, np.random.default_rng(0)
        home = best = directions.of(directions.system.residual_map(params))
        equations, found = directions.members.shape[1], []
        for _ in range(rounds):
            # Half the starts move one equation alone, since the equations' maxima often combine freely.
            turn = np.arange(count)[:, None]
            kept = (turn % 2 == 0) & (directions.owner != turn // 2 % equations)
            starts = np.where(kept, best, directions.drawn(rng, (np.arange(count) % 3 == 2) | (self._order > 0)))
            points, values, done = descend_together(self, np.vstack([home, starts]), self._is_done, steps)
            found.append((directions.normalised(points), values, done))
            home, best = found[-1][0][0], found[-1][0][values.argmin()]
        points, values, done = (np.concatenate(part[::-1]) for part in zip(*found, strict=True))
        # A descent that is unfinished counts only if it is ahead, or nearly.
        seen = np.where(
            done, values - values.min() > _WORTH_NAMING / self._nobs, values - values.min() > 0.5 / self._nobs
        )
        rivals: list[Array] = []
        # Of maxima that are equally high the earliest is reported, so rounding must not put another before home's.
        for k in np.argsort(values - _TIE / self._nobs * (np.arange(len(values)) == 0)):
            if not seen[k] and len(rivals) < _MOST_RIVALS:
                rivals.append(directions.params(points[k]))
                seen |= self._agree(points, values, k)
        return rivals


def rival_starts(
    system: LinearSystem, params: Array, jacobian: Array | None, linked: Array | None = None, order: int = 0
) -> list[Array]:
    """
    Coefficients next to the highest maxima of the system's likelihood; none if the only one is next to `params`.

    `jacobian`, `linked` and `order` are those of `Scout`, but `jacobian` has a column for each of the table's. It is
    None if the errors' Jacobian is one.
    """
    slopes, plain = params[: system.size], linked is None and not order
    if system.size > MOST_COEFFICIENTS or (plain and (system.size > _MOST_PLAIN or _is_clear(system, slopes))):
        return []
    directions = Directions(system)
    if jacobian is None:
        jacobian = directions.basis[system.outcomes] * directions.members.T
    else:
        jacobian = jacobian @ directions.basis
    # Each further equation splits the maxima's basins.
    effort = (24, 2, 80) if not plain else (12, 1, 24) if len(system.equations) <= 3 else (48, 1, 60)
    try:
        with np.errstate(all="ignore"):
            return Scout(directions, jacobian, linked, order).rivals(slopes, *effort)
    except np.linalg.LinAlgError:
        return []


def constrained_starts(system: LinearSystem) -> list[Array]:
    """Scattered coefficients for a fit whose constraints bind, since the scout knows no constraints."""
    return scattered_starts(system) if len(system.equations) <= _MOST_EQUATIONS_TO_SCATTER else []


def _is_clear(system: LinearSystem, params: Array) -> bool:
    if system.table.nobs <= _FEW_ROWS:
        return False
    if system.equations[0].instruments is None:
        return Directions(system).is_clear(params, qr(system.table.factor[:, np.unique(system.columns)])[0])
    return Directions(system).is_clear(params, system.projections[0].basis)
