"""
Pairs of fits that must agree in every output.

`cases` sets an entry of the catalogue up under a second feature, `rules` gives the pairs, `outputs` reads all that a
fit tells, `agreement` compares two readings, and `exemptions` lists what mathematics lets differ.
"""
