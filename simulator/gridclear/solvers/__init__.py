"""Optimisation. Knows no power."""
