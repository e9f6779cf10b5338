"""How Box-Cox parameters change with the outcome's unit."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from ..numerics.jet import Jet
from ..numerics.optimization.constraints import Constraint, Constraints, LinearRestriction
from ..type_names import Array
from .transforms import box_cox_of_log


@dataclass(frozen=True)
class Rescaling:
    """
    Takes the parameters to those of the outcome times ``exp(log_factor)``, and gives their Jacobian.

    Every coefficient scales with ``factor ** lambda``, so for a large or a small outcome the
    likelihood is a curved ridge, too narrow for floating point. It is therefore maximised in
    units in which the outcome's geometric mean is one. `constant` are the coefficients that
    make the regressors add up to one.
    """

    log_factor: float
    constant: Array

    def __call__(self, params: Array) -> tuple[Array, Array]:
        shift, constant = box_cox_of_log(self.log_factor, Jet(params[-2], {0: 1.0})), np.pad(self.constant, (0, 2))
        is_power = np.arange(len(params)) == len(params) - 2
        scale = np.exp(self.log_factor * params[-2]) * ~is_power
        jacobian = np.diag(scale + is_power)
        jacobian[:, -2] += self.log_factor * scale * params + shift.first[0] * constant
        return (scale + is_power) * params + shift.value * constant, jacobian

    def working(self, constraints: Constraints) -> Constraints:
        """`constraints` on the parameters that this is applied to. A linear one on lambda alone stays linear."""
        pairs = zip(constraints.items, (composed := constraints.composed(self)).items, strict=True)
        return dataclasses.replace(composed, items=tuple(own if _is_on_power(own) else other for own, other in pairs))

    def undo(self, params: Array) -> Array:
        """The parameters that this takes to `params`."""
        return Rescaling(-self.log_factor, self.constant)(params)[0]


def _is_on_power(constraint: Constraint) -> bool:
    function = constraint.function
    return isinstance(function, LinearRestriction) and not np.delete(function.coefficients, -2).any()
