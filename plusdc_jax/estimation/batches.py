"""The results of many fits."""

import dataclasses
from collections import Counter
from typing import Self

import jax
import numpy as np

from plusdc_jax.aliases import PyTree
from plusdc_jax.core.status import Status
from plusdc_jax.errors import ConvergenceWarning, warn
from plusdc_jax.estimation.routes.interface import Found


@dataclasses.dataclass(frozen=True, eq=False)
class Batch:
    """Estimates with one row a fit. Those of a fit that did not converge are NaN."""

    u: np.ndarray
    v: PyTree
    log_likelihood: np.ndarray
    status: np.ndarray
    """Each one of "converged", "max_iterations", "no_mle" and "not_finite"."""
    iterations: np.ndarray
    _: dataclasses.KW_ONLY
    sd: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    """Of random utilities and of each set of effects, given or estimated."""
    drift: np.ndarray | None = None
    log_delta: dict[int, np.ndarray] = dataclasses.field(default_factory=dict)
    """NaN for a data set with no tie of that size."""
    log_sharpness: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    """By the names in `Fit.sharpness`."""
    u_std_error: np.ndarray | None = None
    v_std_error: np.ndarray | None = None
    """Both if `errors` were asked for. A score's follow its flattened v."""

    @property
    def converged(self) -> np.ndarray:
        return self.status == "converged"

    @property
    def failures(self) -> dict[str, int]:
        """How many fits ended with each status other than "converged"."""
        return dict(Counter(self.status[~self.converged].tolist()))

    @classmethod
    def of(cls, solutions: Found, numbers: PyTree = None, **more: PyTree) -> Self:
        failed = np.asarray(solutions.status) != Status.CONVERGED

        def masked(leaf: np.ndarray) -> np.ndarray:
            return np.where(failed.reshape(-1, *[1] * (leaf.ndim - 1)), np.nan, leaf)

        (u, v), values = jax.tree.map(masked, (solutions.params, solutions.log_likelihood))
        status = np.array([str(Status(each)) for each in solutions.status.tolist()])
        batch = cls(
            u,
            v,
            values,
            status,
            np.asarray(solutions.iterations),
            **jax.tree.map(masked, numbers or {}),
            **more,
        )
        if failed.any():
            counts = ", ".join(f"{count:,} {name}" for name, count in batch.failures.items())
            warn(
                f"{failed.sum():,} of {len(failed):,} fits have no estimate ({counts}). A ridge "
                "prevents most such failures.",
                ConvergenceWarning,
            )
        return batch
