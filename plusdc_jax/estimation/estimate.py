"""The numbers of a fit, on which inference, prediction and storage work."""

import dataclasses
import functools
from statistics import NormalDist
from typing import Self, TypeVar

import numpy as np
import pandas as pd

from plusdc_jax import estimation
from plusdc_jax.aliases import Json, PyTree
from plusdc_jax.core.laplace import log_marginal
from plusdc_jax.core.params import Params, Parts
from plusdc_jax.core.posterior import Point
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.direct import covariance
from plusdc_jax.estimation.models import Model
from plusdc_jax.estimation.operations import Situation, remarks, require
from plusdc_jax.estimation.options import Options

_LINE = (
    "The network did no better than a straight line on held-out comparisons, so the line is kept. "
    "A few extreme values of a covariate can hide its curve, so transform or mend any such."
)
_LARGE = (
    "With over 5,000 effects there is no AIC or BIC, and any estimated sd rests on random probes."
)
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
    mode: np.ndarray | None = None
    """Unless the model is plain, all its effects, in the order of `Model`."""
    scales: dict[str, float] = dataclasses.field(default_factory=dict)
    """The sd of each normal component, given or estimated."""
    origin: Json = None
    """For a saved fit, the versions that made it; and for a command, its line and its warnings."""
    training: pd.DataFrame | None = None
    """For a score that was trained, each epoch's mean log-likelihoods. See `plots.training`."""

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
        """n - 1 + d for the plain model. Random effects do not count, and estimated sds do."""
        return self._asked.n_parameters

    @functools.cached_property
    def notes(self) -> tuple[str, ...]:
        """What was dropped from the data, and what the numbers of this fit take for granted."""
        has_errors = not self.local or self.options.network is not None
        asked = ["criteria"] + ["errors"] * (has_errors and not self.robust)
        found = [rule.text for each in asked for rule in remarks(each, self.situation)]
        if self.scales and self.model.n_effects > covariance.DENSE:
            found = [text for text in found if not text.startswith("AIC")] + [_LARGE]
        if self.options.network and not np.any(self.v["output"]):
            found.append(_LINE)
        return tuple(dict.fromkeys([*self.data.notes, *self.caveats, *found]))

    @property
    def sd(self) -> dict[str, float]:
        """Of random utilities and of each set of effects, given or estimated."""
        return {name: value for name, value in self.scales.items() if name != "drift"}

    @property
    def drift(self) -> float | None:
        """The sd of a utility's change over one unit of time."""
        return self.scales.get("drift")

    @property
    def log_delta(self) -> dict[int, float]:
        """Under Davidson's model, by the size of the tie."""
        return dict(zip(self.model.ties.sizes, self.tie_parameters.tolist(), strict=True))

    @property
    def tie_parameters(self) -> np.ndarray:
        return self.unknowns.u[self.model.ties_at]

    @functools.cached_property
    def log_marginal_likelihood(self) -> float:
        """With random effects integrated out by Laplace's approximation; NaN past 5,000 of them."""
        if not self.scales:
            return self.log_likelihood
        score, model = self.options.score, self.model
        if model.n_effects > covariance.DENSE:
            return np.nan
        if score is None:
            return float(log_marginal(self.point, model.components))
        values = estimation.score_setup.score_values(score, self.v, model.rows)
        point = model.whole.given(values).point(np.append(self.unknowns.u, 1))
        return float(log_marginal(point, model.components))

    @property
    def aic(self) -> float:
        require("criteria", self.situation)
        return criteria(self.log_marginal_likelihood, self.n_parameters, self.data)[0]

    @property
    def bic(self) -> float:
        """With the sum of the weights as the number of comparisons."""
        require("criteria", self.situation)
        return criteria(self.log_marginal_likelihood, self.n_parameters, self.data)[1]

    @property
    def situation(self) -> Situation:
        return Situation(self.data, self.options, self.robust, self.clusters)

    @property
    def unknowns(self) -> Params:
        """All the effects, and v."""
        return Params(self.u if self.mode is None else self.mode, self.v)

    @property
    def params(self) -> Params | Parts:
        """The estimates, as `objective` takes them."""
        scales = {name: np.float64(self.scales[name]) for name in self._asked.open_names}
        model = self.model
        return model.positions.named(*self.unknowns, model.ties.sizes, scales, model.factor_names)

    @functools.cached_property
    def model(self) -> Model:
        """With the sds held at their estimates."""
        options = dataclasses.replace(self.options, sd=self.sd, drift=self.drift)
        return Model(self.data, options, self.v)

    @property
    def _asked(self) -> Model:
        return Model(self.data, self.options, self.v)

    @property
    def point(self) -> Point:
        """The posterior at the estimates, to second order."""
        point = self.model.posterior.at(self.model.joined(*self.unknowns))
        return point.unanchored() if self.model.is_marginal else point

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
