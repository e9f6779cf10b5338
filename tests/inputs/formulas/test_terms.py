"""Terms see the user's own index, may convert dates and codes, and are limited in number."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import statsmodels_sem as sem
from statsmodels_sem.inputs.formulas.terms import parse_terms

DATES = pd.date_range("2001-01-01", periods=12, freq="QS")


def panel():
    index = pd.MultiIndex.from_product([DATES, ["c", "a", "b"]], names=["when", "firm"])
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(36, 2)), index, ["y", "x"])
    return data.assign(date=index.get_level_values(0), fips=["01", "02", "11"] * 12, id=2**60 + np.arange(36) % 3)


def demeaned(values):
    return values - values.groupby(level="firm").transform("mean")


@pytest.mark.parametrize(
    ("term", "right"),
    [
        ("I(x.groupby(level='firm').cumsum())", lambda d: d.x.unstack().cumsum().unstack().swaplevel()),
        ("I(x.groupby(id).shift())", lambda d: d.x.shift(3)),
        ("I(x.groupby(fips).rolling(2).sum())", lambda d: d.x + d.x.shift(3)),
        ("I(x * (x.index.get_level_values('firm') == 'a'))", lambda d: d.x * (d.fips == "02")),
        ("demeaned(x)", lambda d: demeaned(d.x)),
        ("I(date.dt.year)", lambda d: d.date.dt.year),
        ("I(x * date.dt.quarter)", lambda d: d.x * d.date.dt.quarter),
        ("I((date - pd.Timestamp('2000')).dt.days / 365)", lambda d: (d.date - pd.Timestamp("2000")).dt.days / 365),
        ("I((date >= '2002') & (fips != '01'))", lambda d: (d.date >= "2002") & (d.fips != "01")),
        ("I(fips.isin(['01', '11']))", lambda d: d.fips != "02"),
        ("C(fips.str[0])", lambda d: d.fips == "11"),
        ("I(fips.astype(int))", lambda d: d.fips.astype(int)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*depends on all the rows")
def test_a_term_is_the_column_that_pandas_would_give(term, right):
    data = panel()
    results = sem.IV2SLS.from_formula(f"y ~ {term}", data).fit()
    expected = sem.IV2SLS.from_formula("y ~ own", data.assign(own=1.0 * right(data))).fit()
    assert_allclose(results.params, expected.params)
    assert_allclose(results.predict(data).dropna(), expected.fittedvalues)


def test_a_series_is_read_by_its_dates_or_by_position():
    data = panel().xs("a", level="firm")
    for term, right in {
        "I(x.index.year)": DATES.year,
        "I(x.cumsum() / x.loc['2002-01-01'])": data.x.cumsum() / data.x.iloc[4],
        "I(x.shift(periods=3, freq='MS'))": data.x.shift(),
        "lag(np.where(x > 0, x, 0))": data.x.clip(lower=0).shift(),
    }.items():
        assert_allclose(sem.IV2SLS.from_formula(f"y ~ {term}", data).exog[:, 1], pd.Series(right).dropna())


@pytest.mark.parametrize("term", ["I(fips == 1)", "I(fips > x)", "np.log(fips)", "I(x * fips)", "lag(fips)"])
def test_numbers_that_were_read_as_text_are_still_refused(term):
    with pytest.raises(sem.DataError, match="read as text"):
        sem.IV2SLS.from_formula(f"y ~ {term}", panel().reset_index(drop=True).drop(columns="date"))


def total(count, letter="x"):
    return "(" + " + ".join(f"{letter}{j}" for j in range(count)) + ")"


@pytest.mark.parametrize(
    "text",
    [
        f"{total(26)}**12",
        f"{total(5)}^(30 + 1)",
        f"(({total(6)}**2)**2)**3",
        " * ".join("abcdefghijklmnopqrstuvwxyz"),
        f"{total(101)}:{total(101, 'z')}",
    ],
    ids=range(5),
)
def test_a_formula_is_refused_before_it_is_expanded(text):
    with pytest.raises(sem.SpecificationError, match="limit"):
        parse_terms(text)


def test_large_formulas_within_the_limit_expand():
    assert len(parse_terms(f"{total(40)}**2")) == 1 + 40 + 780
    assert len(parse_terms(" + ".join(f"I(x{j}**2) + x{j}:z" for j in range(50)))) == 101


def test_a_term_may_hold_a_lambda_or_a_comprehension(data):
    data = data.assign(demeaned=data["w"] - data["w"].groupby(data["unit"]).transform("mean"), kink=data["w"].clip(0))
    pairs = {
        "I(w.groupby(unit).transform(lambda x: x - np.mean(x)))": "demeaned",
        "I(w.apply(lambda v: v * (v > 0)))": "kink",
        "I([max(v, 0) for v in w])": "kink",
    }
    for terms in pairs.items():
        assert_allclose(*(sem.IV2SLS.from_formula(f"y ~ {term} + [x ~ z1]", data).fit().params for term in terms))


def test_a_sum_of_comparisons_warns_where_it_is_no_count(data):
    sem.IV2SLS.from_formula("y ~ I((w > 1) + (w < 0))", data)
    with pytest.warns(UserWarning, match="is 1, not 2"):
        sem.IV2SLS.from_formula("y ~ I((w > 0) + (x > 0))", data)


def smoothed(values):
    return np.convolve(values, [1, 2, 1], "same")


@pytest.mark.parametrize(
    "term", ["np.sin(np.arange(len(w)) / 2)", "np.gradient(w)", "np.roll(w, 1)", "w.cummax()", "smoothed(w)"]
)
def test_a_term_of_the_rows_order_is_computed_before_any_is_dropped(data, term):
    data = data.assign(y=data["y"].mask(data["w"] > 1), column=eval(term, globals(), {"w": data["w"]}))
    assert_allclose(*(sem.IV2SLS.from_formula(f"y ~ I({own})", data).fit().params for own in (term, "column")))


def test_a_trend_is_the_same_in_a_fit_and_in_its_solution(data):
    data = data.assign(trend=np.arange(len(data)))
    fits = [
        sem.System2SLS.from_formula([f"y ~ lag(y, 2) + {own}"], data).fit() for own in ("np.arange(len(w))", "trend")
    ]
    assert_allclose(*(fit.solve(data) for fit in fits))


def test_a_rank_by_sorting_is_taken_among_the_rows_that_stay(data):
    data = data.assign(y=data["y"].mask(data["x"] > 1))
    fits = (sem.IV2SLS.from_formula("y ~ np.searchsorted(np.sort(w), w)", own).fit() for own in (data, data.dropna()))
    assert_allclose(*(fit.params for fit in fits))


@pytest.mark.parametrize(
    ("trend", "column"),
    [
        ("np.arange(len(y))", "row"),
        ("np.arange(x.size)", "row"),
        ("np.arange(y.shape[0])", "row"),
        ("I(y.groupby(unit).cumcount())", "period"),
    ],
)
def test_a_trend_that_counts_an_endogenous_variable_is_exogenous(data, trend, column):
    data = data.assign(row=np.arange(len(data)))
    counted, plain = (sem.IV2SLS.from_formula(f"y ~ {t} + [x ~ z1 + z2]", data).fit() for t in (trend, column))
    assert_allclose(counted.params, plain.params)


def test_a_bare_attribute_is_refused_with_its_remedy():
    with pytest.raises(sem.SpecificationError, match=r"write I\(date.dt.quarter\)"):
        sem.IV2SLS.from_formula("y ~ date.dt.quarter", panel())


def test_a_user_s_function_that_a_built_in_one_hides_draws_a_warning(data):
    def exp(values):
        return values**2

    with pytest.warns(UserWarning, match=r"exp\(\) is the built-in function, not your own"):
        model = sem.IV2SLS.from_formula("y ~ exp(w)", data)
    assert_allclose(model.exog[:, 1], np.exp(data["w"]))


def test_forward_differences_of_levels_are_no_differences_over_rows(data):
    means = data.groupby("kind")["y"].mean().to_numpy()
    results = sem.IV2SLS.from_formula("y ~ C(kind, contr.diff(backward=False))", data).fit()
    assert_allclose(results.params[1:], -np.diff(means))
