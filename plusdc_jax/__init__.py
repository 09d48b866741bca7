"""Plackett–Luce ranking with dynamic covariates (PlusDC), in JAX.

The public names are listed in `__init__.pyi` and imported on first use, so that `plusdc --help`
waits for nothing.
"""

import lazy_loader

from plusdc_jax._version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
