"""Seeded checks over the whole catalogue, which a model joins through its entry alone."""
