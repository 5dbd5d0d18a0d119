"""A skeleton that a search only tries out.

Projections for a hundred pairs of types take far longer to write and to sample than a small network takes
to run. A draft keeps their numbers in arrays, and draws from those.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from brian2 import ms, um

from brian2wiring import SynapseTable
from brian2wiring.support.arrays import BoolArray
from brian2wiring.support.seeds import Seed, generator
from skeletons.description.data import SkeletonData
from skeletons.description.distributions import Distribution, Value, centre
from skeletons.description.layouts import Layout
from skeletons.description.parts import NeuronType
from skeletons.description.projections import Projection
from skeletons.description.sheets import Areas, Sheet
from skeletons.sampling.laws import PairLaws, Sites
from skeletons.sampling.placement import Census
from skeletons.sampling.sampler import sample_network
from skeletons.sampling.scaling import Sized
from skeletons.sampling.space import SYNAPSES, Space

#: What a search may change for each pair of types.
FREE = ("sigmas", "offsets", "weights", "delays")
_MOST_NEURONS_PAIRED = 1500


@dataclass(frozen=True, eq=False)
class Draft:
    """``base``, but with what ``laws`` hold of the kinds in ``free``. Its scale is 1."""

    base: SkeletonData
    laws: PairLaws
    free: tuple[str, ...] = ()
    #: If given, this seed draws the neurons of every sample.
    seed_of_neurons: Seed | None = None

    def sample(self, layout: Layout | None = None, seed: Seed = 0) -> SynapseTable:
        """A network with the same statistics as those of `skeleton`, but not the one that its seed gives."""
        base, layout = self.base, self.base.resolve(layout)
        census = Census.of(base, layout)
        if not neurons_vary(base, layout):
            space = _space_of(census, 0)
        else:
            space = (
                Space.of(census, seed)
                if self.seed_of_neurons is None
                else _space_of(census, self.seed_of_neurons)
            )
        if sum(census.counts) > _MOST_NEURONS_PAIRED or not laws_say_all(base):
            return sample_network(Sized(self.skeleton, layout), seed, False, space)
        sites = Sites.of(base, self.laws, space.neurons)
        pre, post, count = sites.connections(generator(seed, SYNAPSES))
        pair = sites.types[pre], sites.types[post]
        signs = np.where(np.equal(base.roles, "inhibitory"), -1, 1)[:, None]
        columns = (signs * self.laws.weight_pA)[pair], self.laws.delay_ms[pair]
        return SynapseTable(space.neurons, pre, post, count, *columns, dt_ms=base.dt_ms)

    @cached_property
    def skeleton(self) -> Any:
        """The skeleton, with a projection for each pair that connects. Distances are rounded to 0.01 µm."""
        if not self.free:
            return self.base
        base, projections, own = self.base, list(self.base.projections), dict[Any, Projection]()
        # Those that an earlier search wrote are written anew, so that they do not pile up.
        while projections and {projections[-1].source, projections[-1].target} <= set(base.names):
            earlier = projections.pop()
            ends = earlier.source, earlier.target
            own[ends] = earlier.overruled_by(own[ends]) if ends in own else earlier
        settings = base.wirings.settings()
        for at in map(tuple, np.argwhere((base.probabilities > 0) | (self.laws.inputs > 0))):
            ends = base.names[at[0]], base.names[at[1]]
            if changes := dict(self._changes(at, settings[at])):
                own[ends] = replace(own[ends], **changes) if ends in own else Projection(*ends, **changes)
        order = sorted(own, key=lambda ends: [base.names.index(str(end)) for end in ends])
        return base.replace(projections=[*projections, *map(own.get, order)])

    def _changes(self, at: tuple[int, ...], settings: Projection) -> Iterator[tuple[str, Any]]:
        laws = self.laws
        if "sigmas" in self.free and laws.sigma_um[at] < np.inf:
            widths = (laws.sigma_um[at] * laws.elongation[at] ** np.array([1, -1])).round(2).clip(0.01)
            yield "sigma", widths[0] * um if widths[0] == widths[1] else widths * um
        if "offsets" in self.free and laws.sigma_um[at] < np.inf:
            yield "offset", (laws.offset_um[at].round(2) + 0.0) * um
        if "weights" in self.free:
            unit = self.base.kinds[at[1]].effective_model.weight_unit
            yield "weight", _centred(settings.weight, float(f"{laws.weight_pA[at]:.5g}") * unit)
        if "delays" in self.free:
            yield "delay", _centred(settings.delay, laws.delay_ms[at] * ms)


def _centred(earlier: Value | None, value: Any) -> Value:
    """``value``, or the distribution that was there, scaled to have that as its centre."""
    if isinstance(earlier, Distribution) and float(value) and float(centre(earlier)):
        return earlier * (float(value) / float(centre(earlier)))
    return value


def laws_say_all(skeleton: SkeletonData) -> bool:
    """Whether nothing but the counts is left to chance, and `PairLaws` leave nothing out."""
    return not skeleton.gap_junctions and not any(
        each.inputs
        or each.synapse
        or each.speed is not None
        or isinstance(each.weight, Distribution)
        or isinstance(each.delay, Distribution)
        for each in skeleton.projections
    )


def neurons_vary(skeleton: SkeletonData, layout: Layout) -> bool:
    """Whether the neurons' places or values differ from sample to sample."""
    return isinstance(layout, Sheet | Areas) or any(map(_is_drawn, skeleton.kinds))


def _is_drawn(kind: NeuronType) -> bool:
    values = kind.current, *(kind.values or {}).values()
    return kind.depth is not None or any(isinstance(value, Distribution) for value in values)


def may_connect(laws: PairLaws) -> BoolArray:
    """The pairs that connect, or would with a probability."""
    return laws.takes_probability | (laws.inputs > 0)


# The engine keeps its plans for as long as it meets the same neurons.
_space_of = lru_cache(maxsize=64)(Space.of)
