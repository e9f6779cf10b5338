"""The Box-Cox and inverse hyperbolic sine transformations, smooth through lambda = 0."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..estimation.diagnostics.information_matrix import Node, line_nodes
from ..numerics import jet
from ..numerics.jet import Jet
from ..type_names import Array

_POWERS = np.arange(14)
_EVEN = _POWERS % 2 == 0
_EXPM1 = 1 / special.factorial(_POWERS + 1)
_LOG1P = (-1.0) ** _POWERS / (_POWERS + 1)
_ARCSINH = _EVEN * special.binom(-0.5, _POWERS // 2) / (_POWERS + 1)


def box_cox_of_log(logs: float | Array, power: Jet) -> Jet:
    """``(y ** power - 1) / power``, given the `logs` of y."""
    x = power * logs
    return jet.over_argument(x, np.expm1(x.value), np.exp(x.value), np.exp(x.value), _EXPM1) * logs


@dataclass(frozen=True)
class BoxCoxTransform:
    """The Box-Cox transformation of the outcome over `unit`."""

    unit: float = 1.0

    def forward(self, outcome: Array, power: Jet) -> tuple[Jet, Jet]:
        """The transformed outcome, and the log of its slope in the outcome."""
        logs = np.log(outcome / self.unit)
        return box_cox_of_log(logs, power), (power - 1) * logs - np.log(self.unit)

    def inverse(self, value: Jet, power: Jet) -> Jet:
        """The outcome with this transformed `value`: zero below the transformation's range, and infinite above."""
        x = value * power
        base = 1 + x.value
        outcome = jet.exp(jet.over_argument(x, np.log1p(x.value), 1 / base, -1 / base**2, _LOG1P) * value) * self.unit
        return jet.where(base <= 0, 0.0 if power.value > 0 else np.inf, outcome)


class ArcsinhTransform:
    """``arcsinh(lambda y) / lambda``."""

    def forward(self, outcome: Array, scale: Jet) -> tuple[Jet, Jet]:
        """The transformed outcome, and the log of its slope in the outcome."""
        x = scale * outcome
        root = np.hypot(1, x.value)
        ratio = jet.over_argument(x, np.arcsinh(x.value), 1 / root, -x.value / root**3, _ARCSINH)
        return ratio * outcome, jet.log(1 + x * x) * -0.5

    def inverse(self, value: Jet, scale: Jet) -> Jet:
        """The outcome with this transformed `value`."""
        x = value * scale
        return jet.over_argument(x, np.sinh(x.value), np.cosh(x.value), np.sinh(x.value), _EXPM1 * _EVEN) * value


@dataclass(frozen=True)
class TransformedDensity:
    """An outcome whose transformation is normal, from that one's mean, lambda and sigma."""

    outcome: int
    transform: BoxCoxTransform | ArcsinhTransform

    def __call__(self, indices: Sequence[Jet], values: Array) -> Jet:
        mean, shape, sigma = indices
        transformed, log_slope = self.transform.forward(values[:, self.outcome], shape)
        return jet.log_density((transformed - mean) / sigma) - jet.log(sigma) + log_slope

    def nodes(self, indices: Sequence[Array], values: Array) -> Iterator[Node]:
        """Outcomes whose transformations cover the normal distribution."""
        mean, shape, sigma = indices
        for transformed, width in line_nodes(mean, sigma):
            outcome = self.transform.inverse(Jet(transformed), Jet(shape)).value
            yield {self.outcome: outcome}, width * np.exp(-self.transform.forward(outcome, Jet(shape))[1].value)
