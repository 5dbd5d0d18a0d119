"""The neurons of Stöckl, Lang and Maass, with the constants of their demonstration programs."""

from dataclasses import replace

from brian2 import ms, mV, nS, pF

from brian2wiring.models.neuron_model import NeuronModel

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

#: The models that a file may name without defining them.
BUILTIN_MODELS = {"GLIF1": GLIF1, "GLIF1_INHIBITORY": GLIF1_INHIBITORY}
