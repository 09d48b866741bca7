import dataclasses
import errno
import fcntl
import functools
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import plusdc_jax as pdc
from plusdc_jax import studies
from plusdc_jax.studies.running import chunks
from plusdc_jax.studies.running import run as running
from plusdc_jax.studies.store.folder import Folder

STORED = Path(__file__).parents[1] / "stored"
STUDY = studies.Study(studies.NURHM([2, 3], edges="30 * n"), [10, 14], replicates=3)


@pytest.fixture(autouse=True)
def _no_figure(monkeypatch):
    monkeypatch.setattr("plusdc_jax.report.studies.write_figures_and_page", lambda *_: None)


def run(folder, **changes):
    return pdc.run_study(dataclasses.replace(STUDY, **changes), folder, progress=False).replicates


def assert_refused(folder, match, **changes):
    def files():
        return {path: path.read_bytes() for path in folder.rglob("[!.]*.*")}

    before = files()
    with pytest.raises(pdc.InputError, match=match):
        run(folder, **changes)
    assert files() == before


def copy(version, folder):
    shutil.copytree(STORED / f"study-{version}", folder, dirs_exist_ok=True)


def test_a_locked_folder_is_refused_until_it_is_free(tmp_path):
    with Folder(tmp_path).locked():
        assert_refused(tmp_path, "Another run is at work")
    assert len(run(tmp_path)) == 6


def test_a_file_system_without_locks_is_remarked(tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", flock)
    with pytest.warns(pdc.DataWarning, match="Cannot lock"):
        assert len(run(tmp_path)) == 6


def test_a_run_that_finishes_nothing_blocks_nothing(tmp_path, monkeypatch):
    def fail(**changes):
        with monkeypatch.context() as patch:
            patch.setattr(chunks.Runner, "__call__", lambda *_: 1 / 0)
            with pytest.raises(ZeroDivisionError):
                run(tmp_path, **changes)
        return Folder(tmp_path).manifest()["config"]

    assert fail(seed=9)["seed"] == 9
    assert len(run(tmp_path)) == 6
    assert fail(replicates=1000)["replicates"] == 1000
    assert len(run(tmp_path)) == len(studies.load(tmp_path).replicates) == 6


def test_results_without_their_chunks_are_not_overwritten(tmp_path):
    copy(2, tmp_path)
    shutil.rmtree(tmp_path / "chunks")
    assert_refused(tmp_path, "differs in seed", seed=1)
    assert_refused(tmp_path, "not lowered", replicates=2)


@pytest.mark.parametrize("labelled", [True, False])
def test_a_chunk_of_another_study_is_never_mixed_in(tmp_path, labelled):
    own, _ = run(tmp_path / "own"), run(tmp_path / "other", seed=1)
    chunk = json.loads((tmp_path / "other/chunks/0-0-2.json").read_text())
    stray = tmp_path / "own/chunks/0-0-2.json"
    stray.write_text(json.dumps(chunk if labelled else chunk["table"]))
    assert_refused(tmp_path / "own", "0-0-2.json came from another study")
    with pytest.warns(pdc.DataWarning, match="another study|3 of 6 replicates") as warnings:
        assert set(studies.load(tmp_path / "own").replicates["n"]) == {14}
    assert len(warnings) == 2
    stray.unlink()
    pd.testing.assert_frame_equal(run(tmp_path / "own"), own)


def test_a_folder_is_not_extended_by_another_sampler(tmp_path, monkeypatch):
    def shifted(real, study, cells):
        return real(study, [cell._replace(values=moved(cell.values)) for cell in cells])

    def moved(values):
        return values._replace(seeds=values.seeds + 1)

    copy(2, tmp_path)
    monkeypatch.setattr(running, "fingerprint", functools.partial(shifted, running.fingerprint))
    assert_refused(tmp_path, "other data than the same seed now draws", replicates=4)


def test_version_1_is_checked_before_it_is_extended(tmp_path):
    old = tmp_path / "old"
    copy(1, old)
    run(tmp_path / "other", seed=1)
    chunk = json.loads((tmp_path / "other/chunks/1-0-2.json").read_text())
    (old / "chunks/1-0-2.json").write_text(json.dumps(chunk["table"]))
    assert_refused(old, r"chunks, 1-0-2.json came from other data", replicates=4)
    (old / "chunks/1-0-2.json").unlink()
    assert len(run(old, replicates=4)) == 8
    manifest = Folder(old).manifest()
    assert (manifest["version"], list(manifest["unlabelled"])) == (3, ["0-0-2.json"])
