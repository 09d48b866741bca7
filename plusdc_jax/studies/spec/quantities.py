"""Quantities that differ by cell: a number, a table by n, or an expression in n and factors."""

import ast
import dataclasses
import math
import operator
import re
from collections.abc import Callable, Mapping
from typing import TypeVar, cast

from plusdc_jax.errors import InputError, check_number, listed

Quantity = float | str | Mapping[int, float] | Mapping[str, float]
Level = Mapping[str, float]
"""A value for each factor of the sweep."""
LATER = {"later": True}
"""Marks a field that the first folders lack. At its default, it is not in a study's description."""
_Holder = TypeVar("_Holder")

_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_WORDS = "name kind noise breaking method precision data utilities ties formula".split()
"""The fields whose text is no expression."""

FUNCTIONS = {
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


def evaluate(
    name: str, quantity: Quantity | None, n: int, high: float = math.inf, low: float = 0
) -> float:
    """
    >>> evaluate("edges", "0.5 * n**2", 10), evaluate("edges", {"10": 7}, 10)
    (50.0, 7.0)
    """
    if isinstance(quantity, Mapping):
        table = {str(key): value for key, value in quantity.items()}
        if str(n) not in table:
            raise InputError(f"{name} has no entry for n = {n}, only for {listed(table)}. Add one.")
        quantity = table[str(n)]
    if isinstance(quantity, str):
        try:
            quantity = _value(ast.parse(quantity.strip(), mode="eval").body, n)
        except (SyntaxError, ValueError, TypeError, ArithmeticError, RecursionError) as error:
            raise InputError(
                f"{name} = {quantity!r} cannot be worked out at n = {n} ({error}). It may use n, "
                f"the names in [sweep], numbers, + - * / ** and {listed(FUNCTIONS)}."
            ) from None
    check_number(f"{name} at n = {n}", quantity, low, high)
    return float(cast(float, quantity))


def whole(name: str, quantity: Quantity | None, n: int) -> int:
    """Rounded down, unless only rounding error keeps it from the next whole number."""
    return math.floor(evaluate(name, quantity, n, 2**31 - 1) * (1 + 1e-12))


def substituted(value: _Holder, level: Level) -> _Holder:
    """An expression, or a design or method that has some, with the factors' values written in.

    >>> substituted(["c * log(n)", 3], {"c": 2})
    ['(2) * log(n)', 3]
    """
    result: object = value
    if not level.keys() & names_in(value):
        return value
    if isinstance(value, str):
        result = _NAME.sub(lambda m: f"({level[m[0]]!r})" if m[0] in level else m[0], value)
    elif isinstance(value, Mapping):
        result = {key: substituted(each, level) for key, each in value.items()}
    elif isinstance(value, list | tuple):
        result = [substituted(each, level) for each in value]
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        changes = {name: substituted(each, level) for name, each in _fields(value).items()}
        result = dataclasses.replace(value, **changes)
    return cast(_Holder, result)


def expressions(value: object) -> list[str]:
    """All that a design, a truth or a method holds."""
    if isinstance(value, str):
        return [value]
    if dataclasses.is_dataclass(value):
        value = _fields(value)
    parts = list(value.values()) if isinstance(value, Mapping) else value
    if not isinstance(parts, list | tuple):
        return []
    return [text for each in parts for text in expressions(each)]


def names_in(value: object) -> set[str]:
    return {name for text in expressions(value) for name in _NAME.findall(text)}


def _fields(holder: object) -> dict[str, object]:
    """Those that may hold expressions. A list of covariates holds names, and so does not."""
    values = {each.name: getattr(holder, each.name) for each in dataclasses.fields(holder)}  # type: ignore[arg-type]
    return {
        name: value
        for name, value in values.items()
        if name not in _WORDS
        and not callable(value)
        and (name != "sharpness" or not isinstance(value, str))
        and (name != "score" or isinstance(value, str))
        and not (isinstance(value, str) and value == "auto")
        and (name != "covariates" or dataclasses.is_dataclass(value))
    }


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
        case ast.Call(ast.Name(id=name), arguments, []) if name in FUNCTIONS:
            return float(FUNCTIONS[name](*(_value(each, n) for each in arguments)))  # type: ignore[operator]
        case ast.Name(id=name):
            raise ValueError(f"there is no name {name!r}")
    raise ValueError(f"{ast.unparse(node)!r} is not allowed")
