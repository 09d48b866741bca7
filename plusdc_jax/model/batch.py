"""Many data sets fitted at once, each with its own status."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

import jax
import numpy as np

from plusdc_jax.aliases import PyTree, Source
from plusdc_jax.core import Edges, Objective, Params, Solution
from plusdc_jax.core.multistart import Multistart
from plusdc_jax.core.variances import meat, variances
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.packing import pack
from plusdc_jax.direct import covariance
from plusdc_jax.errors import InputError, check_count
from plusdc_jax.estimation.batches import Batch
from plusdc_jax.estimation.models import Model, factor_places, is_plain
from plusdc_jax.estimation.objectives import objective_of, padded_alike
from plusdc_jax.estimation.operations import Situation, require, require_model
from plusdc_jax.estimation.options import Options, utilities_under
from plusdc_jax.estimation.routes.choice import attempts, goes_direct
from plusdc_jax.estimation.routes.interface import Found, stacked
from plusdc_jax.estimation.score_setup import multistart_for, prepared, takes_item
from plusdc_jax.estimation.scores import Score
from plusdc_jax.estimation.timeline import timed
from plusdc_jax.estimation.trained import require_linear_terms
from plusdc_jax.inference.uncertainty import Uncertainty
from plusdc_jax.readers.sharpness import sharpened
from plusdc_jax.runtime.parallel import map_batched

_FEW = 200
"""So many small fits are done before a program for them would be compiled."""


def fit_batch(
    data: Iterable[Comparisons] | PyTree,
    covariates: PyTree = None,
    *,
    method: str = "accelerated",
    ridge: float = 0.0,
    ridge_v: float = 0.0,
    score: Score | None = None,
    tol: float | None = None,
    max_iterations: int | None = None,
    seed: int = 0,
    width: int | None = None,
    utilities: str = "fixed",
    sd: Mapping[str, float] | None = None,
    firth: bool = False,
    time: Source = None,
    drift: float | str | None = None,
    period: str | None = None,
    date_order: str | None = None,
    errors: bool = False,
    sharpness: str | None = None,
) -> Batch:
    """Fit a stack of data sets on all cores or local devices. One that fails spoils no other.

    Args:
        data: a list of `Comparisons` with the same covariates; or padded items, [B, N, M].
            Each row of `u` follows its own data set's labels, and is NaN beyond them.
        covariates: with padded items, [B, N, M, d].
        width: how many fits run side by side under `vmap`. By default 1 on a CPU, and as many
            as memory allows on an accelerator.
        time: a column of every data set, or for each data set its comparisons' times.
        errors: also give `u_std_error` and `v_std_error`.

    The other options are those of `fit`.
    """
    random = utilities_under(None if utilities == "fixed" else utilities, drift)
    options = Options(
        method, ridge, ridge_v, tol, max_iterations, score, seed, random, sd or {}, drift, firth
    )
    if width is not None:
        check_count("width", width)
    members = _alike(_members(data, covariates), sharpness)
    times = [time] * len(members) if time is None or isinstance(time, str) else list(time)
    if len(times) != len(members):
        raise InputError(f"time must be a column's name, or {len(members):,} arrays of times.")
    pairs = zip(members, times, strict=True)
    members = [options.units(timed(*pair, drift, period, date_order)) for pair in pairs]
    for each in members:
        require_model(Situation(each, options))
        if errors:
            require("errors", Situation(each, options))
    if options.score is not None:  # One trace of its function serves all.
        options = prepared(members[0], options)[0].options
    if width is None and len(members) <= _FEW and all(goes_direct(m, options) for m in members):
        return _gathered(_on_host(members, options, errors))
    own = options.trains or (options.score is not None and takes_item(options.score))
    if not errors and not own and all(is_plain(each, options) for each in members):
        return _plain(members, options, width)
    if method != "accelerated":
        raise InputError('With errors=True, leave out method="am". The estimates are the same.')
    models = [prepared(each, options) for each in members]
    for model, starts in models:
        require_linear_terms(model, starts)
    inverts = errors or any(model.open_names or model.is_marginal for model, _ in models)
    if firth or (inverts and max(model.n_effects for model, _ in models) > covariance.DENSE):
        return _gathered(_on_host(members, options, errors))
    return _gathered(_on_device(models, errors, width))


Row = tuple[Found, dict[str | int, PyTree]]
"""One fit, with any errors, its sds under "sd name", and its log δ by size."""


def _on_host(members: list[Comparisons], options: Options, errors: bool) -> Iterator[Row]:
    for found, fit in attempts(members, len(members), options):
        more = {} if fit is None else _scales(fit.scales) | _of_outcomes(fit.params, fit.model)
        if errors and fit and fit.converged and not (spread := Uncertainty(fit)).refusal:
            has_none = options.network and not options.network.linear
            of_v = np.zeros(0) if has_none else spread.v_std_error
            more |= {"u_std_error": spread.u_std_error, "v_std_error": of_v}
        yield found, more


def _on_device(models: list[tuple[Model, PyTree]], errors: bool, width: int | None) -> list[Row]:
    rows: dict[int, Row] = {}
    inputs = [
        (objective_of(model, starts), np.bool_(model.data.weight_kind == "sampling"))
        for model, starts in models
    ]
    sandwich = errors and any(sampled for _, sampled in inputs)
    for places, group in padded_alike(inputs):
        results = map_batched(_MODEL[errors, sandwich], None, group.__getitem__, len(group), width)
        for row, at in enumerate(places):
            (params, *facts), spread = jax.tree.map(lambda leaf, row=row: leaf[row], results)
            model, n = models[at][0], models[at][0].data.n_items
            scales = {each.name: each.sd for each in model.components} | getattr(params, "sd", {})
            scales |= {"drift": params.drift} if "drift" in model.open_names else {}
            more = _scales(scales) | _of_outcomes(params, model)
            more |= {"u_std_error": spread[0][:n], "v_std_error": spread[1]} if errors else {}
            rows[at] = Found(Params(params.u[:n], params.v), *facts), more
    return [rows[at] for at in range(len(models))]


def _fit_model(errors: bool, sandwich: bool, _: None, member: tuple[Objective, PyTree]) -> PyTree:
    objective, sampled = member
    solution, model, unknowns = objective.found()
    if not errors:
        return solution, None
    point = model.point(unknowns)
    middle = meat(point, model.components) if sandwich else None
    found = variances(point, objective.positions.u, None, middle, sampled)
    return solution, (found.u**0.5, found.v[objective.reported] ** 0.5)  # type: ignore[operator]


_MODEL = {(a, b): functools.partial(_fit_model, a, b) for a in (False, True) for b in (False, True)}
"""JAX knows a function by its identity."""


def _scales(scales: Mapping[str, PyTree]) -> dict[str | int, PyTree]:
    return {name if name == "drift" else f"sd {name}": each for name, each in scales.items()}


def _of_outcomes(params: PyTree, model: Model) -> dict[str | int, PyTree]:
    """Each log δ, and each log factor of sharpness."""
    found = getattr(params, "log_sharpness", {})
    values = [found[name] for name in model.factor_names]
    values += [e for name, at in model.factor_sets_at.items() for e in found[name][: len(at)]]
    names = (f"log_sharpness {name}" for name in factor_places(model)[0])
    return getattr(params, "log_delta", {}) | dict(zip(names, values, strict=True))


def _gathered(rows: Iterable[Row]) -> Batch:
    found, extras = zip(*rows, strict=True)
    numbers: dict[str, PyTree] = {"sd": {}, "log_delta": {}, "log_sharpness": {}}
    for key in dict.fromkeys(key for each in extras for key in each):
        values = [np.atleast_1d(each.get(key, np.nan)) for each in extras]
        table = np.full((len(values), max(map(len, values))), np.nan)
        for row, each in zip(table, values, strict=True):
            row[: len(each)] = each
        if isinstance(key, int):
            numbers["log_delta"][key] = table[:, 0]
        elif " " in key:
            kind, name = key.split(" ", 1)
            numbers[kind][name] = table[:, 0]
        else:
            numbers[key] = table[:, 0] if key == "drift" else table
    return Batch.of(stacked(found), numbers)


def _plain(members: list[Comparisons], options: Options, width: int | None) -> Batch:
    inputs = [(multistart_for(options, each.covariates), pack(each).edges) for each in members]
    alike = defaultdict(list)
    for at, (_, edges) in enumerate(inputs):
        alike[jax.tree.structure(edges), tuple(map(np.shape, jax.tree.leaves(edges)))].append(at)

    n, parts = max(each.n_items for each in members), []
    for group in alike.values():
        part = map_batched(
            _fit_member, None, [inputs[at] for at in group].__getitem__, len(group), width
        )
        u = np.full((len(group), n), np.nan)
        for row, at in enumerate(group):
            u[row, : members[at].n_items] = part.params.u[row, : members[at].n_items]
        parts.append(part._replace(params=part.params._replace(u=u)))
    order = np.argsort(np.concatenate(list(alike.values())))
    return Batch.of(Found(*jax.tree.map(lambda *leaves: np.concatenate(leaves)[order], *parts)))


def _fit_member(_: None, member: tuple[Multistart, Edges]) -> Solution:
    solver, edges = member
    return solver(edges, jax.numpy.zeros(edges.n_items))


def _members(data: PyTree, covariates: PyTree) -> list[Comparisons]:
    members = list(data) if isinstance(data, Iterable) else []
    if not members or (covariates is not None and len(covariates) != len(members)):
        raise InputError(
            "Pass a list of Comparisons, or items [B, N, M] with covariates [B, N, M, d]."
        )
    if not all(isinstance(each, Comparisons) for each in members):
        n = int(max(np.max(each) for each in members)) + 1
        for at, items in enumerate(members):
            try:
                x = None if covariates is None else covariates[at]
                members[at] = Comparisons.from_padded(items, x, n_items=n)
            except InputError as error:
                raise InputError(f"Data set {at}: {error}") from None
    elif covariates is not None:
        raise InputError("Comparisons carry their own covariates, so leave that argument out.")
    return members


def _alike(members: list[Comparisons], sharpness: str | None) -> list[Comparisons]:
    """With their sharpness. A column of the results must mean the same in every row."""
    for at, each in enumerate(members):
        try:
            members[at] = sharpened(each, sharpness)
        except InputError as error:
            raise InputError(f"Data set {at}: {error}") from None
        pairs = zip(_meanings(members[at]), _meanings(members[0]), strict=True)
        for kind, (own, first) in zip(("covariates", "terms of sharpness"), pairs, strict=True):
            if own != first:
                raise InputError(
                    f"Data sets 0 and {at} have different {kind}, or other levels of a category "
                    "among them. Fit them in separate batches."
                )
    return members


def _meanings(data: Comparisons) -> Iterator[tuple[object, ...]]:
    """The names of the covariates and of the factors, with each category's first level."""
    terms = data.sharpness
    for names, formula in (
        (data.covariate_names, data.formula),
        (terms and terms.names, terms and terms.formula),
    ):
        coded = " ".join(names or ()).replace(")[T.", "[T.")
        facts = formula.variables.items() if formula else ()
        yield names, [each.get("levels", ())[:1] for name, each in facts if f"{name}[T." in coded]
