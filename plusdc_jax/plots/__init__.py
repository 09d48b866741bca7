"""Results in, matplotlib figures out. Save one with its `savefig`."""

from plusdc_jax.plots.fits import effect, leaderboard
from plusdc_jax.plots.many import cross_validation, study_errors

__all__ = ["cross_validation", "effect", "leaderboard", "study_errors"]
