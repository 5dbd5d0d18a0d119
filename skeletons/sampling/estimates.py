"""What a skeleton's projections give on average, from a few neurons of each type that stand for all."""

import numpy as np

from brian2wiring.support.arrays import FloatArray
from skeletons.description.data import SkeletonData
from skeletons.description.projections import AT_LEAST_ONE, EXPONENTIAL
from skeletons.description.wirings import PairWiring
from skeletons.sampling.space import Space, length_um

#: Where distance plays no part, so many neurons at the far end give the mean length of wire.
_ENOUGH_FOR_WIRE = 500


def estimated_sums(skeleton: SkeletonData, space: Space, most_visited: int) -> FloatArray:
    """Connections, synapses and µm of wire, each as a matrix over source and target types.

    The first two are exact where distance plays no part, and for a fixed number of inputs. Gap junctions
    are not counted. ``most_visited`` neurons of a type are measured against all others.
    """
    sums = np.zeros((3, *skeleton.probabilities.shape))
    for pair in skeleton.wirings.chemical():
        sums[:, pair.source, pair.target] = _sums(pair, space, most_visited)
    return sums


def estimated_junctions(skeleton: SkeletonData, space: Space, most_visited: int) -> float:
    """The number of gap junctions. Two neurons of one type have one chance of one, and not two."""
    pairs = skeleton.wirings.electrical()
    return sum(_sums(pair, space, most_visited)[0] / (1 + (pair.source == pair.target)) for pair in pairs)


def _sums(pair: PairWiring, space: Space, most_visited: int) -> FloatArray:
    sources, targets, period = space.for_profile(pair)
    ends = [(sources, space.points_um[pair.source]), (targets, space.points_um[pair.target])]
    (centres, true_centres), (others, true_others) = ends[:: -1 if pair.settings.inputs else 1]
    partners, flat = len(others) - (pair.source == pair.target), pair.sigma_um == np.inf
    far = _evenly(len(others), _ENOUGH_FOR_WIRE if flat else len(others))
    visited, sums = _evenly(len(centres), most_visited), np.zeros(3)
    for centre in visited if partners else ():
        own = far[far != centre] if pair.source == pair.target else far
        scaled = length_um(others[own] - centres[centre], period) / pair.sigma_um
        profile = np.exp(-scaled if pair.settings.profile == EXPONENTIAL else -(scaled**2))
        chance = pair.probability * profile
        if pair.settings.inputs:
            connected = synapses = profile * pair.settings.inputs / partners / max(profile.mean(), 1e-300)
        elif pair.settings.rule == AT_LEAST_ONE:
            connected, synapses = chance, -np.log1p(-chance)
        else:
            connected, synapses = 1 - (1 - chance) ** pair.draws, pair.draws * chance
        wire = synapses * np.hypot(*(true_others[own, :2] - true_centres[centre, :2]).T)
        sums += [partners * each.mean() for each in (connected, synapses, wire)]
    return sums * len(centres) / len(visited)


def _evenly(size: int, most: int) -> np.ndarray:
    chosen = min(size, most)
    return ((np.arange(chosen) + 0.5) * size / chosen).astype(int)
