"""Quantities of a design that depend on n: a number, a table by n, or an expression in n."""

import ast
import math
import operator
from collections.abc import Callable, Mapping
from typing import cast

from plusdc_jax.errors import InputError, check_number, listed

Quantity = float | str | Mapping[int, float] | Mapping[str, float]

_FUNCTIONS = {
    "log": math.log,
    "sqrt": math.sqrt,
    "exp": math.exp,
    "floor": math.floor,
    "ceil": math.ceil,
    "min": min,
    "max": max,
}
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
}


def evaluate(name: str, quantity: Quantity | None, n: int, high: float = math.inf) -> float:
    """
    >>> evaluate("edges", "0.5 * n**2", 10), evaluate("edges", {"10": 7}, 10)
    (50.0, 7.0)
    """
    if isinstance(quantity, Mapping):
        table = {str(key): value for key, value in quantity.items()}
        if str(n) not in table:
            raise InputError(f"{name} has no entry for n = {n}, only for {listed(table)}. Add one.")
        quantity = table[str(n)]
    elif isinstance(quantity, str):
        try:
            quantity = _value(ast.parse(quantity.strip(), mode="eval").body, n)
        except (SyntaxError, ValueError, TypeError, ArithmeticError, RecursionError) as error:
            raise InputError(
                f"{name} = {quantity!r} cannot be worked out at n = {n} ({error}). It may use n, "
                f"numbers, + - * / ** and {listed(_FUNCTIONS)}."
            ) from None
    check_number(f"{name} at n = {n}", quantity, 0, high)
    return float(cast(float, quantity))


def whole(name: str, quantity: Quantity | None, n: int) -> int:
    """Rounded down, unless only rounding error keeps it from the next whole number."""
    return math.floor(evaluate(name, quantity, n, 2**31 - 1) * (1 + 1e-12))


def _value(node: ast.expr, n: int) -> float:
    match node:
        case ast.Constant(value=int() | float() as value):
            return float(value)
        case ast.Name(id="n"):
            return float(n)
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_value(left, n), _value(right, n))
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_value(operand, n))
        case ast.Call(ast.Name(id=name), arguments, []) if name in _FUNCTIONS:
            return float(_FUNCTIONS[name](*(_value(each, n) for each in arguments)))  # type: ignore[operator]
    raise ValueError(f"{ast.unparse(node)!r} is not allowed")
