"""Many data sets fitted at once, each with its own status."""

import dataclasses
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any, Self

import jax
import numpy as np

from plusdc_jax._parallel import map_batched, settings
from plusdc_jax.core import Edges, Solution, Status
from plusdc_jax.core.estimator import Estimator
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.packing import pack
from plusdc_jax.errors import ConvergenceWarning, InputError, check_count, warn
from plusdc_jax.model.options import Options
from plusdc_jax.model.scores import Score


@dataclasses.dataclass(frozen=True, eq=False)
class Batch:
    """Estimates with one row a fit. Those of a fit that did not converge are NaN."""

    u: np.ndarray
    v: Any
    log_likelihood: np.ndarray
    status: np.ndarray
    """Each one of "converged", "max_iterations", "no_mle" and "not_finite"."""
    iterations: np.ndarray

    @property
    def converged(self) -> np.ndarray:
        return self.status == "converged"

    @property
    def failures(self) -> dict[str, int]:
        """How many fits ended with each status other than "converged"."""
        return dict(Counter(self.status[~self.converged].tolist()))

    @classmethod
    def _of(cls, solutions: Solution, n: int, **more: Any) -> Self:
        failed = np.asarray(solutions.status) != Status.CONVERGED

        def masked(leaf: np.ndarray) -> np.ndarray:
            return np.where(failed.reshape(-1, *[1] * (leaf.ndim - 1)), np.nan, leaf)

        (u, v), values = jax.tree.map(masked, (solutions.params, solutions.log_likelihood))
        status = np.array([str(Status(each)) for each in solutions.status.tolist()])
        batch = cls(u[:, :n], v, values, status, np.asarray(solutions.iterations), **more)
        if failed.any():
            counts = ", ".join(f"{count:,} {name}" for name, count in batch.failures.items())
            warn(
                f"{failed.sum():,} of {len(failed):,} fits have no estimate ({counts}). A ridge "
                "prevents most such failures.",
                ConvergenceWarning,
            )
        return batch


def fit_batch(
    data: Any,
    covariates: Any = None,
    *,
    method: str = "accelerated",
    ridge: float = 0.0,
    ridge_v: float = 0.0,
    score: Score | None = None,
    tol: float | None = None,
    max_iterations: int | None = None,
    seed: int = 0,
    width: int | None = None,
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
    options = Options(method, ridge, ridge_v, tol, max_iterations, score, seed)
    if width is not None:
        check_count("width", width)
    members = [options.units(each) for each in _members(data, covariates)]
    with settings():
        inputs = [(options.estimator(each.covariates), pack(each).edges) for each in members]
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
    return Batch._of(jax.tree.map(lambda *leaves: np.concatenate(leaves)[order], *parts), n)


def _fit_member(_: None, member: tuple[Estimator, Edges]) -> Solution:
    estimator, edges = member
    return estimator(edges, jax.numpy.zeros(edges.n_items))


def _members(data: Any, covariates: Any) -> list[Comparisons]:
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
