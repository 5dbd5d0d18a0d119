"""A network's size, density and wire length, in the terms in which the neocortex has been measured."""

from dataclasses import dataclass

import numpy as np
from brian2 import Quantity, um

from brian2wiring.network.neurons import Neurons
from brian2wiring.network.table import TableData
from brian2wiring.support.arrays import FloatArray, IntArray

UM2_PER_MM2 = 1e6
_ROWS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Totals:
    """The size of a network. ``wire`` sums the distance between somata over all synapses."""

    neurons: int
    connections: float
    synapses: float
    wire_um: float

    @property
    def wire(self) -> Quantity:
        """`wire_um` as a quantity. It is NaN if a connected neuron has no position."""
        return self.wire_um * um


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


def observed_totals(table: TableData) -> Totals:
    """What one network holds."""
    wire_um = 0.0
    for start in range(0, table.n_connections, _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        wire_um += float(
            (table.count[rows] * distance_um(table.neurons, table.pre[rows], table.post[rows])).sum()
        )
    return Totals(table.n_neurons, table.n_connections, table.n_synapses, wire_um)


def covered_area_mm2(x_um: np.ndarray, y_um: np.ndarray) -> float:
    """The rectangle around the neurons, with half the usual gap as margin: exact for a grid."""
    area_um2 = 1.0
    for values in (x_um, y_um):
        distinct = np.unique(values[np.isfinite(values)])
        area_um2 *= np.ptp(distinct) + np.median(np.diff(distinct)) if len(distinct) > 1 else np.nan
    return float(area_um2 / UM2_PER_MM2)


def distance_um(neurons: Neurons, pre: IntArray, post: IntArray) -> FloatArray:
    """The distance between the somata of each pair of neurons."""
    return np.hypot(neurons.x_um[pre] - neurons.x_um[post], neurons.y_um[pre] - neurons.y_um[post])
