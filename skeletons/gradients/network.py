"""Units, wired by a matrix, run through a batch of trials forwards and then backwards."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.machine import require_memory
from skeletons.gradients import kernels
from skeletons.gradients.kernels import LANES
from skeletons.gradients.outside import CURRENT, Outside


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
    #: The names of the state's rows, and the step as a JAX function of those by name and of the arrivals.
    variables: tuple[str, ...]
    step: Callable[..., Any]


class Activity(NamedTuple):
    """What each unit did in each bin of time, or the derivatives of a loss by that."""

    #: Spikes, with shape (bins, units, trials).
    fired: Any
    #: The summed weights in pA that excited and that inhibited, with shape (bins, units, 2, trials).
    arrived: Any


class Network:
    """The memory for `LANES` trials of some units, which any wiring among them can use.

    The sources are the inputs and then the units. ``delay`` is in steps, for each source or for each source
    and unit. That of a unit is at least 1.
    """

    def __init__(
        self, units: Sequence[Unit], inhibits: Sequence[bool], delay: ArrayLike, n_steps: int
    ) -> None:
        self._real, self._n_steps, self._n_units = np.dtype(units[0].precision), n_steps, len(units)
        self._receptor, n_sources = np.array(inhibits, np.int64), len(inhibits)
        self._delay = np.reshape(delay, (n_sources, -1)) + np.zeros(len(units), np.int64)
        self._by_weights = kernels.by_weights_of_spikes if units[0].spikes else kernels.by_weights_of_rates
        initial, lead = np.concatenate([unit.initial for unit in units]), int(self._delay.max())
        per_step = (len(initial) + n_sources + 4 * len(units)) * LANES * self._real.itemsize
        require_memory(
            per_step * n_steps + 64 * n_sources * len(units),
            f"The gradient of {len(units):,} neurons over {n_steps:,} steps",
            "Search on a smaller layout or shorter trials, or use the strategy nes.",
        )
        self._units, self._groups = units, _groups(units, self._real)
        self._states = self._zeros(n_steps + 1, len(initial))
        self._states[0] = initial.repeat(LANES)
        self._activity = self._zeros(lead + n_steps, n_sources)
        self._arrivals = self._zeros(n_steps, 2 * len(units))
        self._by_arrivals = self._zeros(n_steps + lead, 2 * len(units))
        #: The activity of the inputs, with shape (steps, inputs, trials). Write to it before `forward`.
        self.inputs = self._activity.reshape(lead + n_steps, -1, LANES)[lead:, : n_sources - len(units)]
        self.expose(Outside(np.zeros((0, len(units), 2, LANES)), np.zeros((0, len(units), LANES)), {}))

    def expose(self, outside: Outside, seed: int = 0) -> None:
        """Let background, currents and starting values act on all further runs."""
        self._outside, self._rng = outside, np.random.default_rng(seed)
        for name, values in outside.starts.items():
            units, rows = self._rows_of(name)
            given = ~np.isnan(values[units])
            self._states[0].reshape(-1, LANES)[rows[given]] = values[units[given], None]
        units, rows = self._rows_of(CURRENT if len(outside.currents) else "")
        arrivals, currents = (
            np.ascontiguousarray(each, self._real).reshape(len(each), int(np.prod(each.shape[1:])))
            for each in (outside.arrivals, outside.currents[:, units])
        )
        self._injected = arrivals, currents, (rows[:, None] * LANES + np.arange(LANES)).ravel()

    def _rows_of(self, variable: str) -> tuple[IntArray, IntArray]:
        """The units that have a variable, and its row in the state for each."""
        first = np.cumsum([0, *(len(unit.variables) for unit in self._units)])
        units = [k for k, unit in enumerate(self._units) if variable in unit.variables]
        rows = [first[k] + self._units[k].variables.index(variable) for k in units]
        return np.array(units, np.int64), np.array(rows, np.int64)

    def _chosen_rows(self) -> IntArray:
        """The row of the input from outside that each step takes."""
        return self._rng.integers(
            max(len(self._outside.arrivals), len(self._outside.currents), 1), size=self._n_steps
        )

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
        outside = kernels.Injections(self._chosen_rows(), *self._injected)
        kernels.run_forward(
            self._groups, sums, *histories, bins, fired, arrived, factors, sums.weight.copy(), outside
        )
        self._is_silent = ~fired.any(axis=0)
        return Activity(fired.reshape(n_bins, -1, LANES), arrived.reshape(n_bins, -1, 2, LANES))

    def backward(self, gradient: Activity, silence: float = 1.0, damping: float = 1.0) -> FloatArray:
        """The gradient of a loss by the weights of the last `forward`.

        ``silence`` is a factor on the gradient through a neuron that never fired in a trial. Such a neuron
        has a surrogate slope but no true one, and trusting that slope sets every threshold too low.
        ``damping`` is a factor on the gradient through every neuron.
        """
        fired, arrived = (np.array(each, self._real).reshape(len(each), -1) for each in gradient)
        histories = self._states, self._arrivals, self._bins
        trust = (damping * np.where(self._is_silent, silence, 1)).astype(self._real)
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
