"""Covariates from a formula: its syntax, its transforms, and what it learns from a table."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
