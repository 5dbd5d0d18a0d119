"""Scores the wiring of one minicolumn on the contrast task, in about a millisecond.

Where σ is too small to reach a neighbour and every probability is 0 or 1, all minicolumns are the same
circuit, and a pixel's answer depends on its own spike train alone. Given their number, the times of those
spikes do not depend on the image. So a few hundred trains, each run once, answer for thousands of images.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numba
import numpy as np
from brian2 import ms, pA, um

from brian2wiring.models import GLIF1, GLIF1_INHIBITORY
from brian2wiring.support.kernels import kernel
from skeletons import NeuronType, Skeleton, Weights
from tasks import Contrast

TASK = Contrast()
RECURRENT = TASK.layout.per_column
#: The last row of a wiring is the input neuron, and the last column the output neuron.
SIZE = RECURRENT + 1
STEPS, DRAWS, LANES = round(float(TASK.duration / ms)), 8, 128
#: Where each variable of a neuron begins, with a lane for each train.
V, I_EXC, I_INH, H_EXC, H_INH, WAKES = range(0, 6 * LANES, LANES)
ZERO, ONE = np.float32(0), np.float32(1)
# Keeps a decaying current above the denormal numbers, which are slow.
TRICKLE = np.float32(1e-12)
inlined = numba.njit(inline="always")


@dataclass(frozen=True)
class Column:
    """``wiring[source, target]``, whether each target is inhibitory, and the three weights."""

    wiring: np.ndarray
    inhibitory: np.ndarray
    weights_pA: np.ndarray

    def totals_pA(self):
        """The summed weight of each connection that lies on a path from the input to the output."""
        by_source = np.append(self.weights_pA[1 + self.inhibitory[:RECURRENT]], self.weights_pA[0])
        return _on_paths(DRAWS * self.wiring * by_source[:, None], self.inhibitory)

    def skeleton(self):
        """A type for each neuron."""
        roles = np.where(self.inhibitory[:RECURRENT], "inhibitory", "excitatory").tolist()
        names = [f"{role[0].upper()}{roles[: k + 1].count(role)}" for k, role in enumerate(roles)]
        recurrent = {name: NeuronType(role, 1.0) for name, role in sorted(zip(names, roles, strict=True))}
        probabilities = {
            source: {target: 1.0 for target, total in zip([*names, "out"], row, strict=True) if total}
            for source, row in zip([*names, "in"], self.totals_pA(), strict=True)
        }
        types = {**TASK.inputs, **recurrent, **TASK.outputs}
        return Skeleton(types, probabilities, 10 * um, Weights(*self.weights_pA * pA), layout=TASK.layout)


class Outcome(NamedTuple):
    score: float
    spikes: float


class Scorer:
    """``n_images`` trials of the task, whose pixels share ``n_trains`` spike trains by their counts."""

    def __init__(self, n_trains, n_images, rng):
        trials = TASK.trials(TASK.blank(1, 0).sample().neurons.take("input"), n_images, rng)
        counts = trials.inputs.counts()
        # Dim pixels are common, but seldom make the output fire, so they get fewer trains.
        ordered = np.sort(counts, axis=None)
        need = np.cumsum(ordered.clip(6, 30) ** 1.5)
        lengths = ordered[np.searchsorted(need, (np.arange(n_trains) + 0.5) / n_trains * need[-1])]
        nearest = lengths[np.abs(np.arange(STEPS + 1)[:, None] - lengths).argmin(axis=1)][counts]
        first, end = (np.searchsorted(lengths, nearest, side) for side in ("left", "right"))
        #: Whether each train has a spike in each step.
        self.trains = rng.permuted(np.arange(STEPS) < lengths[:, None], axis=1)
        self._blocks = np.ascontiguousarray(self.trains.reshape(-1, LANES, STEPS).swapaxes(1, 2), np.float32)
        self._train_of_pixel = rng.integers(first, end).astype(np.uint16)
        self._directions = trials.targets / np.linalg.norm(trials.targets, axis=1, keepdims=True)
        self.trains_run = 0

    def answers(self, column):
        """The output neuron's spike count for each train."""
        self.trains_run += len(self.trains)
        return _output_counts(column.totals_pA(), column.inhibitory, _CONSTANTS, self._blocks).ravel()

    def __call__(self, column):
        answers = self.answers(column)
        return Outcome(_mean_cosine(answers, self._train_of_pixel, self._directions), float(answers.sum()))


def _constants(model):
    """For steps of 1 ms, with v at 0 at rest and 1 at threshold, and currents as what they add to v."""
    p = model.parameters
    leak = np.exp(-float(ms * p["g"] / p["C"]))
    gain = (1 - leak) * float(pA / p["g"] / (p["v_threshold"] - p["v_rest"]))
    rates = np.array([float(ms / p["tau_exc"]), float(ms / p["tau_inh"])])
    decays = np.exp(-rates)
    return [leak, *decays, *gain * np.e * rates * decays, float(model.refractory / ms)]


_CONSTANTS = np.array([_constants(GLIF1), _constants(GLIF1_INHIBITORY)], np.float32)


@kernel
def _on_paths(totals, inhibitory):
    fed, heard = totals[RECURRENT] > 0, np.arange(SIZE) == RECURRENT
    for _ in range(RECURRENT):
        for source in range(RECURRENT):
            for target in range(SIZE):
                if totals[source, target]:
                    fed[target] |= fed[source] and not inhibitory[source]
                    heard[source] |= heard[target]
    fed[RECURRENT] = True  # as a row, the input
    return totals * np.outer(fed, fed & heard)


@kernel
def _output_counts(totals, inhibitory, constants, blocks):
    counts = np.zeros((len(blocks), LANES), np.float32)
    active = np.flatnonzero(totals.sum(axis=0))
    for block in range(len(blocks)):
        state, fired = np.zeros((SIZE, 6 * LANES), np.float32), np.zeros((4, SIZE, LANES), np.float32)
        for step in range(STEPS):
            for target in active:
                cell, own = state[target], constants[inhibitory[target]]
                _advance(cell, fired[step & 3, target], own, np.float32(step))
                if totals[RECURRENT, target]:
                    _receive(cell, H_EXC, totals[RECURRENT, target] * own[3], blocks[block, step])
                for source in range(RECURRENT):
                    if totals[source, target] and inhibitory[source]:
                        _receive(cell, H_INH, totals[source, target] * own[4], fired[(step - 1) & 3, source])
                    elif totals[source, target]:
                        _receive(cell, H_EXC, totals[source, target] * own[3], fired[(step - 2) & 3, source])
            for lane in range(LANES):
                counts[block, lane] += fired[step & 3, RECURRENT, lane]
    return counts


@inlined
def _receive(cell, variable, kick, spikes):
    for lane in range(LANES):
        cell[variable + lane] += np.float32(kick) * spikes[lane]


@inlined
def _advance(cell, fired, own, now):
    leak, decay_exc, decay_inh, wakes = own[0], own[1], own[2], now + own[5]
    for k in range(LANES):
        v = leak * cell[V + k] + cell[I_EXC + k] - cell[I_INH + k]
        v = v if cell[WAKES + k] <= now else ZERO
        cell[I_EXC + k] = decay_exc * cell[I_EXC + k] + cell[H_EXC + k]
        cell[I_INH + k] = decay_inh * cell[I_INH + k] + cell[H_INH + k]
        cell[H_EXC + k] = decay_exc * cell[H_EXC + k] + TRICKLE
        cell[H_INH + k] = decay_inh * cell[H_INH + k] + TRICKLE
        spike = ONE if v > ONE else ZERO
        cell[V + k], fired[k] = v - v * spike, spike
        cell[WAKES + k] = max(cell[WAKES + k], wakes * spike)


@kernel
def _mean_cosine(answers, train_of_pixel, directions):
    total = 0.0
    for image in range(len(directions)):
        along, squares = 0.0, 1e-9
        for pixel in range(directions.shape[1]):
            answer = answers[train_of_pixel[image, pixel]]
            along, squares = along + answer * directions[image, pixel], squares + answer * answer
        total += along / np.sqrt(squares)
    return total / len(directions)
