"""Checks that a model's text is plain arithmetic. Nothing runs a text that has not passed here.

Brian2 turns text into code and runs it, and a model may come from someone else's file. So the text is
parsed here, refused unless it is plain arithmetic, and written anew from its syntax tree. Only that
new text is passed on. No other reading of the original, which might differ from ours, is ever made.
"""

import ast
import keyword
import re

from brian2.core.functions import DEFAULT_FUNCTIONS

from brian2wiring.errors import InputError
from brian2wiring.models.sizes import check_length, check_size

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
_OPERATORS = (
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.UAdd, ast.USub),
    *(ast.And, ast.Or, ast.Not, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq),
)
_LONGEST_QUOTATION = 120


def expression_text(text: str, field: str) -> str:
    """One expression, checked and written anew without its comments.

    Examples
    --------
    >>> expression_text("v>10*mV  # the threshold", "threshold")
    'v > 10 * mV'
    """
    return ast.unparse(expression_tree(text, field))


def expression_tree(text: str, field: str) -> ast.expr:
    """The checked syntax tree of one expression."""
    match _checked_statements(" ".join(lines_without_comments(text, field)).strip(), field):
        case [ast.Expr(value=tree)]:
            return tree
    raise InputError(f'{field} is "{quoted(text)}", but must be one expression.')


def statements_text(text: str, field: str) -> str:
    """Assignments, checked and written anew, one on each line and without their comments."""
    statements = _statements(text, field)
    for statement in statements:
        if isinstance(statement, ast.Expr):
            raise InputError(
                f'{field} contains "{quoted(ast.unparse(statement))}", which assigns nothing. '
                'Write a statement such as "v = 0*mV".'
            )
    return "\n".join(map(ast.unparse, statements))


def names_in(code: str, field: str) -> set[str]:
    """The names that some code reads or writes, functions aside."""
    nodes = (node for statement in _statements(code, field) for node in ast.walk(statement))
    return {node.id for node in nodes if isinstance(node, ast.Name)} - set(DEFAULT_FUNCTIONS)


def checked_name(name: object, field: str) -> str:
    """The name of a variable or a parameter, once it is known to be safe in any generated code."""
    if not isinstance(name, str) or not _NAME.fullmatch(name) or keyword.iskeyword(name):
        raise InputError(
            f'{field} has the name "{quoted(str(name))}", but a name is a letter followed by letters, '
            "digits and underscores, and is not a word of Python such as lambda."
        )
    return name


def lines_without_comments(text: str, field: str) -> list[str]:
    """The lines of a model's text, each cut at its ``#``."""
    check_length(text, field)
    return [line.partition("#")[0].strip() for line in text.splitlines()]


def quoted(text: str) -> str:
    """A user's text, made short and printable for a message."""
    shown = "".join(letter if letter.isprintable() else " " for letter in text.strip())
    return shown if len(shown) <= _LONGEST_QUOTATION else f"{shown[:_LONGEST_QUOTATION]}…"


def _statements(text: str, field: str) -> list[ast.stmt]:
    """The checked trees of statements that line ends or semicolons separate."""
    pieces = (piece.strip() for line in lines_without_comments(text, field) for piece in line.split(";"))
    return _checked_statements("\n".join(pieces), field)


def _checked_statements(code: str, field: str) -> list[ast.stmt]:
    """The trees of code without comments, if they hold only arithmetic of a bearable size."""
    if any(mark in code for mark in "\"'"):
        raise _not_arithmetic(code, field)
    try:
        module = ast.parse(code)
    except (SyntaxError, ValueError):
        raise InputError(f'{field} is "{quoted(code)}", which is not valid Brian2 code.') from None
    except (RecursionError, MemoryError):
        raise InputError(f"{field} is nested too deeply. Split it into shorter expressions.") from None
    for statement in module.body:
        if not all(map(_is_arithmetic, ast.walk(statement))):
            raise _not_arithmetic(ast.get_source_segment(code, statement) or code, field)
        assert isinstance(statement, ast.Expr | ast.Assign | ast.AugAssign)
        check_size(statement.value, field)
    return module.body


def _not_arithmetic(code: str, field: str) -> InputError:
    """The error for code that holds more than arithmetic."""
    return InputError(
        f'{field} contains "{quoted(code)}", but a model may hold only arithmetic '
        "and Brian2's own functions."
    )


def _is_arithmetic(node: ast.AST) -> bool:
    """Whether this node, whatever its children, is allowed."""
    match node:
        case ast.Call(func=function, keywords=keywords):
            return isinstance(function, ast.Name) and function.id in DEFAULT_FUNCTIONS and not keywords
        case ast.Constant(value=value):
            return isinstance(value, int | float)
        case ast.Name(id=name):
            return bool(_NAME.fullmatch(name)) and not keyword.iskeyword(name)
        case ast.Assign(targets=targets):
            return len(targets) == 1
        case ast.Compare(ops=operators):
            return len(operators) == 1
    containers = ast.Expr, ast.AugAssign, ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Load, ast.Store
    return isinstance(node, (*containers, *_OPERATORS))
