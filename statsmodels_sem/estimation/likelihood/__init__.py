"""Likelihoods: of linear indices, and of linear systems."""
