"""The batch engine beside Brian2 at its best, on trials of two 304-neuron networks.

Brian2 runs as C++ standalone with the trials side by side in one network, and only its run loop is
timed, at the best of several numbers of trials. The engine's time includes packing the wiring. Both
record the output neurons, and each time is the least of several.

    python benchmarks/engine.py
"""

import tempfile
import time

import brian2
import numpy as np
from brian2 import Hz, ms, pA, um

from brian2wiring import Device, Spikes, simulate
from brian2wiring.devices.device import Job, Settings
from brian2wiring.devices.side_by_side import run_side_by_side
from brian2wiring.schedule import Schedule
from skeletons import Grid, NeuronType, Skeleton, Weights
from tasks import Timing, shipped_skeleton

DURATION = 200 * ms
SIDE_BY_SIDE = (10, 100)
SPARSE = Skeleton(
    types={
        "in": NeuronType("input", per_column=2),
        "E": NeuronType("excitatory", prevalence=0.8),
        "I": NeuronType("inhibitory", prevalence=0.2),
        "out": NeuronType("output", per_column=4),
    },
    probabilities={"in": {"E": 0.4}, "E": {"E": 0.04, "I": 0.12, "out": 0.07}, "I": {"E": 0.4, "I": 0.1}},
    sigma=77.7 * um,
    weights=Weights(14.6 * pA, 15.49 * pA, 6.92 * pA),
    layout=Grid(4, 4, per_column=13),
)


def brian2_seconds(table, inputs, precision):
    """The compiled run loop's time for a trial, and the spikes."""
    loop_seconds = []
    brian2.prefs.core.default_float_dtype = getattr(np, precision)

    def run(model, _report):
        with tempfile.TemporaryDirectory() as folder:
            brian2.set_device("cpp_standalone", directory=folder)
            circuit = model.circuit()
            brian2.Network(circuit).run(DURATION, namespace={})
            for _ in range(10):
                brian2.device.run(directory=folder, with_output=False, run_args=[])
                loop_seconds.append(brian2.device._last_run_time)
            spikes = circuit.spikes()
            brian2.device.reinit()
            brian2.set_device("runtime")
            return spikes.neuron, spikes.time_ms

    job = Job(table, Schedule.of(inputs, table.neurons, 1.0, 200))
    (spikes,) = run_side_by_side([job], Settings(200, 1.0, "output", 0.0, 0), run, 1e9, print)
    brian2.prefs.core.default_float_dtype = np.float64
    return min(loop_seconds) / inputs.n_trials, spikes


def engine_seconds(table, inputs, precision, threads):
    device, times = Device("batch", precision=precision, threads=threads), []
    for _ in range(20):
        start = time.perf_counter()
        simulate(table, DURATION, inputs, device=device, record="output")
        times.append(time.perf_counter() - start)
    return min(times) / inputs.n_trials


def compare(table, trials):
    inputs = {n: trials(table.neurons.take("input"), n) for n in (*SIDE_BY_SIDE, 4000)}
    everyone = simulate(table, DURATION, inputs[100], device="batch")
    print(f"{table}, firing at {len(everyone) / 100 / table.n_neurons / float(DURATION):.0f} Hz")
    for precision in ("float64", "float32"):
        print(precision)
        references = []
        for n in SIDE_BY_SIDE:
            seconds, spikes = brian2_seconds(table, inputs[n], precision)
            same = spikes == simulate(table, DURATION, inputs[n], device="batch", record="output")
            print(
                f"  Brian2, {n:3} trials  {seconds * 1e3:.3f} ms a trial; the engine's float64 spikes: {same}"
            )
            references.append(seconds)
        one, two = (engine_seconds(table, inputs[4000], precision, threads) for threads in (1, 2))
        print(
            f"  engine              {one * 1e3:.3f} ms a trial: {min(references) / one:.1f}× Brian2, "
            f"and {one / two:.2f}× that on two cores"
        )


if __name__ == "__main__":
    brian2.BrianLogger.suppress_name("warnings")  # Brian2 compares float32 with 1e50.
    compare(
        shipped_skeleton("timing").sample(seed=1),
        lambda cells, n: Timing().trials(cells, n, np.random.default_rng(0)).inputs,
    )
    compare(SPARSE.sample(seed=1), lambda cells, n: Spikes.poisson(cells, 20 * Hz, DURATION, n_trials=n))
