"""Keeps a model's text to arithmetic.

Brian2 turns equations into code and runs it. A model may come from someone else's file, so
anything but numbers, operators, plain names and Brian2's mathematical functions is refused first.
"""

import ast
import re

from brian2.core.functions import DEFAULT_FUNCTIONS

from brian2wiring.errors import InputError

_ARITHMETIC = (
    *(ast.Module, ast.Expr, ast.Assign, ast.AugAssign, ast.Name, ast.Constant, ast.Call, ast.Compare),
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.operator, ast.unaryop, ast.boolop, ast.cmpop, ast.expr_context),
)
_UNIT_AND_FLAGS = re.compile(r"[A-Za-z0-9 \t*/(),.+-]*")


def names_in(code: str, field: str) -> set[str]:
    """The names that ``code``, an expression or statements, reads or writes, functions aside."""
    try:
        tree = ast.parse("\n".join(line.strip() for line in code.splitlines()))
    except (SyntaxError, ValueError, RecursionError):
        raise InputError(f'{field} is "{code.strip()}", which is not valid Brian2 code.') from None
    for node in ast.walk(tree):
        if not _is_arithmetic(node):
            raise InputError(
                f'{field} contains "{ast.unparse(node)}", but a model may hold only arithmetic '
                "and Brian2's own functions."
            )
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)} - set(DEFAULT_FUNCTIONS)


def _is_arithmetic(node: ast.AST) -> bool:
    match node:
        case ast.Call(func=function, keywords=keywords):
            return isinstance(function, ast.Name) and function.id in DEFAULT_FUNCTIONS and not keywords
        case ast.Constant(value=value):
            return isinstance(value, int | float)
        case ast.Name(id=name):
            return not name.startswith("_")
    return isinstance(node, _ARITHMETIC)


def check_equations(equations: str) -> None:
    """Refuse equations whose expressions are not arithmetic, or whose units are not plain words."""
    pending = ""
    for line in equations.splitlines():
        definition, colon, unit = line.partition("#")[0].partition(":")
        pending += f" {definition}"
        if not colon:
            continue
        names_in(pending.partition("=")[2], "equations")
        if not _UNIT_AND_FLAGS.fullmatch(unit) or re.search(r"[A-Za-z)]\s*\.", unit):
            raise InputError(f'equations: "{unit.strip()}" is not a unit with flags.')
        pending = ""
    if pending.strip():
        raise InputError(f'equations: "{pending.strip()}" lacks its unit. End it with, say, ": volt".')
