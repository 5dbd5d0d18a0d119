"""A potential written as a Brian2 expression, so that Python and Brian2 read the same text."""

from __future__ import annotations

import ast
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from types import CodeType
from typing import Any

import numpy as np
from brian2 import DimensionMismatchError, get_dimensions, is_dimensionless, second
from brian2.core.functions import DEFAULT_FUNCTIONS
from brian2.core.namespace import DEFAULT_UNITS
from brian2.core.variables import Constant
from brian2.parsing.expressions import parse_expression_dimensions

from brian2wiring.errors import InputError
from brian2wiring.models.syntax import lines_without_comments, names_in
from formal.trains import Ages

#: What ``last`` is, in seconds, when the neuron's own window is empty.
NEVER = 1e9

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "floor", "ceil")},
    "abs": abs,
    "int": int,
    "clip": lambda value, low, high: min(max(value, low), high),
}
_LOOPS = {"inputs": "for k, _ages in enumerate(_inputs) for age in _ages", "own": "for age in _own"}


@dataclass(frozen=True)
class FormulaParts:
    """An expression taken apart. ``outer`` names its sums ``total0``, ``total1`` and so on."""

    outer: str
    #: For each sum, whether it runs over ``"inputs"`` or ``"own"`` spikes, and its term.
    sums: tuple[tuple[str, str], ...]


class Formula:
    """A potential in Brian2's syntax, with two sums: ``inputs(...)`` and ``own(...)``.

    Each adds its term up over the spikes in a window, of which the term sees the ``age``, and in
    ``inputs`` also ``k``, the number of the input. ``last`` is the age of the neuron's latest spike.
    A parameter is one value, or a list with one for each input. The result has no unit.

    Parameters
    ----------
    text : str
        The expression.
    **parameters : Any
        The numbers or quantities that it names, or a list with one for each input.

    Raises
    ------
    InputError
        If the text is not allowed, names something unknown, or has the wrong units.

    Examples
    --------
    >>> from brian2 import ms
    >>> potential = Formula("inputs(w * age / tau) - own(2)", w=[1, -1], tau=4 * ms)
    >>> potential(((3,), (1,)), ())
    0.5
    """

    def __init__(self, text: str, /, **parameters: Any) -> None:
        self.text, self.parts = text, _parsed(text)
        for name in parameters:
            if name in ("age", "k", "last", *_LOOPS, *DEFAULT_FUNCTIONS) or name.startswith(("total", "_")):
                raise InputError(f'A parameter cannot be called "{name}", which a formula uses itself.')
        try:
            dimensions = tuple((name, _dimensions(value)) for name, value in parameters.items())
            values = {name: np.asarray(value, dtype=float) for name, value in parameters.items()}
        except (TypeError, ValueError, DimensionMismatchError):
            raise InputError("A parameter must be a number or quantity, or a list of one unit.") from None
        #: In base units: the parameters with one value, and those with one for each input.
        self.scalars = {name: float(value) for name, value in values.items() if not value.ndim}
        self.lists = {name: value.ravel().tolist() for name, value in values.items() if value.ndim}
        self.units = _checked_units(self.parts, dimensions, frozenset(self.lists))
        names = {"sum": sum, "enumerate": enumerate} | _FUNCTIONS | self.units | self.scalars | self.lists
        # Only arithmetic has passed `_parsed`.
        self._function = eval(_compiled(self.parts, frozenset(self.lists)), {"__builtins__": {}} | names)

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    def __call__(self, inputs: tuple[Ages, ...], own: Ages) -> float:
        seconds = [[float(age) * 0.001 for age in ages] for ages in (*inputs, own)]
        try:
            return float(self._function(seconds[:-1], seconds[-1], seconds[-1][0] if own else NEVER))
        except (ArithmeticError, ValueError) as error:
            raise InputError(f'"{self.text}" has no value at the ages {inputs} and {own}: {error}.') from None


def _dimensions(value: Any) -> Any:
    return get_dimensions(value[0] if isinstance(value, list | tuple) and value else value)


def renamed(expression: str, replacements: Mapping[str, str]) -> str:
    """``expression`` with other expressions in the place of some names."""

    class _Renaming(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.expr:
            return ast.parse(replacements.get(node.id, node.id), mode="eval").body

    return ast.unparse(_Renaming().visit(ast.parse(expression, mode="eval")))


@cache
def _parsed(text: str) -> FormulaParts:
    sums: list[tuple[str, str]] = []

    class Extraction(ast.NodeTransformer):
        def visit_Call(self, node: ast.Call) -> ast.AST:
            name = ast.unparse(node.func)
            if name not in _LOOPS or len(node.args) != 1 or node.keywords:
                return self.generic_visit(node)
            if (found := (name, ast.unparse(node.args[0]))) not in sums:
                sums.append(found)
            return ast.Name(f"total{sums.index(found)}")

    plain = " ".join(lines_without_comments(text, "The potential")).strip()
    try:
        outer = ast.unparse(Extraction().visit(ast.parse(plain, mode="eval")))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f'The potential "{text}" is not a valid expression.') from None
    for piece in (outer, *(term for _, term in sums)):
        names_in(piece, "The potential")
        for node in ast.walk(ast.parse(piece)):
            if isinstance(node, ast.Name) and node.id in DEFAULT_FUNCTIONS and node.id not in _FUNCTIONS:
                raise InputError(f"The potential uses {node.id}, but may use only {', '.join(_FUNCTIONS)}.")
    return FormulaParts(outer, tuple(sums))


@cache
def _checked_units(
    parts: FormulaParts, given: tuple[tuple[str, Any], ...], lists: frozenset[str]
) -> dict[str, float]:
    """The values of the units that the formula names, once all its names and dimensions are found right."""
    dimensions, units = dict(given) | {"last": second.dim}, {}
    shared = {name: each for name, each in dimensions.items() if name not in lists}
    scopes = {"inputs": dimensions | {"age": second.dim, "k": get_dimensions(1)}}
    scopes |= {"own": shared | {"age": second.dim}, "outer": shared}
    for number, (kind, piece) in enumerate((*parts.sums, ("outer", parts.outer))):
        known = dict(scopes[kind])
        for name in sorted(names_in(piece, "The potential") - set(known)):
            if name not in DEFAULT_UNITS:
                inside = name in scopes["inputs"]
                remedy = "Use it inside inputs(...)." if inside else "Give it as a parameter."
                raise InputError(f'The potential uses "{name}" where it is not defined. {remedy}')
            known[name], units[name] = DEFAULT_UNITS[name].dim, float(DEFAULT_UNITS[name])
        variables = {name: Constant(name, 1.0, dimensions=each) for name, each in known.items()}
        try:
            shared[f"total{number}"] = result = parse_expression_dimensions(
                piece, variables | DEFAULT_FUNCTIONS
            )
        except (DimensionMismatchError, SyntaxError) as error:
            raise InputError(f'The potential does not add up in "{piece}": {error}') from None
    if not is_dimensionless(Constant("potential", 1.0, dimensions=result)):
        raise InputError("The potential has a unit, but must be a plain number. Divide it, say by mV.")
    return units


@cache
def _compiled(parts: FormulaParts, lists: frozenset[str]) -> CodeType:
    indexed = {name: f"{name}[k]" for name in lists}
    sums = (f"sum({renamed(term, indexed)} {_LOOPS[kind]})" for kind, term in parts.sums)
    body = renamed(parts.outer, {f"total{number}": each for number, each in enumerate(sums)})
    return compile(f"lambda _inputs, _own, last: {body}", "<potential>", "eval")
