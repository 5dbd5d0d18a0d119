"""Draws the spikes of inputs, as arrays of trial, input neuron and step. `Spikes` wraps them."""

import numpy as np
from brian2 import Quantity
from numpy.typing import ArrayLike

from brian2wiring.errors import InputError
from brian2wiring.network.neurons import Neurons, require_neurons
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.kernels import kernel
from brian2wiring.support.machine import require_memory
from brian2wiring.support.quantities import magnitude, magnitudes, whole_number

Drawn = tuple[IntArray, IntArray, IntArray]


def shape_of_inputs(neurons: Neurons, n_trials: int) -> tuple[int, int]:
    """The numbers of trials and of input neurons, of which there must be some."""
    require_neurons(neurons)
    if not len(neurons.inputs):
        raise InputError(
            "No neuron is an input, so there is nothing to drive. Choose some with table.with_inputs(...), "
            "or with input_neurons= when loading."
        )
    return whole_number(n_trials, "n_trials"), len(neurons.inputs)


def fitted(values: ArrayLike, shape: tuple[int, ...], name: str) -> np.ndarray:
    """An argument, broadcast to the shape that it must fit."""
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise InputError(f"{name} has shape {np.shape(values)}, which does not fit {shape}.") from None


def poisson(
    rate: Quantity,
    shape: tuple[int, int],
    n_steps: int,
    interval: tuple[Quantity | None, Quantity | None],
    dt_ms: float,
    rng: np.random.Generator,
) -> Drawn:
    """The spikes of `Spikes.poisson`."""
    chance = fitted(_chance(rate, dt_ms), shape, "rate").ravel()
    edges = []
    for time, name, default in zip(interval, ("start", "stop"), (0, n_steps), strict=True):
        steps = default if time is None else np.ceil(magnitudes(time, "ms", name) / dt_ms - 1e-6)
        edges.append(fitted(steps, shape[:1], name).clip(0, n_steps).astype(np.int64).repeat(shape[1]))
    if (edges[0] > edges[1]).any():
        raise InputError("start lies after stop. Both count from the beginning of the trial.")
    train, step = _trains(chance, edges[0], edges[1], rng)
    return *np.divmod(train, shape[1]), step


def modulated(
    neurons: Neurons, rates: Quantity, period: Quantity, dt_ms: float, rng: np.random.Generator
) -> Drawn:
    """The spikes of `Spikes.from_rates`."""
    chance, steps = _chance(rates, dt_ms), magnitude(period, "ms", "period", positive=True) / dt_ms
    if chance.ndim != 3:
        raise InputError(
            f"rates has shape {chance.shape}, but needs three axes: trials, periods and neurons."
        )
    if abs(steps - round(steps)) > 1e-6 or steps < 0.5:
        raise InputError(f"period is {period}, but must be a whole number of time steps of {dt_ms:g} ms.")
    shape = (*chance.shape[:2], shape_of_inputs(neurons, len(chance))[1])
    first = np.broadcast_to(np.arange(shape[1])[:, None] * round(steps), shape).ravel()
    train, step = _trains(fitted(chance, shape, "rates").ravel(), first, first + round(steps), rng)
    trial, _, source = np.unravel_index(train, shape)
    return trial, source, step


def wave(
    time: Quantity,
    shape: tuple[int, int],
    among: ArrayLike,
    jitter: Quantity,
    dt_ms: float,
    rng: np.random.Generator,
) -> Drawn:
    """The spikes of `Spikes.wave`."""
    centres_ms = magnitudes(time, "ms", "time")
    centres_ms = fitted(centres_ms.reshape(-1, 1) if centres_ms.ndim < 2 else centres_ms, shape, "time")
    if centres_ms.min() < 0:
        raise InputError(f"time holds {centres_ms.min():g} ms, which is before the trial begins.")
    if np.asarray(among).dtype != bool:
        raise InputError('among must be true or false for each input neuron, as is neurons.type == "left".')
    times_ms = centres_ms + rng.normal(0, magnitude(jitter, "ms", "jitter"), shape)
    trial, source = np.nonzero(fitted(among, shape, "among"))
    return trial, source, np.rint(times_ms[trial, source] / dt_ms).clip(0).astype(np.int64)


def _chance(rate: Quantity, dt_ms: float) -> FloatArray:
    """The chance of a spike in one step."""
    chance = magnitudes(rate, "Hz", "rate") * dt_ms / 1000
    if chance.min() < 0 or chance.max() > 1 + 1e-12:
        raise InputError(f"rate must lie between 0 and {1000 / dt_ms:g} Hz, which is one spike a step.")
    return chance


def _trains(
    chance: FloatArray, first: IntArray, stop: IntArray, rng: np.random.Generator
) -> tuple[IntArray, IntArray]:
    """The train and the step of every spike, for trains that last from ``first`` until before ``stop``."""
    require_memory(48.0 * float(chance @ (stop - first)), "This input", "Lower the rate or the duration.")
    return _by_geometric_gaps(np.array(chance, float), np.array(first), np.array(stop), rng)


@kernel
def _by_geometric_gaps(
    chance: FloatArray, first: IntArray, stop: IntArray, rng: np.random.Generator
) -> tuple[IntArray, IntArray]:
    """Draws the gap to each train's next spike, at a cost that grows with the spikes and not the steps."""
    trains, times = [], []
    for train in range(len(chance)):
        hazard = -np.log1p(-min(chance[train], 1.0))
        step = first[train] - 1.0
        while hazard > 0:
            step += 1 + np.floor(rng.standard_exponential() / hazard)
            if step >= stop[train]:
                break
            trains.append(train)
            times.append(int(step))
    return np.array(trains), np.array(times)
