"""Units, wired by a matrix, run through a batch of trials forwards and then backwards."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.machine import require_memory
from skeletons.gradients import kernels
from skeletons.gradients.kernels import LANES


@dataclass(frozen=True, eq=False)
class Unit:
    """A neuron, or the mean of many: its compiled step both ways, with its constants and first state."""

    #: The addresses of the two functions.
    forward: int
    backward: int
    constants: FloatArray
    initial: FloatArray
    precision: str
    #: Whether its activity is always 0 or 1.
    spikes: bool


class Activity(NamedTuple):
    """What each unit did in each bin of time, or the derivatives of a loss by that."""

    #: Spikes, with shape (bins, units, trials).
    fired: Any
    #: The summed weights in pA that excited and that inhibited, with shape (bins, units, 2, trials).
    arrived: Any


class Network:
    """The memory for `LANES` trials of some units, which any wiring among them can use.

    The sources are the inputs and then the units. ``delay`` is in steps, and a unit's is at least 1.
    """

    def __init__(
        self, units: Sequence[Unit], inhibits: Sequence[bool], delay: Sequence[int], n_steps: int
    ) -> None:
        self._real, self._n_steps, self._n_units = np.dtype(units[0].precision), n_steps, len(units)
        self._receptor, self._delay = np.array(inhibits, np.int64), np.array(delay, np.int64)
        self._by_weights = kernels.by_weights_of_spikes if units[0].spikes else kernels.by_weights_of_rates
        initial, lead = np.concatenate([unit.initial for unit in units]), int(self._delay.max())
        per_step = (len(initial) + len(delay) + 4 * len(units)) * LANES * self._real.itemsize
        require_memory(
            per_step * n_steps + 64 * len(delay) * len(units),
            f"The gradient of {len(units):,} neurons over {n_steps:,} steps",
            "Search on a smaller layout or shorter trials, or use the strategy nes.",
        )
        self._units, self._groups = units, _groups(units, self._real)
        self._states = self._zeros(n_steps + 1, len(initial))
        self._states[0] = initial.repeat(LANES)
        self._activity = self._zeros(lead + n_steps, len(delay))
        self._arrivals = self._zeros(n_steps, 2 * len(units))
        self._by_arrivals = self._zeros(n_steps + lead, 2 * len(units))
        #: The activity of the inputs, with shape (steps, inputs, trials). Write to it before `forward`.
        self.inputs = self._activity.reshape(lead + n_steps, -1, LANES)[lead:, : len(delay) - len(units)]

    def _zeros(self, n_steps: int, rows: int) -> FloatArray:
        """A history that begins on a cache line, so that no row straddles two."""
        raw = np.zeros((n_steps * rows + 1) * LANES, self._real)
        start = -raw.ctypes.data % 64 // raw.itemsize
        return raw[start : start + n_steps * rows * LANES].reshape(n_steps, rows * LANES)

    def forward(
        self, weights_pA: FloatArray, bins: IntArray, n_bins: int, noise: FloatArray | None = None
    ) -> Activity:
        """Run the trials in `inputs`.

        ``weights_pA`` are magnitudes with shape (sources, units), and ``bins`` has the bin of each step.
        ``noise`` holds random factors on transmitted weights, at least twice as many as there are
        connections.
        """
        sums, self._sums_back = kernels.sums_of(
            np.array(weights_pA, self._real, order="C"), self._receptor, self._delay
        )
        self._bins, factors = bins, np.asarray(() if noise is None else noise, self._real)
        fired, arrived = (np.zeros((n_bins, rows * self._n_units * LANES), self._real) for rows in (1, 2))
        histories = self._states, self._activity, self._arrivals
        kernels.run_forward(self._groups, sums, *histories, bins, fired, arrived, factors, sums.weight.copy())
        self._is_silent = ~fired.any(axis=0)
        return Activity(fired.reshape(n_bins, -1, LANES), arrived.reshape(n_bins, -1, 2, LANES))

    def backward(self, gradient: Activity, silence: float = 1.0) -> FloatArray:
        """The gradient of a loss by the weights of the last `forward`.

        ``silence`` is a factor on the gradient through a neuron that never fired in a trial. Such a neuron
        has a surrogate slope but no true one, and trusting that slope sets every threshold too low.
        """
        fired, arrived = (np.array(each, self._real).reshape(len(each), -1) for each in gradient)
        histories = self._states, self._arrivals, self._bins
        trust = np.where(self._is_silent, silence, 1).astype(self._real)
        scratch = self._by_arrivals, np.zeros_like(self._states[0]), np.zeros_like(fired[0])
        kernels.run_backward(self._groups, self._sums_back, *histories, fired, arrived, trust, *scratch)
        return self._by_weights(self._activity, self._by_arrivals, self._receptor, self._delay, self._n_steps)


def _groups(units: Sequence[Unit], real: np.dtype) -> kernels.Groups:
    """The runs of equal units, as the kernels take them."""
    runs = [(unit, len(list(members))) for unit, members in groupby(units)]
    return kernels.Groups(
        first_unit=np.cumsum([0, *(size for _, size in runs)]),
        first_state=np.cumsum([0, *(size * len(unit.initial) * LANES for unit, size in runs)]),
        first_constant=np.cumsum([0, *(len(unit.constants) for unit, _ in runs)]),
        constants=np.concatenate([unit.constants for unit, _ in runs]).astype(real),
        forward=np.array([unit.forward for unit, _ in runs], np.int64),
        backward=np.array([unit.backward for unit, _ in runs], np.int64),
    )
