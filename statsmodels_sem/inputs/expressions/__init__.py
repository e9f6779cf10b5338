"""Typed expressions: hypotheses, constraints, identities and nonlinear equations, which are parsed and never run."""
