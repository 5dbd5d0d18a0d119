"""One time step as GeNN's threads see it. Tables and scripts are both brought into this form."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from brian2wiring.errors import UnsupportedError
from brian2wiring.lowering.actions import TimedValues
from brian2wiring.lowering.code import Code
from brian2wiring.support.arrays import FloatArray, IntArray

#: What code runs for. ``each``: all neurons or synapses. ``threshold``: all neurons, which fire if it sets
#: `FIRED`. ``given``: neurons that fire when told to. ``fired``: the neurons that have just fired, or the
#: synapses onto them. ``arrivals``: the synapses that a spike reaches. ``inbox``: all neurons, with `INBOX`
#: as the sum of what has reached them. ``samples``: those that are traced, whose value is `SAMPLE`.
Scope = Literal["each", "threshold", "given", "fired", "arrivals", "inbox", "samples"]
INBOX, SAMPLE = "_inbox", "_sample"


@dataclass(eq=False)
class Population:
    """Neurons that run the same code, and are numbered from ``first`` on among all."""

    description: str
    first: int
    size: int
    #: The start of each variable, with shape (size,) or, if chance decides it, (trials, size).
    values: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass(eq=False)
class Projection:
    """Synapses onto one population that run the same code."""

    description: str
    #: None if they come from several, whose variables they then do not read.
    source: Population | None
    target: Population
    #: Each synapse's source among all neurons, and its target within the population.
    pre: IntArray
    post: IntArray
    values: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def size(self) -> int:
        """The number of synapses."""
        return len(self.pre)


Owner = Population | Projection
Variable = tuple[Owner, str]


class Summed(NamedTuple):
    """Synapses that add a fixed amount to an inbox."""

    projection: Projection
    delays: IntArray
    amounts: FloatArray
    due: list[IntArray] | None


@dataclass(frozen=True, eq=False)
class Entry:
    """Code with the cells ``own.x``, ``pre.x`` and ``post.x``, and what it runs for."""

    scope: Scope
    owner: Owner
    code: Code = field(default_factory=Code)
    #: It runs in one step of so many and, for a part of a population, only for these neurons.
    every: int = 1
    among: range | None = None
    functions: Mapping[str, TimedValues] = field(default_factory=dict)
    #: For arrivals: the delays in steps and, if a run goes on from an earlier one, the synapses that a
    #: spike reaches in each of its first steps.
    delays: IntArray = field(default_factory=lambda: np.zeros(0, int))
    due: list[IntArray] | None = None
    summed: tuple[Summed, ...] = ()
    sampled: IntArray = field(default_factory=lambda: np.zeros(0, int))

    @property
    def home(self) -> Population:
        """The neurons whose threads run it. A synapse belongs to its target's."""
        return self.owner.target if isinstance(self.owner, Projection) else self.owner

    def variable(self, cell: str) -> Variable:
        """What a cell stands for."""
        side, _, name = cell.partition(".")
        if side == "pre":
            assert isinstance(self.owner, Projection)
            assert self.owner.source is not None
            return self.owner.source, name
        return self.owner if side == "own" else self.home, name

    def variables(self, cells: Iterable[str]) -> set[Variable]:
        """What some cells stand for."""
        return set(map(self.variable, cells))

    @property
    def written(self) -> set[Variable]:
        """The variables that it changes."""
        return self.variables(self.code.written)

    @property
    def read_of_others(self) -> set[Variable]:
        """The variables that it reads of neurons which belong to other threads."""
        return self.variables(cell for cell in self.code.cells if cell.startswith("pre."))


@dataclass(frozen=True)
class Schedule:
    """The entries of a time step in Brian2's order, and the steps that may be taken."""

    populations: list[Population]
    entries: list[Entry]
    #: In seconds.
    dt: float
    steps: range
    precision: str

    @property
    def n_neurons(self) -> int:
        """Those of all populations."""
        return sum(each.size for each in self.populations)


@contextmanager
def refusing(what: str) -> Iterator[None]:
    """Make a whole sentence of the reason for which some code cannot run."""
    try:
        yield
    except UnsupportedError as reason:
        raise UnsupportedError(f"GeNN 5 cannot run {what}: {reason}.") from None
