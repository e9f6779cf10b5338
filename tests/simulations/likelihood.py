"""Likelihood models."""

import numpy as np
from scipy import stats

import statsmodels_sem as sem

from . import COVERAGE, SIZE, Above, Reported, covers, rejects, rows, study, within
from ._draws import correlated, error_pair, frame

NOBS = 500
KINDS = ["heteroskedasticity", "normality", "simultaneity", "sampling", "omitted", "information-matrix"]
LOGIT_KINDS = [kind for kind in KINDS if kind != "sampling"]  # A logit's intercept absorbs sampling on the outcome.


def latent(rng, departure=None, errors="normal", nobs=NOBS):
    """y = w + x + u, where z moves x, with the `departure` that one kind of test looks for."""
    size = 4 * nobs if departure == "sampling" else nobs
    (w, z, v), u = rng.normal(size=(3, size)), getattr(rng, errors)(size=size)
    x = (z + v) / np.sqrt(2)
    match departure:
        case "heteroskedasticity" | "information-matrix":
            u *= np.exp(0.5 * w)
        case "normality":
            u = rng.exponential(size=size) - 1
        case "simultaneity":
            u = correlated(v, u, 0.4)
        case "omitted":
            u += 0.25 * w**2
    data = frame(y=w + x + u, w=w, x=x, z=z)
    if departure == "sampling":
        data = data[(data["y"] > 0) | (rng.uniform(size=size) < 0.1)][:nobs]
    return data


def fit(model, data):
    outcome = data["y"].clip(lower=0) if model is sem.Tobit else (data["y"] > 0) * 1.0
    return model(outcome, data[["const", "w", "x"]]).fit()


def detects(results, data, kind, method=None):
    variables = data[["x", "z"]] if kind == "simultaneity" else None
    return rejects(results.specification_test(kind, variables, method))


def size_targets(kinds):
    return (
        rows("Interval of the {} covers", ["slope", "average marginal effect"], COVERAGE)
        | rows("Test of {} rejects", kinds, SIZE)
        | rows("Test of {} (opg) rejects", kinds, Reported())
    )


def size_rows(model, data, kinds, effect):
    """`effect` is the true marginal effect of w as a function of the index."""
    results = fit(model, data)
    margins, truth = results.get_margeff(), effect(data["w"] + data["x"]).mean()
    return {
        "Interval of the slope covers": covers(results, "w", 1),
        "Interval of the average marginal effect covers": within(margins.margeff["w"], margins.margeff_se["w"], truth),
        **{f"Test of {kind} rejects": detects(results, data, kind) for kind in kinds},
        **{f"Test of {kind} (opg) rejects": detects(results, data, kind, "opg") for kind in kinds},
    }


def power_rows(model, rng):
    samples = {kind: latent(rng, kind) for kind in KINDS}
    return {f"Test of {kind} rejects": detects(fit(model, data), data, kind) for kind, data in samples.items()}


@study(size_targets(KINDS), quick=40, full=2000)
def probit_size(rng):
    """A correctly specified probit with two regressors; n = 500."""
    return size_rows(sem.Probit, latent(rng), KINDS, stats.norm.pdf)


@study(size_targets(LOGIT_KINDS), quick=30, full=2000)
def logit_size(rng):
    """A correctly specified logit; n = 500."""
    return size_rows(sem.Logit, latent(rng, errors="logistic"), LOGIT_KINDS, stats.logistic.pdf)


@study(size_targets(KINDS), quick=30, full=2000)
def tobit_size(rng):
    """A correctly specified Tobit, half of it censored; n = 500."""
    return size_rows(sem.Tobit, latent(rng), KINDS, stats.norm.cdf)


@study(
    rows("Test of {} rejects", KINDS, Above(0.5))
    | {"Test of sampling rejects": Reported(), "Test of sampling rejects at n = 10,000": Above(0.5)},
    quick=20,
    full=500,
)
def probit_power(rng):
    """
    The probit with each test's own departure: a deviation of exp(w / 2), also for the information matrix; exponential
    errors; a correlation of 0.4 with the first stage's error; a tenth of the zeros kept; an omitted square; n = 500.
    """
    large = latent(rng, "sampling", nobs=10_000)
    return power_rows(sem.Probit, rng) | {
        "Test of sampling rejects at n = 10,000": detects(fit(sem.Probit, large), large, "sampling")
    }


@study(rows("Test of {} rejects", KINDS, Above(0.5)), quick=10, full=500)
def tobit_power(rng):
    """The Tobit with the same departures; n = 500."""
    return power_rows(sem.Tobit, rng)


TRUTH = {
    "HetProbit": {"w": 1, "scale_z": 0.3},
    "HetNormal": {"w": 1, "scale_z": 0.3},
    "Truncated": {"w": 1, "sigma": 1},
    "BoxCox": {"w": 1, "lambda": 0.5},
    "Arcsinh": {"w": 1, "lambda": 0.5},
}


@study(
    {f"{model} covers ``{name}``": COVERAGE for model, truth in TRUTH.items() for name in truth}
    | {"Outer-product ``information_matrix_test`` of HetNormal rejects": Reported()},
    quick=25,
    full=2000,
)
def other_densities(rng):
    """Each model on data of its own kind; n = 500, of which truncation leaves about 380."""
    w, z, u = rng.normal(size=(3, NOBS))
    data = frame(w=w, z=z, plain=1 + w + u, spread=w + np.exp(0.3 * z) * u)
    exog, kept = data[["const", "w"]], data["plain"] > 0
    models = [
        sem.HetProbit((data["spread"] > 0) * 1.0, exog, data[["z"]]),
        sem.HetNormal(data["spread"], exog, data[["const", "z"]]),
        sem.Truncated(data["plain"][kept], exog[kept]),
        sem.BoxCox((1 + 0.5 * (6 + data["plain"])) ** 2, exog),
        sem.Arcsinh(np.sinh(0.5 * data["plain"]) / 0.5, exog),
    ]
    fits = {type(model).__name__: model.fit() for model in models}
    return {
        f"{model} covers ``{name}``": covers(fits[model], name, value)
        for model, truth in TRUTH.items()
        for name, value in truth.items()
    } | {
        "Outer-product ``information_matrix_test`` of HetNormal rejects": rejects(
            sem.information_matrix_test(fits["HetNormal"], method="opg")
        )
    }


@study(
    {f"{model} ({m}) covers": COVERAGE for model in ("IVProbit", "IVTobit", "Heckman") for m in ("ml", "twostep")},
    quick=25,
    full=2000,
)
def endogeneity_and_selection(rng):
    """A slope where the error has correlation 0.6 with that of the first stage, or of selection; n = 500."""
    (w, z1, z2), (u, v) = rng.normal(size=(3, NOBS)), error_pair(rng, NOBS, rho=0.6)
    data = frame(w=w, z1=z1, z2=z2, x=0.5 * (w + z1 + z2) + v)
    y = 0.5 * w - 0.5 * data["x"] + u
    exog, instrument = data[["const", "w", "x"]], data[["const", "w", "z1", "z2"]]
    models = [
        (sem.IVProbit((y > 0) * 1.0, exog, instrument), "x", -0.5),
        (sem.IVTobit(y.clip(lower=0), exog, instrument), "x", -0.5),
        (sem.Heckman(data["w"] + u, data[["const", "w"]], (data["x"] > 0) * 1.0, instrument), "w", 1),
    ]
    return {
        f"{type(model).__name__} ({method}) covers": covers(model.fit(method=method), name, truth)
        for model, name, truth in models
        for method in ("ml", "twostep")
    }
