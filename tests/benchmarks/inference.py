"""Diagnostics, identification and resampling."""

import time

import numpy as np
import pandas as pd

import statsmodels_sem as sem

from . import Case, Timed, benchmark, best_time
from .linear import IV_FORMULA, iv_data, system_data


@benchmark("at most 1.5 fits")
def diagnostics():
    """2SLS with all its homoskedastic diagnostics; 1,000,000 rows, 20 columns"""
    data = iv_data()

    def fit():
        return sem.IV2SLS.from_formula(IV_FORMULA, data).fit()

    def diagnose():
        results = fit()
        sets = [results.weak_robust_conf_set(method=method) for method in ("ar", "lm", "clr")]
        return results.bse, results.diagnostics(), results.first_stage, results.weak_instrument_test(), sets

    return Case(diagnose, baselines={"the fit alone": lambda: fit().bse}, data_bytes=data.memory_usage().sum())


@benchmark("at most 5 fits, or 0.1 s")
def summaries():
    """`summary()` after a fit on 100,000 rows"""
    rng, nobs = np.random.default_rng(0), 100_000
    data = pd.DataFrame(rng.normal(size=(nobs, 8)), columns=["w", "z1", "z2", "z3", "z4", "u", "v1", "v2"])
    data = data.assign(judge=rng.integers(180, size=nobs), state=rng.integers(500, size=nobs))
    data = data.eval("x1 = 0.01 * z1 + 0.5 * u + v1").eval("x2 = 0.01 * z2 + 0.5 * u + v2").eval("y = x1 + x2 + w + u")
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": "state"}}
    two, many = "y ~ w + [x1 + x2 ~ z1 + z2 + z3 + z4]", "y ~ w + [x1 ~ C(judge)]"
    system = ["y ~ w + x1", "x1 ~ w + z1 + z2"]
    fits = {
        "180 weak instruments, clustered": lambda: sem.IV2SLS.from_formula(many, data).fit(**clustered),
        "180 weak instruments, HC1": lambda: sem.IV2SLS.from_formula(many, data).fit("HC1"),
        "two endogenous regressors, clustered": lambda: sem.IV2SLS.from_formula(two, data).fit(**clustered),
        "3SLS, clustered": lambda: sem.System3SLS.from_formula(system, data).fit(**clustered),
        "IVProbit": lambda: sem.IVProbit.from_formula("I(1 * (y > 0)) ~ w + [v1 ~ x1]", data).fit(),
    }
    times = {name: summary_times(fit) for name, fit in fits.items()}
    return [f"{name}: {summary:.2g} s, **{summary / fit:.1f} fits**" for name, (fit, summary) in times.items()]


def summary_times(fit):
    """The time of `fit`, and that of the first summary of its results."""

    def summarise():
        results, start = fit(), time.perf_counter()
        text = str(results.summary())
        return Timed(time.perf_counter() - start, text)

    return best_time(fit, 2.0)[0], best_time(summarise, 2.0)[0]


@benchmark("under a second")
def identification():
    """Identification of 100 equations with 600 parameters, from formulas"""
    equations = system_data(100, 4, 1)[1]
    return Case(lambda: sem.identify(equations).identified)


@benchmark("10 times linearmodels")
def pairs_bootstrap():
    """999 pairs replications of 2SLS on Card's data"""
    data = sem.datasets.load("card").assign(const=1.0)
    controls = ["const", "exper", "expersq", "black", "smsa", "south"]
    parts = [data[columns].to_numpy(float) for columns in ("lwage", controls, ["educ"], ["nearc2", "nearc4"])]

    def ours():
        results = sem.IV2SLS(parts[0], np.hstack(parts[1:3]), np.hstack(parts[1::2])).fit()
        return np.median(results.bootstrap(999, seed=0).params, axis=0)[-1]

    def linearmodels():
        from linearmodels.iv import IV2SLS

        draws = np.random.default_rng(0).integers(len(data), size=(999, len(data)))
        fits = (IV2SLS(*(part[rows] for part in parts)).fit(cov_type="unadjusted") for rows in draws)
        return np.median([results.params.iloc[-1] for results in fits])

    # The draws differ, so the medians agree only to simulation error.
    return Case(ours, {"linearmodels in a loop": linearmodels}, rtol=0.05)


def var_data(nobs, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(nobs, 3)) @ np.array([[1, 0.5, 0.3], [0, 1, 0.4], [0, 0, 1]])
    for row in range(1, nobs):
        values[row] += 0.5 * values[row - 1]
    return pd.DataFrame(values, columns=["a", "b", "c"])


@benchmark("5 times statsmodels")
def svar_bands():
    """1,000 bootstrap responses of a structural VAR; 3 variables, 2 lags, 200 rows"""
    data = var_data(200)
    lower = np.tril(np.ones((3, 3), dtype=bool), -1)

    def ours():
        model = sem.StructuralVAR(data, 2, A=np.where(lower, np.nan, np.eye(3)), B=np.diag([np.nan] * 3))
        return np.abs(model.fit(small_sample=True).irf(10, reps=1000, seed=0).irfs[1])

    def statsmodels():
        from statsmodels.tsa.vector_ar.svar_model import SVAR

        patterns = {"A": np.where(lower, "E", np.eye(3, dtype=int)), "B": np.where(np.eye(3), "E", "0")}
        results = SVAR(data.to_numpy(), "AB", **patterns).fit(maxlags=2, solver="bfgs")
        results.sirf_errband_mc(repl=1000, steps=10)
        return np.abs(results.irf(10).svar_irfs[1])

    return Case(ours, {"statsmodels": statsmodels}, rtol=1e-2)
