"""A skeleton's numbers as a differentiable function of the vector that a search moves."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from skeletons.description.data import SkeletonData
from skeletons.parameters import MARGIN
from skeletons.sampling.laws import PairLaws, weight_of_each_type
from skeletons.space import SearchSpace

#: The σ that stands for a flat profile.
_ENDLESS_UM = 1e9


class Numbers(NamedTuple):
    """What the wiring depends on. Arrays are in the order of the skeleton's types, and most over pairs."""

    probabilities: Any
    #: Of the recurrent types; 0 for the others.
    prevalences: Any
    #: The magnitude of a synapse.
    weights_pA: Any
    sigma_um: Any
    elongations: Any
    offsets_um: Any
    #: Where each output type sits on a line; 0 for a type that has no such position.
    positions_um: Any

    @classmethod
    def of(cls, skeleton: SkeletonData, laws: PairLaws | None = None) -> Numbers:
        """The numbers of one skeleton, or of a draft's base and laws."""
        laws = laws or PairLaws.of(skeleton)
        shape = np.minimum(laws.sigma_um, _ENDLESS_UM), laws.elongation, laws.offset_um
        positions = np.nan_to_num(skeleton.positions_um)
        return cls(skeleton.probabilities, skeleton.prevalences, laws.weight_pA, *shape, positions)


class Decoder(NamedTuple):
    """`SearchSpace.skeleton` for a space that does not keep the drive, as arrays that JAX can trace."""

    #: For each searched value, its coordinate in the vector, and its change for a change of 1 there.
    coordinate: Any
    unit: Any
    #: For each of `Numbers`, the place of every entry among the values, or -1 if it is fixed.
    places: Numbers
    fixed: Numbers
    #: The σ that a searched value of 0 stands for, and the length that an offset may have.
    unit_of_sigma: Any
    longest_offset_um: Any

    @classmethod
    def of(cls, space: SearchSpace) -> Decoder:
        """The decoder of a space."""
        draft, laws = space.draft(space.origin), space.laws

        def places_of(kind: str) -> Any:
            places = np.full(space.parameters[kind].where.shape, -1)
            places[space.parameters[kind].where] = space.places(kind)
            return places

        by_role = places_of("weights")[weight_of_each_type(space.start)][:, None]
        places = Numbers(
            probabilities=places_of("probabilities"),
            prevalences=places_of("prevalences"),
            weights_pA=np.maximum(places_of("pair weights"), np.where(laws.has_common_weight, by_role, -1)),
            sigma_um=np.maximum(places_of("sigmas"), np.where(laws.has_common_sigma, places_of("sigma"), -1)),
            elongations=places_of("elongations"),
            offsets_um=places_of("offsets"),
            positions_um=places_of("positions"),
        )
        limits = (
            1.0 if "sigmas" in space.free else space.start.sigma_um,
            space.longest_offset_um.clip(max=_ENDLESS_UM),
        )
        fixed = Numbers.of(draft.base, draft.laws)
        return jax.tree.map(jnp.asarray, cls(*space.coordinates(), places, fixed, *limits))

    def numbers(self, vector: Any) -> Numbers:
        """The numbers at a vector that lies within the space's bounds."""
        values = vector[self.coordinate] * self.unit
        # A place of -1 must read a harmless number, since even a discarded overflow spoils the gradient.
        own = Numbers(*(jnp.where(place >= 0, values[place], 0) for place in self.places))
        searched = Numbers(
            (jax.nn.sigmoid(own.probabilities) - MARGIN) / (1 - 2 * MARGIN),
            jnp.exp(own.prevalences),
            jnp.exp(own.weights_pA),
            jnp.exp(own.sigma_um) * self.unit_of_sigma,
            jnp.exp(own.elongations),
            own.offsets_um,
            own.positions_um,
        )
        numbers = jax.tree.map(
            lambda place, *both: jnp.where(place >= 0, *both), self.places, searched, self.fixed
        )
        lengths = jnp.sqrt((numbers.offsets_um**2).sum(axis=2) + 1e-12)
        shortening = self.longest_offset_um / jnp.maximum(lengths, self.longest_offset_um)
        return numbers._replace(offsets_um=numbers.offsets_um * shortening[..., None])
