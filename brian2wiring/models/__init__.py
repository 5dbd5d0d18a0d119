"""Neuron models, each defined once as Brian2 equations."""

from brian2wiring.models.builtin import (
    BUILTIN_MODELS,
    GLIF1,
    GLIF1_INHIBITORY,
    GLIF3,
    GLIF3_INHIBITORY,
    models_named,
)
from brian2wiring.models.neuron_model import NeuronModel

__all__ = [
    "BUILTIN_MODELS",
    "GLIF1",
    "GLIF1_INHIBITORY",
    "GLIF3",
    "GLIF3_INHIBITORY",
    "NeuronModel",
    "models_named",
]
