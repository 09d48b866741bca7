import dataclasses
import functools
import json
import shutil
import tomllib

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import plusdc_jax as pdc
from plusdc_jax import studies
from plusdc_jax.cli import main
from plusdc_jax.studies import Method
from plusdc_jax.studies.running import chunks, fitting
from plusdc_jax.studies.spec.config import as_study
from tests.studies import separate
from tests.support import ROOT

CONFIG = """
replicates = 6
n = [10, 14]
[sweep]
b = [0.5, 1.5]
[truth]
v = ["b", 0.5]
[[design]]
kind = "nurhm"
sizes = [2, 3]
edges = "20 * n + 10 * b"
[[method]]
name = "all"
[[method]]
name = "shrunk"
covariates = ["x2"]
ridge = "2 * b"
"""
STUDY = as_study(tomllib.loads(CONFIG))
run = functools.partial(pdc.run_study, progress=False)


@pytest.fixture(scope="module")
def expected():
    return run(STUDY).replicates


@pytest.fixture
def fitted(monkeypatch):
    """The number of fits in each chunk that is run. No figure is drawn."""
    counts, call = [], chunks.Runner.__call__

    def count(runner, chunk):
        counts.append(len(table := call(runner, chunk)))
        return table

    monkeypatch.setattr(chunks.Runner, "__call__", count)
    monkeypatch.setattr("plusdc_jax.report.studies.write_figures_and_page", lambda *_: None)
    return counts


def assert_close(found, expected):
    pd.testing.assert_frame_equal(found, expected, rtol=0, atol=1e-5)


def test_a_row_is_the_fit_of_the_simulated_table(expected):
    assert list(expected.columns[:6]) == ["design", "n", "b", "method", "replicate", "status"]
    table, truth = studies.simulate(STUDY, n=14, replicate=2, at={"b": 1.5})
    fit = pdc.fit(pdc.read_rankings(table, covariates="x2"), ridge=3.0)
    row = expected.query("n == 14 and b == 1.5 and method == 'shrunk'").iloc[2]
    assert (truth.v.tolist(), row["edges"]) == ([1.5, 0.5], 295)
    np.testing.assert_allclose(
        row[["u_error", "v1_estimate", "v2_estimate"]].astype(float),
        [np.abs(fit.u - truth.u).max(), np.nan, fit.v[0]],
        atol=1e-5,
    )


@pytest.mark.slow
def test_a_study_grows_by_only_the_new_work(tmp_path, expected, fitted):
    first = dataclasses.replace(STUDY, n=[14], sweep={"b": [1.5]}, methods=STUDY.methods[:1])
    run(first, tmp_path)
    run(dataclasses.replace(STUDY, n=[14], sweep={"b": [1.5]}), tmp_path)
    plan = studies.dry_run(STUDY, tmp_path)
    assert (plan.fits, plan.cells["fits"].tolist(), plan.programs) == (48, [12, 12, 12, 0], 1)
    assert_close(run(STUDY, tmp_path).replicates, expected)
    assert fitted == [6, 6, 12, 12, 12]
    (tmp_path / "chunks" / "1-0-5.json").unlink()  # As after a kill.
    with pytest.warns(pdc.DataWarning, match="36 of 48 fits"):
        studies.load(tmp_path)
    run(STUDY, tmp_path)
    assert_close(studies.load(tmp_path).replicates, expected)
    assert sum(fitted) == 60
    changed = [STUDY.methods[0], Method("shrunk", ridge=1.0)]
    for change in ({"sweep": {"b": [1.5]}}, {"methods": changed}, {"methods": STUDY.methods[:1]}):
        with pytest.raises(pdc.InputError, match=f"differs in {next(iter(change))}"):
            run(dataclasses.replace(STUDY, **change), tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(("version", "fits"), [(1, 14), (2, 12), (None, 6)])
def test_a_plain_study_takes_methods(tmp_path, version, fits, fitted):
    plain = studies.Study(studies.NURHM([2, 3], edges="30 * n"), [10, 14], replicates=3)
    if version:
        shutil.copytree(ROOT / f"tests/stored/study-{version}", tmp_path, dirs_exist_ok=True)
    before = run(plain, tmp_path).replicates
    with pytest.raises(pdc.InputError, match="a method with only a name"):
        run(dataclasses.replace(plain, methods=[Method("winners", top=1)]), tmp_path)
    fitted.clear()
    run(dataclasses.replace(plain, methods=[Method("winners", top=1), Method("all")]), tmp_path)
    after = studies.load(tmp_path).replicates
    assert (sum(fitted), len(after)) == (fits, 12)
    assert after["u_mse"].notna().all()
    columns = before.columns.drop("iterations")
    assert_close(after.query("method == 'all'")[columns].reset_index(drop=True), before[columns])


@pytest.mark.slow
def test_a_cluster_gives_the_same_rows(expected):
    options = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    with LocalCluster(n_workers=1, processes=False, **options) as local, Client(local) as client:
        assert_close(run(STUDY, client=client).replicates, expected)


@pytest.mark.slow
def test_the_device_agrees_with_fit_on_the_host():
    """More than 64 items take the inverse through its blocks."""
    seen = {"top": 2, "covariates": ["x1", "x3"]}
    solver = {"robust": True, "correct_bias": True, "ridge": 0.5}
    methods = [
        Method("device", **seen, **solver),
        Method("host", **seen, host=functools.partial(pdc.fit, **solver)),
    ]
    design = studies.NURHM([2, 4], edges="30 * n")
    table = run(studies.Study(design, [66, 70], 2, inference=True, methods=methods)).replicates
    device, host = (
        rows.drop(columns=["method", "iterations"]).reset_index(drop=True)
        for _, rows in table.groupby("method")
    )
    assert device["u_covered"].notna().all()
    corrected = device.filter(regex=r"v\d?_(error|estimate|bias)").columns
    assert_close(device.drop(columns=corrected), host.drop(columns=corrected))
    np.testing.assert_allclose(device[corrected], host[corrected], atol=1e-3)


@pytest.mark.slow
def test_neighbours_among_the_top_with_too_many_items_to_invert(monkeypatch):
    monkeypatch.setattr(fitting, "DENSE_ITEMS", 5)
    method = Method("neighbours", top=3, breaking="adjacent", robust=True)
    study = studies.Study(studies.NURHM([5], 300), 11, 1, inference=True, methods=[method])
    table, row = studies.simulate(study)[0], run(study).replicates.iloc[0]
    items, x = table["item"].to_numpy(), table[["x1", "x2", "x3"]].to_numpy()
    sets = separate.choices(3, "adjacent")
    theta, errors = separate.fit(11, items.reshape(-1, 5), x.reshape(-1, 5, 3), sets, robust=True)
    assert "u_covered" not in row
    assert [row["v2_estimate"], row["v2_std_error"]] == pytest.approx([theta[12], errors[12]], 1e-4)


@pytest.mark.slow
def test_functions_of_ones_own():
    def wins(drawn):
        first = drawn.items[:, 0]
        counts = jnp.zeros_like(drawn.truth.u).at[first].add(first >= 0)
        return studies.Estimates(counts / 100, drawn.covariates[0, 0])

    def on_host(data):
        counts = np.bincount(data.items[data.offsets[:-1]], minlength=data.n_items)
        return studies.Estimates(counts / 100, data.covariates[0])

    def never(data):
        raise pdc.NoMLEError("none")

    hosts = [Method("host", host=on_host), Method("never", host=never)]
    study = studies.Study(studies.NURHM([2, 3], 200), 8, 3, methods=[wins, *hosts])
    with pytest.warns(pdc.ConvergenceWarning, match="3 of 9 fits"):
        summary = run(study).summary.set_index("method").filter(like="_mean")
    np.testing.assert_allclose(summary.loc["wins"], summary.loc["host"], atol=1e-12)
    with pytest.raises(pdc.InputError, match=r"u must have shape \[8\]"):
        run(dataclasses.replace(study, methods=[lambda drawn: studies.Estimates(jnp.zeros(3))]))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ridge =", "rigde =", "number 2.*Did you mean 'ridge'"),
        ('"2 * b"', '"2 * d"', "'shrunk' at b = 0.5, ridge.*no name 'd'"),
        ('"2 * b"', '"1 - b"', "'shrunk' at b = 1.5, ridge"),
        ('["x2"]', '["x3"]', "covariates cannot be 'x3'"),
        ('"shrunk"', '"all"', "Give each its own name"),
        ('name = "all"', 'name = "a"\ntop = 1\nbreaking = "adjacent"', "no known neighbour"),
        ('name = "all"', 'name = "a"\nrobust = true', "inference = true"),
        ("b = [0.5, 1.5]", "b = [0.5]\nc = [1]", "No expression uses the sweep's c"),
        ("b = [0.5, 1.5]", "status = [1]", "cannot be named 'status'"),
        ("b = [0.5, 1.5]", "b = [0.5, -30]", "'nurhm' at b = -30.0, edges at n = 10"),
        ("[truth]", '[truth]\nrandom_share = "b"', "truth at b = 1.5, random_share"),
        ("[truth]", "[truth]\ntop = 1", r"goes in a \[\[method\]\]"),
        ("[truth]", "[truth]\nu = [0.1, 0.2]", "u must have n = 10"),
    ],
)
def test_a_mistake_is_named_before_any_work(tmp_path, old, new, message):
    with pytest.raises(pdc.InputError, match=message):
        pdc.run_study(tomllib.loads(CONFIG.replace(old, new)), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.usefixtures("no_compilation_cache")
def test_the_commands(tmp_path, monkeypatch, capsys):
    def plusdc(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        assert stop.value.code == 0
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    (tmp_path / "c.toml").write_text(CONFIG)
    assert "4 cells and 48 fits; 1 program" in plusdc("study c.toml --out out --dry-run")
    assert not (tmp_path / "out").exists()
    assert "shrunk" in plusdc("study c.toml --out out --no-progress")
    tables = {"replicates", "summary", "performance", "differences", "slopes"}
    assert {path.stem for path in tmp_path.glob("out/*.csv")} == tables
    plusdc("simulate c.toml --at b=1.5 --out t.csv")
    assert json.loads((tmp_path / "t.truth.json").read_text())["v"]["x1"] == 1.5
