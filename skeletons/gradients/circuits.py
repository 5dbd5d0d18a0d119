"""What the two differentiable models of a skeleton share: units, delays and inputs."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from brian2 import Quantity

from brian2wiring import NeuronModel, Neurons, UnsupportedError
from brian2wiring.lowering.timing import delay_steps
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.quantities import magnitude
from skeletons.description.skeleton import Skeleton
from skeletons.gradients.network import Network, Unit
from skeletons.gradients.units import needs_stand_in, response_of
from skeletons.sampling.sampler import DELAYS_MS

_logger = logging.getLogger("brian2wiring.skeletons")


class Units(NamedTuple):
    """What a loss needs to know about the units of a network, each of which stands for some neurons."""

    #: With shape (output neurons or types, units): the share of each unit in the mean of each output.
    outputs: Any
    #: With shape (recurrent types, units), likewise.
    recurrent: Any
    #: With shape (units, 2): what 1 pA a millisecond, exciting and inhibiting, is worth. 1 gives about 30 Hz.
    drive_per_pA: Any


def network_of(
    neurons: Neurons, members: IntArray, unit_of: Callable[[NeuronModel], Unit], dt_ms: float, n_steps: int
) -> Network:
    """A network with a source for each of some neurons, and a unit for each of those that is no input."""
    roles = neurons.role[members]
    units = [unit_of(model) for model in _models(neurons, members)]
    return Network(units, (roles == "inhibitory").tolist(), _delays(roles, dt_ms).tolist(), n_steps)


def units_of(neurons: Neurons, members: IntArray, dt_ms: float, by_type: bool) -> Units:
    """Describe the units of `network_of`. With ``by_type``, an output is a type, and not a neuron."""
    units = members[neurons.role[members] != "input"]
    types, is_output = neurons.type_index[units], neurons.role[units] == "output"
    responses = [response_of(model, dt_ms) for model in _models(neurons, members)]
    return Units(
        _means(types if by_type else units, is_output),
        _means(types, ~is_output),
        np.array([(1 / each.excitation, -1 / each.inhibition) for each in responses], np.float32),
    )


def check_differentiable(skeleton: Skeleton, dt: Quantity) -> None:
    """Make sure that gradients can pass through a skeleton's networks, and say where a stand-in is used."""
    skeleton.require_paper_style("The mean field")
    neurons, dt_ms = skeleton.sample().neurons, magnitude(dt, "ms", "dt")
    _delays(neurons.role, dt_ms)
    for model, members in neurons.populations.items():
        name = neurons.type[members[0]]
        try:
            response_of(model, dt_ms)
        except UnsupportedError as reason:
            raise UnsupportedError(
                f'the model of "{name}" cannot be differentiated, since {reason}'
            ) from None
        if needs_stand_in(model, dt_ms):
            _logger.warning(
                f'The model of "{name}" is not linear in its potential, so its equations do not hold for '
                "a mean. The mean field uses a leaky, adapting stand-in that is fitted to its response."
            )


def _delays(roles: np.ndarray, dt_ms: float) -> IntArray:
    """The delay of each role's synapses, in steps."""
    delays = delay_steps(np.array([DELAYS_MS[role] for role in roles]), dt_ms)
    if not delays[np.isin(roles, ("excitatory", "inhibitory"))].all():
        raise UnsupportedError(f"at a time step of {dt_ms:g} ms, some recurrent synapses have no delay")
    return delays


def inputs_first(neurons: Neurons, chosen: IntArray) -> IntArray:
    """Some neurons in the order of a network's sources."""
    return chosen[np.argsort(neurons.role[chosen] != "input", kind="stable")]


def _models(neurons: Neurons, members: IntArray) -> list[NeuronModel]:
    """The model of each of ``members`` that is no input."""
    model_of = {index: model for model, indices in neurons.populations.items() for index in indices.tolist()}
    return [model_of[index] for index in members.tolist() if index in model_of]


def _means(labels: IntArray, included: np.ndarray) -> FloatArray:
    """The matrix that averages the included entries of each label."""
    belongs = (np.unique(labels[included])[:, None] == labels) & included
    return (belongs / belongs.sum(axis=1, keepdims=True)).astype(np.float32)
