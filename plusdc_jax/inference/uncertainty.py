"""The covariance of the estimates: from the information, or the sandwich."""

import functools

import numpy as np
import scipy

from plusdc_jax.direct import covariance
from plusdc_jax.direct.perturbation import rough_variances
from plusdc_jax.direct.posterior import Point
from plusdc_jax.direct.priors import Prior
from plusdc_jax.errors import ConvergenceWarning, InputError, listed, warn
from plusdc_jax.estimation.estimate import Estimate
from plusdc_jax.estimation.models import Model
from plusdc_jax.estimation.operations import require

MAX_DENSE_ITEMS = 20_000
"""Up to here the information is factored as a matrix when all errors are asked for."""
_BLOCK = 256


class Uncertainty:
    """Nothing is computed until it is read. Targets are rows: combinations of the unknowns."""

    def __init__(self, estimate: Estimate) -> None:
        self.estimate, self.clusters = estimate, estimate.clusters
        self.sandwich = estimate.robust or estimate.data.weight_kind == "sampling"

    @functools.cached_property
    def _expansion(self) -> tuple[Model, Point]:
        fit = self.estimate
        require("errors", fit.situation)
        if fit.options.score is None:
            return fit.model, fit.model.posterior.at(np.concatenate(fit.params))
        from plusdc_jax.inference.linearised import linearised  # Imports JAX.

        return linearised(fit)

    @property
    def model(self) -> Model:
        """For a nonlinear score, that of its tangent."""
        return self._expansion[0] if self.estimate.local else self.estimate.model

    @property
    def point(self) -> Point:
        return self._expansion[1]

    @functools.cached_property
    def refusal(self) -> str | None:
        """Why this fit has no standard errors, if it has none."""
        try:
            _ = self.model
        except InputError as error:
            return str(error)
        return None

    @functools.cached_property
    def inverse(self) -> covariance.Covariance:
        return covariance.Covariance(self.point)

    @functools.cached_property
    def v_covariance(self) -> np.ndarray:
        return self.covariance(self.model.rows(self.model.v_at))

    @property
    def v_std_error(self) -> np.ndarray:
        return np.sqrt(np.diag(self.v_covariance))

    @functools.cached_property
    def u_std_error(self) -> np.ndarray:
        self.warn_of_lone_items(np.arange(len(self.estimate.u)))
        return self.std_errors(self.model.u_at)

    @property
    def is_large(self) -> bool:
        return self.estimate.model.n_effects > covariance.DENSE

    @property
    def is_approximate(self) -> bool:
        """Whether the errors of paths and levels come from `rough_variances`."""
        return self.is_large and self.estimate.drift is not None and not self.sandwich

    @property
    def has_errors_of_u(self) -> bool:
        """Whether those of the effects are known, or cheap enough for any table to ask for."""
        cheap = not self.is_large or self.is_approximate or "u_std_error" in self.__dict__
        return cheap and self.refusal is None

    def std_errors(self, positions: np.ndarray) -> np.ndarray:
        """Of single effects."""
        if self.is_approximate:
            return np.sqrt(np.append(self._rough_variances, 0)[positions])
        return np.sqrt(self.variances_at(positions, self.sandwich))

    @functools.cached_property
    def _rough_variances(self) -> np.ndarray:
        shared = bool(self.estimate.data.sets) or self.estimate.data.side is not None
        return rough_variances(self.inverse, self.model.components, shared)

    @functools.cached_property
    def effective_parameters(self) -> float:
        """The unknowns less what the priors hold: the trace of covariance times information."""
        fit, options = self.estimate, self.estimate.options
        if not (options.ridge or options.ridge_v or options.trains or fit.scales):
            return float(fit.n_parameters)
        if fit.scales and not self.inverse.dense:
            return np.nan
        levels, count = self.model.ridges.levels, float(fit.n_parameters)
        if fit.scales:
            held = sum(
                np.square(each.terms(self.inverse.root)).sum() for each in self.model.components
            )
            count = self.model.size - bool(self.model.centred) - float(held)
        shrunk = np.flatnonzero(levels)
        return count - float(levels[shrunk] @ self.variances_at(shrunk, False))

    def warn_of_lone_items(self, items: np.ndarray) -> None:
        """An item's slopes sum to zero, so one cluster alone shows nothing of their spread."""
        if self.clusters is None or self.estimate.options.utilities == "none":
            return
        data = self.estimate.data
        used = data.weights[data.owner] > 0
        cluster, example = self.clusters[data.owner][used], np.zeros(data.n_items, np.int64)
        example[data.items[used]] = cluster
        elsewhere = np.bincount(
            data.items[used], cluster != example[data.items[used]], data.n_items
        )
        if lone := [data.labels[at] for at in np.unique(items[elsewhere[items] == 0])]:
            warn(
                f"Seen in one cluster only: {listed(lone)}. The robust errors of their utilities "
                "leave out their own noise, and are too small. Use finer clusters, or robust=True."
            )

    def solve(self, targets: np.ndarray) -> np.ndarray:
        """Each row times the inverse information."""
        return _checked(self.inverse.solve(targets))

    def variances_about(self, items: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Of these items' utilities less their mean, taken with these shares."""
        at, size = self.model.u_at[items], self.model.size
        common = np.append(self.times(np.bincount(at % (size + 1), shares, size + 1)[:-1]), 0)[at]
        return (self.u_std_error[items] ** 2 - 2 * common + shares @ common).clip(0)

    def times(self, target: np.ndarray) -> np.ndarray:
        """The covariance times one vector."""
        solved = self.solve(target[None])
        return (self.solve(self._times_meat(solved)) if self.sandwich else solved)[0]

    def covariance(self, targets: np.ndarray) -> np.ndarray:
        solved = self.solve(targets)
        product = solved @ (self._times_meat(solved) if self.sandwich else targets).T
        return (product + product.T) / 2

    def variances(self, targets: np.ndarray, sandwich: bool = True) -> np.ndarray:
        solved = self.solve(targets)
        other = self._times_meat(solved) if sandwich and self.sandwich else targets
        return np.maximum(np.einsum("ij,ij->i", solved, other), 0)

    def variances_at(self, positions: np.ndarray, sandwich: bool) -> np.ndarray:
        """Of single unknowns."""
        if len(positions) > _BLOCK and self.model.n_effects <= MAX_DENSE_ITEMS:
            self.inverse.dense = True
        if self.inverse.dense and not sandwich:
            return _checked(np.append(self._variances, 0)[positions])
        parts = np.split(positions, range(_BLOCK, len(positions), _BLOCK))
        return np.concatenate([self.variances(self.model.rows(each), sandwich) for each in parts])

    @functools.cached_property
    def _variances(self) -> np.ndarray:
        variances = self.inverse.variances()
        return np.where(np.abs(variances) < 1e-29, 0, variances.clip(0))

    def _times_meat(self, rows: np.ndarray) -> np.ndarray:
        """Rows times the sum, over clusters, of the outer product of each cluster's gradient."""
        gradients, step = self._gradients, max(1, 2**24 // len(self.estimate.data))
        parts = (rows[at : at + step].T for at in range(0, len(rows), step))
        meat = np.vstack([rows[:0], *((gradients.T @ (gradients @ part)).T for part in parts)])
        if self.model.components:  # Random effects vary by their prior too.
            prior = Prior(np.zeros(self.model.size)).including(self.model.components)
            meat += np.reshape([prior.times(row) for row in rows], rows.shape)
        return meat

    @functools.cached_property
    def _gradients(self) -> "scipy.sparse.csr_array":
        data, size = self.estimate.data, self.model.size
        # Without clusters, each of w repeats has a w-th of the row's gradient.
        repeats = data.weighting.multiplicities if self.clusters is None else np.ones(len(data))
        cluster = np.arange(len(data)) if self.clusters is None else self.clusters
        entries = []
        for block, weights, local in self.point.parts:
            own = repeats[block.comparisons]
            slopes = local.slopes * weights / np.sqrt(np.where(own > 0, own, 1))
            rows = cluster[block.comparisons]
            in_v = np.einsum("dlb,lb->db", block.covariates, slopes)
            entries.append((in_v, rows, np.arange(size - len(in_v), size)[:, None]))
            signed = np.multiply.outer(block.signs, slopes[: block.index.shape[1]])
            entries.append((signed, rows, block.index % (size + 1)))
        flat = [[array.ravel() for array in np.broadcast_arrays(*each)] for each in entries]
        values, rows, columns = map(np.concatenate, zip(*flat, strict=True))
        matrix = scipy.sparse.csr_array((values, (rows, columns)), (cluster.max() + 1, size + 1))
        return matrix[:, :-1]


def _checked(values: np.ndarray) -> np.ndarray:
    if np.isnan(values).any():
        warn(
            "The information is singular to working precision, so standard errors are NaN. Remove "
            "covariates that nearly repeat others, or add a ridge.",
            ConvergenceWarning,
        )
    return values
