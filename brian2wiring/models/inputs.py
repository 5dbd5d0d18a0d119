"""Extends any neuron model by what acts on single neurons: currents, values of their own, and silence."""

import ast
from collections.abc import Collection, Mapping
from dataclasses import replace

from brian2 import Quantity, farad, get_dimensions, get_unit, volt
from brian2.units.fundamentalunits import DIMENSIONLESS
from brian2.utils.stringtools import word_substitute

from brian2wiring.errors import InputError
from brian2wiring.models.neuron_model import NeuronModel
from brian2wiring.models.syntax import names_in


def unit_text(value: Quantity | float) -> str:
    """The unit that Brian2's equations give a variable which holds this value."""
    dimensions = get_dimensions(value)
    return "1" if dimensions is DIMENSIONLESS else repr(get_unit(dimensions))


def voltage_of(model: NeuronModel) -> str:
    """The name of the membrane potential: ``v``, or else the one integrated voltage in the threshold."""
    voltages = {name for name in model.parsed.diff_eq_names if model.parsed[name].dim is volt.dim}
    found = voltages & {"v"} or voltages & names_in(model.code["threshold"], "threshold")
    if len(found) != 1:
        raise InputError(
            "Currents, gap junctions and driving act on the membrane potential, but the neuron model has "
            "no equation for v in volts. Give it one."
        )
    return found.pop()


def capacitance_of(model: NeuronModel) -> str:
    """The name of the capacitance, which is the model's one parameter in farads."""
    found = [name for name, value in model.parameters.items() if get_dimensions(value) is farad.dim]
    if len(found) != 1:
        raise InputError(
            "A current or a gap junction charges the neuron's capacitance, so its model needs exactly one "
            f'parameter in farads, such as C = "250 pF". This one has {len(found)}.'
        )
    return found[0]


def extended(
    model: NeuronModel,
    varied: Collection[str],
    definitions: Mapping[str, str],
    currents: Collection[str],
    may_fire: str | None,
) -> NeuronModel:
    """The model with further variables, whose text is checked again.

    The ``varied`` parameters become variables with a value for each neuron. ``definitions`` has what follows
    the name in the equation of each further variable, of which the ``currents`` charge the membrane. Without
    the condition ``may_fire``, a neuron does not fire.
    """
    if not (varied or definitions):
        return model
    if taken := sorted(definitions.keys() & (model.parsed.names | model.parameters.keys())):
        raise InputError(f"The name {taken[0]} is needed for the neuron's input. Rename it in the model.")
    lines = model.equation_code.splitlines()
    if currents:
        start, charging = f"d{voltage_of(model)}/dt = ", f"({' + '.join(currents)}) / {capacitance_of(model)}"
        lines = [
            line.replace(" : ", f" + {charging} : ") if line.startswith(start) else line for line in lines
        ]
    lines += [f"{name} : {unit_text(model.parameters[name])} (constant)" for name in varied]
    lines += [f"{name} {definition}" for name, definition in definitions.items()]
    return replace(
        model,
        equations="\n".join(lines),
        threshold=f"({model.code['threshold']}) and {may_fire}" if may_fire else model.threshold,
        parameters={name: value for name, value in model.parameters.items() if name not in varied},
    )


def arrivals_code(model: NeuronModel, field: str, number: str, weight: str) -> str:
    """Statements for the neuron's own group that stand for several spikes which arrive in one step.

    ``field`` is "on_pre" or "on_pre_inhibitory". ``number`` and ``weight`` are the names of variables.
    """
    names = {f"{name}_post": name for name in model.parsed.names} | {"w": weight}
    lines = []
    for statement in ast.parse(word_substitute(model.code[field], names)).body:
        if not isinstance(statement, ast.AugAssign) or not isinstance(statement.op, ast.Add | ast.Sub):
            raise InputError(
                f'Background input needs an {field} that only adds, as "v += w" does, but this one is '
                f'"{model.code[field]}". Use input neurons instead.'
            )
        statement.value = ast.BinOp(ast.Name(number), ast.Mult(), statement.value)
        lines.append(ast.unparse(statement))
    return "\n".join(lines)
