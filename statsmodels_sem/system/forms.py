"""The structural and the reduced form of a fitted system."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import IdentificationError
from ..numerics.linalg import column_norms, dependencies
from ..type_names import Array
from .structure import Structure


@dataclass(frozen=True, repr=False)
class StructuralForm:
    """
    The system as ``B y + C z = u``, with a row for each equation and then each identity.

    Attributes
    ----------
    B, C : DataFrame
        The coefficients of the endogenous and of the predetermined variables.
    sigma : DataFrame
        The covariance of u, which is zero for the identities.
    """

    B: pd.DataFrame
    C: pd.DataFrame
    sigma: pd.DataFrame

    def __repr__(self) -> str:
        return f"Structural form B y + C z = u\n\nB\n{self.B}\n\nC\n{self.C}\n\nsigma\n{self.sigma}"


@dataclass(frozen=True, repr=False)
class ReducedForm:
    """
    The endogenous variables in terms of the predetermined ones, as the structure implies.

    Attributes
    ----------
    params, bse : DataFrame
        The coefficients and their standard errors by the delta method, with a row for each
        predetermined and a column for each endogenous variable.
    sigma : DataFrame
        The covariance of the reduced form's errors.
    """

    params: pd.DataFrame
    bse: pd.DataFrame
    sigma: pd.DataFrame

    def __repr__(self) -> str:
        return f"Reduced form\n\nCoefficients\n{self.params}\n\nStandard errors\n{self.bse}"


def structural_form(structure: Structure, params: Array, sigma: Array) -> StructuralForm:
    """The structural form at `params`, whose errors have the covariance `sigma`."""
    rows = [*structure.names, *(identity.text for identity in structure.identities)]
    table = pd.DataFrame(structure.coefficients(params), rows, list(structure.variables))
    padded = pd.DataFrame(np.pad(sigma, (0, len(structure.identities))), rows, rows)
    return StructuralForm(table[list(structure.endogenous)], table[list(structure.predetermined)], padded)


def solved(structure: Structure, params: Array, purpose: str) -> tuple[Array, Array]:
    """The endogenous variables' coefficients on the predetermined ones, ``-inv(B) C``, and on the errors."""
    structure.check_complete(purpose)
    coefficients, size = structure.coefficients(params), len(structure.endogenous)
    square = coefficients[:, :size]
    # A change of units scales both a row and a column of B, so a single scaling would not undo it.
    for _ in range(20):
        square = (square / np.sqrt(column_norms(square))).T
    if dependencies(square):
        raise IdentificationError(
            f"{purpose} does not exist: at these parameters the matrix B of the endogenous variables is singular. "
            "Check for a repeated equation or identity, or for constraints that make two equations parallel."
        )
    inverse = np.linalg.inv(coefficients[:, :size])
    return -inverse @ coefficients[:, size:], inverse[:, : len(structure.equations)]


def reduced_form(structure: Structure, params: Array, cov_params: Array, sigma: Array) -> ReducedForm:
    """The reduced form at `params`, whose covariance is `cov_params`."""
    slopes, responses = solved(structure, params, "The reduced form")
    # A parameter moves the solution as an error in its equation would, by its regressor's reduced form.
    regressors = np.vstack([slopes, np.eye(slopes.shape[1])])[structure.regressors]
    gradients = (response[structure.owner, None] * regressors for response in responses)
    variances = np.array([np.einsum("ij,ij->j", gradient, cov_params @ gradient) for gradient in gradients])
    rows, columns = list(structure.predetermined), list(structure.endogenous)
    return ReducedForm(
        pd.DataFrame(slopes.T, rows, columns),
        pd.DataFrame(np.sqrt(np.maximum(variances, 0)).T, rows, columns),
        pd.DataFrame(responses @ sigma @ responses.T, columns, columns),
    )
