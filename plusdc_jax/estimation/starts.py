"""Where a fit starts: at zero, at given values, or at an earlier fit of other data."""

import numpy as np

from plusdc_jax import estimation
from plusdc_jax.core.params import Params, Parts
from plusdc_jax.errors import InputError
from plusdc_jax.estimation.estimate import Estimate
from plusdc_jax.estimation.models import Model, factor_places


def start_of(model: Model, init: Estimate | Params | None) -> Params:
    """All the effects, and v or else None."""
    if init is None:
        return Params(np.zeros(model.n_effects), None)
    if isinstance(init, Estimate):
        return _carried_over(model, init)
    n, d = model.data.n_items, len(model.v_at)
    if not isinstance(init, Parts) and (not isinstance(init, tuple) or len(init) != 2):
        raise InputError("init must be an earlier Fit, or core.Params(u, v).")
    u, v = np.zeros(n) if init[0] is None else np.asarray(init[0], float), init[1]
    if u.shape != (n,) or (model.options.score is None and v is not None and np.shape(v) != (d,)):
        raise InputError(
            f"init must have u of shape [{n}], in the order of data.labels, and v of shape [{d}]."
        )
    u = u[model.paths.items] if model.paths else u[: model.n_utilities]
    return Params(np.pad(u, (0, model.n_effects - len(u))), v)


def _carried_over(model: Model, earlier: Estimate) -> Params:
    """Items, levels and covariates are matched by name. New ones start at zero."""
    data, effects = model.data, np.zeros(model.n_effects)
    items, paths = earlier.data.find(data.labels), earlier.model.paths
    items = items[model.paths.items] if model.paths else items
    u = earlier.u[items]
    if model.paths and paths:
        u = paths.around(items.clip(0), model.paths.times).of(earlier.unknowns.u)
    effects[: model.n_utilities] = (u * (items >= 0))[: model.n_utilities]
    for name in data.sets.keys() & earlier.data.sets.keys():
        values = earlier.unknowns.u[earlier.model.sets_at[name]]
        fitted = dict(zip(earlier.data.sets[name].labels, values, strict=True))
        effects[model.sets_at[name]] = [fitted.get(level, 0) for level in data.sets[name].labels]
    effects[model.ties_at] = [earlier.log_delta.get(size, 0) for size in model.ties.sizes]
    known = dict(zip(*factor_places(earlier.model), strict=True))
    for name, at in zip(*factor_places(model), strict=True):
        effects[at] = earlier.unknowns.u[known[name]] if name in known else 0
    score, before = model.options.score, earlier.options.score
    if score or before:
        same = (
            score and before and estimation.score_setup.is_same(score, data, before, earlier.data)
        )
        return Params(effects, earlier.v if same else None)
    values = dict(zip(earlier.data.covariate_names, earlier.v, strict=True))
    return Params(effects, np.array([values.get(name, 0.0) for name in data.covariate_names]))


def afresh(fit: Estimate) -> Estimate:
    """As the start of a refit. A trained score has seen the held-out part, so it starts anew."""
    return Estimate.of(fit, v=None) if fit.options.trains else fit
