"""A synapse table as Brian2 groups and synapses."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from brian2 import (
    BrianObject,
    Clock,
    Group,
    NeuronGroup,
    Quantity,
    SpikeGeneratorGroup,
    SpikeMonitor,
    StateMonitor,
    Synapses,
    get_device,
    ms,
)
from brian2.core.variables import ArrayVariable

from brian2wiring.backends.brian2 import genn_limits, objects
from brian2wiring.backends.brian2.genn_limits import on_genn
from brian2wiring.errors import InputError
from brian2wiring.lowering.program import Program, SynapseSet
from brian2wiring.lowering.tables import lower, with_learned_weights
from brian2wiring.lowering.timing import InputSteps, time_step_ms
from brian2wiring.network.neurons import Selection
from brian2wiring.network.table import TableData
from brian2wiring.spikes import Spikes, times_of
from brian2wiring.support.arrays import IntArray
from brian2wiring.support.machine import require_memory

BYTES_PER_SYNAPSE = 90


class Circuit(BrianObject):
    """Groups and synapses that go into a ``Network``, or a plain ``run``, as one object.

    There is one ``NeuronGroup`` for each neuron model, so that parameters are constants, and one
    ``Synapses`` for each pair of groups, sign and delay, which is what brian2genn accepts.
    ``circuit["E1"]`` is the subgroup of a type. `SynapseTable.to_brian2` makes a circuit.

    Parameters
    ----------
    table : TableData
        The network.
    inputs : Spikes or Group, optional
        One trial's spikes of the input neurons, or a Brian2 group with one neuron for each of them.
    dt : Quantity, optional
        The time step. By default the network's own, or else 1 ms.
    separate : bool, default False
        Whether a connection of n synapses becomes n Brian2 synapses, and not one of n times the weight.
    noise : float, default 0.0
        Each transmitted spike is scaled by a factor drawn evenly from 1 ± noise, and not below 0.
    name : str, default "circuit*"
        The name of the Brian2 object, which its groups and synapses share.

    Raises
    ------
    InputError
        If a quantity has the wrong unit, or an argument is out of range.
    UnsupportedError
        If the device is not installed, or cannot run this network.
    TooLargeError
        If the work would not fit in memory.

    Examples
    --------
    >>> from brian2 import Network, pA
    >>> from brian2wiring import SynapseTable
    >>> table = SynapseTable.from_matrix([[0, 9], [0, 0]], weight=30 * pA).with_inputs([0])
    >>> circuit = table.to_brian2(Spikes.from_times(table.neurons, {"input": [1] * ms})).record()
    >>> Network(circuit).run(20 * ms)
    >>> circuit.spikes().counts().tolist()
    [[1, 1]]
    """

    add_to_magic_network = True

    def __init__(
        self,
        table: TableData,
        inputs: Spikes | Group | None = None,
        *,
        dt: Quantity | None = None,
        separate: bool = False,
        noise: float = 0.0,
        name: str = "circuit*",
    ) -> None:
        self._dt_ms = time_step_ms([table], dt)
        size = table.n_synapses if separate else table.n_connections
        require_memory(size * BYTES_PER_SYNAPSE, f"{size:,} Brian2 synapses", "Use a smaller network.")
        program = lower(table, self._dt_ms, noise)
        if on_genn():
            genn_limits.check_one_synapse_a_pair(separate)
        clock = clock_for(self._dt_ms * ms if dt is None else dt)
        source = self._checked_inputs(table, inputs)
        super().__init__(clock=clock, name=name)
        self.table = table
        self._group_of, self._index_in_group = program.grouping.group_of, program.grouping.index_in_group
        #: For each group, the indices that its neurons have in the table.
        self.members: list[IntArray] = [group.members for group in program.groups]
        self._monitors: list[tuple[SpikeMonitor, IntArray]] = []
        self._recorded: IntArray | None = None
        #: Each monitor of variables, with the places of its neurons among those traced.
        self._traces: list[tuple[StateMonitor, IntArray]] = []
        #: The input group, if there are input neurons, and then one group for each model.
        self.groups: list[Group] = []
        for place, group in enumerate(program.groups):
            if group.model is not None:
                self.groups.append(
                    objects.neuron_group(program, group, self.clock, f"{self.name}_neurons_{place}")
                )
            else:
                self.groups.append(
                    self._spike_generator(source) if isinstance(source, InputSteps) else source
                )
        self._plastic: list[tuple[Synapses, SynapseSet, IntArray]] = []
        #: Each has the variable ``w``.
        self.synapses: list[Synapses] = self._connect(program, program.projections, "synapses", separate)
        #: The gap junctions, each of which has the variable ``gap_conductance``.
        self.junctions: list[Synapses] = self._connect(program, program.couplings, "junctions", False)
        own_groups = (group for group in self.groups if group is not inputs)
        self.contained_objects.extend([*own_groups, *self.synapses, *self.junctions])

    def __repr__(self) -> str:
        return f"<Circuit: {len(self.groups)} groups and {len(self.synapses)} Synapses objects>"

    def before_run(self, run_namespace: dict[str, object]) -> None:
        """Make the circuit's contents known to a compiling device. Brian2 calls this.

        Parameters
        ----------
        run_namespace : dict[str, object]
            The namespace of the run, which Brian2 gives.
        """
        super().before_run(run_namespace)
        # Standalone devices look for Synapses among a network's own objects, and not inside them.
        if isinstance(known := getattr(get_device(), "synapses", None), set):
            known.update(self.synapses, self.junctions)
        # brian2genn refuses kinds of object that it does not know, and needs only this one's contents.
        if on_genn():
            get_device().net_objects.discard(self)

    def __getitem__(self, selection: Selection) -> Group:
        """The subgroup of a type, or of any neurons that follow one another in one group."""
        chosen = self.table.neurons.indices(selection)
        places, indices = self._group_of[chosen], self._index_in_group[chosen]
        if not len(chosen) or (places != places[0]).any() or (np.diff(indices) != 1).any():
            raise InputError(
                f"{selection!r} is not a run of neurons in one Brian2 group. Ask for one type at a time, "
                "or call record() to get the spikes of any neurons."
            )
        return _slice(self.groups[places[0]], indices[0], indices[-1] + 1)

    def record(self, selection: Selection | None = None) -> Circuit:
        """Add spike monitors for all neurons, or those chosen, and return the circuit.

        Parameters
        ----------
        selection : str or array_like, optional
            The neurons to record, by type, role, name or index. By default all.

        Returns
        -------
        Circuit
        """
        if self._recorded is not None:
            raise InputError("This circuit records already. Add a SpikeMonitor of your own to record more.")
        everyone = np.arange(self.table.n_neurons)
        self._recorded = everyone if selection is None else self.table.neurons.indices(selection)
        for place, group in enumerate(self.groups):
            indices = self._index_in_group[self._recorded[self._group_of[self._recorded] == place]]
            if len(indices):
                start, stop = indices.min(), indices.max() + 1
                monitor = SpikeMonitor(_slice(group, start, stop), name=f"{self.name}_monitor_{place}")
                self._monitors.append((monitor, self.members[place][start:stop]))
                self.contained_objects.append(monitor)
        return self

    def spikes(self) -> Spikes:
        """What the neurons given to `record` have fired so far."""
        if self._recorded is None:
            raise InputError("This circuit has not recorded. Call record() before the run.")
        neuron = np.concatenate([np.zeros(0, int), *(members[m.i[:]] for m, members in self._monitors)])
        seconds = np.concatenate([np.zeros(0), *(monitor.t_[:] for monitor, _ in self._monitors)])
        spikes = Spikes(
            self.table.neurons, neuron, times_of(np.rint(seconds * 1e3 / self._dt_ms), self._dt_ms)
        )
        return (
            spikes
            if np.array_equal(self._recorded, range(len(spikes.neurons)))
            else spikes.of(self._recorded)
        )

    def learned(self) -> TableData:
        """The network with the weights that its synapse models have reached so far.

        Returns
        -------
        SynapseTable
            The same rows. A connection's weight is its mean over the connection's synapses.

        Raises
        ------
        InputError
            If the circuit is on a standalone device that has not run yet.
        """
        try:
            changed = [(each, rows, made.variables["w"].get_value()) for made, each, rows in self._plastic]
        except NotImplementedError:
            raise InputError("On a standalone device, weights can be read only after the run.") from None
        return with_learned_weights(self.table, changed)

    def _trace(self, variables: Sequence[str], chosen: IntArray, every: int) -> None:
        """Add monitors that sample some neurons before anything happens in one step of ``every``."""
        genn_limits.check_no_traces()
        clock = (
            self.clock if every == 1 else Clock(every * self._dt_ms * ms, name=f"{self.name}_trace_clock*")
        )
        for place in np.unique(self._group_of[chosen]).tolist():
            own = np.flatnonzero(self._group_of[chosen] == place)
            monitor = StateMonitor(
                self.groups[place],
                variables,
                self._index_in_group[chosen[own]],
                clock=clock,
                when="before_start",
                order=-2,
                name=f"{self.name}_traces_{place}",
            )
            self._traces.append((monitor, own))
            self.contained_objects.append(monitor)

    def _sampled(self) -> list[tuple[str, IntArray, ArrayVariable]]:
        """The array of each traced variable of each group, with the places that its neurons have."""
        return [
            (name, own, each.variables[name]) for each, own in self._traces for name in each.record_variables
        ]

    def _integrated(self) -> list[tuple[str, IntArray, ArrayVariable]]:
        """Each variable that has a differential equation, with the indices that its neurons have."""
        return [
            (name, members, group.variables[name])
            for group, members in zip(self.groups, self.members, strict=True)
            for name in (sorted(group.equations.diff_eq_names) if isinstance(group, NeuronGroup) else ())
        ]

    def _recordings(self) -> list[tuple[SpikeMonitor, IntArray]]:
        """Each monitor, with the place of each of its neurons among those recorded, or -1."""
        place = np.full(self.table.n_neurons, -1, np.int32)
        if self._recorded is not None:
            place[self._recorded] = np.arange(len(self._recorded))
        return [(monitor, place[members]) for monitor, members in self._monitors]

    def _checked_inputs(self, table: TableData, inputs: Spikes | Group | None) -> InputSteps | Group:
        if isinstance(inputs, Spikes) and inputs.n_trials > 1:
            raise InputError(f"A circuit runs one trial, not {inputs.n_trials}. simulate() runs many.")
        if isinstance(inputs, Spikes | None):
            return InputSteps.of(inputs, table.neurons, self._dt_ms)
        if not isinstance(inputs, Group) or len(inputs) != len(table.neurons.inputs):
            raise InputError(f"inputs must be Spikes or a group of {len(table.neurons.inputs)} neurons.")
        return inputs

    def _spike_generator(self, schedule: InputSteps) -> SpikeGeneratorGroup:
        times = schedule.steps() * self._dt_ms * ms
        size, name = len(self.table.neurons.inputs), f"{self.name}_inputs"
        return SpikeGeneratorGroup(size, schedule.source, times, clock=self.clock, name=name)

    def _connect(
        self, program: Program, projections: tuple[SynapseSet, ...], label: str, separate: bool
    ) -> list[Synapses]:
        made: list[Synapses] = []
        group = dict(zip(program.groups, self.groups, strict=True))
        for each in projections:
            for text, rows in objects.pieces_of(program, each):
                rows = np.repeat(rows, each.pairs.columns.multiplicity[rows]) if separate else rows
                ends, name = (group[each.source], group[each.target]), f"{self.name}_{label}_{len(made)}"
                index = self._index_in_group
                made.append(objects.synapses_of(each, text, rows, ends, index, separate, self.clock, name))
                if text.changes_weight:
                    self._plastic.append((made[-1], each, rows))
        return made


def clock_for(dt: Quantity) -> Clock:
    """The script's own clock if it has this step, for monitors and other groups then share it."""
    default = get_device().defaultclock
    if np.isclose(default.dt_, float(dt), rtol=1e-12, atol=0):
        return default
    genn_limits.check_no_second_clock(dt)
    return Clock(dt=dt)


def _slice(group: Group, start: int, stop: int) -> Group:
    return group if stop - start == len(group) else group[int(start) : int(stop)]
