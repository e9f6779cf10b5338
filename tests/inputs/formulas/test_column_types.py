"""A term means what it does on the types of the fit, whatever the other terms and the types of new data."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit  # noqa: F401 (a formula calls it)
from scipy.stats import norm

import statsmodels_sem as sem
from statsmodels_sem.inputs.frames import as_decimals

TIMES = pd.to_datetime(["2020-01-01", "2020-06-01", "2021-01-01"], utc=True).as_unit("ns")
CLOCKS = [TIMES, TIMES.tz_convert("Asia/Tokyo"), TIMES.as_unit("s")]
SPELLINGS = {
    "flags": [[False, True], [0, 1], [0.0, 1.0], pd.array([False, True], "boolean"), pd.Categorical([0, 1])],
    "times": [times[:2] for times in CLOCKS],
    "bins": [pd.Categorical(pd.IntervalIndex.from_breaks(edges)) for edges in ([0, 1, 2], [0.0, 1.0, 2.0])],
    "bins of times": [pd.Categorical(pd.IntervalIndex.from_breaks(times)) for times in CLOCKS],
}
GROUP = np.arange(40) % 2
OUTCOME = 10 * GROUP + np.random.default_rng(0).normal(size=40)
MEANS = pd.Series(OUTCOME).groupby(GROUP).transform("mean")


def frame(levels):
    return pd.DataFrame({"y": OUTCOME, "g": pd.Series(levels).iloc[GROUP].reset_index(drop=True)})


@pytest.mark.parametrize("kind", SPELLINGS)
def test_a_level_is_found_by_its_value(kind):
    for fitted, new in itertools.permutations(SPELLINGS[kind], 2):
        levels = list(pd.Series(new))  # noqa: F841 (a formula reads it)
        for term in ("C(g)", "C(g, levels=levels)"):
            assert_allclose(sem.IV2SLS.from_formula(f"y ~ {term}", frame(fitted)).fit().predict(frame(new)), MEANS)


def test_dates_of_another_type_are_refused_with_the_remedy():
    results = sem.IV2SLS.from_formula("y ~ C(g)", frame(TIMES[:2])).fit()
    for other in (TIMES[:2].tz_localize(None), TIMES[:2].date):
        with pytest.raises(sem.DataError, match="give the column the type that it had in the fit"):
            results.predict(frame(other))


@pytest.mark.parametrize("term", ["I(g.astype('int64') / 1e9)", "I(pd.to_numeric(g) / 1e9)"])
@pytest.mark.parametrize(
    "times", [TIMES[:2], TIMES[:2].tz_localize(None), TIMES[1:] - TIMES[0]], ids=["zoned", "naive", "span"]
)
def test_time_is_counted_in_the_unit_of_the_fit(term, times):
    for fitted, new in itertools.permutations(["s", "us", "ns"], 2):
        results = sem.IV2SLS.from_formula(f"y ~ {term}", frame(times.as_unit(fitted))).fit()
        given = frame(times.as_unit(new))
        assert_allclose(results.predict(given), MEANS, atol=1e-9)
        assert given["g"].dt.unit == new


def test_a_date_beyond_the_unit_of_the_fit_is_refused():
    results = sem.IV2SLS.from_formula("y ~ I(g.astype('int64') / 1e18)", frame(TIMES[:2].tz_localize(None))).fit()
    with pytest.raises(sem.DataError, match="counted g in the unit 'ns'"):
        results.predict(frame(np.array(["2020-01-01", "2500-01-01"], "M8[s]")))


def mixed():
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "y": rng.normal(size=200),
            "w": rng.normal(size=200),
            "code": rng.choice([111, 225, 3110, 3125], 200),
            "income": rng.integers(60_000, 90_000, 200),
            "flag": rng.random(200) < 0.5,
            "fips": rng.choice(["01", "06"], 200),
            "edu": pd.Categorical(rng.choice(["low", "mid", "high"], 200), ["low", "mid", "high"], ordered=True),
            "kind": pd.Categorical(rng.choice(["a", "b", "c"], 200), ["c", "a", "b"]),
        }
    )


def digits(values):
    return values.astype(str).str.len()


def fourth_power(values):
    return values**4 / 1e19


def codes_of(values):
    return values.cat.codes


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(code.astype(str) == '111')", "code == 111"),
        ("I(code.astype('string').str.len())", "3 + (code > 999)"),
        ("I(code.map(str).str.endswith('0'))", "code == 3110"),
        ("I(code.apply(lambda v: len(f'{v}')))", "3 + (code > 999)"),
        ("I(np.array([len(str(v)) for v in code]))", "3 + (code > 999)"),
        ("I(flag.astype(str) == 'True')", "flag"),
        ("digits(code)", "3 + (code > 999)"),
        ("I(digits(code) > 3)", "code > 999"),
        ("fourth_power(income)", "(income / 1.0) ** 4 / 1e19"),
        ("np.where(code.astype(str) == '111', income**4 / 1e19, 0)", "(code == 111) * (income / 1.0) ** 4 / 1e19"),
        ("np.where(kind.isin(['a', 'f']), income**4 / 1e19, 0)", "(kind == 'a') * (income / 1.0) ** 4 / 1e19"),
        ("I(code.map('{}'.format).str.len())", "3 + (code > 999)"),
        ("I(~flag)", "1 - flag"),
        ("I(w.where(flag, 0))", "w * flag"),
        ("I(flag.map({True: 2, False: 5}))", "5 - 3 * flag"),
        ("I((code & 1) > 0)", "code % 2"),
        ("I(edu.cat.codes)", "1 * (edu == 'mid') + 2 * (edu == 'high')"),
        ("I((edu.cat.codes * 100 + 8) ** 2)", "(100 * (edu == 'mid') + 200 * (edu == 'high') + 8) ** 2"),
        ("I(flag.replace({True: 2, False: 5})):w", "(5 - 3 * flag) * w"),
        ("I(np.select([flag], [w], 1))", "w * flag + ~flag"),
        ("I(SCORES[code // 1000])", "2 * (code > 999)"),
        ("I(edu > 'low')", "edu != 'low'"),
        ("I(kind.cat.codes > 0)", "kind != 'c'"),
    ],
)
def test_an_expression_means_what_it_does_on_the_types_of_the_fit(term, expected):
    data = mixed()
    values = np.asarray(eval(expected, dict(data.items())), dtype=float)
    fitted = np.polyval(np.polyfit(values, data["y"], 1), values)
    results = sem.IV2SLS.from_formula(f"y ~ {term}", data).fit()
    assert_allclose(results.fittedvalues, fitted)
    results.remove_data()
    for new in (
        data.astype({"code": float, "income": float, "flag": int, "edu": object, "kind": object}),
        data.astype({"code": "Int16", "flag": "uint8", "edu": str, "kind": str}).astype({"edu": "category"}),
    ):
        types = new.dtypes
        assert_allclose(results.predict(new), fitted)
        assert new.dtypes.equals(types)


SCORES = np.array([0.0, 5.0, 1.0, 2.0])


def looked_up(values):
    return SCORES[values // 1000]


@pytest.mark.parametrize(
    ("other", "term", "expected"),
    [
        ("C(income // 10_000)", "I(income**4 / 1e19)", "(income / 1.0) ** 4 / 1e19"),
        ("C(income // 10_000)", "fourth_power(income)", "(income / 1.0) ** 4 / 1e19"),
        ("C(income // 10_000)", "I(np.power(income, 4) / 1e19)", "(income / 1.0) ** 4 / 1e19"),
        ("I(~flag)", "I(flag + (w > 0))", "1 * flag + (w > 0)"),
        ("C(flag)", "I(w.mask(flag, 0))", "w * ~flag"),
        ("C(code % 2)", "looked_up(code)", "2 * (code > 999)"),
        ("C(code % 2)", "I(SCORES[code // 1000])", "2 * (code > 999)"),
    ],
)
def test_a_term_means_the_same_beside_one_that_keeps_the_type(other, term, expected):
    data = mixed()
    data["made"] = eval(expected, dict(data.items()))
    found, plain = (sem.IV2SLS.from_formula(f"y ~ {other} + {own}", data).fit() for own in (term, "made"))
    assert_allclose(found.params, plain.params)
    assert_allclose(found.predict(data.astype({"income": float, "code": float})), plain.fittedvalues)


def test_a_missing_integer_drops_its_row_and_leaves_the_others_their_spelling():
    data = mixed().astype({"code": "Int64"})
    data.loc[3, "code"] = None
    found, expected = (sem.IV2SLS.from_formula(f"y ~ {t}", data).fit() for t in ("digits(code)", "I(3 + (code > 999))"))
    assert found.nobs == 199
    assert_allclose(found.params, expected.params)


def test_the_codes_of_categories_count_those_that_no_row_has():
    data = mixed().query("edu != 'mid'")
    results = sem.IV2SLS.from_formula("y ~ I(edu.cat.codes)", data).fit()
    assert_allclose(results.params[::-1], np.polyfit(2.0 * (data["edu"] == "high"), data["y"], 1))
    top = data.query("edu == 'high'")
    assert_allclose(results.predict(top), results.fittedvalues[top.index])


def test_a_column_named_str_is_a_number():
    data = mixed().rename(columns={"income": "str"})
    assert_allclose(sem.IV2SLS.from_formula("y ~ I(str**4 / 1e19)", data).exog[:, 1], data["str"] ** 4.0 / 1e19)


def test_missing_flags_can_be_filled():
    data = mixed()
    data["gappy"] = data["flag"].astype("boolean").mask(data["code"] == 111)
    found = sem.IV2SLS.from_formula("y ~ I(gappy.fillna(False))", data).fit()
    assert_allclose(found.params[::-1], np.polyfit(1.0 * (data["flag"] & (data["code"] != 111)), data["y"], 1))


def cost(code, income):
    return SCORES[code // 1000] * income / 1e5


@pytest.mark.parametrize(
    ("terms", "plain", "variable"),
    [
        ("C(code) + cost(code, income)", "C(code) + I((code > 999) * income / 5e4)", "income"),
        ("flag + I(w.where(flag, 0))", "flag + flag:w", "w"),
    ],
)
def test_a_number_keeps_its_slope_beside_a_column_that_keeps_its_type(terms, plain, variable):
    data = mixed().eval("y = y > 0")
    found, expected = (
        sem.Probit.from_formula(f"y ~ {own}", data).fit().get_margeff().margeff for own in (terms, plain)
    )
    assert_allclose(found[variable], expected[variable], rtol=1e-6)


def test_a_step_is_taken_in_the_precision_of_the_fit():
    data = mixed().assign(rate=np.tile(np.float32([3.0, 3.3]), 100) * np.float32(np.arange(200) % 7 != 0))
    data["high"] = 1.0 * (data["rate"] > 3.2)
    future = pd.DataFrame({"rate": [3.3, 3.0, 3.0], "high": [1.0, 0.0, 0.0]}, [200, 201, 202])
    found, expected = (
        sem.SystemOLS.from_formula({"a": f"y ~ lag(y) + lag({own})"}, data).fit() for own in ("rate >= 3.3", "high")
    )
    assert_allclose(found.forecast(future).mean, expected.forecast(future).mean)
    assert_allclose(found.predict(data.astype({"rate": float})), expected.predict(data))


def honours(grade):
    return np.where(grade >= 3.3, 1, 0)


@pytest.mark.parametrize(
    ("term", "lowest"),
    [
        ("honours(grade)", 3.3),
        ("lag(honours(grade), 0)", 3.3),
        ("C(pd.cut(grade, [0, 2.7, 5]))", 2.7),  # As a single, 2.7 is above the edge.
        ("I(np.digitize(grade, [3.3]))", 3.9),  # And 3.3 below it.
        ("I(grade >= grade.quantile(0.3))", 2.7),
    ],
)
def test_singles_fall_on_the_same_side_of_a_step_as_in_pandas_also_when_read_from_text(term, lowest):
    grades = np.tile([2.0, 2.7, 3.3, 3.9], 10)
    data = pd.DataFrame({"y": OUTCOME, "grade": np.float32(grades)})
    results = sem.IV2SLS.from_formula(f"y ~ {term}", data).fit()
    means = data["y"].groupby(grades >= lowest).transform("mean")
    assert_allclose(results.fittedvalues, means)
    assert_allclose(results.predict(data.assign(grade=grades)), means)


@pytest.mark.parametrize(
    "term",
    ["I(grade >= 3.3)", "grade.ge(3.3)", "grade.isin([3.3, 3.9])", "honours(grade)", "C(pd.cut(grade, [0, 2.7, 5]))"],
)
def test_new_singles_fall_on_the_side_of_a_step_that_their_decimals_do(term):
    data = pd.DataFrame({"y": OUTCOME, "grade": np.tile([2.0, 2.7, 3.3, 3.9], 10)})
    results, singles = sem.SystemOLS.from_formula({"a": f"y ~ {term}"}, data).fit(), data.astype({"grade": "float32"})
    means = data["y"].groupby(data["grade"] > 3).transform("mean")
    assert_allclose(np.ravel(results.predict(singles)), means)
    assert_allclose(np.ravel(results.forecast(singles[["grade"]]).mean), means)


@pytest.mark.parametrize("ordered", [False, True])
def test_a_forecast_joins_categories_of_objects_with_those_of_text(ordered):
    data = frame(pd.Categorical.from_codes([0, 1], pd.Index(["a", "b"], object), ordered))
    future = frame(pd.Categorical(["a", "b"], ordered=ordered))[["g"]]
    assert_allclose(np.ravel(sem.SystemOLS.from_formula({"a": "y ~ g"}, data).fit().forecast(future).mean), MEANS)


@pytest.mark.parametrize("stored", [["float32"], ["float32", "float64"]])
@pytest.mark.parametrize("kink", ["3.3", "grade.median()"])
def test_a_single_on_a_kink_gets_the_mean_of_the_two_slopes(stored, kink):
    grades = np.tile([2.7, 3.0, 3.3, 3.7, 3.9], 40)
    data = mixed().eval("y = y > 0").assign(grade=functools.reduce(np.ndarray.astype, stored, grades))
    results = sem.Probit.from_formula(f"y ~ np.abs(grade - {kink})", data).fit()
    constant, slope = results.params
    expected = norm.pdf(constant + slope * np.abs(grades - 3.3)) * slope * np.sign(grades - 3.3)
    assert_allclose(results.get_margeff().margeff, expected.mean(), atol=1e-8)


def test_singles_become_the_decimals_that_they_print_as():
    rng = np.random.default_rng(0)
    short = np.r_[rng.integers(-999_999, 999_999, 5000) / 10.0 ** rng.integers(0, 12, 5000), 0, np.nan, np.inf]
    assert_array_equal(as_decimals(np.float32(short).astype(float)), short)
    assert_array_equal(as_decimals(doubles := rng.normal(size=9)), doubles)


def test_a_spline_has_effects_beside_a_variable_of_another_index():
    data = mixed().eval("y = y + w > 0").assign(v=np.sin(np.arange(200)))
    spline, cubic = (
        sem.HetProbit.from_formula(f"y ~ {term}", data, scale="v").fit().get_margeff().margeff
        for term in ("bs(w, df=3)", "w + I(w**2) + I(w**3)")
    )
    assert_allclose(spline, cubic, rtol=1e-5)


def test_a_smooth_function_of_singles_is_computed_in_doubles():
    data = mixed().astype({"w": "float32"})
    found, expected = (sem.IV2SLS.from_formula("y ~ expit(w)", own).fit() for own in (data, data.astype({"w": float})))
    assert_allclose(found.params, expected.params, rtol=1e-12)


def test_a_power_of_a_year_does_not_overflow():
    years = 1990 + np.arange(40)
    data = pd.DataFrame({"y": OUTCOME, "date": pd.to_datetime(years.astype(str))})
    for term in ("I(date.dt.year**3)", "np.power(date.dt.year, 3)"):
        assert_allclose(sem.IV2SLS.from_formula(f"y ~ {term}", data).exog[:, 1], years**3.0)


@pytest.mark.parametrize("term", ["w.between(0, 1) + code.gt(200)", "(w > 1) + (w < -1) + ((code > 200) & flag)"])
def test_a_sum_of_truths_warns_in_any_spelling(term):
    with pytest.warns(UserWarning, match="is 1, not 2, where both hold"):
        sem.IV2SLS.from_formula(f"y ~ I({term})", mixed())


def test_text_in_place_of_dates_that_are_counted_warns():
    data = frame(TIMES[:2])
    results = sem.IV2SLS.from_formula("y ~ I(pd.to_datetime(g).astype('int64') / 1e17)", data).fit()
    with pytest.warns(UserWarning, match="g held times in the unit 'ns' in the fit"):
        results.predict(data.astype({"g": str}))


def test_a_function_still_gets_categories():
    results = sem.IV2SLS.from_formula("y ~ I(codes_of(kind) > 0)", data := mixed()).fit()
    assert_allclose(results.predict(data), results.fittedvalues)


@pytest.mark.parametrize(
    ("term", "new", "message"),
    [
        ("I(fips == '01')", {"fips": [1, 6]}, "fips held text in the fit, and holds integers here"),
        ("I(code == 111)", {"code": ["111"]}, "code held integers in the fit, and holds text here"),
        ("I(edu > 'low')", {"edu": ["highest"]}, "edu holds highest, not among its categories"),
    ],
)
def test_values_that_cannot_take_the_type_of_the_fit_warn(term, new, message):
    results = sem.IV2SLS.from_formula(f"y ~ {term}", mixed()).fit()
    with pytest.warns(UserWarning, match=message):
        results.predict(pd.DataFrame(new))


@pytest.mark.filterwarnings("ignore:.*(consecutive periods|periods that follow)")
def test_a_forecast_takes_flags_as_numbers_and_dates_in_any_unit():
    data = mixed().assign(regime=TIMES.tz_localize(None)[np.arange(200) // 70])
    system = {"a": "y ~ lag(y) + flag + C(regime)", "b": "w ~ lag(w) + I(~flag) + I(edu > 'low')"}
    results, future = sem.SystemOLS.from_formula(system, data).fit(), data.head(9)[["flag", "regime", "edu"]]
    for flag in (float, "Int8", "category"):
        other = future.astype({"flag": flag, "regime": "datetime64[s]", "edu": object})
        assert_allclose(results.forecast(other).mean, results.forecast(future).mean)
