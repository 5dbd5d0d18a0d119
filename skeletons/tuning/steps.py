"""The algebra of tuning: damped Gauss-Newton steps that stay near the start, and what is determined."""

import numpy as np
from scipy.optimize import lsq_linear

from brian2wiring.support.arrays import FloatArray
from skeletons.tuning.parameters import FreeParameters

#: What a change of the wiring by a factor of e costs, beside the squared deviations of the rates.
_PENALTY = 0.1
#: Currents and the stimulus are seldom measured, so they cost this share of that, and are used first.
_CHEAPNESS = 0.02
#: The most that one step changes any logarithm.
RADIUS = 0.3
#: The most that a last correction changes a current, and a logarithm.
_CORRECTIONS = 0.8, 0.1


def _prices(free: FreeParameters) -> FloatArray:
    return _PENALTY * np.where(free.is_wiring, 1, _CHEAPNESS)


def step_from(
    point: FloatArray, deviations: FloatArray, jacobian: FloatArray, free: FreeParameters, radius: float
) -> FloatArray:
    """The next point, which is also drawn towards the start. No coordinate moves by more than ``radius``."""
    # The start of a current is a guess, so its pull stops growing, or a distant one would bias the rates.
    pull = -np.where(free.is_wiring, point, point.clip(-1, 1))
    return _moved(point, deviations, jacobian, free, (radius, min(radius, RADIUS)), pull)


def corrected(
    point: FloatArray, deviations: FloatArray, jacobian: FloatArray, free: FreeParameters
) -> FloatArray:
    """The nearest point without the deviations. A pull to the start would add errors of the slopes to it."""
    return _moved(point, deviations, jacobian, free, _CORRECTIONS, np.zeros(len(point)))


def _moved(
    point: FloatArray,
    deviations: FloatArray,
    jacobian: FloatArray,
    free: FreeParameters,
    radii: tuple[float, float],
    pull: FloatArray,
) -> FloatArray:
    """A step within the bounds, and within one radius for currents and another for logarithms.

    A current is cut off there. The wiring is damped as a whole, since its changes must stay in balance.
    """
    # In units of these roots, the penalty and the damping are both plain sums of squares.
    roots, limits = np.sqrt(_prices(free)), np.array([radii[not each.scale] for each in free.listed])
    cut, damping = np.where(free.is_wiring, np.inf, limits), 1.0
    low, high = np.maximum(free.low - point, -cut) * roots, np.minimum(free.high - point, cut) * roots
    while True:
        step = (
            _solved(jacobian / roots, -deviations, pull * roots / (1 + damping), 1 + damping, low, high)
            / roots
        )
        if (np.abs(step) <= limits)[free.is_wiring].all():
            return np.clip(point + step, free.low, free.high)
        damping *= 1.6


def _solved(
    matrix: FloatArray, wanted: FloatArray, pull: FloatArray, weight: float, low: FloatArray, high: FloatArray
) -> FloatArray:
    """The x within bounds that minimises |matrix x - wanted|² + weight |x - pull|²."""
    gram = matrix @ matrix.T + weight * np.eye(len(matrix))
    unbounded = pull + matrix.T @ np.linalg.solve(gram, wanted - matrix @ pull)
    if ((low <= unbounded) & (unbounded <= high)).all():
        return unbounded
    root = np.sqrt(weight)
    stacked, sides = np.vstack([matrix, root * np.eye(len(pull))]), np.concatenate([wanted, root * pull])
    return lsq_linear(stacked, sides, (low, np.maximum(high, low + 1e-12)), tol=1e-6, max_iter=50).x


def rescaled(jacobian: FloatArray, step: FloatArray, change: FloatArray, variance: float) -> FloatArray:
    """The slopes, stretched towards the ``change`` that a step made, as far as that exceeds its noise.

    A circuit near a bifurcation amplifies one pattern of rates more than probes show, so steps overshoot.
    """
    predicted = jacobian @ step
    size = float(predicted @ predicted) + 1e-12
    stretch = np.clip((change @ predicted + variance) / (size + variance), 0.5, 4)
    return jacobian + (stretch - 1) * np.outer(predicted, predicted @ jacobian) / size


def uncertainties(jacobian: FloatArray) -> FloatArray:
    """The standard error of each coordinate, when all others may make up for it. It is at most about 3."""
    _, singular, directions = np.linalg.svd(jacobian)
    precision = np.append(singular**2, np.zeros(len(directions) - len(singular))) + _PENALTY
    return np.sqrt((directions**2).T @ (1 / precision))
