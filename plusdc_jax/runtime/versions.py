"""What made a result."""

import platform
from importlib.metadata import version

from plusdc_jax._version import __version__


def versions() -> dict[str, str]:
    own = {"plusdc-jax": __version__, "python": platform.python_version()}
    return own | {name: version(name) for name in ("jax", "jaxlib", "numpy")}
