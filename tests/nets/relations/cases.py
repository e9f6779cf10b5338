"""An entry of the catalogue as one fit to make, the questions to put to it, and the second features."""

import contextlib
import dataclasses
import functools
import inspect
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import statsmodels_sem as sem
from tests.catalogue import Entry, economy

from .outputs import read, said

ROWS, NEW_ROWS, FEW_ROWS = 240, 4, 60


class Inapplicable(Exception):
    """The relation or the feature has no meaning for this entry."""


def as_it_is(value):
    return value


@dataclass(frozen=True, eq=False)
class Case:
    """
    One fit: of `entry` to `data`, with the `weights` of that column, these `fit` options and these constraints.

    `new` holds rows to predict. `form` is "formula", "pandas" or "arrays". `container` converts the data before the
    fit, and `afterwards` the results. `slope` and `other` are the parameters that hypotheses and constraints use,
    unless another is `tested`. `is_serial` says whether a row needs those before it.
    """

    entry: Entry
    data: pd.DataFrame
    new: pd.DataFrame
    names: list[str] = field(default_factory=list)
    slope: str = ""
    other: str = ""
    is_serial: bool = False
    weights: str | None = None
    fit: dict = field(default_factory=dict)
    fixed: dict = field(default_factory=dict)
    constraints: tuple[str, ...] = ()
    features: tuple[str, ...] = ()
    tested: str = ""
    unasked: tuple[str, ...] = ()
    unedited: Entry | None = None
    form: str = "formula"
    container: Callable = as_it_is
    afterwards: Callable = as_it_is

    @classmethod
    def of(cls, entry):
        whole = economy(ROWS + NEW_ROWS).reset_index(drop=True)
        whole = whole.assign(row=whole.index, pair=whole.index // 2, dummy=(whole["kind"] == "b") * 1.0)
        results = entry.results(whole[:ROWS])
        names = list(results.params.index)
        other = next(name for name in names[1:] if name != entry.slope)
        return cls(entry, whole[:ROWS], whole[ROWS:], names, entry.slope, other, results.nobs < ROWS, unedited=entry)

    def __str__(self):
        return f"{'+'.join(self.features)}/{self.entry}"

    def but(self, **changes):
        return dataclasses.replace(self, **changes)

    def with_columns(self, change):
        """The case with the function `change` applied to its data and to its new rows."""
        return self.but(data=change(self.data), new=change(self.new))

    def with_covariance(self, cov_type, **settings):
        if cov_type not in self.entry.model._cov_types:
            raise Inapplicable
        return self.but(fit=self.fit | {"cov_type": cov_type, "cov_kwds": settings})

    def with_weights(self, column):
        if "weights" not in inspect.signature(self.entry.model).parameters:
            raise Inapplicable
        return self.but(weights=column)

    def with_formula(self, formula):
        return self.but(entry=dataclasses.replace(self.entry, formula=self.entry.formula | {"formula": formula}))

    def with_equation(self, change):
        """The case with the function `change` applied to the text of the first equation that has the column w."""
        formula = self.formula
        if isinstance(formula, str):
            return self.with_formula(change(formula))
        name = next(name for name, text in formula.items() if re.search(r"\bw\b", text))
        return self.with_formula(formula | {name: change(formula[name])})

    @property
    def formula(self):
        """The equation or equations, unless the entry has none to edit."""
        formula = (self.entry.formula or {}).get("formula", "")
        if not re.search("[~=]", str(formula)):
            raise Inapplicable
        return formula

    @property
    def names_its_parameters(self):
        """Whether the equations are typed with their parameters, as ``y = a + b * x``."""
        return "=" in str((self.entry.formula or {}).get("formula"))

    @property
    def settings(self):
        return self.fit.get("cov_kwds", {})

    @functools.cached_property
    def with_pandas(self):
        return self.but(form="pandas")

    def model(self):
        if self.form == "formula":
            return self.entry.build(self.container(self.data), **({"weights": self.weights} if self.weights else {}))
        weights = {"weights": self.column(self.weights)} if self.weights else {}
        return self.entry.from_arrays(self.data, self.form == "pandas", missing="drop", **weights)

    def column(self, names):
        """Columns as this form of input gives them."""
        if self.form == "formula":
            return names
        return self.data[names] if self.form == "pandas" else self.data[names].to_numpy()

    def name_in(self, model, name):
        """What `model` calls a parameter: the other forms of input have names of their own."""
        if self.form == "formula":
            return name
        # A model may learn its parameters only from the start that it is given.
        return (model.exog_names or model.fit(**self.entry.fit).model.exog_names)[self.names.index(name)]

    def results(self):
        model, options = self.model(), self.entry.fit | self.fit
        if "groups" in self.settings:
            options["cov_kwds"] = self.settings | {"groups": self.column(self.settings["groups"])}
        if isinstance(start := options.get("start_params"), list):
            options["start_params"] = start + [0] * (model.exog.shape[1] - len(start))
        constraints = [f"{self.name_in(model, name)} = {value!r}" for name, value in self.fixed.items()]
        constraints += self.constraints
        return model.fit_constrained(constraints, **options) if constraints else model.fit(**options)

    @functools.cached_property
    def fitted(self):
        """The results, and the warnings of the fit."""
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            return self.results(), seen

    def estimate(self, name):
        """A parameter's estimate and standard error."""
        results = self.fitted[0]
        return float(results.params[name]), float(results.bse[name])

    @functools.cached_property
    def outputs(self):
        results, seen = self.fitted
        return read(self.afterwards(results), self.questions(results)) | said(seen, "fit")

    def questions(self, results):
        """The arguments of each method. They come from the fit's own estimates, so they follow its units and order."""
        model, names = results.model, list(results.model.exog_names)
        params = dict(zip(names, np.asarray(results.params).tolist(), strict=True))
        tested = self.name_in(model, self.tested or self.slope)
        equality = f"{tested} = {0.9 * params[tested]!r}"
        asked = {
            name: given(results, self.data) if callable(given) else given
            for name, given in self.entry.calls.items()
            if "." not in name
        }
        asked |= dict.fromkeys(["t_test", "wald_test", "f_test", "lm_test", "lr_test"], (equality,))
        asked |= {
            "boundary_test": (equality.replace("=", ">="),),
            "bootstrap": {"reps": 2, "seed": 0, **self.resampling()},
            "bootstrap:wild": {"reps": 3, "seed": 0, **self.resampling(), "method": "wild"},
            "t_test_pairwise": min(((term,) for term in model._terms() if "C(kind)" in term), default=None),
            "get_robustcov_results": ("HC0",),
            "profile_loglike": ([0.1, 0.5],),
            **dict.fromkeys(["multipliers", "irf", "fevd"], (2,)),
        }
        if hasattr(results, "first_stage_regression"):
            asked["weak_robust_test"] = (0.9 * params[self.name_in(model, "x")], "clr")
            asked["weak_robust_test:ar"] = (asked["weak_robust_test"][0], "ar")
        if self.form != "arrays":
            last = max(name for name in getattr(results, "moment_names", ["z2"]) if "z" in name or name[-1].isdigit())
            asked["orthogonality_test"] = ([last],)
        if "omitted_variables_test" in asked:
            asked["omitted_variables_test"] = (self.data["z3"].to_numpy(), True)
        asked |= dict.fromkeys(["forecast", "solve", *self.unasked])
        if self.form != "arrays":
            asked |= dict.fromkeys(["predict:new", "get_prediction:new", "forecast:new", "solve:new"], (self.new,))
        if self.form != "formula" and "forecast" in self.entry.calls:
            asked["forecast"] = self.entry.calls["forecast"](results, self.new)
        return {
            name: given and (((), given) if isinstance(given, dict) else (given, {})) for name, given in asked.items()
        }

    def resampling(self):
        """The bootstrap draws one set of clusters."""
        groups = self.settings.get("groups")
        return {"groups": self.column(groups[0])} if isinstance(groups, list) else {}


def add_term(case, term, parameter):
    """The case with a further `term` beside w, whose `parameter` needs a name in a typed equation."""
    added = f"{parameter} * {term}" if case.names_its_parameters else term
    return case.with_equation(lambda text: re.sub(r"\bw\b", f"w + {added}", text, count=1))


def fittable(case):
    """The case, unless its method of fitting takes no such covariance."""
    try:
        case.estimate(case.slope)
    except sem.SpecificationError as error:
        if case.fit["cov_type"] not in str(error):
            raise
        raise Inapplicable from None
    return case


def weights(case):
    return case.with_weights("weight")


def clusters(case):
    return fittable(case.with_covariance("cluster", groups="region"))


def two_way_clusters(case):
    try:
        return fittable(case.with_covariance("cluster", groups=["unit", "region"]))
    except sem.DataError:  # A weight for many moments needs more clusters.
        return case.with_covariance("cluster", groups=["pair", "region"])


def hac(case):
    return fittable(case.with_covariance("HAC", maxlags=3))


def missing_rows(case):
    """Scattered ones, or the first where a row needs those before it."""
    missing = case.data.index < 3 if case.is_serial else case.data.index % 17 == 2
    return case.but(data=case.data.assign(w=case.data["w"].mask(missing)))


def factor(case):
    if case.names_its_parameters or isinstance(case.formula, str):
        return add_term(case, "dummy" if case.names_its_parameters else "C(kind)", "step")
    # In every equation, so that an exactly identified system stays so.
    return case.with_formula({name: f"{text} + C(kind)" for name, text in case.formula.items()})


def constraint(case):
    return case.but(fixed={case.other: 0.9 * case.estimate(case.other)[0]})


def small_sample(case):
    """A quarter of the rows; or half, if the fit has no optimum in so few."""
    corrected = {"small_sample": True} if "small_sample" in inspect.signature(case.entry.model.fit).parameters else {}
    for count in (FEW_ROWS, 2 * FEW_ROWS):
        new = case.new.set_axis(count + np.arange(NEW_ROWS))
        small = case.but(data=case.data[:count], new=new, fit=case.fit | {"use_t": True} | corrected)
        if small.fitted[0].converged:
            break
    return small


FEATURES = {
    feature.__name__: feature
    for feature in (weights, clusters, two_way_clusters, hac, missing_rows, factor, constraint, small_sample)
}


def under(case, features):
    """The case with those of the `features`, joined by "+", that its model can take."""
    for name in filter(None, features.split("+")):
        with contextlib.suppress(Inapplicable):
            case = FEATURES[name](case).but(features=(*case.features, name))
    return case
