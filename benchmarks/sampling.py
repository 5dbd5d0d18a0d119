"""The sampler beside Brian2's ``connect(p=...)`` and NEST's masked ``Connect``, and its growth with size.

    python benchmarks/sampling.py [connect] [scaling] [search]

NEST is timed if nest-simulator is installed. All work is on one thread. The baselines draw only whether
two neurons connect, while our times include multiplicities, weights and delays.
"""

import os
import sys
import time
import tracemalloc
from functools import partial
from resource import RUSAGE_SELF, getrusage

import brian2
import numpy as np
from brian2 import NeuronGroup, Synapses, pA, um

from skeletons import Grid, NeuronType, Skeleton, Weights, expected_totals, observed_totals

BASE, SIGMA_UM, DRAWS = 0.28, 77.7, 8
WEIGHTS = Weights(15 * pA, 15 * pA, 7 * pA)
SKELETON = Skeleton(
    {"E": NeuronType("excitatory", 1)}, [[BASE]], SIGMA_UM * um, WEIGHTS, DRAWS, Grid(36, 36, per_column=15)
)
#: The narrowest mask that loses no more than one synapse in a million.
MASK_UM = SIGMA_UM * np.sqrt(np.log(1e6))


def clocks():
    return np.array([time.perf_counter(), time.process_time(), getrusage(RUSAGE_SELF).ru_utime])


def timed(prepare, repeats):
    """The least wall, CPU and user seconds of the work that ``prepare`` returns, and the work's result."""
    times = []
    for _ in range(repeats):
        work, result = prepare(), None
        before = clocks()
        result = work()
        times.append(clocks() - before)
    return np.min(times, axis=0), result


def empty_synapses(neurons):
    group = NeuronGroup(len(neurons), "v : amp\nx : 1 (constant)\ny : 1 (constant)", threshold="v > 1*nA")
    group.x, group.y = neurons.x_um, neurons.y_um
    return Synapses(group, group, "w : amp", on_pre="v += w"), group


def by_table(neurons):
    synapses, group = empty_synapses(neurons)

    def work(group=group):
        SKELETON.sample().connect(synapses)
        return len(synapses)

    return work


def by_circuit():
    return lambda: sum(len(each) for each in SKELETON.sample().to_brian2().synapses)


def by_brian2(neurons):
    synapses, group = empty_synapses(neurons)
    falloff = f"exp(-((x_pre - x_post)**2 + (y_pre - y_post)**2) / {SIGMA_UM**2})"

    def work(group=group):
        synapses.connect("i != j", p=f"1 - (1 - {BASE} * {falloff})**{DRAWS}")
        return len(synapses)

    return work


def by_nest(nest, neurons):
    nest.ResetKernel()
    points = np.column_stack([neurons.x_um, neurons.y_um])
    layer = nest.Create("iaf_psc_alpha", positions=nest.spatial.free(points.tolist(), extent=[2200.0] * 2))
    falloff = nest.spatial_distributions.gaussian(nest.spatial.distance, std=SIGMA_UM / np.sqrt(2))
    rule = {
        "rule": "pairwise_bernoulli",
        "p": 1 - (1 - BASE * falloff) ** DRAWS,
        "mask": {"circular": {"radius": float(MASK_UM)}},
        "allow_autapses": False,
    }

    def work():
        nest.Connect(layer, layer, rule)
        return nest.num_connections

    return work


def installed_nest():
    os.environ["PYNEST_QUIET"] = "1"
    try:
        import nest
    except ImportError:
        print("NEST is not installed, so it is left out.")
        return None
    nest.verbosity = nest.VerbosityLevel.ERROR
    return nest


def connect():
    brian2.prefs.codegen.target = "cython"
    brian2.BrianLogger.log_level_error()  # These objects are never run, which Brian2 would remark on.
    neurons = SKELETON.sample().neurons
    by_brian2(SKELETON.sample(Grid(2, 2)).neurons)()  # Compilation is left out.
    ours = {
        "sample": timed(lambda: lambda: SKELETON.sample().n_connections, 5),
        "sample + table.connect": timed(partial(by_table, neurons), 5),
        "sample + to_brian2": timed(by_circuit, 5),
    }
    theirs = {"Brian2 connect(p=...)": timed(partial(by_brian2, neurons), 1)}
    if nest := installed_nest():
        theirs["NEST masked Connect"] = timed(partial(by_nest, nest, neurons), 2)
    print(f"{len(neurons):,} neurons, {expected_totals(SKELETON).connections:,.0f} connections expected")
    for name, ((wall, cpu, _), connections) in (ours | theirs).items():
        ratios = [f"{times[1] / cpu:6.1f}× {other.split()[0]}" for other, (times, _) in theirs.items()]
        print(f"{name:24}{wall:8.3f} s wall{cpu:8.3f} s CPU{connections:12,}", *(ratios * (name in ours)))


def scaling():
    SKELETON.sample()
    before = None
    for side in (26, 82, 260):
        grid = Grid(side, side)
        (wall, cpu, user), _ = timed(lambda grid=grid: lambda: SKELETON.sample(grid).n_neurons, 3)
        tracemalloc.start()
        table = SKELETON.sample(grid)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        sampled, expected = observed_totals(table), expected_totals(SKELETON, grid)
        now = np.array([sampled.neurons, sampled.synapses, wall, cpu, user, peak])
        print(f"{sampled.neurons:9,} neurons {wall:7.3f} s wall {cpu:7.3f} s CPU {peak / 2**20:6,.0f} MiB")
        print(f"    synapses {sampled.synapses:,} (expected {expected.synapses:,.0f})", end=", ")
        print(f"wire {sampled.wire_um / 1e6:,.1f} m (expected {expected.wire_um / 1e6:,.1f})")
        if before is not None:
            print(
                "    neurons ×{} synapses ×{} wall ×{} CPU ×{} user ×{} memory ×{}".format(
                    *np.round(now / before, 1)
                )
            )
        before = now
        del table


def search():
    """One step of a search: new numbers for a skeleton of 304 neurons, and a network from them."""
    types = {"in": NeuronType("input", per_column=2)}
    types |= {f"R{k}": NeuronType("excitatory" if k < 7 else "inhibitory", 1) for k in range(10)}
    types |= {f"out{k}": NeuronType("output", per_column=1) for k in range(4)}
    skeleton = Skeleton(types, {}, SIGMA_UM * um, WEIGHTS, layout=Grid(4, 4, 13))
    probabilities = skeleton.allowed / (1 + np.exp(-np.random.default_rng(0).normal(-2.65, 1.5, (15, 15))))
    values = probabilities, skeleton.prevalences, skeleton.weights_pA, SIGMA_UM
    seeds = iter(range(2000))
    (wall, _, _), table = timed(lambda: lambda: skeleton.with_values(*values).sample(seed=next(seeds)), 2000)
    print(f"with_values + sample: {wall * 1e6:.0f} µs for {table}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (connect, scaling, search)}
    for name in sys.argv[1:] or parts:
        parts[name]()
