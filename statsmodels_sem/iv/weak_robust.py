"""
Tests and confidence sets that keep their size however weak the instruments are.

A hypothesis on some coefficients says that the structural error is a combination of Y
within a subspace: the outcome net of the tested regressors, plus any of the others. Working
with the subspace, and not with the coefficients, makes an infinite value an ordinary point.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping

import numpy as np
from scipy import linalg, optimize, special

from ..errors import NotApplicableError
from ..estimation.diagnostics.strength import counts_groups
from ..estimation.linear.first_stage import FirstStage, variance_of
from ..inference.hypothesis_test import HypothesisTest, chi2_test, f_test
from ..inference.sets import ConfidenceSet, accepted, angle_grid, bracketed, extremes, from_angles
from ..inference.validity import too_few_groups
from ..numerics.factor import gram
from ..numerics.linalg import column_norms, least_squares, partial_out, whitener
from ..saving.state import HasCaches
from ..type_names import Array

NAMES = {"ar": "Anderson-Rubin", "lm": "Kleibergen LM", "clr": "Conditional likelihood ratio"}
_MOST_INSTRUMENTS_FOR_A_SET = 20


@functools.cache
def _quadrature() -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(160)
    return np.pi / 4 * (nodes + 1), weights


def clr_pvalue(statistic: float, strength: float, tested: int, spare: int) -> float:
    """
    The p-value of the likelihood ratio m, given the `strength` r of the instruments.

    The ratio exceeds m when ``A / m + B / (m + r) > 1``, for independent chi-squares A and B on
    `tested` and `spare` degrees of freedom. Their sum is independent of A's share in it, which
    is a beta variable; the integral over that share is smooth in its angle.
    """
    if not spare or statistic <= 0:
        return float(special.chdtrc(tested, max(statistic, 0)))
    angles, weights = _quadrature()
    density = weights * np.sin(angles) ** (tested - 1) * np.cos(angles) ** (spare - 1)
    bounds = statistic * (statistic + strength) / (statistic + strength * np.sin(angles) ** 2)
    return float(density @ special.chdtrc(tested + spare, bounds) / density.sum())


def _arc(centre: Array, reach: Array) -> list[tuple[float, float]]:
    """The values b for which ``(1, -b)`` is a multiple of ``centre + t * reach``, with t between -1 and 1."""
    low, high = sorted(float(-end[1] / end[0]) for end in (centre - reach, centre + reach))
    return [(low, high)] if abs(centre[0]) > abs(reach[0]) else [(-np.inf, low), (high, np.inf)]


def weak_advice(reduced: FirstStage, sets: Iterator[ConfidenceSet]) -> str:
    """What to do about weak instruments, with the lazy Anderson-Rubin `sets` unless they need a long search."""
    roles, covariance, advice = reduced.roles, reduced.covariance, "rely on weak_robust_conf_set."
    if too_few_groups(len(roles.excluded), covariance, reduced.sample.nobs):
        return ""
    if covariance.robust and (len(roles.endogenous) > 1 or len(roles.excluded) > _MOST_INSTRUMENTS_FOR_A_SET):
        return advice
    try:
        return " ".join([advice, *(f"{found}." for found in sets)])
    except NotApplicableError:
        return ""


class RobustInference(HasCaches):
    """The three tests, of the endogenous regressors at the positions `tested` among Y."""

    def __init__(self, reduced: FirstStage, tested: list[int]) -> None:
        self.reduced, self.tested, self.robust = reduced, tested, reduced.covariance.robust
        self.count, size = reduced.explained.shape
        self.others = np.delete(np.eye(size), [0, *tested], axis=1)
        self.df, self.spare = self.count - self.others.shape[1], self.count - size + 1
        few = too_few_groups(self.count, reduced.covariance, reduced.sample.nobs)
        if self.spare < 0 or few or self._is_degenerate():
            raise NotApplicableError(
                f"These tests need at least as many excluded instruments as endogenous regressors, and a covariance "
                f"({reduced.covariance.description}) of full rank for all {self.count}, so more clusters than that, "
                "in which the instruments vary."
            )

    @property
    def variance(self) -> Array:
        return self.reduced.score_variance

    def _is_degenerate(self) -> bool:
        """Whether the moments' variance is singular, or rests on no more groups than there are moments."""
        outcome = np.eye(len(self.reduced.variables))[0]
        if not self.robust:
            return not self.reduced.error_variance(outcome)
        moments = self._moments(outcome)[0]
        return len(moments) < self.count or counts_groups(float(gram(moments)), self.count)

    def _moments(self, error: Array) -> tuple[Array, Array, Array]:
        """For one combination: its whitened moments, the whitener, and `explained` net of its covariance with them."""
        white = whitener(variance_of(self.variance, error))
        moments = white @ self.reduced.explained @ error
        return moments, white, self.reduced.explained - (self.variance @ (white.T @ moments) @ error).T

    def _least(self, outcome: Array) -> tuple[float, Array]:
        """The least Anderson-Rubin statistic over the untested coefficients, and its combination of Y."""
        span = np.column_stack([outcome, self.others])
        if span.shape[1] == 1:
            return float(gram(self._moments(outcome)[0])), outcome
        vectors = self.reduced.weakest(span)[1]
        starts = range(min(2, vectors.shape[1]) if self.robust else 1)
        return min((self._descend(vectors, j) for j in starts), key=lambda found: found[0])

    def _descend(self, vectors: Array, start: int) -> tuple[float, Array]:
        """Gauss-Newton on the continuously updated statistic, over unit combinations of `vectors`."""
        point = np.eye(vectors.shape[1])[start]
        moments, white, purged = self._moments(vectors @ point)
        for _ in range(100 if self.robust else 0):
            tangent = np.linalg.qr(point[:, None], mode="complete")[0][:, 1:]
            slopes = white @ purged @ vectors @ tangent
            step = -np.linalg.lstsq(slopes, moments, rcond=None)[0]
            if gram(slopes @ step) < 1e-12:
                break
            step = tangent @ step / max(1.0, float(np.linalg.norm(step)))
            for length in 0.5 ** np.arange(25):
                trial = (point + length * step) / np.linalg.norm(point + length * step)
                there = self._moments(vectors @ trial)
                if gram(there[0]) < gram(moments) + 0.2 * length * moments @ slopes @ tangent.T @ step:
                    break
            else:
                break
            point, (moments, white, purged) = trial, there
        return float(gram(moments)), vectors @ point

    def _score_and_strength(self, error: Array) -> tuple[float, float]:
        """Kleibergen's K, and the rank statistic of the Jacobian that is independent of the moments."""
        moments, white, purged = self._moments(error)
        total = self.reduced.total
        norms = column_norms(total)
        across = np.linalg.qr((error * norms)[:, None], mode="complete")[0][:, 1:] / norms[:, None]
        jacobian = white @ purged @ across
        score = gram(moments) - gram(partial_out(moments, jacobian))
        linked = np.einsum("iajb,j,cb->iac", self.variance, error, white)
        remaining = self.variance - np.einsum("iac,jbc->iajb", linked, linked)
        # Take the weakest combination as if the errors were homoskedastic, then measure it robustly.
        spread = whitener(across.T @ np.einsum("iaja->ij", remaining) @ across)
        if not len(spread):
            return float(score), 1e100
        weakest = across @ spread.T @ np.linalg.svd(purged @ across @ spread.T)[2][-1]
        return float(score), float(gram(whitener(variance_of(remaining, weakest)) @ purged @ weakest))

    def _test(self, outcome: Array, method: str, null: str = "") -> HypothesisTest:
        (statistic, error), tested = self._least(outcome), len(self.tested)
        note = ""
        if method == "ar":
            if self.robust:
                return chi2_test(NAMES[method], null, statistic, self.df)
            return f_test(NAMES[method], null, statistic / self.df, self.df, self.reduced.df_resid)
        score, strength = self._score_and_strength(error)
        if self.others.size and (self.robust or method == "lm"):
            note = "It assumes that the instruments identify the untested coefficients well."
        if method == "lm":
            return chi2_test(NAMES[method], null, score, tested, note)
        if self.robust:
            gap = statistic - strength
            root = np.sqrt(gap**2 + 4 * score * strength)
            ratio = (gap + root) / 2 if gap >= 0 else 2 * score * strength / (root - gap)
        else:
            # Kleibergen (2021) conditions a subset's ratio on the two least roots.
            first, second = self._roots
            ratio = statistic - first
            strength = max(first + second - statistic, 0.0) if self.others.size else strength
        ratio = max(float(ratio), 0.0)
        pvalue = clr_pvalue(ratio, strength, tested, self.spare)
        return HypothesisTest(NAMES[method], null, ratio, pvalue, "conditional", tested, None, note)

    @functools.cached_property
    def _roots(self) -> Array:
        squares = self.reduced.weakest(np.eye(len(self.reduced.variables)))[0][:2]
        return self.reduced.df_resid * squares / (1 - squares)

    def test(self, values: Mapping[str, float], method: str) -> HypothesisTest:
        """Test that the coefficients have `values`, which are in the order of `tested`."""
        outcome = np.eye(len(self.reduced.variables))[0]
        outcome[self.tested] = [-value for value in values.values()]
        return self._test(outcome, method, ", ".join(f"{name} = {value:.6g}" for name, value in values.items()))

    def intervals(self, method: str, alpha: float) -> list[tuple[float, float]]:
        """The values of the one tested coefficient that are not rejected."""
        if not self.robust and not (method == "lm" and self.others.size):
            return self._homoskedastic_set(method, alpha)
        # A value is centre + scale * tan(angle), so that a finite range of angles covers the line.
        net = partial_out(self.reduced.total[:, [0, *self.tested]], self.reduced.total @ self.others)
        centre = float(least_squares(net[:, 1:], net[:, 0])[0])
        scale = float(np.linalg.norm(net[:, 0] - centre * net[:, 1]) / np.linalg.norm(net[:, 1]))
        plane = np.zeros((len(self.reduced.variables), 2))
        plane[0, 0], plane[self.tested[0]] = 1.0, (-centre, -scale)

        def outcome(angle: float) -> Array:
            return plane @ [np.cos(angle), np.sin(angle)]

        def margin(angle: float) -> float:
            test = self._test(outcome(angle), method)
            return test.pvalue - alpha if method == "clr" else special.chdtri(test.df, alpha) - test.statistic

        def anderson_rubin(angle: float) -> float:
            return self._least(outcome(angle))[0]

        grid = angle_grid()
        if method == "ar" and not self.others.size:
            points = [grid[0], *self._between_roots(plane, special.chdtri(self.df, alpha)), grid[-1]]
            return from_angles(bracketed(margin, {point: margin(point) for point in points}), centre, scale)
        # A piece of the set may be narrower than the grid, but each surrounds an extreme of Anderson-Rubin.
        seeds = [] if method == "ar" else extremes(anderson_rubin, grid, np.array([anderson_rubin(a) for a in grid]))
        return from_angles(accepted(margin, grid, seeds), centre, scale)

    def _between_roots(self, plane: Array, critical: float) -> list[float]:
        """One angle between each two at which the robust statistic is `critical`: the roots of a matrix polynomial."""
        explained = self.reduced.explained
        excess = np.einsum(
            "iu,iajb,jv->uvab", plane, critical * self.variance - np.einsum("ai,bj->iajb", explained, explained), plane
        )
        excess /= np.abs(excess).max()
        zero, identity = np.zeros((self.count, self.count)), np.eye(self.count)
        left = np.block([[zero, identity], [-excess[0, 0], -excess[0, 1] - excess[1, 0]]])
        roots = linalg.eigvals(left, linalg.block_diag(identity, excess[1, 1]))
        angles = np.sort(np.arctan(roots[np.isfinite(roots)].real))
        return ((angles[1:] + angles[:-1]) / 2).tolist()

    def _homoskedastic_set(self, method: str, alpha: float) -> list[tuple[float, float]]:
        """Each test is then a function of the Anderson-Rubin statistic q, which lies between the two least roots."""
        if method == "ar":
            return self._at_most(self.df * special.fdtri(self.df, self.reduced.df_resid, 1 - alpha))
        (first, second), critical = self._roots, special.chdtri(1, alpha)
        if not self.spare:
            return self._at_most(critical)
        if method == "clr":

            def margin(q: float) -> float:
                return clr_pvalue(q - first, first + second - q, 1, self.spare) - alpha

            # The ratio is at most a chi-squared on all the degrees of freedom, which bounds the search.
            top = min(second, first + 2 * special.chdtri(1 + self.spare, alpha))
            return [(-np.inf, np.inf)] if margin(top) >= 0 else self._at_most(optimize.brentq(margin, first, top))
        # With d = second - q, LM is d (gap - d) / (first + d): it vanishes at both roots, each with a piece of the set.
        gap = second - first
        if gap <= critical or (discriminant := (gap - critical) ** 2 - 4 * critical * first) <= 0:
            return [(-np.inf, np.inf)]
        large = (gap - critical + np.sqrt(discriminant)) / 2
        small = critical * first / large
        squares, vectors = self.reduced.weakest(np.eye(2))
        low, high = (vectors / np.sqrt(1 - squares)).T
        near = _arc(low, high * np.sqrt((critical + small) / large))
        return sorted(near + _arc(high, low * np.sqrt(small / (gap - small))))

    def _at_most(self, bound: float) -> list[tuple[float, float]]:
        """Where the homoskedastic Anderson-Rubin chi-squared is at most `bound`: a quadratic inequality."""
        reduced, whole_line, ratio = self.reduced, [(-np.inf, np.inf)], bound / self.reduced.df_resid
        if self.others.size and reduced.least_ratio(self.others) <= ratio:
            return whole_line
        norms, plane = column_norms(reduced.total), [0, *self.tested]
        excess = gram(reduced.explained / norms) - ratio * gram(reduced.unexplained / norms)
        linked = self.others.T @ excess[:, plane]
        slopes = np.linalg.solve(self.others.T @ excess @ self.others, linked)
        (c, b), (_, a) = excess[np.ix_(plane, plane)] - linked.T @ slopes
        if (discriminant := b * b - a * c) <= 0:
            return [] if a > 0 else whole_line
        larger = b + np.copysign(np.sqrt(discriminant), b)
        low, high = sorted(float(root * norms[0] / norms[plane[1]]) for root in (larger / a, c / larger))
        return [(low, high)] if a > 0 else [(-np.inf, low), (high, np.inf)]
