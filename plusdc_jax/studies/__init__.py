"""Monte Carlo studies: designs, true models and results. `plusdc_jax.run_study` runs one."""

from plusdc_jax.studies.designs import HSBM, NURHM, Hypergraph
from plusdc_jax.studies.lineups import LineUps
from plusdc_jax.studies.methods import Method
from plusdc_jax.studies.planning import dry_run
from plusdc_jax.studies.replicate import Drawn, Estimates, Replicate
from plusdc_jax.studies.results import Results, load
from plusdc_jax.studies.simulation import simulate
from plusdc_jax.studies.study import Study
from plusdc_jax.studies.truth import Distribution, Truth

__all__ = [
    "HSBM",
    "NURHM",
    "Distribution",
    "Drawn",
    "Estimates",
    "Hypergraph",
    "LineUps",
    "Method",
    "Replicate",
    "Results",
    "Study",
    "Truth",
    "dry_run",
    "load",
    "simulate",
]
