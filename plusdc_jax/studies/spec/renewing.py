"""A user's functions under new identities, so that each run traces them as they are now.

`jax.jit` knows a static argument by its hash, and keeps the globals that it first read.
"""

import copy
import dataclasses
from collections.abc import Callable

from plusdc_jax.aliases import PyTree
from plusdc_jax.studies.spec.study import Study


@dataclasses.dataclass(frozen=True, eq=False)
class Renewed:
    """The same function, hashed by identity."""

    function: Callable[..., PyTree]

    def __call__(self, *arguments: object) -> PyTree:
        return self.function(*arguments)


def renewed(study: Study) -> Study:
    """It is described as before. A design's function and a fitted score renew themselves."""
    made: dict[int, Renewed] = {}

    def fresh(function: Callable | None) -> Renewed | None:
        return None if function is None else made.setdefault(id(function), Renewed(function))

    truth = study.truth
    if any(map(callable, (truth.u, truth.covariates, truth.score))):
        truth = copy.copy(truth)
    methods = [dataclasses.replace(each, function=fresh(each.function)) for each in study.methods]
    return dataclasses.replace(
        study, truth=truth, methods=methods, statistics=fresh(study.statistics)
    )
