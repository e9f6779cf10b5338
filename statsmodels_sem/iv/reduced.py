"""The path under which saved results hold an equation's reduced form."""

from ..estimation.first_stage import ReducedForm, variance_of

__all__ = ["ReducedForm", "variance_of"]
