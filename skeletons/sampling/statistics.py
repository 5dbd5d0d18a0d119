"""Synapse counts and wire length, as a skeleton expects them and as a network has them."""

import numpy as np
from numpy.typing import ArrayLike

from brian2wiring import InputError, Neurons, SynapseTable, UnsupportedError
from brian2wiring.errors import suggestion
from brian2wiring.network.anatomy import Totals
from brian2wiring.network.anatomy import observed_totals as observed_totals
from brian2wiring.support.arrays import FloatArray, IntArray, whole_column
from brian2wiring.support.machine import require_memory
from skeletons.description.data import SkeletonData
from skeletons.description.layouts import Grid, Layout
from skeletons.sampling.drafts import Draft
from skeletons.sampling.estimates import estimated_sums
from skeletons.sampling.expectation import expected_sums, with_rule_of_paper
from skeletons.sampling.laws import PairLaws, Sites
from skeletons.sampling.placement import Census
from skeletons.sampling.scaling import at_scale
from skeletons.sampling.space import Space

_BYTES_PER_NEURON = 250
_NEURONS_VISITED = 200
_MOST_NEURONS_SUMMED = 1_000_000


def expected_totals(skeleton: SkeletonData, layout: Layout | None = None) -> Totals:
    """The mean over all networks of that layout. A grid of any size takes milliseconds.

    Beyond the paper's rule, and off a grid beyond a million neurons, whatever depends on distance is
    estimated from 200 neurons of each type.

    Parameters
    ----------
    skeleton : Skeleton
        The skeleton.
    layout : Layout, optional
        Where the neurons sit, and how many there are. Whatever it leaves open is the skeleton's own.

    Returns
    -------
    Totals
    """
    skeleton, layout, _ = at_scale(skeleton, layout)
    census = Census.of(skeleton, layout)
    plain, neurons = with_rule_of_paper(skeleton, layout), sum(census.counts)
    if not (plain and isinstance(layout, Grid)):
        require_memory(_BYTES_PER_NEURON * neurons, "Placing these neurons", "Choose fewer.")
    if plain:
        sums = expected_sums(plain, census, _NEURONS_VISITED if neurons > _MOST_NEURONS_SUMMED else None)
    else:
        sums = estimated_sums(skeleton, Space.of(census, 0), _NEURONS_VISITED)
    return Totals(sum(census.counts), *sums.sum(axis=(1, 2)).tolist())


def connection_probability(
    skeleton: SkeletonData | Draft,
    table: SynapseTable,
    pre: ArrayLike | None = None,
    post: ArrayLike | None = None,
) -> FloatArray:
    """P(i→j), the chance that one draw makes a synapse, for each row of ``table``.

    With ``pre`` and ``post``, indices that broadcast together, it is for those pairs of its neurons. Under
    the rule "at least one", it is the chance of any synapse.

    Parameters
    ----------
    skeleton : Skeleton
        The skeleton.
    table : SynapseTable
        The network.
    pre : array_like, optional
        Indices of neurons at that end, of any shape. By default those of the table's rows.
    post : array_like, optional
        Indices of neurons at that end, of any shape. By default those of the table's rows.

    Returns
    -------
    ndarray of float
        One probability for each row, or for each pair asked for.
    """
    skeleton, laws = with_known_probabilities(skeleton)
    if (pre is None) != (post is None):
        raise InputError("Give both pre and post, or neither.")
    neurons = table.neurons
    driving = set(neurons.type[table.drives.pre])
    if unknown := list(set(neurons.types) - set(skeleton.names) - driving):
        raise InputError(
            f'The skeleton lacks the type "{unknown[0]}".{suggestion(unknown[0], skeleton.names)}'
        )
    i = table.pre if pre is None else _indices(pre, "pre", neurons)
    j = table.post if post is None else _indices(post, "post", neurons)
    return Sites.of(skeleton, laws, neurons).chances(i, j)


def with_known_probabilities(skeleton: SkeletonData | Draft) -> tuple[SkeletonData, PairLaws]:
    """The skeleton at its scale and its laws, unless `connection_probability` does not follow from them."""
    if isinstance(skeleton, Draft):
        sized, laws = skeleton.base, skeleton.laws
    else:
        sized = at_scale(skeleton).skeleton if skeleton.scale != 1 else skeleton
        laws = PairLaws.of(sized)
    if laws.inputs.any():
        raise UnsupportedError(
            "connection_probability, on which pruning and regrowth rest, cannot take a skeleton with a fixed "
            "number of inputs, since no pair then has a chance of its own. Prune at random instead."
        )
    return sized, laws


def _indices(values: ArrayLike, name: str, neurons: Neurons) -> IntArray:
    return whole_column(np.ravel(values), np.size(values), name, 0, len(neurons) - 1).reshape(
        np.shape(values)
    )
