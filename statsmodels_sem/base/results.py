"""The base of every fit's results."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd

from ..errors import (
    NotApplicableError,
    SpecificationError,
    check_choice,
    check_count,
    check_flag,
    listing,
    plural,
    warn,
)
from ..inference import bootstrap, resampling
from ..inference.bootstrap import BootstrapResults
from ..inference.covariance import Covariance
from ..inference.estimate import Estimate
from ..inference.hypothesis_test import HypothesisTest, applicable, table_of
from ..inference.restrictions import criterion_test, equalities, score_test
from ..inference.sandwich import parameter_covariance
from ..inputs.rows.consecutive import check_neighbours
from ..inputs.rows.groups import Grouping, groupings
from ..numerics.optimization.constraints import Constraints, eliminate
from ..numerics.table import RemovedTable
from ..type_names import Array, Column, Data, Hypothesis, Seed
from .model import SEMModel
from .slopes import SlopeResults
from .summary import Report
from .tables import number
from .wrapper import wrapped

Test = Callable[[], HypothesisTest]

_FOR_AUTOCORRELATION = {"HAC": "method='block'", "hac-groupsum": "groups= with a label for each run of periods"}


class SEMResults(SlopeResults):
    """
    The results of a fit: an `Estimate` with a covariance.

    Attributes
    ----------
    converged : bool
        Whether the estimator reached its optimum; always true of one in closed form.
    iterations : int
        The iterations that it took.
    """

    _of_any_covariance: tuple[str, ...] = ()
    """The cached properties that hold under another covariance too."""

    def __init__(
        self, model: SEMModel, estimate: Estimate, covariance: Covariance, use_t: bool, options: dict[str, Any]
    ) -> None:
        self.model, self._estimate, self._options = model, estimate, options
        self._covariance = self._fit_covariance = covariance
        self.converged, self.iterations = bool(estimate.solution.converged), estimate.solution.iterations
        cov_params = parameter_covariance(estimate, covariance, model._names)
        params = estimate.reported(estimate.params).copy()
        super().__init__(model, params, cov_params, covariance, self._df_resid(), use_t)

    def _df_resid(self) -> int:
        return self._observations() - self._estimate.solution.n_free

    def _observations(self) -> int:
        """The rows; or what they stand for, where a likelihood's own covariance takes weights for frequencies."""
        table = self.model._sample.table
        return table.nobs if self._covariance.robust else max(round(table.total_weight), table.nobs)

    def _free_directions(self) -> Array | None:
        solution = self._estimate.solution
        if solution.free is None or self._estimate.change is None:
            return solution.free
        binding = solution.constraints.subset(np.flatnonzero(solution.active))
        return eliminate(*binding.evaluate(self.params), np.ones(len(self.params)))[1]

    @property
    def df_model(self) -> int:
        """The number of free parameters, less the constant."""
        return self._estimate.solution.n_free - self.k_constant

    @property
    def mle_retvals(self) -> dict[str, int]:
        """Whether the fit ``"converged"``, and its ``"iterations"``, where statsmodels keeps them."""
        return {"converged": self.converged, "iterations": self.iterations}

    @property
    def constraints(self) -> pd.DataFrame:
        """
        The constraints of ``fit_constrained``, one a row.

        ``slack`` is how far each is from binding, ``binds`` whether it does, and ``multiplier``
        the Lagrange multiplier: the rate at which the criterion (minus the log-likelihood, or
        half the GMM statistic) rises as an inequality is tightened or an equality's right side raised.
        """
        solution = self._estimate.solution
        slack = np.where(solution.active, 0.0, solution.constraints.evaluate(self.params)[0])
        table = {"slack": slack, "binds": solution.active, "multiplier": solution.multipliers}
        return pd.DataFrame(table, pd.Index(solution.constraints.labels, name="constraint"))

    def get_robustcov_results(self, cov_type: str = "HC1", use_t: bool | None = None, **cov_kwds: Any) -> Self:
        """
        The same estimates with another covariance.

        Parameters
        ----------
        cov_type : str
            As in ``fit``. A GMM estimate keeps the weight that it was fitted with.
        use_t : bool, optional
            Use t and F. By default as these results do.
        **cov_kwds
            The covariance's settings, such as ``groups=`` or ``maxlags=``.

        Returns
        -------
        results
            New results; these stay as they are.
        """
        cov_kwds = {**(cov_kwds.pop("cov_kwds", None) or {}), **cov_kwds}
        covariance = self.model._covariance(cov_type, cov_kwds, self._options)
        use_t = self.use_t if use_t is None else check_flag("use_t", use_t)
        results = type(self)(self.model, self._estimate, covariance, use_t, self._options)
        results._fit_covariance = self._fit_covariance
        vars(results).update({name: vars(self)[name] for name in self._of_any_covariance if name in vars(self)})
        return wrapped(results)

    def _refit(self, model: SEMModel, constraints: Constraints, covariance: Covariance) -> Estimate:
        """Estimate `model` as these results were, starting from them where the estimator takes a start."""
        # Where the fit's own starts disagreed, one descent is not enough, so the search is repeated.
        resume = "start_params" in self._options and not self._estimate.solution.contested
        start = {"start_params": self.params} if resume else {}
        return model._settled_estimate(constraints, covariance, **{**self._options, **start})

    def lm_test(self, hypothesis: Hypothesis | Constraints) -> HypothesisTest:
        """
        Test restrictions by the score (Lagrange multiplier) test.

        The model is fitted again under the restrictions. With a robust covariance the test
        takes its robust form.

        Parameters
        ----------
        hypothesis : str, list of str, tuple or callable
            As in `wald_test`.

        Returns
        -------
        HypothesisTest
        """
        tested = equalities(self._hypothesis(hypothesis))
        restricted = self._refit(self.model, self._estimate.solution.constraints + tested, self._fit_covariance)
        return score_test(restricted, tested, self._covariance, self._estimate)

    def lr_test(self, hypothesis: Hypothesis | Constraints) -> HypothesisTest:
        """
        Test restrictions by how much they worsen the criterion.

        That is the likelihood ratio, or the GMM distance at this fit's weight. It is refused
        where it would not be chi-squared: after an inefficient weight, or with a covariance
        other than the one that the criterion assumes.

        Parameters
        ----------
        hypothesis : str, list of str, tuple or callable
            As in `wald_test`.

        Returns
        -------
        HypothesisTest
        """
        return criterion_test(self._estimate, self._hypothesis(hypothesis), self._covariance)

    def bootstrap(
        self,
        reps: int = 999,
        method: str = "pairs",
        groups: Column | Data | None = None,
        seed: Seed = None,
        block_length: int | None = None,
    ) -> BootstrapResults:
        """
        Bootstrap the parameters.

        Parameters
        ----------
        reps : int
            The number of replications.
        method : {"pairs", "cluster", "wild", "block"}
            ``"pairs"`` refits on rows drawn with replacement, or on whole clusters; ``"cluster"``
            is the same but insists on clusters. ``"block"`` refits on runs of consecutive rows.
            ``"wild"`` gives each row's or cluster's scores a random sign. Whole weights count
            observations, and those are drawn, where the fit's covariance takes them for frequencies.
        groups : str or array_like, optional
            The clusters. By default those of the fit's covariance, if it has any.
        seed : int or Generator, optional
        block_length : int, optional
            For ``"block"``; by default the cube root of the number of rows, rounded up.

        Returns
        -------
        BootstrapResults
            With ``params`` (the draws), ``bse``, ``conf_int()`` and ``failed``. A draw that lacks
            a level of a factor gives NaN for the parameters that need it, and keeps the others.
        """
        check_choice("bootstrap method", method, ["pairs", "cluster", "wild", "block"])
        reps, sample = check_count("reps", reps, 2), self.model._sample
        sample.table.require_rows("The bootstrap")
        if (groups if method == "block" else block_length) is not None:
            raise SpecificationError(f"method={method!r} takes no {'groups' if method == 'block' else 'block_length'}.")
        clusters = None if method == "block" else self._clusters(groups, method == "cluster")
        frequencies = None if method == "block" or clusters else self._frequencies()
        if method != "block" and groups is None and self._covariance.maxlags and self.cov_type != "hac-panel":
            warn(
                f"method={method!r} takes the periods for independent, though the fit's covariance is "
                f"{self._covariance.description}. Use {_FOR_AUTOCORRELATION[self.cov_type]}."
            )
        if method == "wild":
            draws = bootstrap.wild(self._estimate, clusters, frequencies, reps, seed)
        else:
            self._check_redrawable()
            if method == "block":
                scheme = self._blocks(block_length)
            else:
                scheme = resampling.pairs(self.nobs, clusters, frequencies)
            nested = [resampling.is_nested(grouping, clusters) for grouping in self._fit_covariance.groups]
            refit = functools.partial(self._replication, nested)
            draws, failures = bootstrap.replicate(self._estimate, refit, scheme, reps, seed)
            bootstrap.report(draws, failures, self.model._names)
        params = pd.DataFrame(draws, columns=self.model._names) if sample.labelled else draws
        name = method + (f", by {clusters.name}" if clusters else "")
        name += "" if frequencies is None else ", weights as frequencies"
        return BootstrapResults(params, name, reps, reps - len(draws))

    def _check_redrawable(self) -> None:
        """Refuse a fit that cannot be repeated on other rows."""

    def _blocks(self, length: int | None) -> resampling.Scheme:
        length = int(np.ceil(self.nobs ** (1 / 3))) if length is None else length
        if check_count("block_length", length, 1) >= self.nobs:
            raise SpecificationError(f"block_length must be less than the {self.nobs:,} rows of the sample.")
        check_neighbours(self.model._sample.rows, self.model._sample.frame, "The block bootstrap")
        return resampling.blocks(self.nobs, length)

    def _replication(self, nested: list[bool], draw: resampling.Draw) -> Estimate:
        constraints = self._estimate.solution.constraints
        if not (constraints.is_linear or self._estimate.solution.contested):
            # The estimate shows which branch of the constraints is best, so no replication need try them all.
            constraints = dataclasses.replace(constraints, start=self.params)
        return self._refit(self._redrawn(draw), constraints, draw.covariance(self._fit_covariance, nested))

    def _redrawn(self, draw: resampling.Draw) -> SEMModel:
        """The model on the drawn rows."""
        sample = self.model._sample
        return self.model._with_sample(sample.with_table(draw.table(sample.table)))

    def _frequencies(self) -> Array | None:
        """How many observations each row stands for, if the fit takes its weights so and they are whole."""
        weights = None if self._observations() == self.nobs else self.model._sample.table.weights
        return None if weights is None or (weights % 1).any() else weights.astype(np.int64)

    def _clusters(self, groups: Column | Data | None, required: bool) -> Grouping | None:
        own = self._covariance.groups if self._covariance.kind == "cluster" else self._covariance.groups[:1]
        found = own if groups is None else groupings(self.model._sample, groups, "groups")
        if len(found) > 1:
            raise SpecificationError(
                f"The bootstrap draws one set of clusters, not both {found[0].name} and {found[1].name}. Choose it "
                "with groups=; the draws then leave out any dependence along the other."
            )
        if (required and not found) or (found and found[0].count < 2):
            raise SpecificationError("This bootstrap needs one set of at least two clusters: give groups=.")
        return found[0] if found else None

    def _summary_tests(self) -> list[Test]:
        """The tests that the summary shows."""
        return []

    def _diagnostic_tests(self) -> list[Test]:
        """The tests of `diagnostics`."""
        return self._summary_tests()

    def diagnostics(self) -> pd.DataFrame:
        """
        Run the specification tests that apply to this fit.

        Returns
        -------
        DataFrame
            One row for each test: ``statistic``, ``pvalue``, ``distribution``, ``df``,
            ``df_denom``, the ``null`` in words, and a ``note``.
        """
        tests = self._diagnostic_tests()
        if not isinstance(self.model._sample.table, RemovedTable):
            return table_of(applicable(tests))
        # The summary's tests outlive the rows. Another that needs them must not just vanish.
        found = list(self._report.tests)
        for test in (test for test in tests if test not in self._summary_tests()):
            try:
                found.append(test())
            except NotApplicableError as error:
                if "remove_data" in str(error):
                    warn(f"A test is left out. {error}")
        return table_of(found)

    def _describe(self) -> Report:
        report, solution = super()._describe(), self._estimate.solution
        if self.iterations or not self.converged:
            report.facts["Converged"] = f"{'yes' if self.converged else 'NO'}, {plural(self.iterations, 'iteration')}"
        if not self.converged:
            report.notes.append("Warning: the fit did not converge, so its estimates and tests are not reliable.")
        report.notes += self._estimate.notes
        if solution.constraints:
            report.notes.append(f"Constraints: {listing(solution.constraints.labels, 30)}.")
        if bound := solution.constraints.subset(np.flatnonzero(solution.active & solution.constraints.inequality)):
            report.notes.append(
                f"On the bound: {bound}. The standard errors treat that as an equality; the estimator is not "
                "normal there. Use boundary_test on the unconstrained fit."
            )
        if (groups := self._covariance.n_groups) and groups <= solution.n_free:
            report.notes.append(
                f"With {plural(groups, 'group')} the covariance has rank {groups - 1} at most, so no more restrictions "
                "than that can be tested jointly."
            )
        report.tests += applicable(self._summary_tests() if self.converged else [])
        return report


class LikelihoodResults(SEMResults):
    """The results of a fit whose criterion is minus a log-likelihood."""

    def __init__(
        self, model: SEMModel, estimate: Estimate, covariance: Covariance, use_t: bool, options: dict[str, Any]
    ) -> None:
        super().__init__(model, estimate, covariance, use_t, options)
        self._llf = self._loglike()

    def _loglike(self) -> float | None:
        """The log-likelihood; None if this method of fitting maximises none."""
        return -self._estimate.criterion.value(self._estimate.params)

    def _n_estimated(self) -> int:
        """The parameters that the information criteria count, with any that were concentrated out."""
        return self._estimate.solution.n_free

    @property
    def llf(self) -> float:
        """The log-likelihood at the estimate."""
        if self._llf is None:
            raise AttributeError("This method of fitting maximises no likelihood, so it has no llf.")
        return self._llf

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``-2 llf + 2 k``."""
        return -2 * self.llf + 2 * self._n_estimated()

    @property
    def bic(self) -> float:
        """Schwarz's criterion, ``-2 llf + k log n``. The likelihood counts a row by its weight, and so does n."""
        return -2 * self.llf + float(np.log(self.model._sample.table.total_weight)) * self._n_estimated()

    def _describe(self) -> Report:
        report = super()._describe()
        if self._llf is not None:
            report.facts |= {"Log-likelihood": number(self.llf), "AIC": number(self.aic), "BIC": number(self.bic)}
        return report
