"""A network's size, density and wire length, in the terms in which the neocortex has been measured."""

from dataclasses import dataclass

import numpy as np
from brian2 import Quantity, um

from brian2wiring.network.neurons import Neurons
from brian2wiring.network.table import TableData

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
    def of(cls, totals: Totals, covered_mm2: float) -> "Anatomy":
        """From the totals of a network that covers that area."""
        neurons = totals.neurons or np.nan
        return cls(
            neurons / (covered_mm2 or np.nan), totals.synapses / neurons, totals.wire_um / 1000 / neurons
        )


#: The mammalian neocortex, as Stöckl, Lang and Maass quote it in their Methods.
NEOCORTEX = Anatomy(neurons_per_mm2=100_000, synapses_per_neuron=7777, wire_per_neuron_mm=44)


def observed_totals(table: TableData) -> Totals:
    """What one network holds.

    Parameters
    ----------
    table : SynapseTable
        The network. Only its chemical synapses count, and their lengths wrap on a periodic sheet.

    Returns
    -------
    Totals
    """
    wire_um, connections = 0.0, table.connections
    for start in range(0, len(connections), _ROWS_AT_ONCE):
        rows = connections.take(slice(start, start + _ROWS_AT_ONCE))
        wire_um += float((rows.count * table.neurons.distance_um(*rows.ends)).sum())
    return Totals(table.n_neurons, table.n_connections, table.n_synapses, wire_um)


def area_mm2(neurons: Neurons) -> float:
    """The area of the one periodic sheet that the neurons lie on, or else that which they cover."""
    if len(neurons.periodic) == 1 and neurons.periodic[0].holds(np.c_[neurons.x_um, neurons.y_um]).all():
        return neurons.periodic[0].width_um * neurons.periodic[0].height_um / UM2_PER_MM2
    return covered_area_mm2(neurons.x_um, neurons.y_um)


def covered_area_mm2(x_um: np.ndarray, y_um: np.ndarray) -> float:
    """The rectangle around the neurons, with half the usual gap as margin: exact for a grid."""
    area_um2 = 1.0
    for values in (x_um, y_um):
        distinct = np.unique(values[np.isfinite(values)])
        area_um2 *= np.ptp(distinct) + np.median(np.diff(distinct)) if len(distinct) > 1 else np.nan
    return float(area_um2 / UM2_PER_MM2)
