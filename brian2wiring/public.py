"""The names that the package itself offers, which it loads when the first is asked for."""

from brian2wiring.backends.brian2.circuit import Circuit
from brian2wiring.errors import InputError, TooLargeError, UnsupportedError, WiringError
from brian2wiring.models import (
    GLIF1,
    GLIF1_INHIBITORY,
    GLIF3,
    GLIF3_INHIBITORY,
    SHORT_TERM,
    STDP,
    NeuronModel,
    SynapseModel,
)
from brian2wiring.network.neurons import Neurons
from brian2wiring.plots import plot_from_above, plot_matrix, plot_raster
from brian2wiring.running.batch import Batch
from brian2wiring.running.closed_loop import Environment, run_closed_loop
from brian2wiring.running.device import Device
from brian2wiring.running.simulation import simulate, simulate_many, write_project
from brian2wiring.spikes import Spikes
from brian2wiring.table import SynapseTable

__all__ = [
    "GLIF1",
    "GLIF1_INHIBITORY",
    "GLIF3",
    "GLIF3_INHIBITORY",
    "SHORT_TERM",
    "STDP",
    "Batch",
    "Circuit",
    "Device",
    "Environment",
    "InputError",
    "NeuronModel",
    "Neurons",
    "Spikes",
    "SynapseModel",
    "SynapseTable",
    "TooLargeError",
    "UnsupportedError",
    "WiringError",
    "plot_from_above",
    "plot_matrix",
    "plot_raster",
    "run_closed_loop",
    "simulate",
    "simulate_many",
    "write_project",
]
