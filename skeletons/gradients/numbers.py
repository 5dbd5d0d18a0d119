"""A skeleton's numbers as a differentiable function of the vector that a search moves."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from skeletons.description.skeleton import Skeleton
from skeletons.space import MARGIN, SearchSpace


class Numbers(NamedTuple):
    """What the wiring depends on. Arrays are in the order of the skeleton's types."""

    probabilities: Any
    #: Of the recurrent types; 0 for the others.
    prevalences: Any
    #: The magnitude in pA of a synapse from each type.
    weights_pA: Any
    sigma_um: Any
    #: Where each output type sits on a line; 0 for a type that has no such position.
    positions_um: Any

    @classmethod
    def of(cls, skeleton: Skeleton) -> Numbers:
        """The numbers of one skeleton."""
        weights = skeleton.weights_pA[_weight_of_each_type(skeleton)]
        positions = np.nan_to_num(skeleton.positions_um)
        return cls(skeleton.probabilities, skeleton.prevalences, weights, skeleton.sigma_um, positions)


class Decoder(NamedTuple):
    """`SearchSpace.skeleton` for a space that does not keep the drive, as arrays that JAX can trace."""

    #: For each searched value, its coordinate in the vector, and its change for a change of 1 there.
    coordinate: Any
    unit: Any
    #: For each of `Numbers`, the place of every entry among the values, or -1 if it is fixed.
    places: Numbers
    fixed: Numbers

    @classmethod
    def of(cls, space: SearchSpace) -> Decoder:
        """The decoder of a space."""
        start, size = space.skeleton(space.origin), len(space.start.names)
        places = Numbers(
            probabilities=np.full((size, size), -1),
            prevalences=np.full(size, -1),
            weights_pA=space.places("weights")[_weight_of_each_type(start)],
            sigma_um=space.places("sigma"),
            positions_um=np.full(size, -1),
        )
        places.probabilities[start.allowed] = space.places("probabilities")
        places.prevalences[start.recurrent] = space.places("prevalences")
        places.positions_um[np.isfinite(start.positions_um)] = space.places("positions")
        fixed = Numbers.of(start)._replace(sigma_um=space.start.sigma_um)
        return jax.tree.map(jnp.asarray, cls(*space.coordinates(), places, fixed))

    def numbers(self, vector: Any) -> Numbers:
        """The numbers at a vector that lies within the space's bounds."""
        values = Numbers(*((vector[self.coordinate] * self.unit)[place] for place in self.places))
        searched = Numbers(
            (jax.nn.sigmoid(values.probabilities) - MARGIN) / (1 - 2 * MARGIN),
            jnp.exp(values.prevalences),
            jnp.exp(values.weights_pA),
            jnp.exp(values.sigma_um) * self.fixed.sigma_um,
            values.positions_um,
        )
        return jax.tree.map(
            lambda place, *both: jnp.where(place >= 0, *both), self.places, searched, self.fixed
        )


def _weight_of_each_type(skeleton: Skeleton) -> list[int]:
    """Which of the three weights each type sends. An output type sends none, and gets any."""
    return [{"input": 0, "inhibitory": 2}.get(role, 1) for role in skeleton.roles]
