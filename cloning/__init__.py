"""Network cloning: copy a synapse table by the local dynamics of barcodes, and prune Brian2 to the copy."""

from cloning.barcodes import BarcodePairs
from cloning.planning import depth_curves
from cloning.plots import plot_cost, plot_matrices, save_animation
from cloning.process import Cloning, NotConvergedError, clone
from cloning.pruning import prune
from cloning.reads.experiment import Experiment, Library
from cloning.reads.plots import depth_figure, plot_read_counts
from cloning.reads.wiring import Recovery, wiring_from_reads
from cloning.theorems import STATEMENTS, downhill_jump

__all__ = [
    "STATEMENTS",
    "BarcodePairs",
    "Cloning",
    "Experiment",
    "Library",
    "NotConvergedError",
    "Recovery",
    "clone",
    "depth_curves",
    "depth_figure",
    "downhill_jump",
    "plot_cost",
    "plot_matrices",
    "plot_read_counts",
    "prune",
    "save_animation",
    "wiring_from_reads",
]
