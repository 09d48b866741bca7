import functools
import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

import plusdc_jax as pdc
from plusdc_jax import core, studies
from plusdc_jax.runtime import programs, signatures, store
from plusdc_jax.runtime.parallel import settings
from tests.support import ROOT, compilations, newton, simulate, small

EDGES = core.Edges.from_padded(np.array([[0, 1], [0, 1], [1, 0]]), np.eye(3, 2)[:, :, None])
PARAMS = core.Params(np.zeros(2), np.zeros(1))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("PLUSDC_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def compiles():
    """Whether a new process would have to."""
    programs._slot.cache_clear()
    jax.clear_caches()
    with settings(), compilations() as seen:
        assert core.log_likelihood(PARAMS, EDGES) == pytest.approx(-3 * np.log(2))
    return bool(seen)


@pytest.mark.slow
def test_the_next_process_neither_traces_nor_changes_a_setting(folder):
    script = """if True:
        import sys, jax, plusdc_jax as pdc
        from tests.support import small
        before = jax.config.values
        fit = pdc.fit(small(0), method="am")
        assert jax.config.values == before
        print("chex" in sys.modules, *fit.v)
    """
    first, second = (
        subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, check=True)
        for _ in range(2)
    )
    (traced, *v), (traced_again, *same) = first.stdout.split(), second.stdout.split()
    assert (traced, traced_again, same, second.stderr) == (b"True", b"False", v, b"")
    np.testing.assert_allclose(np.array(v, float), newton(*simulate(0)[:2], 8)[1], atol=1e-4)
    assert folder.stat().st_mode & 0o777 == 0o700


@pytest.mark.slow
def test_a_program_from_jaxs_own_cache_is_not_kept(folder, tmp_path):
    script = """if True:
        import os
        from tests.runtime.test_programs import compiles
        for name in ("first", "second", "second"):
            os.environ["PLUSDC_CACHE"] = os.environ["FOLDER"] + name
            compiles()
    """
    env = os.environ | {
        "FOLDER": str(folder),
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, env=env, check=True)
    assert [path.parent.name for path in tmp_path.glob("cache*/*")] == ["cachefirst"]


@pytest.mark.slow
@pytest.mark.parametrize("kept", [0, 20, -1000])
def test_a_cut_off_entry_heals(folder, kept):
    assert compiles()
    (entry,) = folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:kept])
    assert [compiles(), compiles()] == [True, False]


def test_all_that_matters_is_in_the_key(folder, monkeypatch):
    assert [compiles(), compiles()] == [True, False]
    with jax.default_matmul_precision("bfloat16"):
        assert compiles()
    monkeypatch.setattr(signatures, "of_machine", lambda: "another processor")
    assert compiles()
    monkeypatch.setattr(programs, "_SOURCE", "files that have been edited since")
    assert compiles()
    assert len(list(folder.iterdir())) == 3


def test_fixed_values_are_told_apart():
    values = [1, 1.0, True, "1", (1,), [1], np.ones(1), np.ones((1, 1)), np.ones(1, "f4")]
    values += [np.arange(5000), np.r_[:2500, 0, 2501:5000], studies.Truth(), studies.Truth([1.0])]
    assert len(set(map(signatures.of_value, values))) == len(values)
    assert signatures.of_value(studies.Truth()) == signatures.of_value(studies.Truth())


def test_a_users_function_is_never_kept(folder):
    for shift in (0.0, 1.0):

        @functools.wraps(core.linear)
        def score(v, x, shift=shift):
            return x @ (v + shift)

        with settings():
            found = core.log_likelihood(PARAMS, EDGES, score)
        assert found == pytest.approx(-np.logaddexp(0, [-shift, shift, 0]).sum())
    assert not list(folder.glob("*"))
    with pytest.raises(signatures.ForeignError):
        signatures.of_value(studies.Truth(u=lambda key, n: np.zeros(n)))


@pytest.mark.parametrize("mode", [0o777, 0o770])
def test_a_folder_that_others_can_write_is_left_alone(folder, mode):
    assert compiles()
    (entry,) = folder.iterdir()
    before = entry.stat()
    folder.chmod(mode)
    with pytest.warns(UserWarning, match="others can write to it"):
        assert compiles()
    assert entry.stat().st_mtime_ns == before.st_mtime_ns
    folder.chmod(0o700)
    assert not compiles()
    entry.chmod(0o666)
    assert compiles()


def test_off_and_no_place(folder, monkeypatch):
    monkeypatch.setenv("PLUSDC_CACHE", "off")
    with warnings.catch_warnings(action="error"):
        assert store.Store.open() is None
    folder.write_text("a file")
    monkeypatch.setenv("PLUSDC_CACHE", str(folder))
    with pytest.warns(UserWarning, match="cannot be made"):
        assert compiles()


def test_the_least_used_go_first(folder, monkeypatch):
    monkeypatch.setattr(store, "LIMIT", 2500)
    disk = store.Store.open()
    (folder / "notes.txt").write_bytes(bytes(5000))
    (folder / "lost.plusdc-partial").touch()
    disk.write("a", bytes(1000))
    disk.write("b", bytes(1000))
    for path in folder.iterdir():
        os.utime(path, (0, 0))
    disk.read("a")
    disk.write("c", bytes(1000))
    assert {path.stem for path in folder.iterdir()} == {"a", "c", "notes"}


def test_several_writers(folder):
    disk = store.Store.open()

    def write_and_read(number):
        disk.write("key", bytes([number]) * 10**5)
        return disk.read("key")

    with ThreadPoolExecutor(4) as pool:
        assert all(len(each) == 10**5 for each in pool.map(write_and_read, range(40)))
    assert len(list(folder.iterdir())) == 1


@pytest.mark.usefixtures("compiled")
def test_one_solver_serves_a_sitting():
    data = small(0)
    fit = pdc.fit(data)
    pdc.fit(data.with_terms([]))  # The baseline of the cross-validation.
    with compilations() as seen:
        pdc.select(data)
        pdc.cross_validate(data)
    assert not seen
    with compilations() as seen:
        fit.bootstrap(5, kind="resample")
    assert len(seen) <= 1  # The check that a maximum is unique.


def test_the_key_has_the_flags_that_xla_read(monkeypatch):
    before, flag = signatures.of_machine(), "--xla_cpu_enable_fast_math=true"
    monkeypatch.setenv("XLA_FLAGS", f"{os.environ.get('XLA_FLAGS', '')} {flag}")
    assert signatures.of_machine.__wrapped__() == before


@pytest.mark.slow
def test_other_flags_give_another_key():
    script = "from plusdc_jax.runtime.signatures import of_machine; print(of_machine())"
    command, flags = [sys.executable, "-c", script], ["", "", "--xla_cpu_enable_fast_math=true"]
    keys = [
        subprocess.check_output(command, cwd=ROOT, env=os.environ | {"XLA_FLAGS": each})
        for each in flags
    ]
    assert keys[0] == keys[1] != keys[2]
