"""Tests, intervals, selection, residuals, prediction and summaries of a fit."""
