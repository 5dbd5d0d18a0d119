"""A synapse table as Brian2 groups and synapses."""

from __future__ import annotations

from collections.abc import Iterator
from typing import cast

import numpy as np
import pandas as pd
from brian2 import (
    BrianObject,
    Clock,
    Group,
    Quantity,
    SpikeGeneratorGroup,
    SpikeMonitor,
    Synapses,
    get_device,
    ms,
    nS,
)

from brian2wiring.backends.brian2 import genn_limits
from brian2wiring.backends.brian2.genn_limits import on_genn
from brian2wiring.errors import InputError
from brian2wiring.lowering.grouping import (
    MOST_SHARED_DELAYS,
    groups_of,
    junctions_of,
    synapse_models_of,
    transmitting,
)
from brian2wiring.lowering.groups import Population
from brian2wiring.lowering.pathways import modelled_pathway, static_pathways
from brian2wiring.lowering.timing import (
    Schedule,
    check_inputs_receive_nothing,
    delay_steps,
    tell_of_negative_conductances,
    tell_of_rounding,
    time_step,
)
from brian2wiring.models import NeuronModel, SynapseModel
from brian2wiring.models.inputs import voltage_of
from brian2wiring.network.dynamics import (
    BACKGROUND_INPUT,
    GAP_JUNCTIONS,
    NOISE_INPUT,
    SYNAPSE_MODELS,
)
from brian2wiring.network.neurons import Selection
from brian2wiring.network.table import TableData
from brian2wiring.spikes import Spikes, times_of
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.machine import require_memory
from brian2wiring.support.quantities import magnitude

BYTES_PER_SYNAPSE = 90
_NOT_ON_GENN = (BACKGROUND_INPUT, NOISE_INPUT, SYNAPSE_MODELS, GAP_JUNCTIONS)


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
        dt = time_step([table], dt)
        self._dt_ms = magnitude(dt, "ms", "dt", positive=True)
        check_inputs_receive_nothing(table)
        size = table.n_synapses if separate else table.n_connections
        require_memory(size * BYTES_PER_SYNAPSE, f"{size:,} Brian2 synapses", "Use a smaller network.")
        if on_genn():
            genn_limits.check_one_synapse_a_pair(separate)
            genn_limits.check_features([each for each in table.features if each in _NOT_ON_GENN])
        tell_of_rounding(table.delay_ms, self._dt_ms)
        tell_of_negative_conductances(table)
        clock = clock_for(dt)
        source = self._checked_inputs(table, inputs)
        super().__init__(clock=clock, name=name)
        self.table = table
        populations = table.neurons.populations
        has_inputs = bool(len(table.neurons.inputs))
        members_of_groups, self._group_of, self._index_in_group = groups_of(table.neurons)
        #: For each group, the indices that its neurons have in the table.
        self.members: list[IntArray] = members_of_groups
        self._monitors: list[tuple[SpikeMonitor, IntArray]] = []
        self._recorded: IntArray | None = None
        #: The input group, if there are input neurons, and then one group for each model.
        self.groups: list[Group] = []
        self._models: list[NeuronModel | None] = [None] * has_inputs
        if has_inputs:
            self.groups.append(self._spike_generator(source) if isinstance(source, Schedule) else source)
        junctions = junctions_of(table)
        for place, (model, members) in enumerate(populations.items(), has_inputs):
            currents = [f"gap_current{other}" for other, own in junctions if own == place]
            population = Population(model, table.neurons, members, currents)
            self.groups.append(population.group(self.clock, f"{self.name}_neurons_{place}"))
            self._models.append(population.model)
        #: Each has the variable ``w``.
        self.synapses: list[Synapses] = []
        self._plastic: list[tuple[Synapses, IntArray, float]] = []
        for rows, synapse_model in self._projections():
            self._connect(rows, synapse_model, separate, noise)
        #: The gap junctions, each of which has the variable ``gap_conductance``.
        self.junctions: list[Synapses] = []
        for (first, second), columns in junctions.items():
            self._couple(first, second, *columns)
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
        weights = np.array(self.table.weight_pA)
        for synapses, rows, unit in self._plastic:
            try:
                totals = np.bincount(rows, synapses.variables["w"].get_value() / unit)
            except NotImplementedError:
                raise InputError("On a standalone device, weights can be read only after the run.") from None
            weights[rows] = totals[rows] / self.table.count[rows]
        return self.table.replace(weight_pA=weights)

    def _recordings(self) -> list[tuple[SpikeMonitor, IntArray]]:
        """Each monitor, with the place of each of its neurons among those recorded, or -1."""
        place = np.full(self.table.n_neurons, -1, np.int32)
        if self._recorded is not None:
            place[self._recorded] = np.arange(len(self._recorded))
        return [(monitor, place[members]) for monitor, members in self._monitors]

    def _checked_inputs(self, table: TableData, inputs: Spikes | Group | None) -> Schedule | Group:
        if isinstance(inputs, Spikes) and inputs.n_trials > 1:
            raise InputError(f"A circuit runs one trial, not {inputs.n_trials}. simulate() runs many.")
        if isinstance(inputs, Spikes | None):
            return Schedule.of(inputs, table.neurons, self._dt_ms)
        if not isinstance(inputs, Group) or len(inputs) != len(table.neurons.inputs):
            raise InputError(f"inputs must be Spikes or a group of {len(table.neurons.inputs)} neurons.")
        return inputs

    def _spike_generator(self, schedule: Schedule) -> SpikeGeneratorGroup:
        times = schedule.steps() * self._dt_ms * ms
        size, name = len(self.table.neurons.inputs), f"{self.name}_inputs"
        return SpikeGeneratorGroup(size, schedule.source, times, clock=self.clock, name=name)

    def _couple(self, source: int, target: int, i: IntArray, j: IntArray, gap_nS: FloatArray) -> None:
        theirs, ours = (voltage_of(cast(NeuronModel, self._models[end])) for end in (source, target))
        junctions = Synapses(
            self.groups[source],
            self.groups[target],
            "gap_conductance : siemens (constant)\n"
            f"gap_current{source}_post = gap_conductance * ({theirs}_pre - {ours}_post) : amp (summed)",
            namespace={},
            clock=self.clock,
            name=f"{self.name}_junctions_{len(self.junctions)}",
        )
        junctions.connect(i=i, j=j)
        junctions.variables["gap_conductance"].set_value(gap_nS * float(nS))
        self.junctions.append(junctions)

    def _projections(self) -> Iterator[tuple[IntArray, SynapseModel | None]]:
        """The rows of the table that each ``Synapses`` object gets, and their synapse model."""
        table, n_groups = self.table, len(self.groups)
        two_receptors = np.array(
            [m is not None and m.on_pre_inhibitory is not None for m in self._models], bool
        )
        model_index, models = synapse_models_of(table)
        target = self._group_of[table.post]
        kind = ((model_index * n_groups + self._group_of[table.pre]) * n_groups + target) * 2
        kind += (table.weight_pA < 0) & (two_receptors[target] | (model_index > 0))
        transmits = transmitting(table)
        for each in np.flatnonzero(np.bincount(kind)):
            if not len(rows := np.flatnonzero((kind == each) & transmits)):
                continue
            model, delays = models[each // (2 * n_groups**2)], table.delay_ms[rows]
            if model is not None or delays.min() == delays.max():
                yield rows, model
                continue
            steps = delay_steps(delays, self._dt_ms)
            distinct = np.sort(pd.unique(steps))
            if on_genn():
                genn_limits.check_number_of_delays(len(distinct))
            if len(distinct) > MOST_SHARED_DELAYS and not on_genn():
                yield rows, None
            else:
                yield from ((rows[steps == delay], None) for delay in distinct)

    def _connect(self, rows: IntArray, model: SynapseModel | None, separate: bool, noise: float) -> None:
        table = self.table
        source, target = self._group_of[table.pre[rows[0]]], self._group_of[table.post[rows[0]]]
        receiving, inhibits = cast(NeuronModel, self._models[target]), bool(table.weight_pA[rows[0]] < 0)
        if model is None:
            pathways = static_pathways(receiving, inhibits, noise)
        else:
            pathways = [modelled_pathway(model, self._models[source], receiving, inhibits, noise)]
        if separate:
            rows = np.repeat(rows, table.count[rows])
        delays = table.delay_ms[rows]
        shortest, longest = delay_steps(np.array([delays.min(), delays.max()]), self._dt_ms)
        i, j = self._index_in_group[table.pre[rows]], self._index_in_group[table.post[rows]]
        weights = table.weight_pA[rows] * (1 if separate else table.count[rows])
        if on_genn():
            genn_limits.check_rows_fit(len(self.groups[source]), i)
        for pathway in pathways:
            synapses = Synapses(
                self.groups[source],
                self.groups[target],
                pathway.equations,
                on_pre=pathway.on_pre,
                on_post=pathway.on_post,
                delay=shortest * self._dt_ms * ms if shortest == longest else None,
                method=pathway.method,
                namespace=pathway.namespace,
                clock=self.clock,
                name=f"{self.name}_synapses_{len(self.synapses)}",
            )
            synapses.connect(i=i, j=j)
            synapses.variables["w"].set_value(weights * pathway.unit)
            if shortest != longest:
                synapses.delay = delay_steps(delays, self._dt_ms) * self._dt_ms * ms
            for variable, start in pathway.initial.items():
                getattr(synapses, variable).set_item(slice(None), start, namespace={})
            self.synapses.append(synapses)
            if model is not None:
                self._plastic.append((synapses, rows, pathway.unit))


def clock_for(dt: Quantity) -> Clock:
    """The script's own clock if it has this step, for monitors and other groups then share it."""
    default = get_device().defaultclock
    if np.isclose(default.dt_, float(dt), rtol=1e-12, atol=0):
        return default
    genn_limits.check_no_second_clock(dt)
    return Clock(dt=dt)


def _slice(group: Group, start: int, stop: int) -> Group:
    return group if stop - start == len(group) else group[int(start) : int(stop)]
