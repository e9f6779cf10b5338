"""The Wald, score and criterion-difference tests of restrictions on any estimate."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy import special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..errors import CollinearityWarning, NotApplicableError, SpecificationError, listing, warn
from ..numerics.factor import gram
from ..numerics.factored import Factored
from ..numerics.linalg import column_norms, independent_rows, least_squares, qr
from ..numerics.optimization.constraints import Constraints, eliminate
from ..numerics.optimization.quadratic import Quadratic
from ..saving.state import replaced
from ..type_names import Array
from .covariance import Covariance
from .estimate import Estimate
from .hypothesis_test import HypothesisTest, chi2_test
from .sandwich import Sandwich, sandwich
from .starts import restricted_minimum
from .validity import require_groups


@dataclass(frozen=True)
class Contrasts:
    """
    How far some restrictions are from holding, with the delta method's covariance.

    `rounding` is the size against which each standard error counts as zero.
    """

    slack: Array
    jacobian: Array
    covariance: Factored
    rounding: Array

    @classmethod
    def at(cls, hypothesis: Constraints, params: Array, covariance: Factored) -> Contrasts:
        """Evaluate `hypothesis` at `params`, whose covariance is `covariance`."""
        slack, jacobian = hypothesis.evaluate(params)
        if not (finite := np.isfinite(slack + jacobian.sum(axis=1))).all():
            raise SpecificationError(
                f"{listing(np.asarray(hypothesis.labels)[~finite])} has no finite value and derivative at the "
                "estimate. Write it without the division, root or logarithm that fails."
            )
        largest = np.abs(jacobian) @ np.linalg.norm(covariance.outer, axis=1)
        return cls(slack, jacobian, covariance.times(jacobian), 1e-12 * largest)

    @property
    def sd(self) -> Array:
        """The standard errors; exactly zero for a combination that the fit's constraints fix."""
        sd = np.sqrt(self.covariance.variances)
        return np.where(sd > self.rounding, sd, 0.0)


def equalities(hypothesis: Constraints) -> Constraints:
    """Return `hypothesis`, or refuse it if it has an inequality."""
    if hypothesis.inequality.any():
        raise SpecificationError(f"This test takes equalities. For '{hypothesis}' use boundary_test.")
    return hypothesis


def wald_statistic(hypothesis: Constraints, params: Array, covariance: Factored) -> tuple[float, int]:
    """The chi-squared Wald statistic and its degrees of freedom, which count a repeated restriction once."""
    contrasts = Contrasts.at(equalities(hypothesis), params, covariance)
    rows = _distinct_rows(hypothesis, contrasts)
    return _quadratic(contrasts, contrasts.slack, rows, hypothesis)


def _distinct_rows(hypothesis: Constraints, contrasts: Contrasts) -> list[int]:
    slack, jacobian = contrasts.slack, contrasts.jacobian
    rows = independent_rows(jacobian)
    if len(rows) == len(slack):
        return rows
    if not hypothesis.is_linear:
        warn(
            f"The Jacobian of {hypothesis} has rank {len(rows)}, not {len(slack)}, at the estimate. A redundant "
            "restriction was left out, and the chi-squared distribution may not hold.",
            CollinearityWarning,
        )
        return rows
    scaled = (jacobian / column_norms(jacobian)).T
    shares = least_squares(scaled[:, rows], scaled).T
    size = np.abs(shares) @ (np.abs(slack) + np.abs(hypothesis.targets))[rows]
    if (np.abs(shares @ slack[rows] - slack) > 1e-8 * (size + size.mean())).any():
        raise SpecificationError(f"The restrictions {hypothesis} contradict each other. Remove or correct one.")
    return rows


def _quadratic(contrasts: Contrasts, vector: Array, rows: list[int], hypothesis: Constraints) -> tuple[float, int]:
    varying = [row for row in rows if contrasts.sd[row] > 0]
    statistic, rank = contrasts.covariance.part(varying).quadratic_form(vector[varying])
    if rank == 0:
        raise NotApplicableError(
            f"{hypothesis} cannot be tested: it has no variance at this estimate. If the fit's constraints impose "
            "it, test it on the fit without them."
        )
    if rank < len(rows):
        warn(
            f"The covariance of the {len(rows)} restrictions has rank {rank}, so the test has {rank} degrees of "
            "freedom. Too few clusters, or restrictions that the fit already imposes, do this.",
            CollinearityWarning,
        )
    return statistic, rank


def score_test(
    restricted: Estimate, hypothesis: Constraints, covariance: Covariance, unrestricted: Estimate | None = None
) -> HypothesisTest:
    """
    The score test, from an estimate whose last constraints are `hypothesis`.

    It is the Wald statistic of one Newton step from the restricted estimate, with the
    covariance taken there. With a sandwich that is the robust score test. Given the
    `unrestricted` estimate, it warns of a score that is small although the restriction is costly.
    """
    criterion, params, solution = restricted.criterion, restricted.params, restricted.solution
    local = criterion.expand(params)
    maintained = restricted.working(solution.constraints.subset(np.flatnonzero(solution.active[: -len(hypothesis)])))
    free = eliminate(*maintained.evaluate(params), local.scale)[1] if maintained else None
    tested = restricted.working(hypothesis)
    notes = [f"Covariance: {covariance.description}."] * covariance.robust
    if covariance.robust:
        found = _robust_step(restricted, covariance, free, tested)
    elif not (found := sandwich(restricted, covariance, free)).definite:
        found = sandwich(restricted, dataclasses.replace(covariance, kind="opg"), free)
        notes = ["The Hessian is not definite at the restricted estimate, so the outer product of the scores was used."]
    root, contrasts = found.root, Contrasts.at(tested, params, found.covariance)
    if hasattr(criterion, "loglikeobs") and not (found.definite and _has_scores(restricted, root, contrasts.jacobian)):
        raise NotApplicableError(
            f"The score test has no meaning at {hypothesis}: there a combination of the scores is zero in every row, "
            "as where the likelihood is even in a parameter or does not depend on it. Use lr_test or wald_test."
        )
    rows = independent_rows(contrasts.jacobian)
    notes.append(require_groups(len(rows), covariance, criterion.table.nobs))
    statistic, df = _quadratic(contrasts, (contrasts.jacobian @ root) @ (local.gradient @ root), rows, hypothesis)
    if not solution.converged:
        notes.append("The fit under the restrictions did not reach its optimum, so the statistic is not reliable.")
        warn(notes[-1], ConvergenceWarning)
    elif unrestricted and special.chdtrc(df, statistic) > 0.01 and _is_far(unrestricted, params, covariance, df):
        notes.append(
            "The score is small only because the criterion is flat there, far from its minimum, so the test has no "
            "power. Use wald_test or lr_test."
        )
        warn(notes[-1])
    return chi2_test("Score (LM) test", str(hypothesis), statistic, df, " ".join(filter(None, notes)))


def _robust_step(restricted: Estimate, covariance: Covariance, free: Array | None, tested: Constraints) -> Sandwich:
    """The sandwich of the Newton step. Its bread matters only as it says what to partial out of the tested scores."""
    criterion, params = restricted.criterion, restricted.params

    def with_bread(bread: Quadratic) -> Sandwich:
        changed = dataclasses.replace(restricted, criterion=replaced(criterion, bread=lambda params: bread))
        return sandwich(changed, covariance, free)

    # Far from the estimate the observed curvature says little about how the scores move together; the expected does.
    found = with_bread(expected := criterion.information(params))
    jacobian = tested.evaluate(params)[1]
    across = gram(jacobian / column_norms((jacobian / expected.scale).T)[:, None])
    for stiffness in (1.0, 1e2, 1e4, 1e6):
        if found.definite:
            break
        # Curvature across the restrictions makes the bread definite, and leaves the statistic as it is.
        found = with_bread(Quadratic(0.0, expected.gradient, expected.hessian + stiffness * across))
    return found


def _has_scores(restricted: Estimate, root: Array, jacobian: Array) -> bool:
    """Whether a likelihood's scores vary in every tested direction, by more than rounding beside its curvature."""
    criterion, tested = restricted.criterion, jacobian @ root
    directions = root @ qr(tested[independent_rows(tested)].T)[0]
    products = Covariance("HC0").meat(criterion.table, criterion.influence(restricted.params, directions))
    return bool(np.linalg.eigvalsh(products).min(initial=np.inf) > 1e-14 * criterion.unit)


def _is_far(estimate: Estimate, point: Array, covariance: Covariance, df: int) -> bool:
    """Whether both the criterion and the estimate's covariance put `point` beyond any doubt."""
    criterion, bound = estimate.criterion, special.chdtri(df, 1e-8)
    if not 2 * (criterion.value(point) - criterion.value(estimate.params)) > bound * criterion.unit:
        return False
    spread = sandwich(estimate, covariance, estimate.solution.free).covariance
    return spread.quadratic_form(point - estimate.params)[0] > special.chdtri(estimate.solution.n_free, 1e-8)


def criterion_test(estimate: Estimate, hypothesis: Constraints, covariance: Covariance) -> HypothesisTest:
    """Twice the rise in the estimate's own criterion when `hypothesis` is imposed."""
    criterion, solution = estimate.criterion, estimate.solution
    if not criterion.is_efficient(covariance):
        cause = f"the covariance ({covariance.description}) is not the one that the criterion assumes"
        raise NotApplicableError(
            f"The criterion difference is not chi-squared here: "
            f"{cause if criterion.efficient else 'the estimator does not use the efficient weight'}. "
            "Use wald_test or lm_test, which stay valid."
        )
    joint, sides = estimate.working(solution.constraints + equalities(hypothesis)), solution.constraints.inequality
    restricted = restricted_minimum(estimate, joint)
    df = solution.n_free - restricted.n_free
    if bound := sides.any() and (solution.active | restricted.active[: len(sides)])[sides].any():
        # A bound that starts or stops binding is no part of the hypothesis.
        jacobian = joint.evaluate(restricted.params)[1][~joint.inequality]
        df = len(independent_rows(jacobian)) - len(independent_rows(jacobian[: -len(hypothesis)]))
    if df <= 0:
        raise NotApplicableError(f"The fit's constraints already impose {hypothesis}. Test it on the fit without them.")
    statistic = 2 * (criterion.value(restricted.params) - criterion.value(solution.params))
    note = "An inequality binds, so the chi-squared distribution is only approximate." if bound else ""
    if not (restricted.converged and solution.converged) or statistic < -1e-6 * criterion.unit:
        note = "One of the two fits did not reach its optimum, so the statistic is not reliable."
        warn(note, ConvergenceWarning)
    is_likelihood = hasattr(criterion, "loglikeobs") or getattr(criterion, "is_liml", False)
    name = "Likelihood ratio test" if is_likelihood else criterion.difference_name
    return chi2_test(name, str(hypothesis), statistic, df, note)
