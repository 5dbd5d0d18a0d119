"""Many networks, each with its input, side by side in one run of Brian2."""

from collections.abc import Sequence

from brian2 import Network, ms

from brian2wiring.devices.runtime import at_runtime
from brian2wiring.errors import InputError, suggestion
from formal.bridge.circuit import HistoryCircuit
from formal.bridge.clock import clock_step
from formal.neurons.networks import Activity, Case, ConnectedNeurons
from formal.times import TimeLike
from formal.trains import Ensemble

_TARGETS = ("numpy", "cython")


def run_on_brian2(cases: Sequence[Case], target: str = "numpy", dt: TimeLike | None = None) -> list[Activity]:
    """What `Feedforward.run` gives for each case. Brian2 is left as it was."""
    if target not in _TARGETS:
        hint = suggestion(target, ("exact", *_TARGETS))
        raise InputError(f'"{target}" is not a device of run.{hint} For standalone, use to_brian2.')
    prefixes = [f"{number}/" for number in range(len(cases))] if len(cases) > 1 else [""]
    named = [(prefix, network) for prefix, (network, _) in zip(prefixes, cases, strict=True)]
    whole = ConnectedNeurons(
        [prefix + name for prefix, network in named for name in network.inputs],
        {prefix + name: neuron for prefix, network in named for name, neuron in network.neurons.items()},
        [(prefix + pre, prefix + post, d) for prefix, network in named for pre, post, d in network.synapses],
        prefixes[0] + cases[0][0].output,
    )
    with at_runtime(target):
        circuit = HistoryCircuit(
            whole, Ensemble(train for _, inputs in cases for train in inputs), clock_step(cases, dt)
        )
        stop = max(network.end_of(inputs) for network, inputs in cases)
        Network(circuit).run(float(max(stop, 0)) * ms, namespace={})
        fired = circuit.spikes()
    return [
        dict(zip(network.inputs, inputs, strict=True))
        | {name: fired[prefix + name].truncate(stop=network.end_of(inputs)) for name in network.neurons}
        for prefix, (network, inputs) in zip(prefixes, cases, strict=True)
    ]
