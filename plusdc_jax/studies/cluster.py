"""Chunks on a Dask cluster. Only the client writes files, so workers need no shared disk."""

import contextlib
import itertools
from collections.abc import Iterator
from typing import Any

import pandas as pd

from plusdc_jax.errors import InputError
from plusdc_jax.studies.chunks import Chunk, Runner

_IN_FLIGHT = 2000


@contextlib.contextmanager
def connect(client: Any) -> Iterator[Any]:
    """A client as it is, or a new one for a scheduler's address."""
    if not isinstance(client, str):
        yield client
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A cluster needs Dask, from the extra 'cluster': pip install 'dask[distributed]'"
        ) from None
    try:
        connection = Client(client)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {client} ({error}). Start one with `dask scheduler`."
        ) from None
    with connection:
        yield connection


def on_cluster(
    client: Any, runner: Runner, chunks: Iterator[Chunk]
) -> Iterator[tuple[Chunk, pd.DataFrame]]:
    """Results as they finish. Dask runs a lost worker's chunks again, to the same numbers."""
    from distributed import as_completed

    waiting, finished = {}, as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for chunk in itertools.islice(chunks, count):
            future = client.submit(
                runner, chunk, key=f"plusdc-{runner.token}-{chunk.cell}-{chunk.start}"
            )
            waiting[future] = chunk
            finished.add(future)

    try:
        submit(_IN_FLIGHT)
        for future in finished:
            yield waiting[future], future.result()
            del waiting[future]
            submit(1)
    finally:
        if waiting and client.status == "running":
            client.cancel(list(waiting))
