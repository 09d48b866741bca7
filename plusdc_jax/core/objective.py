"""`Objective`: a whole model of one data set, as a pytree with pure methods."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from plusdc_jax.aliases import PyTree
from plusdc_jax.core.arrays import NEVER, STATIC, Array, add_at, take
from plusdc_jax.core.compiling import jit, own_rules
from plusdc_jax.core.composition import Composition
from plusdc_jax.core.keys import Source
from plusdc_jax.core.params import Positions
from plusdc_jax.core.parts.effects import Lineup, by_side
from plusdc_jax.core.parts.networks import Network
from plusdc_jax.core.parts.ties.interface import Outcomes
from plusdc_jax.core.solution import Solution
from plusdc_jax.core.solvers.implicit import Limits, maximum, trained
from plusdc_jax.core.solvers.learning import last_layer
from plusdc_jax.core.solvers.training import Trainer

_MOST = 6000
"""Estimating an sd takes a dense inverse. Padding may add an eighth to a batch's effects."""


class Flat(NamedTuple):
    """Parameters as the engine holds them."""

    model: Composition
    unknowns: Array


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Objective:
    """What `plusdc_jax.objective` returns. All methods work under `jit`, `vmap` and `grad`."""

    model: Composition
    positions: Positions
    starts: Array
    """[starts, p]: where the search for v begins."""
    limits: Limits
    held: Array | None = None
    """[N]: the comparisons that stop the training of a score."""
    estimated: tuple[str, ...] = dataclasses.field(default=(), metadata=STATIC)
    """The names of the sds that are not given."""
    trainer: Trainer | None = dataclasses.field(default=None, metadata=STATIC)

    def __repr__(self) -> str:
        shapes = jax.tree.map(np.shape, jax.eval_shape(lambda: self.zeros()))
        return f"Objective({shapes})"

    def zeros(self) -> PyTree:
        """Parameters of the right form: zeros, but for a score's start and any estimated sd's."""
        model = self.typed()
        count = len(model.utilities) + model.n_outcome
        sds = [each.sd for each in model.components if each.name in self.estimated]
        v = jnp.asarray(self.starts[0], model.weights.dtype)
        with own_rules():
            return self.named(jnp.pad(v, (count, 0)), sds)

    def log_likelihood(self, params: PyTree) -> Array:
        """The weighted sum over the comparisons."""
        return _log_likelihood(self, params)

    def log_prior(self, params: PyTree) -> Array:
        """The normal log density of all random effects, less the penalties of the ridges."""
        return _log_prior(self, params)

    def sample(self, key: PRNGKeyArray, params: PyTree) -> "Objective":
        """The same comparisons with new results, drawn from the model. See `places`."""
        return _sample(self, key, params)

    def solve(self) -> Solution:
        """The mode, with any sds that were not given estimated.

        It has derivatives in all that `replace` takes, which are NaN unless it converged.
        """
        return _solve(self)

    def replace(
        self,
        *,
        sd: Mapping[str, PyTree] | None = None,
        drift: PyTree = None,
        ridge: PyTree = None,
        ridge_v: PyTree = None,
        weights: PyTree = None,
        covariates: PyTree = None,
    ) -> "Objective":
        """With other values, which may be traced. An sd that is given here is no longer estimated.

        `weights` and `covariates` have the shapes and the order of those of the `Comparisons`.
        """
        model, names = self.model, [each.name for each in self.model.components]
        if sd is not None and not isinstance(sd, Mapping):
            raise ValueError(f'sd must be a dict such as {{"utilities": 0.5}}, not {sd!r}')
        sds = dict(sd or {}) | ({} if drift is None else {"drift": drift})
        if unknown := sds.keys() - names:
            raise ValueError(f"the model has no sd named {min(unknown)!r}, only {names}")
        if ridge is not None and "utilities" in names:
            raise ValueError('ridge is for fixed utilities; give these sd={"utilities": X}')
        given = {"ridge": ridge, "ridge_v": ridge_v, "weights": weights, "covariates": covariates}
        changes = {name: jnp.asarray(each) for name, each in given.items() if each is not None}
        for name, each in (changes | sds).items():
            shape = np.shape(getattr(model, name)) if name in changes else ()
            if name == "covariates" and model.score:
                shape = (
                    len(model.covariates),
                    model.covariates.shape[1] - getattr(model.score.function, "takes_item", False),
                )
            if np.shape(each) != shape:
                raise ValueError(
                    f"{name} must have shape {list(shape)}, not {list(np.shape(each))}"
                )
        parts = tuple(each.with_sd(sds.get(each.name, each.sd)) for each in model.components)
        left = tuple(name for name in self.estimated if name not in sds)
        if covariates is not None:
            model = model.with_rows(changes.pop("covariates"))
        model = model.replace(components=parts, **changes)
        return dataclasses.replace(self, model=model, estimated=left)

    @property
    @own_rules()
    def places(self) -> Array:
        """Each slot's place, in the order of the `Comparisons`. Unranked is 0, as in `log_prob`."""
        model = self.typed()
        places = jnp.zeros(model.effects.shape[1], jnp.int32)
        for comparisons, sides, outcomes in model.lineups:
            own = (outcomes.spans[0] + 1) * (outcomes.ranked & (comparisons >= 0)[None])
            places = add_at(places, sides, own)
        if (members := model.members) is None:
            return places
        slots = jnp.zeros(len(model.covariates), jnp.int32)
        return add_at(slots, members, jnp.where(members >= 0, places[None], 0))

    def found(self) -> tuple[Solution, Composition, Array]:
        """`solve`; and in the engine's terms, the model and the unknowns that errors come from."""
        model, names = self.typed(), self.estimated
        starts = jnp.asarray(self.starts, model.weights.dtype)
        if (names or model.is_marginal) and len(model.utilities) > _MOST:
            raise ValueError(
                f"solve() estimates sds, and sharpness under a prior, among up to {_MOST:,} "
                "effects. Use fit"
            )
        if self.trainer:
            found = trained(model, starts, self.limits, self.held, names, self.trainer)
        else:
            found = maximum(model, starts, self.limits, names)
        params = self.named(found.unknowns, found.sds)
        solution = Solution(params, found.status, found.iterations, found.log_likelihood)
        model = model.with_sds(names, found.sds)
        if self.trainer and model.score and isinstance(model.score.function, Network):
            return solution, *last_layer(model, found.unknowns)
        return solution, model, found.unknowns

    @property
    def reported(self) -> slice:
        """Among the outcome model's parameters and v, those of v that have errors."""
        model, start = self.model, self.model.n_outcome
        function = self.trainer and model.score and model.score.function
        return slice(start, start + len(function.linear) if isinstance(function, Network) else None)

    def named(self, unknowns: Array, sds: PyTree) -> PyTree:
        model, count = self.model, len(unknowns) - self.model.n_coefficients
        v = model.score.unflatten(unknowns[count:]) if model.score else unknowns[count:]
        scales = dict(zip(self.estimated, sds, strict=True))
        return self.positions.named(
            unknowns[:count], v, model.ties.sizes, scales, model.factor_names
        )

    def typed(self, dtype: PyTree = None) -> Composition:
        """In JAX's arrays, of this type of float; by default that of the covariates."""
        dtype = (jnp.asarray(self.model.covariates) + 0.0).dtype if dtype is None else dtype
        floats = ("ridge", "ridge_v", "weights", "covariates")
        model = self.model.replace(
            **{name: jnp.asarray(getattr(self.model, name), dtype) for name in floats},
            components=tuple(
                each.with_sd(jnp.asarray(each.sd, dtype)) for each in self.model.components
            ),
        )
        return jax.tree.map(
            lambda leaf: jnp.asarray(leaf, dtype if jnp.result_type(leaf).kind == "f" else None),
            model,
        )

    def _flat(self, params: PyTree) -> Flat:
        """It follows the type of u."""
        model = self.typed((jnp.asarray(params.u) + 0.0).dtype)
        dtype, unknowns = model.weights.dtype, jnp.zeros_like(jnp.pad(model.utilities, (0, 1)))

        def part(name: str, shape: tuple[int, ...], key: PyTree = None) -> Array:
            value = getattr(params, name, None)
            value = value if key is None else (value or {}).get(key)
            value = np.zeros(0) if value is None else value
            if np.shape(value) != shape:
                raise ValueError(
                    f"params.{name}{'' if key is None else [key]} must have shape {list(shape)}, "
                    f"not {list(np.shape(value))}. The objective's zeros() shows the form."
                )
            return jnp.asarray(value, dtype)

        u, effects, past, factors = self.positions
        pieces = [("u", None, u), *(("effects", name, at) for name, at in effects.items())]
        pieces += [("log_sharpness", name, at) for name, at in (factors or {}).items()]
        for name, key, at in pieces + [("past", None, past)] * (past is not None):
            unknowns = add_at(unknowns, at, part(name, at.shape, key))
        deltas = [part("log_delta", (), size)[None] for size in model.ties.sizes]
        deltas += [part("log_sharpness", (), name)[None] for name in model.factor_names]
        v = model.score.flatten(params.v) if model.score else part("v", (model.n_coefficients,))
        components = tuple(
            each.with_sd(part("drift", ()) if each.name == "drift" else part("sd", (), each.name))
            if each.name in self.estimated
            and (
                getattr(params, "drift", None) is not None
                if each.name == "drift"
                else each.name in getattr(params, "sd", {})
            )
            else each
            for each in model.components
        )
        unknowns = jnp.concatenate([unknowns[:-1], *deltas, v.astype(dtype)])
        return Flat(model.replace(components=components), unknowns)


@jit(hot=True)
def _log_likelihood(objective: Objective, params: PyTree) -> Array:
    with own_rules():
        model, unknowns = objective._flat(params)
        return model.posterior().at(unknowns).log_likelihood


@jit()
def _log_prior(objective: Objective, params: PyTree) -> Array:
    for name in objective.estimated:
        if (
            getattr(params, "drift", None)
            if name == "drift"
            else getattr(params, "sd", {}).get(name)
        ) is None:
            raise ValueError(
                f"the prior needs the sd of {name!r}: give it by replace, or in params"
            )
    with own_rules():
        model, unknowns = objective._flat(params)
        densities = sum(each.log_density(unknowns) for each in model.components)
        return densities - model.ridges.penalty(unknowns)


@jit()
def _solve(objective: Objective) -> Solution:
    with own_rules():
        return objective.found()[0]


@jit()
def _sample(objective: Objective, key: PRNGKeyArray, params: PyTree) -> Objective:
    with own_rules():
        model, unknowns = objective._flat(params)
        count, ties = len(model.utilities), model.ties
        deltas, _, v = jnp.split(unknowns[count:], [len(ties.sizes), model.n_outcome])
        own = model.score.values(v, model.covariates) if model.score else model.covariates @ v
        effects, extras = model.offsets(unknowns)
        scores, factors = by_side(own, model.members) + effects, None
        source, lineups = Source(key, scores.dtype), []
        for comparisons, sides, old in model.lineups:
            was_tied = jnp.broadcast_to(old.spans[0] < old.places, sides.shape)
            rows = jnp.where(old.real, take(scores, sides), NEVER)
            if model.sharpness:
                logs = take(extras, comparisons, 1)
                factors = jnp.exp(logs[0] + jnp.pad(logs[1 + len(deltas) :], ((1, 0), (0, 0))))
            order, tied = ties.draw(source, rows - rows[0] * old.real, was_tied, deltas, factors)
            # As many sides are ranked as before, and any that tie with the last of them.
            ranked = Outcomes.of(old.real, old.ranked, tied).spans[0] < old.ranked.sum(0)
            new = Outcomes.of(old.real, ranked, tied & ranked if ties.sizes or old.groups else None)
            sides = jnp.take_along_axis(sides, order, 0)
            lineups.append(Lineup(comparisons, sides, new._replace(members=old.members)))
    return dataclasses.replace(objective, model=objective.model.replace(lineups=tuple(lineups)))
