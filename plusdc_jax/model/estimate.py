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
from plusdc_jax.errors import InputError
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

    @property
    def aic(self) -> float:
        return criteria(self.log_likelihood, self.n_parameters, self.data)[0]

    @property
    def bic(self) -> float:
        """With the sum of the weights as the number of comparisons."""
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
        return np.sqrt(self._uncertainty.variances_of_u())

    # The rest is for the package's own use.

    def _replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)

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
        if self.local:
            raise InputError(
                "Standard errors, and what is built on them, hold for linear scores only. For this "
                "fit, use Fit.bootstrap."
            )
        return Uncertainty(self._packed, self._estimator, self._params, self._clusters)


def criteria(log_likelihood: Any, parameters: Any, data: Comparisons) -> tuple[Any, Any]:
    """AIC and BIC."""
    return tuple(
        cost * parameters - 2 * log_likelihood for cost in (2, float(np.log(data.weights.sum())))
    )
