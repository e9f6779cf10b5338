"""Formulas: from their text to terms, and from terms to named columns."""
