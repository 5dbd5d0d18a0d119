"""The shipped circuits beside NEST's rates and plain Brian2 scripts, and how each rule grows with size.

    python benchmarks/circuits.py [potjans] [brunel] [coba] [growth]

The microcircuit and Brunel's network run on C++ standalone, and COBA, which is small, on Brian2's NumPy
target. Each is measured after its first 200 ms.
"""

import sys
import tempfile
import time
import tracemalloc

import brian2
import numpy as np
import pandas as pd
from brian2 import Hz, Network, NeuronGroup, PoissonInput, SpikeMonitor, Synapses, mm, ms, mV, pA, um

from brian2wiring import simulate, simulate_many
from skeletons import LogNormal, NeuronType, Normal, Projection, Sheet, Skeleton
from tasks import shipped_skeleton

SETTLING_MS = 200
#: NEST 3.10 on the microcircuit at scale 0.2, over 1 s.
NEST_HZ = [0.70, 3.01, 4.47, 6.52, 7.62, 8.14, 1.19, 8.06]
#: One COBA network's rate differs from the next one's by several per cent, so a few are averaged.
COBA_NETWORKS = 8


def rate_and_irregularity(neuron, time_ms, size, duration_ms):
    """The mean rate in Hz, and the mean coefficient of variation of the intervals between spikes."""
    late = (
        pd.DataFrame({"neuron": neuron, "time": time_ms}).query(f"time >= {SETTLING_MS}").sort_values("time")
    )
    intervals = late.groupby("neuron").time.diff().groupby(late.neuron)
    variation = (intervals.std() / intervals.mean())[intervals.count() >= 3]
    return np.array([1000 * len(late) / size / (duration_ms - SETTLING_MS), variation.mean()])


def run_plainly(script, duration_ms, device):
    with tempfile.TemporaryDirectory() as folder:
        brian2.prefs.codegen.target = "numpy"
        if device == "standalone":
            brian2.set_device("cpp_standalone", directory=folder)
        brian2.seed(1)
        cells, *others = script()
        monitor = SpikeMonitor(cells)
        Network(cells, others, monitor).run(duration_ms * ms, namespace={})
        result = rate_and_irregularity(monitor.i[:], monitor.t[:] / ms, len(cells), duration_ms)
        brian2.set_device("runtime")
    return result


def plain_brunel():
    equations = "dv/dt = -v / (20*ms) : volt (unless refractory)"
    cells = NeuronGroup(
        12500, equations, "exact", threshold="v > 20*mV", reset="v = 10*mV", refractory=2 * ms
    )
    excitation = Synapses(cells[:10000], cells, on_pre="v += 0.1*mV", delay=1.5 * ms)
    inhibition = Synapses(cells[10000:], cells, on_pre="v -= 0.5*mV", delay=1.5 * ms)
    excitation.connect(i="k for k in sample(N_pre, size=1000)", namespace={})
    inhibition.connect(i="k for k in sample(N_pre, size=250)", namespace={})
    return cells, excitation, inhibition, PoissonInput(cells, "v", 1000, 20 * Hz, 0.1 * mV)


def plain_coba():
    equations = """
    dv/dt = (10*nS * (-60*mV - v) - ge*v + gi * (-80*mV - v) + 200*pA) / (200*pF) : volt (unless refractory)
    dge/dt = -ge / (5*ms) : siemens
    dgi/dt = -gi / (10*ms) : siemens"""
    firing = {"threshold": "v > -50*mV", "reset": "v = -60*mV", "refractory": 5 * ms}
    cells = NeuronGroup(4000 * COBA_NETWORKS, equations, "exponential_euler", **firing)
    cells.v = "-60*mV + 10*mV * rand()"
    excitation, inhibition = (Synapses(cells, cells, on_pre=code) for code in ("ge += 6*nS", "gi += 67*nS"))
    own_network = "k for k in sample(i - i % 4000, i - i % 4000 + 4000, p=0.02)"
    excitation.connect(j=f"{own_network} if i % 4000 < 3200", namespace={})
    inhibition.connect(j=f"{own_network} if i % 4000 >= 3200", namespace={})
    return cells, excitation, inhibition


def compare(name, script, networks, duration_ms, device):
    tables = [shipped_skeleton(name).sample(seed=seed) for seed in range(networks)]
    results = simulate_many(tables, duration_ms * ms, [None] * networks, device=device)
    each = [rate_and_irregularity(one.neuron, one.time_ms, len(one.neurons), duration_ms) for one in results]
    ours, plain = np.mean(each, axis=0), run_plainly(script, duration_ms, device)
    for k, what in enumerate(("rate (Hz)", "irregularity")):
        print(f"{name} {what}: {ours[k]:.3f}, plain Brian2 {plain[k]:.3f}, {ours[k] / plain[k] - 1:+.1%}")


def potjans():
    table = shipped_skeleton("potjans").scaled(0.2).sample()
    spikes = simulate(table, (SETTLING_MS + 1000) * ms, device="standalone")
    kind = table.neurons.type_index
    rates = np.bincount(kind[spikes.neuron[spikes.time_ms >= SETTLING_MS]]) / np.bincount(kind)
    for name, ours, theirs in zip(table.neurons.types, rates, NEST_HZ, strict=True):
        print(f"{name}: {ours:.2f} Hz, NEST {theirs:.2f}, {ours / theirs - 1:+.1%}")


def cost(skeleton):
    """The least CPU time of three samples, and the peak of memory."""
    times = []
    for _ in range(3):
        before = time.process_time()
        skeleton.sample()
        times.append(time.process_time() - before)
    tracemalloc.start()
    synapses, peak = skeleton.sample().n_synapses, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([min(times), peak, synapses])


def growth():
    drawn = {"weight": LogNormal(9 * pA, 5 * pA), "delay": Normal(2 * ms, 1 * ms)}
    for rule in ({"rule": "draws"}, {"rule": "at least one"}, {"inputs": 50}):
        for profile, chance, sigma_um in (("flat", 0.01, 1), ("gaussian", 0.5, 80), ("exponential", 0.9, 25)):
            small = Skeleton(
                {"E": NeuronType("excitatory", count=5000)},
                [[0 if "inputs" in rule else chance]],
                draws=1,
                layout=Sheet(1 * mm, 1 * mm, periodic=True),
                projections=[Projection(**rule, profile=profile, sigma=sigma_um * um, **drawn)],
            )
            few, many = cost(small), cost(small.scaled(10))
            ratios = "time ×{:.1f}, memory ×{:.1f}, synapses ×{:.1f}".format(*many / few)
            print(f"{rule} {profile}: {ratios}; {1e9 * many[0] / many[2]:.0f} ns a synapse")


PARTS = {
    "potjans": potjans,
    "brunel": lambda: compare("brunel", plain_brunel, 1, 700, "standalone"),
    "coba": lambda: compare("coba", plain_coba, COBA_NETWORKS, 700, "numpy"),
    "growth": growth,
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
