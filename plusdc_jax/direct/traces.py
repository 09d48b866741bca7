"""Traces with the covariance Σ: exact from its matrix, or estimated from seeded probes."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from plusdc_jax.direct.covariance import Covariance
from plusdc_jax.direct.posterior import Point
from plusdc_jax.direct.priors import Component


class Traces(Protocol):
    def solve(self, target: np.ndarray, key: int) -> np.ndarray: ...
    def freedom(self, component: Component) -> float: ...
    def against(self, other: Point) -> float:
        """tr(Σ H), with H from a point near by."""


class Exact:
    def __init__(self, inverse: Covariance) -> None:
        self._inverse, self._square = inverse, inverse.square()

    def solve(self, target: np.ndarray, key: int) -> np.ndarray:
        return self._inverse.solve(target[None])[0]

    def freedom(self, component: Component) -> float:
        terms = component.terms(self._inverse.root)
        return len(component.positions) - float(np.einsum("ij,ij->", terms, terms))

    def against(self, other: Point) -> float:
        return float(np.einsum("ij,ij->", self._square, other.matrix(with_prior=False)))


class Probes:
    """Hutchinson's estimates. The same signs serve every round, and solves start from the last."""

    def __init__(self, seed: int) -> None:
        self._seed, self._starts, self.used = seed, dict[object, np.ndarray](), False

    def at(self, inverse: Covariance, components: Sequence[Component]) -> "Probes":
        point, rng = inverse.point, np.random.default_rng(self._seed)
        self._inverse, self.used, self._freedoms = inverse, True, dict[str, float]()
        self._pairs: list[tuple[np.ndarray, np.ndarray]] = []
        """Each (x, w), such that the sum of x'Mw estimates tr(ΣM)."""
        self._base = 0.0
        for each in components:
            signs, self._freedoms[each.name] = _signs(rng, len(each.positions)), 0
            for at, z in enumerate(signs if each.sd else ()):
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
        self._starts[key] = self._inverse.iterate(target, 2e-3, self._starts.get(key))
        return self._starts[key]

    def freedom(self, component: Component) -> float:
        return self._freedoms[component.name]

    def against(self, other: Point) -> float:
        if other is self._inverse.point:
            return self._base
        return float(sum(x @ other.times(w, with_prior=False) for x, w in self._pairs))


def _signs(rng: np.random.Generator, count: int) -> np.ndarray:
    """Many terms average out within one probe, and few need many."""
    return rng.choice([-1.0, 1.0], (int(np.clip(2**17 // max(count, 1), 1, 32)), count))
