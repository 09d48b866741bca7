"""The posterior: the covariance of any linear functions of the unknowns."""

import functools

import numpy as np
import scipy

from plusdc_jax.core.bias import bias
from plusdc_jax.core.posterior import Point
from plusdc_jax.direct import covariance, perturbation
from plusdc_jax.errors import ConvergenceWarning, InputError, listed, warn
from plusdc_jax.estimation.estimate import Estimate
from plusdc_jax.estimation.models import Model
from plusdc_jax.estimation.operations import require
from plusdc_jax.inference.nonlinear import linearised, require_regular
from plusdc_jax.inference.sandwich import Meat
from plusdc_jax.prediction.linear import Linear

ROUGH = (
    f"These paths are too many to factor, so their errors come from {perturbation.DRAWS} random "
    f"draws. The Monte Carlo error of each is at most {(2 * perturbation.DRAWS) ** -0.5:.0%} of "
    "its size. Those of v and of contrasts are exact."
)
JOINT = 2048
"""The most unknowns whose joint covariance a prediction holds at one time."""

_CELLS = 2**24
_ROUNDING = 1e-9


class Uncertainty:
    """From the information, or the sandwich. Nothing is computed until it is read."""

    def __init__(self, estimate: Estimate) -> None:
        self.estimate, self.clusters = estimate, estimate.clusters
        self.sandwich = estimate.robust or estimate.data.weight_kind == "sampling"

    @functools.cached_property
    def _linearised(self) -> tuple[Model, np.ndarray]:
        return linearised(self.estimate)

    @property
    def model(self) -> Model:
        """For a network, the linear model in its last layer."""
        return self._linearised[0] if self.estimate.options.network else self.estimate.model

    @functools.cached_property
    def point(self) -> Point:
        require("errors", self.estimate.situation)
        if self.estimate.options.network:
            return self.model.whole.point(self._linearised[1])
        if self.estimate.local:
            require_regular(self.estimate)
        return self.estimate.point

    @functools.cached_property
    def refusal(self) -> str | None:
        """Why this fit has no standard errors, if it has none."""
        try:
            _ = self.estimate.local and self.point
        except InputError as error:
            return str(error)
        return None

    @functools.cached_property
    def inverse(self) -> covariance.Covariance:
        return covariance.Covariance(self.point, self.model.last_seen if self.is_large else None)

    @functools.cached_property
    def v_covariance(self) -> np.ndarray:
        network = self.estimate.options.network
        if network and not network.linear:
            raise InputError(
                "A network's weights have no standard errors. To give a covariate a coefficient "
                'with one, name it: network(linear=["x1"]), or --linear.'
            )
        return self.covariance(Linear.of(self.model.v_at[: network and len(network.linear)]))

    @property
    def v_std_error(self) -> np.ndarray:
        return roots(np.diag(self.v_covariance))

    @functools.cached_property
    def u_std_error(self) -> np.ndarray:
        self.warn_of_lone_items(np.arange(len(self.estimate.u)))
        return self.standing_errors(Linear.of(self.model.u_at))

    @property
    def is_large(self) -> bool:
        return self.estimate.model.n_effects > covariance.DENSE

    @property
    def _has_many_paths(self) -> bool:
        return self.is_large and self.estimate.drift is not None and not self.sandwich

    @property
    def is_approximate(self) -> bool:
        """Whether the errors of paths and levels come from random draws."""
        paths = self._has_many_paths and not self.refusal
        return paths and not self.inverse.dense and self.inverse.plan is None

    @property
    def has_errors_of_u(self) -> bool:
        """Whether those of the effects are known, or cheap enough for any table to ask for."""
        cheap = not self.is_large or self._has_many_paths or "u_std_error" in self.__dict__
        return cheap and self.refusal is None

    def covariance(self, functions: Linear) -> np.ndarray:
        """[k, k]"""
        self.inverse.expect(len(functions))
        product = np.hstack([functions.at(self._times(part).T) for part in self._parts(functions)])
        every = np.arange(len(functions))
        return (product + product.T) / 2 + functions.fresh_covariance(every[:, None], every)

    def with_one(self, functions: Linear, other: Linear) -> np.ndarray:
        """[k]: their covariance with one other function, of fitted unknowns alone."""
        return functions.at(self._times(other)[0])

    def std_errors(self, functions: Linear) -> np.ndarray:
        """[k]"""
        return roots(self._variances(functions, self.sandwich))

    def standing_errors(self, effects: Linear, shares: np.ndarray | None = None) -> np.ndarray:
        """Of effects that each lie on their own path or level; less their mean with these shares.

        They may be many, and are the only errors that are ever approximate.
        """
        every = np.arange(len(effects))
        fresh = effects.fresh_covariance(every, every)
        shares = np.zeros(len(effects)) if shares is None else shares
        if self.is_approximate:
            draws, kept = self._perturbations, (1 - shares)[:, None]
            errors, own = effects.at(draws.errors), effects.at(draws.own)
            known = draws.own_variances(
                effects.index.clip(0), effects.shares * (effects.index >= 0)
            )
            rest = np.square(errors - shares @ errors - kept * own).mean(1)
            others = shares**2 @ fresh - shares**2 * fresh
            return np.sqrt((1 - shares) ** 2 * (known + fresh) + others + rest)
        variances = self._variances(effects, self.sandwich)
        if not shares.any():
            return roots(variances)
        mean = (effects * shares).summed(np.zeros(1, int))
        common = self.with_one(effects, mean) + shares * fresh
        return roots((variances - 2 * common + shares @ common) * (shares != 1), variances)

    def within(self, functions: Linear, groups: np.ndarray) -> np.ndarray:
        """[count, M, M]: the covariance within each group of these functions, [count, M]."""
        used, own = functions[groups.ravel()].compact()
        if len(used) > JOINT and len(groups) > 1:
            return np.concatenate([self.within(functions, h) for h in np.array_split(groups, 2)])
        joint, places = self._joint(used), np.arange(groups.size).reshape(groups.shape)
        found = own.fresh_covariance(places[:, :, None], places[:, None])
        step = max(1, _CELLS // (groups.shape[1] * max(len(used), groups.shape[1])))
        for start in range(0, len(groups), step):
            part = own[places[start : start + step].ravel()]
            rows = part.rows(len(used)).reshape(-1, groups.shape[1], len(used))
            found[start : start + step] += part.at(joint).reshape(rows.shape) @ rows.swapaxes(1, 2)
        return found

    def draw(self, functions: Linear, rng: np.random.Generator, count: int) -> np.ndarray:
        """[count, k]: random errors of these functions, all together."""
        used, own = functions.compact()
        joint = self._joint(used)
        scale = roots(joint.diagonal()) + 1e-150
        errors = scale[:, None] * root_of(joint / scale / scale[:, None])
        errors = errors @ rng.normal(size=(errors.shape[1], count))
        return own.at(errors, own.fresh.draw(rng, count)).T

    def _joint(self, positions: np.ndarray) -> np.ndarray:
        if self.is_approximate and len(positions) > perturbation.DRAWS:
            warn(ROUGH)
            errors = self._perturbations.errors[positions]
            return errors @ errors.T / perturbation.DRAWS
        return self.covariance(Linear.of(positions))

    @functools.cached_property
    def _perturbations(self) -> perturbation.Perturbations:
        return perturbation.Perturbations(
            self.inverse, self.model.whole.ridges.levels, self.model.components
        )

    @functools.cached_property
    def effective_parameters(self) -> float:
        """The unknowns less what the priors hold: the trace of covariance times information."""
        fit, options = self.estimate, self.estimate.options
        if not (options.ridge or options.ridge_v or options.trains or fit.scales):
            return float(fit.n_parameters)
        if options.network or (fit.scales and (self.refusal or not self.inverse.dense)):
            return np.nan
        levels, count = self.model.whole.ridges.levels, float(fit.n_parameters)
        if fit.scales:
            held = sum(
                np.square(each.terms(self.inverse.root)).sum() for each in self.model.components
            )
            count = (
                self.model.n_parameters
                + sum(each.count for each in self.model.components)
                - float(held)
            )
        if (loose := self.point.loose) is not None:
            count += self.solve(loose[None])[0] @ loose
        shrunk = np.flatnonzero(levels)
        return count - float(levels[shrunk] @ self._variances(Linear.of(shrunk), False))

    def bias(self) -> np.ndarray:
        """The leading term of that of v."""
        model, counted = self.model, self.estimate.data.weighting.kind == "counts"
        if not len(model.v_at):
            return np.zeros(0)
        columns = self.solve(Linear.of(np.r_[model.ties_at, model.v_at]).rows(model.size))
        return bias(self.point, columns, None if counted else self.solve)[len(model.ties_at) :]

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

    def _times(self, functions: Linear) -> np.ndarray:
        """[k, unknowns]: the covariance of each function with each unknown."""
        solved = self.solve(functions.rows(self.model.size))
        return self.solve(self._meat.times(solved)) if self.sandwich else solved

    def _variances(self, functions: Linear, sandwich: bool) -> np.ndarray:
        every, shares = np.arange(len(functions)), functions.shares * (functions.index >= 0)
        found, single = functions.fresh_covariance(every, every), (shares != 0).sum(1) <= 1
        self.inverse.expect(len(functions))
        if sandwich or not single.any() or not self.inverse.is_factored:
            single[:] = False
        else:
            table = _checked(self.inverse.variances)[functions.index[single].clip(0)]
            found[single] += (table * shares[single] ** 2).sum(1)
        rest = []
        for part in self._parts(functions[~single]):
            rows = part.rows(self.model.size)
            solved = self.solve(rows)
            rest.append(
                np.einsum("ij,ij->i", solved, self._meat.times(solved) if sandwich else rows)
            )
        found[~single] += np.concatenate(rest)
        return found

    def _parts(self, functions: Linear) -> list[Linear]:
        step = max(1, _CELLS // self.model.size)
        return [functions[at : at + step] for at in range(0, max(len(functions), 1), step)]

    @functools.cached_property
    def _meat(self) -> Meat:
        return Meat(self.point, self.estimate.data, self.clusters, self.model.components)


def roots(variances: np.ndarray, sizes: np.ndarray | None = None) -> np.ndarray:
    """Standard errors. `sizes` are those of the terms that each variance is a difference of.

    One that is zero but for rounding is zero. Any other that is negative is a fault, and NaN.
    """
    floor = _ROUNDING * (np.abs(variances).max(initial=0) if sizes is None else sizes)
    nothing = (variances < 1e-29) & (variances >= -floor - 1e-29)
    faulty = (variances < 0) & ~nothing
    _checked(np.where(faulty, np.nan, 0))
    return np.sqrt(np.where(nothing, 0, np.where(faulty, np.nan, variances)))


def gap_errors(joint: np.ndarray, chosen: np.ndarray | slice = slice(None)) -> np.ndarray:
    """[chosen, k]: of the differences between functions that have this covariance."""
    sums = joint.diagonal()[chosen, None] + joint.diagonal()
    return roots(sums - 2 * joint[chosen], sums)


def root_of(joint: np.ndarray) -> np.ndarray:
    """R, with R Rᵀ the covariance. It pivots, since centring and few clusters make it singular."""
    if np.isnan(joint).any():
        raise InputError("The standard errors are not finite, so nothing can be drawn from them.")
    factor, pivots, rank, _ = scipy.linalg.lapack.dpstrf(joint, lower=True)
    return np.tril(factor)[np.argsort(pivots), :rank]


def _checked(values: np.ndarray) -> np.ndarray:
    if np.isnan(values).any():
        warn(
            "The information is singular to working precision, so standard errors are NaN. Remove "
            "covariates that nearly repeat others, or add a ridge.",
            ConvergenceWarning,
        )
    return values
