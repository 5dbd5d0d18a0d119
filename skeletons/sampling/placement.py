"""A skeleton's neurons in a layout, and the square cells in which the sampler looks them up."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from brian2wiring import Neurons
from brian2wiring.network.space import Torus
from brian2wiring.support.arrays import FloatArray, IntArray
from skeletons.description.data import SkeletonData
from skeletons.description.layouts import Coordinates, Grid, Layout, Line
from skeletons.description.parts import NeuronType
from skeletons.description.sheets import Areas, Sheet
from skeletons.sampling.drawing import REACH, CellLattice

#: A search meets the same small networks again and again. Large ones are not worth their memory.
_MOST_NEURONS_CACHED = 3000
#: A type with this many neurons in a cell is visited apart from the others, at its own rate.
_MANY_IN_A_CELL = 12


class Census(NamedTuple):
    """All that decides which neurons there are and where, as a key for the cache."""

    layout: Layout
    names: tuple[str, ...]
    kinds: tuple[NeuronType, ...]
    counts: tuple[int, ...]
    positions_um: bytes

    @classmethod
    def of(cls, skeleton: SkeletonData, layout: Layout) -> Census:
        """The census of ``skeleton`` in a resolved layout.

        Parameters
        ----------
        skeleton : Skeleton
            The skeleton.
        layout : Layout
            A layout that leaves nothing open.

        Returns
        -------
        Census
        """
        positions = skeleton.positions_um.tobytes() if isinstance(layout, Line) else b""
        counts = tuple(skeleton.type_counts(layout).tolist())
        return cls(layout, skeleton.names, skeleton.kinds, counts, positions)

    def points_um(self) -> FloatArray:
        """The x and y of every neuron, in a layout that leaves nothing to chance."""
        assert isinstance(self.layout, Grid | Line | Coordinates)
        free = np.frombuffer(self.positions_um) if self.positions_um else [np.nan] * len(self.names)
        each_type = zip(self.names, self.kinds, self.counts, free, strict=True)
        return np.concatenate([self.layout.place(*arguments) for arguments in each_type])


def place(census: Census, sigma_um: FloatArray) -> tuple[Neurons, CellLattice]:
    """The neurons, and cells of a size that suits the σ of the pairs that connect.

    Parameters
    ----------
    census : Census
        Which neurons there are, and where.
    sigma_um : ndarray of float
        σ in µm for each pair of types that connects.

    Returns
    -------
    tuple[Neurons, Cells]
    """
    build = _cached_placement if sum(census.counts) <= _MOST_NEURONS_CACHED else _placement
    if isinstance(census.layout, Grid):
        return build(census, census.layout.spacing_um, 0)
    narrowest, widest = (sigma_um.min(), sigma_um.max()) if sigma_um.size else (1.0, 1.0)
    side_um = 2.0 ** np.floor(np.log2(max(narrowest, widest / 4)))
    return build(census, side_um, int(REACH * widest / side_um) + 2)


def _placement(census: Census, side_um: float, beyond_reach: int) -> tuple[Neurons, CellLattice]:
    points = census.points_um()
    on_grid = isinstance(census.layout, Grid)
    if on_grid:
        places = np.rint(points / side_um).astype(np.int64)
    else:
        places, side_um = _binned(points, side_um, beyond_reach)
    return neurons_at(census, points), _cells(census, points, places, side_um, on_grid)


_cached_placement = lru_cache(maxsize=512)(_placement)


def neurons_at(census: Census, points: FloatArray) -> Neurons:
    """The neurons, with their names, types and models.

    Parameters
    ----------
    census : Census
        Which neurons there are.
    points : ndarray of float
        The x and y of each, in µm.

    Returns
    -------
    Neurons
    """
    suffixes = np.array([f"_{k}" for k in range(max(census.counts))], object)
    names = np.array(census.names, object)
    return Neurons(
        np.concatenate([names[k : k + 1] + suffixes[:count] for k, count in enumerate(census.counts)]),
        np.repeat(names, census.counts),
        np.repeat(np.array([kind.role for kind in census.kinds], object), census.counts),
        *points.T,
        models={
            name: kind.model for name, kind in zip(census.names, census.kinds, strict=True) if kind.model
        },
        periodic=_tori(census.layout),
    )


def _tori(layout: Layout) -> list[Torus]:
    if isinstance(layout, Grid):
        size_um = layout.columns * layout.spacing_um, layout.rows * layout.spacing_um
        return [Torus(0.0, 0.0, *size_um)] * layout.periodic
    sheets = layout.sheets.values() if isinstance(layout, Areas) else [layout]
    return [
        Torus(*each.corner_um, *each.size_um) for each in sheets if isinstance(each, Sheet) and each.periodic
    ]


def _binned(points: FloatArray, side_um: float, beyond_reach: int) -> tuple[IntArray, float]:
    """Each point's cell. Wide gaps are closed up, and cells grow until few of them are empty."""
    while True:
        places = np.empty(points.shape, np.int64)
        for axis in range(2):
            occupied, index = np.unique(np.floor(points[:, axis] / side_um), return_inverse=True)
            steps = np.minimum(np.diff(occupied, prepend=occupied[0]), beyond_reach)
            places[:, axis] = np.cumsum(steps)[index]
        if np.prod(places.max(axis=0) + 1.0) <= 4 * len(points):
            return places, side_um
        side_um, beyond_reach = 2 * side_um, beyond_reach // 2 + 2


def _cells(
    census: Census, points: FloatArray, places: IntArray, side_um: float, on_grid: bool
) -> CellLattice:
    counts = np.array(census.counts)
    width, height = (places.max(axis=0) + 1).tolist()
    cell = places[:, 1] * width + places[:, 0]
    crowded = counts >= _MANY_IN_A_CELL * np.count_nonzero(np.bincount(cell))
    group_of_type = np.unique(np.where(crowded, np.arange(len(counts)), -1), return_inverse=True)[1]
    groups = int(group_of_type.max()) + 1
    types = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    block = cell * groups + group_of_type[types]
    targets = np.flatnonzero(np.repeat([kind.role != "input" for kind in census.kinds], counts))
    members = targets[np.argsort(block[targets], kind="stable")].astype(np.int32)
    starts = np.concatenate([[0], np.cumsum(np.bincount(block[targets], minlength=width * height * groups))])
    return CellLattice(
        side_um=float(side_um),
        on_grid=on_grid,
        width=width,
        height=height,
        points_um=points,
        places=places,
        types=types,
        group_of_type=group_of_type,
        starts=starts,
        members=members,
        member_types=types[members],
    )
