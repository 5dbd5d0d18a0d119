"""A network's density and wiring, in the terms in which the neocortex has been measured."""

from dataclasses import dataclass

import numpy as np

from skeletons.description.layouts import Coordinates, Grid, Layout
from skeletons.description.skeleton import Skeleton
from skeletons.sampling.statistics import Totals

_UM2_A_MM2 = 1e6


@dataclass(frozen=True)
class Anatomy:
    """Figures that do not depend on a network's size. One that is undefined, as a line's density, is NaN."""

    neurons_per_mm2: float
    synapses_per_neuron: float
    wire_per_neuron_mm: float

    @classmethod
    def of(cls, totals: Totals, area_mm2: float) -> "Anatomy":
        """From the totals of a network that covers that area."""
        neurons = totals.neurons or np.nan
        return cls(neurons / (area_mm2 or np.nan), totals.synapses / neurons, totals.wire_um / 1000 / neurons)


#: The mammalian neocortex, as Stöckl, Lang and Maass quote it in their Methods.
NEOCORTEX = Anatomy(neurons_per_mm2=100_000, synapses_per_neuron=7777, wire_per_neuron_mm=44)


def layout_area_mm2(layout: Layout) -> float:
    """The area that a layout covers, or NaN for a line."""
    if isinstance(layout, Grid):
        return layout.rows * layout.columns * layout.spacing_um**2 / _UM2_A_MM2
    if isinstance(layout, Coordinates):
        return covered_area_mm2(*np.concatenate(list(layout.points_um.values())).T)
    return np.nan


def covered_area_mm2(x_um: np.ndarray, y_um: np.ndarray) -> float:
    """The rectangle around the neurons, with half the usual gap as margin: exact for a grid."""
    area_um2 = 1.0
    for values in (x_um, y_um):
        distinct = np.unique(values[np.isfinite(values)])
        area_um2 *= np.ptp(distinct) + np.median(np.diff(distinct)) if len(distinct) > 1 else np.nan
    return float(area_um2 / _UM2_A_MM2)


def potential_synapses(skeleton: Skeleton, layout: Layout | None = None) -> int:
    """The ordered pairs of neurons whose roles may connect, each a parameter of a trained network."""
    counts = skeleton.type_counts(layout).astype(object)
    return int(counts @ skeleton.allowed @ counts - counts[skeleton.recurrent].sum())
