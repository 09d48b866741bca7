"""Scores, chances and curves for new comparisons, from an `Estimate`."""
