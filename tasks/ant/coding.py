"""Between the ant's body and its spikes: population codes in, antagonistic pairs out."""

import numpy as np

from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.kernels import kernel
from skeletons.control.episode import Loop
from skeletons.control.episode import input_spikes as input_spikes
from tasks.ant.body import JOINTS

SENSES = ("height", *JOINTS)
MUSCLES = tuple(f"{joint}_{sign}" for joint in JOINTS for sign in ("minus", "plus"))
NEURONS_FOR_A_SENSE, NEURONS_FOR_A_MUSCLE = 16, 4
PERIOD_MS = 17
N_OUTPUTS = len(MUSCLES) * NEURONS_FOR_A_MUSCLE

_HIP, _FRONT_ANKLE, _BACK_ANKLE = (-np.pi / 4, np.pi / 4), (0, np.pi / 2), (-0.2 - np.pi / 2, -0.2)
#: For each sense, the first and the last centre of its tuning curves.
RANGES = ((0, 0.75), _HIP, _FRONT_ANKLE, _HIP, _BACK_ANKLE, _HIP, _BACK_ANKLE, _HIP, _FRONT_ANKLE)
_LOW, _HIGH = np.transpose(RANGES)
_CENTRES = np.linspace(_LOW, _HIGH, NEURONS_FOR_A_SENSE, axis=1)
_WIDTHS = (_HIGH - _LOW) / 30


# This runs between any two steps of the physics, where NumPy's cost for each call would double an episode.
@kernel
def firing_chances(posture: FloatArray) -> FloatArray:
    """For each input neuron, the chance that it fires in a millisecond.

    ``posture`` is the torso's height in metres, and the joint angles in radians.
    """
    chances = np.empty(_CENTRES.shape)
    for sense, value in enumerate(posture):
        squares = ((value - _CENTRES[sense]) / _WIDTHS[sense]) ** 2
        # Counting from the nearest centre changes nothing after the division, and cannot underflow to 0 / 0.
        tuning = np.exp(0.5 * (squares.min() - squares))
        chances[sense] = tuning / np.sqrt((tuning * tuning).sum())
    return chances.ravel()


LOOP = Loop(
    firing_chances=firing_chances,
    n_senses=len(SENSES),
    n_actions=len(JOINTS),
    n_outputs=N_OUTPUTS,
    period=PERIOD_MS,
    delay=60,
)
#: For each joint a torque from -1 to 1, from spikes of shape (steps, neurons), the outputs last.
action_of = LOOP.action_of
