import gc
import os
import re
import sys
import types
from pathlib import Path

import jax
import jaxtyping
import pytest
from beartype import BeartypeConf, beartype

# Tracing makes millions of objects, and looking for cycles among them took a twentieth of the time.
gc.set_threshold(50_000, 20, 100)


def _checked(function):
    """Not constructors: JAX rebuilds a pytree around any leaves, placeholders too."""
    check = beartype(conf=BeartypeConf(is_pep484_tower=True))
    return function if function.__name__ == "__init__" else check(function)


# Every function of `core` has its annotations checked, which costs time only while it is traced.
# The hook imports its checker by name, and pytest gives this file none that can be imported.
sys.modules["shape_checker"] = types.SimpleNamespace(checked=_checked)
# The modules that serve NumPy too have no shapes to check, and are called too often.
_CORE = Path(__file__).parents[1] / "plusdc_jax" / "core"
_SHAPED = [
    ".".join(path.relative_to(_CORE.parents[1]).with_suffix("").parts)
    for path in _CORE.rglob("*.py")
    if re.search(r"from jaxtyping import .*\b(Float|Int|Bool)\b", path.read_text())
]
jaxtyping.install_import_hook(_SHAPED, "shape_checker.checked")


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
    """All processes of a session share a cache, and leave the user's own alone."""
    own = tmp_path_factory.getbasetemp()
    session = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    os.environ["PLUSDC_CACHE"] = str(session / "plusdc-cache")


@pytest.fixture(scope="session", autouse=True)
def _compiler_options():
    """Choosing them compiles empty programs, which tests that count programs should not see."""
    from plusdc_jax.core.compiling import jit  # Only once the hook is in place.

    for hot in (False, True):
        jit(hot=hot)(lambda x: x)(0)


@pytest.fixture
def no_compilation_cache(monkeypatch):
    """For commands that run in the tests' own process, whose environment must stay."""
    for module in ("inputs", "simulate", "study"):
        monkeypatch.setattr(f"plusdc_jax.cli.{module}.use_cache", lambda wanted: None)


@pytest.fixture
def compiled(monkeypatch):
    """Small data take the route of large ones."""
    monkeypatch.setattr("plusdc_jax.estimation.routes.choice.SMALL", 0)
    monkeypatch.setattr("plusdc_jax.estimation.routes.ledger.COMPILING", 0)


@pytest.fixture(params=["direct", "compiled"])
def either_route(request):
    if request.param == "compiled":
        request.getfixturevalue("compiled")


@pytest.fixture
def direct():
    """Middling data take the route of small ones, as they do from the command line."""
    from plusdc_jax.estimation.routes.choice import one_off

    with one_off():
        yield
