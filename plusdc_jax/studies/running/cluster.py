"""Chunks on a Dask cluster. Only the client writes files, so workers need no shared disk."""

import contextlib
import itertools
import logging
import pickle
import queue
import time
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError

import cloudpickle
import pandas as pd
from distributed import Client, Future, KilledWorker, get_worker
from distributed.comm import CommClosedError

from plusdc_jax.errors import InputError, plain, warn
from plusdc_jax.studies.running.chunks import Chunk, Runner
from plusdc_jax.studies.running.worker import Job, Reply
from plusdc_jax.studies.store.fingerprint import Environment, Fingerprint, agree, in_words, versions

_POLL = 1.0
"""Seconds between two counts of the workers."""
_FETCH = 30.0
"""Seconds to wait for a finished result, whose worker may have died since."""
_RESUME = "and run again. A study with a folder resumes from its finished chunks."


@contextlib.contextmanager
def connect(client: Client | str) -> Iterator[Client]:
    """A client as it is, or a new one for a scheduler's address."""
    if not isinstance(client, str):
        yield client
        return
    try:
        connection = Client(client, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {client} ({error}). Start one with `dask scheduler`."
        ) from None

    def while_connected(record: logging.LogRecord) -> bool:
        """Dask logs a traceback for each failed write or reconnection. The run reports the loss."""
        closed = record.exc_info and isinstance(record.exc_info[1], CommClosedError)
        return connection.status == "running" and not closed

    logs = [logging.getLogger(f"distributed.{name}") for name in ("client", "batched")]
    for log in logs:
        log.addFilter(while_connected)
    try:
        yield connection
    finally:
        with contextlib.suppress(OSError, CancelledError):
            connection.close()
        for log in logs:
            log.removeFilter(while_connected)


class Cluster:
    """One run on a cluster. Each reply says who made it, so late workers are checked as well."""

    def __init__(
        self,
        client: Client,
        runner: Runner,
        draws: Fingerprint,
        record: Callable[[Environment], None],
        say: Callable[[str], None],
    ) -> None:
        self.batch = 1
        """The most replicates that any worker so far runs side by side."""
        self._client, self._draws, self._record, self._say = client, draws, record, say
        self._address = getattr(client.scheduler, "address", "its address")
        self._token, self._numbers = uuid.uuid4().hex, itertools.count()
        self._versions = [versions()]
        self._threads: dict[str, int] = {}
        self._counted: float | None = None
        self._surveyed = False
        self._task = _portable_task()
        job = Job(self._token, cloudpickle.dumps(runner.study), runner.memory, runner.width)
        # As a task's result it goes once to each worker, and the scheduler can make it again.
        with self._scheduler():
            self._job = client.submit(bytes, pickle.dumps(job), key=f"plusdc_job-{self._token}")

    def run(self, chunks: Iterable[Chunk]) -> Generator[tuple[Chunk, pd.DataFrame], None, None]:
        """Results as they finish. Dask runs a lost worker's chunks again, to the same numbers."""
        chunks = iter(chunks)
        waiting: dict[Future, Chunk | None] = {}
        finished: queue.SimpleQueue[Future] = queue.SimpleQueue()

        def submit(chunk: Chunk | None, worker: str | None = None) -> None:
            with self._scheduler():
                future = self._client.submit(
                    self._task,
                    self._job,
                    [*chunk[:3], *chunk.methods] if chunk else [],
                    key=f"plusdc-{self._token}-{next(self._numbers)}",
                    workers=worker,
                    allow_other_workers=worker is not None,
                )
                future.add_done_callback(finished.put)
            waiting[future] = chunk

        try:
            self._count_workers()
            # No chunk is cut until a worker has said what its device takes.
            if not self._surveyed:
                present: list[str | None] = list(self._threads)
                for worker in present or [None]:
                    submit(None, worker)
            while True:
                if self._surveyed:
                    room = 4 * sum(self._threads.values()) + 16 - len(waiting)
                    for each in itertools.islice(chunks, max(0, room)):
                        submit(each)
                    if not any(waiting.values()) and room > 0:
                        return
                future, reply = self._next(finished)
                self._surveyed = True
                if (chunk := waiting.pop(future)) is not None:
                    assert reply.table is not None
                    yield chunk, reply.table
        finally:
            for future in waiting:
                future.release()

    def _next(self, finished: "queue.SimpleQueue[Future]") -> tuple[Future, Reply]:
        while True:
            self._count_workers()
            try:
                future = finished.get(timeout=_POLL)
            except queue.Empty:
                continue
            if future.status == "error":
                with self._scheduler():
                    error = future.exception()
                raise _explained(error) if isinstance(error, KilledWorker) else error
            with self._scheduler():
                try:
                    worker, reply = future.result(timeout=_FETCH)
                except TimeoutError:
                    future.add_done_callback(finished.put)
                    continue
                except KilledWorker as killed:
                    raise _explained(killed) from None
            return future, self._accepted(worker, reply)

    def _accepted(self, worker: str, reply: Reply | str) -> Reply:
        own = in_words(self._versions[0])
        if isinstance(reply, str):
            raise InputError(
                f"The worker {worker} cannot load the study ({plain(reply)}). Give it what this "
                f"machine has ({own}) and the modules of the study's functions, or stop it, "
                f"{_RESUME}"
            )
        theirs = reply.environment["versions"]
        if not agree(reply.fingerprint, self._draws):
            raise InputError(
                f"The worker {worker} ({in_words(theirs)}) draws other data from the same seed "
                f"than this machine ({own}), so none of its work was kept. Give it the same "
                f"versions and the same code for the study's functions, or stop it, {_RESUME}"
            )
        if theirs not in self._versions:
            self._versions.append(theirs)
            warn(
                f"The worker {worker} has {in_words(theirs)}, and this machine has {own}. They "
                "draw the same data, but their fits may differ. Install the same versions on both."
            )
        self._record({"worker": worker, **reply.environment})
        self.batch = max(self.batch, reply.batch)
        return reply

    def _count_workers(self) -> None:
        first = self._counted is None
        if self._counted is not None and time.monotonic() - self._counted < _POLL:
            return
        with self._scheduler():
            before, self._threads = self._threads, self._client.nthreads()
        self._counted = time.monotonic()
        if not self._threads and (before or first):
            self._say(
                f"Waiting for a worker: the scheduler at {self._address} has none. Start one with "
                f"`dask worker {self._address}`."
            )

    @contextlib.contextmanager
    def _scheduler(self) -> Iterator[None]:
        """Around each call to Dask, which has many ways to say that the scheduler is gone."""
        lost = InputError(
            f"The connection to the Dask scheduler at {self._address} was lost, or it dropped the "
            f"study's tasks. See its log, start it anew if it has stopped, {_RESUME}"
        )
        if self._client.status != "running":
            raise lost
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise lost from error
            raise


def _explained(error: KilledWorker) -> InputError:
    return InputError(
        f"Workers died {error.allowed_failures + 1} times over the same part of the study, the "
        f"last at {error.last_worker.address}. Their logs say why; most often they ran out of "
        f"memory. If so, lower --memory or --width, or raise the workers' --memory-limit, {_RESUME}"
    )


def _portable_task() -> Callable[[bytes, list[int]], tuple[str, Reply | str]]:
    """A nested function travels as code. So the scheduler needs no plusdc-jax, and a worker that
    lacks this release can still say so."""

    def task(pickled: bytes, chunk: list[int]) -> tuple[str, Reply | str]:
        worker = get_worker().address
        try:
            job = pickle.loads(pickled)
            job.prepare()
        except Exception as error:
            return worker, f"{type(error).__name__}: {error}"
        return worker, job(tuple(chunk))

    return task
