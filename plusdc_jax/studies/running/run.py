"""Running what is left of a study, here or on a cluster."""

import contextlib
import functools
import sys
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd
from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

from plusdc_jax.errors import ConvergenceWarning, InputError, warn
from plusdc_jax.runtime.files import to_csv, write_text
from plusdc_jax.runtime.parallel import share_out, unordered
from plusdc_jax.studies.drawing.cells import Cell
from plusdc_jax.studies.running.chunks import Chunk, Done, Runner
from plusdc_jax.studies.running.claim import Claim
from plusdc_jax.studies.running.failures import methods_of, screened
from plusdc_jax.studies.running.unlabelled import check_unlabelled
from plusdc_jax.studies.spec.methods import DEFAULT
from plusdc_jax.studies.spec.study import MESSAGE, Study
from plusdc_jax.studies.store.describing import describe
from plusdc_jax.studies.store.fingerprint import Environment, Fingerprint, environment, fingerprint
from plusdc_jax.studies.store.folder import Folder
from plusdc_jax.studies.summary.results import Results

if TYPE_CHECKING:
    from distributed import Client


class _Machines(NamedTuple):
    run: Callable[[Iterable[Chunk]], Generator[tuple[Chunk, pd.DataFrame], None, None]]
    batch: Callable[[], int]


def run(
    runner: Runner,
    folder: Folder | None,
    client: "Client | str | None",
    workers: int | None,
    progress: bool,
) -> Results:
    """The caller holds the folder's lock."""
    study, taken = runner.study, dict[str, Fingerprint]()

    def draws(study: Study, cells: Sequence[Cell]) -> Fingerprint:
        if (key := repr([cell.names for cell in cells])) not in taken:
            taken[key] = fingerprint(study, cells)
        return taken[key]

    claim = Claim(folder, study, runner.cells, draws) if folder else None
    tables, done = (list(claim.tables), claim.done) if claim else ([], set())
    if next(runner.chunks(done, lambda: 1), None) is not None:
        bar = _bar(progress)
        say = functools.partial(bar.console.print, markup=False, highlight=False, soft_wrap=True)
        record = claim.record if claim else lambda _: None
        record(environment() | ({} if client is None else {"backend": "dask", "devices": None}))
        own = functools.partial(draws, study, runner.cells)
        with _machines(runner, client, workers, own, record, say) as machines:
            if claim:
                check_unlabelled(claim, runner, machines.run)
                claim.begin()
            with bar:
                tables += _rest(runner, done, machines, claim, bar)
    elif claim:
        claim.settle()

    results = Results.from_chunks(tables, describe(study), claim.heir if claim else DEFAULT)
    if folder:
        for name, table in results.tables.items():
            write_text(folder.path / f"{name}.csv", to_csv(table))
    _warn_of_failures(results)
    return results


@contextlib.contextmanager
def _machines(
    runner: Runner,
    client: "Client | str | None",
    workers: int | None,
    draws: Callable[[], Fingerprint],
    record: Callable[[Environment], None],
    say: Callable[[str], None],
) -> Iterator[_Machines]:
    if client is None:
        each = runner.bytes_each * runner.batch
        threads = share_out(each, runner.memory, workers)[0]
        yield _Machines(lambda chunks: unordered(runner, chunks, threads), lambda: runner.batch)
        return
    try:
        from plusdc_jax.studies.running.cluster import Cluster, connect
    except ImportError:
        raise InputError(
            "A cluster needs Dask, from the extra 'cluster': pip install 'dask[distributed]'"
        ) from None
    with connect(client) as connection:
        cluster = Cluster(connection, runner, draws(), record, say)
        yield _Machines(cluster.run, lambda: cluster.batch)


def _rest(
    runner: Runner,
    done: Done,
    machines: _Machines,
    claim: Claim | None,
    bar: Progress,
) -> Iterator[pd.DataFrame]:
    slots = [cell.slots for cell in runner.cells]
    total = runner.study.replicates * len(runner.study.all_methods) * sum(slots)
    task = bar.add_task("", total=total, completed=sum(slots[key[0]] for key in done))
    with contextlib.closing(machines.run(runner.chunks(done, machines.batch))) as finished:
        earlier = (table[table["status"] != "error"] for table in (claim.tables if claim else ()))
        for chunk, table in screened(finished, {name for t in earlier for name in methods_of(t)}):
            if claim:
                claim.add(chunk.cell, table)
            bar.advance(task, len(table) * runner.cells[chunk.cell].slots)
            yield table


def _bar(progress: bool) -> Progress:
    notebook = "ipykernel" in sys.modules  # Rich's own display there needs ipywidgets.
    columns = [TextColumn("Fitting"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()]
    return Progress(
        *columns,
        TextColumn("left"),
        TimeRemainingColumn(),
        console=Console(
            stderr=True,
            force_jupyter=False,
            force_interactive=notebook or None,
            force_terminal=notebook or None,
        ),
        disable=not progress,
        refresh_per_second=2,
    )


def _warn_of_failures(results: Results) -> None:
    failures = results.replicates["status"].value_counts().drop("converged", errors="ignore")
    if len(failures):
        what = "fits" if "method" in results.keys else "replicates"
        counts = ", ".join(f"{count:,} {status}" for status, count in failures.items())
        raised = results.replicates.get(MESSAGE, pd.Series(dtype=str)).dropna()
        first = "".join(f" The column {MESSAGE} has the errors, such as {e!r}." for e in raised[:1])
        warn(
            f"{failures.sum():,} of {len(results.replicates):,} {what} have no estimate "
            f"({counts}). The summary counts them, and its means leave them out.{first}",
            ConvergenceWarning,
        )
