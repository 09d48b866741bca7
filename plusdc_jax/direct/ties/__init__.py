"""Tie models: the likelihood of a ranking given its scores. One file a model."""
