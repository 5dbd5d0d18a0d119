"""Network cloning: copy a synapse table by the local dynamics of barcodes, and prune Brian2 to the copy."""

from cloning.barcodes import BarcodePairs
from cloning.plots import plot_cost, plot_matrices, save_animation
from cloning.process import Cloning, NotConvergedError, clone
from cloning.pruning import prune
from cloning.theorems import STATEMENTS, downhill_jump

__all__ = [
    "STATEMENTS",
    "BarcodePairs",
    "Cloning",
    "NotConvergedError",
    "clone",
    "downhill_jump",
    "plot_cost",
    "plot_matrices",
    "prune",
    "save_animation",
]
