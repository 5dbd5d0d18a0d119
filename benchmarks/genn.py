"""The rates of large circuits on GeNN beside those on Brian2's C++ standalone, and the time of each.

    python benchmarks/genn.py DEVICE [potjans] [brunel] [coba] [v1] [fly]

Each runs for 1.2 s. The last second is cut into ten windows, whose spread gives the standard error of a
type's rate. z is the difference between the two devices, in units of its own standard error.
"""

import sys
from itertools import pairwise

import numpy as np
from brian2 import Hz, ms
from engine import synthetic_fly

from brian2wiring import Device, Spikes
from brian2wiring.running.diagnosis import timed
from tasks import shipped_skeleton

EDGES = np.arange(200, 1201, 100) * ms
NETWORKS = {
    "potjans": lambda: shipped_skeleton("potjans").scaled(0.1).sample(),
    **{name: shipped_skeleton(name).sample for name in ("brunel", "coba", "v1")},
    "fly": synthetic_fly,
}


def rates(spikes):
    """The mean rate of each type that is no input, in Hz, and its standard error."""
    neurons = spikes.neurons
    windows = [spikes.rates_by_type(start, stop) for start, stop in pairwise(EDGES)]
    names = [name for name, role in zip(neurons.types, neurons.type_roles, strict=True) if role != "input"]
    values = np.array([[float(np.mean(window[name])) for name in names] for window in windows])
    return names, values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values))


def compare(name, device):
    table = NETWORKS[name]()
    inputs = Spikes.poisson(table.neurons, 150 * Hz, EDGES[-1], dt=0.1 * ms) if name == "fly" else None
    print(f"{name}: {table}")
    results = {each: timed(table, EDGES[-1], inputs, Device(each)) for each in (device, "standalone")}
    for each, result in results.items():
        print(
            f"  {each:<11}prepare {result.prepare:6.1f}  compile {result.compile:6.1f}  simulate "
            f"{result.simulate:6.1f}  {len(result.spikes):,} spikes"
        )
    (names, ours, our_error), (_, theirs, their_error) = (rates(each.spikes) for each in results.values())
    scores = (ours - theirs) / np.maximum(np.hypot(our_error, their_error), 1e-12)
    for row in zip(names, ours, theirs, scores, strict=True):
        print("  {:<11}{:8.3f} Hz against {:8.3f} Hz, z = {:+.1f}".format(*row))
    same = results[device].spikes == results["standalone"].spikes
    print(f"  largest |z| {np.abs(scores).max():.1f}; the same spikes: {same}", flush=True)


if __name__ == "__main__":
    for name in sys.argv[2:] or NETWORKS:
        compare(name, sys.argv[1])
