"""What each comparison's sharpness depends on."""

from typing import NamedTuple

import numpy as np

from plusdc_jax.core.parts.sharpness import stage_names
from plusdc_jax.data.levels import Levels
from plusdc_jax.formulas.formula import Formula


class SharpnessTerms(NamedTuple):
    text: str
    stages: int
    """How many have a factor of their own. The first's is 1, and the last serves all later ones."""
    formula: Formula | None
    variables: dict[str, list[str]]
    """Those of each set."""
    columns: np.ndarray
    """[N, k]"""
    sets: dict[str, Levels]
    """With a code for each comparison."""

    @property
    def names(self) -> tuple[str, ...]:
        """Of the factors that have no prior."""
        return (*stage_names(self.stages), *(self.formula.names if self.formula else ()))

    def take(self, chosen: np.ndarray) -> "SharpnessTerms":
        sets = {name: each.take(chosen) for name, each in self.sets.items()}
        return self._replace(columns=self.columns[chosen], sets=sets)

    def compact(self) -> "SharpnessTerms":
        return self._replace(sets={name: each.compact() for name, each in self.sets.items()})
