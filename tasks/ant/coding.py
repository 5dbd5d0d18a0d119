"""Between the ant's body and its spikes: population codes in, antagonistic pairs out."""

import numpy as np

from brian2wiring.batch.transmission import uniform
from brian2wiring.support.arrays import BoolArray, FloatArray, IntArray
from brian2wiring.support.kernels import kernel
from tasks.ant.body import JOINTS

SENSES = ("height", *JOINTS)
MUSCLES = tuple(f"{joint}_{sign}" for joint in JOINTS for sign in ("minus", "plus"))
NEURONS_FOR_A_SENSE, NEURONS_FOR_A_MUSCLE = 16, 4
PERIOD_MS = 17
N_OUTPUTS, _N_MUSCLES = len(MUSCLES) * NEURONS_FOR_A_MUSCLE, len(MUSCLES)

_HIP, _FRONT_ANKLE, _BACK_ANKLE = (-np.pi / 4, np.pi / 4), (0, np.pi / 2), (-0.2 - np.pi / 2, -0.2)
_LOW, _HIGH = np.transpose(
    [(0, 0.75), _HIP, _FRONT_ANKLE, _HIP, _BACK_ANKLE, _HIP, _BACK_ANKLE, _HIP, _FRONT_ANKLE]
)
_CENTRES = np.linspace(_LOW, _HIGH, NEURONS_FOR_A_SENSE, axis=1)
_WIDTHS = (_HIGH - _LOW) / 30
_RECENCY = np.exp(-np.arange(PERIOD_MS)[::-1] / 10)


# These run between any two steps of the physics, where NumPy's cost for each call would double an episode.
@kernel
def firing_chances(posture: FloatArray) -> FloatArray:
    """For each input neuron, the chance that it fires in a millisecond.

    Parameters
    ----------
    posture : ndarray, shape (9,)
        The torso's height in metres, and the joint angles in radians.

    Returns
    -------
    ndarray, shape (input neurons,)
    """
    chances = np.empty(_CENTRES.shape)
    for sense, value in enumerate(posture):
        squares = ((value - _CENTRES[sense]) / _WIDTHS[sense]) ** 2
        # Counting from the nearest centre changes nothing after the division, and cannot underflow to 0 / 0.
        tuning = np.exp(0.5 * (squares.min() - squares))
        chances[sense] = tuning / np.sqrt((tuning * tuning).sum())
    return chances.ravel()


@kernel
def input_spikes(chances: FloatArray, rows: IntArray, random_state: IntArray) -> BoolArray:
    """For each of ``rows``, who fires by that row of ``chances``.

    Parameters
    ----------
    chances : ndarray, shape (postures, input neurons)
        Results of `firing_chances`.
    rows : ndarray, shape (steps,)
        The posture that each step encodes.
    random_state : ndarray, shape (1,)
        The generator's state, which is advanced.

    Returns
    -------
    ndarray of bool, shape (steps, input neurons)
    """
    fired = np.zeros((len(rows), chances.shape[1]), np.bool_)
    for step, row in enumerate(rows):
        for neuron, chance in enumerate(chances[row]):
            fired[step, neuron] = uniform(random_state) < chance
    return fired


@kernel
def action_of(fired: BoolArray) -> FloatArray:
    """For each joint a torque from -1 to 1, from spikes of shape (steps, neurons), the outputs last.

    Parameters
    ----------
    fired : ndarray of bool, shape (steps, neurons)
        Who fired in this period, the outputs last.

    Returns
    -------
    ndarray, shape (8,)
    """
    activity, first = np.zeros(_N_MUSCLES), fired.shape[1] - N_OUTPUTS
    for step, recency in enumerate(_RECENCY):
        for output in range(N_OUTPUTS):
            activity[output // NEURONS_FOR_A_MUSCLE] += recency * fired[step, first + output]
    minus, plus = activity[::2], activity[1::2]
    return (plus - minus) / np.maximum(np.maximum(plus, minus), 1e-12)
