"""Limits on the size of a model's text and numbers, past which Brian2 would hang or overflow its stack."""

import ast
import operator
import zlib
from collections.abc import Callable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from brian2wiring.errors import InputError

MOST_CHARACTERS = 100_000
#: Operations inside one another. A sum of n terms is n deep.
MOST_DEPTH = 150
#: Numbers, names and operations in one expression, with its subexpressions written out.
MOST_NODES = 10_000
#: For a power whose base is a variable, which Brian2's algebra may multiply out.
LARGEST_FIXED_EXPONENT = 100
LARGEST_EXPONENT = 1e6

_GROWING_FUNCTIONS = ("exp", "expm1", "exprel", "sinh", "cosh")
_BINARY: dict[type, Callable[[Any, Any], Any]] = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv},
    **{ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod, ast.Pow: operator.pow},
}
# N is a Python integer in Brian2's code, and so its powers would be worked out to the last digit.
_LARGE_GROUP = 1e4


def check_length(text: str, field: str) -> None:
    """Refuse a text of more than `MOST_CHARACTERS`."""
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"{field} has {len(text):,} characters, but the limit is {MOST_CHARACTERS:,}.")


def check_size(tree: ast.expr, field: str, numbers: Mapping[str, float] | None = None) -> None:
    """Refuse an expression that is too deep, too long, or whose numbers are too large to work out."""
    _measure(tree, {}, field)
    with np.errstate(all="ignore"):
        _rough_value(tree, field, numbers or {})


def check_written_out(subexpressions: Mapping[str, ast.expr], users: list[ast.expr], field: str) -> None:
    """Refuse subexpressions that are circular, or that make an expression too large when written out."""
    needs = {
        name: {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)} & subexpressions.keys()
        for name, tree in subexpressions.items()
    }
    sizes: dict[str, tuple[int, int]] = {}
    try:
        for name in TopologicalSorter(needs).static_order():
            sizes[name] = _measure(subexpressions[name], sizes, field)
    except CycleError as error:
        raise InputError(f"{field}: {' needs '.join(error.args[1][::-1])}, which is circular.") from None
    for tree in users:
        _measure(tree, sizes, field)


def _measure(tree: ast.expr, named: Mapping[str, tuple[int, int]], field: str) -> tuple[int, int]:
    """The depth and the number of nodes, within their limits. ``named`` gives those of subexpressions."""
    depth = nodes = 0
    waiting = [(tree, 0)]
    while waiting:
        node, level = waiting.pop()
        own_depth, own_nodes = named.get(node.id, (1, 1)) if isinstance(node, ast.Name) else (1, 1)
        depth, nodes = max(depth, level + own_depth), nodes + own_nodes
        waiting += [(part, level + 1) for part in ast.iter_child_nodes(node) if isinstance(part, ast.expr)]
    if depth > MOST_DEPTH:
        raise InputError(
            f"{field} has a chain of {depth:,} terms or operations, but the limit is {MOST_DEPTH}. "
            "Group the terms in parentheses, as in (a + b) + (c + d)."
        )
    if nodes > MOST_NODES:
        raise InputError(
            f"{field} has an expression of {nodes:,} numbers, names and operations, with its "
            f"subexpressions written out, but the limit is {MOST_NODES:,}."
        )
    return depth, nodes


def _rough_value(node: ast.expr, field: str, numbers: Mapping[str, float]) -> tuple[np.float64, bool]:
    """The value with a number from 1 to 2 for each other name, and whether it is free of names."""
    if isinstance(node, ast.Name):
        stand_in = _LARGE_GROUP if node.id == "N" else 1 + zlib.crc32(node.id.encode()) / 2**32
        return np.float64(numbers.get(node.id, stand_in)), False
    children = node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
    parts = [_rough_value(child, field, numbers) for child in children if isinstance(child, ast.expr)]
    values, is_fixed = [value for value, _ in parts], all(fixed for _, fixed in parts)
    value, too_large = np.float64(1.0), False
    match node:
        case ast.Constant(value=int() | float() as number):
            value = np.float64(number if abs(number) < 1e308 else np.inf)
        case ast.UnaryOp(op=ast.USub()):
            value = -values[0]
        case ast.BinOp(op=operation):
            value = _BINARY[type(operation)](*values)
            if isinstance(operation, ast.Pow):
                largest = LARGEST_FIXED_EXPONENT if parts[1][1] and not is_fixed else LARGEST_EXPONENT
                too_large = bool(largest < abs(values[1]) < np.inf) or _has_overflowed(node.right, values[1])
                too_large |= _has_overflowed(node.left, values[0], functions=())
        case ast.Call(func=ast.Name(id=name)) if name in _GROWING_FUNCTIONS and values:
            value, too_large = np.exp(values[0]), _has_overflowed(node.args[0], values[0])
        case ast.Call(func=ast.Name(id="log" | "log10" | "log1p" | "sqrt" | "rand" | "randn")):
            is_fixed = False
        case ast.Call() | ast.UnaryOp() if values:
            value = max(values, key=abs)
    if too_large or (is_fixed and not np.isfinite(value)):
        shown = ast.unparse(node)[:80]
        raise InputError(
            f'{field} contains "{shown}", which is too large to work out, or divides by zero. The limit of '
            f"an exponent is {LARGEST_FIXED_EXPONENT} on a variable, and {LARGEST_EXPONENT:,.0f} otherwise."
        )
    return value, is_fixed


def _has_overflowed(part: ast.expr, value: float, functions: tuple[str, ...] = _GROWING_FUNCTIONS) -> bool:
    """Whether a power, or one of ``functions``, has made this part infinite, and not a division by zero."""
    return bool(np.isinf(value)) and any(
        isinstance(node, ast.Pow) or (isinstance(node, ast.Name) and node.id in functions)
        for node in ast.walk(part)
    )
