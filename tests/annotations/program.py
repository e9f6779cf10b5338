"""A user's program for mypy. A line that must be rejected ignores that error, and mypy reports an idle ignore."""

from typing import assert_type

import pandas as pd

import statsmodels_sem as sem


def one_equation(data: pd.DataFrame) -> None:
    model = sem.IV2SLS.from_formula("y ~ w + [x ~ z1 + z2]", data, weights="weight", missing="drop")
    res = assert_type(assert_type(model, sem.IV2SLS).fit("cluster", {"groups": "unit"}), sem.IVResults)
    assert_type(res.params, pd.Series)
    assert_type(res.conf_int(), pd.DataFrame)
    assert_type(res.cov_params(), pd.DataFrame)
    assert_type(res.first_stage, pd.DataFrame)
    assert_type(res.overid_test().pvalue, float)
    assert_type(res.weak_robust_conf_set(), sem.ConfidenceSet)
    assert_type(res.get_robustcov_results("HC1"), sem.IVResults)
    assert_type(model.fit_constrained("w = 0.5"), sem.IVResults)
    assert_type(sem.IVLIML.from_formula("y ~ [x ~ z1]", data).fit().kappa, float)
    assert_type(
        sem.hausman_test(res, sem.IV2SLS.from_formula("y ~ w + x", data).fit("cluster", {"groups": "unit"})),
        sem.HypothesisTest,
    )


def likelihoods(data: pd.DataFrame) -> None:
    probit = assert_type(sem.Probit.from_formula("binary ~ w", data).fit(), sem.BinaryResults)
    assert_type(probit.get_margeff(), sem.MarginalEffects)
    assert_type(probit.get_prediction(data), sem.Prediction)
    assert_type(sem.Tobit.from_formula("censored ~ w", data, left=0).fit_constrained("w >= 0"), sem.TobitResults)
    assert_type(sem.Heckman.from_formula("y ~ w", data, selection="selected ~ w + z3").fit(), sem.HeckmanResults)


def systems(data: pd.DataFrame) -> None:
    market = {"demand": "y ~ x + w", "supply": "y ~ x + z1 + z2"}
    res = assert_type(sem.System3SLS.from_formula(market, data, endogenous=["x"]).fit(), sem.SystemResults)
    assert_type(res.equations["demand"], sem.EquationResults)
    assert_type(res.predict(data), pd.DataFrame)
    assert_type(float(res.rsquared), float)
    assert_type(res.reduced_form(), sem.ReducedForm)
    assert_type(sem.StructuralVAR.from_formula("y + x", data, 1).fit().fevd(), sem.VarianceDecomposition)


def mistakes(data: pd.DataFrame, res: sem.IVResults, system: sem.SystemResults) -> None:
    print(res.parms)  # type: ignore[attr-defined]
    print(res.overid_test().p_value)  # type: ignore[attr-defined]
    print(res.get_margeff())  # type: ignore[attr-defined]
    print(system.equations["demand"].parms)  # type: ignore[attr-defined]
    print(sem.Probit.from_formula("binary ~ w", data).fitt())  # type: ignore[attr-defined]
    print(sem.Probit.from_formula("binary ~ w", data, weight="weight"))  # type: ignore[call-arg]
