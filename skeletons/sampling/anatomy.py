"""The area that a skeleton's networks cover, and the synapses that they could have."""

import math

import numpy as np

from brian2wiring.network.anatomy import UM2_PER_MM2, covered_area_mm2
from skeletons.description.data import SkeletonData
from skeletons.description.layouts import Coordinates, Grid, Layout
from skeletons.description.sheets import Areas, Sheet


def layout_area_mm2(layout: Layout) -> float:
    """The area that a layout covers, or NaN if it has none."""
    if isinstance(layout, Grid):
        return layout.rows * layout.columns * layout.spacing_um**2 / UM2_PER_MM2
    if isinstance(layout, Coordinates):
        return covered_area_mm2(*np.concatenate(list(layout.points_um.values())).T)
    sheets = layout.sheets.values() if isinstance(layout, Areas) else [layout]
    return (
        sum(math.prod(each.size_um) if isinstance(each, Sheet) else np.nan for each in sheets) / UM2_PER_MM2
    )


def potential_synapses(skeleton: SkeletonData, layout: Layout | None = None) -> int:
    """The ordered pairs of neurons whose roles may connect, each a parameter of a trained network."""
    counts = skeleton.type_counts(layout).astype(object)
    return int(counts @ skeleton.allowed @ counts - counts[skeleton.recurrent].sum())
