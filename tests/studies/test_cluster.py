"""What can go wrong on a cluster. Its workers are threads here, and only pretend to fit."""

import logging
import os
import re
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_worker
from distributed.comm import CommClosedError

import plusdc_jax as pdc
from plusdc_jax import studies
from plusdc_jax.studies.running import chunks, cluster, worker
from plusdc_jax.studies.store.folder import Folder

STUDY = studies.Study(studies.NURHM([2], edges=50), 5, replicates=600)
LOCAL = {"host": "127.0.0.1", "dashboard_address": None}


def run(client, out=None, **options):
    return pdc.run_study(STUDY, out, client=client, progress=False, **options).replicates


def pretend(runner, chunk):
    keys = {"design": "nurhm", "n": 5, "replicate": range(chunk.start, chunk.stop)}
    rest = {"status": "converged", "edges": 50, "iterations": 1, "u_error": 1.0, "v_error": 1.0}
    return pd.DataFrame(keys | rest)


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def client(monkeypatch):
    real = worker.fingerprint
    monkeypatch.setattr(worker, "fingerprint", lambda study, cells: real(STUDY, cells))
    monkeypatch.setattr(chunks.Runner, "__call__", pretend)
    monkeypatch.setattr(cluster, "_POLL", 0.05)
    monkeypatch.setattr("plusdc_jax.report.studies.write_figures_and_page", lambda *_: None)
    options = {"n_workers": 1, "threads_per_worker": 4, "processes": False, "protocol": "tcp://"}
    with LocalCluster(**options, **LOCAL) as local, Client(local) as client:
        yield client


def test_a_run_says_that_it_waits_and_records_a_late_worker(client, tmp_path, capsys):
    client.cluster.scale(0)
    wait_for(lambda: not client.nthreads())
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(run, client, tmp_path)
        try:
            wait_for(lambda: "Waiting for a worker" in capsys.readouterr().err)
        finally:
            client.cluster.scale(1)
        assert len(result.result()) == 600
    _, late = Folder(tmp_path).manifest()["environments"]
    assert ([late["worker"]], late["backend"]) == (list(client.nthreads()), "cpu")


def test_an_adaptive_cluster_starts_from_no_workers(client):
    client.cluster.scale(0)
    wait_for(lambda: not client.nthreads())
    client.cluster.adapt(minimum=0, maximum=1, interval="50ms", wait_count=1000)
    assert len(run(client)) == 600


def test_a_worker_with_other_versions_is_remarked_and_recorded(client, tmp_path, monkeypatch):
    other = worker.environment()
    other["versions"]["jax"] = "99"
    monkeypatch.setattr(worker, "environment", lambda: other)
    with pytest.warns(pdc.DataWarning, match="jax 99") as warnings:
        run(client, tmp_path)
    assert len(warnings) == 1
    assert Folder(tmp_path).manifest()["environments"][1]["versions"]["jax"] == "99"


def test_a_late_worker_that_draws_other_data_is_refused(client, tmp_path, monkeypatch):
    (first,), call, refused = client.nthreads(), worker.Job.__call__, threading.Event()

    def reply(job, chunk):
        made = call(job, chunk)
        if get_worker().address != first:
            other = made.fingerprint | {"numbers": [x + 0.01 for x in made.fingerprint["numbers"]]}
            table = made.table.assign(u_error=2.0)
            return made._replace(fingerprint=other, table=table)
        if chunk and chunk[1] > 0:
            refused.wait(30)
        return made

    monkeypatch.setattr(worker.Job, "__call__", reply)
    monkeypatch.setattr(chunks, "_CHUNK_REPLICATES", 10)
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(run, client, tmp_path)
        wait_for(lambda: list(tmp_path.glob("chunks/*.json")))
        client.cluster.scale(2)
        error = result.exception()
        refused.set()
    (second,) = client.nthreads().keys() - {first}
    assert isinstance(error, pdc.InputError)
    assert re.match(f"The worker {second} .* draws other data", str(error))
    with pytest.warns(pdc.DataWarning, match="10 of 600"):
        assert set(studies.load(tmp_path).replicates["u_error"]) == {1.0}


def test_a_worker_of_another_release_is_refused(client, monkeypatch):
    monkeypatch.delattr(worker.Job, "prepare")
    with pytest.raises(pdc.InputError, match=r"worker tcp://\S+ cannot load the study"):
        run(client)


def test_a_worker_keeps_to_the_memory_budget(client, monkeypatch):
    running, most, pair = [], [], threading.Barrier(2)

    def count(runner, chunk):
        running.append(chunk)
        pair.wait(30)
        time.sleep(0.05)
        most.append(len(running))
        running.remove(chunk)
        return pretend(runner, chunk)

    monkeypatch.setattr(chunks.Runner, "__call__", count)
    run(client, width=10, memory=25 * chunks.Runner(STUDY, 1, 1).bytes_each / 2**30)
    assert max(most) == 2


def test_chunks_suit_the_workers_device_and_the_study_travels_once(client, tmp_path, monkeypatch):
    def share_out(*_):
        return 1, 1 if threading.current_thread() is threading.main_thread() else 256

    submit, sent = client.submit, []

    def watch(function, *arguments, **options):
        sent.extend(each for each in arguments if isinstance(each, bytes))
        assert not isinstance(function, chunks.Runner)
        return submit(function, *arguments, **options)

    monkeypatch.setattr(chunks, "share_out", share_out)
    monkeypatch.setattr(client, "submit", watch)
    run(client, tmp_path)
    names = {path.stem for path in tmp_path.glob("chunks/*")}
    assert (names, len(sent)) == ({"0-0-255", "0-256-511", "0-512-599"}, 1)


def test_an_error_of_the_study_itself_comes_through(client, monkeypatch):
    def fail(runner, chunk):
        raise FileNotFoundError("the study's own")

    monkeypatch.setattr(chunks.Runner, "__call__", fail)
    with pytest.raises(FileNotFoundError, match="the study's own"):
        run(client)


@pytest.mark.slow
def test_workers_that_keep_dying_are_explained():
    class Fatal:
        def __reduce__(self):
            return os._exit, (1,)

        def __call__(self, replicate):
            return {}

    study = studies.Study(STUDY.designs, 5, statistics=Fatal())
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        LocalCluster(n_workers=1, threads_per_worker=1, **LOCAL) as local,
        pytest.raises(pdc.InputError, match=r"Workers died 2 times.*--memory"),
    ):
        pdc.run_study(study, client=local.scheduler_address, progress=False)


@pytest.mark.slow
def test_a_lost_scheduler_ends_the_command_with_code_2(tmp_path):
    (tmp_path / "c.toml").write_text('n = [5]\n[[design]]\nkind = "nurhm"\nsizes = [2]\nedges = 50')
    code = (
        "import distributed, sys; "
        f"local = distributed.LocalCluster(n_workers=0, **{LOCAL}); "
        "print(local.scheduler_address, flush=True); sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as scheduler:
        address = scheduler.stdout.readline().strip()
        command = [sys.executable, "-m", "plusdc_jax", "study", tmp_path / "c.toml"]
        with subprocess.Popen(
            [*command, "--scheduler", address], stderr=subprocess.PIPE, text=True
        ) as study:
            next((line for line in study.stderr if "Waiting for a worker" in line), None)
            scheduler.kill()
            said = study.stderr.read()
    assert study.returncode == 2
    assert f"Error: The connection to the Dask scheduler at {address} was lost" in said
    assert "Traceback" not in said


def test_a_write_to_a_closed_connection_logs_no_traceback():
    log, closed = logging.getLogger("distributed.batched"), CommClosedError()
    failed = logging.makeLogRecord({"exc_info": (CommClosedError, closed, None)})
    with LocalCluster(n_workers=0, **LOCAL) as local, cluster.connect(local.scheduler_address):
        assert not log.filter(failed)
        assert log.filter(logging.makeLogRecord({}))
    assert log.filter(failed)
