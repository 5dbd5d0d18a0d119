"""A point neuron and its synapses, written as for Brian2."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from brian2 import Equations, Quantity, get_dimensions, is_dimensionless, pA
from brian2.core.functions import DEFAULT_CONSTANTS, DEFAULT_FUNCTIONS
from brian2.core.namespace import DEFAULT_UNITS
from brian2.equations.equations import EquationError
from brian2.stateupdaters.base import StateUpdateMethod

from brian2wiring.errors import InputError, suggestion
from brian2wiring.models.equations import equations_text
from brian2wiring.models.sizes import check_size
from brian2wiring.models.syntax import checked_name, expression_text, names_in, statements_text
from brian2wiring.models.units import check_units
from brian2wiring.support.quantities import format_quantity, magnitude, parse_quantity

_PROVIDED_BY_BRIAN2 = {"t", "dt", "i", "N", "lastspike", "not_refractory", "xi", *DEFAULT_CONSTANTS}
_STATEMENTS = ("reset", "on_pre", "on_pre_inhibitory")


@dataclass(frozen=True, eq=False, kw_only=True)
class NeuronModel:
    """The arguments of a ``NeuronGroup``, and what a spike does on arrival. Units are checked at once.

    The fields keep their text as it was written, comments included, and are never run. What Brian2 and the
    code generators get is `equation_code`, `parsed` and `code`, written anew from checked arithmetic.

    Parameters
    ----------
    equations : str
        Brian2 equations. Their constants are in ``parameters``.
    threshold : str
        The condition for a spike, such as ``"v > -50*mV"``.
    reset : str
        The statements that follow a spike.
    on_pre : str
        What an arriving spike does to this neuron. ``w`` is the connection's count times its weight.
    on_pre_inhibitory : str, optional
        If given, connections of negative weight run this instead, with ``w`` as a positive magnitude.
    weight_unit : Quantity, default 1 * pA
        What ``w`` is for a weight of 1 pA in the table: ``0.02*nS`` makes weights conductances.
    refractory : Quantity or str, optional
        The refractory time, or an expression for it or a condition, as in Brian2.
    method : str, default "exponential_euler"
        One of Brian2's methods of integration.
    parameters : dict of str to Quantity or float, optional
        The value of each constant.
    initial : dict of str to Quantity or float or str, optional
        Starting values, as quantities or as expressions of the parameters. Others start at 0.

    Raises
    ------
    InputError
        If a text is more than arithmetic, uses an undefined name, or has units that disagree.

    Examples
    --------
    >>> from brian2 import mV, ms
    >>> leaky = NeuronModel(
    ...     equations="dv/dt = -v / tau : volt",
    ...     threshold="v > 10*mV",
    ...     reset="v = 0*mV",
    ...     on_pre="v += w",
    ...     weight_unit=0.1 * mV,
    ...     parameters={"tau": 20 * ms},
    ... )
    >>> slow = leaky.with_parameters(tau=50 * ms)
    """

    equations: str
    threshold: str
    reset: str
    on_pre: str
    on_pre_inhibitory: str | None = None
    weight_unit: Quantity = field(default_factory=lambda: 1 * pA)
    refractory: Quantity | str | None = None
    method: str = "exponential_euler"
    parameters: Mapping[str, Quantity | float] = field(default_factory=dict)
    initial: Mapping[str, Quantity | float | str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("equations", "threshold", "reset", "on_pre", "method"):
            if not isinstance(getattr(self, name), str):
                raise InputError(f"{name} is {getattr(self, name)!r}, but must be text, as in Brian2.")
        if not isinstance(self.on_pre_inhibitory, str | None):
            raise InputError(
                f"on_pre_inhibitory is {self.on_pre_inhibitory!r}, but must be text, as in Brian2."
            )
        for name in self.parameters:
            checked_name(name, "parameters")
        object.__setattr__(self, "parameters", dict(self.parameters))
        object.__setattr__(self, "initial", dict(self.initial))
        for name, value in {**self.parameters, "weight_unit": self.weight_unit}.items():
            if not isinstance(value, Quantity | float | int | np.number) or np.ndim(value):
                raise InputError(f"{name} is {value!r}, but must be one number or quantity.")
        if not isinstance(self.refractory, str | None):
            magnitude(self.refractory, "ms", "refractory")
        if self.method not in StateUpdateMethod.stateupdaters:
            known = StateUpdateMethod.stateupdaters
            raise InputError(f'method "{self.method}" is not Brian2\'s.{suggestion(self.method, known)}')
        self._check_names()
        self._check_expressions()
        check_units(self)

    @cached_property
    def equation_code(self) -> str:
        """The equations, checked and written anew."""
        return equations_text(self.equations)

    @cached_property
    def parsed(self) -> Equations:
        """`equation_code` as Brian2 reads it."""
        code = self.equation_code
        try:
            return Equations(code)
        except (EquationError, SyntaxError, ValueError, TypeError) as error:
            raise InputError(f"equations: {error}") from None

    @cached_property
    def code(self) -> dict[str, str]:
        """Every expression and statement outside the equations, checked and written anew, by its field."""
        pieces = {name: getattr(self, name) for name in ("threshold", "reset", "refractory", "on_pre")}
        pieces["on_pre_inhibitory"] = self.on_pre_inhibitory
        pieces.update({f"initial.{name}": value for name, value in self.initial.items()})
        return {
            name: (statements_text if name in _STATEMENTS else expression_text)(text, name)
            for name, text in pieces.items()
            if isinstance(text, str)
        }

    def _check_names(self) -> None:
        own = self.parsed.names | set(self.parameters)
        if "w" in own:
            raise InputError("w is the weight of a connection. Give the neuron's w another name, such as u.")
        if offending := list(self.initial.keys() - self.parsed.names):
            name = offending[0]
            raise InputError(f'initial names "{name}", not a variable.{suggestion(name, self.parsed.names)}')
        used = {"equations": {name for name in self.parsed.identifiers if not name.startswith("xi_")}}
        used["equations"] -= set(DEFAULT_FUNCTIONS)
        used.update({place: names_in(text, place) for place, text in self.code.items()})
        for place, names in used.items():
            known = own | _PROVIDED_BY_BRIAN2 | set(DEFAULT_UNITS)
            if place != "equations" and "xi" in names:
                raise InputError(f"{place} uses xi, which is noise for equations only. Use randn() there.")
            if place.startswith("on_pre"):
                known |= {"w", *(f"{name}_post" for name in self.parsed.names)}
            if offending := sorted(names - known):
                name = offending[0]
                raise InputError(f'{place} uses "{name}", which is not defined. Add it to parameters.')

    def _check_expressions(self) -> None:
        """Refuse a function without its arguments, and a power that the parameters make too large."""
        numbers = {name: float(value) for name, value in self.parameters.items() if is_dimensionless(value)}
        equations = {f"the equation for {name}": eq.expr.code for name, eq in self.parsed.items() if eq.expr}
        for place, code in (equations | self.code).items():
            for statement in ast.parse(code.strip()).body:
                self._check_functions_are_called(statement, place)
                check_size(statement.value, place, numbers)  # type: ignore[attr-defined]

    def _check_functions_are_called(self, statement: ast.stmt, place: str) -> None:
        """Refuse the name of one of Brian2's functions in the place of a variable."""
        called = {node.func for node in ast.walk(statement) if isinstance(node, ast.Call)}
        names = {node.id for node in ast.walk(statement) if isinstance(node, ast.Name) and node not in called}
        if bare := sorted(names.intersection(DEFAULT_FUNCTIONS) - self.parameters.keys()):
            raise InputError(f"{place} uses the function {bare[0]} as a variable. Write {bare[0]}(...).")

    def with_parameters(self, **changes: Quantity | float) -> NeuronModel:
        """The same model with other values for some of its parameters.

        Parameters
        ----------
        **changes : Quantity or float
            New values by name, each in the unit of the old one.

        Returns
        -------
        NeuronModel

        Raises
        ------
        InputError
            If a quantity has the wrong unit, or an argument is out of range.
        """
        for name, value in changes.items():
            if name not in self.parameters:
                raise InputError(f'The model has no parameter "{name}".{suggestion(name, self.parameters)}')
            if get_dimensions(value) is not get_dimensions(self.parameters[name]):
                raise InputError(f"{name} is {value}, but needs the unit of {self.parameters[name]}.")
        return replace(self, parameters={**self.parameters, **changes})

    def to_dict(self) -> dict[str, Any]:
        """Plain text for a TOML or JSON file. `from_dict` gives an equal model."""
        entries: dict[str, Any] = {}
        for name in (entry.name for entry in fields(self)):
            value = getattr(self, name)
            if isinstance(value, Mapping):
                entries[name] = {key: _as_text(item) for key, item in value.items()}
            elif value is not None:
                entries[name] = _as_text(value)
        return entries

    @classmethod
    def from_dict(cls, entries: Mapping[str, Any]) -> NeuronModel:
        """The model that `to_dict`, or a person, wrote.

        Parameters
        ----------
        entries : Mapping[str, Any]
            The entries of a TOML or JSON file.

        Returns
        -------
        NeuronModel

        Raises
        ------
        InputError
            If an entry is missing or unknown, text is not arithmetic, or units disagree.
        """
        known = [entry.name for entry in fields(cls)]
        if offending := list(entries.keys() - set(known)):
            name = offending[0]
            raise InputError(f'A model has no entry "{name}".{suggestion(name, known)}')
        if offending := list({"equations", "threshold", "reset", "on_pre"} - entries.keys()):
            name = offending[0]
            raise InputError(f'The model lacks its "{name}".')
        arguments = dict(entries)
        for name in ("parameters", "initial"):
            if not isinstance(arguments.setdefault(name, {}), Mapping):
                raise InputError(f'{name} must be a table, such as {{ tau = "20 ms" }}.')
        arguments["parameters"] = {k: parse_quantity(v, k) for k, v in arguments["parameters"].items()}
        arguments["initial"] = {k: _quantity_or_code(v) for k, v in arguments["initial"].items()}
        if "weight_unit" in arguments:
            arguments["weight_unit"] = parse_quantity(arguments["weight_unit"], "weight_unit")
        if "refractory" in arguments:
            arguments["refractory"] = _quantity_or_code(arguments["refractory"])
        return cls(**arguments)

    @cached_property
    def _identity(self) -> str:
        entries = self.to_dict().items()
        return repr([(k, sorted(v.items()) if isinstance(v, dict) else v) for k, v in entries])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NeuronModel) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "parsed"}


def _as_text(value: Quantity | float | str) -> str:
    return value if isinstance(value, str) else format_quantity(value)


def _quantity_or_code(text: object) -> Quantity | str:
    """``"8 ms"`` is a quantity, while ``"8*ms"`` and ``"rest"`` are Brian2 code."""
    try:
        return str(text) if isinstance(text, str) and _is_code(text) else parse_quantity(text, "value")
    except InputError:
        return str(text)


def _is_code(text: str) -> bool:
    try:
        return bool(names_in(text, "value"))
    except InputError:
        return False
