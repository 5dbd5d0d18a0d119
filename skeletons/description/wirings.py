"""Works out, from a skeleton's projections, all that holds for each pair of types."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from brian2 import get_dimensions, um

from brian2wiring import InputError
from brian2wiring.errors import suggestion
from brian2wiring.formats.messages import blaming
from brian2wiring.models.units import check_synapse_units
from brian2wiring.network.neurons import ROLES
from brian2wiring.support.arrays import BoolArray, FloatArray
from brian2wiring.support.quantities import magnitude, magnitudes
from skeletons.description.distributions import centre
from skeletons.description.parts import NeuronType
from skeletons.description.projections import (
    AT_LEAST_ONE,
    FLAT,
    GapJunctions,
    Projection,
    Types,
)


class PairWiring(NamedTuple):
    """The wiring from one type to one type, with nothing left open but its weight and delay."""

    source: int
    target: int
    settings: Projection
    probability: float
    draws: int
    #: Infinite if distance plays no part.
    sigma_um: float
    #: σ along x is `sigma_um` times this, and σ along y is `sigma_um` divided by it.
    elongation: float = 1.0
    offset_um: tuple[float, float] = (0.0, 0.0)

    @property
    def has_direction(self) -> bool:
        """Whether the chance depends on more than the distance."""
        return self.elongation != 1 or any(self.offset_um)


class WiringRules(NamedTuple):
    """The parts of a skeleton that decide its wiring."""

    names: Sequence[str]
    kinds: Sequence[NeuronType]
    allowed: BoolArray
    probabilities: FloatArray
    sigma_um: FloatArray | None
    draws: int
    has_weights: bool
    projections: Sequence[Projection]
    gap_junctions: Sequence[GapJunctions]

    def chemical(self) -> list[PairWiring]:
        """Each pair of types that connects, in order of source, once its settings are seen to fit."""
        settings = self.settings()
        fixed = np.reshape([bool(each.inputs) for each in settings.flat], settings.shape)
        connected = np.argwhere((self.probabilities > 0) | fixed).tolist()
        return [self.checked(source, target, settings[source, target]) for source, target in connected]

    def settings(self) -> np.ndarray:
        """For each pair of types, a `Projection` with all that the projections say of it."""
        settings = np.full(self.allowed.shape, Projection(), object)
        for number, projection in enumerate(self.projections, 1):
            chosen = self._pairs(projection, self.allowed, f"projection {number}")
            merged = {id(each): each for each in settings[chosen]}
            merged = {key: each.overruled_by(projection) for key, each in merged.items()}
            settings[chosen] = [merged[id(each)] for each in settings[chosen]]
        return settings

    def electrical(self) -> Iterator[PairWiring]:
        """Each pair of types with gap junctions, whose conductance stands as the weight."""
        modelled = np.array([kind.role != "input" for kind in self.kinds])
        for number, junctions in enumerate(self.gap_junctions, 1):
            chosen = self._pairs(junctions, np.outer(modelled, modelled), f"gap junction {number}")
            shared = {name: getattr(junctions, name) for name in ("profile", "sigma", "distance")}
            settings = Projection(**shared, weight=junctions.conductance)
            shape = _shape(settings, None)
            for source, target in np.argwhere(chosen & ~np.tril(chosen.T, -1)).tolist():
                yield PairWiring(source, target, settings, junctions.probability, 1, *shape)

    def _pairs(self, ends: Projection | GapJunctions, allowed: BoolArray, place: str) -> BoolArray:
        chosen = np.outer(self._types(ends.source, place), self._types(ends.target, place)) & allowed
        if not chosen.any():
            raise InputError(
                f"{place} goes from {ends.source or 'all types'} to {ends.target or 'all types'}, but no "
                "such pair of types can connect. Correct or remove it."
            )
        return chosen

    def _types(self, selection: Types, place: str) -> BoolArray:
        chosen = np.full(len(self.names), selection is None)
        roles, areas = [kind.role for kind in self.kinds], [kind.area or "" for kind in self.kinds]
        for word in [selection] if isinstance(selection, str) else selection or ():
            if word not in (known := [*self.names, *ROLES, *filter(None, areas)]):
                raise InputError(f'{place} names "{word}", no type, role or area.{suggestion(word, known)}')
            chosen |= (
                np.array(self.names if word in self.names else roles if word in ROLES else areas) == word
            )
        return chosen

    def checked(self, source: int, target: int, settings: Projection) -> PairWiring:
        """The wiring of one pair. An `InputError` says why its settings cannot connect it."""
        probability, model = float(self.probabilities[source, target]), self.kinds[target].effective_model
        with blaming(f"from {self.names[source]} to {self.names[target]}"):
            if settings.inputs is not None and probability:
                raise InputError("there is both a probability and a fixed number of inputs. Remove one.")
            if settings.rule == AT_LEAST_ONE and probability == 1:
                raise InputError(f'"{AT_LEAST_ONE}" with a chance of 1 means endless synapses. Lower it.')
            if settings.weight is None and not self.has_weights:
                raise InputError("there is no weight. Give one in a projection, or the skeleton's weights.")
            if settings.weight is not None and get_dimensions(weight := centre(settings.weight)) is not (
                get_dimensions(model.weight_unit)
            ):
                raise InputError(
                    f"the weight is {weight}, but the target's model takes weights like {model.weight_unit}. "
                    "Write it in that unit, or change the model's weight_unit."
                )
            if settings.synapse is not None:
                sending = self.kinds[source]
                check_synapse_units(
                    settings.synapse, None if sending.role == "input" else sending.effective_model, model
                )
            shape = _shape(settings, None if self.sigma_um is None else self.sigma_um[source, target])
        return PairWiring(source, target, settings, probability, self.draws, *shape)


def _shape(settings: Projection, own_um: float | None) -> tuple[float, float, tuple[float, float]]:
    """The σ, the elongation and the offset of a `PairWiring`."""
    x_um, y_um = (float(magnitudes(each, "um", "offset")) for each in settings.offset or (0 * um, 0 * um))
    if settings.profile == FLAT or (settings.sigma is None and own_um is None):
        if settings.profile not in (None, FLAT):
            raise InputError(f'the profile is "{settings.profile}", which needs a sigma.')
        if x_um or y_um:
            raise InputError("there is an offset, but distance plays no part. Give a sigma and a profile.")
        return math.inf, 1.0, (0.0, 0.0)
    if isinstance(settings.sigma, tuple):
        along_x, along_y = (magnitude(each, "um", "sigma") for each in settings.sigma)
        return math.sqrt(along_x * along_y), math.sqrt(along_x / along_y), (x_um, y_um)
    return (
        float(own_um or 0) if settings.sigma is None else magnitude(settings.sigma, "um", "sigma"),
        1.0,
        (x_um, y_um),
    )
