"""What a formula may say. Its terms are Python, so each is vetted before any is evaluated."""

import ast
import copy
import math
import re
from collections.abc import Callable

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode

from plusdc_jax.errors import InputError, suggestion

MAX_COVARIATES = 2000
ELEMENTWISE = (
    *("abs", "clip", "cos", "exp", "log", "log10", "log1p", "log2", "maximum", "minimum"),
    *("sign", "sin", "sqrt", "tanh", "where"),
)
_CONTRASTS = ("contr.sum", "contr.treatment")
FUNCTIONS = (
    *("C", "I", "bs", "by", "center", "cr", "gaussian", "poly", "scale"),
    *_CONTRASTS,
    *ELEMENTWISE,
    *(f"np.{name}" for name in ELEMENTWISE),
)
_OPERATIONS = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple, ast.keyword)
_DATA_ARGUMENTS = dict.fromkeys(("C", "bs", "center", "cr", "gaussian", "poly", "scale"), 1) | {
    "by": 2
}
"""How many of a function's arguments may read columns. The rest are the same for every row."""
_QUOTED = re.compile(r"""`([^`]*)`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'""")


class Variable(ast.Name):
    """A column in a term. Its `id` is the column's name, which need not be an identifier."""


def with_variables(node: ast.expr, replace: Callable[[str], ast.expr]) -> ast.expr:
    """A copy of a vetted expression, with something else in place of each column."""

    class Replacer(ast.NodeTransformer):
        def visit_Variable(self, variable: Variable) -> ast.expr:
            return replace(variable.id)

    return Replacer().visit(copy.deepcopy(node))


class Factor:
    """One vetted factor of a term: the columns that it reads, and how many it may give."""

    def __init__(self, expression: str, is_name: bool) -> None:
        self.expression = expression
        self.variables = [expression] if is_name else []
        self.grouping: list[str] = []
        """The variables that it asks to have read as categories."""
        self.sloped: list[str] = []
        """The variables that `by` takes as they are, whether numbers or categories."""
        self.width = 1
        """Its columns, apart from the levels of categories."""
        self.tree: ast.expr = Variable(expression, ast.Load())
        """The expression, with a `Variable` for each column."""
        self._aliases: dict[str, str] = {}
        if not is_name:
            try:
                self.tree = ast.parse(
                    _QUOTED.sub(self._alias, expression).strip(), mode="eval"
                ).body
                self._visit(self.tree, False)
            except (SyntaxError, RecursionError):
                raise InputError(
                    f"The term {expression!r} of the formula cannot be read."
                ) from None

    @property
    def is_condition(self) -> bool:
        """Whether it is C() of a comparison, and so has two levels."""
        call = self.tree
        if not isinstance(call, ast.Call) or ast.unparse(call.func) != "C":
            return False
        return bool(call.args) and isinstance(call.args[0], ast.Compare)

    def check_categories(self) -> None:
        """Refuse arithmetic on C(), which would take the codes as numbers."""
        for node in ast.walk(self.tree):
            name = ast.unparse(node.func) if isinstance(node, ast.Call) else None
            if name in ("C", "I", "by") or isinstance(node, ast.Compare | ast.keyword):
                continue
            if any(map(_is_category, ast.iter_child_nodes(node))):
                raise InputError(
                    f"In {self.expression!r}, C() gives categories where numbers are needed. Leave "
                    "out C() to use the numbers, or write C(a):x for a slope in each category."
                )

    def _alias(self, quoted: re.Match[str]) -> str:
        if quoted[1] is None:
            return quoted[0]
        alias = f"column{len(self._aliases)}"
        while alias in self.expression:
            alias += "_"
        self._aliases[alias] = quoted[1]
        return f" {alias} "

    def _visit(self, node: ast.AST, text_allowed: bool) -> None:
        if isinstance(node, ast.Name):
            node.__class__, node.id = Variable, self._aliases.get(node.id, node.id)
            self.variables.append(node.id)
        elif isinstance(node, ast.Call):
            self._visit_call(node)
        elif isinstance(node, ast.Constant | ast.List | ast.Tuple) and not text_allowed:
            if not isinstance(getattr(node, "value", None), int | float):
                raise self._refusal(node)
        elif isinstance(node, _OPERATIONS):
            grows = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow | ast.LShift)
            sums_rows = isinstance(node, ast.BinOp) and isinstance(node.op, ast.MatMult)
            if sums_rows or (grows and not _is_modest(node)):
                raise self._refusal(node)
            for child in ast.iter_child_nodes(node):
                if isinstance(child, ast.expr):
                    self._visit(child, not isinstance(node, ast.BinOp | ast.UnaryOp))
        elif not isinstance(node, ast.Constant) and ast.unparse(node) not in _CONTRASTS:
            raise self._refusal(node)

    def _visit_call(self, call: ast.Call) -> None:
        name = ast.unparse(call.func)
        if name not in FUNCTIONS:
            raise InputError(
                f"A formula cannot call {name!r}. "
                f"{suggestion(name, FUNCTIONS[: -len(ELEMENTWISE)])} For anything else, add a "
                "column to the table."
            )
        arguments = [*call.args, *(each.value for each in call.keywords)]
        keywords = [None] * len(call.args) + [each.arg or "_" for each in call.keywords]
        for at, (keyword, argument) in enumerate(zip(keywords, arguments, strict=True)):
            if keyword and keyword.startswith("_"):
                raise self._refusal(call)
            before = len(self.variables)
            self._visit(argument, True)
            is_data = (
                keyword in ("data", "x", "group") if keyword else at < _DATA_ARGUMENTS.get(name, 0)
            )
            if name in _DATA_ARGUMENTS and not is_data and self.variables[before:]:
                raise InputError(
                    f"In {self.expression!r}, {self.variables[before]!r} is a column, where {name} "
                    "takes one setting for all rows. Write a number or a quoted level there, or "
                    "do the arithmetic inside I(...)."
                )
            if ((name, at) in (("C", 0), ("by", 1)) or keyword == "group") and isinstance(
                argument, ast.Name
            ):
                self.grouping += self.variables[before:]
            elif name == "by" and isinstance(argument, ast.Name):
                self.sloped += self.variables[before:]
        if name in ("bs", "cr", "poly"):
            named = [each.value for each in call.keywords if each.arg in ("df", "degree", "knots")]
            self.width *= max(1, sum(map(self._size, [*call.args[1:], *named])))
        elif name == "gaussian":
            self.width *= math.prod(len(getattr(each, "elts", [0])) for each in arguments[1:])

    def _size(self, node: ast.expr) -> int:
        if isinstance(node, ast.List | ast.Tuple):
            return len(node.elts)
        if isinstance(node, ast.Constant) and isinstance(node.value, int):
            return node.value
        raise InputError(f"In {self.expression!r}, write {ast.unparse(node)} as a whole number.")

    def _refusal(self, node: ast.AST) -> InputError:
        return InputError(
            f"The formula cannot use {ast.unparse(node)!r}, in {self.expression!r}. It may hold "
            "column names (in `backticks` if they have spaces or dots), numbers, arithmetic, "
            "comparisons and the documented functions."
        )


def _is_category(node: ast.AST) -> bool:
    if isinstance(node, ast.keyword):
        return _is_category(node.value)
    if not isinstance(node, ast.Call):
        return False
    name = ast.unparse(node.func)
    return name == "C" or (name == "I" and any(map(_is_category, node.args)))


def _is_modest(power: ast.AST) -> bool:
    """Python would work out a power of whole numbers exactly, however long that takes."""
    assert isinstance(power, ast.BinOp)
    if any(isinstance(node, ast.Name) and node.id not in FUNCTIONS for node in ast.walk(power)):
        return True
    sides = [
        getattr(getattr(side, "operand", side), "value", None) for side in (power.left, power.right)
    ]
    return all(isinstance(side, int | float) and abs(side) <= 1000 for side in sides)


def parse(text: str) -> tuple[SimpleFormula, list[list[Factor]]]:
    """The formula, with an intercept so that categories get a base level, and its terms."""
    try:
        if _term_count(DefaultFormulaParser().get_ast(text)) > MAX_COVARIATES:
            raise InputError(f"The formula expands to over {MAX_COVARIATES:,} terms. Shorten it.")
        formula = Formula(text, _ordering="none")
    except (FormulaicError, SyntaxError, RecursionError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"The formula {text!r} cannot be read: {reason}") from None
    if not isinstance(formula, SimpleFormula):
        raise InputError(f"The formula {text!r} must list covariates alone, with no ~ and no |.")
    terms = [term for term in formula if term.degree > 0]
    factors = [
        [
            Factor(factor.expr, factor.eval_method.value == "lookup")
            for factor in term.factors
            if factor.eval_method.value != "literal"
        ]
        for term in terms
    ]
    return SimpleFormula([*Formula("1"), *terms], _ordering="none"), factors


def _term_count(node: object) -> float:
    """An upper bound on the terms that an expression expands to, without expanding it."""
    if not isinstance(node, ASTNode):
        return 1
    symbol, counts = node.operator.symbol, [_term_count(each) for each in node.args]
    if symbol in ("**", "^"):
        power = str(node.args[1])
        # formulaic expands every product before it merges the equal ones.
        return (counts[0] / 2) ** min(int(power), 64) if power.isdecimal() else math.inf
    return {"*": sum(counts) + math.prod(counts), ":": math.prod(counts)}.get(symbol, sum(counts))
