"""Where a search begins, and the space that it moves in."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from brian2 import pA, um
from scipy.special import expit

from brian2wiring import InputError, NeuronModel
from brian2wiring.errors import suggestion
from brian2wiring.network.neurons import ROLES, Models
from brian2wiring.support.quantities import magnitude
from skeletons.description.layouts import Grid
from skeletons.description.pairs import MOST_TYPES
from skeletons.description.parts import SENDING
from skeletons.description.skeleton import Skeleton
from skeletons.evaluation.regression import Regression
from skeletons.evaluation.task import Task, matched_skeleton, overrides
from skeletons.evolution.settings import GRADIENTS, Search
from skeletons.space import Limits, SearchSpace

#: Excitatory and inhibitory types for a task that does not say. Gradients find more with more types.
_TYPES_FOR_GRADIENTS = (6, 4)
#: The default bounds of σ, in distances between minicolumns. Below the lower, σ would have no gradient.
_SIGMA_RANGE = (27 / 60, 160 / 60)
#: The upper bound where an input enters at only some minicolumns, and so must reach further.
_SIGMA_FOR_SPARSE_INPUT = 200 / 60
_WEIGHT_RANGE = 8.0


@dataclass(frozen=True)
class Start:
    """A skeleton to begin with, and the constraints that hold from there on."""

    skeleton: Skeleton
    frozen: tuple[str, ...]
    masked: tuple[str, ...]
    tied: tuple[tuple[str, ...], ...]
    limits: Limits
    #: Whether the wiring is our own random draw, and so holds no mechanism that could be lost.
    is_random: bool

    def space(self, skeleton: Skeleton, keep_drive: bool) -> SearchSpace:
        """The space around a skeleton that the search has reached from this start."""
        return SearchSpace(skeleton, self.frozen, self.masked, self.tied, keep_drive, self.limits)


def draw_start(task: Task, search: Search, rng: np.random.Generator) -> Start:
    """One start: the user's, the task's own, or random wiring."""
    by_gradients = search.strategy == GRADIENTS
    is_random = search.start is None and (search.types is not None or not overrides(task, "start"))
    if search.types and sum(search.types) > (_room_for_types(task) or MOST_TYPES):
        raise InputError(
            f"types asks for {sum(search.types):,} recurrent types, but each needs a neuron, and the layout "
            f"of {task.name} has room for {_room_for_types(task) or MOST_TYPES:,}. Choose fewer."
        )
    if search.start is not None:
        skeleton = search.start
    elif is_random and by_gradients and not overrides(task, "random_start"):
        skeleton = _dense_random_start(task, search.types or _default_types(task), rng)
    else:
        skeleton = task.random_start(*search.types, rng) if search.types else task.start(rng)
    if not isinstance(skeleton, Skeleton):
        raise InputError(f"The start of {task.name} is {type(skeleton).__name__}, but must be a Skeleton.")
    skeleton.require_paper_style("The search", task.layout)
    skeleton = matched_skeleton(task, skeleton)
    skeleton = _with_models(skeleton.replace(layout=task.layout, notes=""), search.models)
    masked, tied = task.constraints(skeleton)
    limits = dict(search.bounds or {})
    if by_gradients:
        if is_random and isinstance(task, Regression) and not task.by_type:
            skeleton = _with_varied_weights(skeleton, rng)
        if is_random:
            skeleton = _with_weights_for_its_models(skeleton, magnitude(task.dt, "ms", "dt"))
        # The user's bounds come last, and so prevail.
        limits = {
            name: pair for name, pair in _default_limits(skeleton).items() if name not in limits
        } | limits
    groups = tuple(tuple(group) for group in (*tied, *search.tied))
    return Start(skeleton, tuple(search.frozen), (*masked, *search.masked), groups, limits, is_random)


def _room_for_types(task: Task) -> int | None:
    return getattr(task.layout, "per_column", None) or getattr(task.layout, "recurrent", None)


def _default_types(task: Task) -> tuple[int, int]:
    """The task's numbers of types, or else as many of ours as a minicolumn holds."""
    if overrides(task, "recurrent_types"):
        return task.recurrent_types
    if (room := _room_for_types(task)) is None:
        return task.recurrent_types
    inhibitory = min(_TYPES_FOR_GRADIENTS[1], round(0.4 * room))
    return min(_TYPES_FOR_GRADIENTS[0], room - inhibitory), inhibitory


def _dense_random_start(task: Task, types: tuple[int, int], rng: np.random.Generator) -> Skeleton:
    """Independent logits, at a σ that reaches beyond the neighbours, so that most types fire."""
    blank = task.blank(*types)
    counts, is_input = blank.type_counts(), np.equal(blank.roles, "input")
    # The fewer input neurons there are for each recurrent one, the more likely their connections must be.
    lift = np.clip(np.log(0.6 * counts[blank.recurrent].sum() / max(counts[is_input].sum(), 1)), 0, 2.5)
    logits = rng.normal(-3.2, 1.6, blank.allowed.shape) + lift * is_input[:, None]
    sigma_um = rng.uniform(1.5, 2.3) * (task.layout.spacing_um if isinstance(task.layout, Grid) else 60)
    return blank.with_values(probabilities=expit(logits) * blank.allowed, sigma_um=sigma_um)


def _with_varied_weights(skeleton: Skeleton, rng: np.random.Generator) -> Skeleton:
    """Starts range from strong relays of a weak input to weak relays of a strong one.

    That balance decides which types end up as thresholds, and spiking gradients alone do not overturn it.
    """
    return skeleton.with_values(weights_pA=skeleton.weights_pA * np.array([2, 1 / 8, 1]) ** rng.random())


def _with_weights_for_its_models(skeleton: Skeleton, dt_ms: float) -> Skeleton:
    """Random wiring has weights that suit GLIF1. Other neurons get as much more as they need to fire."""
    from skeletons.gradients.units import response_of  # This loads JAX.

    def _suitable_weights(types: Skeleton) -> np.ndarray:
        neurons = types.sample().neurons
        responses = {model: response_of(model, dt_ms) for model in neurons.populations}
        logarithms = np.log(
            [(each.excitation, each.excitation, each.inhibition) for each in responses.values()]
        )
        means = np.exp(
            np.average(logarithms, axis=0, weights=[len(each) for each in neurons.populations.values()])
        )
        # The faster excitatory neurons can fire, the weaker their synapses must be, or activity runs away.
        exciting = [
            model for model, members in neurons.populations.items() if "excitatory" in neurons.role[members]
        ]
        return means / [1, max((responses[model].ceiling_hz for model in exciting), default=1), 1]

    if not any(kind.model for kind in skeleton.kinds):
        return skeleton
    plain = skeleton.replace(types={name: replace(kind, model=None) for name, kind in skeleton.types.items()})
    return skeleton.with_values(
        weights_pA=skeleton.weights_pA * _suitable_weights(skeleton) / _suitable_weights(plain)
    )


def _default_limits(start: Skeleton) -> Limits:
    """A local σ, and weights that are neither so large nor so small that only luck makes a network work."""
    spacing_um = start.layout.spacing_um if isinstance(start.layout, Grid) else 60.0
    sigmas, (low, high) = start.sigma_um[start.allowed], np.multiply(_SIGMA_RANGE, spacing_um)
    if any(kind.role == "input" and kind.columns for kind in start.kinds):
        high = _SIGMA_FOR_SPARSE_INPUT * spacing_um
    limits = {"sigma": (min(low, sigmas.min()) * um, max(high, sigmas.max()) * um)}
    for role, weight in zip(SENDING, start.weights_pA, strict=True):
        if weight:
            limits[f"weights.{role}"] = (weight / _WEIGHT_RANGE * pA, weight * _WEIGHT_RANGE * pA)
    return limits


def _with_models(skeleton: Skeleton, models: Models | None) -> Skeleton:
    """The skeleton with the neuron models that were asked for, by type or role."""
    if models is None:
        return skeleton
    by_key = dict.fromkeys(ROLES[1:], models) if isinstance(models, NeuronModel) else models
    for key in by_key.keys() - set(known := (*skeleton.names, *ROLES[1:])):
        raise InputError(f'models names "{key}", which is no type or role.{suggestion(key, known)}')
    types = {
        name: replace(kind, model=by_key.get(name, by_key.get(kind.role, kind.model)))
        for name, kind in skeleton.types.items()
    }
    return skeleton._replaced_quietly(types=types)
