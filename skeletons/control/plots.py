"""An episode of a closed loop as a figure."""

from collections.abc import Mapping, Sequence

import numpy as np
from brian2 import ms
from matplotlib.figure import Figure

from brian2wiring import Neurons, Spikes
from brian2wiring.plots import plot_raster
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.figures import PALETTE, new_figure
from skeletons.control.episode import Episode, Loop

_SHOWN_STEPS = 100


def episode_figure(
    episode: Episode,
    neurons: Neurons,
    loop: Loop,
    senses: Mapping[str, FloatArray],
    actions: Sequence[str],
    labels: tuple[str, str] = ("sense / its range", "action"),
) -> Figure:
    """The spikes, senses and actions of an episode's first steps.

    ``senses`` has a value for every observation. ``labels`` are for the axis of the senses and the scale of
    the actions.
    """
    fired = np.concatenate(episode.fired[:_SHOWN_STEPS])
    step, neuron = np.nonzero(fired)
    figure = new_figure(10, 11)
    raster, curves, rows = figure.subplots(
        3, sharex=True, height_ratios=[4, 1.2, 0.15 * max(len(actions), 3)]
    )
    plot_raster(Spikes(neurons, neuron, step * loop.dt_ms), raster, duration=len(fired) * loop.dt_ms * ms)
    raster.set(title="", xlabel="")
    raster.tick_params(axis="y", labelsize=6)
    times = loop.period * loop.dt_ms * np.arange(len(fired) // loop.period + 1)
    for k, (name, values) in enumerate(senses.items()):
        curves.plot(times, values[: len(times)], color=PALETTE[k % len(PALETTE)], label=name)
    curves.set_ylabel(labels[0])
    curves.legend(fontsize=7, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    shown = np.transpose(episode.actions[: len(times) - 1])
    mesh = rows.pcolormesh(times, np.arange(len(actions) + 1) - 0.5, shown, cmap="RdBu_r", vmin=-1, vmax=1)
    rows.set(yticks=range(len(actions)), yticklabels=actions, xlabel="time (ms)")
    figure.colorbar(mesh, rows.inset_axes((1.02, 0, 0.015, 1)), label=labels[1])
    figure.suptitle(f"The first steps of an episode that earned {episode.reward:.0f}")
    return figure
