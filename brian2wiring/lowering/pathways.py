"""The text of a projection: static synapses, those with a model, and gap junctions."""

import re
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from brian2 import Quantity
from brian2.utils.stringtools import word_substitute

from brian2wiring.errors import UnsupportedError
from brian2wiring.models import NeuronModel, SynapseModel
from brian2wiring.models.inputs import unit_text, voltage_of
from brian2wiring.models.synapse_model import DELIVERED
from brian2wiring.models.units import check_synapse_units

#: Holds a noisy weight that ``on_pre`` uses more than once.
_SENT = "w_sent"


@dataclass(frozen=True, eq=False)
class Pathway:
    """The arguments of a ``Synapses`` object that are not its neurons, its connections or its delay."""

    equations: str
    on_pre: str
    namespace: dict[str, Quantity | float]
    #: The value of ``w``, in base units, for a weight of 1 in the table.
    unit: float
    on_post: str | None = None
    method: str = "exponential_euler"
    initial: dict[str, Quantity | float | str] = field(default_factory=dict)
    #: The name of the variable that the weights go into.
    weight: str = "w"
    #: Whether the synapses have nothing but their weight, and only run their target's own ``on_pre``.
    is_static: bool = False

    @cached_property
    def changes_weight(self) -> bool:
        """Whether a spike assigns to the weight."""
        return _changes_weight(f"{self.on_pre}\n{self.on_post or ''}")


@lru_cache(maxsize=1024)
def static_pathway(target: NeuronModel, inhibits: bool, noise: float) -> Pathway:
    """Static connections onto one model. Their sign matters only if it has a receptor for inhibition."""
    on_pre, unit = target.code["on_pre"], float(target.weight_unit)
    if inhibits and target.on_pre_inhibitory is not None:
        on_pre, unit = target.code["on_pre_inhibitory"], -unit
    equations = f"w : {unit_text(target.weight_unit)}"
    return Pathway(equations, _with_noise(on_pre, noise), dict(target.parameters), unit, is_static=True)


@lru_cache(maxsize=256)
def junction_pathway(source: NeuronModel, target: NeuronModel, current: str) -> Pathway:
    """Gap junctions in one direction, which sum into the target's variable ``current``. Weights are in nS."""
    flow = f"gap_conductance * ({voltage_of(source)}_pre - {voltage_of(target)}_post)"
    equations = f"gap_conductance : siemens (constant)\n{current}_post = {flow} : amp (summed)"
    return Pathway(equations, "", {}, 1e-9, weight="gap_conductance")


@lru_cache(maxsize=1024)
def modelled_pathway(
    model: SynapseModel, source: NeuronModel | None, target: NeuronModel, inhibits: bool, noise: float
) -> Pathway:
    """What connections of one sign and one synapse model need. Their ``w`` is a magnitude.

    A ``source`` of None stands for input neurons.
    """
    check_synapse_units(model, source, target)
    taken = target.parsed.names.union(target.parameters, source.parsed.names if source else ())
    # Brian2 has one namespace for a synapse and its neurons, in which both models may have a tau or a u.
    names = {name: f"own_{name}" for name in model.own_names & taken}
    code = {place: word_substitute(text, names) for place, text in model.code.items()}
    on_pre = [code["on_pre"]]
    if model.delivers:
        delivered, own_receptor = names.get(DELIVERED, DELIVERED), target.on_pre_inhibitory is not None
        on_pre += [f"{delivered} *= -1"] if inhibits and not own_receptor else []
        on_pre += [f"{delivered} *= {_noise_factor(noise)}"] if noise else []
        arrival = target.code["on_pre_inhibitory" if inhibits and own_receptor else "on_pre"]
        on_pre.append(word_substitute(arrival, {"w": delivered}))
    derivatives = {f"d{old}": f"d{new}" for old, new in names.items() if old in model.parsed.diff_eq_names}
    lines = [line.partition(" : ") for line in model.equation_code.splitlines()]
    equations = [word_substitute(body, names | derivatives) + colon + unit for body, colon, unit in lines]
    return Pathway(
        "\n".join([f"w : {unit_text(target.weight_unit)}", *equations]),
        "\n".join(on_pre),
        {**target.parameters, **{names.get(name, name): value for name, value in model.parameters.items()}},
        float(target.weight_unit) * (-1 if inhibits else 1),
        code.get("on_post"),
        model.method,
        {names.get(name, name): code.get(f"initial.{name}", value) for name, value in model.initial.items()},
    )


def heeds_sign(code: str, weight: str) -> bool:
    """Whether statements expect a negative weight: they subtract it, compare it, or take its size or sign."""
    name = rf"\b{re.escape(weight)}\b"
    heeding = re.compile(rf"(-=?|[<>]=?|\b(abs|sign|clip)\s*\()\s*{name}|{name}\s*[<>]")
    # A statement that changes the weight, as plasticity does, says nothing of what the target gets.
    transmitting = (each for each in re.split(r"[\n;]", code) if not re.match(rf"\s*{name}", each))
    return any(heeding.search(statement.partition("#")[0]) for statement in transmitting)


def _changes_weight(code: str) -> bool:
    return bool(re.search(r"^w\s*(\*\*|//|[-+*/%])?=(?!=)", code, re.MULTILINE))


def _noise_factor(noise: float) -> str:
    return f"clip(1 + {noise!r} * (2 * rand() - 1), 0, {1 + noise!r})"


def _with_noise(on_pre: str, noise: float) -> str:
    """``on_pre`` with each transmitted weight scaled by 1 ± ``noise``, never changing its sign."""
    if not noise:
        return on_pre
    if _changes_weight(on_pre):
        raise UnsupportedError(f'on_pre is "{on_pre.strip()}", which changes w. Run it without noise.')
    noisy = f"(w * {_noise_factor(noise)})"
    substituted = word_substitute(on_pre, {"w": noisy})
    if substituted.count(noisy) <= 1:
        return substituted
    return f"{_SENT} = {noisy}\n" + substituted.replace(noisy, _SENT)
