"""The numbers of a fit, on which inference, prediction and storage work."""

import dataclasses
import functools
from statistics import NormalDist
from typing import Self, TypeVar

import numpy as np
import pandas as pd

from plusdc_jax.aliases import PyTree
from plusdc_jax.core.params import Params
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.estimation.models import Model
from plusdc_jax.estimation.operations import Situation, remarks, require
from plusdc_jax.estimation.options import Options

Number = TypeVar("Number", float, pd.Series)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    data: Comparisons
    u: np.ndarray
    """The utilities, in the order of `data.labels`."""
    v: PyTree
    """The coefficients, in the order of `data.covariate_names`; or a score's pytree."""
    log_likelihood: float
    """Without the penalty, if there is one."""
    status: str
    """Either "converged" or "max_iterations"."""
    iterations: int
    v_corrected: np.ndarray | None = None
    """v less its bias, if `correct_bias` was asked for."""
    level: float = 0.95
    options: Options = dataclasses.field(default_factory=Options)
    clusters: np.ndarray | None = None
    robust: bool = False
    caveats: tuple[str, ...] = ()
    """What its options took for granted."""

    @classmethod
    def of(cls, other: "Estimate", **changes: PyTree) -> Self:
        fields = {each.name: getattr(other, each.name) for each in dataclasses.fields(Estimate)}
        return cls(**fields | changes)

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def local(self) -> bool:
        """Whether the optimum may be only a local one: so it is unless the score is linear."""
        return self.options.score is not None

    @property
    def n_parameters(self) -> int:
        """n - 1 + d. A ridge or early stopping leaves fewer in effect."""
        if self.options.score is None:
            return len(self.u) - 1 + len(self.v)
        from plusdc_jax.estimation.estimators import free_entries  # Imports JAX.

        return len(self.u) - 1 + int(free_entries(self.options.score, self.v).sum())

    @functools.cached_property
    def notes(self) -> tuple[str, ...]:
        """What was dropped from the data, and what the numbers of this fit take for granted."""
        asked = ["criteria"] + ["errors"] * (not self.local and not self.robust)
        found = [rule.text for each in asked for rule in remarks(each, self.situation)]
        return tuple(dict.fromkeys([*self.data.notes, *self.caveats, *found]))

    @property
    def aic(self) -> float:
        require("criteria", self.situation)
        return criteria(self.log_likelihood, self.n_parameters, self.data)[0]

    @property
    def bic(self) -> float:
        """With the sum of the weights as the number of comparisons."""
        require("criteria", self.situation)
        return criteria(self.log_likelihood, self.n_parameters, self.data)[1]

    @property
    def situation(self) -> Situation:
        return Situation(self.data, self.options, self.robust, self.clusters)

    @property
    def params(self) -> Params:
        """All the effects, and v."""
        return Params(self.u, self.v)

    @functools.cached_property
    def model(self) -> Model:
        return Model(self.data, self.options)

    def intervals(
        self, values: np.ndarray, errors: np.ndarray, prefix: str = ""
    ) -> dict[str, np.ndarray]:
        """Normal intervals at the fit's level, as two columns."""
        margin = NormalDist().inv_cdf((1 + self.level) / 2) * errors
        return {f"{prefix}lower": values - margin, f"{prefix}upper": values + margin}


def criteria(
    log_likelihood: Number, parameters: Number, data: Comparisons
) -> tuple[Number, Number]:
    """AIC and BIC."""
    cost = float(np.log(data.weights.sum()))
    return 2 * parameters - 2 * log_likelihood, cost * parameters - 2 * log_likelihood
