"""What the distance rule gives on average, summed without drawing anything."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from brian2wiring.support.arrays import FloatArray, IntArray
from skeletons.description.data import SkeletonData
from skeletons.description.layouts import Grid, Layout
from skeletons.description.projections import AT_LEAST_ONE, EXPONENTIAL
from skeletons.sampling.placement import Census

#: In units of σ, and far beyond the sampler's cut-off: the Gaussian has fallen to 2e-16.
_FARTHEST_SIGMAS = 6.0
_PAIRS_AT_ONCE = 2_000_000
_SOURCES_OF_AN_ESTIMATE = 200


def _falling_probability(base: FloatArray, distance: FloatArray, sigma: FloatArray) -> FloatArray:
    """Chance that one draw makes a synapse, for somata ``distance`` apart (in the unit of ``sigma``)."""
    return base * np.exp(-((distance / sigma) ** 2))


def with_rule_of_paper(skeleton: SkeletonData, layout: Layout) -> SkeletonData | None:
    """The skeleton of the paper that has the same chances of connections, if there is one."""
    if skeleton.wired_as_in_paper(layout):
        return skeleton
    plain = skeleton.has_sigma and skeleton.has_weights and skeleton.replace(projections=(), gap_junctions=())
    if not (plain and plain.wired_as_in_paper(layout)):
        return None
    sigma_um = skeleton.sigma_um.copy()
    for pair in skeleton.wirings.chemical():
        settings, has_depth = pair.settings, any(skeleton.kinds[k].depth for k in pair[:2])
        is_gaussian = pair.sigma_um < np.inf and settings.profile != EXPONENTIAL
        if (
            settings.inputs
            or settings.rule == AT_LEAST_ONE
            or not is_gaussian
            or pair.has_direction
            or (has_depth and settings.distance == "3d")
        ):
            return None
        sigma_um[pair.source, pair.target] = pair.sigma_um
    return plain.with_values(sigma_um=sigma_um)


def expected_sums(skeleton: SkeletonData, census: Census, most_sources: int | None = None) -> FloatArray:
    """Connections, synapses and µm of wire, each as a matrix over source and target types.

    Off a grid, ``most_sources`` evenly chosen neurons may stand for all of their type.
    """
    sums = np.zeros((3, *skeleton.probabilities.shape))
    grid = census.layout if isinstance(census.layout, Grid) else None
    points = [] if grid else np.split(census.points_um(), np.cumsum(census.counts)[:-1])
    trees = [_tree(each) for each in points]
    for source, target in np.argwhere(skeleton.probabilities > 0):
        base, sigma = skeleton.probabilities[source, target], skeleton.sigma_um[source, target]
        if grid:
            parts = _pairs_on_grid(grid, census, source, target, _FARTHEST_SIGMAS * sigma)
        else:
            parts = _pairs_of_points(points[source], trees[target], _FARTHEST_SIGMAS * sigma, most_sources)
        for distance, n_pairs in parts:
            sums[:, source, target] += _sums(base, sigma, skeleton.draws, distance, n_pairs)
        if source == target:
            selves = np.array([census.counts[source]], float)
            sums[:, source, target] -= _sums(base, sigma, skeleton.draws, np.zeros(1), selves)
    return np.maximum(sums, 0)


def estimate_connections(skeleton: SkeletonData, census: Census) -> float:
    """The expected number of connections, quickly: exact on a grid, and close elsewhere."""
    return float(expected_sums(skeleton, census, _SOURCES_OF_AN_ESTIMATE)[0].sum())


def _tree(points: FloatArray) -> Any:
    """A k-d tree. Its library is slow to import, and a grid needs none."""
    from scipy.spatial import KDTree

    return KDTree(points)


def _sums(
    base: FloatArray, sigma: FloatArray, draws: int, distance: FloatArray, pairs: FloatArray
) -> FloatArray:
    probability = _falling_probability(base, distance, sigma)
    synapses = draws * probability * pairs
    return np.array(
        [((1 - (1 - probability) ** draws) * pairs).sum(), synapses.sum(), (synapses * distance).sum()]
    )


def _pairs_on_grid(
    grid: Grid, census: Census, source: int, target: int, farthest_um: float
) -> Iterator[tuple[FloatArray, FloatArray]]:
    """Distances between minicolumns, and how many pairs of neurons lie that far apart."""
    steps = int(min(farthest_um / grid.spacing_um, max(grid.rows, grid.columns)))
    down, across = (np.arange(-min(steps, n - 1), min(steps, n - 1) + 1) for n in (grid.rows, grid.columns))
    # Every minicolumn holds every recurrent type, so at most one of the two types is restricted.
    restricted = [k for k in (source, target) if census.kinds[k].columns is not None]
    columns = grid.rows * grid.columns
    if restricted:
        chosen = grid.chosen(census.names[restricted[0]], census.kinds[restricted[0]].columns or ())
        row, column = np.divmod(chosen, grid.columns)
        column_pairs = _inside(row, down, grid.rows).T @ _inside(column, across, grid.columns) / len(chosen)
    else:
        column_pairs = np.outer(grid.rows - abs(down), grid.columns - abs(across)) / columns
    distance = grid.spacing_um * np.hypot(down[:, None], across)
    yield distance, column_pairs * (census.counts[source] * census.counts[target] / columns)


def _inside(starts: IntArray, steps: IntArray, size: int) -> FloatArray:
    ends = starts[:, None] + steps
    return ((ends >= 0) & (ends < size)).astype(float)


def _pairs_of_points(
    sources: FloatArray, targets: Any, farthest_um: float, most_sources: int | None
) -> Iterator[tuple[FloatArray, FloatArray]]:
    chosen = sources[:: -(-len(sources) // (most_sources or len(sources)))]
    neighbours = targets.query_ball_point(chosen, farthest_um, return_length=True).sum()
    for part in np.array_split(chosen, min(len(chosen), 1 + neighbours // _PAIRS_AT_ONCE)):
        near = _tree(part).sparse_distance_matrix(targets, farthest_um, output_type="ndarray")
        yield near["v"], np.array(len(sources) / len(chosen))
