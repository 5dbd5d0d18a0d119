"""Positions in any layout, and distances across depth, periodic borders and areas."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from brian2wiring import InputError, Neurons
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.seeds import Seed, child, generator
from skeletons.description.inputs import DEPTH, with_inputs_of_types
from skeletons.description.layouts import Grid
from skeletons.description.sheets import Areas, Sheet, Unplaced
from skeletons.description.wirings import PairWiring
from skeletons.sampling.placement import Census, neurons_at

#: The children of a network's seed. That for the paper's rule is the seed itself.
POSITIONS, INPUTS, SYNAPSES, JUNCTIONS = range(4)


class Space(NamedTuple):
    """The neurons of a network, and what is needed to measure between them."""

    census: Census
    neurons: Neurons
    #: For each type: the index of its first neuron, and the x, y and depth of each.
    starts: IntArray
    points_um: list[FloatArray]

    @classmethod
    def of(cls, census: Census, seed: Seed) -> Space:
        """Place the neurons, and give them the input and values of their types."""
        if isinstance(census.layout, Unplaced):
            points = np.full((sum(census.counts), 2), np.nan)
        elif isinstance(census.layout, Sheet | Areas):
            points = np.concatenate([_scattered(census, k, seed) for k in range(len(census.counts))])
        else:
            points = census.points_um()
        neurons = with_inputs_of_types(neurons_at(census, points), census.kinds, child(seed, INPUTS))
        depth = np.nan_to_num(neurons.extra.get(DEPTH, np.zeros(len(neurons))))
        starts = np.cumsum((0, *census.counts))
        return cls(census, neurons, starts, np.split(np.column_stack([points, depth]), starts[1:-1]))

    def for_profile(self, pair: PairWiring) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The sources and targets as the pair's profile sees them, and the period of each axis or 0.

        The sources are moved by the offset, and the axes are stretched until σ is the same along both.
        """
        sources, targets = self.points_um[pair.source].copy(), self.points_um[pair.target].copy()
        if isinstance(self.census.layout, Unplaced) and (pair.sigma_um < np.inf or pair.settings.speed):
            raise InputError(
                f"From {self.census.names[pair.source]} to {self.census.names[pair.target]}, distance "
                'matters, but the neurons have no positions. Give a layout, or profile = "flat" and no speed.'
            )
        if pair.sigma_um == np.inf:
            return np.zeros_like(sources), np.zeros_like(targets), np.zeros(3)
        theirs, ours = _sheet(self.census, pair.source), _sheet(self.census, pair.target)
        if theirs and ours:
            sources[:, :2] = (sources[:, :2] - theirs.corner_um) * np.divide(ours.size_um, theirs.size_um)
            targets[:, :2] -= ours.corner_um
        if pair.settings.distance != "3d":
            sources[:, 2] = targets[:, 2] = 0
        period = self._period_um(pair.target)
        if not pair.has_direction:
            return sources, targets, period
        sources[:, :2] += pair.offset_um
        sources[:, period > 0] %= period[period > 0]
        stretch = np.array([1 / pair.elongation, pair.elongation, 1])
        return sources * stretch, targets * stretch, period * stretch

    def distance_um(self, pair: PairWiring, pre: IntArray, post: IntArray) -> FloatArray:
        """The way that spikes travel, through depth and across the periodic borders of one area.

        ``pre`` and ``post`` count neurons within their type.
        """
        kinds = self.census.kinds
        apart = isinstance(self.census.layout, Areas) and kinds[pair.source].area != kinds[pair.target].area
        offsets = self.points_um[pair.source][pre] - self.points_um[pair.target][post]
        return length_um(offsets, np.zeros(3) if apart else self._period_um(pair.target))

    def _period_um(self, kind: int) -> FloatArray:
        layout, sheet = self.census.layout, _sheet(self.census, kind)
        if isinstance(layout, Grid) and layout.periodic:
            return np.array([layout.columns, layout.rows, 0]) * layout.spacing_um
        return np.array([*sheet.size_um, 0]) if sheet and sheet.periodic else np.zeros(3)


def length_um(offsets_um: FloatArray, period_um: FloatArray) -> FloatArray:
    """The length of each offset (x, y, depth), the short way round on each axis whose period is not 0."""
    offsets = np.abs(offsets_um)
    if period_um.any():
        offsets = np.minimum(offsets, np.where(period_um > 0, period_um, np.inf) - offsets)
    return np.sqrt(np.einsum("...k,...k", offsets, offsets))


def _sheet(census: Census, kind: int) -> Sheet | None:
    layout = census.layout
    if isinstance(layout, Areas):
        return layout.sheets[census.kinds[kind].area or ""]
    return layout if isinstance(layout, Sheet) else None


def _scattered(census: Census, kind: int, seed: Seed) -> FloatArray:
    """Random points in order of x, so that neighbours in space are near each other in memory."""
    sheet = _sheet(census, kind)
    assert sheet is not None
    shares = generator(seed, POSITIONS, kind).random((census.counts[kind], 2))
    shares[:, 0].sort()
    return shares * sheet.size_um + sheet.corner_um
