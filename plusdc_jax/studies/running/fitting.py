"""Methods on the device. Those that differ only in values share one compiled solver."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array

from plusdc_jax.core import Edges, Objective, Params, Parts, Solution, Status, linear
from plusdc_jax.core.bias import bias
from plusdc_jax.core.breaking import broken, outcomes_of
from plusdc_jax.core.compiling import own_rules
from plusdc_jax.core.composition import Composition
from plusdc_jax.core.multistart import Multistart
from plusdc_jax.core.params import Positions
from plusdc_jax.core.parts.effects import Lineup
from plusdc_jax.core.parts.priors import Component
from plusdc_jax.core.parts.scores import Flat
from plusdc_jax.core.parts.ties.breaking import Broken
from plusdc_jax.core.parts.ties.rules import Rule
from plusdc_jax.core.solvers.implicit import Limits
from plusdc_jax.core.solvers.training import Trainer
from plusdc_jax.core.variances import meat, variances
from plusdc_jax.studies.drawing.cells import DENSE_ITEMS
from plusdc_jax.studies.spec.replicate import Drawn, Estimates, checked, widened


@dataclasses.dataclass(frozen=True)
class Recipe:
    """What the compiled code of a group of methods fixes."""

    precision: str
    breaking: str | None
    errors: bool = False
    sandwich: bool = False
    bias: bool = False
    """These three: whether any method of the group needs them."""
    function: Callable[[Drawn], object] | None = None
    kept: tuple[bool, ...] = ()
    """The covariates that a function or a score is given."""
    utilities: str = "fixed"
    estimated: tuple[str, ...] = ()
    trainer: Trainer | None = None
    plain: bool = True
    """Whether the paper's solver serves, to which random utilities of a given sd are a ridge."""


class Choices(NamedTuple):
    """The values that set a method apart from the others of its group."""

    solver: Multistart
    top: ArrayLike
    robust: ArrayLike
    bias: ArrayLike
    sd: ArrayLike
    """Of random utilities, or where its search starts."""


class Fitted(NamedTuple):
    estimates: Estimates
    solution: Solution
    bias: Array | None = None
    """The estimated bias of v, which `estimates` still has."""


def objective_on(recipe: Recipe, choices: Choices, edges: Edges) -> Objective:
    """A method's model of rankings that were drawn on the device."""
    solver, n, dtype = choices.solver, edges.n_items, edges.dtype
    edges = edges if solver.score is linear else seen(edges, kept=recipe.kept)
    tile = jax.tree.map(
        lambda a: jnp.moveaxis(a, 0, -2).reshape(*a.shape[1:-1], len(a) * a.shape[-1]),
        edges.buckets[0],
    )
    real, count = tile.items >= 0, tile.items.shape[1]
    x = jnp.where((tile.stages > 0)[None, None], tile.covariates, tile.covariates[..., :1])
    sides = jnp.arange(real.size, dtype=jnp.int32).reshape(real.shape)
    lineup = Lineup(
        sides[0], sides if len(real) == 2 else jnp.where(real, sides, -1), outcomes_of(tile)
    )
    live = (jnp.arange(n) < jnp.asarray(edges.live_items)) & (recipe.utilities != "none")
    at = jnp.where(live, jnp.arange(n, dtype=jnp.int32), -1)
    random, first = recipe.utilities == "random", jax.tree.map(lambda a: a[0], solver.starts)
    score = None if solver.score is linear else Flat.of(solver.score, first)
    if getattr(solver.score, "takes_item", False):
        x = jnp.concatenate([x, tile.items.clip(0)[None].astype(dtype)])
    model = Composition(
        lineups=(lineup,),
        effects=tile.items.reshape(1, -1),
        members=None,
        covariates=x.reshape(len(x), real.size).T,
        weights=tile.weights * (tile.stages > 0),
        utilities=live.astype(dtype),
        live=live,
        components=(Component("utilities", at, choices.sd),) * random,
        ridge=0.0 if random else solver.ridge,
        ridge_v=jnp.max(solver.ridge_v, initial=0),
        free=solver.free,
        centred=recipe.utilities == "fixed",
        ties=Broken(recipe.breaking) if recipe.breaking else Rule("first"),
        score=score,
    )
    starts = jax.vmap(score.flatten)(solver.starts) if score else solver.starts
    limits = Limits(0.0 if solver.tol is None else solver.tol, solver.max_iterations)
    # The comparisons are drawn independently, so any even spread of them is a random part.
    held = recipe.trainer and np.diff(np.floor(np.arange(count + 1) * recipe.trainer.held_out)) > 0
    return Objective(
        model, Positions(at, {}), starts, limits, held, recipe.estimated, recipe.trainer
    )


def fit(recipe: Recipe, choices: Choices, drawn: Drawn) -> Fitted:
    """`drawn` is what the method sees, before any breaking."""
    objective, edges = drawn.objective, drawn.edges
    assert objective is not None
    if edges is not None and recipe.breaking:
        edges = broken(edges, recipe.breaking)
    if recipe.function is not None:
        edges = edges and seen(edges, kept=recipe.kept)
        found = recipe.function(Drawn(drawn.truth, edges).under(objective))
        found = widened(checked(found, len(drawn.truth.u), sum(recipe.kept)), recipe.kept)
        found = jax.tree.map(jnp.asarray, found._replace(status=jnp.int32(found.status)))
        unknown = jnp.full((), jnp.nan)
        return Fitted(found, Solution(Params(*found[:2]), found.status, found.iterations, unknown))
    if recipe.plain:
        edges = edges if choices.solver.score is linear else seen(edges, kept=recipe.kept)
        solution = choices.solver(edges, jnp.zeros(edges.n_items, recipe.precision))
    with own_rules():
        if not recipe.plain:
            solution, model, unknowns = objective.found()
        u, v, *_ = solution.params
        score, terms = objective.model.score, _linear_terms(recipe, objective)
        own = v
        if score:
            own = score.function.coefficients(v)[: sum(terms)] if any(terms) else None  # type: ignore[attr-defined]
        found = Estimates(u, own, status=solution.status, iterations=solution.iterations)
        if not recipe.errors:
            return Fitted(widened(found, terms) if score else found, solution)
        if recipe.plain:
            model, unknowns = (
                objective.typed(),
                jnp.concatenate([u, score.flatten(v) if score else v]),
            )
        # Where there is no maximum, the solves would run to their limit for nothing.
        point = model.point(jnp.where(solution.status == Status.CONVERGED, unknowns, jnp.nan))
        at, ties = objective.positions.u, len(model.ties.sizes)
        at = at if len(at) <= DENSE_ITEMS and recipe.utilities != "none" else None
        shares = None if at is None else (at >= 0).astype(u.dtype) / (at >= 0).sum().astype(u.dtype)
        middle = meat(point, model.components) if recipe.sandwich else None
        of_u, of_v, columns = variances(point, at, shares, middle, choices.robust)
        of_u, of_v = jax.tree.map(
            jnp.sqrt, (of_u, None if own is None else of_v[objective.reported])
        )
        found, shift = found._replace(u_std_error=of_u, v_std_error=of_v), None
        if recipe.bias:
            shift = lax.cond(choices.bias, lambda: bias(point, columns)[ties:], lambda: 0 * v)
    return Fitted(widened(found, terms) if score else found, solution, shift)


def _linear_terms(recipe: Recipe, objective: Objective) -> tuple[bool, ...]:
    """Which of the truth's covariates are a network's linear terms."""
    function = recipe.trainer and objective.model.score and objective.model.score.function
    places = np.flatnonzero(recipe.kept)[[*getattr(function, "linear", ())]]
    return tuple(at in places for at in range(len(recipe.kept)))


def scales_of(params: Params | Parts) -> Mapping[str, Array]:
    """The estimated sds and each log δ, by their names among the measures."""
    found = {f"sd_{name}": each for name, each in getattr(params, "sd", {}).items()}
    found |= {f"log_delta{size}": each for size, each in getattr(params, "log_delta", {}).items()}
    for name, each in getattr(params, "log_sharpness", {}).items():
        found |= {f"log_sharpness{name[6:-1]}": each} if name.startswith("stage[") else {}
    drift = getattr(params, "drift", None)
    return found | ({} if drift is None else {"drift": drift})


def seen(edges: Edges, top: ArrayLike | None = None, kept: tuple[bool, ...] | None = None) -> Edges:
    """The part of the data that a method uses."""
    (bucket,) = edges.buckets
    if top is not None:
        bucket = bucket.replace(stages=jnp.minimum(bucket.stages, top))
    if kept is not None:
        bucket = bucket.replace(covariates=bucket.covariates[:, np.flatnonzero(kept)])
    return edges.replace(buckets=(bucket,))
