"""A score that is not linear in the covariates."""

import dataclasses
from collections.abc import Callable

import numpy as np

from plusdc_jax.aliases import Optimizer, PyTree
from plusdc_jax.errors import InputError, check_count, check_number, listed


@dataclasses.dataclass(frozen=True, eq=False)
class Score:
    """The map f in the score `u + f(v, x)`, and how to fit its parameters v.

    Args:
        function: a JAX function from any pytree `v`, and one item's covariates `x` of shape [d],
            to a number.
        init: the starting v; or `init(key, x)`, which draws one given all covariates, [slots, d].
        starts: how many to run, keeping the best. A fixed `init` is jittered after the first.
        optimizer: an optax optimiser for v, in place of Newton steps. For many parameters.
        held_out: with an optimiser, the share of comparisons that is held out to stop it early.
        fixed: if v is a dict, the keys that are constants and not estimated.
    """

    function: Callable[[PyTree, PyTree], PyTree]
    init: PyTree
    starts: int = 1
    optimizer: Optimizer | None = None
    held_out: float = 0.2
    fixed: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"A score must be a function f(v, x), not {self.function!r}.")
        check_count("starts", self.starts)
        check_number("held_out", self.held_out, 0, 0.9)
        if self.optimizer is not None and not hasattr(self.optimizer, "update"):
            raise InputError(
                f"optimizer must come from optax, as optax.adam(0.01) does, not {self.optimizer!r}."
            )

    def free_entries(self, v: PyTree) -> np.ndarray:
        """Which entries of the flattened v are estimated."""
        import jax  # Whoever has a score has imported it.

        if self.fixed and not (isinstance(v, dict) and v.keys() >= set(self.fixed)):
            raise InputError(
                f"fixed names {listed(self.fixed)}, so v must be a dict with those keys."
            )
        leaves = jax.tree.leaves_with_path(v)
        flags = [not self.fixed or path[0].key not in self.fixed for path, _ in leaves]
        return np.repeat(flags, [np.size(leaf) for _, leaf in leaves])
