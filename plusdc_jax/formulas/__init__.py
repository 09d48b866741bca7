"""Covariates from a formula: its syntax, its transforms, and what it learns from a table."""
