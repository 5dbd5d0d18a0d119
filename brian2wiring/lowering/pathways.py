"""The text of one ``Synapses`` object: what its spikes do, statically or by a synapse model."""

import re
from dataclasses import dataclass, field

from brian2 import Quantity
from brian2.utils.stringtools import word_substitute

from brian2wiring.backends.brian2 import genn_rewriting as genn_code
from brian2wiring.backends.brian2.genn_limits import on_genn
from brian2wiring.errors import UnsupportedError
from brian2wiring.models import NeuronModel, SynapseModel
from brian2wiring.models.inputs import unit_text
from brian2wiring.models.synapse_model import DELIVERED
from brian2wiring.models.units import check_synapse_units


@dataclass(frozen=True)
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


def static_pathways(target: NeuronModel, inhibits: bool, noise: float) -> list[Pathway]:
    """What static connections onto one model need: one object, or on GeNN one for each variable."""
    on_pre, unit = target.code["on_pre"], float(target.weight_unit)
    if inhibits and target.on_pre_inhibitory is not None:
        on_pre, unit = target.code["on_pre_inhibitory"], -unit
    return [
        Pathway(
            f"w : {unit_text(target.weight_unit)}", _with_noise(code, noise), dict(target.parameters), unit
        )
        for code in (genn_code.pathways(target, on_pre, bool(noise)) if on_genn() else [on_pre])
    ]


def modelled_pathway(
    model: SynapseModel, source: NeuronModel | None, target: NeuronModel, inhibits: bool, noise: float
) -> Pathway:
    """What connections of one sign and one synapse model need. Their ``w`` is a magnitude."""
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


def _noise_factor(noise: float) -> str:
    return f"clip(1 + {noise!r} * (2 * rand() - 1), 0, {1 + noise!r})"


def _with_noise(on_pre: str, noise: float) -> str:
    """``on_pre`` with each transmitted weight scaled by 1 ± ``noise``, never changing its sign."""
    if not noise:
        return on_pre
    if re.search(r"^w\s*[-+*/]?=(?!=)", on_pre, re.MULTILINE):
        raise UnsupportedError(f'on_pre is "{on_pre.strip()}", which changes w. Run it without noise.')
    noisy = f"(w * {_noise_factor(noise)})"
    substituted = word_substitute(on_pre, {"w": noisy})
    if substituted.count(noisy) <= 1:
        return substituted
    return f"w_sent = {noisy}\n" + substituted.replace(noisy, "w_sent")
