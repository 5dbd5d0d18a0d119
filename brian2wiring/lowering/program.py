"""All that happens in a run, and nothing of where it came from. Every back end reads this alone.

Neurons are numbered through the whole program. Groups and projections have their text, from which Brian2's
objects are made, and the abstract code that Brian2 derives from that text, for those that generate their own.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from brian2wiring.lowering.pairs import ANY_DELAY, PairList
from brian2wiring.lowering.pathways import Pathway
from brian2wiring.lowering.statements import NeuronCode, SynapseCode, neuron_code, synapse_code
from brian2wiring.lowering.timing import delay_steps
from brian2wiring.models import NeuronModel
from brian2wiring.support.arrays import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class TimedValues:
    """A timed array: a variable takes each of the values at the beginning of its step, in all neurons."""

    variable: str
    #: They rise, and the first is 0.
    steps: IntArray
    values: FloatArray


@dataclass(frozen=True, eq=False)
class NeuronSet:
    """A group: neurons that run the same code."""

    members: IntArray
    #: The type of each, for messages.
    types: np.ndarray
    dt_ms: float
    #: With all that acts on the neurons written in. None stands for inputs, which fire when told to.
    model: NeuronModel | None = None
    #: In base units: what is set before the model's starting values, and what overrules those unless NaN.
    constants: Mapping[str, FloatArray] = field(default_factory=dict)
    starts: Mapping[str, FloatArray] = field(default_factory=dict)
    #: Statements that run in every step, after the arrival of spikes.
    each_step: str = ""
    timed: tuple[TimedValues, ...] = ()

    def __len__(self) -> int:
        return len(self.members)

    @property
    def description(self) -> str:
        """What a message calls it."""
        return f'the model of "{self.types[0]}"'

    @property
    def code(self) -> NeuronCode:
        """Raises `UnsupportedError`, with the reason, if Brian2's targets would not agree on it."""
        assert self.model is not None
        return neuron_code(self.model, self.dt_ms, self.each_step)


@dataclass(frozen=True, eq=False)
class Grouping:
    """The groups of a program: the inputs, if there are any, and then those with a model.

    Programs that differ only in their wiring share this object, so a back end may keep its work under it.
    """

    groups: tuple[NeuronSet, ...]
    #: For each neuron, its group and its index there.
    group_of: IntArray
    index_in_group: IntArray


@dataclass(frozen=True, eq=False)
class SynapseSet:
    """A projection: synapses from one group to another that run the same code."""

    source: NeuronSet
    target: NeuronSet
    text: Pathway
    #: It has the rows of this kind, and of this delay in steps unless that is `ANY_DELAY`.
    pairs: PairList
    kind: int
    delay: int
    #: Whether it has excitatory rows (0), inhibitory ones (1) or both.
    signs: tuple[int, ...]
    #: The number of rows of its kind, which it may share with other delays, and their longest delay.
    at_most: int
    longest: int

    @property
    def description(self) -> str:
        """What a message calls it."""
        return f"the {'synapses onto' if self.text.on_pre else 'gap junctions of'} {self.target.description}"

    @property
    def code(self) -> SynapseCode:
        """Raises `UnsupportedError`, with the reason, if Brian2's targets would not agree on it."""
        source = None if self.text.is_static else self.source.model
        return synapse_code(self.text, source, self.target.model, self.target.dt_ms)

    @cached_property
    def rows(self) -> IntArray:
        """Its rows among `pairs`."""
        rows = np.flatnonzero(self.pairs.kinds == self.kind)
        return rows if self.delay == ANY_DELAY else rows[self.delay_steps(rows) == self.delay]

    def delay_steps(self, rows: IntArray) -> IntArray:
        """The delays of some rows, in time steps."""
        return delay_steps(self.pairs.columns.delay_ms[rows], self.target.dt_ms)

    def weights(self, rows: IntArray, separate: bool = False) -> FloatArray:
        """The weight variable of some rows in base units: for all of a row's synapses, or for one."""
        columns = self.pairs.columns
        return columns.weight[rows] * (1 if separate else columns.multiplicity[rows]) * self.text.unit


@dataclass(frozen=True, eq=False)
class Program:
    """Groups, projections, inputs, monitors and their schedule."""

    dt_ms: float
    grouping: Grouping
    #: Those that transmit spikes, and those that act in every step, each in the order in which they are
    #: named.
    projections: tuple[SynapseSet, ...]
    couplings: tuple[SynapseSet, ...]
    #: The neurons whose spikes are monitored.
    recorded: IntArray

    @property
    def groups(self) -> tuple[NeuronSet, ...]:
        """The inputs, if there are any, and then the groups with a model."""
        return self.grouping.groups

    @property
    def inputs(self) -> IntArray:
        """The neurons whose spikes are given to each run, as `InputSteps`."""
        return self.groups[0].members if self.groups and self.groups[0].model is None else self.recorded[:0]

    @property
    def schedule(self) -> list[SynapseSet]:
        """The couplings and projections in the order that they act within their slot of Brian2's schedule.

        That goes by name, so number 10 comes before number 2. The order decides the result wherever arriving
        spikes do more than add, and otherwise its last bits.
        """
        order = sorted(range(len(self.projections)), key="{}_".format)
        return [*self.couplings, *(self.projections[k] for k in order)]
