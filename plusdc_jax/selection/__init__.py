"""Choosing between models: subset search and cross-validation."""
