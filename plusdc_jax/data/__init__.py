"""Comparisons with their labels: readers, formulas, pruning, and packing for the engine."""
