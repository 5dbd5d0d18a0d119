"""Finds the few directions among a skeleton's parameters that change what it does in a closed loop.

Rewards are noisy, and the episodes that an evolution strategy needs grow with the square of the number of
its directions. Of a skeleton's hundreds of parameters, most combinations change no action at all.
"""

import jax
import jax.numpy as jnp
import numpy as np

from brian2wiring import Device
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.seeds import Seed, child, generator
from skeletons.control.imitation import Probing
from skeletons.control.task import Control
from skeletons.damage.conditions import CLEAN
from skeletons.gradients.descent import SpikingDescent
from skeletons.gradients.scanned import jax_device
from skeletons.gradients.stages import SPIKING, DescentPlan, DescentStage
from skeletons.space import SearchSpace

_GRADIENTS_FOR_A_DIRECTION, _BATCHES = 3, 20
#: A parameter with less influence than this share of the usual one is not favoured any further.
_LEAST_INFLUENCE = 0.3


def influential_directions(
    task: Control, space: SearchSpace, count: int, device: Device, seed: Seed
) -> FloatArray:
    """The main axes of the gradients that would add random reflexes to a skeleton's behaviour.

    There are at most ``count``. Those with more influence come first, and are shorter. The last has length 1.
    """
    gradients = _reflex_gradients(task, space, _GRADIENTS_FOR_A_DIRECTION * count, device, seed)
    gradients /= np.linalg.norm(gradients, axis=1, keepdims=True) + 1e-30
    influence = np.sqrt((gradients**2).mean(axis=0))
    scales = (influence + _LEAST_INFLUENCE * np.sqrt((influence**2).mean()) + 1e-30) ** -0.5
    _, sizes, axes = np.linalg.svd(gradients * scales, full_matrices=False)
    # A network that is nearly silent has gradients along a few axes only. The others are as good as any.
    sizes = np.maximum(sizes[:count], 1e-2 * sizes[0] + 1e-30)
    directions = axes[:count] * scales / np.sqrt(sizes)[:, None]
    return directions / np.linalg.norm(directions[-1])


def _reflex_gradients(
    task: Control, space: SearchSpace, count: int, device: Device, seed: Seed
) -> FloatArray:
    """For each of some random linear maps from senses to actions, the gradient of agreeing with it."""
    probing, rng = Probing(task, space.skeleton(space.origin), device), generator(seed, 0)
    plan = DescentPlan(kind=SPIKING, runs=1, steps=min(count, _BATCHES), rates=(0, 0))
    with jax.default_device(jax_device("cpu")):
        descent = SpikingDescent(DescentStage(probing, space, plan, (CLEAN,), child(seed, 1)))
        batches, origin = descent.batches[CLEAN], jnp.asarray(space.origin, jnp.float32)
        senses = batches.targets - batches.targets.mean(axis=(0, 1))
        known = np.dstack([senses / (2 * senses.std() + 1e-9), np.ones(senses.shape[:2])])
        gradients = []
        for step in range(count):
            batches.targets = known @ rng.standard_normal((known.shape[2], len(task.actions)))
            gradients.append(descent.gradient(origin, CLEAN, step)[1])
    return np.nan_to_num(np.array(gradients, float), posinf=0, neginf=0)
