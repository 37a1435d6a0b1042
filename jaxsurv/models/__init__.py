"""Likelihoods and their starting values. No optimiser lives here."""
