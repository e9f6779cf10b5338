"""Outcomes that a likelihood model cannot use, and what it says of them."""

import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import statsmodels_sem as sem


@pytest.mark.parametrize(
    ("model", "formula", "options"),
    [
        (sem.Probit, "binary ~ w + kind", {}),
        (sem.Logit, "binary ~ w * C(kind, Sum)", {}),
        (sem.Tobit, "censored ~ w + C(kind)", {}),
        (sem.HetProbit, "binary ~ w + kind", {"scale": "z3"}),
        (sem.IVTobit, "censored ~ kind + [x ~ z1]", {}),
        (sem.Heckman, "y ~ w", {"selection": "selected ~ z3 + kind"}),
    ],
)
def test_a_base_level_that_decides_the_outcome_is_named(data, model, formula, options):
    data.loc[data["kind"] == "a", ["binary", "censored", "selected"]] = 0.0
    with pytest.raises(sem.DataError, match=r"in some rows, the level a of \S*kind[^[]* tells"):
        model.from_formula(formula, data, **options).fit()


def test_the_base_of_dummies_made_by_hand(data):
    data = data.assign(b=data["kind"] == "b", c=data["kind"] == "c", binary=data["binary"] * (data["kind"] != "a"))
    with pytest.raises(sem.DataError, match="a zero in each of b, c tells"):
        sem.Probit(data["binary"], data[["const", "w", "b", "c"]]).fit()


@pytest.mark.parametrize("codes", [(1, 2), (-1, 1), (0, 100), (1_000_001, 1_000_002)])
def test_the_advice_on_another_coding_works(data, codes):
    data["in work"] = np.where(data["binary"], codes[1], codes[0])
    with pytest.raises(sem.DataError, match="must be binary") as refusal:
        sem.Probit.from_formula("`in work` ~ w", data)
    advice = re.search(r"I\(.*\)", str(refusal.value)).group()
    assert_allclose(*(sem.Probit.from_formula(f"{y} ~ w", data).fit().params for y in (advice, "binary")))


@pytest.mark.parametrize(
    ("model", "formula", "options", "message"),
    [
        (sem.Probit, "I(binary + 9 * (period == 0) * (1 - binary)) ~ w", {}, "code for no answer"),
        (sem.Probit, "I(period / 9) ~ w", {}, "For shares"),
        (sem.Probit, "I(period + 1) ~ w", {}, r"> 5.5\)"),
        (sem.Heckman, "y ~ w", {"selection": "const ~ z3"}, "needs the rows that are not selected"),
        (sem.Heckman, "y ~ w", {"selection": "selected ~ 1"}, "Add to the selection a variable"),
        (sem.Heckman, "I(2 * w) ~ w", {"selection": "selected ~ z3"}, "exactly in the selected rows"),
        (sem.HetProbit, "binary ~ w", {"scale": "1"}, "use Probit"),
    ],
)
def test_refusals_name_a_remedy(data, model, formula, options, message):
    with pytest.raises(sem.SEMError, match=message):
        model.from_formula(formula, data, **options).fit()


@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize(("side", "limit"), [("left", 6.2146), ("left", 0), ("right", 6.22)])
@pytest.mark.parametrize(
    ("model", "formula"), [(sem.Tobit, "c ~ x"), pytest.param(sem.IVTobit, "c ~ [x ~ z1]", marks=pytest.mark.sweep)]
)
def test_a_limit_that_misses_the_pile(data, model, formula, side, limit, precision):
    data["c"] = (np.maximum if side == "left" else np.minimum)(data["y"] + 5.5, np.log(500)).astype(precision)
    limits = {"left": None, side: limit}
    with pytest.warns(UserWarning, match=f"never reaches the {side} limit") as seen:
        assert "piles up" in model.from_formula(formula, data, **limits).fit().summary().as_text()
    advised = float(re.search(rf"{side}=(\d+\.\d+)", str(seen[0].message)).group(1))
    fits = [model.from_formula(formula, data, **{**limits, side: value}).fit() for value in (advised, np.log(500))]
    assert_allclose(fits[0].params, fits[1].params, rtol=1e-5)


def test_a_column_of_limits_that_is_rounded_both_ways(data):
    cap = np.log(np.resize([500, 700, 900], len(data)))
    data["c"] = np.minimum(data["y"] + 5.5, cap)
    missed = np.count_nonzero((data["c"] == cap) & (cap.round(3) > cap))
    with pytest.warns(UserWarning, match=f"misses the right limit by no more than rounding in {missed} rows"):
        sem.Tobit.from_formula("c ~ x", data, right=cap.round(3)).fit()


def test_censored_rows_left_in_a_truncated_sample(data):
    data["c"] = np.maximum(data["y"] + 7, np.log(500))
    with pytest.warns(UserWarning, match="leave them out or use Tobit"):
        sem.Truncated.from_formula("c ~ x", data, left=6.2146).fit()


@pytest.mark.parametrize(
    ("outcome", "left"),
    [("y + 20", 0), ("np.round(y + 20)", 0), ("np.maximum(np.round(y + 1000, 1), 1000)", 1000), ("np.exp(3 * y)", 0)],
)
def test_an_outcome_without_a_pile_inside_its_limit_is_silent(data, outcome, left):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert sem.Tobit.from_formula(f"I({outcome}) ~ x", data, left=left).fit().converged


@pytest.mark.parametrize(("model", "outcome"), [(sem.BoxCox, "positive"), (sem.Arcsinh, "signed")])
def test_a_refit_without_the_data_says_so(data, model, outcome):
    results = model.from_formula(f"{outcome} ~ w", data).fit()
    results.remove_data()
    for call, argument in [
        (results.lr_test, "w = 0.3"),
        (results.lm_test, "lambda = 0"),
        (results.profile_loglike, [1]),
    ]:
        with pytest.raises(sem.DataError, match="remove_data"):
            call(argument)
