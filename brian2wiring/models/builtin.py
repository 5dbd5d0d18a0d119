"""The neurons of Stöckl, Lang and Maass, with the constants of their programs, and some plastic synapses."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import count

from brian2 import ms, mV, nS, pA, pF

from brian2wiring.errors import InputError, suggestion
from brian2wiring.models.neuron_model import NeuronModel
from brian2wiring.models.synapse_model import SynapseModel

# An alpha-shaped current for each receptor. The factor on w gives it a nominal peak of w,
# and tends to e as the time step shrinks.
_ALPHA_CURRENTS = """
dI_exc/dt = (h_exc - I_exc) / tau_exc : amp
dh_exc/dt = -h_exc / tau_exc : amp
dI_inh/dt = (h_inh - I_inh) / tau_inh : amp
dh_inh/dt = -h_inh / tau_inh : amp
"""
_ARRIVAL = "h_{0} += w * exp(1) * (dt / tau_{0}) / (exp(dt / tau_{0}) - 1)"

#: The default for excitatory and output neurons.
GLIF1 = NeuronModel(
    equations="dv/dt = (-g * (v - v_rest) + I_exc - I_inh) / C : volt (unless refractory)" + _ALPHA_CURRENTS,
    threshold="v > v_threshold",
    reset="v = v_rest",
    refractory=8 * ms,
    on_pre=_ARRIVAL.format("exc"),
    on_pre_inhibitory=_ARRIVAL.format("inh"),
    parameters={
        "C": 65.241 * pF,
        "g": 1.70498 * nS,
        "v_rest": -75.949 * mV,
        "v_threshold": -48.114 * mV,
        "tau_exc": 5.5 * ms,
        "tau_inh": 8.5 * ms,
    },
    initial={"v": "v_rest"},
)

#: The default for inhibitory neurons.
GLIF1_INHIBITORY = replace(
    GLIF1,
    refractory=2 * ms,
    parameters={
        "C": 60.727 * pF,
        "g": 3.92055 * nS,
        "v_rest": -79.042 * mV,
        "v_threshold": -49.639 * mV,
        "tau_exc": 2.8 * ms,
        "tau_inh": 5.8 * ms,
    },
)


def _with_after_spike_currents(membrane: NeuronModel) -> NeuronModel:
    """GLIF3 as in NEST's ``glif_psc``, with that model's default amplitudes and rates.

    Both currents are held while the neuron is refractory, and take that decay at the spike instead.
    """
    currents = "".join(f"dI_{k}/dt = -I_{k} / tau_{k} : amp (unless refractory)\n" for k in ("slow", "fast"))
    jumps = "".join(f"\nI_{k} = jump_{k} + I_{k} * exp(-t_ref / tau_{k})" for k in ("slow", "fast"))
    after_spike = {
        "jump_slow": -9.18 * pA,
        "jump_fast": -198.94 * pA,
        "tau_slow": ms / 0.003,
        "tau_fast": 10 * ms,
    }
    return replace(
        membrane,
        equations=membrane.equations.replace("- I_inh) / C", "- I_inh + I_slow + I_fast) / C") + currents,
        reset=membrane.reset + jumps,
        refractory="t_ref",
        parameters={**membrane.parameters, **after_spike, "t_ref": membrane.refractory},
    )


#: The membranes of GLIF1, with two after-spike currents that make them adapt.
GLIF3 = _with_after_spike_currents(GLIF1)
GLIF3_INHIBITORY = _with_after_spike_currents(GLIF1_INHIBITORY)

#: The models that a file may name without defining them.
BUILTIN_MODELS = {
    "GLIF1": GLIF1,
    "GLIF1_INHIBITORY": GLIF1_INHIBITORY,
    "GLIF3": GLIF3,
    "GLIF3_INHIBITORY": GLIF3_INHIBITORY,
}

#: Short-term depression and facilitation, after Tsodyks, Pawelzik and Markram. A first spike delivers U w.
SHORT_TERM = SynapseModel(
    equations="""du/dt = -u / tau_facilitation : 1 (event-driven)
dx/dt = (1 - x) / tau_recovery : 1 (event-driven)""",
    on_pre="u += U * (1 - u); delivered = w * u * x; x -= u * x",
    parameters={"U": 0.5, "tau_recovery": 800 * ms, "tau_facilitation": 20 * ms},
    initial={"x": 1.0},
)

#: Additive spike-timing-dependent plasticity of all pairs of spikes, after Song, Miller and Abbott.
STDP = SynapseModel(
    equations="""dpotentiation/dt = -potentiation / tau_plus : 1 (event-driven)
ddepression/dt = -depression / tau_minus : 1 (event-driven)""",
    on_pre="delivered = w; potentiation += A_plus; w = clip(w - depression * w_max, 0 * w_max, w_max)",
    on_post="depression += A_minus; w = clip(w + potentiation * w_max, 0 * w_max, w_max)",
    parameters={
        "A_plus": 0.005,
        "A_minus": 0.00525,
        "tau_plus": 20 * ms,
        "tau_minus": 20 * ms,
        "w_max": 100 * pA,
    },
)

#: Learning from a reward, which `Lifetime` sets. The target's first spike after it changes the weight by the
#: product of the reward and a trace of the source's spikes. Any reward also erases a little of the weight.
THREE_FACTOR = SynapseModel(
    equations="""deligibility/dt = -eligibility / tau_eligibility : 1 (event-driven)
reward : 1""",
    on_pre="delivered = w; eligibility += 1",
    on_post="""w += reward * eligibility * step - abs(reward) * forgetting * w
w *= int(w > 0 * step)
reward = 0""",
    parameters={"step": 5 * pA, "forgetting": 0.04, "tau_eligibility": 40 * ms},
)

#: The synapse models that a file may name without defining them.
BUILTIN_SYNAPSE_MODELS = {"SHORT_TERM": SHORT_TERM, "STDP": STDP, "THREE_FACTOR": THREE_FACTOR}


def synapse_model_name(model: SynapseModel, named: Mapping[str, SynapseModel]) -> str:
    """The name that a model has among others or as a built-in one, or else a name that is free."""
    known = (name for name, each in {**BUILTIN_SYNAPSE_MODELS, **named}.items() if each == model)
    return next(known, None) or next(f"synapse{k}" for k in count(1) if f"synapse{k}" not in named)


def models_named(family: str) -> dict[str, NeuronModel]:
    """The model of each role in the family ``"GLIF1"`` or ``"GLIF3"``."""
    if f"{family}_INHIBITORY" not in BUILTIN_MODELS:
        raise InputError(f'"{family}" is not a built-in model.{suggestion(family, ("GLIF1", "GLIF3"))}')
    excitatory, inhibitory = BUILTIN_MODELS[family], BUILTIN_MODELS[f"{family}_INHIBITORY"]
    return {"excitatory": excitatory, "output": excitatory, "inhibitory": inhibitory}
