"""Between the ant's body and its spikes: population codes in, antagonistic pairs out."""

import numpy as np

from brian2wiring.support.arrays import BoolArray, FloatArray
from tasks.ant.body import JOINTS

SENSES = ("height", *JOINTS)
MUSCLES = tuple(f"{joint}_{sign}" for joint in JOINTS for sign in ("minus", "plus"))
NEURONS_FOR_A_SENSE, NEURONS_FOR_A_MUSCLE = 16, 4
PERIOD_MS = 17

_HIP, _FRONT_ANKLE, _BACK_ANKLE = (-np.pi / 4, np.pi / 4), (0, np.pi / 2), (-0.2 - np.pi / 2, -0.2)
_LOW, _HIGH = np.transpose(
    [(0, 0.75), _HIP, _FRONT_ANKLE, _HIP, _BACK_ANKLE, _HIP, _BACK_ANKLE, _HIP, _FRONT_ANKLE]
)
_CENTRES = np.linspace(_LOW, _HIGH, NEURONS_FOR_A_SENSE, axis=1)
_WIDTHS = (_HIGH - _LOW)[:, None] / 30
_RECENCY = np.exp(-np.arange(PERIOD_MS)[::-1] / 10)


def firing_chances(posture: FloatArray) -> FloatArray:
    """For each input neuron, the chance that it fires in a millisecond."""
    squares = ((posture[:, None] - _CENTRES) / _WIDTHS) ** 2
    # Counting from the nearest centre changes nothing after the division, and cannot underflow to 0 / 0.
    tuning = np.exp(0.5 * (squares.min(axis=1, keepdims=True) - squares))
    return (tuning / np.sqrt((tuning * tuning).sum(axis=1, keepdims=True))).ravel()


def action_of(fired: BoolArray) -> FloatArray:
    """For each joint a torque from -1 to 1, from the output spikes of a period, of shape (steps, neurons)."""
    minus, plus = (_RECENCY @ fired).reshape(len(JOINTS), 2, -1).sum(axis=2).T
    return (plus - minus) / np.maximum(np.maximum(plus, minus), 1e-12)
