"""The batch engine beside Brian2 at its best, on trials of a 304-neuron network.

Brian2 runs as C++ standalone with the trials side by side in one network, and only its run loop is
timed. The engine's time includes packing the wiring. Both record the output neurons.

    python benchmarks/engine.py
"""

import tempfile
import time

import brian2
from brian2 import Hz, ms, pA, um

from brian2wiring import Device, Spikes, simulate
from brian2wiring.devices.device import Job, Settings
from brian2wiring.devices.side_by_side import run_side_by_side
from brian2wiring.schedule import Schedule
from skeletons import Grid, NeuronType, Skeleton, Weights

DURATION = 200 * ms
SKELETON = Skeleton(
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


def brian2_seconds(table, inputs):
    """The time of the compiled run loop, and the spikes."""
    loop_seconds = []

    def run(model, _report):
        with tempfile.TemporaryDirectory() as folder:
            brian2.set_device("cpp_standalone", directory=folder)
            circuit = model.circuit()
            brian2.Network(circuit).run(DURATION, namespace={})
            for _ in range(3):
                brian2.device.run(directory=folder, with_output=False, run_args=[])
                loop_seconds.append(brian2.device._last_run_time)
            spikes = circuit.spikes()
            brian2.device.reinit()
            brian2.set_device("runtime")
            return spikes.neuron, spikes.time_ms

    job = Job(table, Schedule.of(inputs, table.neurons, 1.0, 200))
    (spikes,) = run_side_by_side([job], Settings(200, 1.0, "output", 0.0, 0), run, 1e9, print)
    return min(loop_seconds), spikes


def engine_seconds(table, inputs, precision, threads):
    device, times = Device("batch", precision=precision, threads=threads), []
    for _ in range(6):
        start = time.perf_counter()
        simulate(table, DURATION, inputs, device=device, record="output")
        times.append(time.perf_counter() - start)
    return min(times)


def main():
    table = SKELETON.sample(seed=1)
    few, many = (Spikes.poisson(table.neurons, 20 * Hz, DURATION, n_trials=n) for n in (100, 4000))
    everyone = simulate(table, DURATION, few, device="batch")
    rate = len(everyone) / few.n_trials / table.n_neurons / float(DURATION)
    print(f"{table}, firing at {rate:.0f} Hz")
    seconds, spikes = brian2_seconds(table, few)
    reference = seconds / few.n_trials
    print(f"Brian2, C++ standalone  {reference * 1e3:.3f} ms a trial")
    print(f"  same spikes as the engine in float64: {spikes == everyone.of('output')}")
    for precision in ("float64", "float32"):
        one, two = (engine_seconds(table, many, precision, n) / many.n_trials for n in (1, 2))
        print(
            f"engine, {precision}         {one * 1e3:.3f} ms a trial: {reference / one:.0f}× Brian2, "
            f"and {one / two:.2f}× that on two cores"
        )


if __name__ == "__main__":
    main()
