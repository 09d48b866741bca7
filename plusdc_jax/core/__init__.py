"""The engine, in pure JAX: no labels, no files, no exceptions for bad values.

Every function works under `jit` and `vmap`, follows the type of its input, and reports failure
as a `Status`.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
