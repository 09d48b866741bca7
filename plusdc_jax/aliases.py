"""Names for the loose types that callers hand in."""

import os
from collections.abc import Hashable, Iterable, Sequence, Set
from typing import Any, TypeAlias

StrPath: TypeAlias = str | os.PathLike[str]
Label: TypeAlias = Hashable
"""The name of an item or of a comparison."""
Labels: TypeAlias = Label | Iterable[Label]
"""One, or a list of them."""
Ordering: TypeAlias = Sequence[Label | Set[Label]]
"""Labels, best first, with tied ones in a set."""
PyTree: TypeAlias = Any
"""Arrays in any nest of containers, as the parameters of a custom score are."""
Source: TypeAlias = Any
"""A path, an open file, a pandas or polars frame, or a mapping of columns."""
Json: TypeAlias = Any
"""Dicts and lists of plain values in any nest, as JSON and TOML hold."""
Keywords: TypeAlias = dict[str, Any]
"""Arguments by name, on their way to the function that checks them."""
Optimizer: TypeAlias = Any
"""An optax optimiser, which is a pytree of functions. Naming its class would import optax."""
