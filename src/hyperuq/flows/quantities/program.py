"""The compiler from formulas' syntax trees to the instructions that a `QuantityEvaluator` runs.

The evaluator is a register machine inside the compiled time loop. A register holds a value for
each of a block of places, which are cells or gauges. An instruction is (code, result register,
three operands, two zeros).
"""

import ast
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from hyperuq.flows.quantities import evaluator as op
from hyperuq.jit.rows import Array

_BINARY: dict[type, int] = {
    **{ast.Add: op.ADD, ast.Sub: op.SUBTRACT, ast.Mult: op.MULTIPLY, ast.Div: op.DIVIDE},
    **{ast.Pow: op.POWER, ast.Mod: op.MODULO, ast.And: op.AND, ast.BitAnd: op.AND},
}
_INEQUALITIES = (ast.Lt, ast.LtE, ast.Gt, ast.GtE)


class Memory:
    """A flat array that is built by appending to it."""

    def __init__(self) -> None:
        self.stretches: list[Array] = []
        self.size = 0

    def add(self, values: Any) -> int:
        """Append values, and return the position at which they begin."""
        self.stretches.append(np.ravel(values))
        self.size += self.stretches[-1].size
        return self.size - self.stretches[-1].size

    def whole(self) -> Array:
        """Return all that was appended, as one array."""
        return np.concatenate([np.zeros(0), *self.stretches])


class Part:
    """One part of a program: the instructions that are run at the same places and times.

    Each method adds the instructions for a value, and returns the register that will hold it.
    """

    def __init__(
        self,
        components: Mapping[str, int],  # the register of each field or parameter of a state
        first_free: int,  # the first register that holds none of those
        given: Memory,  # receives the constants and tables
        constant: Callable[[Any], Array],  # evaluates a formula without those or the time
    ) -> None:
        self.components, self.registers = components, first_free
        self.given, self.constant = given, constant
        # The instructions.
        self.steps: list[tuple[int, ...]] = []
        self._known: dict[object, int] = {}

    def emit(self, code: int, *operands: int) -> int:
        """Add an instruction, unless the same one is there already."""
        if (key := (code, *operands)) not in self._known:
            padded = (*operands, *operands[:1] * 2, 0, 0, 0)[:3]
            self.steps.append((code, self.registers, *padded, 0, 0))
            self._known[key], self.registers = self.registers, self.registers + 1
        return self._known[key]

    def number(self, value: float) -> int:
        """Load a constant."""
        if value not in self._known:
            self._known[value] = self.emit(op.GIVEN, self.given.add(value), 0, 0)
        return self._known[value]

    def held(self, values: Array) -> int:
        """Load precomputed values[sample or 1, place or 1]."""
        strides = values.shape[1] * (len(values) > 1), int(values.shape[1] > 1)
        return self.emit(op.GIVEN, self.given.add(values), *strides)

    def negative(self, value: int) -> int:
        return self.emit(op.SUBTRACT, self.number(0), value)

    def where(self, condition: int | None, value: int, otherwise: float) -> int:
        """Select `value` where the condition holds, else `otherwise`. None always holds."""
        if condition is None:
            return value
        return self.emit(op.WHERE, condition, value, self.number(otherwise))

    def named(self, name: str) -> int:
        """Load a field, the time t or the speed, by its name."""
        if name in self.components:
            return self.components[name]
        if name == "t":
            return self.emit(op.TIME)
        if "velocity" in self.components:  # what is left is the speed
            return self.emit(op.ABS, self.components["velocity"])
        x, y = (self.components[f"velocity_{axis}"] for axis in "xy")
        squares = self.emit(op.MULTIPLY, x, x), self.emit(op.MULTIPLY, y, y)
        return self.emit(op.SQRT, self.emit(op.ADD, *squares))

    def value(self, formula: Any, changing: frozenset[str], node: Any = None) -> int:
        """Compile a formula, or the `node` of its tree.

        `changing` are the names whose values only the kernel knows. A subformula without any of
        them is evaluated now.
        """
        subformula = formula.part(node := node or formula.tree)
        if not subformula.used & changing:
            return self.held(self.constant(subformula))
        match node:
            case ast.Name(id=name):
                return self.named(name)
            case ast.BinOp(base, ast.Pow(), ast.Constant(value=2)):
                return self.emit(op.MULTIPLY, *[self.value(formula, changing, base)] * 2)
            case ast.Call(ast.Name(id=name), arguments):
                registers = [self.value(formula, changing, one) for one in arguments]
                return self._emit_call(name, registers, formula.rows)
        operands = [node.operand] if isinstance(node, ast.UnaryOp) else [node.left, node.right]
        return self._emit_operator(
            node.op, *(self.value(formula, changing, one) for one in operands)
        )

    def margin(self, formula: Any, changing: frozenset[str]) -> int:
        """Compile left - right of an inequality, or NaN for any other formula.

        It crosses 0 where the inequality becomes true, which locates that time within a step.
        """
        node = formula.tree
        if isinstance(node, ast.BinOp) and isinstance(node.op, _INEQUALITIES):
            return self.value(formula, changing, ast.BinOp(node.left, ast.Sub(), node.right))
        return self.number(math.nan)

    def _not(self, value: int) -> int:
        return self.emit(op.WHERE, value, self.number(0), self.number(1))

    def _emit_operator(self, kind: ast.AST, a: int, b: int = 0) -> int:
        """Compile a unary or binary operator, applied to the registers a and b."""
        match kind:
            case ast.UAdd() | ast.USub():
                return self.negative(a) if isinstance(kind, ast.USub) else a
            case ast.Not():
                return self._not(a)
            case ast.Lt() | ast.Gt():
                return self.emit(op.LESS, *((a, b) if isinstance(kind, ast.Lt) else (b, a)))
            case ast.Eq():
                return self.emit(op.EQUAL, a, b)
            case ast.LtE() | ast.GtE() | ast.NotEq():
                opposite = {ast.LtE: ast.Gt, ast.GtE: ast.Lt, ast.NotEq: ast.Eq}[type(kind)]
                return self._not(self._emit_operator(opposite(), a, b))
            case ast.Or() | ast.BitOr():
                return self._not(self.emit(op.AND, self._not(a), self._not(b)))
        return self.emit(_BINARY[type(kind)], a, b)

    def _emit_call(self, name: str, parts: Sequence[int], tables: Mapping[str, Any]) -> int:
        """Compile a call of a table or an elementary function, on the argument registers."""
        if name in tables:
            return self.emit(op.LOOK_UP, parts[0], *map(self.given.add, tables[name]))
        if name == "minimum":
            return self.negative(self.emit(op.MAXIMUM, *map(self.negative, parts)))
        name = f"arc{name[1:]}" if name in ("asin", "acos", "atan") else name
        return self.emit(getattr(op, name.upper()), *parts)
