"""The Hausman test of any two fits on one sample, from their rows' effects on the estimates."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from scipy import special

from ..errors import NotApplicableError, listing
from ..estimation.diagnostics.corrected import first_order, sandwich_of
from ..estimation.linear.equations import LinearSystem
from ..estimation.moments.conditions import MomentCriterion
from ..estimation.moments.gls import GLSCriterion, weighted_criterion
from ..estimation.moments.products import LinearizedMoments
from ..inference.covariance import Covariance
from ..inference.crowding import with_crowding
from ..inference.estimate import Estimate
from ..inference.hypothesis_test import HypothesisTest, chi2_test
from ..inference.validity import require_groups
from ..numerics.factor import gram, upper_factor
from ..numerics.linalg import independent_columns, quadratic_form, solve_upper
from ..saving.state import replaced
from ..type_names import Array, Names
from .contrast import null_statistics
from .foreign import Fit, as_fit
from .pairs import changed_names, check_same_sample, common_covariance, compared_names, share_frequencies

_MOST_SIZE = 0.075  # Five standard errors of the simulation above 5%.


def hausman_test(consistent: object, efficient: object, params: Names | None = None) -> HypothesisTest:
    """
    Test whether two estimators of the same parameters differ by more than chance.

    Parameters
    ----------
    consistent : results
        A fit that is consistent under the null and the alternative.
    efficient : results
        A fit on the same rows that is consistent only under the null. It need not be efficient.
        Either may be one of statsmodels' ``OLS``, ``WLS``, ``Logit``, ``Probit``, ``Poisson`` or ``GLM``.
    params : list of str, optional
        The parameters to compare; by default all that the fits share by name. Under a robust covariance that leaves
        out the constant, if one fit has further parameters.

    Returns
    -------
    HypothesisTest

    Notes
    -----
    The covariance of the difference comes from each row's effect on both estimates, not from
    the difference of their covariances. So the statistic is never negative, and it holds under
    the robust or clustered covariance of either fit. With two ``"nonrobust"`` linear fits it is
    the classical statistic, with the errors' covariance of `efficient`.

    The degrees of freedom are that covariance's rank. It is exact for two moment estimators of the
    same parameters, which are compared at one estimate of the moments' covariance and derivative
    (Newey, 1985). LIML, FIML, minimum distance, CUE and empirical likelihood enter as the GMM estimator
    that they equal to first order. Otherwise a direction counts as degenerate if its variance is below
    ``n ** (-1/3)`` of the largest (Lutkepohl and Burda, 1997), or, within one model, below
    ``n ** (-3/4)`` of the estimators' own.

    Where sampling error in the first stages helps to part two moment estimators, as with irrelevant
    instruments, the statistic is larger than chi-squared. Its p-value is then simulated, and the note says so.
    """
    given = as_fit(consistent, "consistent"), as_fit(efficient, "efficient")
    check_same_sample(*given)
    covariance = common_covariance(*given)
    changed = changed_names(*given)
    names = compared_names(given, params, covariance, changed)
    fits = [_to_first_order(fit) for fit in given]
    same_model = set(fits[0].names) == set(fits[1].names) or (not covariance.robust and _is_shorter(*fits))
    same_model = same_model and not changed
    exact = same_model and all(_is_linearisable(fit.estimate) for fit in fits)
    points = _common_point(fits[0], fits[1], exact) if same_model else [fit.estimate.params for fit in fits]
    if exact:
        fits = [_at_one_weight(fit, point) for fit, point in zip(fits, points, strict=True)]
    chosen = [[fit.names.index(name) for name in names] for fit in fits]
    difference = fits[0].estimate.params[chosen[0]] - fits[1].estimate.params[chosen[1]]
    sample, frequencies = fits[0].sample, share_frequencies(fits[0], fits[1], covariance)
    (first, second), covariance = _effects(fits, points, chosen, covariance, same_model, frequencies)
    count = sample.table.total_weight if frequencies else sample.nobs
    white, lengths = _directions(first, second, count, exact, same_model)
    gaps = (first - second) @ white.T
    variance = gram(gaps) if covariance.independent else covariance.meat(sample.table, lambda block: gaps[block.rows])
    statistic, df = quadratic_form(white @ difference, variance, lengths)
    if not df:
        raise NotApplicableError(
            f"The two estimators of {listing(names)} are the same, or too close to be told apart, so there is nothing "
            "to test. Compare one that rests on fewer assumptions with one that rests on more."
        )
    notes = [f"Covariance: {covariance.description}." if covariance.robust else "It assumes homoskedastic errors."]
    if not covariance.independent:
        notes.append(require_groups(len(white), covariance, sample.nobs))
    if any(fit.estimate.criterion.first_order(fit.estimate.params) for fit in given):
        notes.append("An estimator that is GMM only to first order enters as that GMM estimator.")
    null = f"both estimators of {listing(names, 6)} are consistent"
    test = chi2_test("Hausman test", null, statistic, df, " ".join(filter(None, notes)))
    # The classical form takes the errors' variance from the second fit alone.
    test = with_crowding(test, given[not covariance.robust].estimate, covariance)
    if not exact or df < len(white):
        return test
    contrasts = [white @ np.eye(len(fit.names))[own] for fit, own in zip(fits, chosen, strict=True)]
    return _calibrated(test, null_statistics([f.estimate for f in fits], points, contrasts, sandwich_of(covariance)))


def _directions(first: Array, second: Array, count: float, exact: bool, same_model: bool) -> tuple[Array, Array]:
    """The combinations of the parameters in which two sets of effects differ, and the length of each difference."""
    # Standardise each row's effects before squaring them, so that nearly collinear parameters keep their rank.
    upper = upper_factor(np.vstack([first, second]))
    kept = independent_columns(upper)
    white = np.zeros((len(kept), len(upper)))
    white[:, kept] = solve_upper(upper_factor(upper[:, kept]), np.eye(len(kept)), transpose=True)
    values, vectors = np.linalg.eigh(gram((first - second) @ white.T))
    floor = 1e-10
    if not exact:
        floor = max(floor, values.max(initial=0) * count ** (-1 / 3), same_model * count ** (-3 / 4))
    return vectors[:, values > floor].T @ white, np.sqrt(values[values > floor])


def _calibrated(test: HypothesisTest, draws: Array | None) -> HypothesisTest:
    """`test`, with its p-value from the `draws` of its statistic if those show that chi-squared would mislead."""
    if draws is None or (size := np.mean(draws > special.chdtri(test.df, 0.05))) <= _MOST_SIZE:
        return test
    note = (
        f"Chance in the first stages helps to part the estimators, so chi-squared would reject {size:.0%} of true "
        f"models at the 5% level. The p-value is from {len(draws):,} seeded draws that allow for it."
    )
    pvalue = (1 + np.count_nonzero(draws >= test.statistic)) / (1 + len(draws))
    return dataclasses.replace(test, pvalue=float(pvalue), distribution="simulated", note=f"{test.note} {note}")


def _system_of(fit: Fit) -> LinearSystem | None:
    criterion = fit.estimate.criterion
    return getattr(getattr(criterion, "moments", criterion), "system", None)


def _equation_order(fits: list[Fit]) -> list[int] | slice:
    """Where each equation of the first fit stands in the second."""
    one, other = ([e.name for e in getattr(_system_of(fit), "equations", ())] for fit in fits)
    return [other.index(name) for name in one] if len(one) > 1 and sorted(one) == sorted(other) else slice(None)


def _to_first_order(fit: Fit) -> Fit:
    """The GMM fit that stands in for LIML, FIML, CUE and their like, whose own differences have no known rank."""
    estimate = fit.estimate
    criterion = first_order(estimate)
    if type(criterion) is type(estimate.criterion):
        return dataclasses.replace(fit, estimate=dataclasses.replace(estimate, criterion=criterion))
    solution = criterion.minimize(estimate.params, estimate.solution.constraints)
    return dataclasses.replace(fit, estimate=Estimate(criterion, solution))


def _is_shorter(consistent: Fit, efficient: Fit) -> bool:
    """Whether `efficient` is the same linear model with some coefficients held at zero."""
    outcomes = [fit.sample.parts["endog"].names for fit in (consistent, efficient)]
    is_linear = all(f.estimate.criterion.error_root(f.estimate.params) is not None for f in (consistent, efficient))
    # The names that arrays get say nothing of which columns they are.
    is_named = consistent.sample.labelled and efficient.sample.labelled
    return is_linear and is_named and outcomes[0] == outcomes[1] and set(efficient.names) < set(consistent.names)


def _common_point(consistent: Fit, efficient: Fit, exact: bool) -> list[Array]:
    """
    Where to take each fit's scores: at one point they differ only as the estimators do, which reveals the rank.

    If the consistent fit's criterion has lost half its curvature there, the estimates are far apart and its
    variance at that point would hide it. Unless the comparison is `exact`, each fit then keeps its own estimate.
    """
    estimate, other = consistent.estimate, efficient.estimate
    common = other.params if other.first_step is None else other.first_step
    values = dict(zip(efficient.names, common, strict=True))
    points = [np.array([values.get(name, 0.0) for name in consistent.names]), common]
    if exact:
        return points
    root = estimate.criterion.bread(estimate.params).inverse_root(estimate.solution.free)[0]
    kept = root.T @ estimate.criterion.bread(points[0]).hessian @ root
    is_near = np.isfinite(kept).all() and np.linalg.eigvalsh(kept).min(initial=1.0) > 0.5
    return points if is_near else [estimate.params, other.params]


def _is_linearisable(estimate: Estimate) -> bool:
    """Whether the estimator, linearised at a point, is an exact combination of its moments there."""
    solution = estimate.solution
    return estimate.criterion.combines_moments and (solution.constraints.is_linear or not solution.active.any())


def _at_one_weight(fit: Fit, point: Array) -> Fit:
    """
    A moment estimator again, with its moments linearised at `point` and any estimated weight taken there.

    Weights or derivatives from two points differ by chance, which adds to the difference's covariance
    directions that it does not have in the limit, and in which the statistic is not chi-squared.
    """
    criterion, solution = fit.estimate.criterion, fit.estimate.solution
    is_given = getattr(fit.results, "_options", {}).get("sigma") is not None
    if isinstance(criterion, GLSCriterion) and len(criterion.precision) > 1 and criterion.efficient and not is_given:
        criterion = weighted_criterion(criterion.system, criterion.system.sigma_root(point))
    elif isinstance(criterion, MomentCriterion):
        moments, weighting = criterion.moments, criterion.weighting
        if weighting and not is_given and moments.is_regular(variance := moments.variance(point, weighting)):
            criterion = replaced(criterion, white=moments.whitener(variance))
        if not moments.is_linear:
            criterion = replaced(criterion, moments=LinearizedMoments(moments, point))
    return dataclasses.replace(fit, estimate=Estimate(criterion, criterion.minimize(point, solution.constraints)))


def _effects(
    fits: list[Fit],
    points: list[Array],
    chosen: list[list[int]],
    covariance: Covariance,
    same_model: bool,
    frequencies: bool,
) -> tuple[list[Array], Covariance]:
    """Rows for each fit whose products, summed as the covariance says, are the chosen parameters' covariance."""
    criteria = [fit.estimate.criterion for fit in fits]
    roots = [
        criterion.bread(point).inverse_root(fit.estimate.solution.free)[0]
        for criterion, fit, point in zip(criteria, fits, points, strict=True)
    ]

    def effects(criteria: list[Any]) -> list[Array]:
        parts = zip(criteria, points, roots, chosen, strict=True)
        return [c.table.collect(c.influence(point, root)) @ root[own].T for c, point, root, own in parts]

    one, other = (criterion.error_root(point) for criterion, point in zip(criteria, points, strict=True))
    order = _equation_order(fits)
    # Least squares rescales its weights to a mean of one, and a likelihood does not.
    units = [1.0 if frequencies else np.sqrt(c.table.total_weight / c.table.nobs) for c in criteria]
    classical = same_model and not covariance.robust
    if not classical or one is None or other is None or not np.allclose(gram(one), gram(other[:, order]), atol=0):
        counts = fits[0].sample.table.weights if frequencies else None
        rows = [own if counts is None else own / np.sqrt(counts)[:, None] for own in effects(criteria)]
        return rows, sandwich_of(covariance)
    layers = [effects([criteria[0].with_errors(row[order]), criteria[1].with_errors(row)]) for row in other]
    return [np.vstack(own) * unit for own, unit in zip(zip(*layers, strict=True), units, strict=True)], covariance
