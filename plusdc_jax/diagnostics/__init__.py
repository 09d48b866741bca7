"""Whether a model can be estimated, and the paper's measures of a design."""

from plusdc_jax.diagnostics.broken import BrokenGraph, broken_graph
from plusdc_jax.diagnostics.checking import check
from plusdc_jax.diagnostics.expansion import admissible_diameter, cheeger_bounds, cheeger_constant
from plusdc_jax.diagnostics.report import Problem, Report

__all__ = [
    "BrokenGraph",
    "Problem",
    "Report",
    "admissible_diameter",
    "broken_graph",
    "check",
    "cheeger_bounds",
    "cheeger_constant",
]
