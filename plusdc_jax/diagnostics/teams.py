"""Whether fixed utilities can be estimated when a side's score is the sum of its members'."""

from collections.abc import Iterator

import numpy as np

from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.links import Links
from plusdc_jax.diagnostics.rays import as_params, design_of, find_ray
from plusdc_jax.diagnostics.report import Problem
from plusdc_jax.errors import InputError, listed

MAX_MEMBERS = 5000
_REMEDY = 'Give the utilities a prior (utilities="random", --utilities random)'


def team_problems(data: Comparisons, d: int) -> list[Problem]:
    n = data.n_items
    if n > MAX_MEMBERS:
        raise InputError(
            f"Teams with fixed utilities take up to {MAX_MEMBERS:,} members, and here are {n:,}. "
            f"{_REMEDY}."
        )
    (design, units), links = design_of(data, n, d), Links.of(data.sides)
    rows = design[links.above] - design[links.below]

    def problem(kind: str, direction: np.ndarray, message: str) -> Problem:
        involved = np.abs(direction) > 1e-6 * np.abs(direction).max()
        items = tuple(data.labels[at] for at in np.flatnonzero(involved[:n]))
        names = tuple(data.covariate_names[at] for at in np.flatnonzero(involved[n:]))
        remedy = "Remove such covariates, or add a ridge on v (ridge_v=, --ridge-v)"
        remedy = _REMEDY if not names else f"{remedy}. {_REMEDY}" if items else remedy
        text = f"{message.format(listed([*map(repr, names), *items]))} {remedy}."
        return Problem(kind, text, as_params(data, direction, n, units), (items,), names)

    gram = (rows.T @ rows).toarray()
    together = "Never seen apart: {}. Only the sum of their utilities shows."
    if found := [problem("inseparable", each, together) for each in _inseparable(data, gram)]:
        return found[:20]
    gram[:n, :n] += not data.has_level
    values, vectors = np.linalg.eigh(gram)
    if values[0] < 1e-11 * values[-1]:
        flat = vectors[:, 0] - np.pad(np.full(n, np.median(vectors[:n, 0])), (0, d)) * (
            not data.has_level
        )
        return [problem("confounded", flat, "The line-ups do not tell these from the rest: {}.")]
    normal = np.asarray(rows.sum(0))
    ray = find_ray(lambda _: rows, normal) if normal.any() else None
    runaway = "No result contradicts estimates that go to infinity for {}."
    return [] if ray is None else [problem("separated", ray, runaway)]


def _inseparable(data: Comparisons, gram: np.ndarray) -> Iterator[np.ndarray]:
    """For each group whose members have the same column, a shift of credit among them."""
    groups: dict[bytes, list[int]] = {}
    for item in range(data.n_items):
        if gram[item, item]:
            groups.setdefault(gram[item, : data.n_items].tobytes(), []).append(item)
    for members in groups.values():
        if len(members) > 1:
            direction = np.zeros(len(gram))
            direction[members], direction[members[0]] = -1, len(members) - 1
            yield direction
