"""A synapse table as Brian2 groups and synapses."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
from brian2 import (
    BrianObject,
    Clock,
    Group,
    NeuronGroup,
    Quantity,
    SpikeGeneratorGroup,
    SpikeMonitor,
    Synapses,
    get_device,
    get_dimensions,
    get_unit,
    ms,
)
from brian2.units.fundamentalunits import DIMENSIONLESS
from brian2.utils.stringtools import word_substitute

from brian2wiring.backends.genn import limits as genn_limits
from brian2wiring.backends.genn import rewriting as genn_code
from brian2wiring.backends.genn.limits import on_genn
from brian2wiring.data.table import TableData
from brian2wiring.errors import InputError, UnsupportedError
from brian2wiring.models import NeuronModel
from brian2wiring.neurons import Selection
from brian2wiring.schedule import Schedule, check_inputs_receive_nothing, delay_steps
from brian2wiring.spikes import Spikes, times_of
from brian2wiring.support.arrays import IntArray
from brian2wiring.support.machine import require_memory
from brian2wiring.support.quantities import magnitude

BYTES_PER_SYNAPSE = 90
# With more delays than this between two groups, one object with a delay for each synapse is faster.
_MOST_SHARED_DELAYS = 4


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
    dt : Quantity, default 1 * ms
        The time step.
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
        dt: Quantity = 1 * ms,
        separate: bool = False,
        noise: float = 0.0,
        name: str = "circuit*",
    ) -> None:
        self._dt_ms = magnitude(dt, "ms", "dt", positive=True)
        check_inputs_receive_nothing(table)
        size = table.n_synapses if separate else table.n_connections
        require_memory(size * BYTES_PER_SYNAPSE, f"{size:,} Brian2 synapses", "Use a smaller network.")
        if on_genn():
            genn_limits.check_one_synapse_a_pair(separate)
        clock = clock_for(dt)
        source = self._checked_inputs(table, inputs)
        super().__init__(clock=clock, name=name)
        self.table = table
        #: The input group, if there are input neurons, and then one group for each model.
        self.groups: list[Group] = []
        #: For each group, the indices that its neurons have in the table.
        self.members: list[IntArray] = []
        self._models: list[NeuronModel | None] = []
        self._monitors: list[tuple[SpikeMonitor, IntArray]] = []
        self._recorded: IntArray | None = None
        if len(table.neurons.inputs):
            group = self._spike_generator(source) if isinstance(source, Schedule) else source
            self._add_group(group, table.neurons.inputs, None)
        for model, members in table.neurons.populations.items():
            self._add_group(self._neuron_group(model, len(members)), members, model)
        self._group_of, self._index_in_group = np.zeros((2, table.n_neurons), np.int32)
        for place, members in enumerate(self.members):
            self._group_of[members], self._index_in_group[members] = place, np.arange(len(members))
        #: Each has the variable ``w``.
        self.synapses: list[Synapses] = []
        for rows in self._projections():
            self._connect(rows, separate, noise)
        self.contained_objects.extend([*(g for g in self.groups if g is not inputs), *self.synapses])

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
            known.update(self.synapses)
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

    def _add_group(self, group: Group, members: IntArray, model: NeuronModel | None) -> None:
        self.groups.append(group)
        self.members.append(members)
        self._models.append(model)

    def _spike_generator(self, schedule: Schedule) -> SpikeGeneratorGroup:
        times = schedule.steps() * self._dt_ms * ms
        size, name = len(self.table.neurons.inputs), f"{self.name}_inputs"
        return SpikeGeneratorGroup(size, schedule.source, times, clock=self.clock, name=name)

    def _neuron_group(self, model: NeuronModel, size: int) -> NeuronGroup:
        plain = model.parsed, model.code["threshold"], model.code["reset"]
        equations, threshold, reset = genn_code.neuron_code(model) if on_genn() else plain
        group = NeuronGroup(
            size,
            equations,
            threshold=threshold,
            reset=reset,
            refractory=False if model.refractory is None else model.code.get("refractory", model.refractory),
            method=model.method,
            namespace=dict(model.parameters),
            clock=self.clock,
            name=f"{self.name}_neurons_{len(self.groups)}",
        )
        for variable, given in model.initial.items():
            value = model.code.get(f"initial.{variable}", given)
            # A parameter's value is set directly, which spares the device a piece of code to compile.
            start = model.parameters.get(value, value) if isinstance(value, str) else value
            getattr(group, variable).set_item(slice(None), start, namespace={})
        return group

    def _projections(self) -> Iterator[IntArray]:
        """The rows of the table that each ``Synapses`` object gets."""
        table, n_groups = self.table, len(self.groups)
        two_receptors = np.array(
            [m is not None and m.on_pre_inhibitory is not None for m in self._models], bool
        )
        target = self._group_of[table.post]
        kind = (self._group_of[table.pre] * n_groups + target) * 2
        kind += (table.weight_pA < 0) & two_receptors[target]
        for each in np.flatnonzero(np.bincount(kind)):
            rows = np.flatnonzero(kind == each)
            delays = table.delay_ms[rows]
            if delays.min() == delays.max():
                yield rows
                continue
            steps = delay_steps(delays, self._dt_ms)
            distinct = np.unique(steps)
            if on_genn():
                genn_limits.check_number_of_delays(len(distinct))
            if len(distinct) > _MOST_SHARED_DELAYS and not on_genn():
                yield rows
            else:
                yield from (rows[steps == delay] for delay in distinct)

    def _connect(self, rows: IntArray, separate: bool, noise: float) -> None:
        table = self.table
        source, target = self._group_of[table.pre[rows[0]]], self._group_of[table.post[rows[0]]]
        model = self._models[target]
        assert model is not None
        on_pre, unit = model.code["on_pre"], float(model.weight_unit)
        if model.on_pre_inhibitory is not None and table.weight_pA[rows[0]] < 0:
            on_pre, unit = model.code["on_pre_inhibitory"], -unit
        if separate:
            rows = np.repeat(rows, table.count[rows])
        delays = table.delay_ms[rows]
        shortest, longest = delay_steps(np.array([delays.min(), delays.max()]), self._dt_ms)
        dimensions = get_dimensions(model.weight_unit)
        i, j = self._index_in_group[table.pre[rows]], self._index_in_group[table.post[rows]]
        weights = table.weight_pA[rows] * (1 if separate else table.count[rows])
        if on_genn():
            genn_limits.check_rows_fit(len(self.groups[source]), i)
        for code in genn_code.pathways(model, on_pre, bool(noise)) if on_genn() else [on_pre]:
            synapses = Synapses(
                self.groups[source],
                self.groups[target],
                f"w : {'1' if dimensions is DIMENSIONLESS else repr(get_unit(dimensions))}",
                on_pre=_with_noise(code, noise),
                delay=shortest * self._dt_ms * ms if shortest == longest else None,
                namespace=dict(model.parameters),
                clock=self.clock,
                name=f"{self.name}_synapses_{len(self.synapses)}",
            )
            synapses.connect(i=i, j=j)
            synapses.variables["w"].set_value(weights * unit)
            if shortest != longest:
                synapses.delay = delay_steps(delays, self._dt_ms) * self._dt_ms * ms
            self.synapses.append(synapses)


def clock_for(dt: Quantity) -> Clock:
    """The script's own clock if it has this step, for monitors and other groups then share it.

    Parameters
    ----------
    dt : Quantity
        The time step.

    Returns
    -------
    Clock
    """
    default = get_device().defaultclock
    if np.isclose(default.dt_, float(dt), rtol=1e-12, atol=0):
        return default
    genn_limits.check_no_second_clock(dt)
    return Clock(dt=dt)


def _slice(group: Group, start: int, stop: int) -> Group:
    return group if stop - start == len(group) else group[int(start) : int(stop)]


def _with_noise(on_pre: str, noise: float) -> str:
    """``on_pre`` with each transmitted weight scaled by 1 ± ``noise``, never changing its sign."""
    if not noise:
        return on_pre
    if re.search(r"^w\s*[-+*/]?=(?!=)", on_pre, re.MULTILINE):
        raise UnsupportedError(f'on_pre is "{on_pre.strip()}", which changes w. Run it without noise.')
    noisy = f"(w * clip(1 + {noise!r} * (2 * rand() - 1), 0, {1 + noise!r}))"
    substituted = word_substitute(on_pre, {"w": noisy})
    if substituted.count(noisy) <= 1:
        return substituted
    return f"w_sent = {noisy}\n" + substituted.replace(noisy, "w_sent")
