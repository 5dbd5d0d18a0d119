"""Neuron models, each defined once as Brian2 equations."""

from brian2wiring.models.builtin import BUILTIN_MODELS, GLIF1, GLIF1_INHIBITORY
from brian2wiring.models.neuron_model import NeuronModel

__all__ = ["BUILTIN_MODELS", "GLIF1", "GLIF1_INHIBITORY", "NeuronModel"]
