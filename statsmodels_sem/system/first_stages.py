"""The first stages of a fitted system, and what its summary says of them."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import pandas as pd

from ..base.strength import first_stages, report_strength
from ..base.summary import Report
from ..errors import agreeing
from ..estimation.likelihood.sigma import SigmaPattern
from ..estimation.linear.first_stage import FirstStage
from ..estimation.linear.roles import Roles
from ..inference.covariance import Covariance
from ..numerics.optimization.newton import Solution
from .identification.random_jacobian import best_point
from .model import SystemModel


class FirstStages:
    """
    Each equation's first stage as `IV2SLS` would have it, without regard to any restriction.

    Attributes
    ----------
    stages : dict
        By equation. Least squares has no instruments, and so no endogenous regressors here.
    restricted : list of str
        The equations that their instruments alone do not identify, whose first stages tell nothing of the fit.
    """

    def __init__(self, model: SystemModel, solution: Solution, covariance: Covariance) -> None:
        structure = model._structure
        self.stages = {name: _stage(model, i, covariance) for i, name in enumerate(structure.names)}
        ignored = {
            "the constraints": solution.active.any(),
            "the covariance restrictions": structure.pattern,
            "the autoregression of the errors": model._ar_order,
        }
        self._ignored, self.restricted = [what for what, present in ignored.items() if present], []
        if self._ignored and model._instrumented:
            plain = dataclasses.replace(model._observed_structure(0), pattern=SigmaPattern())
            loose = best_point(plain, model._on_coefficients(solution.constraints.linear_part())).loose
            self.restricted = [name for name, own in zip(structure.names, loose, strict=True) if own.size]

    def table(self) -> pd.DataFrame:
        """The statistics of the equations that have as many excluded instruments as endogenous regressors."""
        return first_stages({n: s for n, s in self.stages.items() if len(s.roles.excluded) >= len(s.roles.endogenous)})

    def describe(self, report: Report, names: Sequence[str]) -> None:
        """Add the note or the warning on the instruments of the equations `names` to `report`."""
        judged = {n: self.stages[n] for n in names if n not in self.restricted and self.stages[n].roles.endogenous}
        report_strength(report, judged, "see first_stage, and weak_robust_conf_set after IV2SLS of the equation.")
        if judged and self._ignored:
            report.notes.append(f"The instruments' strength ignores {' and '.join(self._ignored)}.")
        if restricted := [name for name in names if name in self.restricted]:
            report.notes.append(
                f"{agreeing(restricted)} identified only with the help of {' or '.join(self._ignored)}, which no "
                "first stage measures."
            )


def _stage(model: SystemModel, i: int, covariance: Covariance) -> FirstStage:
    sample, equation = model._sample, model._system.equations[i]
    regressors = list(equation.regressors)
    if (own := equation.instruments) is None:
        return FirstStage(sample, Roles(equation.outcome, regressors, [], []), covariance)
    instruments, included = set(own), set(regressors)
    endogenous = [j for j in regressors if j not in instruments]
    if set(sample.names(endogenous)).difference(model._structure.endogenous):
        # A predetermined regressor was left out of the instruments as redundant, so others make room for it.
        return FirstStage.of(sample, equation.outcome, regressors, own, covariance)
    controls = [j for j in regressors if j in instruments]
    excluded = [j for j in own if j not in included]
    roles = Roles(equation.outcome, controls, endogenous, excluded)
    return FirstStage(sample, roles, covariance, model._system.projections[i])
