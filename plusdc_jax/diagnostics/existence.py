"""Directions along which the likelihood rises for ever."""

import numpy as np
import scipy

from plusdc_jax.core import Params
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.links import Links
from plusdc_jax.diagnostics.identifiability import groups_of
from plusdc_jax.diagnostics.report import Problem
from plusdc_jax.errors import counted, listed


def firth_remedy(data: Comparisons, held: bool) -> str:
    """Part of a list of remedies, unless the model cannot take it."""
    barred = held or data.sets or data.ties == "exact"
    return "" if barred else "use Firth's penalty (firth=True, --firth), "


def one_sided(data: Comparisons, links: Links, component: np.ndarray) -> list[Problem]:
    """The strong components that never lose to the rest, and those that never beat it."""
    winners, losers = (component[data.items[slots]] for slots in links)
    crossing, count = winners != losers, component.max() + 1
    wins, loses = (np.bincount(side[crossing], minlength=count) > 0 for side in (winners, losers))
    ends = {1: wins & ~loses, -1: loses & ~wins}
    # The main body of the items is not at fault, unless nothing else is.
    sizes = np.bincount(component)
    if count > 1 and sizes[0] > sizes[1]:
        for chosen in ends.values():
            chosen[0] = False
    all_groups, problems = groups_of(data, component), []
    for sign, chosen in ends.items():
        groups = tuple(all_groups[at] for at in np.flatnonzero(chosen))
        if not groups:
            continue
        alone = all(len(group) == 1 for group in groups)
        shown = listed(
            (group[0] if len(group) == 1 else "{" + listed(group, 6) + "}" for group in groups), 12
        )
        record = "Never beaten by" if sign > 0 else "Never ahead of"
        message = (
            f"{record} {'any other item' if alone else 'an item outside their group'}: {shown}. "
            f"Their utility would be {'plus' if sign > 0 else 'minus'} infinity. Give the "
            'utilities a prior (utilities="random", --utilities random), '
            f"{firth_remedy(data, False)}drop such items (data.prune(), --prune), or add a ridge "
            "(ridge=0.1, --ridge 0.1)."
        )
        u = sign * (chosen[component] - chosen[component].mean())
        problems.append(
            Problem("one-sided", message, Params(u, np.zeros(data.covariates.shape[1])), groups)
        )
    return problems


def separation(data: Comparisons, links: Links, with_u: bool) -> list[Problem]:
    """For an identifiable model whose win graph is strongly connected, or whose u is held."""
    changes, names = links.differences(data), data.covariate_names
    signs = (changes >= 0).all(0).astype(float) - (changes <= 0).all(0)
    if signs.any():
        directions = [Params(np.zeros(data.n_items), v) for v in np.diag(signs)[signs != 0]]
    else:
        directions = _programme(data, links, changes, with_u)

    problems = []
    for u, v in directions:
        culprits = tuple(names[k] for k in np.flatnonzero(v))
        gaps = u[data.items[links.above]] - u[data.items[links.below]] + changes @ v
        settled = data.ids[np.unique(data.owner[links.above[gaps > 1e-7 * gaps.max()]])]
        message = (
            "The results are separated by "
            f"{listed(map(repr, culprits))}{', together with the utilities' if u.any() else ''}: "
            "a coefficient going to infinity contradicts no result, and predicts an order in "
            f"{counted(len(settled), 'comparison')} with certainty ({listed(settled, 5)}). Remove "
            f"the covariate, {firth_remedy(data, not with_u)}or add a ridge on v "
            "(ridge_v=0.1, --ridge-v 0.1)."
        )
        problems.append(Problem("separated", message, Params(u, v), (), culprits))
    return problems


def _programme(data: Comparisons, links: Links, changes: np.ndarray, with_u: bool) -> list[Params]:
    """The direction with the least v that widens some link and narrows none, if there is one."""

    count, d = changes.shape
    n = data.n_items
    scale = np.array([np.median(np.abs(column[column != 0])) for column in changes.T])
    ends = np.r_[data.items[links.above], data.items[links.below]]
    signs = np.repeat([1.0, -1.0], count) * with_u
    incidence = scipy.sparse.coo_array((signs, (np.tile(np.arange(count), 2), ends)), (count, n))
    gaps = scipy.sparse.hstack([incidence, changes / scale, -changes / scale]).tocsr()
    result = scipy.optimize.linprog(
        np.r_[np.zeros(n), np.ones(2 * d)],
        A_ub=scipy.sparse.vstack([-gaps, -gaps.sum(0)[None]]),
        b_ub=np.r_[np.zeros(count), -count],
        bounds=[(0, 0)] + [(None, None) if with_u else (0, 0)] * (n - 1) + [(0, None)] * (2 * d),
    )
    if result.status == 2:
        return []
    if result.status != 0:
        raise RuntimeError(f"The test for separation did not finish: {result.message}")
    u, v = result.x[:n], result.x[n : n + d] - result.x[n + d :]
    size = np.abs(v).max()
    return [Params((u - u.mean()) / size, np.where(np.abs(v) > 1e-10 * size, v, 0) / size / scale)]
