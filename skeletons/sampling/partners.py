"""How many neurons lie within reach of one, from the shape of a layout alone, for a comparison of sizes."""

from math import inf

import numpy as np

from brian2wiring.support.arrays import FloatArray
from skeletons.description.data import SkeletonData
from skeletons.description.layouts import Grid, Line
from skeletons.description.projections import EXPONENTIAL
from skeletons.description.sheets import Areas, Sheet
from skeletons.description.wirings import PairWiring

#: In units of σ, for the Gaussian and for the exponential.
_REACH = {False: 4.0, True: 12.0}
_POINTS = 100
_NO_OFFSET = np.zeros(1), np.ones(1)


def partners(skeleton: SkeletonData, pair: PairWiring) -> float:
    """The sum of a pair's profile over the other neurons of its source type, for a mean target.

    Depth is left out, since scaling does not change it, and so are the ``columns`` of a type.
    """
    sources, same = int(skeleton.type_counts()[pair.source]), pair.source == pair.target
    layout, exponential = skeleton.layout, pair.settings.profile == EXPONENTIAL
    if isinstance(layout, Areas):
        layout = layout.sheets[skeleton.kinds[pair.target].area or ""]
    if pair.sigma_um == inf or not isinstance(layout, Grid | Line | Sheet):
        return sources - same
    widths_um = pair.sigma_um / pair.elongation, pair.sigma_um * pair.elongation
    reach_um = _REACH[exponential] * max(widths_um) + max(map(abs, pair.offset_um))
    if isinstance(layout, Grid):
        axes = [_on_lattice(size, layout, reach_um) for size in (layout.rows, layout.columns)]
    elif isinstance(layout, Sheet):
        axes = [_on_interval(size_um, layout.periodic, reach_um) for size_um in layout.size_um[::-1]]
    else:
        axes = [_NO_OFFSET, _on_interval(layout.length_um, False, reach_um)]
    periods_um = 0.0, 0.0
    if isinstance(layout, Grid) and layout.periodic:
        periods_um = layout.rows * layout.spacing_um, layout.columns * layout.spacing_um
    elif isinstance(layout, Sheet) and layout.periodic:
        periods_um = layout.size_um[1], layout.size_um[0]
    (down, down_shares), (across, across_shares) = map(_from_offset, axes, pair.offset_um[::-1], periods_um)
    scaled = np.hypot(down[:, None] / widths_um[0], across / widths_um[1])
    own = np.hypot(*np.divide(pair.offset_um[::-1], widths_um))
    profile, itself = (np.exp(-each if exponential else -(each**2)) for each in (scaled, own))
    mean = float(down_shares @ profile @ across_shares)
    # On a grid, a neuron's pair with itself is among those at a distance of 0.
    return max(sources * mean - same * itself, 0) if isinstance(layout, Grid) else (sources - same) * mean


def _from_offset(
    axis: tuple[FloatArray, FloatArray], offset_um: float, period_um: float
) -> tuple[FloatArray, FloatArray]:
    """The distances along one axis and their shares, counted from an offset to either side."""
    if not offset_um:
        return axis
    apart = np.append(axis[0], -axis[0]) - offset_um
    return apart - period_um * np.rint(apart / (period_um or 1)), np.tile(axis[1], 2) / 2


def _on_interval(length_um: float, periodic: bool, reach_um: float) -> tuple[FloatArray, FloatArray]:
    """Distances along one axis, and the share of all pairs of random points that each stands for."""
    step = min(reach_um, length_um / 2 if periodic else length_um) / _POINTS
    distances = (np.arange(_POINTS) + 0.5) * step
    return distances, 2 * step / length_um * (1 - distances / length_um * (not periodic))


def _on_lattice(size: int, grid: Grid, reach_um: float) -> tuple[FloatArray, FloatArray]:
    """The same for ``size`` minicolumns."""
    farthest = int(min(reach_um / grid.spacing_um, size // 2 if grid.periodic else size - 1))
    if farthest > 10 * _POINTS:
        return _on_interval(size * grid.spacing_um, grid.periodic, reach_um)
    steps = np.arange(farthest + 1)
    ways = np.where((steps == 0) | (grid.periodic & (2 * steps == size)), 1, 2)
    return steps * grid.spacing_um, ways / size * (1 - steps / size * (not grid.periodic))
