"""How to put each test to a true hypothesis, and to a false one."""

import copy
import functools
from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

import statsmodels_sem as sem

FAR = 8
"""How many standard errors from the truth a false value lies."""

EXEMPT = {
    "t_test_pairwise": "It is t_test of a factor's contrasts.",
    "weak_instrument_test": "It compares statistics with critical values, and has no p-value.",
}


@dataclass(frozen=True)
class Probe:
    """
    One form of the test `method`. `call` takes a `Trial`.

    `about` is what the null hypothesis says: that a parameter has the trial's ``"value"``; that the
    ``"model"``, or its error's ``"shape"``, is true; that its errors are ``"uncorrelated"`` too, or have
    no ``"serial"`` correlation; that it has no ``"selection"``; or that it is ``"unidentified"``.
    A costly probe runs in one of `every` replications. One that is not `powerful` has no alternative
    that every model must detect.
    """

    method: str
    about: str
    call: Callable
    form: str = ""
    every: int = 1
    powerful: bool = True
    needs: str = ""

    def __str__(self):
        return self.method + (f", {self.form}" if self.form else "")

    def is_offered(self, results):
        kind = type(results._results)
        return (hasattr(kind, self.method) or self.method in functions()) and hasattr(kind, self.needs or "summary")


def functions():
    """The tests that take a fit as their argument."""
    return [name for name in sem.__all__ if name.endswith("_test")]


def offered(results):
    """The name of every test of `results`."""
    return {name for name in dir(results) if "test" in name and not name.startswith("_")} | set(functions())


def residuals(results, params):
    """Something of each row that has mean zero, given the exogenous variables, at the true `params`."""
    if isinstance(results.model, sem.GMM):
        return results.model.momcond(params)[:, 0]
    moved = copy.copy(results._results)
    moved.params = np.asarray(params)
    values = moved.resid_generalized if hasattr(type(moved), "resid_generalized") else moved.resid
    return np.asarray(values).reshape(results.nobs, -1)[:, 0]


def further_moments(trial):
    """The residual times the exogenous series. Estimation sets some combinations of them to zero, or nearly."""
    series = trial.column(["z1", "z2", "z3"])
    return lambda params: residuals(trial.results, params)[:, None] * series


def skewed_moments(trial):
    """The residual times squares and a product, on which the outer-product form rejects too often."""
    w, z = trial.column(["w", "z3"]).T
    return residuals(trial.results, trial.results.params)[:, None] * np.column_stack([w**2, z, z**2, w * z])


def against_a_constraint(trial):
    return sem.hausman_test(trial.results, trial.model.fit_constrained(trial.hypothesis(), **trial.fit))


def weak_robust(trial, method="ar"):
    if hasattr(trial.results, "control_function"):
        return trial.results.weak_robust_test(trial.value("x"), method)
    return trial.results.weak_robust_test([trial.value(name) for name in trial.results.params.index])


def specification(kind, variables=None):
    def call(trial):
        return trial.results.specification_test(kind, None if variables is None else trial.column(variables))

    return Probe("specification_test", "shape", call, kind)


def own(method, about, *arguments, **more):
    return Probe(method, about, lambda trial: getattr(trial.results, method)(*arguments), **more)


def of_the_slope(method):
    return Probe(method, "value", lambda trial: getattr(trial.results, method)(trial.hypothesis()))


def as_term(trial):
    table = trial.results.wald_test_terms(skip_single=True, extra_constraints=[("slope", trial.hypothesis())]).table
    return SimpleNamespace(pvalue=table.loc["slope", "pvalue"])


PROBES = [
    *map(of_the_slope, ["t_test", "wald_test", "lm_test", "lr_test"]),
    Probe("f_test", "value", lambda t: t.results.f_test(t.hypothesis(*t.results.params.index[:3]))),
    Probe("wald_test_terms", "value", as_term, every=3),
    Probe("boundary_test", "value", lambda t: t.results.boundary_test(t.hypothesis().replace("=", "<="))),
    Probe("weak_robust_test", "value", weak_robust),
    *(
        Probe("weak_robust_test", "value", functools.partial(weak_robust, method=form), form, needs="control_function")
        for form in ("lm", "clr")
    ),
    Probe("hausman_test", "value", against_a_constraint, "constraint", every=3),
    Probe("hausman_test", "model", lambda t: sem.hausman_test(t.rival(), t.results), "rival", 3, powerful=False),
    own("overid_test", "model"),
    Probe("jtest", "model", lambda t: SimpleNamespace(pvalue=t.results.jtest()[1]), every=3),
    Probe("orthogonality_test", "model", lambda t: t.results.orthogonality_test(t.last_instrument())),
    Probe(
        "moment_test",
        "model",
        lambda t: t.results.moment_test(np.eye(len(t.results.moment_names))[t.last_instrument()]),
        "combinations",
        needs="moment_test",
    ),
    Probe("moment_test", "model", lambda t: sem.moment_test(t.results, further_moments(t)), "function", every=3),
    Probe("moment_test", "model", lambda t: sem.moment_test(t.results, skewed_moments(t)), "array", every=3),
    Probe("omitted_variables_test", "model", lambda t: t.results.omitted_variables_test(t.column("z3"), True)),
    Probe("instrumented_score_test", "model", lambda t: sem.instrumented_score_test(t.results, t.column(["z2", "z3"]))),
    Probe("information_matrix_test", "model", lambda t: sem.information_matrix_test(t.results), every=3),
    *map(specification, ["heteroskedasticity", "normality", "sampling", "omitted"]),
    specification("simultaneity", ["z2"]),
    own("endogeneity_test", "uncorrelated"),
    own("selection_test", "selection"),
    own("independence_test", "uncorrelated"),
    Probe("cov_restrictions_test", "uncorrelated", lambda t: t.results.cov_restrictions_test(t.restrictions())),
    own("rank_test", "unidentified"),
    own("serial_correlation_test", "serial", 2),
]
