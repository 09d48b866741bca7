"""The design of any rows: each side's score under a fit, and its gradient in all unknowns."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from plusdc_jax import estimation
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.levels import Levels
from plusdc_jax.data.sharpness import SharpnessTerms
from plusdc_jax.estimation.estimate import Estimate
from plusdc_jax.prediction.linear import Fresh, Linear


@dataclasses.dataclass(frozen=True, eq=False)
class Design:
    """A row is one member of a side. Sides are compared with the first of their comparison."""

    fit: Estimate
    items: np.ndarray
    """[rows]: positions among the fit's items; or -1 for the first newcomer, -2 for the next."""
    times: np.ndarray | None = None
    """Without them, utilities that drift are the latest."""
    sets: Mapping[str, Levels] = dataclasses.field(default_factory=dict)
    covariates: np.ndarray | None = None
    heads: np.ndarray | None = None
    """With teams, the first row of each side."""
    rivals: np.ndarray | None = None
    """[sides]: the first side of each one's comparison."""
    unseen: float | None = None
    """A newcomer's utility, if not the average."""
    seen_as: np.ndarray | None = None
    """The items that a score which takes them is given, if not `items`."""
    sharpness: SharpnessTerms | None = None
    """With an entry for each side. Without it, each has the factor 1."""

    @classmethod
    def of(cls, fit: Estimate, data: Comparisons, unseen: float | None = None) -> "Design":
        """The data have the fit's terms."""
        return cls(
            fit,
            _numbered(fit.data.find(data.labels))[data.items],
            None if data.times is None else data.times.values[data.owner],
            data.sets,
            data.covariates,
            None if data.side is None else data.heads,
            data.sides.offsets[data.sides.owner],
            unseen,
            sharpness=fit.data.sharpness
            and data.sharpness
            and data.sharpness.take(data.sides.owner),
        )

    @functools.cached_property
    def scores(self) -> np.ndarray:
        """[sides]"""
        fit, x = self.fit, self.covariates
        scores = self._effects.at(np.append(fit.unknowns.u, 0)) + self.newcomer * (self.items < 0)
        if x is not None and fit.options.score is not None:
            scores += self._through(estimation.score_setup.score_values, fit.options.score)
        elif x is not None:
            scores += x @ fit.v
        return self._by_side(scores)

    @functools.cached_property
    def log_factors(self) -> Linear | None:
        """[sides]: the log of the sharpness of each one's comparison, unless that is always 1."""
        terms, fitted, model = self.sharpness, self.fit.data.sharpness, self.fit.model
        if terms is None or fitted is None or not (terms.formula or terms.sets):
            return None
        parts = [_dense(model.factors_at[terms.stages - 1 :], terms.columns)]
        for name, at in model.factor_sets_at.items():
            parts.append(self._levels(name, terms.sets[name], fitted.sets[name], at))
        return _added(parts)

    @functools.cached_property
    def factors(self) -> np.ndarray | float:
        logs = self.log_factors
        if logs is None:
            return 1.0
        # A factor of e¹⁰⁰ already makes any result certain, and a larger one could overflow.
        return np.exp(logs.at(np.append(self.fit.unknowns.u, 0)).clip(-100, 100))

    @property
    def sharpened(self) -> np.ndarray:
        """[sides]: the scores as the outcome model takes them, times their comparison's factor."""
        return self.factors * self.scores

    @functools.cached_property
    def gradient(self) -> Linear:
        """That in v is less the first rival's, so that a covariate's offset costs no digits."""
        fit, x, total = self.fit, self.covariates, self._effects
        if self._averages and (self.items < 0).any():
            total += _dense(fit.model.u_at, np.outer(self.items < 0, [1 / len(fit.u)] * len(fit.u)))
        total = total if self.heads is None else total.summed(self.heads)
        if x is None or not (x.shape[1] or fit.local):
            return total
        if fit.options.score is not None:
            x = self._through(estimation.score_setup.score_slopes, fit.options)
        x = self._by_side(x)
        x = x if self.rivals is None else x - x[self.rivals]
        return total + _dense(fit.model.n_effects + np.arange(x.shape[1]), x)

    def with_log_factors(self) -> Linear:
        """The `gradient`, and then any `log_factors`."""
        if (logs := self.log_factors) is None:
            return self.gradient
        both = self.gradient.above(logs * 0.0), (self.gradient * 0.0).above(logs)
        none = np.where(np.arange(len(both[0])) < len(logs), 0, 1)[:, None]
        return _added(
            [
                Linear(both[0].index * (1 - none), both[0].shares, self.gradient.fresh),
                Linear(both[1].index * none, both[1].shares, logs.fresh),
            ]
        )

    @property
    def newcomer(self) -> float:
        """The utility of an item that was not fitted."""
        if self.fit.options.utilities == "none":
            return 0.0
        return float(self.fit.u.mean()) if self._averages else self.unseen or 0.0

    @property
    def _averages(self) -> bool:
        """Whether the average utility is an estimate, and not zero by centring or by the prior."""
        fit = self.fit
        return self.unseen is None and fit.options.utilities == "fixed" and not fit.model.centred

    def _through(self, function: Callable[..., np.ndarray], about: object) -> np.ndarray:
        """A nonlinear score's values or slopes."""
        fit, setup = self.fit, estimation.score_setup
        own = functools.partial(function, about, fit.v)
        assert fit.options.score is not None
        assert self.covariates is not None
        if not setup.takes_item(fit.options.score):
            return own(self.covariates)
        items = self.items if self.seen_as is None else self.seen_as
        return setup.for_items(own, self.covariates, items, len(fit.u))

    def _by_side(self, values: np.ndarray) -> np.ndarray:
        return values if self.heads is None else np.add.reduceat(values, self.heads)

    @functools.cached_property
    def _effects(self) -> Linear:
        """Each row's sum of effects."""
        fit, model, known = self.fit, self.fit.model, self.items >= 0
        items = np.maximum(self.items, 0)
        parts = [_unknowns(np.where(known, model.u_at[items], self.items), fit, "utilities")]
        if fit.options.utilities == "none":
            parts = [Linear.of(np.full(len(items), -1))]
        if model.paths and self.times is not None:
            between = model.paths.around(items, self.times)
            before = _unknowns(np.where(known, between.before, self.items), fit, "utilities")
            share = between.share * known
            parts = [before * (1 - share), Linear.of(between.after) * share]
            parts.append(self._walks(between.before, between.share, between.slack * known))
        if fit.options.ridge and model.centred:  # Centring took the prior's error off the level.
            level = Fresh(np.array([1 / fit.options.ridge / len(fit.u)]), np.zeros(1))
            parts.append(Linear(np.full((len(items), 1), -1), 1.0 * ~known[:, None], level))
        for name, levels in self.sets.items():
            parts.append(self._levels(name, levels, fit.data.sets[name], model.sets_at[name]))
        return _added(parts)

    def _levels(self, name: str, levels: Levels, known: Levels, places: np.ndarray) -> Linear:
        fitted = dict(zip(known.labels, places, strict=True))
        at = _numbered(np.array([fitted.get(label, -1) for label in levels.labels], np.intp))
        return _unknowns(np.append(at, 0)[levels.codes], self.fit, name) * (levels.codes >= 0)

    def _walks(self, nodes: np.ndarray, shares: np.ndarray, slack: np.ndarray) -> Linear:
        """How far each item has strayed from the line between its nodes."""
        assert self.times is not None
        rows, index = np.flatnonzero(slack > 0), np.zeros(len(nodes), np.intp)
        keys = nodes[rows] + 1j * self.times[rows]
        _, first, number = np.unique(keys, return_index=True, return_inverse=True)
        index[rows], first = ~number, rows[first]
        left, follows = 1 - shares[first], np.diff(nodes[first], prepend=-1) == 0
        walk = Fresh(
            slack[first] * self.fit.scales["drift"] ** 2, follows * left / np.roll(left, 1)
        )
        return Linear(index[:, None], 1.0 * (slack > 0)[:, None], walk)


def _numbered(positions: np.ndarray) -> np.ndarray:
    """With its own negative number for each that was not found."""
    return np.where(positions < 0, -np.cumsum(positions < 0, dtype=np.intp), positions)


def _unknowns(index: np.ndarray, fit: Estimate, name: str) -> Linear:
    """Those with negative numbers are new draws from the prior of that name, if there is one."""
    count = -index.min(initial=0)
    variance = 1 / fit.options.ridge if fit.options.ridge and name == "utilities" else 0.0
    fresh = Fresh(np.full(count, fit.scales.get(name, variance**0.5) ** 2), np.zeros(count))
    return Linear(index[:, None], np.ones((len(index), 1)), fresh)


def _dense(positions: np.ndarray, shares: np.ndarray) -> Linear:
    return Linear(np.broadcast_to(positions, shares.shape), shares)


def _added(parts: Sequence[Linear]) -> Linear:
    """Each has fresh unknowns of its own."""
    starts = np.cumsum([0, *(len(each.fresh.variances) for each in parts)])
    pairs = zip(parts, starts, strict=False)
    index = np.hstack([each.index - start * (each.index < 0) for each, start in pairs])
    fresh = Fresh(*map(np.concatenate, zip(*(each.fresh for each in parts), strict=True)))
    return Linear(index, np.hstack([each.shares for each in parts]), fresh)
