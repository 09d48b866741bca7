"""Many data sets fitted at once, each with its own status."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterable, Mapping

import jax
import numpy as np

from plusdc_jax.aliases import PyTree
from plusdc_jax.core import Edges, Solution
from plusdc_jax.core.estimator import Estimator
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.packing import pack
from plusdc_jax.errors import InputError, check_count
from plusdc_jax.estimation.batches import Batch
from plusdc_jax.estimation.estimators import estimator_for, frozen
from plusdc_jax.estimation.models import is_plain
from plusdc_jax.estimation.operations import Situation, require_model
from plusdc_jax.estimation.options import Options
from plusdc_jax.estimation.routes import Found
from plusdc_jax.estimation.scores import Score
from plusdc_jax.estimation.solving import goes_direct, solve_each
from plusdc_jax.runtime.parallel import map_batched, settings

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
) -> Batch:
    """Fit a stack of data sets on all cores or local devices. One that fails spoils no other.

    Args:
        data: a list of `Comparisons` with the same covariates; or padded items, [B, N, M].
            Each row of `u` follows its own data set's labels, and is NaN beyond them.
        covariates: with padded items, [B, N, M, d].
        width: how many fits run side by side under `vmap`. By default 1 on a CPU, and as many
            as memory allows on an accelerator.

    The other options are those of `fit`.
    """
    options = Options(
        method, ridge, ridge_v, tol, max_iterations, score, seed, utilities, sd or {}, None, firth
    )
    if width is not None:
        check_count("width", width)
    members = [options.units(each) for each in _members(data, covariates)]
    for each in members:
        require_model(Situation(each, options))
    few = (
        width is None
        and len(members) <= _FEW
        and all(goes_direct(each, options) for each in members)
    )
    if few or not all(is_plain(each, options) for each in members):
        return Batch.of(solve_each(members, len(members), options))
    with settings():
        if score is not None:
            x = members[0].covariates
            start = jax.tree.map(lambda leaf: leaf[0], estimator_for(options, x).starts)
            options = dataclasses.replace(options, score=frozen(score, start, x.shape[1]))
        inputs = [(estimator_for(options, each.covariates), pack(each).edges) for each in members]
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


def _fit_member(_: None, member: tuple[Estimator, Edges]) -> Solution:
    estimator, edges = member
    return estimator(edges, jax.numpy.zeros(edges.n_items))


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
    for at, each in enumerate(members):
        if each.covariate_names != members[0].covariate_names:
            raise InputError(
                f"Data sets 0 and {at} have different covariates. Fit them in separate batches."
            )
    return members
