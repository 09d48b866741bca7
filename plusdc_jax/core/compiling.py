"""`jax.jit` with the compiler options that suit long loops over small tiles."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
from jax.extend.core import get_opaque_trace_state

Function = TypeVar("Function", bound=Callable[..., Any])

# Together these make a fit on a CPU about twice as fast. Other back ends ignore them.
_OPTIONS = {
    # Handing a tile to another thread costs more than working through it. And moving reshapes
    # leaves the work after a gather in the shape [B, 1], which is not vectorised.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,reshape-mover",
    # The library kernels that XLA would pick for sums interpret their input, one operation a pass.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
}
# A quarter of the time to compile and four times the time to run: right for a millisecond's work.
_QUICK = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 0}
_SMALL = 2**13


def jit(*static: str, hot: bool = False) -> Callable[[Function], Function]:
    """Compile a function, with the named arguments static.

    Unless it is `hot`, a function of small arrays is compiled quickly and not well. JAX takes
    compiler options at the outermost call only, so inside another transformation this is plain
    `jax.jit`. So it is with an XLA that does not know them.
    """

    def decorate(function: Function) -> Function:
        build = functools.partial(jax.jit, function, static_argnames=static)
        plain = build()
        builds = {
            False: build(compiler_options=_OPTIONS),
            True: build(compiler_options=_OPTIONS | _QUICK),
        }

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            if not _transformed():
                quick = not hot and _is_small((args, kwargs))
                try:
                    return builds[quick](*args, **kwargs)
                except jax.errors.JaxRuntimeError as error:
                    if not any(name in str(error) for name in _OPTIONS | _QUICK):
                        raise
                    builds[quick] = plain
            return plain(*args, **kwargs)

        return cast(Function, call)

    return decorate


def _is_small(arguments: Any) -> bool:
    sizes = [getattr(leaf, "size", 1) for leaf in jax.tree.leaves(arguments)]
    return jax.default_backend() == "cpu" and max(sizes) <= _SMALL


def over_leading_axis(function: Callable[[Any], Any], stack: Any) -> Any:
    """`vmap`, except for a stack of one: a loop under `vmap` is slower even then."""
    if len(jax.tree.leaves(stack)[0]) > 1:
        return jax.vmap(function)(stack)
    result = function(jax.tree.map(lambda leaf: leaf[0], stack))
    return jax.tree.map(lambda leaf: leaf[None], result)


def _transformed() -> bool:
    state = get_opaque_trace_state()
    with jax.core.eval_context():
        return state != get_opaque_trace_state()
