"""
statsmodels' base classes.

statsmodels ships no types, and a checker lets a class with an untyped base have any attribute, misspelt or not. So
checkers see these stand-ins, which declare what our classes inherit.
"""

from typing import TYPE_CHECKING, Any, ClassVar

__all__ = ["GMM", "LikelihoodModel", "LikelihoodModelResults", "Model"]

if TYPE_CHECKING:
    from collections.abc import Callable, Mapping

    import pandas as pd

    from ..type_names import ArrayLike

    class Model:
        """A statsmodels model."""

        endog_names: Any  # A name, or a list of them.
        exog_names: list[str]
        from_formula: ClassVar[Callable[..., Any]]
        fit: Callable[..., Any]
        predict: Callable[..., Any]

    class LikelihoodModel(Model):
        """One with a likelihood."""

    class GMM(Model):
        """One with moment conditions."""

    class LikelihoodModelResults:
        """Parameters with their covariance."""

        use_t: bool

        def cov_params(
            self,
            r_matrix: ArrayLike | Mapping[str, float] | None = None,
            column: ArrayLike | None = None,
            scale: float | None = None,
            cov_p: ArrayLike | None = None,
            other: ArrayLike | Mapping[str, float] | None = None,
        ) -> pd.DataFrame:
            """The covariance of the parameters; with arguments, of a part or of combinations."""

else:
    from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults, Model
    from statsmodels.sandbox.regression.gmm import GMM
