"""What models of neurons and of synapses have in common."""

from __future__ import annotations

import ast
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from brian2 import Equations, Quantity, is_dimensionless
from brian2.core.functions import DEFAULT_FUNCTIONS
from brian2.equations.equations import EquationError
from brian2.stateupdaters.base import StateUpdateMethod

from brian2wiring.errors import InputError, suggestion
from brian2wiring.models.equations import text_of
from brian2wiring.models.sizes import check_size
from brian2wiring.models.syntax import checked_name, names_in
from brian2wiring.support.frozen import Frozen
from brian2wiring.support.quantities import format_quantity, parse_quantity


class ModelText(Frozen, ABC):
    """What models of neurons and of synapses share: checks of their text, their files, and equality."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    method: str
    parameters: Mapping[str, Quantity | float]
    initial: Mapping[str, Quantity | float | str]

    @property
    @abstractmethod
    def equation_code(self) -> str:
        """The equations, checked and written anew."""

    @property
    @abstractmethod
    def code(self) -> dict[str, str]:
        """Every expression and statement outside the equations, checked and written anew, by its field."""

    def _check_fields(self, texts: tuple[str, ...], optional_texts: tuple[str, ...]) -> None:
        if isinstance(equations := vars(self)["equations"], Equations):
            vars(self)["equations"] = text_of(equations)
        for name in (*texts, *optional_texts):
            if not isinstance(getattr(self, name), str if name in texts else str | None):
                raise InputError(f"{name} is {getattr(self, name)!r}, but must be a string.")
        for name in ("parameters", "initial"):
            if not isinstance(getattr(self, name), Mapping):
                raise InputError(f"{name} is {getattr(self, name)!r}, but must map names to values.")
        self._freeze()
        for name, value in self.parameters.items():
            self._check_number(checked_name(name, "parameters"), value)
        for name, value in self.initial.items():
            if not isinstance(value, str):
                self._check_number(f"initial.{name}", value)
        if self.method not in StateUpdateMethod.stateupdaters:
            known = StateUpdateMethod.stateupdaters
            raise InputError(f'method "{self.method}" is not Brian2\'s.{suggestion(self.method, known)}')
        if self.method == "exponential_euler" and self.parsed.is_stochastic:
            object.__setattr__(
                self, "method", "euler" if self.parsed.stochastic_type == "additive" else "heun"
            )

    @cached_property
    def parsed(self) -> Equations:
        """`equation_code` as Brian2 reads it."""
        code = self.equation_code
        try:
            return Equations(code)
        except (EquationError, SyntaxError, ValueError, TypeError) as error:
            raise InputError(f"equations: {error}") from None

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
    def _arguments(cls, entries: Mapping[str, Any]) -> dict[str, Any]:
        """The entries of a file, with their parameters and starting values as quantities."""
        known = [entry.name for entry in fields(cls)]
        if offending := list(entries.keys() - set(known)):
            raise InputError(f'A model has no entry "{offending[0]}".{suggestion(offending[0], known)}')
        arguments = dict(entries)
        for name in ("parameters", "initial"):
            if not isinstance(arguments.setdefault(name, {}), Mapping):
                raise InputError(f'{name} must be a table, such as {{ tau = "20 ms" }}.')
        arguments["parameters"] = {k: parse_quantity(v, k) for k, v in arguments["parameters"].items()}
        arguments["initial"] = {k: cls._quantity_or_code(v) for k, v in arguments["initial"].items()}
        return arguments

    @cached_property
    def _identity(self) -> str:
        entries = self.to_dict().items()
        return repr([(k, sorted(v.items()) if isinstance(v, dict) else v) for k, v in entries])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("parsed", "settable")}

    @staticmethod
    def _check_number(name: str, value: object) -> None:
        if not isinstance(value, Quantity | float | int | np.number) or np.ndim(value):
            raise InputError(f"{name} is {value!r}, but must be one number or quantity.")
        if np.isnan(float(value)):
            raise InputError(f"{name} is {value}, but must be a number.")

    @staticmethod
    def _quantity_or_code(text: object) -> Quantity | str:
        """``"8 ms"`` is a quantity, while ``"8*ms"`` and ``"rest"`` are Brian2 code."""
        try:
            return str(text) if isinstance(text, str) and _is_code(text) else parse_quantity(text, "value")
        except InputError:
            return str(text)


def _as_text(value: Quantity | float | str) -> str:
    return value if isinstance(value, str) else format_quantity(value)


def _is_code(text: str) -> bool:
    try:
        return bool(names_in(text, "value"))
    except InputError:
        return False
