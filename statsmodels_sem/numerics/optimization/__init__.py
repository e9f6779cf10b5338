"""Minimising under constraints: Newton's method, and the search from several starts."""
