"""Rasters of a network at work on a task."""

from typing import Any

import numpy as np
from brian2 import ms
from matplotlib.figure import Figure

from brian2wiring import Device, SynapseTable, simulate
from brian2wiring.plots import plot_raster
from brian2wiring.support.figures import literal, new_figure
from brian2wiring.support.seeds import Seed, generator

_MOST_PANELS = 4


def trial_rasters(task: Any, table: SynapseTable, device: str | Device, seed: Seed) -> Figure:
    """The first trial of each class, right or wrong, or two trials of a task without classes."""
    trials = task.trials(table.neurons.take("input"), 16 * max(len(task.classes), 1), generator(seed))
    shown = (np.unique(trials.targets, return_index=True)[1] if task.classes else np.arange(2))[:_MOST_PANELS]
    spikes = simulate(
        table, task.duration, trials.inputs.in_trials(shown.tolist()), device=device, dt=task.dt
    )
    responses = task.readout(spikes.of("output"))
    scores = task.score(responses, trials.targets[shown])
    figure = new_figure(3.2 * len(shown) + 0.6, 5)
    for k, ax in enumerate(figure.subplots(1, len(shown), sharey=True, squeeze=False)[0]):
        plot_raster(spikes, ax, trial=k, duration=task.duration)
        ax.label_outer()
        if task.classes:
            decision = task.classes[responses[k]] if responses[k] >= 0 else "none"
            ax.set_title(literal(f"wanted {task.classes[trials.targets[shown[k]]]}\ndecided {decision}"))
        else:
            ax.set_title(f"score {scores[k]:.2f}")
        if window := getattr(task, "window", None):
            ax.axvspan((task.duration - window) / ms, task.duration / ms, color="0.92", zorder=-1)
    reading = ": most spikes in the grey window win" if hasattr(task, "window") else ""
    figure.suptitle(literal(f"{task.name.capitalize()}, by one untrained network{reading}"))
    return figure
