"""Running what is left of a study, here or on a cluster."""

import contextlib
from typing import Any

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

from plusdc_jax._files import StrPath, to_csv, write_text
from plusdc_jax._parallel import share_out, unordered
from plusdc_jax.errors import ConvergenceWarning, warn
from plusdc_jax.studies.chunks import Runner
from plusdc_jax.studies.cluster import connect, on_cluster
from plusdc_jax.studies.folder import Folder
from plusdc_jax.studies.results import Results


def run(
    runner: Runner, out: StrPath | None, client: Any, workers: int | None, progress: bool
) -> Results:
    study, folder = runner.study, None if out is None else Folder(out)
    manifest = folder.claim(study, client is not None) if folder else None
    tables = folder.chunks() if folder else []
    done = {
        key
        for table in tables
        for key in zip(table["design"], table["n"], table["replicate"], strict=True)
    }
    slots = {(cell.design, cell.n): cell.slots for cell in runner.cells}
    columns = [TextColumn("Fitting"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()]
    bar = Progress(
        *columns,
        TextColumn("left"),
        TimeRemainingColumn(),
        console=Console(stderr=True),
        disable=not progress,
        refresh_per_second=2,
    )

    with connect(client) as connection, bar:
        if connection is None:
            finished = unordered(
                runner, runner.chunks(done), share_out(runner.bytes_each, runner.memory, workers)[0]
            )
        else:
            finished = on_cluster(connection, runner, runner.chunks(done))
        total, completed = (
            study.replicates * sum(slots.values()),
            sum(slots[key[:2]] for key in done),
        )
        task = bar.add_task("", total=total, completed=completed)
        with contextlib.closing(finished):  # type: ignore[type-var]
            for chunk, table in finished:
                # Not before the first result, so that a study that cannot start claims no folder.
                if folder and manifest:
                    folder.write_manifest(manifest)
                    manifest = None
                if folder:
                    folder.write_chunk(chunk.cell, table)
                tables.append(table)
                bar.advance(task, len(table) * runner.cells[chunk.cell].slots)

    results = Results._of(tables)
    if folder:
        write_text(folder.path / "replicates.csv", to_csv(results.replicates))
        write_text(folder.path / "summary.csv", to_csv(results.summary))
    failures = results.replicates["status"].value_counts().drop("converged", errors="ignore")
    if len(failures):
        counts = ", ".join(f"{count:,} {status}" for status, count in failures.items())
        warn(
            f"{failures.sum():,} of {len(results.replicates):,} replicates have no estimate "
            f"({counts}). The summary counts them, and its means leave them out.",
            ConvergenceWarning,
        )
    return results
