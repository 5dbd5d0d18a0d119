"""NEST on the microcircuit that `engine.py` has saved. It needs only NumPy and NEST.

python benchmarks/engine_nest.py NETWORK.npz THREADS SETTLING_MS DURATION_MS
"""

import sys
import time

import nest
import numpy as np

LEAKY = {"C_m": 250.0, "tau_m": 10.0, "tau_syn_ex": 0.5, "tau_syn_in": 0.5, "t_ref": 2.0}
VOLTAGES = {"E_L": -65.0, "V_reset": -65.0, "V_th": -50.0}

network, (threads, settling_ms, duration_ms) = dict(np.load(sys.argv[1])), map(int, sys.argv[2:])
nest.set(resolution=0.1, local_num_threads=threads)
cells = nest.Create("iaf_psc_exp", len(network["v_mV"]), LEAKY | VOLTAGES)
cells.set(V_m=network["v_mV"], I_e=network["current_pA"])
synapses = {"weight": network["weight_pA"], "delay": network["delay_ms"]}
nest.Connect(*(network[end].astype(np.int64) + 1 for end in ("pre", "post")), "one_to_one", synapses)
for rate in np.unique(network["background_Hz"]):
    chosen = np.flatnonzero(network["background_Hz"] == rate)
    source = nest.Create("poisson_generator", params={"rate": rate})
    nest.Connect(
        source, cells[chosen], syn_spec={"weight": network["background_pA"][chosen[0]], "delay": 1.5}
    )
nest.Connect(cells, recorder := nest.Create("spike_recorder", params={"start": float(settling_ms)}))
nest.Simulate(settling_ms)
start = time.perf_counter()
nest.Simulate(duration_ms)
print(time.perf_counter() - start, recorder.n_events)
