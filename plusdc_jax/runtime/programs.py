"""Compiled programs kept between processes, which saves tracing and lowering them too."""

import contextlib
import ctypes
import dataclasses
import functools
import hashlib
import pickle
import platform
import threading

import jax
import numpy as np
from jax.experimental import serialize_executable

from plusdc_jax.aliases import PyTree
from plusdc_jax.core.compiling import Call
from plusdc_jax.runtime import signatures
from plusdc_jax.runtime.store import Store

_SOURCE = signatures.of_source()
# These act between the call and the program, so they need `jax.jit` itself.
_DEBUGGING = ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs")
_LARGE = 2**28
"""The bytes of input from which memory counts for more than the next compilation's time."""
_slots_lock = threading.Lock()
_jax_cache_was_hit = threading.Event()


@dataclasses.dataclass
class _Slot:
    """Threads that want one program wait for the first of them."""

    lock: threading.Lock = dataclasses.field(default_factory=threading.Lock)
    program: jax.stages.Compiled | None = None


def serve(call: Call) -> jax.stages.Compiled | None:
    """The program from memory, the disk or the compiler. None leaves the call to `jax.jit`."""
    key = _key(call)
    if key is None:
        return None
    with _slots_lock:
        slot = _slot(key)
    with slot.lock:
        if slot.program is None:
            store = Store.open()
            slot.program = _load(store, key) if store else None
            if slot.program is None:
                slot.program = call.compile()
                if store:
                    _save(store, key, slot.program)
                _make_room(call.inputs)
        return slot.program


@functools.lru_cache(256)
def _slot(key: str) -> _Slot:
    return _Slot()


def _key(call: Call) -> str | None:
    config = jax.config.values
    if _SOURCE is None or any(map(config.get, _DEBUGGING)) or not _on_the_one_device(call.inputs):
        return None
    try:
        fixed = signatures.of_value((call.function, call.static, call.options))
        inputs = signatures.of_inputs(call.inputs)
    except signatures.ForeignError:
        return None
    text = repr((_SOURCE, signatures.of_machine(), sorted(config.items()), fixed, inputs))
    return hashlib.sha256(text.encode()).hexdigest()


def _on_the_one_device(inputs: PyTree) -> bool:
    """A stored program is tied to the device that it was compiled for."""
    devices = set(jax.devices())
    if len(devices) > 1 or jax.default_device.value is not None:
        return False
    arrays = (leaf for leaf in jax.tree.leaves(inputs) if isinstance(leaf, jax.Array))
    return jax.sharding.get_abstract_mesh().empty and all(a.devices() == devices for a in arrays)


def _load(store: Store, key: str) -> jax.stages.Compiled | None:
    content = store.read(key)
    if content is None:
        return None
    if b"lapack_" in content or jax.default_backend() != "cpu":
        _link_linear_algebra()
    try:
        return serialize_executable.deserialize_and_load(*pickle.loads(content))
    except Exception:  # Whatever this JAX makes of the entry, compiling again replaces it.
        return None


def _save(store: Store, key: str, program: jax.stages.Compiled) -> None:
    if _jax_cache_was_hit.is_set():
        return
    # After an edit or an upgrade, this process may hold a mix of old and new modules.
    if signatures.of_source() == _SOURCE:
        with contextlib.suppress(ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
            store.write(key, pickle.dumps(serialize_executable.serialize(program)))


def _watch(event: str, **_: str | int) -> None:
    """A program that came from JAX's own cache loses its machine code when it is saved again."""
    if event == "/jax/compilation_cache/cache_hits":
        _jax_cache_was_hit.set()


jax.monitoring.register_event_listener(_watch)


def _make_room(inputs: PyTree) -> None:
    """glibc keeps the 200 MB that the compiler has freed, and large arrays cannot use them."""
    size = sum(leaf.nbytes for leaf in jax.tree.leaves(inputs) if isinstance(leaf, np.ndarray))
    if size >= _LARGE and platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


@functools.cache
def _link_linear_algebra() -> None:
    """JAX loads LAPACK as it lowers a call of it. A program that was not lowered would crash."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))
