"""Checks a model's equations with `syntax`, one definition at a time."""

import ast
import re

from brian2 import Equations, get_unit
from brian2.equations.equations import DIFFERENTIAL_EQUATION, SingleEquation

from brian2wiring.errors import InputError
from brian2wiring.models.sizes import check_written_out
from brian2wiring.models.syntax import checked_name, expression_tree, lines_without_comments, quoted

MOST_EQUATIONS = 500

_DEFINITION = re.compile(r"(?P<body>[^:]*+):\s*+(?P<unit>[^\n()]*+)(?:\s*+\((?P<flags>[^()]*+)\))?")
_DERIVATIVE = re.compile(r"d\s*+(\w++)\s*+/\s*+dt")
_UNIT_FACTOR = r"(?:1|[A-Za-z][A-Za-z0-9]*+)(?: *+\*\* *+-? *+(?:\d{1,2}(?:\.\d*+)?|\.\d++))?"
_UNIT = re.compile(rf"{_UNIT_FACTOR}(?: *+[*/] *+{_UNIT_FACTOR})*+", re.ASCII)
_BASE_UNITS = ("metre", "kilogram", "second", "amp", "kelvin", "mole", "candle")
_FLAGS = ("unless refractory", "constant", "constant over dt", "shared", "linked")


def equations_text(text: str, field: str = "equations", flags: tuple[str, ...] = _FLAGS) -> str:
    """Brian2 equations, checked and written anew, one on each line and without their comments.

    Examples
    --------
    >>> equations_text("dv/dt = -v/tau : volt (unless refractory)  # leaks")
    'dv/dt = -v / tau : volt (unless refractory)'
    """
    rest = "\n".join(lines_without_comments(text, field))
    if rest.count(":") > MOST_EQUATIONS:
        raise InputError(f"{field} has {rest.count(':'):,} definitions, but the limit is {MOST_EQUATIONS}.")
    lines, subexpressions, derivatives = [], {}, []
    while found := _DEFINITION.match(rest):
        left, equals, right = (part.strip() for part in found["body"].partition("="))
        derivative = _DERIVATIVE.fullmatch(left) if equals else None
        name = checked_name(derivative[1] if derivative else left, field)
        line = f"d{name}/dt" if derivative else name
        if equals:
            tree = expression_tree(right, field)
            line += f" = {ast.unparse(tree)}"
            if derivative:
                derivatives.append(tree)
            else:
                subexpressions[name] = tree
        lines.append(
            f"{line} : {_unit_text(found['unit'], field)}{_flags_text(found['flags'], flags, field)}"
        )
        rest = rest[found.end() :]
    if rest.strip():
        raise InputError(f'{field}: "{quoted(rest)}" lacks its unit. End it with, say, ": volt".')
    check_written_out(subexpressions, derivatives, field)
    return "\n".join(lines)


def text_of(equations: Equations) -> str:
    """Brian2's object as a user would write it. Its own text has units that Brian2 cannot read."""
    lines = []
    for name, each in equations.items():
        left = f"d{name}/dt" if each.type == DIFFERENTIAL_EQUATION else name
        right = f" = {each.expr.code}" if each.expr else ""
        flags = f" ({', '.join(each.flags)})" if each.flags else ""
        lines.append(f"{left}{right} : {_unit_of(each)}{flags}")
    return "\n".join(lines)


def _unit_of(equation: SingleEquation) -> str:
    if equation.var_type != "float":
        return equation.var_type
    if (name := repr(get_unit(equation.dim))).isidentifier() and not equation.dim.is_dimensionless:
        return name
    powers = zip(_BASE_UNITS, equation.dim._dims, strict=True)
    return " * ".join(f"{unit}**{power:g}" for unit, power in powers if power) or "1"


def _unit_text(unit: str, field: str) -> str:
    """A product of powers of names, written anew. Brian2 evaluates it."""
    if not _UNIT.fullmatch(unit := " ".join(unit.split())):
        raise InputError(f'{field}: "{quoted(unit)}" is not a unit such as volt, 1 or siemens/metre**2.')
    # Brian2 would take the parentheses around a negative power for flags.
    return re.sub(r"[()]", "", ast.unparse(expression_tree(unit, field)))


def _flags_text(given: str | None, allowed: tuple[str, ...], field: str) -> str:
    """The flags in parentheses, with a space in front, or nothing."""
    if given is None:
        return ""
    flags = [" ".join(flag.split()) for flag in given.split(",")]
    for flag in flags:
        if flag not in allowed:
            raise InputError(f'{field}: "{quoted(flag)}" is not a flag. Choose from {", ".join(allowed)}.')
    return f" ({', '.join(flags)})"
