"""What made a result."""

import contextvars
import platform
from importlib.metadata import version

from plusdc_jax._version import __version__

origin = contextvars.ContextVar[dict[str, object] | None]("origin", default=None)
"""The command line at work, if there is one."""


def versions() -> dict[str, str]:
    own = {"plusdc-jax": __version__, "python": platform.python_version()}
    return own | {name: version(name) for name in ("jax", "jaxlib", "numpy")}
