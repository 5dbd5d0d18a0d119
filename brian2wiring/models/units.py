"""Checks the units of a model when it is made, rather than deep inside its first run."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Protocol

from brian2 import DimensionMismatchError, Equations, Quantity, get_dimensions, second
from brian2.core.functions import DEFAULT_CONSTANTS, DEFAULT_FUNCTIONS
from brian2.core.namespace import DEFAULT_UNITS
from brian2.core.variables import Constant, Variable
from brian2.equations.unitcheck import check_dimensions, check_units_statements
from brian2.parsing.expressions import is_boolean_expression

from brian2wiring.errors import InputError, suggestion
from brian2wiring.models.syntax import names_in


class TextParts(Protocol):
    """What this module reads of any model."""

    @property
    def parsed(self) -> Equations:
        """The equations, as Brian2 reads them."""

    @property
    def code(self) -> Mapping[str, str]:
        """The checked text of each other field."""

    @property
    def parameters(self) -> Mapping[str, Quantity | float]:
        """The value of each constant."""

    @property
    def initial(self) -> Mapping[str, Quantity | float | str]:
        """The starting values."""


class ModelParts(TextParts, Protocol):
    """What this module reads of a `NeuronModel`."""

    @property
    def weight_unit(self) -> Quantity:
        """What ``w`` is for a weight of 1 pA."""


def check_units(model: ModelParts) -> None:
    """Raise an `InputError` that names the place, and the parameters there, if units disagree."""
    variables = model_variables(model)
    _check_equations(model, variables, model.weight_unit)
    for place in ("reset", "on_pre", "on_pre_inhibitory"):
        with _explaining_unit_errors(place, model.code.get(place, ""), model, model.weight_unit):
            check_units_statements(model.code.get(place, ""), variables)
    threshold = model.code["threshold"]
    with _explaining_unit_errors("threshold", threshold, model, model.weight_unit):
        check_units_statements(f"_fires = {threshold}", variables)
        is_condition = is_boolean_expression(threshold, variables)
    if not is_condition:
        raise InputError(f'threshold is "{threshold}", but must be a condition such as "v > -50*mV".')
    if period := model.code.get("refractory"):
        with _explaining_unit_errors("refractory", period, model, model.weight_unit):
            if not is_boolean_expression(period, variables):
                check_dimensions(period, second.dim, variables)
    _check_initial(model, variables, model.weight_unit)


def check_synapse_units(model: TextParts, source: ModelParts | None, target: ModelParts) -> None:
    """Raise an `InputError` if a synapse model does not fit the neurons at its two ends."""
    variables = _variables(model, target.weight_unit)
    variables = {name: each for name, each in variables.items() if not name.endswith(("_pre", "_post"))}
    used = model.parsed.identifiers.union(
        model.parsed.names, *(names_in(t, "code") for t in model.code.values())
    )
    for end, neuron in (("_pre", source), ("_post", target)):
        theirs = {name + end: equation.dim for name, equation in neuron.parsed.items()} if neuron else {}
        if unknown := sorted(name for name in used - theirs.keys() if name.endswith(end)):
            raise InputError(
                f"The synapse model uses {unknown[0]}, which the neurons at that end lack."
                f"{suggestion(unknown[0], theirs)}"
            )
        variables.update({name: Variable(name, dim) for name, dim in theirs.items()})
    variables["delivered"] = Variable("delivered", get_dimensions(target.weight_unit))
    _check_equations(model, variables, target.weight_unit)
    for place in ("on_pre", "on_post"):
        with _explaining_unit_errors(place, model.code.get(place, ""), model, target.weight_unit):
            check_units_statements(model.code.get(place, ""), variables)
    _check_initial(model, variables, target.weight_unit)


def _check_equations(model: TextParts, variables: dict[str, Variable], weight: Quantity) -> None:
    for name, equation in model.parsed.items():
        if equation.expr is not None:
            expected = equation.dim / second.dim if name in model.parsed.diff_eq_names else equation.dim
            with _explaining_unit_errors(f"the equation for {name}", equation.expr.code, model, weight):
                check_dimensions(equation.expr.code, expected, variables)


def _check_initial(model: TextParts, variables: dict[str, Variable], weight: Quantity) -> None:
    for name, given in model.initial.items():
        value = model.code.get(f"initial.{name}", given)
        with _explaining_unit_errors(
            f"initial.{name}", value if isinstance(value, str) else "", model, weight
        ):
            if isinstance(value, str):
                check_dimensions(value, variables[name].dim, variables)
            elif get_dimensions(value) is not variables[name].dim:
                raise DimensionMismatchError(f"It is {value}", get_dimensions(value), variables[name].dim)


def model_variables(model: ModelParts) -> dict[str, Variable]:
    """Every name that the model may use, as Brian2 describes variables."""
    return _variables(model, model.weight_unit)


def _variables(model: TextParts, weight: Quantity) -> dict[str, Variable]:
    variables = {**DEFAULT_FUNCTIONS, **DEFAULT_CONSTANTS}
    constants = {**DEFAULT_UNITS, **model.parameters}
    used = set(model.parsed.identifiers).union(*(names_in(text, "code") for text in model.code.values()))
    for name in used & constants.keys():
        variables[name] = Constant(name, float(constants[name]), get_dimensions(constants[name]))
    dimensions = {"w": get_dimensions(weight), "i": get_dimensions(1), "N": get_dimensions(1)}
    dimensions.update(dict.fromkeys(("t", "dt", "lastspike"), second.dim))
    dimensions.update(dict.fromkeys(model.parsed.stochastic_variables, second.dim**-0.5))
    variables.update({name: Variable(name, dim) for name, dim in dimensions.items()})
    variables["not_refractory"] = Variable("not_refractory", dtype=bool)
    for name, equation in model.parsed.items():
        dtype = bool if equation.var_type == "boolean" else float
        variables[name] = variables[f"{name}_post"] = Variable(
            name, equation.dim, dtype=dtype, constant="constant" in equation.flags
        )
    return variables


@contextmanager
def _explaining_unit_errors(place: str, code: str, model: TextParts, weight: Quantity) -> Iterator[None]:
    try:
        yield
    except ArithmeticError:
        raise InputError(f"A power in {place} is too large to work out, or divides by zero.") from None
    except (DimensionMismatchError, SyntaxError, TypeError, ValueError, KeyError) as error:
        values = {**model.parameters, "w": weight}
        involved = [f"{name} = {values[name]}" for name in sorted(names_in(code, place) & values.keys())]
        remedy = f" Check {', '.join(involved)}." if involved else ""
        if any(entry.startswith("w = ") for entry in involved):
            remedy += " weight_unit sets the unit of w."
        raise InputError(f"Units disagree in {place}: {str(error).rstrip('.')}.{remedy}") from None
