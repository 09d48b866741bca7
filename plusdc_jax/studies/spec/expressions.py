"""A true score that is written as an expression in the covariates. It is parsed, and never run."""

import ast
import functools
import math
import operator
import re
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp

from plusdc_jax.aliases import PyTree
from plusdc_jax.errors import InputError, listed

_PLAIN = "abs sign sqrt exp log log1p expm1 sin cos tan arctan sinh cosh tanh floor ceil".split()
_FUNCTIONS: dict[str, tuple[Callable[..., PyTree], int | None]] = {
    **{name: (getattr(jnp, name), 1) for name in _PLAIN},
    **{name: (getattr(jax.nn, name), 1) for name in ("relu", "sigmoid", "softplus")},
    "min": (lambda *each: functools.reduce(jnp.minimum, each), None),
    "max": (lambda *each: functools.reduce(jnp.maximum, each), None),
    "where": (jnp.where, 3),
}
"""With how many arguments each takes."""
_OPERATORS: dict[type, Callable[..., PyTree]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


def variables_in(text: str) -> set[str]:
    """The covariates and other names that it reads. Raises an InputError if it is not valid."""
    names = set[str]()

    def note(name: str) -> PyTree:
        names.add(name)
        return jnp.ones(())

    try:
        jax.eval_shape(lambda: _value(_parsed(text), note))
    except (SyntaxError, ValueError, ArithmeticError, RecursionError, MemoryError) as error:
        raise InputError(
            f"score = {text!r} cannot be read ({error}). It may use x1, x2 and so on, n, pi, the "
            f"names in [sweep], numbers, + - * / ** < > and {listed(_FUNCTIONS, 30)}."
        ) from None
    return names


def is_covariate(name: str) -> bool:
    return bool(re.fullmatch(r"x[1-9]\d*", name))


def value_at(text: str, x: PyTree, others: Mapping[str, PyTree]) -> PyTree:
    """For one item's covariates."""
    return _value(_parsed(text), lambda n: x[int(n[1:]) - 1] if is_covariate(n) else others[n])


def _parsed(text: str) -> ast.expr:
    return ast.parse(" ".join(text.split()), mode="eval").body


def _value(node: ast.expr, look_up: Callable[[str], PyTree]) -> PyTree:
    def of(each: ast.expr) -> PyTree:
        return _value(each, look_up)

    match node:
        case ast.Constant(value=int() | float() as value):
            return jnp.asarray(float(value))
        case ast.Name(id=name):
            return jnp.asarray(math.pi if name == "pi" else look_up(name))
        case ast.BinOp(left, ast.Pow(), ast.Constant(value=int() as power)) if power < 100:
            return of(left) ** power
        case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if (
            type(op) in _OPERATORS
        ):
            return 1.0 * _OPERATORS[type(op)](of(left), of(right))
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](of(operand))
        case ast.Call(ast.Name(id=name), arguments, []) if name in _FUNCTIONS:
            function, count = _FUNCTIONS[name]
            if len(arguments) != (count or max(2, len(arguments))):
                raise ValueError(f"{name} takes {count or 'two or more'} in its brackets")
            return function(*map(of, arguments))
    raise ValueError(f"{ast.unparse(node)!r} is not allowed")
