"""Lifetime families, one a file."""
