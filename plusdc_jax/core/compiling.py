"""`jax.jit` with the compiler options that suit long loops over small tiles."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
from jax.extend.core import get_opaque_trace_state

Function = TypeVar("Function", bound=Callable[..., Any])

# Together these make a fit on a CPU about twice as fast. Other back ends ignore them.
_OPTIONS = {
    # Handing a tile to another thread costs more than working through it.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    # The library kernels that XLA would pick for sums interpret their input, one operation a pass.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
}


def jit(*static: str) -> Callable[[Function], Function]:
    """Compile a function, with the named arguments static.

    JAX takes compiler options at the outermost call only, so inside another transformation this
    is plain `jax.jit`. So it is with an XLA that does not know them.
    """

    def decorate(function: Function) -> Function:
        plain = jax.jit(function, static_argnames=static)
        tuned = jax.jit(function, static_argnames=static, compiler_options=_OPTIONS)

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            nonlocal tuned
            if not _transformed():
                try:
                    return tuned(*args, **kwargs)
                except jax.errors.JaxRuntimeError as error:
                    if not any(name in str(error) for name in _OPTIONS):
                        raise
                    tuned = plain
            return plain(*args, **kwargs)

        return cast(Function, call)

    return decorate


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
