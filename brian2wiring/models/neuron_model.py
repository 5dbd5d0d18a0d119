"""A point neuron and its synapses, written as for Brian2."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from brian2 import Quantity, get_dimensions, pA
from brian2.core.functions import DEFAULT_CONSTANTS, DEFAULT_FUNCTIONS
from brian2.core.namespace import DEFAULT_UNITS
from brian2.equations.equations import SUBEXPRESSION
from brian2.units.fundamentalunits import Dimension
from brian2.utils.stringtools import word_substitute

from brian2wiring.errors import InputError, suggestion
from brian2wiring.models.equations import equations_text
from brian2wiring.models.syntax import expression_text, names_in, statements_text
from brian2wiring.models.text import ModelText
from brian2wiring.models.units import check_units
from brian2wiring.support.frozen import FrozenDict
from brian2wiring.support.quantities import magnitude, parse_quantity

_PROVIDED_BY_BRIAN2 = {"t", "dt", "i", "N", "lastspike", "not_refractory", "xi", *DEFAULT_CONSTANTS}
_OWN_W = "w_neuron"
_STATEMENTS = ("reset", "on_pre", "on_pre_inhibitory")


@dataclass(frozen=True, eq=False, kw_only=True)
class NeuronModel(ModelText):
    """The arguments of a ``NeuronGroup``, and what a spike does on arrival. Units are checked at once.

    The fields keep their text as it was written, comments included, and are never run. What Brian2 and the
    code generators get is `equation_code`, `parsed` and `code`, written anew from checked arithmetic.

    Parameters
    ----------
    equations : str or Equations
        Brian2 equations. Their constants are in ``parameters``. Brian2 lets no neuron have the name of a
        synapse's variable, so a neuron's own ``w`` becomes ``w_neuron``. In ``on_pre`` it is ``w_post``.
    threshold : str, optional
        The condition for a spike, such as ``"v > -50*mV"``. Without one, the neuron never fires.
    reset : str, optional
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
        One of Brian2's methods of integration. The default cannot integrate noise, so equations with ``xi``
        get ``"euler"`` in its place, or ``"heun"`` if the noise is multiplied by a variable.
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
    threshold: str = "False"
    reset: str = ""
    on_pre: str
    on_pre_inhibitory: str | None = None
    weight_unit: Quantity = field(default_factory=lambda: 1 * pA)
    refractory: Quantity | str | None = None
    method: str = "exponential_euler"
    parameters: Mapping[str, Quantity | float] = field(default_factory=dict)
    initial: Mapping[str, Quantity | float | str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._check_fields(("equations", "threshold", "reset", "on_pre", "method"), ("on_pre_inhibitory",))
        self._rename_own_w()
        self._check_number("weight_unit", self.weight_unit)
        if not 0 < abs(float(self.weight_unit)) < math.inf:
            raise InputError(f"weight_unit is {self.weight_unit}, but must be finite and not 0.")
        if not isinstance(self.refractory, str | None):
            magnitude(self.refractory, "ms", "refractory")
        self._check_names()
        self._check_expressions()
        check_units(self)

    @cached_property
    def equation_code(self) -> str:
        """The equations, checked and written anew."""
        return equations_text(self.equations)

    @cached_property
    def settable(self) -> dict[str, Dimension]:
        """The dimension of each parameter and variable that may have another value in each neuron."""
        equations = [each for each in self.parsed.values() if each.type != SUBEXPRESSION]
        variables = {
            each.varname: each.dim for each in equations if not {"shared", "linked"} & set(each.flags)
        }
        return FrozenDict({name: get_dimensions(each) for name, each in self.parameters.items()} | variables)

    @cached_property
    def code(self) -> dict[str, str]:
        """Every expression and statement outside the equations, checked and written anew, by its field."""
        pieces = {name: getattr(self, name) for name in ("threshold", "reset", "refractory", "on_pre")}
        pieces["on_pre_inhibitory"] = self.on_pre_inhibitory
        pieces.update({f"initial.{name}": value for name, value in self.initial.items()})
        checked = {
            name: (statements_text if name in _STATEMENTS else expression_text)(text, name)
            for name, text in pieces.items()
            if isinstance(text, str)
        }
        return FrozenDict(checked)

    def _rename_own_w(self) -> None:
        if "w" not in (own := self.parsed.names | set(self.parameters)):
            return
        if _OWN_W in own:
            raise InputError(
                f"w is the weight of a connection, and {_OWN_W} is taken. Rename one of the two."
            )

        def renamed(value: Any, names: dict[str, str]) -> Any:
            if isinstance(value, Mapping):
                return FrozenDict({names.get(key, key): renamed(each, names) for key, each in value.items()})
            return word_substitute(value, names) if isinstance(value, str) else value

        entries = vars(self)
        for name in ("equations", "threshold", "reset", "refractory", "parameters", "initial"):
            entries[name] = renamed(entries[name], {"w": _OWN_W})
        entries["equations"] = re.sub(r"\bd\s*w(?=\s*/\s*dt\s*=)", f"d{_OWN_W}", entries["equations"])
        for name in ("on_pre", "on_pre_inhibitory"):
            entries[name] = renamed(entries[name], {"w_post": _OWN_W})
        del entries["parsed"], entries["equation_code"]

    def _check_names(self) -> None:
        own = self.parsed.names | set(self.parameters)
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
        arguments = cls._arguments(entries)
        if offending := sorted({"equations", "threshold", "on_pre"} - entries.keys()):
            raise InputError(f'The model lacks its "{offending[0]}".')
        if "weight_unit" in arguments:
            arguments["weight_unit"] = parse_quantity(arguments["weight_unit"], "weight_unit")
        if "refractory" in arguments:
            arguments["refractory"] = cls._quantity_or_code(arguments["refractory"])
        return cls(**arguments)
