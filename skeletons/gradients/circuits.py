"""What the two differentiable models of a skeleton share: units, delays and inputs."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from brian2 import Quantity

from brian2wiring import NeuronModel, Neurons, UnsupportedError
from brian2wiring.lowering.timing import delay_steps
from brian2wiring.support.arrays import BoolArray, FloatArray, IntArray
from brian2wiring.support.quantities import magnitude
from skeletons.description.distributions import Distribution
from skeletons.description.parts import DELAYS_MS
from skeletons.description.skeleton import Skeleton
from skeletons.gradients.network import Network, Unit
from skeletons.gradients.outside import models_of
from skeletons.gradients.scanned import ScannedNetwork
from skeletons.gradients.stages import KERNELS
from skeletons.gradients.units import needs_stand_in, response_of
from skeletons.sampling.drafts import laws_say_all, may_connect
from skeletons.sampling.laws import PairLaws

_logger = logging.getLogger("brian2wiring.skeletons")


class Units(NamedTuple):
    """What a loss needs to know about the units of a network, each of which stands for some neurons."""

    #: With shape (output neurons or types, units): the share of each unit in the mean of each output.
    outputs: Any
    #: With shape (recurrent types, units), likewise.
    recurrent: Any
    #: With shape (units, 2): what 1 pA a millisecond, exciting and inhibiting, is worth. 1 gives about 30 Hz.
    drive_per_pA: Any
    #: With shape (types that are no input, units): the share of each unit in the mean of each.
    types: Any


def network_of(
    neurons: Neurons,
    members: IntArray,
    unit_of: Callable[[NeuronModel], Unit],
    delays: IntArray,
    n_steps: int,
    runs_on: str = KERNELS,
) -> Network:
    """A network with a source for each of some neurons, and a unit for each of those that is no input.

    ``delays`` are in steps, by pair of types.
    """
    roles, types = neurons.role[members], neurons.type_index[members]
    units, by_unit = (
        list(map(unit_of, models_of(neurons, members))),
        delays[np.ix_(types, types[roles != "input"])],
    )
    return (Network if runs_on == KERNELS else ScannedNetwork)(
        units, (roles == "inhibitory").tolist(), by_unit, n_steps
    )


def units_of(neurons: Neurons, members: IntArray, dt_ms: float, by_type: bool) -> Units:
    """Describe the units of `network_of`. With ``by_type``, an output is a type, and not a neuron."""
    units = members[neurons.role[members] != "input"]
    types, is_output = neurons.type_index[units], neurons.role[units] == "output"
    responses = [response_of(model, dt_ms) for model in models_of(neurons, members)]
    return Units(
        _means(types if by_type else units, is_output),
        _means(types, ~is_output),
        np.array([(1 / each.excitation, -1 / each.inhibition) for each in responses], np.float32),
        _means(types, np.ones(len(types), bool)),
    )


def check_differentiable(skeleton: Skeleton, dt: Quantity) -> None:
    """Make sure that gradients can pass through a skeleton's networks, and say where a stand-in is used."""
    neurons, dt_ms = skeleton.sample().neurons, magnitude(dt, "ms", "dt")
    _check_wiring_and_types(skeleton)
    delays_of(skeleton, dt_ms)
    modelled = np.flatnonzero(neurons.role != "input")
    for model, name in dict(
        zip(models_of(neurons, modelled)[::-1], neurons.type[modelled][::-1], strict=True)
    ).items():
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


def _check_wiring_and_types(skeleton: Skeleton) -> None:
    drawn = (
        name in kind.effective_model.parameters and isinstance(value, Distribution)
        for kind in skeleton.kinds
        for name, value in (kind.values or {}).items()
    )
    obstacles = {
        "synapse models": any(projection.synapse for projection in skeleton.projections),
        "gap junctions": skeleton.gap_junctions,
        "silenced types": any(kind.silenced for kind in skeleton.kinds),
        "parameters that differ among the neurons of a type": any(drawn),
    }
    if found := list(filter(obstacles.get, obstacles)):
        raise UnsupportedError(f"its differentiable networks have no {' and no '.join(found)}")


def delays_of(skeleton: Skeleton, dt_ms: float) -> IntArray:
    """The delay in steps from each type to each. Where delays vary, it is their mean in one network."""
    laws = PairLaws.of(skeleton)
    delay_ms = laws.delay_ms
    if not laws_say_all(skeleton):
        table = skeleton.sample().chemical
        pairs = np.ravel_multi_index(tuple(table.neurons.type_index[[table.pre, table.post]]), delay_ms.shape)
        counts, sums = (
            np.bincount(pairs, each, delay_ms.size).reshape(delay_ms.shape) for each in (None, table.delay_ms)
        )
        delay_ms = np.where(counts, sums / counts.clip(1), delay_ms)
    return _in_steps(
        delay_ms, skeleton.recurrent[:, None] & may_connect(laws), np.array(skeleton.roles), dt_ms
    )


def usual_delays(neurons: Neurons, dt_ms: float) -> IntArray:
    """`delays_of` the paper's skeletons."""
    roles = neurons.role[np.unique(neurons.type_index, return_index=True)[1]]
    delay_ms = np.array([[DELAYS_MS[role]] for role in roles]) * np.ones(len(roles))
    return _in_steps(delay_ms, delay_ms > 0, roles, dt_ms)


def _in_steps(delay_ms: FloatArray, is_recurrent: BoolArray, roles: np.ndarray, dt_ms: float) -> IntArray:
    steps = delay_steps(delay_ms.ravel(), dt_ms).reshape(delay_ms.shape)
    if not steps[is_recurrent].all():
        raise UnsupportedError(f"at a time step of {dt_ms:g} ms, some recurrent synapses have no delay")
    return np.maximum(steps, (roles != "input")[:, None])


def inputs_first(neurons: Neurons, chosen: IntArray) -> IntArray:
    """Some neurons in the order of a network's sources."""
    return chosen[np.argsort(neurons.role[chosen] != "input", kind="stable")]


def _means(labels: IntArray, included: np.ndarray) -> FloatArray:
    """The matrix that averages the included entries of each label."""
    belongs = (np.unique(labels[included])[:, None] == labels) & included
    return (belongs / belongs.sum(axis=1, keepdims=True)).astype(np.float32)
