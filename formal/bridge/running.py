"""Many networks, each with its input, side by side in one run of Brian2."""

from collections.abc import Sequence

from brian2 import Network, ms

from brian2wiring.errors import InputError, suggestion
from brian2wiring.running.runtime import at_runtime
from formal.bridge.circuit import HistoryCircuit
from formal.bridge.clock import clock_step
from formal.bridge.compiled import run_as_program
from formal.neurons.networks import Activity, Case, ConnectedNeurons
from formal.times import TimeLike, shown
from formal.trains import Ensemble

COMPILED_TARGETS = ("standalone", "genn", "genn4", "genn5")
TARGETS = ("numpy", "cython", *COMPILED_TARGETS)


def run_on_brian2(cases: Sequence[Case], target: str = "numpy", dt: TimeLike | None = None) -> list[Activity]:
    """What `Feedforward.run` gives for each case. Brian2 is left as it was."""
    if target not in TARGETS:
        hint = suggestion(target, ("exact", *TARGETS))
        raise InputError(f'"{target}" is not a device of run.{hint}')
    prefixes = [f"{number}/" for number in range(len(cases))] if len(cases) > 1 else [""]
    named = [(prefix, network) for prefix, (network, _) in zip(prefixes, cases, strict=True)]
    whole = ConnectedNeurons(
        [prefix + name for prefix, network in named for name in network.inputs],
        {prefix + name: neuron for prefix, network in named for name, neuron in network.neurons.items()},
        [(prefix + pre, prefix + post, d) for prefix, network in named for pre, post, d in network.synapses],
        prefixes[0] + cases[0][0].output,
    )
    trains, step = Ensemble(train for _, inputs in cases for train in inputs), clock_step(cases, dt)
    stop = max(0, *(network.end_of(inputs) for network, inputs in cases))
    if (first := min(trains.times, default=0)) < 0:
        raise InputError(f"A spike is at {shown(first)}, but Brian2 starts at 0. Shift them all.")
    if target in COMPILED_TARGETS:
        fired = run_as_program(whole, trains, step, stop, target)
    else:
        with at_runtime(target):
            circuit = HistoryCircuit(whole, trains, step)
            Network(circuit).run(float(stop) * ms, namespace={})
            fired = circuit.spikes()
    return [
        dict(zip(network.inputs, inputs, strict=True))
        | {name: fired[prefix + name].truncate(stop=network.end_of(inputs)) for name in network.neurons}
        for prefix, (network, inputs) in zip(prefixes, cases, strict=True)
    ]
