"""A sampled network whose drawn numbers of synapses pass gradients on to the skeleton."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from brian2wiring import Neurons, SynapseTable
from brian2wiring.support.arrays import BoolArray, FloatArray, IntArray
from brian2wiring.support.kernels import kernel
from skeletons.description.skeleton import Skeleton
from skeletons.gradients.circuits import inputs_first, network_of
from skeletons.gradients.network import Network
from skeletons.gradients.numbers import Numbers
from skeletons.gradients.units import spiking_unit


class Sensitivity(NamedTuple):
    """The derivatives of a loss by a skeleton's numbers, each with shape (types, types)."""

    #: By the logarithms of these three.
    probabilities: Any
    sigma: Any
    weights: Any
    #: By the position of the target type along x, in µm.
    positions: Any


class SpikingModel:
    """The differentiable network for any sample that has these neurons."""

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

    def weights_of(self, table: SynapseTable) -> FloatArray:
        """A sample's wiring, as `Network.forward` takes it."""
        weights = np.zeros((len(self.members), len(self.members) - self._n_inputs))
        weights[self._source_of[table.pre], self._source_of[table.post] - self._n_inputs] = (
            table.count * np.abs(table.weight_pA)
        )
        return weights

    def among_survivors(self, weights_pA: FloatArray) -> BoolArray:
        """The pairs of neurons that both have synapses. No probability can give a deleted neuron any."""
        survives = weights_pA.any(axis=1) | np.append(np.ones(self._n_inputs, bool), weights_pA.any(axis=0))
        return np.outer(survives, survives[self._n_inputs :])

    def sensitivity(
        self, skeleton: Skeleton, neurons: Neurons, weights_pA: FloatArray, by_weights: FloatArray
    ) -> Sensitivity:
        """Take a gradient from one sample's weights to the skeleton that it was drawn from."""
        points_um = np.column_stack([neurons.x_um, neurons.y_um])[self.members]
        rule = skeleton.probabilities, skeleton.sigma_um, skeleton.draws * Numbers.of(skeleton).weights_pA
        return Sensitivity(*_by_pair(weights_pA, by_weights, self._types, points_um, *rule))


def linearised(numbers: Numbers, sensitivity: Sensitivity) -> Any:
    """A function of the numbers whose gradient, where the sample was drawn, is that of the loss."""
    factors = numbers.probabilities + 1e-4, numbers.sigma_um, numbers.weights_pA[:, None] + 1e-9
    values = (*map(jnp.log, factors), numbers.positions_um)
    return sum((slope * value).sum() for slope, value in zip(sensitivity, values, strict=True))


@kernel
def _by_pair(
    weights_pA: FloatArray,
    by_weights: FloatArray,
    types: IntArray,
    points_um: FloatArray,
    probabilities: FloatArray,
    sigma_um: FloatArray,
    most_pA: FloatArray,
) -> FloatArray:
    """The four parts of a `Sensitivity`.

    A drawn count stands as its mean plus so many standard deviations, and both of those follow the chance.
    """
    sums, n_inputs = np.zeros((4, *probabilities.shape)), len(types) - weights_pA.shape[1]
    for source in range(len(types)):
        for target in range(n_inputs, len(types)):
            if source != target:
                pre, post, unit = types[source], types[target], target - n_inputs
                x_um = points_um[source, 0] - points_um[target, 0]
                y_um = points_um[source, 1] - points_um[target, 1]
                ratio = (x_um**2 + y_um**2) / sigma_um[pre, post] ** 2
                chance = (probabilities[pre, post] + 1e-4) * np.exp(-ratio)
                mean = most_pA[pre] * chance
                # Near certainty, the standard deviation's slope has no bound.
                spread_slope = (0.5 - chance) / max(1 - chance, 0.05)
                by_chance = by_weights[source, unit] * (
                    mean + (weights_pA[source, unit] - mean) * spread_slope
                )
                sums[0, pre, post] += by_chance
                sums[1, pre, post] += by_chance * 2 * ratio
                sums[2, pre, post] += by_weights[source, unit] * weights_pA[source, unit]
                sums[3, pre, post] += by_chance * 2 * x_um / sigma_um[pre, post] ** 2
    return sums
