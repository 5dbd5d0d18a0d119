"""The rate of each type over time: as a skeleton's mean field predicts it, and as a network fires."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd
from brian2 import Quantity, ms
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter1d

from brian2wiring import Device, Spikes, simulate
from brian2wiring.errors import require_instance
from brian2wiring.spikes import step_count
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.figures import literal, new_figure, type_colours
from brian2wiring.support.quantities import magnitude
from brian2wiring.support.seeds import Seed
from skeletons.description.layouts import Layout
from skeletons.description.skeleton import Skeleton
from skeletons.sampling.scaling import Sized, at_scale
from skeletons.steady_state import steady_rates

_MILLISECOND = 1 * ms
_SMOOTHING_MS = 3.0


@dataclass(frozen=True, eq=False)
class Rates:
    """The mean rate of each type's neurons, in each step of each trial. ``rates["E1"]`` is one type's.

    Attributes
    ----------
    types : tuple of str
        The names of the types.
    hertz : ndarray, shape (trials, steps, types)
        The rates.
    dt_ms : float
        The length of a step.
    """

    types: tuple[str, ...]
    hertz: FloatArray
    dt_ms: float

    def __getitem__(self, name: str) -> FloatArray:
        return self.hertz[:, :, self.types.index(name)]

    @property
    def time_ms(self) -> FloatArray:
        """When each step begins."""
        return np.arange(self.hertz.shape[1]) * self.dt_ms

    def smoothed(self) -> Rates:
        """The rates through a Gaussian filter of 3 ms, for drawing.

        Returns
        -------
        Rates
        """
        return Rates(
            self.types, gaussian_filter1d(self.hertz, _SMOOTHING_MS / self.dt_ms, axis=1), self.dt_ms
        )

    @classmethod
    def of(cls, spikes: Spikes, duration: Quantity, dt: Quantity = _MILLISECOND) -> Rates:
        """Count a network's spikes.

        Parameters
        ----------
        spikes : Spikes
            What the network fired.
        duration : Quantity
            The length of a trial. Later spikes are left out.
        dt : Quantity, default 1 * ms
            The length of a step.

        Returns
        -------
        Rates
        """
        neurons, dt_ms = spikes.neurons, magnitude(dt, "ms", "dt", positive=True)
        counts = np.zeros((spikes.n_trials, step_count(duration, dt_ms), len(neurons.types)))
        step = (spikes.time_ms / dt_ms + 1e-3).astype(int)
        kept = step < counts.shape[1]
        np.add.at(counts, (spikes.trial[kept], step[kept], neurons.type_index[spikes.neuron[kept]]), 1)
        return cls(tuple(neurons.types), counts * 1000 / dt_ms / np.bincount(neurons.type_index), dt_ms)


def predict_rates(
    skeleton: Skeleton,
    inputs: Spikes | None,
    duration: Quantity,
    *,
    layout: Layout | None = None,
    dt: Quantity | None = None,
) -> Rates:
    """Each type's rate over time, by the mean field, without drawing any network.

    The mean field has one unit for each type. It cannot see differences among the neurons of a type, and it
    misjudges rates just under the threshold. `prediction_figure` shows how far it can be trusted.

    For a skeleton with settings beyond the paper's, such as a published circuit, it gives the steady rates,
    which are the same in every step. Those come from unconnected neurons under Poisson input, at each input
    type's mean rate. They leave out synchrony and bursts.

    Parameters
    ----------
    skeleton : Skeleton
        The skeleton.
    inputs : Spikes or None
        The spikes of the input neurons of its networks, in one or many trials. None stands for no spikes.
    duration : Quantity
        The length of a trial.
    layout : Layout, optional
        By default the skeleton's own.
    dt : Quantity, optional
        The time step. By default the skeleton's own, or else 1 ms.

    Returns
    -------
    Rates

    Raises
    ------
    UnsupportedError
        With the reason, if a neuron model has no mean field.
    """
    dt_ms = skeleton.dt_ms or 1.0 if dt is None else magnitude(dt, "ms", "dt", positive=True)
    sized, layout, _ = whole = at_scale(skeleton, layout)
    if inputs is None or sized.extensions(layout):
        return _steady(whole, inputs, duration, dt_ms)
    from skeletons.gradients.mean_field import predicted_activity  # This loads JAX.

    placed = cast(Skeleton, sized.replace(layout=layout))
    activity = predicted_activity(placed, inputs, dt_ms, step_count(duration, dt_ms))
    return Rates(skeleton.names, activity * 1000 / dt_ms, dt_ms)


def _steady(sized: Sized, inputs: Spikes | None, duration: Quantity, dt_ms: float) -> Rates:
    names, n_steps = sized.skeleton.names, step_count(duration, dt_ms)
    input_Hz = np.zeros((1, len(names)))
    if inputs is not None:
        require_instance(inputs, Spikes, "inputs", "Spikes, or None")
        fired = pd.DataFrame(inputs.counts_by_type(stop=duration), columns=list(inputs.neurons.types))
        fired = fired.reindex(columns=list(names), fill_value=0) * np.equal(sized.skeleton.roles, "input")
        input_Hz = fired.to_numpy() / sized.skeleton.type_counts(sized.layout) / (float(duration) or 1)
        if input_Hz.any():
            logging.getLogger("brian2wiring.skeletons").warning(
                "The mean field of this skeleton is steady, so it takes only the mean rate of each input."
            )
    distinct, trial = np.unique(input_Hz, axis=0, return_inverse=True)
    steady_Hz = np.array([steady_rates(sized, each, dt_ms) for each in distinct])[trial.ravel()]
    return Rates(names, np.broadcast_to(steady_Hz[:, None], (len(steady_Hz), n_steps, len(names))), dt_ms)


def prediction_figure(
    skeleton: Skeleton,
    inputs: Spikes | None,
    duration: Quantity,
    *,
    layout: Layout | None = None,
    dt: Quantity | None = None,
    device: str | Device = "numpy",
    seed: Seed = 0,
) -> Figure:
    """Draw the mean field's prediction for each type beside the rate in one sampled network.

    Parameters
    ----------
    skeleton, inputs, duration, layout, dt
        As for `predict_rates`. The figure shows the mean over the trials of ``inputs``.
    device : str or Device, default "numpy"
        Where the sampled network runs.
    seed : int or SeedSequence, default 0
        Chooses the network.

    Returns
    -------
    matplotlib.figure.Figure
    """
    predicted = predict_rates(skeleton, inputs, duration, layout=layout, dt=dt).smoothed()
    dt = predicted.dt_ms * ms
    spikes = simulate(skeleton.sample(layout, seed), duration, inputs, device=device, dt=dt)
    measured, colours = (
        Rates.of(spikes, duration, dt).smoothed(),
        type_colours(skeleton.names, skeleton.roles),
    )
    columns = min(len(skeleton.names), 4)
    rows = -(-len(skeleton.names) // columns)
    figure = new_figure(max(2.6 * columns, 7), 1.4 * rows + 1.2)
    axes = figure.subplots(rows, columns, sharex=True, squeeze=False).ravel()
    for ax, name in zip(axes, skeleton.names, strict=False):
        ax.fill_between(
            measured.time_ms, measured[name].mean(axis=0), color=colours[name], alpha=0.4, linewidth=0
        )
        ax.plot(predicted.time_ms, predicted[name].mean(axis=0), color="black", linewidth=1)
        ax.set_title(literal(name), fontsize=10)
        ax.set_ylim(0, max(ax.get_ylim()[1], 20))
    for ax in axes[len(skeleton.names) :]:
        ax.set_visible(False)
    figure.supxlabel("Time (ms)")
    figure.supylabel("Rate (Hz)")
    figure.suptitle("The mean field (lines) beside one sampled network (shaded)")
    return figure
