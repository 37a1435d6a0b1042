"""Solvers, which know no particular model."""
