import os

import jax
import pytest

from plusdc_jax.core import compiling

# Compilation is most of the tests' time, and XLA's older code generator takes half as long. The
# public functions of `core`, and all that child processes run, are still built as for users.
compiling._OPTIONS["xla_cpu_use_fusion_emitters"] = False


@pytest.fixture
def x64():
    """Float64, under JAX's strictest promotion rules."""
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("raise"),
        jax.numpy_dtype_promotion("strict"),
    ):
        yield


@pytest.fixture(scope="session", autouse=True)
def _private_compilation_cache(tmp_path_factory):
    """Commands that the tests start share a cache, and leave the user's own alone."""
    os.environ["PLUSDC_CACHE"] = str(tmp_path_factory.getbasetemp().parent / "plusdc-cache")


@pytest.fixture
def no_compilation_cache(monkeypatch):
    """For commands that run in the tests' own process, whose JAX settings must stay."""
    for module in ("inputs", "simulate", "study"):
        monkeypatch.setattr(f"plusdc_jax.cli.{module}.use_cache", lambda wanted: None)


@pytest.fixture
def compiled(monkeypatch):
    """Small data take the route of large ones."""
    monkeypatch.setattr("plusdc_jax.estimation.solving.SMALL", 0)


@pytest.fixture(params=["direct", "compiled"])
def either_route(request):
    if request.param == "compiled":
        request.getfixturevalue("compiled")
