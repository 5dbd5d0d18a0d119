"""Brian2's statements as syntax trees."""

import ast

import numpy as np
from brian2.codegen.statements import Statement

_OPERATORS = {"+": ast.Add, "-": ast.Sub, "*": ast.Mult, "/": ast.Div, "//": ast.FloorDiv}
_OPERATORS |= {"%": ast.Mod, "**": ast.Pow}


def parsed(text: str) -> ast.expr:
    """The tree of an expression that Brian2 wrote."""
    return ast.parse(text.strip(), mode="eval").body


def value_of(statement: Statement) -> ast.expr:
    """What a statement's variable becomes, split by a condition wherever Brian2's NumPy code is."""
    conditions, value = statement.used_boolean_variables or [], parsed(statement.expr)
    if (
        len(conditions) == 1
        and np.dtype(statement.dtype).kind == "f"
        and statement.complexity_std > sum(statement.complexities.values())
    ):
        cases = {key[0][1]: text for key, text in statement.boolean_simplified_expressions.items()}
        value = ast.IfExp(ast.Name(conditions[0]), parsed(cases[True]), parsed(cases[False]))
    if statement.inplace:
        return ast.BinOp(ast.Name(statement.var), _OPERATORS[statement.op[:-1]](), value)
    return value
