"""The parts of a formula that can be averaged over the cells on their own."""

import ast
from collections.abc import Set
from typing import Any

from hyperuq.flows.data.draws import Formula


def split(
    formula: Formula, spatial: Set[str], moving: Set[str], prefix: str = "#"
) -> tuple[Formula, dict[str, Formula]]:
    """With a name for each part that uses `spatial` names but no `moving` ones, and those parts.

    Only where the formula is linear in it, so that its average may stand for it.
    """
    parts: dict[str, Formula] = {}

    def uses(node: ast.expr, names: Set[str]) -> bool:
        return bool(formula.part(node).used & names)

    def named(node: Any) -> Any:
        if not uses(node, spatial):
            return node
        if not uses(node, moving):
            parts[name := f"{prefix}{len(parts)}"] = formula.part(node)
            return ast.Name(name)
        match node:
            case ast.UnaryOp(ast.USub() as op, a):
                return ast.UnaryOp(op, named(a))
            case ast.BinOp(a, ast.Add() | ast.Sub() | ast.Mult() as op, b):
                return ast.BinOp(named(a), op, named(b))
            case ast.BinOp(a, ast.Div() as op, b):
                return ast.BinOp(named(a), op, b)
            case ast.Call(ast.Name("where") as where, [test, a, b]):
                if not uses(test, spatial):
                    return ast.Call(where, [test, named(a), named(b)], [])
                if not (uses(test, moving) or uses(a, spatial) or uses(b, spatial)):
                    share = named(ast.UnaryOp(ast.Not(), test))
                    change = ast.BinOp(share, ast.Mult(), ast.BinOp(b, ast.Sub(), a))
                    return ast.BinOp(a, ast.Add(), change)
        return node

    return formula.part(named(formula.tree)), parts


def series_in(formula: Formula, spatial: Set[str]) -> list[Formula]:
    """The largest parts that vary in time and not in space."""
    if "t" not in formula.used or not formula.used & spatial:
        return [formula] * ("t" in formula.used)
    tree = formula.tree
    inner = tree.args if isinstance(tree, ast.Call) else ast.iter_child_nodes(tree)
    nodes = [node for node in inner if isinstance(node, ast.expr)]
    return [one for node in nodes for one in series_in(formula.part(node), spatial)]
