"""A study's side on a Dask worker."""

import dataclasses
import pickle
import threading
from typing import NamedTuple

import pandas as pd

from plusdc_jax.studies.running.chunks import Chunk, Runner
from plusdc_jax.studies.store.fingerprint import Environment, Fingerprint, environment, fingerprint


class Reply(NamedTuple):
    environment: Environment
    fingerprint: Fingerprint
    batch: int
    table: pd.DataFrame | None


class _Ready(NamedTuple):
    runner: Runner
    environment: Environment
    fingerprint: Fingerprint
    room: threading.Semaphore
    """For the chunks that the memory budget allows at one time."""


_kept: dict[str, _Ready] = {}
_keeping = threading.Lock()
_KEPT = 4


@dataclasses.dataclass(frozen=True)
class Job:
    """What a worker needs for all the chunks of one run."""

    token: str
    study: bytes
    """Unpickled once: its functions would be new objects each time, and JAX would compile anew."""
    memory: int
    width: int | None

    def prepare(self) -> _Ready:
        with _keeping:
            ready = _kept.pop(self.token, None)
            if ready is None:
                runner = Runner(pickle.loads(self.study), self.memory, self.width)
                room = max(1, self.memory // (runner.bytes_each * runner.batch))
                draws = fingerprint(runner.study, runner.cells)
                ready = _Ready(runner, environment(), draws, threading.Semaphore(room))
            _kept[self.token] = ready
            for old in list(_kept)[:-_KEPT]:
                del _kept[old]
            return ready

    def __call__(self, chunk: tuple[int, ...]) -> Reply:
        """The chunk's table, and who made it. An empty chunk asks only for the latter."""
        ready, table = self.prepare(), None
        if chunk:
            with ready.room:
                table = ready.runner(Chunk(chunk[0], chunk[1], chunk[2], chunk[3:]))
        return Reply(ready.environment, ready.fingerprint, ready.runner.batch, table)
