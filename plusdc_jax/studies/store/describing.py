"""What a folder records of a study, to know it again."""

import dataclasses
import functools
import hashlib
import inspect
import re
from collections.abc import Callable, Mapping
from types import FunctionType

import jax
import numpy as np

from plusdc_jax.aliases import Json
from plusdc_jax.studies.spec.designs import KINDS
from plusdc_jax.studies.spec.lineups import LineUps
from plusdc_jax.studies.spec.renewing import Renewed


def describe(value: object, seen: tuple[int, ...] = ()) -> Json:
    """A study as JSON, such that a study that would give other results reads differently.

    A function stands as its name and a digest of its source and of the plain values it refers to.
    """
    if isinstance(value, Renewed):
        return describe(value.function, seen)
    if id(value) in seen:
        return "itself"
    inner = functools.partial(describe, seen=(*seen, id(value)))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        kinds: dict[type, str] = {cls: name for name, cls in KINDS.items()}
        kind = {"kind": kinds[type(value)]} if type(value) in kinds else {}
        return kind | {name: inner(each) for name, each in _recorded(value).items()}
    if isinstance(value, Mapping):
        return {str(key): inner(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        is_key = jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
        return np.asarray(jax.random.key_data(value) if is_key else value).tolist()  # type: ignore[arg-type]
    if isinstance(value, list | tuple | range):
        return [inner(each) for each in value]
    if isinstance(value, functools.partial):
        return inner([value.func, value.args, value.keywords])
    if inspect.isfunction(function := inspect.unwrap(value) if callable(value) else None):
        return _describe_function(function, inner)
    if value is None or isinstance(value, str | int | float):
        return value
    return re.sub(r" at 0x\w+", "", repr(value)) if callable(value) else type(value).__qualname__


def _recorded(holder: object) -> dict[str, object]:
    values = {}
    for field in dataclasses.fields(holder):  # type: ignore[arg-type]
        value = getattr(holder, field.name)
        default = field.default_factory() if callable(field.default_factory) else field.default
        if not field.metadata.get("later") or value != default:
            values[field.name] = value
    return values | ({"data": holder.digest} if isinstance(holder, LineUps) else {})


def _describe_function(function: FunctionType, inner: Callable[[object], Json]) -> str:
    if function.__module__.split(".")[0] in ("jax", "plusdc_jax"):
        return function.__qualname__
    try:
        source = inspect.getsource(function).strip()
    except OSError:
        source = function.__code__.co_code.hex() + re.sub(
            r" at 0x\w+", "", repr(function.__code__.co_consts)
        )
    names = inspect.getclosurevars(function)
    values = {
        name: value
        for name, value in sorted({**names.globals, **names.nonlocals}.items())
        if not inspect.isfunction(value)
        or value.__module__.split(".")[0] == function.__module__.split(".")[0]
    }
    digest = hashlib.sha256(repr([source, inner(values), inner(function.__defaults__)]).encode())
    return f"{function.__name__} {digest.hexdigest()[:16]}"
