"""GMM on a user's own moment conditions, and specification tests of any fitted model."""

from .conditional_moments import information_matrix_test, instrumented_score_test, moment_test
from .hausman import hausman_test
from .model import GMM

__all__ = ["GMM", "hausman_test", "information_matrix_test", "instrumented_score_test", "moment_test"]
