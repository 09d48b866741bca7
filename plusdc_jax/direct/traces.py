"""Traces with a covariance that is too large to hold, from seeded probes."""

from collections.abc import Sequence

import numpy as np

from plusdc_jax.core.parts.effects import Block
from plusdc_jax.core.parts.priors import Component
from plusdc_jax.core.posterior import Point, spare
from plusdc_jax.core.solvers.newton import made_concave
from plusdc_jax.core.systems import free_of
from plusdc_jax.direct.covariance import Covariance


class Probes:
    """Hutchinson's estimates. The same signs serve every round, and solves start from the last."""

    def __init__(self, seed: int) -> None:
        self._seed, self._starts = seed, dict[object, np.ndarray]()

    def __call__(self, point: Point, components: Sequence[Component]) -> "Probes":
        self._inverse, rng = Covariance(made_concave(point)[0]), np.random.default_rng(self._seed)
        self._freedoms = dict[str, float]()
        self._pairs: list[tuple[np.ndarray, np.ndarray]] = []
        """Each (x, w), such that the sum of x'Mw estimates tr(ΣM)."""
        self._base = 0.0
        for each in components:
            signs, self._freedoms[each.name] = _signs(rng, len(each.positions)), 0
            is_held = not free_of(point)[each.positions].all()
            for at, z in enumerate(signs if each.sd and not is_held else ()):
                w = point.posterior.prior.built_from(each, z)
                push = point.times(w, with_prior=False)
                kept = self.solve(push, (each.name, at))
                self._freedoms[each.name] += each.terms(kept) @ z / len(signs)
                self._add((w - kept) / len(signs), w, push)
        covered = sum(len(each.positions) for each in components)
        # Fixed utilities lead. The few coefficients add too little to matter.
        if flat := point.posterior.size - point.posterior.n_covariates - covered:
            for at, z in enumerate(signs := _signs(rng, flat)):
                w = np.pad(z, (0, point.posterior.size - flat))
                self._add(self.solve(w, ("", at)) / len(signs), w, point.times(w, False))
        return self

    def _add(self, x: np.ndarray, w: np.ndarray, push: np.ndarray) -> None:
        self._pairs.append((x, w))
        self._base += x @ push

    def solve(self, target: np.ndarray, key: object) -> np.ndarray:
        key = key, int(free_of(self._inverse.point).sum())
        self._starts[key] = self._inverse.iterate(target, 2e-3, self._starts.get(key))
        return self._starts[key]

    def freedom(self, component: Component) -> float:
        return self._freedoms[component.name]

    def against(self, other: Point | None) -> float:
        if other is None:
            return self._base
        return float(sum(x @ other.times(w, with_prior=False) for x, w in self._pairs))

    def pairs(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        inputs = np.array([[block.inputs(spare(each)) for each in pair] for pair in self._pairs])
        return inputs[:, 0], inputs[:, 1]


def _signs(rng: np.random.Generator, count: int) -> np.ndarray:
    """Many terms average out within one probe, and few need many."""
    return rng.choice([-1.0, 1.0], (int(np.clip(2**17 // max(count, 1), 1, 32)), count))
