"""Rewrites what a spike does on arrival, so that GeNN gives the spikes that Brian2 does.

GeNN sums a step's input to one variable, and adds the sum after the resets. Brian2 runs ``on_pre``
for one synapse after another, before the resets. A model is translated where that can be made to
come to the same, and refused otherwise.
"""

import ast
import re
from dataclasses import dataclass

from brian2 import Equations
from brian2.equations.equations import SUBEXPRESSION
from brian2.utils.stringtools import get_identifiers, word_substitute

from brian2wiring.backends.brian2.genn_limits import OTHER_DEVICES
from brian2wiring.errors import UnsupportedError
from brian2wiring.lowering.pathways import SENT
from brian2wiring.models import NeuronModel

# What belongs to the synapse, and not to its target.
_OWN = {"w", SENT}
_RANDOM = {"rand", "randn"}
_MISSING_FUNCTIONS = {"expm1", "exprel", "log1p", "poisson"}
_WHOLE_ARGUMENT = re.compile(r"\b((?:exp|log|log10|sqrt|(?:arc)?(?:sin|cos|tan)h?)\s*\(\s*-?\d+)\s*\)")
# A variable of our own: the input that arrives until then would have been overwritten by the reset.
_IGNORE_INPUT_UNTIL = "genn_deaf_until"


@dataclass(frozen=True)
class _Statement:
    target: str
    #: ``"="``, ``"+="``, ``"*="`` and so on. Subtraction and ``x = x + …`` have become ``"+="``.
    operator: str
    value: str


def neuron_code(model: NeuronModel) -> tuple[Equations, str, str]:
    """The equations, the threshold and the reset to give the ``NeuronGroup``."""
    _check_functions(model)
    equations, reset = model.equation_code, model.code["reset"]
    if any(_reset_overwrites(model, variable) for variable in _receiving(model)):
        equations, reset = (
            f"{equations}\n{_IGNORE_INPUT_UNTIL} : second",
            f"{reset}\n{_IGNORE_INPUT_UNTIL} = t + 1.5 * dt",
        )
    return Equations(_for_a_gpu(equations)), _for_a_gpu(model.code["threshold"]), _for_a_gpu(reset)


def pathways(model: NeuronModel, on_pre: str) -> list[str]:
    """``on_pre`` in parts that each add to one variable of the target, and so need a ``Synapses`` each."""
    statements = _statements(model, on_pre)
    changing = _receiving(model) | {statement.target for statement in _statements(model, model.code["reset"])}
    for statement in statements:
        if offending := sorted(_read(model, statement.value) & changing):
            name = offending[0]
            raise UnsupportedError(
                f'on_pre is "{on_pre.strip()}", which reads {name}. GeNN delivers a step\'s spikes all '
                f"at once and after the resets, so it would see another {name}. {OTHER_DEVICES}"
            )
        if statement.target not in _OWN and statement.operator != "+=":
            raise UnsupportedError(
                f'on_pre is "{on_pre.strip()}", but on GeNN a spike can only add to {statement.target}. '
                f"{OTHER_DEVICES}"
            )
    effects = [statement for statement in statements if statement.target not in _OWN]
    random_weight = any(s.target in _OWN and get_identifiers(s.value) & _RANDOM for s in statements)
    if len(effects) > 1 and random_weight:
        raise UnsupportedError(
            f'on_pre is "{on_pre.strip()}". GeNN needs separate synapses for each of these effects, '
            f"which could not share one noisy weight. {OTHER_DEVICES}"
        )
    return [
        "\n".join(_written(model, each) for each in statements if each is effect or each.target in _OWN)
        for effect in effects
    ] or [on_pre]


def _written(model: NeuronModel, statement: _Statement) -> str:
    # GeNN delivers at the start of the next step what Brian2 delivers at the end of this one.
    value = word_substitute(_for_a_gpu(statement.value), {"t": "(t - dt)"})
    # brian2genn finds a variable of the target only under its name with _post.
    value = word_substitute(value, {name: f"{name}_post" for name in model.parsed.names})
    if statement.target not in _OWN and _reset_overwrites(model, statement.target):
        value = f"({value}) * int(t > {_IGNORE_INPUT_UNTIL}_post)"
    return f"{statement.target} {statement.operator} {value}"


def _for_a_gpu(code: str) -> str:
    """nvcc has no ``exp(1)`` in a kernel, only ``exp(1.0)``."""
    return _WHOLE_ARGUMENT.sub(r"\1.0)", code)


def _receiving(model: NeuronModel) -> set[str]:
    """The neuron's variables that arriving spikes change."""
    code = f"{model.code['on_pre']}\n{model.code.get('on_pre_inhibitory', '')}"
    return {statement.target for statement in _statements(model, code)} - {"w"}


def _reset_overwrites(model: NeuronModel, variable: str) -> bool:
    """Whether Brian2 loses the input to ``variable`` in the step of a spike, and GeNN would keep it."""
    if model.refractory is not None and "unless refractory" in model.parsed[variable].flags:
        return False
    for statement in _statements(model, model.code["reset"]):
        scales = statement.target == variable and statement.operator not in ("=", "+=")
        if scales or variable in _read(model, statement.value):
            raise UnsupportedError(
                f"The reset uses {variable}, which arriving spikes change. GeNN delivers them after "
                f"the reset and Brian2 before it, so the spikes would differ. {OTHER_DEVICES}"
            )
        if statement.target == variable and statement.operator == "=":
            return True
    return False


def _check_functions(model: NeuronModel) -> None:
    """brian2genn lacks some of Brian2's functions, and its ``int`` silently makes 1 of 2.7."""
    expressions = [equation.expr.code for equation in model.parsed.values() if equation.expr is not None]
    truths = {"not_refractory", *(name for name, eq in model.parsed.items() if eq.var_type == "boolean")}
    for code in [*expressions, *model.code.values()]:
        for node in ast.walk(ast.parse(code)):
            match node:
                case ast.Call(func=ast.Name(id=name)) if name in _MISSING_FUNCTIONS:
                    raise UnsupportedError(f"The model calls {name}(), which GeNN lacks. {OTHER_DEVICES}")
                case ast.Call(func=ast.Name(id="int"), args=[argument]) if not _is_truth(argument, truths):
                    raise UnsupportedError(
                        f'The model contains "{ast.unparse(node)}", but on GeNN int() only turns a '
                        "condition into 0 or 1. Use floor() instead."
                    )


def _is_truth(node: ast.expr, truths: set[str]) -> bool:
    match node:
        case ast.Compare() | ast.BoolOp() | ast.UnaryOp(op=ast.Not()):
            return True
    return isinstance(node, ast.Name) and node.id.removesuffix("_post") in truths


def _read(model: NeuronModel, expression: str) -> set[str]:
    """The names that an expression reads, directly or through the model's subexpressions."""
    names = {_own_name(model, name) for name in get_identifiers(expression)}
    for name in names & model.parsed.names:
        if model.parsed[name].type == SUBEXPRESSION:
            names |= _read(model, model.parsed[name].expr.code)
    return names


def _own_name(model: NeuronModel, name: str) -> str:
    return name if name in model.parsed.names else name.removesuffix("_post")


def _statements(model: NeuronModel, code: str) -> list[_Statement]:
    statements = []
    for node in ast.parse(code).body:
        if not isinstance(node, ast.Assign | ast.AugAssign):
            continue
        target, operator, value = re.split(r" (\S*=) ", ast.unparse(node), maxsplit=1)
        target = _own_name(model, target)
        match node.value:
            case ast.BinOp(left=ast.Name(id=left), op=ast.Add() | ast.Sub() as sign, right=right):
                if operator == "=" and _own_name(model, left) == target:
                    operator, value = "+=" if isinstance(sign, ast.Add) else "-=", ast.unparse(right)
        if operator == "-=":
            operator, value = "+=", f"-({value})"
        statements.append(_Statement(target, operator, value))
    return statements
