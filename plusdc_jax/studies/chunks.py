"""A study cut into chunks, each of which any thread or Dask worker can run on its own."""

import contextlib
import dataclasses
import functools
import itertools
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Set
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from plusdc_jax.core import Status
from plusdc_jax.core.compiling import Call, served_by
from plusdc_jax.estimation.estimators import estimator_for
from plusdc_jax.runtime.parallel import own_device, settings, share_out
from plusdc_jax.studies import program
from plusdc_jax.studies.drawing import cells
from plusdc_jax.studies.study import Study

_CHUNK_SLOTS = 2**23
"""A second or two of one core's work: what a kill can lose."""
_CHUNK_REPLICATES = 100


class Chunk(NamedTuple):
    cell: int
    start: int
    stop: int


class _Measured(Exception):
    """Stops a call whose program was wanted only for its size."""


def on_accelerator() -> bool:
    return jax.default_backend() != "cpu"


def bytes_of(compiled: jax.stages.Compiled) -> int:
    """The compiler's figure for a program's memory; 0 if it gives none."""
    parts = ("temp", "argument", "output")
    figures = compiled.memory_analysis()
    return sum(getattr(figures, f"{part}_size_in_bytes", 0) for part in parts)


class Runner:
    """A checked study, ready to run on this machine."""

    def __init__(self, study: Study, memory: int, width: int | None) -> None:
        self.study, self.memory, self.width = study, memory, width
        with settings():
            self.cells = cells(study)
            self.estimator = estimator_for(
                study.options,
                np.asarray(program.typical_covariates(study.truth))
                if study.score
                else np.zeros((1, study.truth.d)),
            )
        level = study.level if study.inference else None
        self.merged = on_accelerator()
        shapes = [dataclasses.replace(cell.shape, merged=self.merged) for cell in self.cells]
        self.programs = [
            program.Program(study.truth, shape, study.precision, level, study.statistics)
            for shape in shapes
        ]
        self._compiling: dict[Hashable, threading.Lock] = defaultdict(threading.Lock)

    @functools.cached_property
    def bytes_each(self) -> int:
        """For one replicate. On an accelerator, by the compiler's figure for the widest cell."""
        rooms = [cell.shape.tiles * cell.shape.size * cell.shape.width for cell in self.cells]
        guess = max(rooms) * (16 + 32 * self.study.truth.d)
        if not self.merged:
            return guess
        width, found = self._width_for(guess), []

        def measure(call: Call) -> None:
            found.append(bytes_of(call.compile()))
            raise _Measured

        with settings(), served_by(measure), contextlib.suppress(_Measured):
            self.start(Chunk(rooms.index(max(rooms)), 0, 1), width)
        return found[0] // width or guess

    @property
    def batch(self) -> int:
        """How many replicates run side by side on this machine's device."""
        return self._width_for(self.bytes_each)

    def _width_for(self, bytes_each: int) -> int:
        return min(self.study.replicates, self.width or share_out(bytes_each, self.memory)[1])

    def chunks(self, done: Set[tuple[str, int, int]], batch: Callable[[], int]) -> Iterator[Chunk]:
        """What is left to do, with the cells interleaved for a fair estimate of the time left.

        Each is a whole number of batches. `batch` is asked anew, since workers come and go.
        """

        def of_cell(number: int) -> Iterator[Chunk]:
            cell = self.cells[number]
            usual = min(_CHUNK_REPLICATES, _CHUNK_SLOTS // cell.slots)
            for finished, run in itertools.groupby(
                range(self.study.replicates), lambda at: (cell.design, cell.n, at) in done
            ):
                if finished:
                    continue
                indices = list(run)
                start, end = indices[0], indices[-1] + 1
                while start < end:
                    width = batch()
                    stop = min(end, start + width * max(1, usual // width))
                    yield Chunk(number, start, stop)
                    start = stop

        order = sorted(range(len(self.cells)), key=lambda number: self.cells[number].n)
        rounds = itertools.zip_longest(*map(of_cell, order))
        return (chunk for each in rounds for chunk in each if chunk is not None)

    def __call__(self, chunk: Chunk) -> pd.DataFrame:
        # A chunk that was cut for a wider device takes several calls.
        most = self.batch * self._room(self.batch)
        parts = [
            self._in_one_call(Chunk(chunk.cell, start, min(start + most, chunk.stop)))
            for start in range(chunk.start, chunk.stop, most)
        ]
        return pd.concat(parts, ignore_index=True)

    def _room(self, batch: int) -> int:
        """The batches of one call. A loop over them would make an accelerator wait for the host."""
        return 1 if self.merged else max(1, _CHUNK_REPLICATES // batch)

    def start(self, chunk: Chunk, batch: int) -> Mapping[str, jax.Array]:
        """Returns once the program is compiled and under way."""
        room, compiled = self._room(batch), self.programs[chunk.cell]
        indices = np.minimum(chunk.start + np.arange(room * batch), chunk.stop - 1)
        with self._compiling[compiled, own_device()]:
            return program.run(
                compiled,
                self.estimator,
                self.cells[chunk.cell].values,
                indices.astype(np.uint32).reshape(room, batch),
                np.int32(-(-(chunk.stop - chunk.start) // batch)),
            )

    def _in_one_call(self, chunk: Chunk) -> pd.DataFrame:
        cell, count = self.cells[chunk.cell], chunk.stop - chunk.start
        with settings():
            results = self.start(chunk, self.batch)
        table = pd.DataFrame(
            {name: np.ravel(each)[:count] for name, each in jax.device_get(results).items()}
        )
        table["status"] = [str(Status(each)) for each in table["status"]]
        keys = {"design": cell.design, "n": cell.n, "replicate": np.arange(chunk.start, chunk.stop)}
        return pd.concat([pd.DataFrame(keys), table], axis=1)
