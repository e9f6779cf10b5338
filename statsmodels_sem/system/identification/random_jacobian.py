"""The Jacobian of a system's population moments, at parameter values drawn at random."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from ...errors import SpecificationError, listing
from ...numerics.exact_arithmetic import Arithmetic, Modular, Perturbed
from ...numerics.optimization.constraints import Constraints
from ...saving.state import HasCaches
from ...type_names import Array
from ..structure import Structure, as_rows, at_lag
from .draws import draw

_POINTS = 3


class GenericPoint(HasCaches):
    """
    What the moments determine at one point that satisfies the equality constraints.

    A rank that holds here holds almost everywhere. The arrays hold numbers of the `arithmetic`.

    Attributes
    ----------
    owner : ndarray
        The equation of each parameter, those of the errors' autoregression included.
    space : ndarray
        Each of the structure's `information`, in a basis of what they span.
    loose : list of ndarray
        For each equation, a basis of the changes in its parameters that its own instruments miss.
    constraints, covariances : ndarray
        The Jacobians of the independent constraints and of the restrictions on sigma.
    coupled : ndarray
        That of the moments of autoregressive errors, in which every equation's parameters meet.
    loadings : ndarray
        The covariance of each parameter's regressor with each equation's error, if sigma is restricted.
    """

    def __init__(self, structure: Structure, constraints: Constraints, rng: np.random.Generator) -> None:
        self.structure, count, order = structure, len(structure.equations), structure.ar_order
        self.owner = np.append(structure.owner, np.tile(np.repeat(np.arange(count), count), order))
        self.arithmetic = arithmetic = _arithmetic_for(structure, constraints, rng)
        params, jacobian = draw(arithmetic, structure, constraints)
        self.constraints = jacobian[arithmetic.echelon(jacobian.T)[1]] if len(jacobian) > 1 else jacobian
        self._coefficients = self._structural_form(params)
        self._responses = self._solve()
        known = structure.information
        self.space = arithmetic.null_space(arithmetic.of(as_rows(structure.known_relations, known, len(known))))
        means = self._means()
        if order:
            self.loose = [np.eye(size, dtype=params.dtype) for size in np.bincount(self.owner)]
            self.coupled = self._autoregressive_moments(means, params[len(structure.owner) :].reshape(order, count, -1))
        else:
            self.loose, self.coupled = self._missed_by_instruments(means), self.constraints[:0]
        self.loadings = self._loadings()
        self.covariances = self._covariance_restrictions()

    def _structural_form(self, params: Array) -> Array:
        """``[B C]``. The equations that an incomplete system leaves out may hold any variable."""
        structure, arithmetic, size = self.structure, self.arithmetic, len(self.structure.owner)
        known = arithmetic.of(structure.coefficients(np.zeros(size)))
        entries = structure.owner, structure.regressors
        known[entries] = arithmetic.less(known[entries], params[:size])
        return np.vstack([known, arithmetic.random(max(structure.lacking, 0), known.shape[1])])

    def _solve(self) -> Array:
        """The inverse of B; any matrix of that shape if there are too many equations for B to mean anything."""
        structure, size = self.structure, len(self.structure.endogenous)
        if structure.lacking < 0:
            return self.arithmetic.random(size, len(self._coefficients))
        wider = np.hstack([self._coefficients[:, :size], np.eye(size, dtype=self._coefficients.dtype)])
        reduced, pivots = self.arithmetic.echelon(wider, size)
        if len(pivots) < size:
            labels = [*structure.names, *(identity.text for identity in structure.identities)]
            dependent = np.flatnonzero(reduced[len(pivots) :, size : size + len(labels)].any(axis=0))
            raise SpecificationError(
                "The system cannot be solved for its endogenous variables: "
                f"{listing(labels[i] for i in dependent)} do not determine "
                "separate ones. Remove a repeated equation or identity, or correct endogenous= or a constraint."
            )
        return reduced[:, size:]

    def _means(self) -> Array:
        """Every variable's coefficients on the predetermined ones."""
        arithmetic, size, known = self.arithmetic, len(self.structure.endogenous), len(self.structure.predetermined)
        if self.structure.lacking < 0:
            slopes = arithmetic.random(size, known)
        else:
            slopes = arithmetic.less(0, arithmetic.product(self._responses, self._coefficients[:, size:]))
        return np.hstack([slopes.T, np.eye(known, dtype=slopes.dtype)])

    def _missed_by_instruments(self, means: Array) -> list[Array]:
        structure, arithmetic, size = self.structure, self.arithmetic, len(self.structure.endogenous)
        variables, regressors, found = structure.variables, structure.regressors, []
        spanned = arithmetic.product(self.space.T, means) if structure.relations else means
        for i, equation in enumerate(structure.equations):
            columns = regressors[self.owner == i]
            block = spanned[:, columns]
            if equation.instruments is not None:
                # A bracket claims only that its instruments are relevant, not how the other equations make them so.
                block = means[:, columns][[variables[name] - size for name in equation.instruments]]
                block = np.where(columns < size, arithmetic.random(*block.shape), block)
            found.append(arithmetic.null_space(block))
        return found

    def _autoregressive_moments(self, means: Array, lags: Array) -> Array:
        """The Jacobian of the innovations ``u[t] - lags[0] u[t-1] - ...`` times all the information."""
        structure, arithmetic, count = self.structure, self.arithmetic, len(self.structure.equations)
        information, regressors, size = structure.information, structure.regressors, len(structure.endogenous)
        past = [
            self.space[[information[at_lag(name, lag + 1)] for name in structure.variables]].T
            for lag in range(len(lags))
        ]
        errors = np.hstack([arithmetic.product(variables, self._coefficients[:count].T) for variables in past])
        carried = arithmetic.product(arithmetic.product(errors, np.hstack(list(lags)).T), self._responses[:, :count].T)
        present = arithmetic.product(self.space[: len(means)].T, means)
        present[:, :size] = arithmetic.less(present[:, :size], arithmetic.less(0, carried))
        blocks = np.zeros((count, len(present), len(self.owner)), present.dtype)
        for i, block in enumerate(blocks):
            block[:, self.owner == i] = np.hstack([present[:, regressors[structure.owner == i]], errors])
            slopes = block[:, : len(regressors)]
            for variables, matrix in zip(past, lags, strict=True):
                slopes[:] = arithmetic.less(slopes, variables[:, regressors], matrix[i, structure.owner])
        return blocks.reshape(-1, len(self.owner))

    def _loadings(self) -> Array:
        structure, arithmetic, count = self.structure, self.arithmetic, len(self.structure.equations)
        loadings = np.zeros((len(self.owner), count), self._responses.dtype)
        if structure.pattern:
            classes, regressors = structure.pattern.classes(count), structure.regressors
            errors = [
                np.append(arithmetic.random(classes.max() + 1), 0)[classes],
                np.zeros((len(structure.identities), count), loadings.dtype),
                arithmetic.random(max(structure.lacking, 0), count),
            ]
            endogenous = np.flatnonzero(regressors < len(structure.endogenous))
            loadings[endogenous] = arithmetic.product(self._responses, np.vstack(errors))[regressors[endogenous]]
        return loadings

    def _covariance_restrictions(self) -> Array:
        pattern, count = self.structure.pattern, len(self.structure.equations)
        contrasts = pattern.contrasts(count) if pattern else []
        rows = np.zeros((len(contrasts), len(self.owner)), self.loadings.dtype)
        members = [np.flatnonzero(self.owner == i) for i in range(count if pattern else 0)]
        for row, contrast in zip(rows, contrasts, strict=True):
            for i, j, weight in contrast:
                for own, other in ((members[i], j), (members[j], i)):
                    row[own] = self.arithmetic.less(row[own], self.loadings[own, other], int(weight))
        return rows

    @functools.cached_property
    def restrictions(self) -> Array:
        """The Jacobian of the constraints and of the restrictions on sigma."""
        return np.vstack([self.constraints, self.covariances])

    def along(self, jacobian: Array, bases: Sequence[Array]) -> Array:
        """`jacobian` along each equation's directions in `bases`, side by side."""
        parts = [self.arithmetic.product(jacobian[:, self.owner == i], own) for i, own in enumerate(bases) if own.size]
        return np.hstack([jacobian[:, :0], *parts])

    def left_by(self, jacobian: Array) -> Array:
        """A basis of the changes in the parameters that neither the own instruments nor `jacobian` detect."""
        null = self.arithmetic.null_space(self.along(jacobian, self.loose))
        changes = np.zeros((len(self.owner), null.shape[1]), null.dtype)
        if null.size:
            shares = np.split(null, np.cumsum([own.shape[1] for own in self.loose])[:-1])
            for i, (own, share) in enumerate(zip(self.loose, shares, strict=True)):
                changes[self.owner == i] = self.arithmetic.product(own, share)
        return changes

    @functools.cached_property
    def undetermined(self) -> Array:
        """A basis of the changes in the parameters that nothing detects."""
        return self.left_by(np.vstack([self.coupled, self.restrictions]))


def best_point(structure: Structure, constraints: Constraints) -> GenericPoint:
    """The point of highest rank among a few: nonlinear constraints may have several branches."""
    equalities = constraints.subset(np.flatnonzero(~constraints.inequality))
    rng, points, failures = np.random.default_rng(0), [], []
    for _ in range(1 if equalities.is_linear else _POINTS):
        try:
            points.append(GenericPoint(structure, equalities, rng))
        except SpecificationError as error:
            failures.append(error)
        if points and not points[-1].undetermined.size:
            break
    if not points:
        raise failures[0]
    return min(points, key=lambda point: point.undetermined.shape[1])


def _arithmetic_for(structure: Structure, constraints: Constraints, rng: np.random.Generator) -> Arithmetic:
    """The exact arithmetic, if every number in the model allows it."""
    if not constraints.is_linear:
        return Perturbed(rng)
    relations = [*structure.relations, *(identity.coefficients for identity in structure.identities)]
    numbers = [np.array([*relation.values()]) for relation in relations]
    numbers += [part.ravel() for part in constraints.evaluate(np.zeros(len(structure.param_names)))]
    return Modular(rng) if Modular.holds(np.concatenate(numbers)) else Perturbed(rng)
