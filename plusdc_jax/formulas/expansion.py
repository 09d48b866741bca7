"""A formula's columns, with what each call and each category learns from the first table.

The factors are worked out here, and formulaic only codes and multiplies them. Its own evaluation
gives no state to a call that is repeated, and one state to columns whose names are alike.
"""

import ast
import functools
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS

from plusdc_jax.errors import InputError, counted, filtering, listed, warn
from plusdc_jax.formulas import syntax, transforms
from plusdc_jax.tables.rows import Rows

_FUNCTIONS = {**TRANSFORMS, **transforms.CONTEXT}
_STATEFUL = ("bs", "by", "center", "cr", "poly", "scale")

_States = dict[str, dict[str, object]]
"""What each call has learned, by its text."""


def expand(
    text: str,
    variables: Mapping[str, Mapping[str, object]],
    values: Mapping[str, object],
    state: object,
    rows: Rows | None = None,
) -> tuple[np.ndarray, dict[str, list[str]], object]:
    """The covariates, each term's column names, and the state as JSON. With no state it learns."""
    formula, terms = syntax.parse(text)
    factors = {factor.expression: factor for term in terms for factor in term}
    for factor in () if state else factors.values():
        factor.check_categories()
    beyond: dict[str, list[transforms.Beyond]] = {key: [] for key in factors}
    known = transforms.from_json(state) if state else {"calls": {}, "levels": {}}
    if "calls" not in known:
        known["calls"] = _from_release_1(text, list(factors.values()), known["transforms"])
    frame = pd.DataFrame(
        {
            name: pd.Categorical(values[name], facts["levels"])
            if "levels" in facts
            else values[name]
            for name, facts in variables.items()
        }
    )
    spec = ModelSpec(
        formula=SimpleFormula([*map(_looked_up, formula)], _ordering="none"),
        output="numpy",
        na_action="ignore",
        encoder_state={
            key: (Factor.Kind.CATEGORICAL, {"categories": levels})
            for key, levels in known["levels"].items()
        },
    )
    try:
        with (
            np.errstate(all="ignore"),
            filtering(DataMismatchWarning, action="error"),
        ):
            context = {
                key: _evaluate(each, frame, known["calls"], beyond[key])
                for key, each in factors.items()
            }
            result = spec.get_model_matrix(frame, context=context)
            matrix = np.asarray(result, float)[:, 1:]
    except Exception as error:  # A term is arbitrary arithmetic, and may raise anything.
        raise InputError(f"The formula {text!r} cannot be worked out: {error}") from None
    for key, found in beyond.items():
        if found:
            _warn_beyond(key, found[0], rows)
    spec = result.model_spec
    columns = {str(part.term): list(part.columns) for part in spec.structure[1:]}
    levels = {
        key: facts["categories"]
        for key, (_, facts) in spec.encoder_state.items()
        if "categories" in facts
    }
    return matrix, columns, transforms.to_json({"calls": known["calls"], "levels": levels})


def _warn_beyond(term: str, found: transforms.Beyond, rows: Rows | None) -> None:
    place = (
        f" ({rows.table.source}, {rows.table.where(rows.index[found.slots[0]])})" if rows else ""
    )
    warn(
        f"{term} was fitted from {found.low:g} to {found.high:g}, and has "
        f"{counted(len(found.slots), 'value')} beyond that, such as {found.first:g}{place}. The "
        "spline is continued there, which is a guess. To hold it level instead, fit bs() with "
        'extrapolation="clip".'
    )


def _looked_up(term: Term) -> Term:
    return Term(
        Factor(each.expr, eval_method="lookup") if each.eval_method.value == "python" else each
        for each in term.factors
    )


def _stateful_calls(tree: ast.expr) -> list[ast.Call]:
    calls = (node for node in ast.walk(tree) if isinstance(node, ast.Call))
    return [call for call in calls if ast.unparse(call.func) in _STATEFUL]


def _key(call: ast.Call, spell: Callable[[str], str] = "`{}`".format) -> str:
    return ast.unparse(syntax.with_variables(call, lambda name: ast.Name(spell(name))))


def _item(mapping: str, key: str) -> ast.expr:
    return ast.Subscript(ast.Name(mapping, ast.Load()), ast.Constant(key), ast.Load())


def _evaluate(
    factor: syntax.Factor, frame: pd.DataFrame, states: _States, beyond: list[transforms.Beyond]
) -> object:
    """Calls that are written alike see the same values, and so share one state."""
    tree = syntax.with_variables(factor.tree, lambda name: _item("columns", name))
    for call, own in zip(_stateful_calls(factor.tree), _stateful_calls(tree), strict=True):
        states.setdefault(_key(call), {})
        own.keywords.append(ast.keyword("_state", _item("states", _key(call))))
    code = compile(ast.fix_missing_locations(ast.Expression(tree)), "<formula>", "eval")
    functions = _FUNCTIONS | {"bs": functools.partial(transforms.bs, beyond)}
    try:
        return eval(code, {**functions, "__builtins__": {}, "columns": frame, "states": states})
    except Exception as error:
        plain = set(factor.variables) - {*factor.grouping, *factor.sloped}
        words = [name for name in frame if name in plain and frame[name].dtype == "category"]
        hint = f" These columns hold text, not numbers: {listed(words)}." if words else ""
        raise ValueError(f"in {factor.expression}, {error}{hint}") from None


def _from_release_1(text: str, factors: Sequence[syntax.Factor], saved: _States) -> _States:
    """Release 1 kept each state under the call's text, with its columns made identifiers."""

    def identifier(name: str) -> str:
        name = name if name.isidentifier() else re.sub(r"\W|^(?=\d)", "_", name)
        return unicodedata.normalize("NFKC", name)

    old = {_key(c): _key(c, identifier) for each in factors for c in _stateful_calls(each.tree)}
    for key, name in old.items():
        if name not in saved or list(old.values()).count(name) > 1:
            raise InputError(
                f"This fit was saved by release 0.1, which did not keep what {key} learned from "
                f"the data, so {text!r} cannot be worked out for new values. Refit the model, and "
                "save it again."
            )
    return {key: saved[name] for key, name in old.items()}
