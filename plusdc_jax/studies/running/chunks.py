"""A study cut into chunks, each of which any thread or Dask worker can run on its own."""

import contextlib
import dataclasses
import functools
import itertools
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence, Set
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from plusdc_jax.aliases import PyTree
from plusdc_jax.core.compiling import Call, served_by
from plusdc_jax.core.solvers.accelerated import PATIENCE
from plusdc_jax.errors import InputError
from plusdc_jax.runtime.parallel import own_device, settings, share_out
from plusdc_jax.studies.drawing.cells import DENSE_ITEMS, Cell, cells, is_lone_solver
from plusdc_jax.studies.drawing.fresh import fresh_covariates, some_lineups, true_effects
from plusdc_jax.studies.drawing.held import Held
from plusdc_jax.studies.running import program
from plusdc_jax.studies.running.failures import MethodError, failed_rows
from plusdc_jax.studies.running.groups import Group, groups_of, growth, settings_in
from plusdc_jax.studies.running.host import fit_on_host, given
from plusdc_jax.studies.running.supplying import fit_supplied
from plusdc_jax.studies.spec.renewing import renewed
from plusdc_jax.studies.spec.study import Study
from plusdc_jax.studies.summary.fresh import Fresh
from plusdc_jax.studies.summary.measures import Outcome, measure
from plusdc_jax.studies.summary.scales import with_scales

MAX_FITS = 10**8
"""Each is a row of the results, which are held in memory."""
_CHUNK_SLOTS = 2**23
"""A second or two of one core's work: what a kill can lose."""
_CHUNK_REPLICATES = 100
_CALL_UTILITIES = 2**22
"""The most that one call hands back, unless one batch has more."""
_DENSE = 50
"""From so many slots an item, a study is taken to be well linked until a fit shows otherwise."""

Done = Set[tuple[int, int, int]]
"""The numbers of a cell, a method and a replicate, for each finished fit."""


class Chunk(NamedTuple):
    cell: int
    start: int
    stop: int
    methods: tuple[int, ...] = ()
    """Their numbers; none stands for all."""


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
        study = renewed(study)
        self.study, self.memory, self.width = study, memory, width
        with settings():
            self.cells = cells(study)
            self.settings = [settings_in(study, cell) for cell in self.cells]
            self._fresh = [_fresh(study, cell) if study.is_bent else None for cell in self.cells]
        each = len(self.cells) * len(study.all_methods)
        if each * study.replicates > MAX_FITS:
            raise InputError(
                f"replicates = {study.replicates:,} makes {each * study.replicates:,} fits, and "
                f"the results hold up to {MAX_FITS:,}. Lower it to {MAX_FITS // each:,} or less."
            )
        self.merged = on_accelerator()
        dense = all(cell.shape.by_rows and cell.slots >= _DENSE * cell.n for cell in self.cells)
        self._well_linked = dense and is_lone_solver(study) and not study.statistics
        self._groups: dict[Hashable, list[Group]] = {}
        self._compiling: dict[Hashable, threading.Lock] = defaultdict(threading.Lock)
        for route in ("drawn", "supplied"):
            self.program_of(Chunk(0, 0, 1), route)  # This checks a score.

    def numbers(self, chunk: Chunk) -> tuple[int, ...]:
        return chunk.methods or tuple(range(len(self.study.all_methods)))

    def program_of(self, chunk: Chunk, route: str = "drawn") -> tuple[program.Program, list[Group]]:
        """Of the methods whose replicates are drawn on the device, or of one supplied method."""
        study, cell, own = self.study, self.cells[chunk.cell], self.settings[chunk.cell]
        numbers = tuple(number for number in self.numbers(chunk) if own[number].route == route)
        if (key := (chunk.cell, numbers)) not in self._groups:
            with settings():
                self._groups[key] = groups_of(study, cell, own, numbers)
        shape, groups = dataclasses.replace(cell.shape, merged=self.merged), self._groups[key]
        recipes = tuple(group.recipe for group in groups)
        facts = study.statistics, study.is_bent, self._well_linked
        return program.Program(study.truth, shape, recipes, *facts), groups

    @functools.cached_property
    def _guesses(self) -> list[int]:
        study, guesses = self.study, []
        inverts = study.inference or any(each.correct_bias for each in study.methods)
        for cell, methods in zip(self.cells, self.settings, strict=True):
            shape = cell.shape
            slots = shape.tiles * shape.size * shape.width * max(growth(m, cell) for m in methods)
            dense = 48 * shape.room**2 if inverts and shape.room <= DENSE_ITEMS else 0
            guesses.append(int(slots * (16 + 32 * study.truth.d)) + dense)
        return guesses

    @property
    def guessed_bytes(self) -> int:
        """For one replicate of the largest cell, from its size."""
        return max(self._guesses)

    @functools.cached_property
    def bytes_each(self) -> int:
        """The guess; or on an accelerator, the compiler's own figure."""
        guess, found = self.guessed_bytes, []
        largest, width = Chunk(self._guesses.index(guess), 0, 1), self.width_for(guess)
        if not self.merged or not self.program_of(largest)[1]:
            return guess

        def note(call: Call) -> None:
            found.append(bytes_of(call.compile()))
            raise _Measured

        with settings(), served_by(note), contextlib.suppress(_Measured):
            self.start(largest, width)
        return found[0] // width or guess

    @property
    def batch(self) -> int:
        """How many replicates run side by side on this machine's device."""
        return self.width_for(self.bytes_each)

    def width_for(self, bytes_each: int) -> int:
        return min(self.study.replicates, self.width or share_out(bytes_each, self.memory)[1])

    def stretches(self, done: Done, cell: int) -> Iterator[Chunk]:
        """What is left to do in a cell, as runs of replicates that lack the same methods."""
        every, count = range(len(self.settings[cell])), self.study.replicates
        begun = {at for number, _, at in done if number == cell and at < count}

        def missing(span: tuple[int, int]) -> tuple[int, ...]:
            return tuple(method for method in every if (cell, method, span[0]) not in done)

        cuts = sorted({0, count, *begun, *(at + 1 for at in begun)})
        for methods, run in itertools.groupby(itertools.pairwise(cuts), missing):
            if methods:
                spans = list(run)
                yield Chunk(cell, spans[0][0], spans[-1][1], methods)

    def chunks(self, done: Done, batch: Callable[[], int]) -> Iterator[Chunk]:
        """What is left to do, with the cells interleaved for a fair estimate of the time left.

        Each is a whole number of batches. `batch` is asked anew, since workers come and go.
        """

        def of_cell(number: int) -> Iterator[Chunk]:
            for _, start, end, methods in self.stretches(done, number):
                slots = self.cells[number].slots * len(methods)
                usual = min(_CHUNK_REPLICATES, _CHUNK_SLOTS // slots)
                while start < end:
                    width = batch()
                    stop = min(end, start + width * max(1, usual // width))
                    yield Chunk(number, start, stop, methods)
                    start = stop

        order = sorted(range(len(self.cells)), key=lambda number: self.cells[number].n)
        rounds = itertools.zip_longest(*map(of_cell, order))
        return (chunk for each in rounds for chunk in each if chunk is not None)

    def __call__(self, chunk: Chunk) -> pd.DataFrame:
        # A chunk that was cut for a wider device takes several calls.
        most, tables = self.batch * self._room(chunk, self.batch), []
        with settings():
            for start in range(chunk.start, chunk.stop, most):
                part = chunk._replace(start=start, stop=min(start + most, chunk.stop))
                tables += [*self._guarded(part), *self._on_host(part)]
        return pd.concat(tables, ignore_index=True)

    def _room(self, chunk: Chunk, batch: int) -> int:
        """The batches of one call. A loop over them would make an accelerator wait for the host."""
        utilities = self.cells[chunk.cell].shape.room * len(self.numbers(chunk))
        replicates = min(_CHUNK_REPLICATES, _CALL_UTILITIES // utilities)
        return 1 if self.merged else max(1, replicates // batch)

    def start(self, chunk: Chunk, batch: int) -> program.Output:
        """Returns once the program is compiled and under way."""
        room, (compiled, groups) = self._room(chunk, batch), self.program_of(chunk)
        indices = np.minimum(chunk.start + np.arange(room * batch), chunk.stop - 1)
        with self._compiling[compiled, own_device()]:
            return program.run(
                compiled,
                tuple(group.choices for group in groups),
                self.cells[chunk.cell].values,
                indices.astype(np.uint32).reshape(room, batch),
                np.int32(-(-(chunk.stop - chunk.start) // batch)),
            )

    def _guarded(self, chunk: Chunk) -> list[pd.DataFrame]:
        """If a user's function raises, its method is set apart, and then its replicate."""
        own = self.settings[chunk.cell]
        numbers = [at for at in self.numbers(chunk) if own[at].route == "drawn"]
        try:
            return list(self._on_device(chunk))
        except Exception as error:
            if isinstance(error, InputError) or not any(own[at].method.function for at in numbers):
                raise
            parts = [chunk._replace(methods=(at,)) for at in numbers]
            if len(numbers) == 1:  # Only an error from a callback depends on the replicate.
                if chunk.stop - chunk.start == 1 or "callback" not in str(error).lower():
                    return [self._failed(chunk, numbers[0], range(chunk.start, chunk.stop), error)]
                middle = (chunk.start + chunk.stop) // 2
                parts = [chunk._replace(stop=middle), chunk._replace(start=middle)]
        return [table for part in parts for table in self._guarded(part)]

    def _output(self, chunk: Chunk) -> program.Output:
        return jax.tree.map(
            lambda a: a.reshape(a.shape[0] * a.shape[1], *a.shape[2:])[: chunk.stop - chunk.start],
            jax.device_get(self.start(chunk, self.batch)),
        )

    def _on_device(self, chunk: Chunk) -> Iterator[pd.DataFrame]:
        if not (groups := self.program_of(chunk)[1]):
            return
        hopeful, output = self._well_linked, self._output(chunk)
        if hopeful and np.max(output.groups[0].estimates.iterations) >= PATIENCE:
            self._well_linked = False
            output = self._output(chunk)
        replicates = np.arange(chunk.start, chunk.stop)
        for group, stacked in zip(groups, output.groups, strict=True):
            for at, number in enumerate(group.members):
                outcome = self._scaled(
                    chunk, number, jax.tree.map(lambda a, at=at: a[:, at], stacked)
                )
                yield self._table(chunk, number, replicates, output, outcome)

    def _on_host(self, chunk: Chunk) -> Iterator[pd.DataFrame]:
        """For the methods that need their replicates there, if only to hand them on."""
        study, cell, own = self.study, self.cells[chunk.cell], self.settings[chunk.cell]
        if not (numbers := [at for at in self.numbers(chunk) if own[at].route != "drawn"]):
            return
        held = {at: Held.drawn(study, cell, at) for at in range(chunk.start, chunk.stop)}
        facts = {
            at: program.Output(
                each.truth,
                np.count_nonzero(each.edges.buckets[0].stages),  # type: ignore[arg-type]
                (),
                some_lineups(each.edges) if study.is_bent else None,
            )
            for at, each in held.items()
        }
        fresh = self._fresh[chunk.cell]
        for number in numbers:
            data = {at: given(own[number], cell, each) for at, each in held.items()}
            found = dict[int, Outcome]()
            for at in held if own[number].route == "host" else ():
                try:
                    found[at] = fit_on_host(study, cell, own[number], data[at], fresh and fresh.x)
                except MethodError as error:
                    failed = self._failed(chunk, number, [at], error.__cause__ or error)
                    yield failed.assign(edges=facts[at].edges)
            if own[number].route == "supplied":
                compiled, (group,) = self.program_of(chunk._replace(methods=(number,)), "supplied")
                pairs = [(each.truth, data[at]) for at, each in held.items()]
                outcomes = fit_supplied(compiled, group, own[number], cell, pairs, self.batch)
                found = dict(zip(held, outcomes, strict=True))
            if found:
                outcome = _stacked([self._scaled(chunk, number, each) for each in found.values()])
                output = _stacked([facts[at] for at in found])
                yield self._table(chunk, number, np.array([*found]), output, outcome)

    def _scaled(self, chunk: Chunk, number: int, outcome: Outcome) -> Outcome:
        cell, setting = self.cells[chunk.cell], self.settings[chunk.cell][number]
        return with_scales(self.study, cell, setting, outcome)

    def _keys(self, chunk: Chunk, number: int) -> dict[str, str | float]:
        name = self.settings[chunk.cell][number].method.name
        return self.cells[chunk.cell].names | ({"method": name} if self.study.methods else {})

    def _failed(
        self, chunk: Chunk, number: int, replicates: Sequence[int], error: BaseException
    ) -> pd.DataFrame:
        edges = self.cells[chunk.cell].slots // self.cells[chunk.cell].size
        return failed_rows({**self._keys(chunk, number), "replicate": replicates}, edges, error)

    def _table(
        self,
        chunk: Chunk,
        number: int,
        replicates: np.ndarray,
        drawn: program.Output,
        found: Outcome,
    ) -> pd.DataFrame:
        cell, setting = self.cells[chunk.cell], self.settings[chunk.cell][number]
        fresh, truth = self._fresh[chunk.cell], self.study.truth
        plain = truth.noise == "gumbel" and not truth.random_share
        if fresh and plain and not (truth.has_parts or truth.has_traits):
            fresh = fresh._replace(lineups=np.asarray(drawn.lineups))
        edges = np.asarray(drawn.edges)
        measures = measure(self.study, setting, cell.n, drawn.truth, edges, found, fresh)
        return pd.DataFrame({**self._keys(chunk, number), "replicate": replicates, **measures})


def _fresh(study: Study, cell: Cell) -> Fresh:
    truth, knobs = study.truth, cell.values.knobs
    x = np.asarray(fresh_covariates(truth, knobs))
    return Fresh(x, true_effects(truth, knobs, truth.parameters_at(knobs), x), None)


def _stacked(trees: list[PyTree]) -> PyTree:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)
