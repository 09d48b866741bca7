"""Monte Carlo studies: designs, true models and results. `plusdc_jax.run_study` runs one."""

from plusdc_jax.studies.drawing.simulation import simulate
from plusdc_jax.studies.running.planning import dry_run
from plusdc_jax.studies.spec.designs import HSBM, NURHM, Hypergraph
from plusdc_jax.studies.spec.lineups import LineUps
from plusdc_jax.studies.spec.methods import Method
from plusdc_jax.studies.spec.replicate import Drawn, Estimates, Replicate
from plusdc_jax.studies.spec.study import Study
from plusdc_jax.studies.spec.truth import Distribution, Truth
from plusdc_jax.studies.summary.results import Results, load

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
