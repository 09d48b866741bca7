"""An Equinox or a Flax NNX module as a score. Neither library is imported here."""

import dataclasses
import inspect
import sys

import jax
import jax.numpy as jnp
import numpy as np

from plusdc_jax.aliases import PyTree
from plusdc_jax.errors import InputError


@dataclasses.dataclass(frozen=True, eq=False)
class Wrapped:
    """A function of v, which holds the module's trainable arrays by their paths."""

    module: PyTree

    @property
    def _nnx(self) -> PyTree:
        nnx = sys.modules.get("flax.nnx")
        return nnx if nnx and isinstance(self.module, nnx.Module) else None

    @property
    def keywords(self) -> set[str]:
        """Those of `key` and `item` that it takes. An NNX module keeps its keys within."""
        found = {"key", "item"} & inspect.signature(self.module.__call__).parameters.keys()
        has_keys = self._nnx and jax.tree.leaves(self._nnx.state(self.module, self._nnx.RngKey))
        return found | {"key"} if has_keys else found

    def start(self) -> dict[str, np.ndarray]:
        tree = self._nnx.state(self.module, self._nnx.Param) if self._nnx else self.module
        found = {
            _name(path): np.asarray(leaf, float)
            for path, leaf in jax.tree.leaves_with_path(tree)
            if isinstance(leaf, np.ndarray | jax.Array) and jnp.issubdtype(leaf.dtype, jnp.floating)
        }
        if not found:
            raise InputError("This module has no parameters to train. Give it some.")
        return found

    def filled(self, v: dict[str, PyTree], key: PyTree = None) -> PyTree:
        """A copy with these parameters. Without a key, it is set for inference."""

        def fill(tree: PyTree) -> PyTree:
            return jax.tree.map_with_path(lambda path, leaf: v.get(_name(path), leaf), tree)

        if not (nnx := self._nnx):
            module = fill(self.module)
            return sys.modules["equinox"].nn.inference_mode(module, key is None)
        graph, parameters, keys, rest = nnx.split(self.module, nnx.Param, nnx.RngKey, ...)
        if key is not None:
            leaves, structure = jax.tree.flatten(keys)
            keys = jax.tree.unflatten(structure, [*jax.random.split(key, len(leaves))])
        module = nnx.merge(graph, *jax.tree.map(lambda leaf: leaf, (fill(parameters), keys, rest)))
        module.eval()
        module.set_attributes(deterministic=key is None, raise_if_not_found=False)
        return module

    def __call__(self, v: dict[str, PyTree], x: PyTree, **more: PyTree) -> PyTree:
        module, declared = self.filled(v, more.get("key")), inspect.signature(self.module.__call__)
        return module(x, **{name: more[name] for name in more.keys() & declared.parameters.keys()})


def _name(path: jax.tree_util.KeyPath) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".").removesuffix(".value")


def fitted_module(score: PyTree, v: PyTree) -> PyTree:
    function = getattr(score and score.function, "function", None)
    if not isinstance(function, Wrapped):
        raise AttributeError("This fit's score is no Equinox or Flax module. Its parameters are v.")
    return function.filled(jax.tree.map(jnp.asarray, v))
