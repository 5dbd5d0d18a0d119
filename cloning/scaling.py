"""Random networks, and the power law of the attempts that it takes to clone them."""

from __future__ import annotations

from dataclasses import dataclass

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from brian2wiring import InputError, Neurons, SynapseTable
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.seeds import Seed, generator

#: The exponents of density and of size in the paper's Eq. 2.
PAPER_EXPONENTS = (1.5, 3.5)


def density(table: SynapseTable) -> float:
    """The paper's f: connections over neurons squared.

    Parameters
    ----------
    table : SynapseTable
        The network.

    Returns
    -------
    float
        A share from 0 to 1.
    """
    return table.n_connections / table.n_neurons**2


def _table(n_neurons: int, pre: IntArray, post: IntArray) -> SynapseTable:
    return SynapseTable(Neurons(np.arange(n_neurons)), pre, post)


def erdos_renyi(n_neurons: int, f: float, seed: Seed = 0) -> SynapseTable:
    """f N² connections, all ordered pairs being equally likely.

    Parameters
    ----------
    n_neurons : int
        The number of neurons.
    f : float
        The density: connections over neurons squared.
    seed : Seed
        The seed of all random choices. By default 0.

    Returns
    -------
    SynapseTable
        The network.
    """
    chosen = generator(seed).choice(n_neurons**2, round(f * n_neurons**2), replace=False)
    return _table(n_neurons, *np.divmod(chosen, n_neurons))


def barabasi_albert(n_neurons: int, f: float, seed: Seed = 0) -> SynapseTable:
    """Preferential attachment with every link in both directions, at a density near ``f`` (at most 0.5).

    Parameters
    ----------
    n_neurons : int
        The number of neurons.
    f : float
        The density: connections over neurons squared.
    seed : Seed
        The seed of all random choices. By default 0.

    Returns
    -------
    SynapseTable
        The network.
    """
    links = max(1, round(n_neurons * (1 - np.sqrt(1 - 2 * f)) / 2))
    graph = nx.barabasi_albert_graph(n_neurons, links, seed=int(generator(seed).integers(2**32)))
    return _table(n_neurons, *np.array(graph.to_directed().edges).T)


def heavy_tailed(n_neurons: int, n_connections: int, seed: Seed = 0) -> SynapseTable:
    """A sparse network whose neurons draw connections in proportion to a log-normal weight (σ = 1.2).

    Parameters
    ----------
    n_neurons : int
        The number of neurons.
    n_connections : int
        The number of connections.
    seed : Seed
        The seed of all random choices. By default 0.

    Returns
    -------
    SynapseTable
        The network.
    """
    rng = generator(seed)
    weights = rng.lognormal(0, 1.2, n_neurons)
    chosen = np.zeros(0, np.int64)
    while missing := n_connections - len(chosen):
        pre, post = rng.choice(n_neurons, (2, missing), p=weights / weights.sum())
        chosen = np.union1d(chosen, pre * n_neurons + post)
    return _table(n_neurons, *np.divmod(chosen, n_neurons))


@dataclass(frozen=True)
class PowerLaw:
    """attempts = prefactor · f^a · N^b, by least squares on logarithms. A margin is half a 95% interval."""

    prefactor: float
    exponents: tuple[float, float]
    margins: tuple[float, float]
    #: The prefactor with the paper's exponents, and its 95% interval.
    paper_prefactor: tuple[float, float, float]

    @classmethod
    def fit(cls, f: ArrayLike, n_neurons: ArrayLike, attempts: ArrayLike) -> PowerLaw:
        """From one entry for each run.

        Parameters
        ----------
        f : ArrayLike
            The density of each run.
        n_neurons : ArrayLike
            Its number of neurons.
        attempts : ArrayLike
            The attempts that it took.

        Returns
        -------
        PowerLaw
            The fitted law.

        Raises
        ------
        InputError
            If the runs are too few or too alike.
        """
        logs: FloatArray = np.log(np.asarray(attempts, float))
        design = np.column_stack([np.ones(len(logs)), np.log(f), np.log(n_neurons)])
        if len(logs) < 4 or np.linalg.matrix_rank(design) < 3:
            raise InputError("A fit needs at least four runs, in which density and size vary independently.")
        best = np.linalg.lstsq(design, logs, rcond=None)[0]
        freedom = len(logs) - 3
        variance = np.sum((logs - design @ best) ** 2) / freedom
        margins = stats.t.ppf(0.975, freedom) * np.sqrt(variance * np.diag(np.linalg.inv(design.T @ design)))
        rest = logs - design[:, 1:] @ PAPER_EXPONENTS
        spread = stats.t.ppf(0.975, len(logs) - 1) * stats.sem(rest)
        middle, low, high = np.exp(rest.mean() + np.array([0, -spread, spread]))
        return cls(float(np.exp(best[0])), (best[1], best[2]), (margins[1], margins[2]), (middle, low, high))

    def __str__(self) -> str:
        (a, b), (da, db) = self.exponents, self.margins
        return f"{self.prefactor:.3g} f^({a:.2f} ± {da:.2f}) N^({b:.2f} ± {db:.2f})"
