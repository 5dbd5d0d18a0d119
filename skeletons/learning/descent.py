"""Gradient descent on the strengths of one network's connections. Importing this loads JAX."""

from __future__ import annotations

from typing import Any

import jax
import numpy as np
import optax

from brian2wiring import SynapseTable
from brian2wiring.network.connections import ConnectionTable
from brian2wiring.network.weights import in_units_of_targets
from brian2wiring.spikes import step_count
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.progress import reporting
from brian2wiring.support.quantities import magnitude
from brian2wiring.support.seeds import Seed, child, generator
from skeletons.damage.conditions import CLEAN, Condition
from skeletons.description.parts import DELAYS_MS, SENDING
from skeletons.evaluation.checking import checked_trials
from skeletons.evaluation.networks import damaged
from skeletons.evaluation.task import Task
from skeletons.gradients.batches import Batches
from skeletons.gradients.circuits import units_of
from skeletons.gradients.kernels import LANES
from skeletons.gradients.losses import Goal, loss_of
from skeletons.gradients.spiking import SpikingModel
from skeletons.learning.controls import allowed_connections

#: Adam's step size at its peak and at the end, in synapses, and the share of the steps that warm it up.
RATES, WARM_UP = (0.006, 0.0003), 0.02
#: The rates suit neurons of so many possible sources. With fewer, each synapse must move further.
USUAL_SOURCES = 240
#: A strength is counted in synapses. One below the first bound makes no connection.
LEAST, MOST = 0.5, 8.0
#: The share of the steps in which the earlier stretches of a trial count too, and silent types are penalised.
SETTLING, RATE_PENALTY = 0.4, 0.2
SHARPNESS = (2.0, 6.0)
SLOPE_OF_SILENCE = 0.1
_BATCHES_DRAWN, _EARLY_BINS = 32, 5


class SynapseDescent:
    """Moves one strength for each pair of neurons that may connect."""

    def __init__(
        self, task: Task, table: SynapseTable, conditions: tuple[Condition, ...], seed: Seed
    ) -> None:
        self._task, self._conditions, self._seed, self._rng = task, conditions, seed, generator(seed, 0)
        self._start = table._derived(connections=in_units_of_targets(table.connections, table.neurons))
        neurons, self._dt_ms = table.neurons, magnitude(task.dt, "ms", "dt")
        self._n_steps = step_count(task.duration, self._dt_ms)
        self._model = model = SpikingModel(neurons, self._dt_ms, self._n_steps)
        self._units = units_of(neurons, model.members, self._dt_ms, getattr(task, "by_type", True))
        self._targets = model.members[len(neurons.inputs) :]
        self._allowed = allowed_connections(neurons)[np.ix_(model.members, self._targets)]
        self._synapse_pA = _synapse_weights(self._start)
        self._delay_ms = np.array([DELAYS_MS[role] for role in neurons.role])
        self._bins = _bins(task, self._n_steps, self._dt_ms)
        self._by_activity = jax.jit(jax.grad(loss_of(task), has_aux=True))

    def run(self, steps: int, progress: bool) -> SynapseTable:
        """The network after so many steps."""
        with jax.default_device(jax.devices("cpu")[0]), reporting("Training", steps, progress) as report:
            unit_pA = np.abs(self._synapse_pA[self._model.members, None])
            strengths = (self._model.weights_of(self._start) / unit_pA).astype(np.float32)
            most = np.maximum(strengths, MOST) * self._allowed
            peak, last = np.multiply(RATES, USUAL_SOURCES / self._allowed.any(axis=1).sum()).tolist()
            rates = optax.warmup_cosine_decay_schedule(0, peak, int(WARM_UP * steps), steps, last)
            adam = optax.adam(rates, b2=0.99)

            @jax.jit
            def moved(strengths: Any, gradient: Any, state: Any) -> tuple[Any, Any]:
                change, state = adam.update(gradient, state)
                return (strengths + change).clip(0, most), state

            state, usual, losses = adam.init(strengths), 0.0, []
            for step in range(steps):
                if step % _BATCHES_DRAWN == 0:
                    batches = self._batches(step / steps)
                loss, gradient = self._gradient(
                    self.table(np.asarray(strengths)), batches, step, step / steps
                )
                gradient = np.nan_to_num(gradient * unit_pA * self._allowed, posinf=0, neginf=0)
                # A rare trial gives a gradient thousands of times the usual length, and would undo much.
                length = float(np.linalg.norm(gradient)) + 1e-30
                usual = usual * np.clip(length / usual, 0.3, 3) ** 0.1 if usual else length
                strengths, state = moved(strengths, gradient * min(2 * usual / length, 1), state)
                losses.append(loss)
                report(step + 1, f"(loss {np.mean(losses[-50:]):.3f})")
        return self.table(np.asarray(strengths))

    def table(self, strengths: FloatArray) -> SynapseTable:
        """The network of some strengths, which have shape (sources, neurons that are no input)."""
        source, unit = np.nonzero(strengths >= LEAST)
        pre, post = self._model.members[source].astype(np.int32), self._targets[unit].astype(np.int32)
        strength = strengths[source, unit].astype(float)
        count = np.floor(strength + 0.5).astype(np.int32)
        weight_pA = self._synapse_pA[pre] * strength / count
        return self._start._derived(
            connections=ConnectionTable(pre, post, count, weight_pA, self._delay_ms[pre])
        )

    def _batches(self, progress: float) -> Batches:
        neurons, n_trials = self._start.neurons, LANES * _BATCHES_DRAWN
        trials = self._task.search_trials(neurons.take("input"), n_trials, self._rng, progress)
        return Batches(
            checked_trials(self._task, trials, n_trials), neurons, self._dt_ms, self._n_steps, False
        )

    def _gradient(
        self, table: SynapseTable, batches: Batches, step: int, progress: float
    ) -> tuple[float, FloatArray]:
        """The loss of the damaged network on one batch, and its gradient by the weights in pA."""
        condition, network = self._conditions[step % len(self._conditions)], self._model.network
        if condition != CLEAN:
            table = damaged(table, condition, child(self._seed, 1, step))
        weights, noise = self._model.weights_of(table), None
        if condition.noise:
            noise = (1 + condition.noise * self._rng.uniform(-1, 1, 2 * table.n_connections + 1)).clip(0)
        goal = self._goal(batches.targets[batches.deal(network.inputs, self._rng)], progress)
        activity = network.forward(weights, self._bins, len(goal.bin_ms), noise)
        by_activity, loss = self._by_activity(activity, self._units, goal)
        gradient = network.backward(by_activity, SLOPE_OF_SILENCE).astype(float)
        return float(loss), gradient * self._model.among_survivors(
            weights
        ) if condition.deletion else gradient

    def _goal(self, targets: np.ndarray, progress: float) -> Goal:
        bin_ms, early = np.bincount(self._bins) * self._dt_ms, max(1 - progress / SETTLING, 0)
        if getattr(self._task, "in_hertz", False):
            targets = targets * bin_ms[-1] / 1000
        shares = np.append(np.full(len(bin_ms) - 1, early), 1)
        sharpness = float(np.interp(progress, (0, 1), SHARPNESS))
        return Goal(targets, bin_ms, shares / shares.sum(), RATE_PENALTY * float(early), sharpness)


def _synapse_weights(table: SynapseTable) -> FloatArray:
    """For each neuron, the signed mean weight of a synapse from its role, or of all if that role has none."""
    role, rows = table.neurons.role, table.connections
    sizes, weights_pA = rows.count * (rows.weight_pA != 0), np.ones(len(role))
    for name in SENDING:
        own = sizes * (role[rows.pre] == name)
        weights_pA[role == name] = np.average(np.abs(rows.weight_pA), weights=own if own.any() else sizes)
    return np.where(role == "inhibitory", -weights_pA, weights_pA)


def _bins(task: Task, n_steps: int, dt_ms: float) -> IntArray:
    """The bin of each step. The last is the readout window."""
    window = getattr(task, "window", None)
    before = 0 if window is None else n_steps - step_count(window, dt_ms)
    n_early = min(_EARLY_BINS, before)
    return np.minimum(np.arange(n_steps) * n_early // max(before, 1), n_early)
