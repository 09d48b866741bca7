"""Many fits on one machine: side by side on an accelerator, a thread a core on a CPU."""

import contextlib
import functools
import itertools
import math
import os
import queue
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from pathlib import Path
from typing import TypeVar

import jax
import numpy as np
from jax._src import config as jax_config

from plusdc_jax.aliases import PyTree
from plusdc_jax.core.compiling import jit, over_leading_axis, served_by
from plusdc_jax.errors import InputError
from plusdc_jax.runtime.programs import serve
from plusdc_jax.runtime.progress import tracked

Task = TypeVar("Task")
Result = TypeVar("Result")

MEMORY = 2 * 2**30
"""The default budget, in bytes, for the fits that are under way at one time."""


@contextlib.contextmanager
def settings() -> Iterator[None]:
    """JAX as the package needs it, for this thread alone and whatever the caller has set.

    What a seed draws is part of the stored formats, so the values for random numbers never change.
    """
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.default_prng_impl("threefry2x32"),
        jax.threefry_partitionable(True),
        jax.legacy_prng_key("allow"),
        _pinned("jax_enable_custom_prng", False),
        _pinned("jax_debug_key_reuse", False),
        _pinned("jax_high_dynamic_range_gumbel", False),
        _pinned("jax_random_seed_offset", 0),
        _pinned("jax_legacy_random_uniform", True),
        _pinned("jax_random_normal_mode", "low"),
        served_by(serve),
    ):
        yield


def _pinned(name: str, value: int | str) -> contextlib.AbstractContextManager[object]:
    """An option with no lasting public context manager, and which not every JAX has.

    JAX's private one is used only if the option has another value.
    """
    if getattr(jax.config, name, value) == value:
        return contextlib.nullcontext()
    state = getattr(jax_config, "config_states", {}).get(name)
    if state is None:
        raise InputError(
            f"JAX's option {name} would change what a seed draws, and this JAX cannot set it "
            f"aside. Call jax.config.update({name!r}, {value!r}) first."
        )
    return state(value)


def cores(root: Path = Path("/")) -> int:
    """How many this process may keep busy, within its affinity and its container's quota."""
    seen = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([seen or 1, *_quotas(root)])


def _quotas(root: Path) -> Iterator[int]:
    """In whole cores, of this process's control groups and of those above them."""
    try:
        lines = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        return
    for line in lines:
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers:  # Version 2.
            mounts, names = [""], ["cpu.max"]
        elif "cpu" in controllers.split(","):
            mounts, names = [controllers, "cpu"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        # A container may see the host's name for its group, which is mounted as the top one.
        own = Path(group.lstrip("/"))
        for mount, level in itertools.product(mounts, (own, *own.parents)):
            folder = root / "sys/fs/cgroup" / mount / level
            try:
                words = " ".join((folder / name).read_text() for name in names).split()
                quota, period = map(int, words)
            except (OSError, ValueError):  # No such group, or the quota "max".
                continue
            if quota > 0 and period > 0:
                yield math.ceil(quota / period)


def share_out(bytes_each: int, memory: int = MEMORY, workers: int | None = None) -> tuple[int, int]:
    """How many workers to run, and how many fits each takes under `vmap`.

    On a CPU one program does not fill a second core, and `vmap` only slows it: the batch leaves
    the cache, and every member waits for the slowest.
    """
    at_once = max(1, memory // max(1, bytes_each))
    if jax.default_backend() != "cpu":
        return workers or jax.local_device_count(), min(256, 2 ** (at_once.bit_length() - 1))
    return workers or min(at_once, max(cores(), jax.local_device_count())), 1


def unordered(
    function: Callable[[Task], Result], tasks: Iterable[Task], workers: int
) -> Generator[tuple[Task, Result], None, None]:
    """Results as they finish. Each worker has one of the local devices as its default."""
    devices: queue.SimpleQueue = queue.SimpleQueue()
    for device in itertools.islice(itertools.cycle(jax.local_devices()), workers):
        devices.put(device)

    def work(task: Task) -> tuple[Task, Result]:
        device = devices.get()
        # Naming the only device would make JAX compile what it already has.
        placement = jax.default_device(device if jax.local_device_count() > 1 else None)
        try:
            with settings(), placement:
                return task, function(task)
        finally:
            devices.put(device)

    tasks, pool = iter(tasks), ThreadPoolExecutor(workers)
    try:
        running = {pool.submit(work, task) for task in itertools.islice(tasks, 2 * workers)}
        while running:
            done, running = wait(running, return_when=FIRST_COMPLETED)
            running |= {pool.submit(work, task) for task in itertools.islice(tasks, len(done))}
            yield from (future.result() for future in done)
    finally:
        pool.shutdown(cancel_futures=True)


class Crew:
    """Threads that each keep to one of the local devices, for many short rounds of work."""

    def __init__(self, size: int) -> None:
        several = jax.local_device_count() > 1
        devices = itertools.cycle(jax.local_devices() if several else [None])
        self.devices, self._pool = list(itertools.islice(devices, size)), ThreadPoolExecutor(size)

    def __enter__(self) -> "Crew":
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> list[Result]:
        """The results in order. Task k has the k-th of `devices` as its default."""

        def work(task: Task, device: jax.Device | None) -> Result:
            with settings(), jax.default_device(device):
                return function(task)

        return list(self._pool.map(work, tasks, itertools.cycle(self.devices)))


def own_device() -> jax.Device | None:
    """The device of the worker that calls this; None where there is only one."""
    return jax.default_device.value


def ordered(
    function: Callable[[Task], Result], tasks: Iterable[Task], workers: int
) -> list[Result]:
    """All results, in order. The first task runs alone, so that its program is compiled once."""
    tasks = list(tasks)
    found: dict[int, Result] = {}
    for positions in (range(len(tasks))[:1], range(1, len(tasks))):
        results = unordered(lambda at: function(tasks[at]), positions, workers)
        found |= dict(tracked(results, len(positions), "Work"))
    return [found[at] for at in range(len(tasks))]


def map_batched(
    function: Callable[[PyTree, PyTree], PyTree],
    shared: PyTree,
    member: Callable[[int], PyTree],
    count: int,
    width: int | None = None,
    alone: Callable[[PyTree, PyTree], PyTree] | None = None,
) -> PyTree:
    """`function(shared, member(i))` for each i below `count`, compiled once, as stacked arrays.

    Where members run one at a time, `alone` takes the place of `function`. It is not compiled
    here, so it can call programs that exist already.
    """
    size = sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves((shared, member(0))))
    workers, suited = share_out(4 * size)
    width = min(count, width or suited)

    @functools.cache
    def shared_on(device: jax.Device | None) -> PyTree:
        return jax.device_put(shared, device)

    def run(start: int) -> PyTree:
        if alone and width == 1:
            result = jax.device_get(alone(shared_on(own_device()), member(start)))
            return jax.tree.map(lambda leaf: leaf[None], result)
        members = [member(min(at, count - 1)) for at in range(start, start + width)]
        stack = jax.tree.map(lambda *leaves: np.stack(leaves), *members)
        return jax.device_get(_batch(function, shared_on(own_device()), stack))

    results = ordered(run, range(0, count, width), workers)
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:count], *results)


@jit("function", hot=True)
def _batch(function: Callable[[PyTree, PyTree], PyTree], shared: PyTree, stack: PyTree) -> PyTree:
    return over_leading_axis(functools.partial(function, shared), stack)
