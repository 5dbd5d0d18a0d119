"""Connectomic constraints: what a wiring cannot compute, whatever its neurons."""

from formal.bridge.probe import probe
from formal.checks import STATEMENTS
from formal.network import Feedforward, Recurrent
from formal.neurons.axioms import find_violation
from formal.neurons.formula import Formula
from formal.neurons.instances import integrate_and_fire, spike_response
from formal.neurons.neuron import AxiomaticNeuron
from formal.neurons.reference import is_consistent
from formal.plots import plot_trains
from formal.sampling import random_network
from formal.solver.files import load_examples, load_neurons, save_neurons
from formal.solver.questions import can_compute
from formal.theory.criteria import satisfies_flush, smallest_gap_criterion
from formal.theory.depth_two import depth_two
from formal.theory.limits import defeat, theorem_example, theorem_network
from formal.theory.transformations import find_counterexamples
from formal.trains import Ensemble, Train
from formal.wirings.graph import feedforward_part
from formal.wirings.paths import path_plurality

__all__ = [
    "STATEMENTS",
    "AxiomaticNeuron",
    "Ensemble",
    "Feedforward",
    "Formula",
    "Recurrent",
    "Train",
    "can_compute",
    "defeat",
    "depth_two",
    "feedforward_part",
    "find_counterexamples",
    "find_violation",
    "integrate_and_fire",
    "is_consistent",
    "load_examples",
    "load_neurons",
    "path_plurality",
    "plot_trains",
    "probe",
    "random_network",
    "satisfies_flush",
    "save_neurons",
    "smallest_gap_criterion",
    "spike_response",
    "theorem_example",
    "theorem_network",
]
