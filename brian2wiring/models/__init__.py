"""Models of neurons and synapses, each defined once as Brian2 equations."""

from brian2wiring.models.builtin import (
    BUILTIN_MODELS,
    GLIF1,
    GLIF1_INHIBITORY,
    GLIF3,
    GLIF3_INHIBITORY,
    SHORT_TERM,
    STDP,
    THREE_FACTOR,
    models_named,
)
from brian2wiring.models.neuron_model import NeuronModel
from brian2wiring.models.synapse_model import SynapseModel

__all__ = [
    "BUILTIN_MODELS",
    "GLIF1",
    "GLIF1_INHIBITORY",
    "GLIF3",
    "GLIF3_INHIBITORY",
    "SHORT_TERM",
    "STDP",
    "THREE_FACTOR",
    "NeuronModel",
    "SynapseModel",
    "models_named",
]
