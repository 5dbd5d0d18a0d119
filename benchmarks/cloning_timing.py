"""Clones a network of the timing task into a blank Brian2 network, and draws its accuracy on the way.

python benchmarks/cloning_timing.py FIGURE.png [--method paper] [--trials 200] [--stages 14]
"""

import argparse
from pathlib import Path

import brian2
import numpy as np
from brian2 import Network, NeuronGroup, SpikeMonitor, Synapses, TimedArray, get_unit, ms

from brian2wiring import GLIF1, Spikes, simulate
from brian2wiring.support.figures import PALETTE, new_figure, save_figure
from cloning import clone
from tasks import shipped_skeleton, task_named


def blank_cells(size, **options):
    """GLIF1 cells in which every parameter is a variable, so that any cell can become any neuron."""
    parameters = [f"{name} : {get_unit(value.dim)!r} (constant)" for name, value in GLIF1.parameters.items()]
    equations = "\n".join([GLIF1.equations, *parameters, "t_refractory : second", "channel : integer"])
    threshold = f"({GLIF1.threshold}) or stimulus(t, channel) > 0"
    return NeuronGroup(
        size,
        equations,
        GLIF1.method,
        threshold=threshold,
        reset=GLIF1.reset,
        refractory="t_refractory",
        **options,
    )


def original_cells(neurons):
    """Such cells, with the values of a table's neurons. Channel 0 of the stimulus is silent."""
    cells = blank_cells(len(neurons))
    for model, members in [(GLIF1, neurons.inputs), *neurons.populations.items()]:
        for name, value in (model.parameters | {"t_refractory": model.refractory}).items():
            getattr(cells, name)[members] = value
    cells.v = cells.v_rest[:]
    cells.t_refractory[neurons.inputs] = 0 * ms
    cells.channel[neurons.inputs] = 1 + np.arange(len(neurons.inputs))
    return cells


def spikes_of_pruned_network(copy, inputs, duration):
    """Connect blank cells all to all, prune them to the copy, and run one trial."""
    neurons = copy.pairs.to_table().neurons
    stimulus = np.zeros((round(duration / ms), 1 + len(neurons.inputs)))
    stimulus[inputs.time_ms.astype(int), 1 + inputs.neuron] = 1
    cells = blank_cells(len(neurons), dt=1 * ms)
    excite, inhibit = GLIF1.on_pre, GLIF1.on_pre_inhibitory
    on_pre = f"{excite} * int(w > 0*amp)\n{inhibit} * -int(w < 0*amp)"
    blank = Synapses(cells, cells, "w : amp", on_pre=on_pre, dt=1 * ms)
    blank.connect()
    monitor = SpikeMonitor(cells)
    network = Network(cells, blank, monitor)

    copy.copy_parameters(original_cells(neurons), cells)
    copy.prune(blank, weight="w", network=network)
    network.run(duration, namespace={"stimulus": TimedArray(stimulus, dt=1 * ms)})
    return Spikes(neurons, copy.neuron_of_cell[monitor.i[:]], np.rint(monitor.t / ms))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", type=Path)
    parser.add_argument("--method", default="paper")
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--stages", type=int, default=14)
    given = parser.parse_args()
    brian2.prefs.codegen.target = "numpy"
    brian2.BrianLogger.suppress_name("unused_brian_object")
    task = task_named("timing")
    original = shipped_skeleton("timing").sample(task.layout, seed=1)
    trials = task.trials(original.neurons.take("input"), given.trials, np.random.default_rng(1))
    print(copy := clone(original, method=given.method, seed=1))
    for trial in range(8):
        inputs = trials.inputs.in_trials(trial)
        expected = simulate(original, task.duration, inputs)
        same = spikes_of_pruned_network(copy, inputs, task.duration) == expected
        print(f"Trial {trial}: {len(expected):,} spikes; the pruned network fires the same: {same}")

    def accuracy(table):
        outputs = simulate(table, task.duration, trials.inputs, record="output")
        return task.score(task.readout(outputs), trials.targets).mean()

    replay, rows = copy.restarted(), []
    for stage in np.rint(np.linspace(0, 1, given.stages) ** 1.5 * copy.attempts):
        replay.advance(int(stage) - replay.attempts)
        rows.append((replay.attempts, replay.share_right, accuracy(replay.in_original_order(partial=True))))
        print("{:,} attempts: {:.2%} of connections right, accuracy {:.1%}".format(*rows[-1]))
    print(f"The original: {(best := accuracy(original)):.1%}")
    attempts, right, scores = np.transpose(rows)
    figure = new_figure(7, 4)
    ax = figure.add_subplot()
    ax.plot(attempts, 100 * right, color=PALETTE[1], label="connections right")
    ax.plot(attempts, 100 * scores, "o-", color=PALETTE[0], label="accuracy of the half-cloned network")
    ax.axhline(100 * best, color=PALETTE[0], linestyle=":", label="accuracy of the original")
    ax.axhline(100 * task.chance, color="grey", linestyle=":", label="guessing (a tie counts as wrong)")
    ax.set(xlabel="attempts", ylabel="%", title="The timing task is solved as the barcodes settle")
    ax.legend(frameon=False, loc="center right")
    save_figure(figure, given.figure, dpi=100)


if __name__ == "__main__":
    main()
