"""The rank condition on W = [Qᵀ, K], taken apart into its three conditions."""

from collections.abc import Iterator

import numpy as np

from plusdc_jax.core import Params
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.links import Links
from plusdc_jax.diagnostics.cycles import EPS, Tree
from plusdc_jax.diagnostics.report import Problem
from plusdc_jax.errors import counted, listed

TOLERANCE = 1e-7
"""A covariate is dependent if the others explain it to this share of its size."""

_REMEDY = "Remove it from the formula, or add a ridge on v (ridge_v=, --ridge-v)."


def groups_of(data: Comparisons, component: np.ndarray) -> list[tuple]:
    members = np.split(np.argsort(component, kind="stable"), np.cumsum(np.bincount(component))[:-1])
    return [tuple(data.labels[at] for at in each) for each in members]


def disconnection(data: Comparisons, component: np.ndarray) -> Problem:
    groups = groups_of(data, component)
    shown = listed(("{" + listed(group, 6) + "}" for group in groups), 6)
    message = (
        f"The items fall into {counted(len(groups), 'group')} that never meet: {shown}. Give the "
        'utilities a prior (utilities="random", --utilities random), fit each group alone, keep '
        "the largest (data.prune(), --prune), or add a ridge (ridge=, --ridge)."
    )
    u = (component == 0) - np.mean(component == 0)
    return Problem(
        "disconnected", message, Params(u, np.zeros(data.covariates.shape[1])), tuple(groups)
    )


def dependencies(
    data: Comparisons, links: Links, component: np.ndarray | None
) -> Iterator[Problem]:
    """The covariates that add nothing. Without `component`, the utilities are held still."""
    names, n, d = data.covariate_names, data.n_items, data.covariates.shape[1]
    changes = links.differences(data)
    size = np.sqrt(np.einsum("ij,ij->j", changes, changes))
    size[size == 0] = np.inf
    noise = 16 * EPS * np.abs(data.covariates).max(0) * np.sqrt(len(changes)) / size

    kept = np.ones(d, bool)
    for k, v, others in _dependent(changes / size, noise, kept, names):
        kept[k] = False
        cause = f"repeats {listed(others)}: it is a linear combination of the covariates before it"
        cause = (
            cause
            if others
            else "is the same for all items in each comparison, so it cannot tell them apart"
        )
        v = v / np.where(np.isinf(size), 1, size)
        yield Problem(
            "collinear",
            f"{names[k]!r} {cause}. {_REMEDY}",
            Params(np.zeros(n), v),
            (),
            (names[k], *others),
        )
    if component is None or not kept.any():
        return

    winners, losers = data.items[links.above], data.items[links.below]
    potential = _potential(winners, losers, changes, component)
    residual = (changes - potential[winners] + potential[losers]) / size
    for k, v, others in _dependent(residual, noise, kept, names):
        u = -potential @ (v / size)
        static = np.zeros(n)
        static[data.items] = data.covariates[:, k]
        if (static[data.items] == data.covariates[:, k]).all():
            message = (
                f"{names[k]!r} never changes for an item, so the utilities absorb it. Use "
                'utilities="random" (--utilities random); or fit without '
                "it, then split the utilities by it with `plusdc_jax.decompose` (the CARE model)."
            )
        else:
            subject = f"{names[k]!r}" + (
                f", less a combination of {listed(map(repr, others))}," if others else ""
            )
            message = (
                f"{subject} differs between two items by the same amount whenever they meet, so "
                f"the utilities absorb it. {_REMEDY}"
            )
        yield Problem(
            "confounded", message, Params(u - u.mean(), v / size), (), (names[k], *others)
        )


def _potential(
    winners: np.ndarray, losers: np.ndarray, changes: np.ndarray, component: np.ndarray
) -> np.ndarray:
    """[n, d] values whose differences are the covariates' on a spanning forest."""
    n, roots = len(component), np.unique(component, return_index=True)[1]
    tails, heads = np.r_[winners, losers, np.full(len(roots), n)], np.r_[losers, winners, roots]
    tree = Tree.grow(tails, heads, n + 1, n)
    assert tree is not None
    side, link = np.divmod(tree.arrow, len(changes))
    sign = np.select([side == 0, side == 1], [-1, 1], 0)
    return tree.sums(sign[:, None] * changes[link])[:n]


def _dependent(
    columns: np.ndarray, noise: np.ndarray, candidates: np.ndarray, names: list[str]
) -> Iterator[tuple[int, np.ndarray, list[str]]]:
    """Each column that earlier ones explain, a null vector that shows it, and those columns."""
    d = len(names)
    square = np.asarray(np.linalg.qr(np.vstack([columns, np.zeros((d, d))]), mode="r"))
    basis, recipes = np.zeros((d, 0)), np.zeros((d, 0))
    for k in np.flatnonzero(candidates).tolist():
        rest, v = square[:, k], np.eye(d)[k]
        for _ in range(2):  # Once more, for what rounding left of the first projection.
            shares = rest @ basis
            rest, v = rest - basis @ shares, v - recipes @ shares
        length = np.linalg.norm(rest)
        if length > TOLERANCE + np.abs(v) @ noise:
            basis, recipes = np.c_[basis, rest / length], np.c_[recipes, v / length]
        else:
            yield k, v, [names[j] for j in np.flatnonzero(np.abs(v) > 1e-5) if j != k]
