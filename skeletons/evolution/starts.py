"""Where a search begins, and the space that it moves in."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from brian2 import ms, pA, um
from scipy.special import expit

from brian2wiring import InputError, NeuronModel
from brian2wiring.errors import suggestion
from brian2wiring.network.neurons import ROLES, Models
from brian2wiring.support.quantities import magnitude
from skeletons.description.layouts import Grid
from skeletons.description.pairs import MOST_TYPES
from skeletons.description.sheets import Areas, Sheet, Unplaced
from skeletons.description.skeleton import Skeleton
from skeletons.evaluation.regression import Regression
from skeletons.evaluation.task import Task, matched_skeleton, overrides
from skeletons.evolution.ends import with_ends_of_task
from skeletons.evolution.settings import GRADIENTS, Search
from skeletons.parameters import parameters_of
from skeletons.sampling.laws import PairLaws
from skeletons.sampling.partners import partners
from skeletons.sampling.scaling import at_its_size
from skeletons.space import Limits, SearchSpace

#: Excitatory and inhibitory types for a task that does not say. Gradients find more with more types.
_TYPES_FOR_GRADIENTS = (6, 4)
#: The default bounds of σ, in distances between minicolumns. Below the lower, σ would have no gradient.
_SIGMA_RANGE = (27 / 60, 160 / 60)
#: The upper bound where an input enters at only some minicolumns, and so must reach further.
_SIGMA_FOR_SPARSE_INPUT = 200 / 60
_WEIGHT_RANGE = 8.0
#: In distances between minicolumns too. Offsets as long as the grid would let a skeleton read its borders.
_LONGEST_OFFSET, _SPREAD_OF_OFFSETS = 150 / 60, 40 / 60
_LONGEST_DELAY, _GREATEST_ELONGATION = 20 * ms, 3.0
#: Random starts suit neurons that have about so many recurrent neurons within reach.
_USUAL_PARTNERS = 130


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
    free: tuple[str, ...] = ()

    def space(self, skeleton: Skeleton, keep_drive: bool) -> SearchSpace:
        """The space around a skeleton that the search has reached from this start."""
        return SearchSpace(skeleton, self.frozen, self.masked, self.tied, keep_drive, self.limits, self.free)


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
    skeleton = matched_skeleton(task, with_ends_of_task(task, at_its_size(skeleton), rng))
    skeleton = _with_models(skeleton.replace(layout=task.layout, notes=""), search.models)
    if "delays" in search.free:
        skeleton = skeleton.replace(dt=task.dt)
    masked, tied = task.constraints(skeleton)
    if by_gradients and is_random:
        if isinstance(task, Regression) and not task.by_type:
            skeleton = _with_varied_weights(skeleton, rng)
        skeleton = _with_weights_for_its_models(skeleton, magnitude(task.dt, "ms", "dt"))
    if is_random:
        skeleton = _with_random_shapes(skeleton, search, rng)
    limits = dict(search.bounds or {})
    # The user's bounds come last, and so prevail.
    limits = {name: pair for name, pair in _default_limits(skeleton, search) if name not in limits} | limits
    groups = tuple(tuple(group) for group in (*tied, *search.tied))
    constraints = tuple(search.frozen), (*masked, *search.masked), groups, limits
    return Start(skeleton, *constraints, is_random, tuple(search.free))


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
    sigma_um = rng.uniform(1.5, 2.3) * _spacing_um(blank)
    wired = blank.with_values(
        probabilities=expit(logits) * PairLaws.of(blank).takes_probability,
        sigma_um=sigma_um if blank.has_sigma else None,
    )
    if not isinstance(task.layout, Sheet | Areas | Unplaced):
        return wired
    within_reach = [
        partners(wired, pair) for pair in wired.wirings.chemical() if blank.recurrent[pair.source]
    ]
    crowding = np.mean(within_reach) * blank.recurrent.sum() / _USUAL_PARTNERS
    return wired.with_values(probabilities=expit(logits - np.log(crowding)) * (wired.probabilities > 0))


def _spacing_um(skeleton: Skeleton) -> float:
    return skeleton.layout.spacing_um if isinstance(skeleton.layout, Grid) else 60.0


def _with_random_shapes(skeleton: Skeleton, search: Search, rng: np.random.Generator) -> Skeleton:
    """Each pair with a σ and an offset of its own, as far as those are free, and the drive that it had."""
    if not (free := [word for word in search.free if word in ("sigmas", "offsets")]):
        return skeleton
    limits = {name: pair for name, pair in _default_limits(skeleton, search) if name in free}
    space = SearchSpace(skeleton, search.frozen, limits=limits, free=free)
    coordinate, unit = space.coordinates()
    vector, spacing_um = space.origin.copy(), _spacing_um(skeleton)
    for kind in free:
        places = space.places(kind)[space.places(kind) >= 0]
        if kind == "sigmas":
            low, high = np.log(np.multiply(_SIGMA_RANGE, spacing_um))
            values = rng.uniform(low, high, len(places))
        else:
            values = rng.normal(0, _SPREAD_OF_OFFSETS * spacing_um * rng.random(), len(places))
        vector[coordinate[places]] = values / unit[places]
    return space.skeleton(vector)


def _with_varied_weights(skeleton: Skeleton, rng: np.random.Generator) -> Skeleton:
    """Starts range from strong relays of a weak input to weak relays of a strong one.

    That balance decides which types end up as thresholds, and spiking gradients alone do not overturn it.
    """
    factors = np.array([2, 1 / 8, 1]) ** rng.random()
    return (
        skeleton.with_values(weights_pA=skeleton.weights_pA * factors) if skeleton.has_weights else skeleton
    )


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

    if not skeleton.has_weights or not any(kind.model for kind in skeleton.kinds):
        return skeleton
    plain = skeleton.replace(
        types={
            name: replace(kind, model=None, values=None, background=None)
            for name, kind in skeleton.types.items()
        },
        projections=(),
    )
    return skeleton.with_values(
        weights_pA=skeleton.weights_pA * _suitable_weights(skeleton) / _suitable_weights(plain)
    )


def _default_limits(start: Skeleton, search: Search) -> Iterator[tuple[str, tuple[Any, Any]]]:
    """Local wiring, and weights that are not so large or so small that only luck makes a network work."""
    laws, spacing_um = PairLaws.of(start), _spacing_um(start)
    parameters = parameters_of(start, laws, search.free)
    if "offsets" in search.free:
        longest = max(_LONGEST_OFFSET * spacing_um, np.linalg.norm(laws.offset_um, axis=2).max())
        yield "offsets", (-longest * um, longest * um)
    if parameters["elongations"].names:
        most = max(_GREATEST_ELONGATION, laws.elongation.max(), 1 / laws.elongation.min())
        yield "elongations", (1 / most, most)
    if "delays" in search.free:
        yield "delays", (None, max(_LONGEST_DELAY, laws.delay_ms.max() * ms))
    if search.strategy != GRADIENTS:
        return
    low, high = np.multiply(_SIGMA_RANGE, spacing_um)
    if any(kind.role == "input" and kind.columns for kind in start.kinds):
        high = _SIGMA_FOR_SPARSE_INPUT * spacing_um
    for kind, sigmas in (
        ("sigma", start.sigma_um[start.allowed]),
        ("sigmas", np.exp(parameters["sigmas"].values)),
    ):
        if len(parameters[kind].names):
            yield kind, (min(low, sigmas.min()) * um, max(high, sigmas.max()) * um)
    for kind, weights_pA in (("weights", start.weights_pA), ("pair weights", laws.weight_pA)):
        for name, weight in zip(parameters[kind].names, weights_pA[parameters[kind].where], strict=True):
            if weight:
                yield name, (weight / _WEIGHT_RANGE * pA, weight * _WEIGHT_RANGE * pA)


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
