"""A skeleton's mean field: one unit for each type, wired by the expected sums of weights."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from brian2 import ms

from brian2wiring import Neurons, Spikes
from brian2wiring.support.arrays import FloatArray, IntArray
from skeletons.damage.conditions import CLEAN, Condition
from skeletons.description.skeleton import Skeleton
from skeletons.evaluation.task import Trials
from skeletons.gradients.batches import Batches
from skeletons.gradients.circuits import check_differentiable, inputs_first, network_of, usual_delays
from skeletons.gradients.kernels import LANES
from skeletons.gradients.network import Network
from skeletons.gradients.numbers import Numbers
from skeletons.gradients.outside import Outside
from skeletons.gradients.stages import KERNELS
from skeletons.gradients.units import mean_field_unit
from skeletons.sampling.laws import PairLaws, Sites
from skeletons.sampling.placement import Census
from skeletons.sampling.space import Space

_DISTANCES, _MOST_TARGETS = 24, 100
#: What a mean field cannot foresee, as a share of each sum of weights.
_MISMATCH = 0.04
#: Neurons of a type differ in their wiring. The mean field must bear this share of that difference.
_HETEROGENEITY = 0.35


class TypeDistances(NamedTuple):
    """The distances between neurons, by pair of types, and what a condition does to the wiring.

    A distance counts from the offset, along axes that are stretched until σ is the same along both.
    """

    #: With shape (distances, types, types): the mean number of sources that a target has at each distance.
    neighbours: Any
    #: 1 where ``neighbours`` counts the target itself.
    itself: Any
    distance_um: Any
    #: The neurons of each type, in the network that ``neighbours`` describes.
    counts: Any
    #: As in `PairLaws`.
    draws: Any
    inputs: Any
    is_exponential: Any
    #: A row for each of the network's sources and units, with a 1 in the column of its type.
    sources: Any
    units: Any
    pruning: Any
    #: The share of synapses that random damage leaves.
    survival: Any
    #: The variance that jitter and noise add to a synapse's weight, as a share of its square.
    variance: Any


def representatives(neurons: Neurons) -> IntArray:
    """One neuron of each type, the inputs first."""
    return inputs_first(neurons, np.unique(neurons.type_index, return_index=True)[1])


def mean_field_network(
    neurons: Neurons,
    dt_ms: float,
    n_steps: int,
    precision: str = "float32",
    delays: IntArray | None = None,
    runs_on: str = KERNELS,
) -> Network:
    """A network with one source for each type. It gets the mean of background and currents, and no noise."""
    members, delays = representatives(neurons), usual_delays(neurons, dt_ms) if delays is None else delays
    network = network_of(
        neurons, members, lambda model: mean_field_unit(model, dt_ms, precision), delays, n_steps, runs_on
    )
    network.expose(Outside.of(neurons, members[neurons.role[members] != "input"], dt_ms, None))
    return network


def distances_of(skeleton: Skeleton, condition: Condition) -> TypeDistances:
    """Measure the distances in a skeleton's layout, or in the condition's if that has one."""
    census = Census.of(skeleton, skeleton.resolve(condition.layout_for(skeleton.layout)))
    laws, size, space = PairLaws.of(skeleton), len(skeleton.names), Space.of(census, 0)
    sites, members = (
        Sites.of(skeleton, laws, space.neurons),
        np.split(np.arange(space.starts[-1]), space.starts[1:-1]),
    )
    sigma_um = np.where(laws.sigma_um < np.inf, laws.sigma_um, 0)
    # Distances are binned, up to where the profile has died away.
    scale_um = (np.where(laws.is_exponential, 8, 4) * sigma_um).max() / _DISTANCES or 1.0
    pairs, lengths, itself = np.zeros((3, size, size, _DISTANCES))
    for source, target in np.argwhere(skeleton.allowed):
        targets = members[target][:: 1 + len(members[target]) // _MOST_TARGETS]
        distances = sigma_um[source, target] * sites.scaled_distances(members[source][:, None], targets)
        bins = np.minimum(distances / scale_um + 1e-9, _DISTANCES - 1).astype(int)
        pairs[source, target] = np.bincount(bins.ravel(), minlength=_DISTANCES) / len(targets)
        lengths[source, target] = np.bincount(bins.ravel(), distances.ravel(), _DISTANCES) / len(targets)
        itself[source, target, bins[0, 0]] = source == target
    order, occurs = np.argsort(np.not_equal(skeleton.roles, "input"), kind="stable"), pairs.any(axis=(0, 1))
    return TypeDistances(
        neighbours=pairs[:, :, occurs].transpose(2, 0, 1),
        itself=itself[:, :, occurs].transpose(2, 0, 1),
        distance_um=(lengths.sum(axis=(0, 1))[occurs] / pairs.sum(axis=(0, 1))[occurs])[:, None, None],
        counts=np.array(census.counts, float),
        draws=laws.draws.astype(float),
        inputs=laws.inputs.astype(float),
        is_exponential=laws.is_exponential,
        sources=np.eye(size)[order],
        units=np.eye(size)[order[skeleton.roles.count("input") :]],
        pruning=condition.pruning or None,
        survival=(1 - condition.random_pruning) * (1 - condition.deletion),
        variance=(condition.jitter**2 + 0.3 * condition.noise**2) / 3,
    )


def expected_counts(numbers: Numbers, distances: TypeDistances) -> Any:
    """The neurons of each type, as real numbers that follow the prevalences smoothly."""
    is_recurrent = numbers.prevalences > 0
    total = jnp.where(is_recurrent, distances.counts, 0).sum()
    return jnp.where(is_recurrent, total * numbers.prevalences / numbers.prevalences.sum(), distances.counts)


def summed_weights(
    numbers: Numbers, counts: Any, distances: TypeDistances, normal: FloatArray | None
) -> tuple[Any, Any]:
    """The summed weight that a neuron gets from each type, and the wire that this takes.

    ``normal`` holds standard normal numbers, which stand for the chance in one network's wiring. None gives
    the mean.
    """
    sources = jnp.maximum(distances.neighbours * (counts / distances.counts)[:, None] - distances.itself, 0)
    scaled = distances.distance_um / numbers.sigma_um
    chance = numbers.probabilities * jnp.exp(-jnp.where(distances.is_exponential, scaled, scaled**2))
    of_a_pair = jnp.where(distances.draws > 0, distances.draws * chance, -jnp.log1p(-chance.clip(max=0.99)))
    synapses = distances.survival * sources * of_a_pair
    if distances.pruning is not None:
        synapses *= jax.lax.stop_gradient(_surviving(chance, synapses * counts, distances.pruning))
    mean = synapses.sum(axis=0) + distances.survival * distances.inputs
    variance = (
        synapses * ((1 - chance) * (1 + distances.variance) + distances.variance * distances.draws * chance)
    ).sum(axis=0)
    relative = jnp.maximum(variance, 0) * (1 / counts + _HETEROGENEITY**2) / (mean**2 + 1e-4) + _MISMATCH**2
    spread = jnp.sqrt(jnp.log1p(relative))
    weights = numbers.weights_pA * mean * (1 if normal is None else jnp.exp(spread * normal - spread**2 / 2))
    wire = (synapses * distances.distance_um).sum() / (mean.sum() + 1e-6)
    return distances.sources @ weights @ distances.units.T, wire


def predicted_activity(skeleton: Skeleton, inputs: Spikes, dt_ms: float, n_steps: int) -> FloatArray:
    """The share of each type's neurons that fires in each step."""
    unwired = skeleton.with_values(probabilities=np.zeros(skeleton.allowed.shape))
    check_differentiable(unwired, dt_ms * ms)
    neurons, distances = unwired.sample().neurons, distances_of(skeleton, CLEAN)
    network, parts = mean_field_network(neurons, dt_ms, n_steps), []
    weights = jax.jit(summed_weights)(Numbers.of(skeleton), distances.counts, distances, None)[0]
    batches = Batches(
        Trials(inputs, np.zeros(getattr(inputs, "n_trials", 1))), neurons, dt_ms, n_steps, by_type=True
    )
    for first in range(0, inputs.n_trials, LANES):
        batches.write(chosen := np.arange(first, min(first + LANES, inputs.n_trials)), network.inputs)
        fired = network.forward(weights, np.arange(n_steps), n_steps).fired
        parts.append(np.concatenate([network.inputs, fired], axis=1)[:, :, : len(chosen)])
    return np.concatenate(parts, axis=2).transpose(2, 0, 1) @ distances.sources


def _surviving(chance: Any, synapses: Any, share: Any) -> Any:
    """Which entries are left when ``share`` of the synapses go, the least likely first."""
    levels = jnp.geomspace(1e-4, 1, 24)
    below = (synapses[..., None] * (chance[..., None] < levels)).sum(axis=(0, 1, 2)) / (synapses.sum() + 1e-6)
    threshold = jnp.interp(share, below + 1e-6 * jnp.arange(len(levels)), levels)
    return chance >= threshold
