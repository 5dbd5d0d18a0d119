"""The likelihood of a tally, in which a pair has Binomial(draws, p · exp(-d² / σ²)) synapses.

It is concave in log p and in the decay 1 / σ², so it has one maximum. For a given decay each p is found by
Newton's method, and the decay is where the slope of that profile is zero.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import xlogy

from brian2wiring.support.arrays import FloatArray
from skeletons.fitting.tally import FOLDS, Tally

_ALMOST_ONE = 1 - 1e-12
_MOST_STEPS = 100


class Estimate(NamedTuple):
    """A base probability for each pair of types, and 1 / σ² in 1/µm², or 0 if distance plays no part."""

    base: FloatArray
    decay: float


class Likelihood:
    """The draws of one tally: those that made a synapse, and the misses.

    Parameters
    ----------
    tally : Tally
        The counted pairs and synapses.
    n_type_pairs : int
        The number of ordered pairs of types.
    draws : int
        The chances of a synapse that each pair of neurons gets, and so the most synapses on a pair.
    """

    def __init__(self, tally: Tally, n_type_pairs: int, draws: int) -> None:
        self.tally, self.n_type_pairs, self.draws = tally, n_type_pairs, draws
        self.misses = draws * tally.pairs - tally.synapses
        self.square = tally.pair_squares / tally.pairs
        miss_squares = np.maximum(draws * tally.pair_squares - tally.synapse_squares, 0)
        self.miss_square = miss_squares / np.maximum(self.misses, 1)

    def _by_type_pair(self, values: FloatArray) -> FloatArray:
        return np.bincount(self.tally.type_pair, values, self.n_type_pairs).astype(float)

    @cached_property
    def synapses(self) -> FloatArray:
        """The synapses of each pair of types."""
        return self._by_type_pair(self.tally.synapses)

    def exposure(self, decay: float) -> FloatArray:
        """The synapses that each pair of types would have with a base probability of 1.

        Parameters
        ----------
        decay : float
            1 / σ², in 1/µm².

        Returns
        -------
        ndarray of float
        """
        return self._by_type_pair(self.draws * self.tally.pairs * np.exp(-decay * self.square))

    def _chance(self, estimate: Estimate, square: FloatArray) -> FloatArray:
        return np.minimum(estimate.base[self.tally.type_pair] * np.exp(-estimate.decay * square), _ALMOST_ONE)

    def log(self, estimate: Estimate) -> float:
        """The log-likelihood, without the binomial coefficients, which no parameter changes.

        Parameters
        ----------
        estimate : Estimate
            The base probabilities and the decay with distance.

        Returns
        -------
        float
        """
        made = xlogy(self.synapses, estimate.base).sum() - estimate.decay * self.tally.synapse_squares.sum()
        return float(made + self.misses @ np.log1p(-self._chance(estimate, self.miss_square)))

    def best_at(self, decay: float) -> Estimate:
        """The base probabilities at which synapses = Σ misses · P / (1 - P), or else 1.

        Parameters
        ----------
        decay : float
            1 / σ², in 1/µm².

        Returns
        -------
        Estimate
        """
        if decay == 0:
            return Estimate(self.synapses / np.maximum(self.exposure(0), 1), 0.0)
        falling, tiny = np.exp(-decay * self.miss_square), np.finfo(float).eps
        # This lies above the root of a convex, rising function, so Newton's steps fall straight to it.
        base = np.minimum(self.synapses / (self._by_type_pair(self.misses * falling) + tiny), _ALMOST_ONE)
        for _ in range(_MOST_STEPS):
            chance = base[self.tally.type_pair] * falling
            excess = self._by_type_pair(self.misses * chance / (1 - chance)) - self.synapses
            slope = self._by_type_pair(self.misses * falling / (1 - chance) ** 2)
            base -= np.maximum(excess, 0) / (slope + tiny)
            if (excess <= 1e-9 * self.synapses).all():
                break
        return Estimate(base, decay)

    def _slope(self, decay: float) -> float:
        chance = self._chance(self.best_at(decay), self.miss_square)
        return float(
            (self.misses * self.miss_square) @ (chance / (1 - chance)) - self.tally.synapse_squares.sum()
        )

    def maximum(self) -> Estimate:
        """The most likely parameters."""
        apart = self.square[self.square > 0]
        if not apart.size or self._slope(1e-6 / apart.max()) <= 0:
            return self.best_at(0.0)
        # If no synapse spans any distance, σ is as small as these positions can show.
        low, high = 1e-6 / apart.max(), 30 / apart.min()
        if self._slope(high) >= 0:
            return self.best_at(high)
        root = brentq(lambda log: self._slope(np.exp(log)), np.log(low), np.log(high), xtol=1e-7)
        return self.best_at(float(np.exp(root)))

    def standard_errors(self, estimate: Estimate) -> tuple[FloatArray, float]:
        """Of the base probabilities and of the decay, from the inverse of the Fisher information.

        A pair of types without synapses gets the probability at which one would have been expected.

        Parameters
        ----------
        estimate : Estimate
            The base probabilities and the decay with distance.

        Returns
        -------
        tuple[FloatArray, float]
        """
        chance = self._chance(estimate, self.square)
        weight = self.draws * self.tally.pairs * chance / (1 - chance)
        information = np.maximum(self._by_type_pair(weight), np.finfo(float).eps)
        mean_square = self._by_type_pair(weight * self.square) / information
        about_decay = weight @ (self.square - mean_square[self.tally.type_pair]) ** 2
        decay_variance = 1 / about_decay if estimate.decay and about_decay else 0.0
        errors = estimate.base * np.sqrt(1 / information + mean_square**2 * decay_variance)
        unseen = 1 / np.maximum(self.exposure(estimate.decay), 1)
        return np.where(self.synapses > 0, errors, unseen), float(np.sqrt(decay_variance))

    def expected_connections(self, estimate: Estimate) -> float:
        """The pairs with at least one synapse.

        Parameters
        ----------
        estimate : Estimate
            The base probabilities and the decay with distance.

        Returns
        -------
        float
        """
        return float(self.tally.pairs @ (1 - (1 - self._chance(estimate, self.square)) ** self.draws))


def held_out_log_likelihood(tally: Tally, n_type_pairs: int, draws: int) -> float:
    """The sum over the folds of each one's `Likelihood.log`, under the parameters that fit the others.

    Every pair of types gets one further draw at the overall rate, so that nothing unseen is impossible.

    Parameters
    ----------
    tally : Tally
        The counted pairs and synapses.
    n_type_pairs : int
        The number of ordered pairs of types.
    draws : int
        The chances of a synapse that each pair of neurons gets, and so the most synapses on a pair.

    Returns
    -------
    float
    """
    total = 0.0
    for fold in range(FOLDS):
        known, unseen = (
            Likelihood(tally.where((tally.fold == fold) == held), n_type_pairs, draws)
            for held in (False, True)
        )
        base, decay = known.maximum()
        exposure = known.exposure(decay)
        overall = min((known.synapses.sum() + 0.5) / (exposure.sum() + 1), _ALMOST_ONE)
        total += unseen.log(Estimate((base * exposure + overall) / (exposure + 1), decay))
    return total
