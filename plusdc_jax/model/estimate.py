"""The numbers of a fit, on which the rest of this layer works."""

import dataclasses
import functools
from statistics import NormalDist
from typing import Any, Self

import numpy as np

from plusdc_jax._parallel import settings
from plusdc_jax.core import Params
from plusdc_jax.core.estimator import Estimator
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.packing import Packed, pack
from plusdc_jax.model.operations import Situation, remarks, require
from plusdc_jax.model.options import Options, free_entries
from plusdc_jax.model.uncertainty import Uncertainty


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    data: Comparisons
    u: np.ndarray
    """The utilities, which sum to zero, in the order of `data.labels`."""
    v: Any
    """The coefficients, in the order of `data.covariate_names`; or a score's pytree."""
    log_likelihood: float
    """Without the penalty, if there is one."""
    status: str
    """Either "converged" or "max_iterations"."""
    iterations: int
    v_corrected: np.ndarray | None = None
    """v less its bias, if `correct_bias` was asked for."""
    level: float = 0.95
    _options: Options = dataclasses.field(default_factory=Options)
    _clusters: np.ndarray | None = None
    _robust: bool = False
    _notes: tuple[str, ...] = ()

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def local(self) -> bool:
        """Whether the optimum may be only a local one: so it is unless the score is linear."""
        return self._options.score is not None

    @property
    def n_parameters(self) -> int:
        """n - 1 + d. A ridge or early stopping leaves fewer in effect."""
        score = self._options.score
        return len(self.u) - 1 + (int(free_entries(score, self.v).sum()) if score else len(self.v))

    @functools.cached_property
    def effective_parameters(self) -> float:
        """`n_parameters` less what the ridges hold: the trace of covariance times information."""
        options, n, d = self._options, len(self.u), self.data.covariates.shape[1]
        if not (options.ridge or options.ridge_v or options.trains):
            return float(self.n_parameters)
        plain = self._uncertainty.without_sandwich()
        held = options.ridge_v * plain.variances(np.eye(d, n + d, n)).sum()
        held += options.ridge * plain.variances_of_u().sum() if options.ridge else 0
        return float(self.n_parameters - held)

    @functools.cached_property
    def notes(self) -> tuple[str, ...]:
        """What was dropped from the data, and what the numbers of this fit take for granted."""
        asked = ["criteria"] + ["errors"] * (not self.local and not self._robust)
        found = [rule.text for each in asked for rule in remarks(each, self._situation)]
        return tuple(dict.fromkeys([*self.data.notes, *self._notes, *found]))

    @property
    def aic(self) -> float:
        require("criteria", self._situation)
        return criteria(self.log_likelihood, self.n_parameters, self.data)[0]

    @property
    def bic(self) -> float:
        """With the sum of the weights as the number of comparisons."""
        require("criteria", self._situation)
        return criteria(self.log_likelihood, self.n_parameters, self.data)[1]

    @functools.cached_property
    def v_covariance(self) -> np.ndarray:
        """[d, d], allowing for the estimation of u."""
        n, d = len(self.u), self.data.covariates.shape[1]
        return self._uncertainty.covariance(np.eye(d, n + d, n))

    @property
    def v_std_error(self) -> np.ndarray:
        return np.sqrt(np.diag(self.v_covariance))

    @functools.cached_property
    def u_std_error(self) -> np.ndarray:
        """Of the centred utilities. Time grows as n³, so past 5,000 items no table asks for it."""
        self.__dict__.pop("utilities", None)
        self._uncertainty.warn_of_lone_items(np.arange(len(self.u)))
        return np.sqrt(self._uncertainty.variances_of_u())

    # The rest is for the package's own use.

    def _replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)

    @property
    def _situation(self) -> Situation:
        return Situation(self.data, self._options, self._robust, self._clusters)

    @property
    def _sandwich(self) -> bool:
        return self._robust or self.data.weight_kind == "sampling"

    @property
    def _z(self) -> float:
        return NormalDist().inv_cdf((1 + self.level) / 2)

    @functools.cached_property
    def _packed(self) -> Packed:
        return pack(self.data)

    @property
    def _params(self) -> Params:
        """As the packed edges need them."""
        return Params(self._packed.padded(self.u), self.v)

    @functools.cached_property
    def _estimator(self) -> Estimator:
        """One that starts from these estimates."""
        with settings():
            return self._options.estimator(self.data.covariates, self.v)

    @functools.cached_property
    def _uncertainty(self) -> Uncertainty:
        require("errors", self._situation)
        return Uncertainty(
            self._packed, self._estimator, self._params, self._sandwich, self._clusters
        )


def criteria(log_likelihood: Any, parameters: Any, data: Comparisons) -> tuple[Any, Any]:
    """AIC and BIC."""
    return tuple(
        cost * parameters - 2 * log_likelihood for cost in (2, float(np.log(data.weights.sum())))
    )
