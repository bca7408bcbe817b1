"""Split a formula into parts that depend only on space, or only on time."""

import ast
from collections.abc import Set
from typing import Any

from hyperuq.flows.data.draws import Formula


def split(
    formula: Formula, spatial: Set[str], moving: Set[str], prefix: str = "#"
) -> tuple[Formula, dict[str, Formula]]:
    """Replace each purely spatial part by a new name. Return the new formula and those parts.

    Such a part uses `spatial` names but no `moving` ones (time and the inputs). It is replaced
    only where the formula is linear in it, so that its cell average can be substituted for it.
    """
    parts: dict[str, Formula] = {}

    def uses(node: ast.expr, names: Set[str]) -> bool:
        return bool(formula.part(node).used & names)

    def replaced(node: Any) -> Any:
        """Return a node of the syntax tree, with its purely spatial parts replaced by names."""
        if not uses(node, spatial):
            return node
        if not uses(node, moving):
            parts[name := f"{prefix}{len(parts)}"] = formula.part(node)
            return ast.Name(name)
        match node:
            case ast.UnaryOp(ast.USub() as op, a):
                return ast.UnaryOp(op, replaced(a))
            case ast.BinOp(a, ast.Add() | ast.Sub() | ast.Mult() as op, b):
                return ast.BinOp(replaced(a), op, replaced(b))
            case ast.BinOp(a, ast.Div() as op, b):
                return ast.BinOp(replaced(a), op, b)
            case ast.Call(ast.Name("where") as where, [test, a, b]):
                if not uses(test, spatial):
                    return ast.Call(where, [test, replaced(a), replaced(b)], [])
                if not (uses(test, moving) or uses(a, spatial) or uses(b, spatial)):
                    indicator = replaced(ast.UnaryOp(ast.Not(), test))
                    change = ast.BinOp(indicator, ast.Mult(), ast.BinOp(b, ast.Sub(), a))
                    return ast.BinOp(a, ast.Add(), change)
        return node

    return formula.part(replaced(formula.tree)), parts


def series_in(formula: Formula, spatial: Set[str]) -> list[Formula]:
    """Return the largest parts of a formula that vary in time but not in space."""
    if "t" not in formula.used or not formula.used & spatial:
        return [formula] * ("t" in formula.used)
    tree = formula.tree
    inner = tree.args if isinstance(tree, ast.Call) else ast.iter_child_nodes(tree)
    nodes = [node for node in inner if isinstance(node, ast.expr)]
    return [one for node in nodes for one in series_in(formula.part(node), spatial)]
