"""Tie models: the likelihood of a ranking given its scores. One file a model."""

from plusdc_jax.core.parts.ties.davidson import Davidson
from plusdc_jax.core.parts.ties.exact import Exact
from plusdc_jax.core.parts.ties.interface import TieModel
from plusdc_jax.core.parts.ties.rules import Rule

MODELS = ("davidson", "exact")
"""These give ties a probability. The other choices are rules that approximate one."""
TIES = ("efron", "breslow", "first", "split", *MODELS)


def tie_model(name: str, sizes: tuple[int, ...]) -> TieModel:
    """`sizes` are those of the ties that Davidson's model allows."""
    if name == "davidson":
        return Davidson(sizes) if sizes else Rule("split")
    return Exact() if name == "exact" else Rule(name)
