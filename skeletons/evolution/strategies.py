"""Evolution strategies behind one ask-and-tell interface. The caller owns the evaluation."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.quantities import LARGEST_MAGNITUDE, fraction
from brian2wiring.support.seeds import Seed, generator
from skeletons.limits import checked_count


class Strategy(Protocol):
    """Maximises a noisy fitness."""

    @property
    def mean(self) -> FloatArray:
        """The present best guess."""

    def ask(self) -> FloatArray:
        """One row for each offspring."""

    def tell(self, fitness: FloatArray) -> None:
        """Learn from the fitness of each row of the last `ask`."""


class SeparableNES:
    """The paper's separable natural evolution strategy. Rows 2k and 2k + 1 mirror each other.

    Parameters
    ----------
    mean : ndarray, shape (parameters,)
        The first guess.
    step : float
        The first standard deviation of the offspring.
    offspring : int
        The rows of each `ask`; an even number.
    seed : int or SeedSequence, default 0
        One seed gives one result.
    bounds : tuple of ndarray, optional
        The lowest and the highest value of each parameter.
    mean_rate : float, default 1.0
        The learning rate of the mean.
    step_rate : float, default 0.01
        The learning rate of the standard deviations.

    Examples
    --------
    >>> nes = SeparableNES(np.ones(3), step=0.3, offspring=16)
    >>> for _ in range(60):
    ...     nes.tell(-(nes.ask() ** 2).sum(axis=1))
    >>> bool(np.abs(nes.mean).max() < 0.2)
    True
    """

    def __init__(
        self,
        mean: FloatArray,
        step: float,
        offspring: int,
        seed: Seed = 0,
        bounds: tuple[FloatArray, FloatArray] | None = None,
        *,
        mean_rate: float = 1.0,
        step_rate: float = 0.01,
    ) -> None:
        _check_size(step, offspring)
        self.mean: FloatArray = np.array(mean, float)
        self.steps = np.full(len(self.mean), float(step))
        self._rates, self._bounds, self._rng = (mean_rate, step_rate), bounds, generator(seed)
        self._noise = np.zeros((offspring, len(self.mean)))
        shaped = np.maximum(0, np.log(offspring / 2 + 1) - np.log(np.arange(1, offspring + 1)))
        self._utility_by_rank = shaped / shaped.sum() - 1 / offspring

    def ask(self) -> FloatArray:
        """Draw the next generation.

        Returns
        -------
        ndarray, shape (offspring, parameters)
        """
        self._noise[::2] = self._rng.standard_normal(self._noise[::2].shape)
        self._noise[1::2] = -self._noise[:-1:2]
        return self.mean + self.steps * self._noise

    def tell(self, fitness: FloatArray) -> None:
        """Move towards the better offspring.

        Parameters
        ----------
        fitness : ndarray, shape (offspring,)
            For each row of the last `ask`. Higher is better.
        """
        # Equal fitnesses share their utility, or a plateau would push the mean in the order of the rows.
        _, level, ties = np.unique(-np.asarray(fitness), return_inverse=True, return_counts=True)
        utility = (np.add.reduceat(self._utility_by_rank, np.cumsum(ties) - ties) / ties)[level, None]
        self.mean = self.mean + self._rates[0] * self.steps * (utility * self._noise).sum(axis=0)
        self.steps = self.steps * np.exp(self._rates[1] / 2 * (utility * (self._noise**2 - 1)).sum(axis=0))
        if self._bounds is not None:
            self.mean = np.clip(self.mean, *self._bounds)


class AlongDirections:
    """An evolution strategy for very noisy fitness, which moves slowly and along a few directions only.

    An offspring differs from the mean by a standard normal multiple of each direction. ``rate`` is the share
    of the way to the better of a mirrored pair that a usual difference in fitness is worth.
    """

    def __init__(
        self,
        mean: FloatArray,
        directions: FloatArray,
        offspring: int,
        seed: Seed,
        bounds: tuple[FloatArray, FloatArray],
        rate: float,
    ) -> None:
        self.mean, self._directions, self._bounds, self._rate = mean, directions, bounds, rate
        self._rng, self._changes = generator(seed), np.zeros((offspring // 2, len(mean)))

    def ask(self) -> FloatArray:
        """Draw the next generation."""
        multiples = self._rng.standard_normal((len(self._changes), len(self._directions)))
        self._changes = multiples @ self._directions
        return self.mean + np.stack([self._changes, -self._changes], axis=1).reshape(-1, len(self.mean))

    def tell(self, fitness: FloatArray) -> None:
        """Move towards the better of each mirrored pair."""
        gains = fitness[::2] - fitness[1::2]
        shares = self._rate * gains / (np.sqrt((gains**2).mean()) + 1e-30)
        self.mean = np.clip(self.mean + shares @ self._changes, *self._bounds)


class CMAES:
    """CMA-ES from the package ``cma``, kept away from NumPy's global generator.

    Parameters
    ----------
    mean : ndarray, shape (parameters,)
        The first guess.
    step : float
        The first standard deviation of the offspring.
    offspring : int
        The rows of each `ask`; an even number.
    seed : int or SeedSequence, default 0
        One seed gives one result.
    bounds : tuple of ndarray, optional
        The lowest and the highest value of each parameter.
    """

    def __init__(
        self,
        mean: FloatArray,
        step: float,
        offspring: int,
        seed: Seed = 0,
        bounds: tuple[FloatArray, FloatArray] | None = None,
    ) -> None:
        import cma

        _check_size(step, offspring)
        rng = generator(seed)
        options: dict[str, object] = {"popsize": offspring, "seed": np.nan, "verbose": -9, "CMA_mirrors": 0}
        options["randn"] = lambda *shape: rng.standard_normal(shape)
        # cma needs two coordinates, so a lone one gets a companion that nothing reads.
        self._size, self._bounds = len(mean), bounds or (-np.inf, np.inf)
        self._strategy = cma.CMAEvolutionStrategy(np.resize(mean, max(len(mean), 2)), step, options)
        self._asked: list[FloatArray] = []

    @property
    def mean(self) -> FloatArray:
        """The present best guess."""
        return np.clip(self._strategy.mean[: self._size], *self._bounds)

    def ask(self) -> FloatArray:
        """Draw the next generation.

        Returns
        -------
        ndarray, shape (offspring, parameters)
        """
        self._asked = self._strategy.ask()
        return np.array(self._asked)[:, : self._size]

    def tell(self, fitness: FloatArray) -> None:
        """Move towards the better offspring.

        Parameters
        ----------
        fitness : ndarray, shape (offspring,)
            For each row of the last `ask`. Higher is better.
        """
        self._strategy.tell(self._asked, (-np.asarray(fitness)).tolist())


def _check_size(step: float, offspring: int) -> None:
    fraction(step, "step", LARGEST_MAGNITUDE)
    checked_count(offspring, "offspring", minimum=2)


STRATEGIES: dict[str, Callable[..., Strategy]] = {"nes": SeparableNES, "cma": CMAES}
