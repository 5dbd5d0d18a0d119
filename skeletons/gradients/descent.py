"""Follows the gradient of a task's loss, through the mean field or through sampled spiking networks."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from brian2wiring.spikes import step_count
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.quantities import magnitude
from brian2wiring.support.seeds import child, generator
from skeletons.control.imitation import Snippets
from skeletons.damage.conditions import Condition
from skeletons.description.data import SkeletonData
from skeletons.description.layouts import Grid
from skeletons.description.skeleton import Skeleton
from skeletons.evaluation.task import Task
from skeletons.gradients import mean_field
from skeletons.gradients.batches import Batches
from skeletons.gradients.circuits import Units, delays_of, units_of
from skeletons.gradients.kernels import LANES
from skeletons.gradients.losses import Goal, Loss, loss_of
from skeletons.gradients.network import Network
from skeletons.gradients.numbers import Decoder
from skeletons.gradients.scanned import jax_device
from skeletons.gradients.spiking import SpikingModel, linearised
from skeletons.gradients.stages import KERNELS, MEAN_FIELD, DescentStage
from skeletons.sampling.drafts import Draft, neurons_vary

_MOST_BATCHES_DRAWN = 64
_MOST_EARLY_BINS = 7
_WARM_UP_STEPS = 8
#: Neurons whose places are drawn stay for so many steps, since the trials are made for them.
_STEPS_WITH_THE_SAME_NEURONS = 24
#: The loss for each µm of a mean synapse's length, or of σ.
_WIRE_CHARGE = 2e-4
_SLOPE_OF_SILENCE = 0.1
#: A longer gradient has exploded, and is damped by a further factor, down to a least one.
_EXPLODED, _FURTHER_DAMPING, _STRONGEST_DAMPING = 30.0, 0.7, 0.02
#: A loss has fallen off a cliff when it exceeds the best by this factor and this margin.
_FALL = (1.4, 0.15)
_ADAM = optax.scale_by_adam(b2=0.99)


def descend(stage: DescentStage) -> FloatArray:
    """Take the steps of one stage.

    The result is the vector that was reached, and then the readout window's loss in the last quarter of the
    steps.
    """
    with jax.default_device(jax_device("cpu" if stage.runs_on == KERNELS else stage.runs_on)):
        return (_MeanFieldDescent if stage.plan.kind == MEAN_FIELD else SpikingDescent)(stage).run()


class _Anchor:
    """Returns a descent to its last good point when the loss jumps, as it does when activity runs away."""

    def __init__(self, vector: Any, n_steps: int) -> None:
        self._n_steps, self._loss = n_steps, np.inf
        self._safe = self._stretch_began = vector
        #: A factor on the step size, which each fall lowers.
        self.caution = 1.0

    def held(self, vector: Any, losses: list[float]) -> Any:
        """``vector``, unless a stretch of steps ends here whose loss was far above that of the best."""
        if len(losses) % self._n_steps:
            return vector
        loss = float(np.mean(losses[-self._n_steps :]))
        if loss > _FALL[0] * self._loss + _FALL[1]:
            vector, self.caution = self._safe, max(0.8 * self.caution, 0.3)
            self._loss *= 1.1  # The best stretch may have been lucky.
        elif loss < 1.1 * self._loss:
            self._safe, self._loss = self._stretch_began, min(loss, 1.1 * self._loss)
        self._stretch_began = vector
        return vector


class _Descent(ABC):
    """What both kinds of stage share: the trials, the readout window and the optimiser."""

    by_type: bool
    #: As a multiple of the usual length. A longer gradient is shortened to this.
    longest_gradient: float
    #: So many losses give a mean that can be trusted.
    steps_in_a_stretch: int
    #: A factor on the gradient for each neuron that it passes.
    damping = 1.0

    def __init__(self, stage: DescentStage) -> None:
        self.stage, self.task, self.space, self.rng = stage, stage.task, stage.space, generator(stage.seed)
        self.dt_ms = magnitude(self.task.dt, "ms", "dt")
        self.n_steps = step_count(self.task.duration, self.dt_ms)
        self.bins = _bins(self.task, self.n_steps, self.dt_ms)
        self.bin_ms = np.bincount(self.bins) * self.dt_ms
        self.decoder, self.start = Decoder.of(self.space), self.space.skeleton(self.space.origin)
        self.delays = delays_of(self.start, self.dt_ms)
        self.loss_and_gradient = _with_gradient(loss_of(self.task))
        self.renews_neurons = not self.by_type and neurons_vary(self.start, self.task.layout)
        self.draw_neurons(0)

    def draw_neurons(self, step: int) -> None:
        """The neurons for each condition from this step on, and their trials."""
        plan, conditions, self.seed_of_neurons = (
            self.stage.plan,
            self.stage.conditions,
            child(self.stage.seed, step),
        )
        self.neurons = {
            each: each.network(self.drawable(self.space.origin), self.task.layout, 0).neurons
            for each in conditions
        }
        steps = min(plan.steps, _STEPS_WITH_THE_SAME_NEURONS) if self.renews_neurons else plan.steps
        n_trials, self.batches = LANES * min(-(-steps // len(conditions)), _MOST_BATCHES_DRAWN), {}
        for condition, neurons in self.neurons.items():
            trials = self.task.search_trials(neurons.take("input"), n_trials, self.rng, plan.progress)
            self.batches[condition] = Batches(trials, neurons, self.dt_ms, self.n_steps, self.by_type)

    def drawable(self, vector: Any) -> Skeleton | Draft:
        """What draws networks at a vector, with the neurons that the stage has now."""
        drawable, prevalences = self.space.drawable(np.asarray(vector, float)), self.start.prevalences
        if not isinstance(drawable, Draft):
            return drawable.with_values(prevalences=prevalences)
        base = drawable.base.with_values(prevalences=prevalences)
        return replace(drawable, base=base, seed_of_neurons=self.seed_of_neurons)

    def run(self) -> FloatArray:
        plan, conditions = self.stage.plan, self.stage.conditions
        vector, bounds = jnp.asarray(self.space.origin, jnp.float32), np.array(self.space.bounds, np.float32)
        moments, losses = (_ADAM.init(vector), jnp.float32(0.5)), []
        anchor = _Anchor(vector, self.steps_in_a_stretch)
        for step in range(plan.steps):
            loss, gradient = self.gradient(vector, conditions[step % len(conditions)], step)
            if self._has_exploded(gradient):
                self.damping, gradient = _FURTHER_DAMPING * self.damping, 0 * gradient
            rate = plan.rate_at(step) * min((step + 1) / _WARM_UP_STEPS, 1) * anchor.caution
            vector, moments = _update(vector, moments, gradient, rate, bounds, self.longest_gradient)
            losses.append(float(loss) if np.isfinite(loss) else 1e3)
            vector = anchor.held(vector, losses)
        return np.append(self.finished(np.array(vector, float)), np.mean(losses[-len(losses) // 4 :]))

    def _has_exploded(self, gradient: Any) -> bool:
        """A circuit that fires by itself is often chaotic. A gradient then grows with each neuron."""
        is_restless = any(each.stimulation.features for each in self.neurons.values())
        return is_restless and self.damping > _STRONGEST_DAMPING and not jnp.linalg.norm(gradient) < _EXPLODED

    @abstractmethod
    def gradient(self, vector: Any, condition: Condition, step: int) -> tuple[Any, Any]:
        """The loss on one batch, and its gradient by the vector."""

    def finished(self, vector: FloatArray) -> FloatArray:
        return vector

    def by_weights(
        self, network: Network, units: Units, weights: Any, condition: Condition, step: int, noise: Any = None
    ) -> tuple[Any, FloatArray]:
        """The loss on one batch, and its gradient by the network's weights."""
        batches, plan = self.batches[condition], self.stage.plan
        targets = batches.targets[batches.deal(network.inputs, self.rng)]
        if getattr(self.task, "in_hertz", False):
            targets = targets * self.bin_ms[-1] / 1000
        shares = np.append(np.full(len(self.bin_ms) - 1, plan.early_at(step)), 1)
        goal = Goal(
            targets,
            self.bin_ms,
            shares / shares.sum(),
            plan.rate_penalty,
            plan.sharpness,
            min(self.stage.max_rate_Hz, 1e9),
        )
        activity = network.forward(weights, self.bins, len(self.bin_ms), noise)
        by_activity, loss = self.loss_and_gradient(activity, units, goal)
        return loss, network.backward(by_activity, _SLOPE_OF_SILENCE, self.damping)


class _MeanFieldDescent(_Descent):
    """Descent through one unit for each type."""

    by_type, longest_gradient, steps_in_a_stretch = True, 1.0, 40

    def __init__(self, stage: DescentStage) -> None:
        super().__init__(stage)
        neurons = self.neurons[stage.conditions[0]]
        self.network = mean_field.mean_field_network(
            neurons, self.dt_ms, self.n_steps, delays=self.delays, runs_on=stage.runs_on
        )
        self.units = jax.device_put(units_of(neurons, mean_field.representatives(neurons), self.dt_ms, True))
        self.distances_by_condition = {
            each: jax.device_put(mean_field.distances_of(self.start, each)) for each in stage.conditions
        }
        layout = self.start.layout
        places = layout.per_column if isinstance(layout, Grid) else getattr(layout, "recurrent", None)
        #: The share of the recurrent neurons that the rarest type must have, or 0 to keep whole numbers.
        self.least_share = (
            1 / places
            if places and stage.plan.moves_prevalences and self.start.prevalences[self.start.recurrent].all()
            else 0.0
        )

    def gradient(self, vector: Any, condition: Condition, step: int) -> tuple[Any, Any]:
        normal = self.rng.standard_normal(self.start.allowed.shape, np.float32)
        given = vector, self.decoder, self.distances_by_condition[condition], normal, self.least_share
        loss, by_weights = self.by_weights(self.network, self.units, _mean_weights(*given), condition, step)
        return loss, _mean_field_gradient(*given, by_weights)

    def finished(self, vector: FloatArray) -> FloatArray:
        """Neurons come in whole numbers, so the probabilities make up for the rounding of each type's."""
        if not self.least_share:
            return vector
        skeleton: SkeletonData = self.space.draft(vector).base
        counts, recurrent = skeleton.type_counts(), skeleton.recurrent
        wanted = np.where(
            recurrent, counts[recurrent].sum() * skeleton.prevalences / skeleton.prevalences.sum(), counts
        )
        probabilities = np.minimum(skeleton.probabilities * (wanted / counts)[:, None], 1)
        return self.space.rewired(
            vector, probabilities, counts * skeleton.prevalences.sum() / counts[recurrent].sum()
        )


class SpikingDescent(_Descent):
    """Descent through a fresh sampled network in each step."""

    # The few trials near a decision's boundary give the long gradients that place it.
    by_type, longest_gradient, steps_in_a_stretch = False, 5.0, 15

    def __init__(self, stage: DescentStage) -> None:
        super().__init__(stage)
        by_type, self.models = getattr(self.task, "by_type", True), dict[int, tuple[SpikingModel, Units]]()
        for neurons in self.neurons.values():
            if len(neurons) not in self.models:
                model = SpikingModel(
                    neurons,
                    self.dt_ms,
                    self.n_steps,
                    width=stage.plan.width,
                    delays=self.delays,
                    runs_on=stage.runs_on,
                )
                self.models[len(neurons)] = (
                    model,
                    jax.device_put(units_of(neurons, model.members, self.dt_ms, by_type)),
                )

    def gradient(self, vector: Any, condition: Condition, step: int) -> tuple[Any, Any]:
        """The loss of one sampled network on one batch, and its gradient."""
        if step % _STEPS_WITH_THE_SAME_NEURONS == 0:
            if step and self.renews_neurons:
                self.draw_neurons(step)
            for neurons in self.neurons.values():
                self.models[len(neurons)][0].expose(neurons, self.rng)
        skeleton = self.drawable(vector)
        table = condition.network(skeleton, self.task.layout, child(self.stage.seed, step))
        model, units = self.models[table.n_neurons]
        weights, noise = model.weights_of(table), None
        if condition.noise:
            noise = np.maximum(1 + condition.noise * self.rng.uniform(-1, 1, 2 * table.n_connections + 1), 0)
        loss, by_weights = self.by_weights(model.network, units, weights, condition, step, noise)
        if condition.deletion:
            by_weights = by_weights * model.among_survivors(weights)
        sensitivity = model.sensitivity(skeleton, table.neurons, weights, by_weights)
        return loss, _spiking_gradient(vector, self.decoder, sensitivity)


def _bins(task: Task | Snippets, n_steps: int, dt_ms: float) -> IntArray:
    """The bin of each step. The last is the readout window, and the others are about as long."""
    window = getattr(task, "window", None)
    window_steps = n_steps if window is None else step_count(window, dt_ms)
    if isinstance(task, Snippets):
        return np.arange(n_steps) // window_steps
    before = max(n_steps - window_steps, 0)
    n_before = min(-(-before // window_steps), _MOST_EARLY_BINS)
    return np.minimum(np.arange(n_steps) * n_before // max(before, 1), n_before)


@cache
def _with_gradient(loss: Loss) -> Callable[..., Any]:
    return jax.jit(jax.grad(loss, has_aux=True))


@jax.jit
def _update(
    vector: Any, state: tuple[Any, Any], gradient: Any, rate: Any, bounds: Any, longest: Any
) -> tuple[Any, Any]:
    """A step of Adam, kept within the bounds. Its state also tracks the median length of the gradient."""
    moments, usual = state
    gradient = jnp.nan_to_num(gradient, posinf=0, neginf=0).clip(-1e12, 1e12)
    length = jnp.linalg.norm(gradient) + 1e-12
    allowed = jnp.minimum(length, longest * usual)
    direction, moments = _ADAM.update(gradient * (allowed / length), moments)
    return jnp.clip(vector - rate * direction, *bounds), (
        moments,
        usual * (length / usual).clip(0.3, 3) ** 0.1,
    )


def _wiring(
    vector: Any, decoder: Decoder, distances: mean_field.TypeDistances, normal: Any, least_share: Any
) -> tuple[Any, Any]:
    """The mean field's weights, and the charge for wire and for types that would have less than a neuron."""
    numbers = decoder.numbers(vector)
    counts = jnp.where(least_share > 0, mean_field.expected_counts(numbers, distances), distances.counts)
    weights, wire_um = mean_field.summed_weights(numbers, counts, distances, normal)
    shares = numbers.prevalences / numbers.prevalences.sum()
    too_rare = jnp.where(shares > 0, jax.nn.relu(1 - shares / jnp.maximum(least_share, 1e-9)), 0)
    return weights, _WIRE_CHARGE * wire_um + 2 * (too_rare**2).sum()


@jax.jit
def _mean_weights(*given: Any) -> Any:
    return _wiring(*given)[0]


@jax.jit
def _mean_field_gradient(
    vector: Any, decoder: Decoder, distances: Any, normal: Any, least_share: Any, by_weights: Any
) -> Any:
    wiring = partial(_wiring, decoder=decoder, distances=distances, normal=normal, least_share=least_share)
    return jax.vjp(wiring, vector)[1]((by_weights, 1.0))[0]


@jax.jit
@jax.grad
def _spiking_gradient(vector: Any, decoder: Decoder, sensitivity: Any) -> Any:
    numbers = decoder.numbers(vector)
    is_searched = decoder.places.sigma_um >= 0
    mean_sigma_um = jnp.where(is_searched, numbers.sigma_um, 0).sum() / jnp.maximum(is_searched.sum(), 1)
    return linearised(numbers, sensitivity) + 0.7 * _WIRE_CHARGE * mean_sigma_um
