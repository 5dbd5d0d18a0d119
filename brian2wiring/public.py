"""The names that the package itself offers, which it loads when the first is asked for."""

from brian2wiring.activity.measures import Activity
from brian2wiring.activity.plots import plot_rates, plot_spectrum, plot_traces
from brian2wiring.activity.traces import Traces
from brian2wiring.backends.brian2.circuit import Circuit
from brian2wiring.errors import InputError, TooLargeError, UnsupportedError, WiringError
from brian2wiring.models import (
    GLIF1,
    GLIF1_INHIBITORY,
    GLIF3,
    GLIF3_INHIBITORY,
    SHORT_TERM,
    STDP,
    THREE_FACTOR,
    NeuronModel,
    SynapseModel,
)
from brian2wiring.network.interventions import CurrentStimulus, PoissonStimulus, Silencing, Stimulus
from brian2wiring.network.neurons import Neurons
from brian2wiring.network.time_courses import Pulses, Ramp, Step, Waveform
from brian2wiring.plots import plot_from_above, plot_matrix, plot_raster
from brian2wiring.running.batch import Batch
from brian2wiring.running.closed_loop import Environment, run_closed_loop
from brian2wiring.running.device import Device
from brian2wiring.running.lifetime import Lifetime
from brian2wiring.running.simulation import simulate, simulate_many, write_project
from brian2wiring.running.tracing import simulate_traced
from brian2wiring.spikes import Spikes
from brian2wiring.table import SynapseTable

__all__ = [
    "GLIF1",
    "GLIF1_INHIBITORY",
    "GLIF3",
    "GLIF3_INHIBITORY",
    "SHORT_TERM",
    "STDP",
    "THREE_FACTOR",
    "Activity",
    "Batch",
    "Circuit",
    "CurrentStimulus",
    "Device",
    "Environment",
    "InputError",
    "Lifetime",
    "NeuronModel",
    "Neurons",
    "PoissonStimulus",
    "Pulses",
    "Ramp",
    "Silencing",
    "Spikes",
    "Step",
    "Stimulus",
    "SynapseModel",
    "SynapseTable",
    "TooLargeError",
    "Traces",
    "UnsupportedError",
    "Waveform",
    "WiringError",
    "plot_from_above",
    "plot_matrix",
    "plot_raster",
    "plot_rates",
    "plot_spectrum",
    "plot_traces",
    "run_closed_loop",
    "simulate",
    "simulate_many",
    "simulate_traced",
    "write_project",
]
