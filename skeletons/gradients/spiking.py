"""A sampled network whose drawn numbers of synapses pass gradients on to the skeleton."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from brian2wiring import Neurons, SynapseTable
from brian2wiring.support.arrays import BoolArray, FloatArray, IntArray
from skeletons.description.data import SkeletonData
from skeletons.gradients.circuits import inputs_first, network_of, usual_delays
from skeletons.gradients.network import Network
from skeletons.gradients.numbers import Numbers
from skeletons.gradients.outside import Outside
from skeletons.gradients.stages import KERNELS
from skeletons.gradients.units import spiking_unit
from skeletons.sampling.drafts import Draft
from skeletons.sampling.laws import PairLaws, Sites


class Sensitivity(NamedTuple):
    """The derivatives of a loss by a skeleton's numbers, each with shape (types, types)."""

    #: By the logarithms of these four.
    probabilities: Any
    sigma: Any
    weights: Any
    elongations: Any
    #: By the offset, in µm.
    x: Any
    y: Any


class SpikingModel:
    """The differentiable network for any sample that has these neurons.

    ``delays`` are in steps, by pair of types, and by default the paper's.
    """

    def __init__(
        self,
        neurons: Neurons,
        dt_ms: float,
        n_steps: int,
        precision: str = "float32",
        width: float = 1.0,
        delays: IntArray | None = None,
        runs_on: str = KERNELS,
    ) -> None:
        #: The neuron that each source is.
        self.members = members = inputs_first(neurons, np.arange(len(neurons)))
        delays = usual_delays(neurons, dt_ms) if delays is None else delays
        self.network: Network = network_of(
            neurons,
            members,
            lambda model: spiking_unit(model, dt_ms, precision, width),
            delays,
            n_steps,
            runs_on,
        )
        self._source_of, self._n_inputs, self._dt_ms = np.argsort(members), len(neurons.inputs), dt_ms
        self.expose(neurons, np.random.default_rng(0))

    def expose(self, neurons: Neurons, rng: np.random.Generator) -> None:
        """Take the starting values of other such neurons, and fresh background and noise."""
        if neurons.stimulation.features:
            outside = Outside.of(neurons, self.members[self._n_inputs :], self._dt_ms, rng)
            self.network.expose(outside, int(rng.integers(2**62)))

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
        self, skeleton: SkeletonData | Draft, neurons: Neurons, weights_pA: FloatArray, by_weights: FloatArray
    ) -> Sensitivity:
        """Take a gradient from one sample's weights to the skeleton that it was drawn from."""
        base, laws = (
            (skeleton.base, skeleton.laws)
            if isinstance(skeleton, Draft)
            else (skeleton, PairLaws.of(skeleton))
        )
        slopes = (
            Sites.of(base, laws, neurons).take(self.members).slopes(laws.weight_pA, weights_pA, by_weights)
        )
        # A fixed number of inputs has no chance for a gradient to follow, but it has a weight.
        slopes[[0, 1, 3, 4, 5]] *= laws.inputs == 0
        return Sensitivity(*slopes)


def linearised(numbers: Numbers, sensitivity: Sensitivity) -> Any:
    """A function of the numbers whose gradient, where the sample was drawn, is that of the loss."""
    factors = numbers.probabilities + 1e-4, numbers.sigma_um, numbers.weights_pA + 1e-9, numbers.elongations
    # Moving a target does what moving the offset the other way does.
    shifts = numbers.offsets_um[..., 0] - numbers.positions_um, numbers.offsets_um[..., 1]
    values = (*map(jnp.log, factors), *shifts)
    return sum((slope * value).sum() for slope, value in zip(sensitivity, values, strict=True))
