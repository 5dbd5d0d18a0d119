"""Neuron models as users write them, with constants from Brian2's examples."""

from brian2 import ms, mV, nA, nS, pF

from brian2wiring import NeuronModel

CONDUCTANCE_BASED = NeuronModel(
    equations="""
    dv/dt = (g_leak * (E_leak - v) + g_e * (E_e - v) + g_i * (E_i - v)) / C : volt (unless refractory)
    dg_e/dt = -g_e / (5*ms) : siemens
    dg_i/dt = -g_i / (10*ms) : siemens
    """,
    threshold="v > -50*mV",
    reset="v = E_leak",
    refractory=5 * ms,
    on_pre="g_e += w",
    on_pre_inhibitory="g_i += w",
    weight_unit=0.1 * nS,
    parameters={"C": 200 * pF, "g_leak": 10 * nS, "E_leak": -60 * mV, "E_e": 0 * mV, "E_i": -80 * mV},
    initial={"v": "E_leak"},
)

ADAPTIVE_EXPONENTIAL = NeuronModel(
    equations="""
    dv/dt = (g_L * (E_L - v) + g_L * Delta_T * exp((v - V_T) / Delta_T) + I - u) / C : volt
    du/dt = (a * (v - E_L) - u) / tau_u : amp
    dI/dt = -I / (5*ms) : amp
    """,
    threshold="v > V_T + 5 * Delta_T",
    reset="v = E_L; u += b",
    on_pre="I += w",
    method="euler",
    parameters={
        **{"C": 281 * pF, "g_L": 30 * nS, "E_L": -70.6 * mV, "V_T": -50.4 * mV, "Delta_T": 2 * mV},
        **{"tau_u": 144 * ms, "a": 4 * nS, "b": 0.0805 * nA},
    },
    initial={"v": "E_L"},
)
