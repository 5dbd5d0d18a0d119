"""The text of the Brian2 model. Each synapse is a slot that remembers when one spike arrived.

A connection has as many slots as spikes fit in a window, and fills them in turn. A neuron's own
spikes go to slots on itself. Times are whole steps, so no rounding can move a spike out of a window.
"""

from collections.abc import Sequence

from formal.neurons.formula import NEVER, Formula, renamed
from formal.neurons.neuron import NEARLY

_AGE = (
    "floor({steps} / (1.0 * resolution_steps{side}))"
    " * resolution_numerator{side} / resolution_denominator{side} * 0.001"
)
_SINCE = "(t_in_timesteps - fired_at)"

THRESHOLD = f"P >= ceiling * {NEARLY!r}"
RESET = "fired_at = t_in_timesteps"
ON_PRE = """
turn = int(received % slots == slot)
arrival = turn * t_in_timesteps + (1 - turn) * arrival
received += 1
"""
_NEURON = f"""
P : 1
fired_at : integer
ceiling : 1 (constant)
lowest : 1 (constant)
refractory_steps : integer (constant)
own_steps : integer (constant)
resolution_steps : integer (constant)
resolution_numerator : 1 (constant)
resolution_denominator : 1 (constant)
recent = int({_SINCE} < own_steps) : integer
latest = recent * {_AGE.format(steps=_SINCE, side="")} + (1 - recent) * {NEVER} : 1
"""
_SLOT = f"""
arrival : integer
received : integer
slot : integer (constant)
slots : integer (constant)
line : integer (constant)
window : integer (constant)
elapsed = t_in_timesteps - arrival : integer
seen = int(elapsed >= resolution_steps_post and elapsed < window) : integer
age = {_AGE.format(steps="clip(elapsed, resolution_steps_post, window - 1)", side="_post")} : 1
"""


def parameter(kind: int, name: str) -> str:
    """The variable that holds a parameter of the formula numbered ``kind``."""
    return f"f{kind}_{name}_value"


def _totals(kind: int, formula: Formula, pathway: str) -> dict[int, str]:
    """The variable that each sum of a formula gets from the slots of one pathway."""
    return {
        number: f"total{kind}_{number}_{pathway}"
        for number, (over, _) in enumerate(formula.parts.sums)
        if over == "inputs" or pathway == "inner"
    }


def _constants(kind: int, formula: Formula, side: str) -> dict[str, str]:
    scalars = {name: parameter(kind, name) + side for name in formula.scalars}
    return {name: repr(value) for name, value in formula.units.items()} | scalars | {"last": f"latest{side}"}


def neuron_equations(formulas: Sequence[Formula]) -> str:
    """The variables of the one group that holds all neurons."""
    lines = [_NEURON]
    for kind, formula in enumerate(formulas):
        lines += [f"{parameter(kind, name)} : 1 (constant)" for name in formula.scalars]
        lines += [
            f"{name} : 1" for way in ("outer", "inner") for name in _totals(kind, formula, way).values()
        ]
    return "\n".join(lines)


def slot_equations(formulas: Sequence[Formula], pathway: str) -> str:
    """The variables of the slots for spikes of the inputs (``"outer"``) or of the neurons (``"inner"``)."""
    lines = [_SLOT]
    for kind, formula in enumerate(formulas):
        lists = {name: parameter(kind, name) for name in formula.lists}
        lines += [f"{name} : 1 (constant)" for name in lists.values()]
        for number, total in _totals(kind, formula, pathway).items():
            over, term = formula.parts.sums[number]
            term = renamed(term, _constants(kind, formula, "_post") | lists | {"k": "line"})
            mask = "line >= 0" if over == "inputs" else "line < 0"
            lines.append(f"{total}_post = seen * int({mask}) * ({term}) : 1 (summed)")
    return "\n".join(lines)


def potential_code(kind: int, formula: Formula) -> str:
    """The statements that set ``P`` in the neurons of one formula."""
    outer, inner = (_totals(kind, formula, way) for way in ("outer", "inner"))
    totals = {f"total{n}": f"{outer[n]} + {name}" if n in outer else name for n, name in inner.items()}
    value = renamed(formula.parts.outer, _constants(kind, formula, "") | totals)
    can_fire = f"can_fire = int({_SINCE} >= refractory_steps)"
    return f"{can_fire}\nP = can_fire * clip({value}, lowest, ceiling) + (1 - can_fire) * lowest"
