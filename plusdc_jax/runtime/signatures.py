"""All that decides which program a call compiles to, as text that is the same in any process."""

import dataclasses
import functools
import hashlib
import inspect
import platform
import sys
import types
from collections import OrderedDict
from pathlib import Path

import jax
import jaxlib
import numpy as np
from jax.extend.backend import get_compile_options

from plusdc_jax.aliases import PyTree

_PACKAGE = Path(__file__).parents[1]
_PLAIN = (type(None), bool, int, float, str, bytes)
_CONTAINERS = (type(None), tuple, list, dict, OrderedDict)
_PROCESSOR = ("model name", "flags", "Features", "CPU implementer", "CPU part", "isa", "cpu")


class ForeignError(Exception):
    """A user's own function or class. What it will do cannot be told from outside."""


def of_value(value: object) -> str:
    """For what is fixed in a program. Raises `ForeignError` for all that is not known here."""
    kind = type(value)
    if kind in _PLAIN:
        return repr(value)
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        if not isinstance(value.dtype, np.dtype) or value.dtype.kind not in "biuf":
            raise ForeignError
        digest = hashlib.sha256(np.asarray(value).tobytes()).hexdigest()
        return f"{kind.__name__} {value.dtype} {jax.typeof(value)!r} {digest}"
    if isinstance(value, type | types.FunctionType):
        return _name(value)
    if kind is functools.partial and isinstance(value, functools.partial):
        return "partial" + of_value((value.func, value.args, value.keywords))
    name = _name(kind)
    if isinstance(value, dict):
        parts = list(value.items())
    elif isinstance(value, tuple | list):
        parts = list(value)
    elif dataclasses.is_dataclass(value):
        parts = [getattr(value, field.name) for field in dataclasses.fields(value)]
    else:
        raise ForeignError
    return f"{name}({', '.join(map(of_value, parts))})"


def of_inputs(inputs: PyTree) -> str:
    """For what is handed to a program: the structure, the shapes and the types."""
    leaves, structure = jax.tree.flatten(inputs)
    return _of_whole_structure(structure) + repr([_of_type(jax.typeof(leaf)) for leaf in leaves])


_of_type = functools.lru_cache(4096)(repr)


def _of_structure(structure: PyTree) -> str:
    children = ", ".join(map(_of_structure, structure.children()))
    return f"{of_value(structure.node_data())}[{children}]"


_of_whole_structure = functools.lru_cache(256)(_of_structure)
"""A fit that is spread over the cores asks again for each pass, while all its threads wait."""


def _name(thing: type | types.FunctionType) -> str:
    """A name stands for the code only if the package has this very object under it."""
    if thing not in _CONTAINERS:
        module = str(thing.__module__)
        found = getattr(sys.modules.get(module), thing.__qualname__, None)
        if found is None or module.partition(".")[0] != _PACKAGE.name:
            raise ForeignError
        if found is not thing and inspect.unwrap(found, stop=lambda f: f is thing) is not thing:
            raise ForeignError
    return f"{thing.__module__}.{thing.__qualname__}"


def of_source() -> str | None:
    """A digest of the package's files as they are now; None if they cannot be read."""
    digest, paths = hashlib.sha256(), sorted(_PACKAGE.rglob("*.py"))
    try:
        for path in paths:
            digest.update(repr(path.relative_to(_PACKAGE).parts).encode() + path.read_bytes())
    except OSError:
        return None
    return digest.hexdigest() if paths else None


@functools.cache
def of_machine() -> str:
    device = jax.local_devices()[0]
    versions = (sys.version, jax.__version__, jaxlib.__version__, np.__version__)
    backend = (device.platform, device.device_kind, device.client.platform_version)
    # XLA reads XLA_FLAGS once, perhaps long ago, so ask it what is in force.
    flags = get_compile_options(num_replicas=1, num_partitions=1).SerializeAsString()
    system = (platform.system(), platform.machine(), _processor(), flags)
    return repr((versions, backend, system))


def _processor() -> list[str]:
    """Its model and features; or where those are not listed, the name of this one machine."""
    try:
        with open("/proc/cpuinfo", errors="replace") as file:
            first = file.read(2**14).partition("\n\n")[0].splitlines()
    except OSError:
        first = []
    lines = [line for line in first if line.partition(":")[0].strip() in _PROCESSOR]
    return lines or [platform.node(), platform.processor()]
