"""A cloning, from the scattering of the pairs to the copy."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from brian2 import Group, Network, Quantity, Synapses

from brian2wiring import InputError, SynapseTable, WiringError
from brian2wiring.errors import suggestion
from brian2wiring.network.connections import ConnectionTable
from brian2wiring.support.arrays import IntArray
from brian2wiring.support.progress import reporting
from brian2wiring.support.quantities import fraction, whole_number
from brian2wiring.support.seeds import Seed, child, generator
from cloning.barcodes import BarcodePairs
from cloning.blank import copy_variables, keep_barcoded
from cloning.dynamics.cost import Cost
from cloning.dynamics.guided import GuidedDynamics, LocalDynamics
from cloning.dynamics.paper import (
    PaperDynamics,
    ParallelDynamics,
    SkippingDynamics,
    SparseDynamics,
    expected_attempts,
)
from cloning.dynamics.state import Dynamics
from cloning.matching import connected, dominant_barcodes, share_right

#: A constant, or a function of the whole attempts made so far for each pair.
Temperature = float | Callable[[int], float]

METHODS: dict[str, type[Dynamics]] = {
    "paper": PaperDynamics,
    "parallel": ParallelDynamics,
    "local": LocalDynamics,
    "guided": GuidedDynamics,
}
#: From this many cells on, the paper's method skips attempts that are sure to be rejected. The chain is the
#: same, but a seed takes another course through it, which smaller networks are spared.
_CELLS_WORTH_SKIPPING = 500
_ATTEMPTS_A_SECOND: dict[type[Dynamics], float] = {
    PaperDynamics: 1e7,
    ParallelDynamics: 1e7,
    SparseDynamics: 1e7,
    SkippingDynamics: 5e7,
}
_SECONDS_WORTH_A_WARNING = 600
# Between two calls of a kernel, Ctrl-C takes effect and progress is shown.
_MOST_AT_ONCE = 2**22
_RECORD_SPACING = 1.12


class NotConvergedError(WiringError):
    """A copy was asked for before every barcode had a cell to itself."""


class Cloning:
    """Barcode pairs that move in a blank network until each cell holds one barcode. `clone` runs one.

    Parameters
    ----------
    original : SynapseTable or BarcodePairs
        The network to copy, or its barcode pairs.
    method : str
        ``"paper"``, whose moves are local and blind; ``"parallel"``, the same moves in rounds; ``"local"``,
        in which cells ask their neighbours; or ``"guided"``, the default, which is fastest but not local.
    dynamic_synapses : bool
        Whether to use the paper's sparse variant, in which empty synapses move. By default not.
    epsilon : float
        The paper's ε, which sets how strongly different barcodes in one cell repel each other. By default 10.
    gamma : float
        The paper's γ, the exponent of the cost: above 1 and at most 8. By default 2.
    temperature : Temperature
        The temperature of the Metropolis rule, or a function that gives it from the attempts made so far for
        each pair. By default 0.
    seed : Seed
        The seed of all random choices. By default 0.

    Raises
    ------
    InputError
        If the method is unknown or a number is out of range.

    Examples
    --------
    >>> table = SynapseTable.from_matrix([[0, 5, 0], [0, 0, -2], [1, 0, 1]])
    >>> copy = Cloning(table, method="paper", seed=1)
    >>> copy.advance(2).converged
    False
    >>> copy.run().in_original_order() == table
    True
    """

    def __init__(
        self,
        original: SynapseTable | BarcodePairs,
        *,
        method: str = "guided",
        dynamic_synapses: bool = False,
        epsilon: float = 10.0,
        gamma: float = 2.0,
        temperature: Temperature = 0.0,
        seed: Seed = 0,
    ) -> None:
        if method not in METHODS:
            raise InputError(f'"{method}" is not a method of cloning.{suggestion(method, METHODS)}')
        if dynamic_synapses and method != "paper":
            raise InputError("Dynamic synapses are a variant of the paper's method. Choose the method paper.")
        if not callable(temperature):
            fraction(temperature, "temperature", math.inf)
        if not isinstance(original, BarcodePairs):
            original = BarcodePairs.from_table(original, child(seed, 0))
        self.pairs, self.method = original, method
        self._cost, self._temperature, self._seed = Cost(epsilon, gamma), temperature, seed
        self._dynamic_synapses, self._n_cells = dynamic_synapses, len(original.sequences)
        barcodes, self._neuron_of_barcode = original.numbered()
        kind = SparseDynamics if dynamic_synapses else METHODS[method]
        if (
            kind is PaperDynamics
            and gamma == 2
            and temperature == 0
            and self._n_cells >= _CELLS_WORTH_SKIPPING
        ):
            kind = SkippingDynamics
        self._dynamics = kind(barcodes, self._n_cells, self._cost, generator(seed, 1))
        #: The cost of a finished copy.
        self.lowest_cost = self._cost.lowest(barcodes)
        self._target = connected(barcodes, self._n_cells)
        self._records: list[dict[str, float]] = []
        self._record()

    @property
    def converged(self) -> bool:
        """Whether every barcode has a cell to itself, so that the network is an exact copy."""
        return self._dynamics.settled

    @property
    def attempts(self) -> int:
        """The moves proposed so far, accepted or not."""
        return self._dynamics.attempts

    @property
    def share_right(self) -> float:
        """The share of the original's connections that exist, naming each cell by its dominant barcode."""
        return self._records[-1]["share_right"]

    @property
    def history(self) -> pd.DataFrame:
        """``attempts``, ``cost``, ``share_right``, and the accepted ``flips``, ``jumps`` and ``swaps``."""
        return pd.DataFrame(self._records)

    def __repr__(self) -> str:
        state = "converged" if self.converged else f"NOT converged, {self.share_right:.1%} right"
        sizes = f"{self._n_cells:,} neurons and {len(self.pairs):,} pairs"
        return f"<Cloning of {sizes} ({self.method}): {state} after {self.attempts:,} attempts>"

    def advance(self, attempts: int, *, progress: bool = False) -> Cloning:
        """Make that many more attempts, or fewer if the barcodes settle. Stages do not change the outcome.

        Parameters
        ----------
        attempts : int
            The most moves to propose.
        progress : bool
            Whether to show the progress on standard error. By default not.

        Returns
        -------
        Cloning
            This cloning.
        """
        stop = self.attempts + whole_number(attempts, "attempts", minimum=0)
        self._warn_if_long(attempts)
        with reporting("Cloning", 1.0, progress) as report:
            while self.attempts < stop and not self.converged:
                record_at = min(
                    stop, max(int(self.attempts * _RECORD_SPACING), self._next_record_at_earliest())
                )
                try:
                    while self.attempts < record_at and not self.converged:
                        self._attempt(min(record_at - self.attempts, _MOST_AT_ONCE))
                        report(self.share_right, f"({self.attempts:,} attempts), connections right")
                finally:
                    self._record()
        return self

    def run(self, max_attempts: int | None = None, *, progress: bool = False) -> Cloning:
        """Advance until the barcodes settle, or for ``max_attempts``: by default, over 20 times the usual.

        Parameters
        ----------
        max_attempts : int or None
            The most moves to propose. By default, over 20 times the usual number.
        progress : bool
            Whether to show the progress on standard error. By default not.

        Returns
        -------
        Cloning
            This cloning. Its ``converged`` says whether it is finished.
        """
        if max_attempts is None:
            max_attempts = 10_000 + int(30 * self._expected_attempts())
        return self.advance(whole_number(max_attempts, "max_attempts", minimum=0), progress=progress)

    def restarted(self) -> Cloning:
        """The same cloning before its first attempt. It takes the same course again.

        Returns
        -------
        Cloning
            A new cloning with the same pairs, settings and seed.
        """
        return Cloning(
            self.pairs,
            method=self.method,
            dynamic_synapses=self._dynamic_synapses,
            epsilon=self._cost.epsilon,
            gamma=self._cost.gamma,
            temperature=self._temperature,
            seed=self._seed,
        )

    @property
    def table(self) -> SynapseTable:
        """The copy. Each of ``cell_0``, ``cell_1``, … has the type, position and model of its neuron."""
        self._require_convergence(False)
        names = [f"cell_{k}" for k in range(self._n_cells)]
        original = self.pairs.to_table()
        neurons = original.neurons.take(self._neuron_of_cell).replace(name=names)
        among_cells = original._renumbered(neurons, np.argsort(self._neuron_of_cell))
        return among_cells._derived(connections=self._connections_at(self._dynamics.cells))

    def _connections_at(self, ends: IntArray) -> ConnectionTable:
        """The original's connections, each at the ends that its pair has reached, of shape (pairs, 2)."""
        pre, post = np.array(ends.T, np.int32, order="C")
        return replace(self.pairs.to_table().connections, pre=pre, post=post)

    @property
    def neuron_of_cell(self) -> IntArray:
        """The permutation of Theorem 1: for each cell, the index of the original neuron that it became."""
        self._require_convergence(False)
        return self.dominant_neurons

    @property
    def dominant_neurons(self) -> IntArray:
        """The neuron that each cell stands for so far, by the paper's greedy matching."""
        return self._neuron_of_cell.copy()

    def in_original_order(self, *, partial: bool = False) -> SynapseTable:
        """The copy, with each cell under the name and index of its neuron, so that it takes the same inputs.

        With ``partial``, the half-cloned network as it stands. Pairs in one synapse then add up, and
        pairs that have strayed onto an input neuron are left out.

        Parameters
        ----------
        partial : bool
            Whether to accept a cloning that has not converged. By default not.

        Returns
        -------
        SynapseTable
            The copy, which equals the original once it has converged.

        Raises
        ------
        NotConvergedError
            If the barcodes have not settled and ``partial`` is false.
        """
        self._require_convergence(partial)
        original = self.pairs.to_table()
        moved = self._connections_at(self._neuron_of_cell[self._dynamics.cells])
        if not self.converged:
            moved = moved.take((original.neurons.role != "input")[moved.post])
            moved = moved.merged(self._n_cells, takes_first_model=True)
        return original._derived(connections=moved)

    def prune(
        self,
        blank: Synapses,
        *,
        weight: str | None = None,
        weight_unit: Quantity | None = None,
        network: Network | None = None,
        partial: bool = False,
    ) -> Synapses:
        """Like the function `prune`, keeping those synapses among the cells of one group that hold a pair.

        The survivors keep their own variables and delays. If you name the variable ``weight``, they
        take those of their pairs, as in `SynapseTable.connect`.

        Parameters
        ----------
        blank : Synapses
            The all-to-all synapses of one group onto itself.
        weight : str or None
            The variable of ``blank`` that gets the weights of the pairs. By default none does.
        weight_unit : Quantity or None
            What 1 pA becomes in that variable. By default 1 pA, nS, mV or 1, whichever fits.
        network : Network or None
            A ``Network`` in which the result replaces ``blank``. By default none.
        partial : bool
            Whether to accept a cloning that has not converged. By default not.

        Returns
        -------
        Synapses
            The synapses that hold a pair.

        Raises
        ------
        NotConvergedError
            If the barcodes have not settled and ``partial`` is false.
        """
        self._require_convergence(partial)
        moved = self._connections_at(self._dynamics.cells).merged(self._n_cells, takes_first_model=True)
        placed = self.pairs.to_table().chemical._derived(connections=moved)
        return keep_barcoded(blank, placed, weight, weight_unit, network)

    def copy_parameters(self, original: Group, blank: Group, *, partial: bool = False) -> None:
        """Give each cell of ``blank`` its neuron's value of every variable that ``original`` has too.

        Parameters
        ----------
        original : Group
            The ``NeuronGroup`` of the original network.
        blank : Group
            That of the cells, of the same size.
        partial : bool
            Whether to accept a cloning that has not converged. By default not.

        Raises
        ------
        NotConvergedError
            If the barcodes have not settled and ``partial`` is false.
        """
        self._require_convergence(partial)
        copy_variables(original, blank, self._neuron_of_cell)

    def _require_convergence(self, partial: bool) -> None:
        if not (partial or self.converged):
            raise NotConvergedError(
                f"The barcodes have not settled after {self.attempts:,} attempts, so there is no copy yet. "
                "Call run(), or look at the half-cloned network with in_original_order(partial=True)."
            )

    def _attempt(self, attempts: int) -> None:
        if not callable(self._temperature):
            return self._dynamics.advance(attempts, self._temperature)
        rounds, begun = divmod(self.attempts, len(self.pairs))
        temperature = fraction(self._temperature(rounds), f"temperature({rounds})", math.inf)
        return self._dynamics.advance(min(attempts, len(self.pairs) - begun), temperature)

    def _next_record_at_earliest(self) -> int:
        """A record costs about as much as a few attempts for each pair."""
        return self.attempts + 4 * len(self.pairs)

    def _record(self) -> None:
        dynamics = self._dynamics
        cells = dynamics.cells
        barcode_of_cell = dominant_barcodes(dynamics.barcodes, cells, self._n_cells)
        self._neuron_of_cell = self._neuron_of_barcode[barcode_of_cell]
        right = share_right(self._target, connected(barcode_of_cell[cells], self._n_cells))
        record = {"attempts": self.attempts, "cost": dynamics.cost, "share_right": right}
        self._records.append(record | dynamics.accepted)

    def _expected_attempts(self) -> float:
        if self.method == "guided":
            return 20.0 * len(self.pairs)
        if self.method == "local":
            return (4.0 * len(self.pairs) + 20.0 * self._n_cells) * math.sqrt(self._n_cells)
        return expected_attempts(self._n_cells, len(self.pairs))

    def _warn_if_long(self, allowed: int) -> None:
        expected = self._expected_attempts()
        rate = _ATTEMPTS_A_SECOND.get(type(self._dynamics), math.inf)
        if min(allowed, expected - self.attempts) / rate > _SECONDS_WORTH_A_WARNING:
            minutes = expected / rate / 60
            time = f"{minutes:.0f} minutes" if minutes < 90 else f"{minutes / 60:,.0f} hours"
            logging.getLogger("brian2wiring.cloning").warning(
                f"The paper's method needs about {expected:.0e} attempts for this network, which is roughly "
                f'{time}. The guided method (method="guided" or --method guided) takes seconds.'
            )


def clone(
    original: SynapseTable | BarcodePairs,
    *,
    method: str = "guided",
    dynamic_synapses: bool = False,
    epsilon: float = 10.0,
    gamma: float = 2.0,
    temperature: Temperature = 0.0,
    max_attempts: int | None = None,
    seed: Seed = 0,
    progress: bool = False,
) -> Cloning:
    """Copy a network by its barcodes: a `Cloning` with these arguments, run to its end.

    Parameters
    ----------
    original : SynapseTable or BarcodePairs
        The network to copy, or its barcode pairs.
    method : str
        ``"paper"``, whose moves are local and blind; ``"parallel"``, the same moves in rounds; ``"local"``,
        in which cells ask their neighbours; or ``"guided"``, the default, which is fastest but not local.
    dynamic_synapses : bool
        Whether to use the paper's sparse variant, in which empty synapses move. By default not.
    epsilon : float
        The paper's ε, which sets how strongly different barcodes in one cell repel each other. By default 10.
    gamma : float
        The paper's γ, the exponent of the cost: above 1 and at most 8. By default 2.
    temperature : Temperature
        The temperature of the Metropolis rule, or a function that gives it from the attempts made so far for
        each pair. By default 0.
    max_attempts : int or None
        The most moves to propose. By default, over 20 times the usual number.
    seed : Seed
        The seed of all random choices. By default 0.
    progress : bool
        Whether to show the progress on standard error. By default not.

    Returns
    -------
    Cloning
        The cloning. Its ``table`` is the copy, if it has ``converged``.

    Examples
    --------
    >>> table = SynapseTable.from_matrix([[0, 5, 0], [0, 0, -2], [0, 0, 0]])
    >>> copy = clone(table, seed=1)
    >>> copy.converged, copy.table.n_synapses
    (True, 7)
    """
    cloning = Cloning(
        original,
        method=method,
        dynamic_synapses=dynamic_synapses,
        epsilon=epsilon,
        gamma=gamma,
        temperature=temperature,
        seed=seed,
    )
    return cloning.run(max_attempts, progress=progress)
