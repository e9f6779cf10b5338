"""Saved results: plain data under stable names, and the objects that are rebuilt from them."""
