"""Fitting, and all that follows from a fit: uncertainty, prediction, saving and loading."""
