"""A factor that the formula makes has the marginal effects of the same factor as a column."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import statsmodels_sem as sem

MADE = {
    "pd.cut(w, [-9, 0, 1, 9])": lambda data: pd.cut(data["w"], [-9, 0, 1, 9]),
    "pd.qcut(w, 3)": lambda data: pd.qcut(data["w"], 3),
    "C(period // 4)": lambda data: (data["period"] // 4).astype("category"),
    "C(np.sign(w), contr.sum)": lambda data: np.sign(data["w"]).astype("category"),
}


@pytest.mark.parametrize("at", ["overall", "mean"])
@pytest.mark.parametrize("others", ["+ z1", "* z1", "+ w + period"])
@pytest.mark.parametrize("term", MADE)
def test_effects_are_those_of_the_column(data, term, others, at):
    data = data.assign(column=MADE[term](data))
    made, plain = (
        sem.Probit.from_formula(f"binary ~ {own} {others}", data).fit().get_margeff(at) for own in (term, "column")
    )
    assert_allclose(np.sort(np.abs(made.margeff)), np.sort(np.abs(plain.margeff)), rtol=1e-6)
    assert_allclose(np.sort(made.margeff_se), np.sort(plain.margeff_se), rtol=1e-6)


def test_it_is_listed_in_the_place_of_its_variable(data):
    effects = sem.Probit.from_formula("binary ~ z2 + C(period // 5) + z1", data).fit().get_margeff().margeff
    assert list(effects.index) == ["z2", "C(period // 5)[T.1]", "z1"]


def test_one_that_two_equations_share_moves_in_both(data):
    data = data.assign(column=(data["period"] // 4).astype("category"))
    made, plain = (
        sem.Heckman.from_formula(f"y ~ w + {own}", data, selection=f"selected ~ w + z3 + {own}").fit()
        for own in ("C(period // 4)", "column")
    )
    assert_allclose(*(np.sort(fit.get_margeff(which="conditional").margeff) for fit in (made, plain)), rtol=1e-6)


@pytest.mark.parametrize("at", ["overall", "mean"])
def test_a_variable_that_enters_only_by_steps_gets_no_effect_of_zero(data, at):
    results = sem.Probit.from_formula("binary ~ np.floor(w) + np.maximum(z1, 1) + z2", data).fit()
    with pytest.warns(UserWarning, match="w is left out, since it enters only by steps"):
        assert list(results.get_margeff(at).margeff.index) == ["z1", "z2"]


@pytest.mark.parametrize("at", ["overall", "mean"])
@pytest.mark.parametrize(
    ("formula", "same"),
    [
        ("w + sex + I(w * (sex == 'm'))", "w * sex"),
        ("w + dummy + w:I(dummy == 1)", "w * dummy"),
        ("C(code) + w:C(code + 1)", "C(code) + w:C(code)"),
    ],
)
def test_what_is_made_from_a_factor_moves_with_it(data, formula, same, at):
    data = data.assign(sex=np.where(data["z3"] > 0, "m", "f"), dummy=(data["z3"] > 0) * 1, code=data["period"] % 3)
    found, expected = (
        sem.Probit.from_formula(f"binary ~ {own}", data).fit().get_margeff(at, dummy=True).summary_frame()
        for own in (formula, same)
    )
    assert_allclose(found.loc[expected.index], expected, rtol=1e-5, atol=1e-12)
    assert set(found.index) - set(expected.index) <= {"dummy == 1"}


@pytest.mark.parametrize("term", ["I(w / max(w))", "I(w - sum(w) / w.size)", "I(w / w[0])", "I(w / np.sqrt(w @ w))"])
def test_a_term_of_all_the_rows_gives_no_wrong_effect(data, term):
    data = data.reset_index(drop=True)
    results, plain = (sem.Probit.from_formula(f"binary ~ x + {own}", data).fit() for own in (term, "w"))
    with pytest.warns(UserWarning, match="w is left out"):
        assert_allclose(results.get_margeff().margeff, plain.get_margeff().margeff[["x"]], rtol=1e-6)
    with pytest.raises(sem.NotApplicableError, match="depends on all the rows"):
        results.get_margeff("mean")
    with pytest.warns(UserWarning, match="depends on all the rows"):
        results.predict(data[:5])


def test_the_guard_of_a_logarithm_gets_no_effect(data):
    results = sem.Probit.from_formula("binary ~ w + np.where(censored > 1, np.log(censored), 0):z3", data).fit()
    with pytest.warns(UserWarning, match="censored > 1 is left out"):
        effects = results.get_margeff()
    assert np.isfinite(effects.margeff_se).all()
    assert "censored > 1" not in effects.margeff.index


def test_a_row_next_to_the_pole_of_a_term_has_its_slope(data):
    share = np.r_[0.99998, np.random.default_rng(0).uniform(0.05, 0.95, len(data) - 1)]
    results = sem.Logit.from_formula("binary ~ np.log(share / (1 - share))", data.assign(share=share)).fit()
    chance = results.predict()
    slopes = chance * (1 - chance) * results.params.iloc[1] / (share * (1 - share))
    assert_allclose(results.get_margeff().margeff["share"], slopes.mean(), rtol=1e-6)


def test_simultaneity_is_tested_beside_a_year_and_its_square(data):
    near, far = (
        sem.Probit.from_formula("binary ~ w + year + I(year**2)", data.assign(year=data["z1"] + origin))
        .fit()
        .specification_test("simultaneity")
        for origin in (200, 2000)
    )
    assert near.df == far.df
    assert_allclose(far.statistic, near.statistic, rtol=0.05)


@pytest.mark.parametrize("other", ["C(kind)", "C(kind2)"])
def test_a_factor_s_effects_have_the_base_that_their_labels_name(data, other):
    data = data.assign(kind=np.array(list("pqr"))[data["period"] % 3], kind2=np.array(list("pqr"))[data["unit"] % 3])
    formula = "y ~ w + C(kind, contr.treatment('q'))"
    results = sem.Heckman.from_formula(formula, data, selection=f"selected ~ w + z3 + {other}").fit()
    names = [f"C(kind, contr.treatment('q'))[T.{level}]" for level in "pr"]
    assert_allclose(results.get_margeff(which="latent").margeff[names], results.params[names])
