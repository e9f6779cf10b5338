"""The relations. Each takes a case and gives the pair of fits that must agree."""

import io
import itertools
import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib.smpickle import load_pickle

from .cases import ROWS, Case, Inapplicable, add_term, fittable

BASE, SHIFT = 30.0, 2000.0
# The power of BASE by which a column is multiplied. The others are codes or labels, and have no unit.
POWERS = {"w": -3, "z1": -1, "z2": -2, "z3": 3, "x": 2, "y": 4, "censored": 3, "positive": -2, "signed": 2}
# The other outcomes are bounded or transformed at zero, so their origin belongs to the model.
SHIFTED = ["w", "z1", "z2", "z3", "x", "y"]
EXOGENOUS = ["w", "z1", "z2", "z3"]


@dataclass(frozen=True)
class Pair:
    """
    Two fits, and how the outputs of the `second` read in terms of the `first`.

    Attributes
    ----------
    renamed : dict
        Words in the second's labels, and the first's for them.
    extra : str
        A pattern for the labels that the two do not share, or whose meaning the relation changes.
    absorbs : bool
        Whether some parameters, other than the slope, move to absorb the change. They count as `extra`.
    base : float
        If given, each number is the first's times a whole power of it, which for a test is zero.
    shift : float
        A prediction may have moved by this.
    by_position : bool
        Whether the second has no labels.
    may_refuse : str
        A pattern for the refusals that are the second's due.
    """

    first: Case
    second: Case
    renamed: dict = field(default_factory=dict)
    extra: str = ""
    absorbs: bool = False
    base: float = 0.0
    shift: float = 0.0
    by_position: bool = False
    may_refuse: str = ""

    def then(self, relation):
        """The pair that differs by a further `relation` too."""
        after = relation(self.second)
        return Pair(
            self.first if after.first is self.second else relation(self.first).first,
            after.second,
            self.renamed | after.renamed,
            "|".join(filter(None, [self.extra, after.extra])),
            *(getattr(self, name) or getattr(after, name) for name in ("absorbs", "base", "shift", "by_position")),
            "|".join(filter(None, [self.may_refuse, after.may_refuse])),
        )


def spare_column(case):
    """An exogenous column that is no regressor beside w, and the case in which it is no longer a mere instrument."""
    texts = []
    case.with_equation(lambda text: texts.append(text) or text)
    spare = "z2" if "z1" in re.sub(r"\[.*\]", "", texts[0]) else "z1"
    return spare, case.with_equation(lambda text: re.sub(rf"(\[.*){spare} \+ ", r"\1", text))


def parameter_of(case, column):
    return f"on_{column}" if case.names_its_parameters else re.sub("w$", column, case.slope)


def zero_constraint(case):
    spare, wider = spare_column(case)
    name = parameter_of(case, spare)
    return Pair(case, add_term(wider, spare, name).but(constraints=(f"{name} = 0",)), extra=f"{spare}|{name}")


def equality_constraint(case):
    """w is split into two columns, whose coefficients are then held equal."""
    spare, wider = spare_column(case)
    name = parameter_of(case, spare)
    slope = case.slope if case.names_its_parameters else parameter_of(case, "rest")
    wider = add_term(wider, spare, name).with_equation(lambda text: re.sub(r"\bw\b", "rest", text))
    if "w" in str({**case.entry.formula, "formula": None}.values()):
        raise Inapplicable  # The column also stands alone, in another part of the model.
    wider = wider.with_columns(lambda data: data.assign(rest=data["w"] - data[spare]))
    wider = wider.but(slope=slope, constraints=(f"{slope} = {name}",))
    return Pair(case, wider, renamed={"rest": "w"}, extra=f"{spare}|{name}")


def slack_inequality(case):
    estimate, error = case.estimate(case.slope)
    return Pair(case, case.but(constraints=(f"{case.slope} <= {estimate + 20 * error!r}",)))


def binding_inequality(case):
    estimate, error = case.estimate(case.slope)
    case = case.but(tested=case.names[0] if case.fixed else case.other, unasked=("bootstrap",))
    # Far enough that it binds in the refits of tests too, yet within reach of a small sample.
    bound = estimate + (6 if len(case.data) >= ROWS else 3) * error
    return Pair(*(case.but(constraints=(f"{case.slope} {sign} {bound!r}",)) for sign in ("=", ">=")))


def with_idle_rows(case, **values):
    """
    The case with further rows that hold these `values`, and a level and clusters of their own.

    They come first where the order matters, and are scattered otherwise.
    """
    data = case.data
    idle = data[:9].assign(kind="lone", unit=-1, region=-1, pair=-1, row=-1, **values)
    joined = pd.concat([idle.set_axis(data.index.min() - np.arange(9, 0, -1)), data])
    if case.is_serial or case.fit.get("cov_type") == "HAC":
        return case.but(data=joined)
    return case.but(data=joined.iloc[np.argsort(np.r_[np.arange(9) * 6.5, np.arange(len(data))], kind="stable")])


def with_unit_weights(case):
    """The same case, with weights of one if it has none."""
    return case if case.weights else case.with_weights("weight").but(data=case.data.assign(weight=1.0))


def zero_weights(case):
    return Pair(case, with_idle_rows(with_unit_weights(case), weight=0.0))


def missing_values(case):
    return Pair(case, with_idle_rows(case, w=np.nan))


def counts_rows(case):
    return not case.with_weights("weight").model()._sample.inverse_variances


def integer_weights(case):
    if not counts_rows(case) or case.is_serial or case.fit.get("cov_type") == "HAC":
        raise Inapplicable  # Copies of a row are not further periods.
    if "groups" in case.settings:
        case = case.with_covariance("cluster", **case.settings, use_correction=False)
    data = case.data.assign(weight=1 + case.data["row"] % 7 % 3)
    repeated = data.loc[data.index.repeat(data["weight"])]
    return Pair(case.but(data=repeated, weights=None), case.but(data=data, weights="weight"))


def unit_of_weights(case):
    if counts_rows(case) and "cov_type" not in case.fit:
        raise Inapplicable
    weighted = with_unit_weights(case)
    return Pair(case, weighted.but(data=weighted.data.assign(weight=weighted.data["weight"] * 1000)))


def order_of_rows(case):
    if case.is_serial:
        raise Inapplicable
    shuffled = case.data[::-1] if case.fit.get("cov_type") == "HAC" else case.data.sample(frac=1, random_state=0)
    return Pair(case, case.but(data=shuffled))


def reversed_terms(text):
    """Each sum of the text in reverse, within its brackets too."""
    left, sign, right = re.split("([~=])", text, maxsplit=1)
    terms = re.split(r"\+(?![^\[(]*[\])])", right)
    inner = [re.sub(r"\[(.*)\]", lambda match: f"[{reversed_terms(match[1])}]", term).strip() for term in terms]
    return f"{left}{sign} {' + '.join(reversed(inner))}"


def order_of_terms(case):
    """Of the terms, the instruments and the equations."""
    if isinstance(formula := case.formula, str):
        return Pair(case, case.with_formula(reversed_terms(formula)))
    swapped = {f"{b}, {a}": f"{a}, {b}" for a, b in itertools.combinations(formula, 2)}
    return Pair(case, case.with_formula({name: reversed_terms(formula[name]) for name in reversed(formula)}), swapped)


def units(case):
    # A typed equation can take the logarithm of an endogenous variable, or the exponential of its coefficient.
    factors = {name: BASE ** POWERS[name] for name in (EXOGENOUS if case.names_its_parameters else POWERS)}
    if case.entry.model.__name__ == "BoxCox":
        del factors["positive"]  # Its coefficients would change by the factor to the power lambda.
    scaled = case.with_columns(lambda data: data.assign(**{name: data[name] * by for name, by in factors.items()}))
    scaled = scaled.but(entry=case.entry.in_units(factors))
    for name, value in case.fixed.items():
        ratio = scaled.but(fixed={}).estimate(name)[0] / case.but(fixed={}).estimate(name)[0]
        scaled = scaled.but(fixed={name: float(value * BASE ** np.round(np.log(abs(ratio)) / np.log(BASE)))})
    return Pair(case, scaled, base=BASE)


def origins(case):
    # A typed equation's starting values are for data near zero.
    columns, shift = (EXOGENOUS, 3.0) if case.names_its_parameters else (SHIFTED, SHIFT)
    if "scale_z3" in case.names and "scale_Intercept" not in case.names:
        columns = [name for name in columns if name != "z3"]  # No constant there could absorb it.
    shifted = case.with_columns(lambda data: data.assign(**{name: data[name] + shift for name in columns}))
    return Pair(case, shifted, extra="Intercept|const", absorbs=True, shift=shift)


def basis_of_instruments(case):
    if "z2" not in str(case.formula):
        raise Inapplicable
    mixed = case.with_columns(lambda data: data.assign(z2=data["z2"] + 40 * data["z1"]))
    return Pair(case, mixed, extra="z1", absorbs=True)


def clusters_of_one_row(case):
    """Against HC1; beside a set of clusters, they add nothing; and HAC without lags is HC0."""
    if case.fit.get("cov_type") == "HAC":
        return Pair(case.with_covariance("HC0"), fittable(case.with_covariance("HAC", maxlags=0)))
    if groups := case.settings.get("groups"):
        groups = groups[0] if isinstance(groups, list) else groups
        return Pair(*(case.with_covariance("cluster", groups=given) for given in (groups, [groups, "row"])))
    single = fittable(case.with_covariance("cluster", groups="row", df_correction=False))
    return Pair(case.with_covariance("HC1"), single)


def pandas(case):
    # The entry fixes the constructor's columns, so the formula can have no others.
    first = case if case.entry is case.unedited else case.but(entry=case.unedited)
    how = {"renamed": {"const": "Intercept"}, "extra": "forecast(?!:)", "may_refuse": "residual function"}
    return Pair(first, case.with_pandas, **how)


def arrays(case):
    return Pair(case.with_pandas, case.but(form="arrays"), extra="new", by_position=True)


def in_container(case, convert, **how):
    if case.entry.formula is None:
        raise Inapplicable
    return Pair(case, case.but(container=convert), **how)


def polars(case):
    return in_container(case, pytest.importorskip("polars").from_pandas)


def arrow(case):
    table = pytest.importorskip("pyarrow").Table
    return in_container(case, lambda data: table.from_pandas(data, preserve_index=False))


def dask(case):
    frames = pytest.importorskip("dask.dataframe")
    return in_container(case, lambda data: frames.from_pandas(data, npartitions=2), may_refuse="Dask")


def reloaded(remove_data):
    def reload(results):
        results.save(file := io.BytesIO(), remove_data=remove_data)
        return load_pickle(io.BytesIO(file.getvalue()))

    return reload


def saved(case):
    return Pair(case, case.but(afterwards=reloaded(False)))


def saved_without_data(case):
    # A robust test needs the rows. It may be refused, or give way to a classical one that warns.
    return Pair(case, case.but(afterwards=reloaded(True)), may_refuse="remove_data|ignores the fit's covariance")


# A reading of all outputs is what costs, so the relations of a chain are applied together and read once. Those that
# exempt much stand apart, lest they blind the others.
CHAINS = [
    (zero_weights, order_of_rows, order_of_terms, slack_inequality, saved),
    (missing_values, unit_of_weights, units),
    (origins, basis_of_instruments, polars),
    (zero_constraint, arrow),
    (equality_constraint,),
    (clusters_of_one_row, binding_inequality),
    (integer_weights,),
    (pandas,),
    (arrays,),
    (dask,),
    (saved_without_data,),
]
