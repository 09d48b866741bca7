import contextlib
import os
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest

import plusdc_jax as pdc
from plusdc_jax import core, studies
from plusdc_jax.core import sampling
from plusdc_jax.runtime import parallel

UNUSUAL = {
    "jax_default_prng_impl": "rbg",
    "jax_threefry_partitionable": False,
    "jax_high_dynamic_range_gumbel": True,
    "jax_random_seed_offset": 7,
    "jax_legacy_prng_key": "error",
    "jax_enable_custom_prng": True,
    "jax_legacy_random_uniform": False,
    "jax_random_normal_mode": "highest",
}
UNUSUAL = {name: value for name, value in UNUSUAL.items() if name in jax.config.values}


@contextlib.contextmanager
def unusual_options():
    """For all threads, as the environment's variables would set them."""
    before = {name: jax.config.values[name] for name in UNUSUAL}
    try:
        for name, value in UNUSUAL.items():
            jax.config.update(name, value)
        yield
    finally:
        for name, value in before.items():
            jax.config.update(name, value)


def test_settings_pin_the_draws_of_this_thread_alone():
    def draws():
        keys = (jax.random.key(1), jax.random.PRNGKey(2))
        kinds = (jax.random.normal, jax.random.uniform, jax.random.gumbel)
        return [kind(key, (8,), jnp.float32).tolist() for key in keys for kind in kinds]

    def options():
        return {name: jax.config.values[name] for name in UNUSUAL}

    usual = draws()
    with unusual_options(), ThreadPoolExecutor(1) as pool:
        with parallel.settings():
            assert draws() == usual
            assert pool.submit(options).result() == UNUSUAL
        assert options() == UNUSUAL


def test_an_option_that_cannot_be_set_aside_is_refused(monkeypatch):
    monkeypatch.delattr(parallel.jax_config, "config_states")
    with unusual_options(), pytest.raises(pdc.InputError, match="would change what a seed draws"):
        studies.simulate()


@pytest.mark.slow
def test_seeded_results_ignore_the_options():
    def results():
        """With new functions each time, so that no compiled program is used again."""

        def design(key, n):
            return (jax.random.categorical(key, jnp.zeros(n), shape=(200, 1)) + jnp.arange(3)) % n

        def covariates(key, shape):
            return jax.random.gumbel(key, shape) + jax.random.normal(jax.random.PRNGKey(1), shape)

        truth = studies.Truth([0.5], covariates=covariates)
        table = studies.simulate(studies.Study(design, 5, truth=truth, seed=3))[0]
        score = pdc.Score(
            lambda v, x: v @ x, lambda key, x: jax.random.normal(key, (1,)), 1, optax.adam(0.1)
        )
        return table, pdc.fit(pdc.read_rankings(table, covariates="x1"), score=score, seed=2).v

    with unusual_options():
        table, v = results()
    usual_table, usual_v = results()
    pd.testing.assert_frame_equal(table, usual_table, check_exact=True)
    np.testing.assert_array_equal(v, usual_v)


def test_the_parametric_bootstrap_ignores_the_options():
    fit = pdc.fit(pdc.read_rankings(pdc.studies.simulate(n=30)[0].query("rank < 3")), ridge=0.1)
    with unusual_options():
        found = fit.bootstrap(3, seed=1).u
    np.testing.assert_array_equal(found, fit.bootstrap(3, seed=1).u)


def test_the_noise_is_jaxs_default_gumbel():
    key = jax.random.key(0)
    np.testing.assert_array_equal(
        sampling.gumbel(key, (4, 2**14)), jax.random.gumbel(key, (4, 2**14), jnp.float32)
    )


@pytest.mark.parametrize("outer", [jax.jit, lambda function: function], ids=["jit", "plain"])
def test_an_explicit_key_draws_the_same_under_any_options(outer):
    items, params = np.tile(np.arange(4), (50, 1)), core.Params(np.zeros(4), np.zeros(0))
    edges, key = core.Edges.from_padded(items), jax.random.key(5)
    expected = np.argsort(-jax.random.gumbel(key, (4, 50), jnp.float32), 0).T

    def both(key):
        return core.sample_rankings(key, params, items)[0], core.sample(key, params, edges)

    with unusual_options():
        found = [outer(both)(each) for each in (key, jax.random.key_data(key))]
    usual = core.sample(key, params, edges)
    for rankings, drawn in found:
        np.testing.assert_array_equal(rankings, expected)
        np.testing.assert_array_equal(drawn.buckets[0].items, usual.buckets[0].items)


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "9900000 100000"}, 64),
        ("0::/a/b", {"a/cpu.max": "50000 100000", "a/b/cpu.max": "400000 100000"}, 1),
        ("3:cpuset:/\n2:cpu,cpuacct:/docker/abc", version_1("cpu,cpuacct", "400000"), 4),
        ("1:cpu:/job\n0::/", version_1("cpu/job", "200000") | version_1("cpu", "-1"), 2),
        ("1:cpu:/", version_1("cpu", "-1"), 64),
        (None, {}, 64),
    ],
)
def test_cores_respect_a_quota(groups, files, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert parallel.cores(tmp_path) == expected
    monkeypatch.setattr(parallel, "cores", lambda: expected)
    assert parallel.share_out(1) == (expected, 1)
