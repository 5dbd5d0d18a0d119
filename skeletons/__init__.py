"""Probabilistic skeletons: small tables that grow spiking networks."""

from skeletons.description.importing import import_skeleton
from skeletons.description.layouts import Coordinates, Grid, Layout, Line
from skeletons.description.parts import NeuronType, Weights
from skeletons.description.skeleton import Skeleton
from skeletons.fitting.fit import Fit, fit_skeleton
from skeletons.sampling.statistics import Totals, connection_probability, expected_totals, observed_totals

__all__ = [
    "Coordinates",
    "Fit",
    "Grid",
    "Layout",
    "Line",
    "NeuronType",
    "Skeleton",
    "Totals",
    "Weights",
    "connection_probability",
    "expected_totals",
    "fit_skeleton",
    "import_skeleton",
    "observed_totals",
]
