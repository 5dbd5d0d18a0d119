"""Probabilistic skeletons: small tables that grow spiking networks."""

from skeletons.combining.company import Part
from skeletons.combining.superposing import combine
from skeletons.control.task import Control
from skeletons.damage.conditions import Condition
from skeletons.damage.perturbations import (
    delete_neurons,
    jitter_counts,
    prune_and_regrow,
    prune_at_random,
    prune_unlikely,
)
from skeletons.description.distributions import Distribution, LogNormal, Normal, Uniform
from skeletons.description.importing import import_skeleton
from skeletons.description.layouts import Coordinates, Grid, Layout, Line
from skeletons.description.parts import Background, NeuronType, Weights
from skeletons.description.projections import GapJunctions, Projection, Scaling
from skeletons.description.sheets import Areas, Sheet, Unplaced
from skeletons.description.skeleton import Skeleton
from skeletons.evaluation.classification import Classification
from skeletons.evaluation.evaluation import Evaluation, evaluate
from skeletons.evaluation.regression import Regression
from skeletons.evaluation.task import Task, Trials
from skeletons.evolution.comparing import compare_types
from skeletons.evolution.plots import plot_learning_curve
from skeletons.evolution.search import Evolution, checkpoint_skeleton, evolve
from skeletons.evolution.settings import Search
from skeletons.evolution.strategies import CMAES, SeparableNES
from skeletons.explanation.controls import controls
from skeletons.explanation.explaining import Explanation, explain
from skeletons.fitting.fit import Fit, fit_skeleton
from skeletons.learning.curves import LearningCurves, learning_curves
from skeletons.learning.rewarding import reinforce
from skeletons.learning.training import train
from skeletons.plots import plot_chords, plot_probabilities, plot_reach
from skeletons.prediction import Rates, predict_rates, prediction_figure
from skeletons.robustness.curves import robustness_curves
from skeletons.robustness.plots import robustness_figure
from skeletons.sampling.statistics import Totals, connection_probability, expected_totals, observed_totals
from skeletons.space import SearchSpace
from skeletons.sweeps import Sweep, sweep
from skeletons.tuning.response import LinearResponse, linear_response
from skeletons.tuning.results import RunawayError, Tuning
from skeletons.tuning.tuning import tune

__all__ = [
    "CMAES",
    "Areas",
    "Background",
    "Classification",
    "Condition",
    "Control",
    "Coordinates",
    "Distribution",
    "Evaluation",
    "Evolution",
    "Explanation",
    "Fit",
    "GapJunctions",
    "Grid",
    "Layout",
    "LearningCurves",
    "Line",
    "LinearResponse",
    "LogNormal",
    "NeuronType",
    "Normal",
    "Part",
    "Projection",
    "Rates",
    "Regression",
    "RunawayError",
    "Scaling",
    "Search",
    "SearchSpace",
    "SeparableNES",
    "Sheet",
    "Skeleton",
    "Sweep",
    "Task",
    "Totals",
    "Trials",
    "Tuning",
    "Uniform",
    "Unplaced",
    "Weights",
    "checkpoint_skeleton",
    "combine",
    "compare_types",
    "connection_probability",
    "controls",
    "delete_neurons",
    "evaluate",
    "evolve",
    "expected_totals",
    "explain",
    "fit_skeleton",
    "import_skeleton",
    "jitter_counts",
    "learning_curves",
    "linear_response",
    "observed_totals",
    "plot_chords",
    "plot_learning_curve",
    "plot_probabilities",
    "plot_reach",
    "predict_rates",
    "prediction_figure",
    "prune_and_regrow",
    "prune_at_random",
    "prune_unlikely",
    "reinforce",
    "robustness_curves",
    "robustness_figure",
    "sweep",
    "train",
    "tune",
]
