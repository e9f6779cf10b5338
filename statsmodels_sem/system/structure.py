"""A system by the names of its columns, without any data."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..errors import IdentificationError, SpecificationError, listing, plural
from ..estimation.likelihood.sigma import SigmaPattern
from ..type_names import Array


def at_lag(name: str, lag: int) -> str:
    """The name of a column at a lag of the errors."""
    return f"{name} at lag {lag}" if lag else name


def as_rows(relations: Sequence[Mapping[str, float]], positions: Mapping[str, int], width: int) -> Array:
    """A row for each of `relations`, with the weight of each column that it names at that column's position."""
    rows = np.zeros((len(relations), width))
    for row, relation in zip(rows, relations, strict=True):
        row[[positions[name] for name in relation]] = list(relation.values())
    return rows


@dataclass(frozen=True)
class Equation:
    """An equation with an error. `instruments` is None if it uses all the predetermined variables."""

    name: str
    outcome: str
    regressors: tuple[str, ...]
    instruments: tuple[str, ...] | None = None


@dataclass(frozen=True)
class Identity:
    """An exact relation: the columns times their `coefficients` add up to zero."""

    text: str
    coefficients: dict[str, float]


@dataclass(frozen=True)
class Structure:
    """The equations and identities of a system, the roles of its columns, and what is known of its errors."""

    equations: tuple[Equation, ...]
    identities: tuple[Identity, ...]
    endogenous: tuple[str, ...]
    predetermined: tuple[str, ...]
    pattern: SigmaPattern = field(default_factory=SigmaPattern)
    relations: tuple[dict[str, float], ...] = ()
    """The combinations of the `information` that are zero, as when a factor is coded in two ways."""
    ar_order: int = 0
    """The order of the errors' vector autoregression. It and the `relations` are set only to judge identification."""

    @property
    def names(self) -> list[str]:
        """The names of the equations."""
        return [equation.name for equation in self.equations]

    @property
    def param_names(self) -> list[str]:
        """``<equation>_<term>``, then ``ar<lag>_<equation>_<lagged equation>`` for the errors' autoregression."""
        slopes = [f"{equation.name}_{name}" for equation in self.equations for name in equation.regressors]
        lags, names = range(1, self.ar_order + 1), self.names
        return [*slopes, *(f"ar{lag}_{row}_{column}" for lag in lags for row in names for column in names)]

    @property
    def owner(self) -> Array:
        """The equation of each parameter."""
        return np.repeat(np.arange(len(self.equations)), [len(equation.regressors) for equation in self.equations])

    @property
    def variables(self) -> dict[str, int]:
        """The position of each column, the endogenous ones first."""
        return {name: j for j, name in enumerate((*self.endogenous, *self.predetermined))}

    @property
    def information(self) -> dict[str, int]:
        """The position of each column that is known before the innovations: the predetermined ones, then any lags."""
        lagged = [at_lag(name, lag) for lag in range(1, self.ar_order + 1) for name in self.variables]
        return {name: j for j, name in enumerate((*self.predetermined, *lagged))}

    @property
    def known_relations(self) -> list[dict[str, float]]:
        """The `relations`, and the identities at each lag of the errors."""
        lagged = [
            {at_lag(name, lag): weight for name, weight in identity.coefficients.items()}
            for lag in range(1, self.ar_order + 1)
            for identity in self.identities
        ]
        return [*self.relations, *lagged]

    @property
    def regressors(self) -> Array:
        """The position among `variables` of each parameter's regressor."""
        variables = self.variables
        return np.array([variables[name] for equation in self.equations for name in equation.regressors], dtype=int)

    @property
    def is_simultaneous(self) -> bool:
        """Whether any regressor is endogenous."""
        return bool(self.regressors.min() < len(self.endogenous))

    @property
    def lacking(self) -> int:
        """How many more endogenous variables there are than equations and identities."""
        return len(self.endogenous) - len(self.equations) - len(self.identities)

    def instruments(self, equation: Equation) -> tuple[str, ...]:
        """The instruments of `equation`."""
        return self.predetermined if equation.instruments is None else equation.instruments

    def coefficients(self, params: Array) -> Array:
        """``[B C]`` of ``B y + C z = u``: a row for each equation, then each identity."""
        variables = self.variables
        left = [{equation.outcome: 1.0} for equation in self.equations]
        matrix = as_rows([*left, *(identity.coefficients for identity in self.identities)], variables, len(variables))
        matrix[self.owner, self.regressors] -= params
        return matrix

    def check_complete(self, purpose: str) -> None:
        """Refuse `purpose` unless there is one equation or identity for each endogenous variable."""
        if self.lacking < 0:
            raise SpecificationError(f"{purpose} needs a complete system. {self.surplus_advice()}")
        if self.lacking > 0:
            explained = {e.outcome for e in self.equations} | {next(iter(i.coefficients)) for i in self.identities}
            raise IdentificationError(
                f"{purpose} needs a complete system, and {listing(self.names)} with {len(self.identities)} identities "
                f"cannot determine {plural(len(self.endogenous), 'endogenous variable')}. No equation has "
                f"{listing(name for name in self.endogenous if name not in explained)} on its left side. Add "
                f"{self.lacking} more among the equations and identities; or, to estimate only these equations, use "
                "System3SLS or SubsystemLIML."
            )

    def surplus_advice(self) -> str:
        """What to do about having more equations than endogenous variables."""
        counts = Counter(equation.outcome for equation in self.equations)
        sharing = [equation.name for equation in self.equations if counts[equation.outcome] > 1]
        return (
            f"There are {len(self.equations) + len(self.identities)} equations and identities for "
            f"{plural(len(self.endogenous), 'endogenous variable')} ({listing(self.endogenous)})"
            + (f": {listing(sharing)} have the same left side" if sharing else "")
            + ". Name any other endogenous variable, such as a price, in endogenous=, or remove a repeated equation."
        )
