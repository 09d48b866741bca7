import dataclasses
import functools
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import plusdc_jax as pdc
from plusdc_jax import studies
from plusdc_jax.runtime.parallel import MEMORY, settings
from plusdc_jax.studies.running import chunks
from plusdc_jax.studies.spec.config import as_study
from tests.support import ROOT, reference

STORED = Path(__file__).parents[1] / "stored"
CONFIG = """
replicates = {}
n = [10, 14]
[[design]]
kind = "nurhm"
sizes = [2, 3]
edges = "30 * n"
"""
STUDY = studies.Study(studies.NURHM([2, 3], edges="30 * n"), [10, 14], replicates=800)
run = functools.partial(pdc.run_study, progress=False)


@pytest.fixture(scope="module")
def expected():
    return run(STUDY, workers=1).replicates


def study_command(folder):
    (folder / "c.toml").write_text(CONFIG.format(800))
    return [sys.executable, "-m", "plusdc_jax", "study", folder / "c.toml", "--out", folder / "out"]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    """Every process and device compiles for itself, so from here on they do not optimise.

    That changes the rounding, so they are compared with a run that was compiled alike.
    """
    flags = "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=0"
    jax.devices()  # This process reads its own flags first.
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XLA_FLAGS", flags)
        folder = tmp_path_factory.mktemp("undisturbed")
        subprocess.run(study_command(folder), check=True)
        yield studies.load(folder / "out").replicates


def first(table, count):
    return table[table["replicate"] < count].reset_index(drop=True)


def assert_close(found, expected):
    pd.testing.assert_frame_equal(found, expected, rtol=0, atol=1e-12)


def test_a_replicate_is_the_fit_of_the_simulated_table(expected):
    table, truth = studies.simulate(STUDY, n=10, replicate=7)
    fit, row = pdc.fit(pdc.read_rankings(table, covariates="x1 + x2 + x3")), expected.iloc[7]
    assert row["edges"] == len(fit.data) == 300
    np.testing.assert_allclose(
        [row["u_error"], row["v2_estimate"]], [np.abs(fit.u - truth.u).max(), fit.v[1]], atol=1e-6
    )


def test_extending_and_refusing(tmp_path, expected, monkeypatch):
    run(dataclasses.replace(STUDY, replicates=5), tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    for change in ({"seed": 1}, {"n": [10]}, {"replicates": 4}, {"ridge": 1.0}):
        with pytest.raises(pdc.InputError, match="Nothing was changed"):
            run(dataclasses.replace(STUDY, **{"replicates": 5} | change), tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before

    monkeypatch.setattr(chunks, "_CHUNK_SLOTS", 3000)
    (tmp_path / "chunks" / "0-0-4.json").write_text('{"design": ["nur')
    with pytest.warns(pdc.DataWarning, match="damaged"):
        results = run(dataclasses.replace(STUDY, replicates=12), tmp_path)
    assert_close(results.replicates, first(expected, 12))
    assert_close(pd.read_csv(tmp_path / "replicates.csv"), results.replicates)
    errors = first(expected, 12).query("n == 14")["u_error"]
    summary = results.summary.loc[1, ["u_error_mean", "u_error_sd", "u_error_mc_error"]]
    assert summary.tolist() == pytest.approx([errors.mean(), errors.std(), errors.sem()])
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    assert (manifest["version"], manifest["config"]["replicates"]) == (3, 12)


@pytest.mark.slow
def test_a_study_keeps_others_out_and_once_killed_resumes_on_two_devices(tmp_path, undisturbed):
    command = study_command(tmp_path)
    with subprocess.Popen([*command, "--workers", "1"]) as process:
        while process.poll() is None and not list(tmp_path.glob("out/chunks/*.json")):
            time.sleep(0.01)
        process.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(pdc.InputError, match="Another run is at work"):
                run(dataclasses.replace(STUDY, seed=1), tmp_path / "out")
        finally:
            process.kill()
    with pytest.warns(pdc.DataWarning, match="of 1,600 replicates"):
        studies.load(tmp_path / "out")
    subprocess.run(command, env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"}, check=True)
    assert_close(studies.load(tmp_path / "out").replicates, undisturbed)
    manifest = json.loads((tmp_path / "out" / "manifest.json").read_text())
    assert [each["devices"] for each in manifest["environments"]] == [1, 2]


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker(tmp_path, undisturbed, monkeypatch):
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        workers, write = client.run(os.getpid), studies.store.folder.Folder.write_chunk

        def write_and_kill(*arguments):
            if len(workers) == 2:
                os.kill(workers.pop(next(iter(workers))), 9)
            write(*arguments)

        monkeypatch.setattr(studies.store.folder.Folder, "write_chunk", write_and_kill)
        results = run(STUDY, tmp_path, client=cluster.scheduler_address)
    assert len(workers) == 1
    own, *others = json.loads((tmp_path / "manifest.json").read_text())["environments"]
    assert own["backend"] == "dask"
    assert {each["worker"] for each in others} >= workers.keys()
    assert all((each["backend"], each["versions"]) == ("cpu", own["versions"]) for each in others)
    assert_close(results.replicates, undisturbed)


@pytest.mark.parametrize("version", [1, 2])
def test_each_version_still_opens_and_extends(version, tmp_path, expected):
    stored = STORED / f"study-{version}"
    assert_close(studies.load(stored).replicates, pd.read_csv(stored / "replicates.csv"))
    shutil.copytree(stored, tmp_path / "copy")
    results = run(dataclasses.replace(STUDY, replicates=4), tmp_path / "copy")
    assert_close(studies.load(tmp_path / "copy").replicates, results.replicates)
    columns = expected.columns.drop("iterations")
    pd.testing.assert_frame_equal(
        results.replicates[columns], first(expected, 4)[columns], atol=1e-5
    )


@pytest.mark.slow
def test_wide_batches_in_float32_see_the_same_data(expected):
    results = run(dataclasses.replace(STUDY, replicates=10, precision="float32"), width=4)
    np.testing.assert_allclose(
        results.replicates["v_error"], first(expected, 10)["v_error"], atol=2e-4
    )


@pytest.mark.slow
def test_an_accelerators_layout_sees_the_same_data_within_the_compilers_memory(monkeypatch):
    design = studies.NURHM([2, 3], edges="500 * n")
    study = dataclasses.replace(STUDY, designs=design, replicates=6)
    plain = chunks.Runner(study, MEMORY, None)
    assert plain.cells[0].shape.tiles > 1
    expected = run(study).replicates.drop(columns="iterations")
    monkeypatch.setattr(chunks, "on_accelerator", lambda: True)
    assert chunks.Runner(study, MEMORY, 4).bytes_each not in (0, plain.bytes_each)
    found = run(study, width=4).replicates.drop(columns="iterations")
    pd.testing.assert_frame_equal(found, expected, rtol=0, atol=2e-6)


def test_the_program_lowers_for_cuda(monkeypatch):
    monkeypatch.setattr(chunks, "on_accelerator", lambda: True)
    runner = chunks.Runner(as_study(ROOT / "configs" / "paper.toml"), MEMORY, 8)
    with settings():
        function = jax.jit(lambda: runner.start(chunks.Chunk(0, 0, 8), 8))
        module = jax.export.export(function, platforms=["cuda"])().mlir_module()
    assert "cusolver" in module
    assert "callback" not in module


@pytest.mark.slow
def test_own_design_truth_score_and_statistics_with_failures():
    def ring(key, n):
        start = jax.random.randint(key, (8 * n,), 0, n)
        return jnp.stack([start, (start + 1) % n, (start + 2) % n], 1)

    def bent(v, x):
        return v["height"] * jnp.tanh(x[0])

    def statistics(replicate):
        return {"height": replicate.estimate.v["height"], "true_best": replicate.truth.u.max()}

    truth = studies.Truth(
        {"height": 1.0}, u=lambda key, n: 2.5 * (jnp.arange(n) == 0), score=bent, n_covariates=1
    )
    study = studies.Study(
        ring, 5, 200, truth=truth, score=pdc.Score(bent, {"height": 0.0}), statistics=statistics
    )
    with pytest.warns(pdc.ConvergenceWarning, match="no_mle"):
        results = run(study)
    (summary,), table = results.summary.to_dict("records"), results.replicates
    assert summary["design"] == "ring"
    assert 0 < summary["no_mle"] == 200 - summary["converged"] == table["u_error"].isna().sum() < 50
    assert summary["true_best_mean"] == 2
    assert (
        summary["height_mean"]
        == pytest.approx(table["height"].dropna().mean())
        == pytest.approx(1.1, abs=0.15)
    )
    np.testing.assert_allclose(table["v_error"], np.abs(table["height"] - 1))


@pytest.mark.slow
def test_the_papers_errors_and_honest_coverage_at_n_200():
    study = dataclasses.replace(as_study(ROOT / "configs" / "coverage.toml"), n=[200])
    (cell,), other = run(study).summary.to_dict("records"), reference("consistency")["nurhm"]["200"]
    for name in ("u_error", "v_error"):
        combined = np.hypot(cell[f"{name}_sd"], other[f"{name}_sd"]) / np.sqrt(300)
        assert abs(cell[f"{name}_mean"] - other[f"{name}_mean"]) < 4 * combined
    margin = 3 * np.sqrt(0.95 * 0.05 / 300)
    assert cell["v1_covered_mean"] < 0.95 - margin
    for k in (1, 2, 3):
        assert cell[f"v{k}_corrected_covered_mean"] == pytest.approx(0.95, abs=margin)


def test_a_chunk_for_a_wider_device_runs_here_too(expected):
    table = chunks.Runner(STUDY, MEMORY, None)(chunks.Chunk(0, 0, 256))
    assert_close(table[expected.columns].astype(expected.dtypes), expected[:256])
