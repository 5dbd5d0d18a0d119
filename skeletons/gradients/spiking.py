"""A sampled network whose drawn numbers of synapses pass gradients on to the skeleton."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from brian2wiring import Neurons, SynapseTable
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.kernels import kernel
from skeletons.description.skeleton import Skeleton
from skeletons.gradients.circuits import inputs_first, network_of
from skeletons.gradients.network import Network
from skeletons.gradients.numbers import Numbers
from skeletons.gradients.units import spiking_unit


class Sensitivity(NamedTuple):
    """The derivatives of a loss by the logarithms of a skeleton's numbers, each with shape (types, types)."""

    probabilities: Any
    sigma: Any
    weights: Any


class SpikingModel:
    """The differentiable network for any sample that has these neurons.

    Parameters
    ----------
    neurons : Neurons
        The neurons of a sampled network.
    dt_ms : float
        The time step.
    n_steps : int
        The length of a trial.
    precision : {"float32", "float64"}, default "float32"
        In float64, the network gives Brian2's spikes.
    width : float, default 1
        As for `spiking_unit`.
    """

    def __init__(
        self, neurons: Neurons, dt_ms: float, n_steps: int, precision: str = "float32", width: float = 1.0
    ) -> None:
        #: The neuron that each source is.
        self.members = members = inputs_first(neurons, np.arange(len(neurons)))
        self.network: Network = network_of(
            neurons, members, lambda model: spiking_unit(model, dt_ms, precision, width), dt_ms, n_steps
        )
        self._source_of, self._n_inputs = np.argsort(members), len(neurons.inputs)
        self._types = neurons.type_index[members]
        points = np.column_stack([neurons.x_um, neurons.y_um])[members]
        squares = ((points[:, None] - points[self._n_inputs :]) ** 2).sum(axis=2)
        self._squares_um2, distance = np.unique(squares.round(), return_inverse=True)
        self._distance = distance.reshape(squares.shape)

    def weights_of(self, table: SynapseTable) -> FloatArray:
        """A sample's wiring, as `Network.forward` takes it.

        Parameters
        ----------
        table : SynapseTable
            A network with this model's neurons.

        Returns
        -------
        ndarray, shape (sources, units)
        """
        weights = np.zeros(self._distance.shape)
        weights[self._source_of[table.pre], self._source_of[table.post] - self._n_inputs] = (
            table.count * np.abs(table.weight_pA)
        )
        return weights

    def sensitivity(self, skeleton: Skeleton, weights_pA: FloatArray, by_weights: FloatArray) -> Sensitivity:
        """Take a gradient from one sample's weights to the skeleton that it was drawn from.

        Parameters
        ----------
        skeleton : Skeleton
            The skeleton.
        weights_pA, by_weights : ndarray, shape (sources, units)
            The result of `weights_of`, and that of `Network.backward`.

        Returns
        -------
        Sensitivity
        """
        sigmas, sigma_of = np.unique(skeleton.sigma_um, return_inverse=True)
        ratios = self._squares_um2 / sigmas[:, None] ** 2
        rule = skeleton.probabilities, sigma_of.reshape(skeleton.sigma_um.shape), ratios, np.exp(-ratios)
        most_pA = skeleton.draws * Numbers.of(skeleton).weights_pA
        return Sensitivity(*_by_pair(weights_pA, by_weights, self._types, self._distance, *rule, most_pA))


def linearised(numbers: Numbers, sensitivity: Sensitivity) -> Any:
    """A function of the numbers whose gradient, where the sample was drawn, is that of the loss.

    Parameters
    ----------
    numbers : Numbers
        A skeleton's numbers.
    sensitivity : Sensitivity
        Measured at those numbers.

    Returns
    -------
    scalar
    """
    logarithms = numbers.probabilities + 1e-4, numbers.sigma_um, numbers.weights_pA[:, None] + 1e-9
    return sum((slope * jnp.log(value)).sum() for slope, value in zip(sensitivity, logarithms, strict=True))


@kernel
def _by_pair(
    weights_pA: FloatArray,
    by_weights: FloatArray,
    types: IntArray,
    distance: IntArray,
    probabilities: FloatArray,
    sigma_of: IntArray,
    ratios: FloatArray,
    gaussians: FloatArray,
    most_pA: FloatArray,
) -> FloatArray:
    """The three parts of a `Sensitivity`.

    A drawn count stands as its mean plus so many standard deviations, and both of those follow the chance.
    """
    sums, n_inputs = np.zeros((3, *probabilities.shape)), len(types) - distance.shape[1]
    for source in range(len(types)):
        for unit in range(distance.shape[1]):
            if source != unit + n_inputs:
                pair = types[source], types[n_inputs + unit]
                place = sigma_of[pair], distance[source, unit]
                chance = (probabilities[pair] + 1e-4) * gaussians[place]
                mean = most_pA[pair[0]] * chance
                # Near certainty, the standard deviation's slope has no bound.
                spread_slope = (0.5 - chance) / max(1 - chance, 0.05)
                by_chance = by_weights[source, unit] * (
                    mean + (weights_pA[source, unit] - mean) * spread_slope
                )
                sums[0, pair[0], pair[1]] += by_chance
                sums[1, pair[0], pair[1]] += by_chance * 2 * ratios[place]
                sums[2, pair[0], pair[1]] += by_weights[source, unit] * weights_pA[source, unit]
    return sums
