"""What all estimators of a linear system share."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar, Unpack, cast

import numpy as np
import pandas as pd

from ..base.formula_keywords import SystemKeywords, shared_keywords
from ..base.linear import LinearEquationModel
from ..base.model import M, R, SEMLikelihoodModel
from ..base.multivariate import EquationsModel, Formulas
from ..errors import IdentificationError, SpecificationError, check_count, listing, warn
from ..estimation.likelihood.fiml import Closure
from ..estimation.likelihood.sigma import SigmaPattern
from ..estimation.linear.equations import LinearEquation, LinearSystem
from ..estimation.linear.instruments import check_not_instruments, independent_instruments, unexplained
from ..estimation.moments.gls import fit_weighted
from ..inputs.expressions.hypotheses import as_constraints
from ..inputs.frames import column_names, to_pandas
from ..inputs.rows.builders import array_sample, formula_sample
from ..inputs.rows.collinearity import check_regressors
from ..inputs.rows.identity_check import check_exact
from ..inputs.rows.new_data import new_rows
from ..inputs.rows.sample import Part, Sample
from ..numerics.linalg import least_squares
from ..numerics.optimization.constraints import Constraints
from ..type_names import Array, ArrayLike, Data, Frame, Hypothesis, Names, Params
from .identification.random_jacobian import best_point
from .identification.report import Identification, analyse
from .reading import ArrayEquations, CovRestrictions, SystemFormula, bind_arrays, equation_part
from .structure import Structure, as_rows


class EquationModel(LinearEquationModel):
    """One equation of a system. It cannot be fitted by itself."""

    def _setup(self, sample: Sample, title: str) -> None:
        super()._setup(sample)
        self._title = title


def _linear_relation(weights: Array, values: Array) -> tuple[Array, Array]:
    return values @ weights, weights


class SystemModel(EquationsModel[R]):
    """A system of linear equations. `System3SLS` documents the arguments."""

    _ar_order = 0
    _sigma_patterns: ClassVar[tuple[str | None, ...]] = (None,)

    def __init__(
        self,
        endog: Data,
        exog: Data | None,
        equations: ArrayEquations | None = None,
        *,
        identities: Names | None = (),
        cov_restrictions: CovRestrictions = None,
        weights: ArrayLike | None = None,
        missing: str = "raise",
    ) -> None:
        sample = array_sample({"endog": endog, "exog": exog}, weights, missing)
        self._setup(*bind_arrays(sample, equations, identities, cov_restrictions))

    @classmethod
    @shared_keywords
    def from_formula(
        cls: type[M],
        formula: Formulas,
        data: Frame,
        endogenous: Names | None = (),
        identities: Names | None = (),
        instruments: Names | None = None,
        cov_restrictions: CovRestrictions = None,
        **shared: Unpack[SystemKeywords],
    ) -> M:
        """
        Build the system from formulas.

        Parameters
        ----------
        formula : dict or list of str
            The equations by name, such as ``{"demand": "Q ~ P + D"}``; in a list they are named after
            their left sides. An equation with a bracket, ``[P ~ F]``, uses just its own instruments.
        data : DataFrame
            Of pandas, polars, Arrow or Dask.
        endogenous : list of str
            The endogenous variables that are on no left side. A term made from an endogenous
            variable without a lag is endogenous too; all else is predetermined.
        identities : list of str
            Exact linear relations, such as ``"K = lag(K) + I"``. They are checked against the data.
        instruments : str, optional
            Further predetermined terms, such as ``"z1 + z2"``.
        cov_restrictions : str or list of pairs, optional
            ``"diagonal"``, or the pairs of equations whose errors are uncorrelated (`FIML`, `SystemGMM`,
            `Augmented3SLS`). `FIML` also takes ``"scalar"`` and ``"equicorrelated"``.

        Returns
        -------
        model
            Its parameters are named ``<equation>_<term>``.
        """
        parsed = SystemFormula.parse(formula, endogenous, identities, instruments, cov_restrictions, column_names(data))
        return cls._from_sample(formula, *parsed.bind(formula_sample(data, parsed.parts(), **shared)))

    def _setup(self, sample: Sample, structure: Structure) -> None:
        if structure.pattern.kind not in self._sigma_patterns:
            users = "FIML" if structure.pattern.kind != "zeros" else "FIML, SystemGMM or Augmented3SLS"
            if not structure.pattern:
                raise SpecificationError(
                    f"{type(self).__name__} needs cov_restrictions: 'diagonal', or the pairs of equations whose errors "
                    "are uncorrelated. Without any, use System3SLS."
                )
            raise SpecificationError(f"{type(self).__name__} cannot use these cov_restrictions. Use {users}.")
        self._keep(sample)
        self._structure, self._names = structure, structure.param_names
        self._positions = {name: j for j, name in enumerate(sample.columns)}
        for name in structure.names:
            check_regressors(self._sample, sample.parts[equation_part(name)], f" in {name}")
        for identity, row in zip(structure.identities, self._closure.identities, strict=True):
            check_exact(identity.text, self._sample, functools.partial(_linear_relation, row))
        unused = [None] * len(structure.names)
        self._instruments: list[Any] = self._usable_instruments() if self._instrumented else unused

    def _locate(self, names: Iterable[str]) -> list[int]:
        return [self._positions[name] for name in names]

    def _usable_instruments(self) -> list[tuple[int, ...]]:
        """Each equation's instruments, without the redundant ones."""
        structure, sample = self._structure, self._sample
        included = {name for equation in structure.equations for name in equation.regressors}
        usable = {}
        for names in dict.fromkeys(map(structure.instruments, structure.equations)):
            controls = [name for name in names if name in included or name == "Intercept"]
            excluded = [name for name in names if name not in controls]
            usable[names] = tuple(independent_instruments(sample, self._locate(controls), self._locate(excluded)))
            check_not_instruments(sample, self._locate(sorted(included - set(structure.predetermined))), usable[names])
        return [usable[structure.instruments(equation)] for equation in structure.equations]

    def _linear_system(self, instruments: Iterable[tuple[int, ...] | None]) -> LinearSystem:
        equations = [
            LinearEquation(e.name, self._positions[e.outcome], self._locate(e.regressors), own)
            for e, own in zip(self._structure.equations, instruments, strict=True)
        ]
        return LinearSystem(self._sample, equations)

    @functools.cached_property
    def _system(self) -> LinearSystem:
        return self._linear_system(self._instruments)

    @property
    def _closure(self) -> Closure:
        weights = [identity.coefficients for identity in self._structure.identities]
        identities = as_rows(weights, self._positions, self._sample.table.width)
        return Closure(self._locate(self._structure.endogenous), identities)

    def identification(self, constraints: Hypothesis | None = None, *, ar_order: int | None = None) -> Identification:
        """
        Tell whether the system is identified, and what is missing if it is not.

        Parameters
        ----------
        constraints : str, list of str, tuple or callable, optional
            Restrictions on the parameters, as in `fit_constrained`.
        ar_order : int, optional
            The order of the errors' autoregression, as in `FIML.fit`. By default none, unless this
            is the model of such a fit.

        Returns
        -------
        Identification
            See `identify`.
        """
        order = self._ar_order if ar_order is None else check_count("ar_order", ar_order)
        return analyse(self._observed_structure(order), constraints)

    def _observed_structure(self, order: int) -> Structure:
        """The structure with errors of this `order`, and with what the data show of redundant instruments."""
        structure, sample = self._structure, self._sample
        usable = {j for own in set(self._instruments) for j in own or range(len(self._positions))}
        if not order and usable.issuperset(self._locate(structure.predetermined)):
            return structure
        held = {name for e in structure.equations for name in (*e.regressors, *(e.instruments or ()))}
        held |= {name for identity in structure.identities for name in identity.coefficients}
        kept = tuple(name for name in structure.predetermined if name in held or self._positions[name] in usable)
        structure = dataclasses.replace(structure, predetermined=kept, ar_order=order)
        if order > self._ar_order:
            sample = sample.with_lags(order, "for lagged errors")
        width = sample.table.width // (max(order, self._ar_order) + 1)
        lagged = [j + lag * width for lag in range(1, order + 1) for j in self._locate(structure.variables)]
        relations = _relations(sample, list(structure.information), [*self._locate(kept), *lagged])
        return dataclasses.replace(structure, relations=relations)

    def _on_coefficients(self, constraints: Constraints) -> Constraints:
        """The constraints on the equations' coefficients alone, without any that concern autoregressive errors."""
        size = len(self._structure.owner)
        if len(self._names) == size:
            return constraints
        others = constraints.evaluate(np.linspace(0.3, 0.7, len(self._names)))[1][:, size:].any(axis=1)
        return constraints.subset(np.flatnonzero(~others)).leading(size, len(self._names))

    def _identified_without_sigma(self, constraints: Constraints, order: int = 0) -> bool:
        """Whether the instruments and the `constraints` identify the system, with errors of this `order`."""
        plain = dataclasses.replace(self._observed_structure(order), pattern=SigmaPattern())
        return not best_point(plain, constraints).undetermined.size

    def _given(self, start_params: Params | None) -> Array | None:
        return None if start_params is None else self._params(start_params, "start_params")

    def _starts(self, constraints: Constraints) -> Iterator[Array]:
        """Where an iterative fit begins, the most trusted point first."""
        yield fit_weighted(self._system, constraints).params

    def _fit(self, constraints: Any = None, **options: Any) -> R:
        try:
            if self._instrumented:
                self._check_identified(None if constraints is None else as_constraints(constraints, self._names))
        except IdentificationError as error:
            raise IdentificationError(f"{error}\n{self._sample.advice}".strip()) from None
        return super()._fit(constraints, **options)

    def _check_identified(self, constraints: Constraints | None) -> None:
        structure = self._structure
        if structure.lacking < 0 and all(equation.instruments is None for equation in structure.equations):
            warn(structure.surplus_advice())
        if best_point(self._observed_structure(self._ar_order), constraints or Constraints()).undetermined.size:
            self.identification(cast(Hypothesis, constraints)).check()
        for i, name in enumerate([] if constraints or structure.pattern or self._ar_order else structure.names):
            if failing := unexplained(self._system, i):
                raise IdentificationError(
                    f"{name} is not identified in these data: the rank condition fails, because its instruments do "
                    f"not move {listing(self._sample.names(failing))} separately from its other regressors."
                )

    def _common_instruments(self) -> None:
        """Refuse equation-specific instruments, which an estimator built on the reduced form cannot use."""
        structure, every = self._structure, set(self._structure.predetermined)
        if own := [e.name for e in structure.equations if set(structure.instruments(e)) != every]:
            raise SpecificationError(
                f"{type(self).__name__} uses every predetermined variable in every equation, and {listing(own)} has "
                "instruments of its own. Remove the bracket, naming its variables in endogenous= and instruments=, or "
                "use System3SLS."
            )

    def _equation_model(self, name: str) -> EquationModel:
        """One equation as a model of its own, over the same table."""
        sample, outcome = self._sample, self._structure.equations[self._structure.names.index(name)].outcome
        view = sample.with_parts(endog=Part([outcome], self._locate([outcome])), exog=sample.parts[equation_part(name)])
        if sample.designs:
            view.designs["exog"] = sample.designs[equation_part(name)]
        return EquationModel._from_sample(None, view, f"{self._title}: {name}")

    def _regressor_rows(self, data: Any, transform: bool) -> list[Array]:
        """Each equation's regressors at `data`. A bare array holds endog and exog, or exog if that is enough."""
        sample, structure = self._sample, self._structure
        if data is None or isinstance(to_pandas(data), (pd.DataFrame, pd.Series, dict)):
            return [new_rows(sample, equation_part(name), data, transform) for name in structure.names]
        only_exog = not structure.is_simultaneous and np.shape(data)[-1] != len(structure.variables)
        names = list(structure.predetermined if only_exog else structure.variables)
        rows = new_rows(sample.with_parts(given=Part(names, self._locate(names))), "given", data)
        return [rows[:, [names.index(name) for name in equation.regressors]] for equation in structure.equations]

    def predict(self, params: Params, exog: Data | None = None, transform: bool = True) -> Array:
        """
        Each equation's right side at `params`.

        Parameters
        ----------
        params : array_like
        exog : DataFrame or array_like, optional
            The values of all right-side variables; by default the sample's. An array holds the
            columns of ``endog`` and then of ``exog``.
        transform : bool
            Put a DataFrame through the formulas, if the model has them.

        Returns
        -------
        ndarray
            One column for each equation.
        """
        params, owner = self._params(params)[: len(self._structure.owner)], self._structure.owner
        regressors = self._regressor_rows(exog, transform)
        return np.column_stack([rows @ params[owner == i] for i, rows in enumerate(regressors)])

    def _outcome_names(self) -> list[str]:
        return self._structure.names

    def _terms(self) -> dict[str, list[int]]:
        terms: dict[str, list[str]] = {}
        for name in self._structure.names:
            view = self._equation_model(name)
            terms |= {f"{name}_{term}": [f"{name}_{view._names[j]}" for j in js] for term, js in view._terms().items()}
        return self._grouped(terms)

    def _contrasts(self, name: str) -> tuple[list[Any], Array] | None:
        owners = [equation for equation in self._structure.names if name.startswith(f"{equation}_")]
        found = (self._equation_model(equation)._contrasts(name[len(equation) + 1 :]) for equation in owners)
        return next(filter(None, found), None)


class SystemLikelihoodModel(SystemModel[R], SEMLikelihoodModel[R]):
    """A system with a Gaussian likelihood."""


def _relations(sample: Sample, names: list[str], positions: list[int]) -> tuple[dict[str, float], ...]:
    """The combinations of the columns at `positions`, by their `names`, that are zero in the data."""
    columns, found = sample.table.factor[:, positions], []
    # In single precision the last digits are noise, which would hide that a share is 1.
    digits = 16 if sample.errors(positions) is None else 5
    for j, by in sample.dependencies(positions).items():
        shares = [float(f"{share:.{digits}g}") for share in least_squares(columns[:, by], columns[:, j])]
        found.append({names[j]: -1.0} | {names[i]: share for i, share in zip(by, shares, strict=True)})
    return tuple(found)
