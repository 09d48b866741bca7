import os
import sys
import types

import jax
import jaxtyping
import pytest
from beartype import BeartypeConf, beartype


def _checked(function):
    """Not constructors: JAX rebuilds a pytree around any leaves, placeholders too."""
    check = beartype(conf=BeartypeConf(is_pep484_tower=True))
    return function if function.__name__ == "__init__" else check(function)


# Every function of `core` has its annotations checked, which costs time only while it is traced.
# The hook imports its checker by name, and pytest gives this file none that can be imported.
sys.modules["shape_checker"] = types.SimpleNamespace(checked=_checked)
jaxtyping.install_import_hook("plusdc_jax.core", "shape_checker.checked")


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
