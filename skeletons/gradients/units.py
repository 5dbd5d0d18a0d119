"""Makes the differentiable units of a neuron model, by measuring how the model responds."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

from brian2wiring import NeuronModel, UnsupportedError
from brian2wiring.lowering.translation import SINCE
from brian2wiring.support.arrays import FloatArray
from skeletons.gradients import steps
from skeletons.gradients.dynamics import NeuronDynamics, Values, dynamics_of
from skeletons.gradients.kernels import LANES
from skeletons.gradients.network import Network, Unit

#: The height of the slope that a spike has backwards, at the usual width.
_SLOPE = 0.3
_PROBE_MS, _STEADY_SPIKES = 100.0, 3
#: The mean field is fitted to neurons whose input differs by this share, as binomial wiring makes it.
_SPREAD = 0.25
_DEEPEST_INHIBITION = 12.0
_STIMULI, _NEURONS, _STIMULUS_MS, _SMOOTHING_MS = 8, 24, 150.0, 6.0
#: For each fitted constant, its first guess and its bounds. Rates are for a step of 1 ms.
_SOFT_THRESHOLD = {
    "_shift": (0.1, -0.3, 0.6),
    "_sharpness": (10, 4, 14),
    "_peak": (0.5, 0.2, 0.9),
    "_depth": (1, 0.3, 2),
}
_STAND_IN = {
    "_sharpness": (12, 10, 14),
    **dict.fromkeys(("_rise_e", "_decay_e", "_rise_i", "_decay_i"), (0.3, 0.01, 1)),
    **{"_gain_e": (2, 0.2, 20), "_gain_i": (2, 0.01, 50), "_leak": (0.05, 0.003, 1), "_shunt": (0.1, 0, 5)},
    **{"_recovery": (0.02, 0.001, 0.3), "_adapting": (0.1, 0, 5)},
}
_RATES = ("_peak", "_rise_e", "_decay_e", "_rise_i", "_decay_i", "_leak", "_recovery")


@dataclass(frozen=True)
class Response:
    """How much input a neuron needs."""

    #: The summed weight in pA that, arriving every millisecond, makes it fire at about 30 Hz.
    excitation: float
    #: The summed weight that cancels as much excitation.
    inhibition: float
    #: The highest rate that any input gives.
    ceiling_hz: float


@lru_cache(maxsize=64)
def spiking_unit(model: NeuronModel, dt_ms: float, precision: str = "float32", width: float = 1.0) -> Unit:
    """The neuron as Brian2 runs it, with a surrogate gradient.

    ``width`` is how far from the threshold a spike still has a slope, as a share of the distance from rest.
    """
    dynamics, numbers = _measured(model, dt_ms)
    surrogate = {"_slope": _SLOPE / width**0.5, "_narrowness": 1 / width}
    return _unit(steps.spiking_step, dynamics, dynamics.variables, numbers | surrogate, precision)


@lru_cache(maxsize=64)
def mean_field_unit(model: NeuronModel, dt_ms: float, precision: str = "float32") -> Unit:
    """The mean of many such neurons, with a soft threshold that is fitted to their response.

    If the model `needs_stand_in`, the whole unit is fitted.
    """
    dynamics, numbers = _measured(model, dt_ms)
    step, guesses = steps.mean_field_step, _SOFT_THRESHOLD
    variables = (*(name for name in dynamics.variables if name != SINCE), steps.REFRACTORY)
    numbers = {name: value for name, value in numbers.items() if name != SINCE}
    if needs_stand_in(model, dt_ms):
        step, guesses, variables = steps.stand_in_step, _SOFT_THRESHOLD | _STAND_IN, steps.STAND_IN_VARIABLES
        numbers = dict.fromkeys(variables, 0.0) | {"_still_refractory": numbers["_still_refractory"]}
    response = response_of(model, dt_ms)
    scales = dict.fromkeys(_RATES, min(dt_ms, 1.0))
    scales |= {"_gain_e": 1 / (response.excitation * dt_ms), "_gain_i": 1 / (response.inhibition * dt_ms)}

    def _fitted_unit(fitted: FloatArray, precision: str) -> Unit:
        constants = {name: value * scales.get(name, 1.0) for name, value in zip(guesses, fitted, strict=True)}
        return _unit(step, dynamics, variables, numbers | constants | {steps.REFRACTORY: 0.0}, precision)

    stimuli, wanted = _population_response(model, dt_ms)
    first, *bounds = np.transpose(list(guesses.values()))
    fit = least_squares(
        lambda fitted: (
            _smoothed(_mean_response([_fitted_unit(fitted, "float32")], stimuli, np.ones((2, 1))), dt_ms)
            - wanted
        ).ravel(),
        first,
        bounds=bounds,
        x_scale=first,
        diff_step=0.01,
        ftol=1e-3,
        max_nfev=30,
    )
    return _fitted_unit(fit.x.round(4), precision)


def needs_stand_in(model: NeuronModel, dt_ms: float) -> bool:
    """Whether the model's potential is not linear in itself, so that its equations do not hold for a mean."""
    dynamics, numbers = _measured(model, dt_ms)
    potentials = numbers["_reset"] + numbers["_drop"] * np.linspace(-1, 1.2, 12)
    with np.errstate(all="ignore"):
        after = dynamics.updated(numbers | {dynamics.potential: potentials}, np)[dynamics.potential]
    return not np.abs(np.diff(after, 2)).max() < 1e-6 * abs(numbers["_drop"])


@lru_cache(maxsize=64)
def response_of(model: NeuronModel, dt_ms: float) -> Response:
    """Measure how much input a neuron needs."""
    unit, n_steps = spiking_unit(model, dt_ms), round(_PROBE_MS / dt_ms)
    amounts = np.append(0, np.geomspace(1e-5, 1e7, 480))

    def _spikes(excitation: FloatArray | float, inhibition: FloatArray | float) -> FloatArray:
        weights = np.array(np.broadcast_arrays(excitation, inhibition)) * dt_ms
        network = Network(
            [unit] * len(amounts),
            [False, True] + [False] * len(amounts),
            [0] * 2 + [1] * len(amounts),
            n_steps,
        )
        network.inputs[:] = 1
        return network.forward(
            np.vstack([weights, np.zeros((len(amounts),) * 2)]), np.zeros(n_steps, int), 1
        ).fired[0, :, 0]

    counts = _spikes(amounts, 0.0)
    if not (enough := counts >= counts[0] + _STEADY_SPIKES).any():
        raise UnsupportedError("no steady input makes it fire at 30 Hz")
    excitation = amounts[enough.argmax()]
    if not (quieted := _spikes(2 * excitation, amounts) <= counts[0] + _STEADY_SPIKES).any():
        raise UnsupportedError("inhibition does not lower its rate")
    inhibition = max(amounts[quieted.argmax()], 0.05 * excitation)
    return Response(float(excitation), float(inhibition), float(counts.max() * 1000 / _PROBE_MS))


def _unit(
    step: steps.Step,
    dynamics: NeuronDynamics,
    variables: tuple[str, ...],
    numbers: dict[str, float],
    precision: str,
) -> Unit:
    """A step with its numbers, of which all but the ``variables`` are constants."""
    constants = tuple(name for name in numbers if name not in variables)
    values, initial = (np.array([numbers[name] for name in names]) for names in (constants, variables))
    forward, backward = steps.compiled_step(step, dynamics, variables, constants, precision)

    def in_jax(state: Values, arrivals: list[Any]) -> tuple[Values, Any]:
        return step(dynamics, {name: numbers[name] for name in constants} | state, arrivals)

    return Unit(forward, backward, values, initial, precision, step is steps.spiking_step, variables, in_jax)


@lru_cache(maxsize=64)
def _measured(model: NeuronModel, dt_ms: float) -> tuple[NeuronDynamics, dict[str, float]]:
    """The model's form and numbers, with where spikes set in, and how far and long one resets it."""
    dynamics, numbers = dynamics_of(model, dt_ms)
    name, rest = dynamics.potential, numbers[dynamics.potential]

    def margin(potential: float) -> float:
        return float(dynamics.margin(numbers | {name: potential, "t": 0.0}, np))

    with np.errstate(all="ignore"):
        try:
            threshold = rest - margin(rest) * 1e-3 / (margin(rest + 1e-3) - margin(rest))
            reset = float(dynamics.after_reset(numbers | {name: threshold, "t": 0.0}, np)[name])
        except (KeyError, ZeroDivisionError):
            raise UnsupportedError(f"its threshold is not a plain level of {name}") from None
        lowest = min(rest, reset, key=margin)
        onset = _point_of_no_return(dynamics, numbers, lowest, threshold, round(20 / dt_ms))
        waits = np.arange(round(_PROBE_MS / dt_ms), dtype=float)
        is_excitable = dynamics.updated(numbers | {SINCE: waits}, np)["not_refractory"]
    span = margin(onset) - margin(lowest)
    if not 0 < span < np.inf or not margin(reset) < 0:
        raise UnsupportedError(f"its reset does not take {name} below its threshold")
    dead_steps = np.count_nonzero(~np.atleast_1d(is_excitable))
    drop = onset - reset if margin(reset) < margin(onset) - 0.2 * span else 0.2 * (onset - lowest)
    measured = {"_onset": margin(onset), "_per_span": 1 / span, "_reset": reset, "_drop": drop}
    return dynamics, numbers | measured | {"_still_refractory": dead_steps / (dead_steps + 1)}


def _point_of_no_return(
    dynamics: NeuronDynamics, numbers: dict[str, float], lowest: float, threshold: float, n_steps: int
) -> float:
    """The potential from which the neuron fires with no input. It may lie below the threshold."""
    starts = np.linspace(lowest, threshold, 200)
    values, fires = numbers | {dynamics.potential: starts}, np.zeros(len(starts), bool)
    for _ in range(n_steps):
        values = dynamics.updated(values, np, excitable=True)
        fires |= values["fired"]
    return float(starts[fires.argmax()]) if fires.any() and not fires[: len(fires) // 10].any() else threshold


def _population_response(model: NeuronModel, dt_ms: float) -> tuple[FloatArray, FloatArray]:
    """Stimuli of steady stretches and sudden waves, and the smoothed mean response of spiking neurons."""
    rng, response = np.random.default_rng(0), response_of(model, dt_ms)
    n_steps, shape = round(_STIMULUS_MS / dt_ms), (2, _STIMULI * LANES)
    levels = rng.exponential(1.0, (4, *shape)) * (rng.random((4, *shape)) < [[0.7], [0.4]])
    steady = levels[np.arange(n_steps) * 4 // n_steps] * dt_ms
    waves = (rng.random((n_steps, *shape)) < np.array([[0.012], [0.004]]) * dt_ms) * rng.exponential(
        25, (n_steps, *shape)
    )
    stimuli = (steady + waves) * np.array([[response.excitation], [response.inhibition]])
    if needs_stand_in(model, dt_ms):
        # A stand-in must also learn how long deep inhibition silences the neuron, on which timers rest.
        stimuli[:, 1] *= np.geomspace(1, _DEEPEST_INHIBITION, shape[1])
        stimuli[n_steps // 2 :, 1, ::2] = 0
    gains = rng.permuted(np.tile(np.linspace(-1, 1, _NEURONS), (2, 1)), axis=1) * _SPREAD * np.sqrt(3) + 1
    return stimuli, _smoothed(_mean_response([spiking_unit(model, dt_ms)] * _NEURONS, stimuli, gains), dt_ms)


def _mean_response(units: list[Unit], stimuli: FloatArray, gains: FloatArray) -> FloatArray:
    """The mean activity of unconnected units, with shape (steps, stimuli)."""
    n_steps, size = len(stimuli), len(units)
    network = Network(units, [False, True] + [False] * size, [0, 0] + [1] * size, n_steps)
    weights, responses = np.vstack([gains, np.zeros((size, size))]), []
    for part in np.split(stimuli, _STIMULI, axis=2):
        network.inputs[:] = part
        responses.append(network.forward(weights, np.arange(n_steps), n_steps).fired.mean(axis=1))
    return np.hstack(responses)


def _smoothed(activity: FloatArray, dt_ms: float) -> FloatArray:
    """Rates as a synapse feels them, on a scale that gives low rates their due."""
    decay = np.exp(-dt_ms / _SMOOTHING_MS)
    per_ms = lfilter([1 - decay], [1, -decay], np.nan_to_num(activity).clip(0, 1) / dt_ms, axis=0)
    return np.sqrt(per_ms + 0.005)[:: max(round(2 / dt_ms), 1)]
