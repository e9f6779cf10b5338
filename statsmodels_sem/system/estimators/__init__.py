"""The estimators of a linear system, with the results that are their own."""
