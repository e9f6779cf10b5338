import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import statsmodels_sem as sem


def fit(formula, data, **options):
    return sem.IV2SLS.from_formula(formula, data, **options).fit()


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ w * C(kind)",
        "y ~ 0 + kind + w",
        "y ~ w:kind + np.log(weight)",
        "y ~ C(period) + I(w ** 2)",
        "y ~ w + w:kind + center(z1)",
    ],
)
def test_designs_are_statsmodels(data, formula):
    ours, theirs = fit(formula, data), smf.ols(formula, data).fit()
    assert set(ours.params.index) == set(theirs.params.index)
    assert_allclose(ours.bse[theirs.params.index], theirs.bse, rtol=1e-10)
    assert_allclose(
        [ours.rsquared, ours.rsquared_adj, ours.scale], [theirs.rsquared, theirs.rsquared_adj, theirs.scale]
    )
    assert_allclose(ours.get_prediction(data[:3]).summary_frame(), theirs.get_prediction(data[:3]).summary_frame())


def test_both_spellings_and_any_position_of_the_bracket(data):
    expected = fit("y ~ w + [x ~ z1 + z2]", data).bse
    for formula in ("y ~ w + x | w + z1 + z2", "y ~ [x ~ z1 + z2] + w", "y ~ 1 + w + [x ~ 1 + z1 + z2]"):
        assert_allclose(fit(formula, data).bse[expected.index], expected)
    assert_allclose(fit("y ~ w + x - 1 | w + z1", data).params, fit("y ~ 0 + w + [x ~ z1]", data).params)


def test_lags_are_taken_before_rows_are_dropped(data):
    data.loc[data.index[5], "y"] = np.nan
    by_hand = data.assign(a=data["w"].shift(2), b=np.log(data["weight"].shift()), c=data["z1"].diff())
    results = fit("y ~ lag(w, 2) + np.log(lag(weight)) + I(z1.diff())", data)
    assert results.nobs == len(data) - 3
    assert_allclose(results.params, fit("y ~ a + b + c", by_hand).params)


def test_levels_and_transforms_are_settled_on_the_common_sample(data):
    data.loc[data["kind"] == "c", "z1"] = np.nan
    formula = "y ~ scale(w) + C(kind) + [x ~ z1]"
    pd.testing.assert_series_equal(fit(formula, data).params, fit(formula, data.dropna()).params)


def test_a_term_may_give_missing_values_a_meaning(data):
    data.loc[data.index[:9], "w"] = np.nan
    assert fit("y ~ I(w.fillna(0)) + I(w.isna())", data).nobs == len(data)


def test_awkward_names(data):
    renamed = data.rename(columns={"y": "C", "w": "I", "x": "lambda", "z1": "my é", "z2": "beta"})
    results = fit("C ~ I + I(I ** 2) + C(kind) + [lambda ~ `my é` + np.exp(beta)]", renamed)
    assert_allclose(results.params, fit("y ~ w + I(w ** 2) + C(kind) + [x ~ z1 + np.exp(z2)]", data).params)
    assert results.wald_test("lambda = 0, I = I(I**2), C(kind)[T.b] = 0").df_num == 3


def test_functions_and_numbers_of_the_caller(data):
    power = 3

    def bend(values):
        return values**power

    results = sem.IV2SLS.from_formula("y ~ bend(w) + I(z1 * power)", data).fit()
    assert_allclose(results.predict(data[:2]), fit("y ~ I(w ** 3) + z1", data).predict(data[:2]))


@pytest.mark.parametrize("term", ["x:w", "I(x ** 2)"])
def test_terms_made_from_an_endogenous_variable_are_endogenous(data, term):
    found = fit(f"y ~ w + {term} + [x ~ z1 + z2 + z1:w + I(z1 ** 2)]", data)
    expected = fit(f"y ~ w + [x + {term} ~ z1 + z2 + z1:w + I(z1 ** 2)]", data)
    assert_allclose(found.params[expected.params.index], expected.params)


def test_prediction_replays_the_design(data):
    results = fit("y ~ scale(w) + bs(z3, df=4) + C(kind) + [x ~ z1]", data)
    row = data.loc[[1007], ["kind", "x", "z3", "w"]]
    for form in (row, row.iloc[0], row.iloc[0].to_dict()):
        assert_allclose(results.predict(form), results.fittedvalues[1007])
    assert np.isnan(results.predict(row.assign(w=np.nan))).all()
    with pytest.raises(sem.DataError, match="kind has levels that the fit did not see: d"):
        results.predict(row.assign(kind="d"))


def test_subset_and_zero_weights_are_counted(data):
    data["weight"] *= data["period"] > 0
    results = fit("y ~ w", data, subset=data["unit"] > 4, weights="weight")
    assert_allclose(
        results.bse, smf.wls("y ~ w", used := data.query("unit > 4 and period > 0"), weights=used["weight"]).fit().bse
    )
    assert "50 outside the subset, 25 with zero weight" in results.summary().as_text()


@pytest.mark.parametrize(
    ("formula", "error", "message"),
    [
        ("y ~ w + [x + z3 ~ z1]", sem.IdentificationError, "2 endogenous regressors .x, z3. and 1 excluded"),
        ("y ~ w + x | z1", sem.IdentificationError, "controls must be listed again"),
        ("y ~ x | z1 - 1", sem.IdentificationError, "constant is a regressor but not an instrument"),
        ("y ~ [x ~ z1 + x]", sem.SpecificationError, "x cannot be an instrument"),
        ("y ~ [x ~ z1 + x:w]", sem.SpecificationError, "x:w cannot be an instrument"),
        ("y ~ [x ~ z1 + y]", sem.SpecificationError, "y cannot be an instrument"),
        ("y ~ [x ~ z1 + const]", sem.DataError, "const is constant"),
        ("y ~ [x ~ z1 + I(0 * z2)]", sem.DataError, "is zero"),
        ("y ~ w + z1 + I(w - z1)", sem.DataError, r"I\(w - z1\) is a linear combination of w, z1"),
        ("y ~ np.log(w)", sem.DataError, r"np.log\(w\) is infinite or undefined in \d+ rows"),
        ("y ~ lag(np.log(w))", sem.DataError, "infinite or undefined"),
        ("y ~ wieght", sem.SpecificationError, "Did you mean 'weight'"),
        ("y ~ w + [x ~ z1", sem.SpecificationError, "not closed"),
        ("y + x ~ w", sem.SpecificationError, "one term"),
        ("kind ~ w", sem.DataError, "one numeric column"),
        ("y ~ w +", sem.SpecificationError, "Cannot read"),
        ("y ~ lag(scale(w))", sem.SpecificationError, "outside"),
    ],
)
def test_refusals(data, formula, error, message):
    with pytest.raises(error, match=message):
        fit(formula, data)


def test_a_redundant_instrument_changes_nothing(data):
    with pytest.warns(sem.CollinearityWarning, match="left out"):
        found = fit("y ~ w + [x ~ z1 + z2 + I(z1 + w)]", data)
    pd.testing.assert_frame_equal(found.diagnostics(), fit("y ~ w + [x ~ z1 + z2]", data).diagnostics())


def test_arrays_in_another_basis_and_one_dimension(data):
    exog, instruments = data[["const", "w", "x"]].to_numpy(), data[["const", "w", "z1", "z2"]].to_numpy()
    plain, mixed = (
        sem.IV2SLS(data["y"].to_numpy(), exog, z).fit() for z in (instruments, instruments @ (np.eye(4) + 0.3))
    )
    assert_allclose(mixed.bse, plain.bse)
    assert_allclose(mixed.first_stage["f_stat"], plain.first_stage["f_stat"])
    flat = sem.IV2SLS(*(data[name].to_numpy() for name in ("y", "x", "z1"))).fit()
    assert_allclose(flat.params, data["z1"] @ data["y"] / (data["z1"] @ data["x"]))
    assert "uncentred" in flat.summary().as_text()


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("w + w^2", r"I\(x\*\*2\)"),
        ("np.log(positive) ** 3 + x", r"I\(x\*\*3\)"),
        ("w + [x ~ z1 + z1**2]", r"I\(x\*\*2\)"),
        (".", "List them"),
        ("w + (x = z1)", r"\[x ~ z1"),
    ],
)
def test_habits_from_other_programs_are_explained(data, right, message):
    with pytest.raises(sem.SpecificationError, match=message):
        sem.IV2SLS.from_formula(f"y ~ {right}", data)


@pytest.mark.parametrize(
    "right",
    ["(w + x)**2", "w + x + I(1 + w**2 + x)", "w + x + I((w + x**2 + 1) * (x + w**2 - 1))", "w + x + {1 + w**2 + x}"],
)
def test_powers_that_mean_something(data, right):
    assert len(sem.IV2SLS.from_formula(f"y ~ {right}", data).fit().params) == 4


def test_remedies_for_misplaced_labels_and_settings(data):
    with pytest.warns(UserWarning, match="30 units"):
        model = sem.IV2SLS.from_formula("y ~ lag(w)", data.set_index(["unit", "period"]))
    for options, message in (
        ({"cov_type": "cluster", "cov_kwds": {"groups": "unit"}}, "reset_index"),
        ({"cov_type": "cluster", "clusters": "region"}, "cov_kwds={'groups'"),
        ({"cov_type": "robust"}, "choose 'HC0'"),
    ):
        with pytest.raises(sem.SpecificationError, match=message):
            model.fit(**options)
    with pytest.raises(sem.DataError, match="1 row back"):
        model.fit().predict(data[-1:])


def test_a_function_in_a_term_sees_the_index(data):
    def within(values):
        return values - values.groupby(level=0).transform("mean")

    data = data.set_index(["unit", "period"])
    expected = sem.IV2SLS.from_formula("y ~ x + C(unit)", data.reset_index()).fit().params["x"]
    assert np.isclose(sem.IV2SLS.from_formula("y ~ within(x)", data).fit().params["within(x)"], expected)
