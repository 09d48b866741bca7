"""`jax.jit` with the compiler options that suit long loops over small tiles."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import NamedTuple, ParamSpec, TypeAlias, TypeVar

import jax
from jax.extend.core import get_opaque_trace_state

from plusdc_jax.aliases import PyTree

P = ParamSpec("P")
Result = TypeVar("Result")
Setting: TypeAlias = str | int

# Together these make a fit on a CPU about twice as fast. Other back ends ignore them.
_OPTIONS: dict[str, Setting] = {
    # Handing a tile to another thread costs more than working through it. And moving reshapes
    # leaves the work after a gather in the shape [B, 1], which is not vectorised.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,reshape-mover",
    # The library kernels that XLA would pick for sums interpret their input, one operation a pass.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
}
# A quarter of the time to compile and four times the time to run: right for a millisecond's work.
_QUICK: dict[str, Setting] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 0,
}
_SMALL = 2**13


class Call(NamedTuple):
    """A call of a `jit` function from outside any transformation, with its arguments by name."""

    function: Callable[..., object]
    static: dict[str, object]
    inputs: dict[str, PyTree]
    options: dict[str, Setting]
    compile: Callable[[], jax.stages.Compiled]


Server: TypeAlias = Callable[[Call], jax.stages.Compiled | None]
_server: ContextVar[Server | None] = ContextVar("server", default=None)


@contextlib.contextmanager
def served_by(server: Server) -> Iterator[None]:
    """In this thread, ask `server` for each program first. It may answer None."""
    token = _server.set(server)
    try:
        yield
    finally:
        _server.reset(token)


def jit(
    *static: str, hot: bool = False, spent: tuple[str, ...] = ()
) -> Callable[[Callable[P, Result]], Callable[P, Result]]:
    """Compile a function, with the named arguments static.

    Unless it is `hot`, a function of small arrays is compiled quickly and not well. JAX takes
    compiler options at the outermost call only, so inside another transformation this is plain
    `jax.jit`. The arrays of the `spent` arguments are written over, and cannot be used again.
    """

    def decorate(function: Callable[P, Result]) -> Callable[P, Result]:
        plain = jax.jit(function, static_argnames=static)
        signature = inspect.signature(function)

        @functools.cache
        def build(quick: bool) -> jax.stages.Wrapped:
            options = accepted(*_wanted(quick).items())
            return jax.jit(
                function, static_argnames=static, donate_argnames=spent, compiler_options=options
            )

        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> Result:
            if _transformed():
                return plain(*args, **kwargs)
            quick = not hot and _is_small((args, kwargs))
            if serve := _server.get():
                given = signature.bind(*args, **kwargs).arguments
                fixed = {name: value for name, value in given.items() if name in static}
                inputs = {name: value for name, value in given.items() if name not in static}

                def compile() -> jax.stages.Compiled:
                    return build(quick).lower(**given).compile()

                if program := serve(Call(function, fixed, inputs, _wanted(quick), compile)):
                    return program(**inputs)
            return build(quick)(*args, **kwargs)

        return call

    return decorate


@contextlib.contextmanager
def own_rules() -> Iterator[None]:
    """The model's text follows NumPy's rules, and its products need all their digits."""
    with (
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.default_matmul_precision("highest"),
    ):
        yield


def _wanted(quick: bool) -> dict[str, Setting]:
    return _OPTIONS | _QUICK if quick else _OPTIONS


@functools.cache
def accepted(*options: tuple[str, Setting]) -> dict[str, Setting]:
    """Those that the installed XLA knows, found by compiling an empty program: 5 ms a try."""
    try:
        jax.jit(lambda: (), compiler_options=dict(options)).lower().compile()
    except jax.errors.JaxRuntimeError:
        singles = options if len(options) > 1 else ()
        return {name: value for name, value in singles if accepted((name, value))}
    return dict(options)


def _is_small(arguments: PyTree) -> bool:
    sizes = [getattr(leaf, "size", 1) for leaf in jax.tree.leaves(arguments)]
    return jax.default_backend() == "cpu" and max(sizes) <= _SMALL


def over_leading_axis(function: Callable[[PyTree], PyTree], stack: PyTree) -> PyTree:
    """`vmap`, except for a stack of one: a loop under `vmap` is slower even then."""
    if len(jax.tree.leaves(stack)[0]) > 1:
        return jax.vmap(function)(stack)
    result = function(jax.tree.map(lambda leaf: leaf[0], stack))
    return jax.tree.map(lambda leaf: leaf[None], result)


def _transformed() -> bool:
    state = get_opaque_trace_state()
    with jax.core.eval_context():
        return state != get_opaque_trace_state()
