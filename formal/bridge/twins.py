"""Many trials of a user's Brian2 model at once, each beside a twin that is not allowed to fire."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from brian2 import Network, SpikeMonitor, StateMonitor, ms
from brian2.utils.logger import catch_logs

from brian2wiring.models import NeuronModel
from brian2wiring.network.neurons import Neurons
from brian2wiring.running.runtime import at_runtime
from brian2wiring.support.arrays import BoolArray, FloatArray
from brian2wiring.support.machine import require_memory
from brian2wiring.table import SynapseTable
from formal.times import Time
from formal.trains import Ensemble, Train


@dataclass(frozen=True)
class Trial:
    """A train for each synapse, and its weight as a multiple of the model's ``weight_unit``."""

    inputs: Ensemble
    weights: Sequence[float]


@dataclass(frozen=True)
class TwinTraces:
    """Arrays of shape (trials, steps), taken just before the threshold is applied."""

    potential: FloatArray
    #: The potential of the twin, which is the paper's P(χ; φ).
    without_own_spikes: FloatArray
    fired: BoolArray
    outputs: list[Train]


def record(
    model: NeuronModel, variable: str, trials: Sequence[Trial], duration: Time, dt: Time, settling: Time = 0
) -> TwinTraces:
    """Run the trials on Brian2's numpy target. During ``settling``, twins may fire too. Times are in ms."""
    size, step = len(trials), float(dt) * ms
    require_memory(64.0 * size * float(duration / dt), "This probe", "Shorten the duration or lengthen dt.")
    weights = np.concatenate([trial.weights for trial in trials])
    lines, targets = len(weights), np.repeat(np.arange(size), [len(trial.weights) for trial in trials])
    gated = replace(
        model, threshold=f"({model.code['threshold']}) and (i < {size} or t < {float(settling)}*ms)"
    )
    neurons = Neurons(
        np.arange(lines + 2 * size), role=["input"] * lines + ["excitatory"] * 2 * size, models=gated
    )
    post = lines + np.concatenate([targets, targets + size])
    table = SynapseTable(neurons, np.tile(np.arange(lines), 2), post, 1, np.tile(weights, 2), 0.0)
    # A twin may run away to infinity, which is no cause for a warning.
    with at_runtime("numpy"), np.errstate(all="ignore"), catch_logs():
        source = Ensemble(train for trial in trials for train in trial.inputs).to_generator(dt)
        circuit = table.to_brian2(inputs=source, dt=step)
        group = circuit["excitatory"]
        states, spikes = StateMonitor(group, variable, True, when="before_thresholds"), SpikeMonitor(group)
        Network(source, circuit, states, spikes).run(float(duration) * ms, namespace={})
        outputs, values = list(Ensemble.from_monitor(spikes))[:size], getattr(states, f"{variable}_")
    fired = np.zeros((size, values.shape[1]), bool)
    for trial, train in enumerate(outputs):
        fired[trial, [time // dt for time in train]] = True
    return TwinTraces(values[:size], values[size:], fired, outputs)
