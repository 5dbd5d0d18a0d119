"""A synapse with a state of its own, written as for Brian2."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from brian2 import Quantity
from brian2.core.functions import DEFAULT_CONSTANTS, DEFAULT_FUNCTIONS
from brian2.core.namespace import DEFAULT_UNITS

from brian2wiring.errors import InputError, suggestion
from brian2wiring.models.equations import equations_text
from brian2wiring.models.syntax import expression_text, names_in, statements_text
from brian2wiring.models.text import ModelText
from brian2wiring.support.frozen import FrozenDict

#: What ``on_pre`` assigns to, to hand a weight to the target's own ``on_pre``.
DELIVERED = "delivered"
_FLAGS = ("event-driven", "clock-driven", "summed", "constant", "constant over dt")
_PROVIDED = {"w", "t", "dt", *DEFAULT_CONSTANTS, *DEFAULT_UNITS}
_ENDS = ("_pre", "_post")


@dataclass(frozen=True, eq=False, kw_only=True)
class SynapseModel(ModelText):
    """The arguments of a ``Synapses`` object, for plasticity. Its text is checked as a neuron's is.

    ``w`` is the connection's count times its weight, as a magnitude in the unit of the target's model. What
    ``on_pre`` assigns to ``delivered`` reaches the target as the weight of a static synapse would, with the
    connection's sign. The neurons' variables end in ``_pre`` and ``_post``. Units are checked as soon as the
    model is given to connections.

    Parameters
    ----------
    equations : str or Equations, default ""
        Brian2 equations for the variables other than ``w``.
    on_pre : str, default "delivered = w"
        What a spike of the source does, after the delay.
    on_post : str, optional
        What a spike of the target does.
    method : str, default "exponential_euler"
        One of Brian2's methods of integration, for equations that are not event-driven.
    parameters : dict of str to Quantity or float, optional
        The value of each constant.
    initial : dict of str to Quantity or float or str, optional
        Starting values, as quantities or as expressions. Others start at 0.

    Raises
    ------
    InputError
        If a text is more than arithmetic, uses an undefined name, or has no effect on the target.

    Examples
    --------
    >>> unreliable = SynapseModel(on_pre="delivered = w * int(rand() < p)", parameters={"p": 0.3})
    """

    equations: str = ""
    on_pre: str = f"{DELIVERED} = w"
    on_post: str | None = None
    method: str = "exponential_euler"
    parameters: Mapping[str, Quantity | float] = field(default_factory=dict)
    initial: Mapping[str, Quantity | float | str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._check_fields(("equations", "on_pre", "method"), ("on_post",))
        self._check_names()
        self._check_expressions()
        effects = _assigned(self.code["on_pre"]) | self.parsed.names
        if not self.delivers and not any(name.endswith("_post") for name in effects):
            raise InputError(f'on_pre does nothing to the target. Add a statement such as "{DELIVERED} = w".')

    @cached_property
    def equation_code(self) -> str:
        """The equations, checked and written anew."""
        return equations_text(self.equations, flags=_FLAGS)

    @cached_property
    def code(self) -> dict[str, str]:
        """Every expression and statement outside the equations, checked and written anew, by its field."""
        statements = {"on_pre": self.on_pre, "on_post": self.on_post}
        starts = {f"initial.{name}": text for name, text in self.initial.items() if isinstance(text, str)}
        checked = {name: statements_text(text, name) for name, text in statements.items() if text is not None}
        return FrozenDict(checked | {name: expression_text(text, name) for name, text in starts.items()})

    @property
    def delivers(self) -> bool:
        """Whether ``on_pre`` assigns to ``delivered``, so that the target's own ``on_pre`` follows it."""
        return DELIVERED in _assigned(self.code["on_pre"])

    @property
    def own_names(self) -> set[str]:
        """The model's variables, parameters and intermediate values."""
        assigned = (_assigned(text) for text in self.code.values())
        names = self.parsed.names.union(self.parameters, *assigned)
        return {name for name in names if name != "w" and not name.endswith(_ENDS)}

    def _check_names(self) -> None:
        if taken := sorted({"w", DELIVERED, "delay"} & (self.parsed.names | self.parameters.keys())):
            raise InputError(f"Every synapse has {taken[0]} already. Give yours another name.")
        if unknown := sorted(self.initial.keys() - self.parsed.names):
            hint = suggestion(unknown[0], self.parsed.names)
            raise InputError(f'initial names "{unknown[0]}", not a variable.{hint}')
        used = {
            "equations": self.parsed.identifiers - set(DEFAULT_FUNCTIONS) - self.parsed.stochastic_variables
        }
        for place, names in (used | {key: names_in(text, key) for key, text in self.code.items()}).items():
            known = _PROVIDED.union(self.parsed.names, self.parameters, _assigned(self.code.get(place, "")))
            if unknown := sorted(name for name in names - known if not name.endswith(_ENDS)):
                raise InputError(
                    f'{place} uses "{unknown[0]}", which is not defined. Add it to parameters, or write '
                    f"{unknown[0]}_post for a variable of the target."
                )

    def with_parameters(self, **changes: Quantity | float) -> SynapseModel:
        """The same model with other values for some of its parameters.

        Parameters
        ----------
        **changes : Quantity or float
            New values by name. One that is a weight takes the unit of the target's model.

        Returns
        -------
        SynapseModel

        Raises
        ------
        InputError
            If the model has no such parameter.
        """
        if unknown := sorted(changes.keys() - self.parameters.keys()):
            hint = suggestion(unknown[0], self.parameters)
            raise InputError(f'The model has no parameter "{unknown[0]}".{hint}')
        return replace(self, parameters={**self.parameters, **changes})

    @classmethod
    def from_dict(cls, entries: Mapping[str, Any]) -> SynapseModel:
        """The model that `to_dict`, or a person, wrote.

        Parameters
        ----------
        entries : Mapping[str, Any]
            The entries of a TOML or JSON file.

        Returns
        -------
        SynapseModel

        Raises
        ------
        InputError
            If an entry is unknown, or text is not arithmetic.
        """
        return cls(**cls._arguments(entries))


def _assigned(code: str) -> set[str]:
    """The names that checked statements give a value with a plain or an augmented assignment."""
    nodes = ast.walk(ast.parse(code))
    return {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
