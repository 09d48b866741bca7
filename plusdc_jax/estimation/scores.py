"""A score that is not linear in the covariates."""

import dataclasses
import functools
import sys
from collections.abc import Callable

import numpy as np

from plusdc_jax.aliases import Optimizer, PyTree
from plusdc_jax.core.parts.networks import Network
from plusdc_jax.errors import InputError, check_count, check_number, listed

_LATER = {"later": True}
"""A study's folder records such a field only if it is set."""


@dataclasses.dataclass(frozen=True, eq=False)
class Score:
    """The map f in the score `u + f(v, x)`, and how to fit its parameters v.

    Args:
        function: a JAX function from any pytree `v`, and one item's covariates `x` of shape [d],
            to a number. If it declares the keyword `item`, that is the item's position in
            `data.labels`. If it declares `key`, that is a random key while it trains, and else
            None. Or an Equinox or Flax NNX module, which takes `x` and needs no `init`.
        init: the starting v; or `init(key, x)`, which draws one given all covariates, [slots, d].
        starts: how many to run, keeping the best. A fixed `init` is jittered after the first.
        optimizer: an optax optimiser for v, in place of Newton steps. For many parameters.
            A module, `batch_size` or `epochs` brings our own by default.
        held_out: with an optimiser, the share of comparisons that is held out to stop it early.
        fixed: if v is a dict, the keys that are constants and not estimated.
        batch_size: the most comparisons in one step of the optimiser; by default 256.
        epochs: the most passes over the comparisons; by default as many as bring a gain.
        linear: set by `network`.
    """

    function: Callable[..., PyTree]
    init: PyTree = None
    starts: int = 1
    optimizer: Optimizer | None = None
    held_out: float = 0.2
    fixed: tuple[str, ...] = ()
    batch_size: int | None = dataclasses.field(default=None, metadata=_LATER)
    epochs: int | None = dataclasses.field(default=None, metadata=_LATER)
    linear: tuple[str, ...] = dataclasses.field(default=(), metadata=_LATER)

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"A score must be a function f(v, x), not {self.function!r}.")
        check_count("starts", self.starts)
        check_number("held_out", self.held_out, 0, 0.9)
        for name in ("batch_size", "epochs"):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name))
        if self.optimizer is not None and not hasattr(self.optimizer, "update"):
            raise InputError(
                f"optimizer must come from optax, as optax.adam(0.01) does, not {self.optimizer!r}."
            )
        if self.linear and not isinstance(self.function, Network):
            raise InputError("Only network() has linear terms. Leave linear out.")
        if self.optimizer is None and (self.batch_size or self.epochs or is_module(self.function)):
            object.__setattr__(self, "optimizer", default_optimizer())
        if is_module(self.function):
            from plusdc_jax.estimation.modules import Wrapped  # Imports JAX.

            object.__setattr__(self, "function", wrapped := Wrapped(self.function))
            object.__setattr__(self, "init", wrapped.start() if self.init is None else self.init)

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


def is_module(thing: object) -> bool:
    """Whoever has one has imported its library."""
    libraries = (sys.modules.get(name) for name in ("equinox", "flax.nnx"))
    return any(each and isinstance(thing, each.Module) for each in libraries)


def as_score(score: PyTree) -> Score | None:
    """A module stands for its `Score`."""
    return Score(score) if is_module(score) else score


@functools.cache
def default_optimizer() -> Optimizer:
    """The trainer knows this one, and lowers its rate for a score with many parameters."""
    import optax

    return optax.adam(0.02)
