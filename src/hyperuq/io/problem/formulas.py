"""The formulas of a problem: parsed with Python's grammar, and evaluated on NumPy arrays.

Only the operators and functions that are listed here are ever evaluated.

A formula may call a table, which is a function read from a data file, in 1-D or 2-D. A "miss" is a
call at a point where the table has no value.
"""

import ast
import operator
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from copy import copy
from functools import partial
from typing import Any

import numpy as np
from simpleeval import SimpleEval

from hyperuq.errors import InputError, unknown
from hyperuq.io.tables.options import CHOOSE_TWO
from hyperuq.io.tables.table import Table
from hyperuq.jit.process import no_warnings
from hyperuq.settings import DECIMAL_COMMA

MAX_LENGTH, MAX_DEPTH = 2000, 100  # checking and evaluating recurse once for each level
CONSTANTS = {"pi": np.float64(np.pi)}
_UNARY = "abs sqrt exp log log10 sin cos tan arcsin arccos arctan sinh cosh tanh sign floor"
FUNCTIONS = {name: getattr(np, name) for name in _UNARY.split()}
FUNCTIONS |= {name: getattr(np, name) for name in ("minimum", "maximum", "arctan2", "where")}
FUNCTIONS |= {f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")}
_Values = Mapping[str, object]
# A lookup that finds no value: the mask of those points, the table's name, and the arguments.
_Miss = tuple[np.ndarray, str, tuple[np.ndarray, ...]]


def _as_number(test: np.ufunc) -> Callable[..., np.ndarray]:
    """Return a version of a comparison or logical function that gives 0.0 or 1.0."""
    return lambda *operands: np.asarray(test(*operands), float)


# Every operand is a NumPy float, so 9**9**9 overflows at once where an integer would hang.
_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.Mod: operator.mod,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Lt: _as_number(np.less),
    ast.LtE: _as_number(np.less_equal),
    ast.Gt: _as_number(np.greater),
    ast.GtE: _as_number(np.greater_equal),
    ast.Eq: _as_number(np.equal),
    ast.NotEq: _as_number(np.not_equal),
    ast.And: _as_number(np.logical_and),
    ast.Or: _as_number(np.logical_or),
    ast.Not: _as_number(np.logical_not),
    ast.BitAnd: _as_number(np.logical_and),
    ast.BitOr: _as_number(np.logical_or),
}


def spelling(name: str) -> str:
    """Return a name in lower case, and normalised as by Python's parser: a micro sign is a mu."""
    return unicodedata.normalize("NFKC", name).lower()


class Formula:
    """A formula that is parsed and checked on construction, and called with arrays by name.

    `used` holds the variables that it reads. `maps` holds the 2-D tables that it calls, and `rows`
    the knots and values of the 1-D ones. Names are matched whatever their case, except those in
    `as_spelt`. A variable v in `converted` is replaced by factor * v + shift.
    """

    def __init__(
        self,
        text: str,
        variables: Iterable[str],
        tables: Mapping[str, Table] | None = None,
        as_spelt: Iterable[str] = (),  # variables that may differ in case alone
        converted: Mapping[str, tuple[float, float]] = {},  # factor and shift, by variable
        constants: Mapping[str, float] = {},  # variables that are replaced by their values
    ) -> None:
        if len(text) > MAX_LENGTH:
            raise ValueError(f"the formula is longer than the limit of {MAX_LENGTH} characters")
        self.names = {spelling(name): name for name in (*variables, *CONSTANTS)}
        self.names |= {name: name for name in as_spelt}
        self.tables = {spelling(name): table for name, table in (tables or {}).items()}
        self._converted, self._constants = converted, constants
        source = " ".join(text.split()).replace("^", "**").replace("\N{MINUS SIGN}", "-")
        source = re.sub(r"(?<![\w.])0+(?=\d)", "", source)  # Python refuses 050
        try:
            with no_warnings():
                tree = ast.parse(source, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            comma = re.match(r"[-+]?\d+,\d", source)
            cause = DECIMAL_COMMA if comma else getattr(error, "msg", error)
            raise ValueError(f"cannot read the formula {text[:80]!r}: {cause}") from None
        self._set_tree(self._checked(tree, 0))

    def part(self, node: Any) -> "Formula":
        """Return the formula of one subtree."""
        (subformula := copy(self))._set_tree(node)
        return subformula

    def _set_tree(self, tree: ast.expr) -> None:
        """Set the syntax tree, and collect the variables and the tables that it uses."""
        self.tree = tree
        nodes = list(ast.walk(self.tree))
        called = [node.func for node in nodes if isinstance(node, ast.Call)]
        named = {node.id for node in nodes if isinstance(node, ast.Name) and node not in called}
        self.used = frozenset(named - CONSTANTS.keys())
        names = [call.id for call in called if isinstance(call, ast.Name)]
        tables = {name: self.tables[name] for name in names if name in self.tables}
        self.maps: Mapping[str, Any] = {
            name: table.map for name, table in tables.items() if table.map
        }
        self.rows = {name: table.rows() for name, table in tables.items() if table.at}

    def calls(self, table: str) -> bool:
        """Tell whether the formula calls this 2-D table."""
        return spelling(table) in self.maps

    def __call__(self, variables: Mapping[str, np.ndarray], **more: np.ndarray) -> np.ndarray:
        """Evaluate the formula. A name in `variables` hides the same name in `more`.

        Raises InputError if the result depends on a value that a table lacks.
        """
        result, misses = self._with_misses(variables, more)
        for needed, name, arguments in misses:
            if needed.any():
                raise InputError(_missing_value_message(self.tables[name], arguments, needed))
        return result

    def needs(self, table: str, variables: Mapping[str, np.ndarray], **more: np.ndarray) -> Any:
        """Return the mask of the points where the result needs a value that the table lacks."""
        found = np.zeros(np.broadcast(*more.values()).shape, bool)
        for needed, name, _ in self._with_misses(variables, more)[1]:
            found = found | (needed & (name == spelling(table)))
        return found

    def _with_misses(
        self, variables: Mapping[str, np.ndarray], more: _Values
    ) -> tuple[np.ndarray, list[_Miss]]:
        """Return the result, and each failed table lookup with the points where it matters."""
        from_variables = [name for name in self.used if name not in more or name in variables]
        values = {**more, **{name: variables[name] for name in from_variables}, **CONSTANTS}
        missed: list[_Miss] = []
        # The placeholders are arbitrary: huge and positive, huge and negative, and small.
        result, affected = self._evaluated(values, 1e150, missed), False
        # A missing value is harmless where the result is the same for other placeholders, as in
        # a branch that is not taken.
        for placeholder in (-1e149, 0.37) if missed else ():
            affected = affected | (result != self._evaluated(values, placeholder, []))
        return result, [(lacking & affected, *rest) for lacking, *rest in missed]  # type: ignore[misc]

    def _evaluated(self, values: _Values, placeholder: float, missed: list[_Miss]) -> np.ndarray:
        """Evaluate the tree with placeholders for missing table values, noted in `missed`."""

        def look_up(name: str, *places: np.ndarray) -> np.ndarray:
            """Interpolate a table, and put a placeholder where it has no value."""
            if function_2d := self.tables[name].map:
                found = function_2d(*places)
                lacking = np.isnan(found)
            else:
                (knots, data), (argument,) = self.rows[name], places
                found, slack = (np.interp(argument, knots, data), 1e-9 * (knots[-1] - knots[0]))
                lacking = (argument < knots[0] - slack) | (argument > knots[-1] + slack)
            if not lacking.any():
                return found
            missed.append((lacking, name, places))
            # Each call has its own placeholder, or two could cancel.
            return np.where(lacking, placeholder * len(missed) + 0.1, found)

        functions = FUNCTIONS | {name: partial(look_up, name) for name in self.tables}
        evaluator = _ArrayEvaluator(_OPERATORS, functions, values)
        with np.errstate(all="ignore"):  # where() evaluates both branches; results are checked
            return evaluator.eval("", previously_parsed=self.tree)

    def _checked(self, node: ast.expr, depth: int) -> ast.expr:
        """Return the tree rewritten in operators, calls, names and floats. Refuse anything else."""
        if depth > MAX_DEPTH:
            raise ValueError(f"the formula is nested deeper than the limit of {MAX_DEPTH}")

        def checked(child: ast.expr) -> ast.expr:
            return self._checked(child, depth + 1)

        match node:
            case ast.Constant(value=int() | float() as value) if abs(value) < 1e308:
                return ast.Constant(np.float64(value))
            case ast.Name(id=name):
                if name.lower() not in self.names:
                    raise ValueError(unknown("name", name, self.names.values()))
                variable = ast.Name(self.names.get(name) or self.names[name.lower()])
                if variable.id in self._constants:
                    return ast.Constant(np.float64(self._constants[variable.id]))
                if (conversion := self._converted.get(variable.id, (1, 0))) == (1, 0):
                    return variable
                factor, shift = (ast.Constant(np.float64(number)) for number in conversion)
                return ast.BinOp(ast.BinOp(variable, ast.Mult(), factor), ast.Add(), shift)
            case ast.UnaryOp(op=op) if type(op) in _OPERATORS:
                return ast.UnaryOp(op, checked(node.operand))
            case ast.BinOp(op=op) if type(op) in _OPERATORS:
                return ast.BinOp(checked(node.left), op, checked(node.right))
            case ast.BoolOp(op=op, values=[first, *rest]):
                right = ast.BoolOp(op, rest) if len(rest) > 1 else rest[0]
                return ast.BinOp(checked(first), op, checked(right))  # type: ignore[arg-type]
            case ast.Compare(ops=[op, *ops], comparators=[right, *rest]) if type(op) in _OPERATORS:
                if isinstance(right, ast.BinOp) and isinstance(right.op, ast.BitAnd | ast.BitOr):
                    raise ValueError("put comparisons in brackets around & and |, or use and, or")
                comparison = ast.BinOp(checked(node.left), op, checked(right))  # type: ignore[arg-type]
                remaining = ast.Compare(right, ops, rest)
                if ops and any(isinstance(part, ast.Compare) for part in ast.walk(right)):
                    raise ValueError("the middle of a < b < c cannot hold another comparison")
                return (
                    ast.BinOp(comparison, ast.BitAnd(), checked(remaining)) if ops else comparison
                )
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                if name.lower() not in (*FUNCTIONS, *self.tables):
                    raise ValueError(unknown("function", name, [*FUNCTIONS, *self.tables]))
                _check_arguments(name, self.tables.get(name.lower()), len(arguments))
                return ast.Call(ast.Name(name.lower()), [checked(a) for a in arguments], [])
            case ast.Tuple():
                raise ValueError(f"a comma outside a function's arguments; {DECIMAL_COMMA}")
        raise ValueError(f"{ast.unparse(node)[:60]!r} is not allowed in a formula")


def _check_arguments(name: str, table: Table | None, count: int) -> None:
    """Refuse a call of a function or a table with the wrong number of arguments."""
    if table and table.map:
        if count == 2:
            return
        wrong = f"{name} takes 2 arguments, x and y, not {count}"
        other = f". As a table in one coordinate, {table.file} {CHOOSE_TWO}"
        may_be_text = not table.columns and getattr(table.map, "kind", "raster") != "raster"
        raise ValueError(wrong + other * (count == 1 and may_be_text and table.file[-3:] != ".nc"))
    needed = 1 if table else getattr(FUNCTIONS[name.lower()], "nin", 3)  # `where` is no ufunc
    if count != needed:
        cause = f": {table.file} is read as two columns" if table else ""
        hint = f"; {DECIMAL_COMMA}" if count > needed else ""
        raise ValueError(f"{name} takes {needed} argument(s), not {count}{cause}{hint}")


def _missing_value_message(table: Table, places: tuple[np.ndarray, ...], needed: np.ndarray) -> str:
    """Return the message that says where a table lacks a value that is needed."""
    if table.surface:
        x, y = (
            np.broadcast_to(argument, needed.shape).flat[needed.argmax()] for argument in places
        )
        return f"the table {table.file} {table.surface.lack(x, y)}"
    return (
        f"the table {table.file} covers {table.formatted(table.at[0])} to "
        f"{table.formatted(table.at[-1])}, "
        f"but is asked for {table.formatted(np.min(places))} to {table.formatted(np.max(places))}"
        f"{'; ' * bool(table.ending)}{table.ending}"
    )


class _ArrayEvaluator(SimpleEval):
    """A SimpleEval that takes constants as they are, since they are checked NumPy floats."""

    @staticmethod
    def _eval_constant(node: ast.Constant) -> object:
        return node.value
