"""
statsmodels' base classes.

statsmodels ships no types, and a checker lets a class with an untyped base have any attribute, misspelt or not. So
checkers see these stand-ins, which declare what our classes inherit.
"""

from typing import TYPE_CHECKING, Any

__all__ = ["GMM", "LikelihoodModel", "LikelihoodModelResults", "Model"]

if TYPE_CHECKING:

    class Model:
        """A statsmodels model."""

        endog_names: Any  # A name, or a list of them.
        exog_names: list[str]

    class LikelihoodModel(Model):
        """One with a likelihood."""

    class GMM(Model):
        """One with moment conditions."""

    class LikelihoodModelResults:
        """Parameters with their covariance."""

        use_t: bool

else:
    from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults, Model
    from statsmodels.sandbox.regression.gmm import GMM
