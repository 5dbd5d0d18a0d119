"""Runs one network trial after trial, so that its plastic weights carry over, and rewards it."""

import re
from math import inf, isfinite
from numbers import Real

import numpy as np
from brian2 import Network, Quantity, ms
from brian2.core.variables import ArrayVariable

from brian2wiring.backends.brian2.circuit import Circuit
from brian2wiring.errors import InputError, UnsupportedError
from brian2wiring.lowering.timing import InputSteps, time_step_ms
from brian2wiring.network.neurons import Selection
from brian2wiring.running.batch import Batch
from brian2wiring.running.device import Device, Settings, tell_once, uses_pygenn
from brian2wiring.running.runtime import at_runtime
from brian2wiring.spikes import Spikes, step_count
from brian2wiring.support.arrays import IntArray
from brian2wiring.support.quantities import fraction
from brian2wiring.support.seeds import Seed, child
from brian2wiring.table import SynapseTable

#: The variable of a synapse model that a reward sets. It is renamed if a neuron model has that name too.
_REWARD_NAMES = ("reward", "own_reward")


class Lifetime:
    """One network that learns. Each trial starts from rest, but with the weights that the last one left.

    All else starts anew: the time, the neurons, and the other variables of the synapses.

    Parameters
    ----------
    table : SynapseTable
        The network, with a synapse model such as `STDP` or `THREE_FACTOR` on some connections.
    device : str or Device, default "numpy"
        ``"numpy"``, ``"cython"`` or ``"batch"``, or a `Device` with options.
    dt : Quantity, optional
        The time step. By default the network's own, or else 1 ms.
    record : str or array_like, optional
        The neurons whose spikes are wanted, by type, role, name or index. None stands for all.
    noise : float, default 0.0
        Each transmitted spike is scaled by a factor drawn evenly from 1 ± noise, and not below 0.
    seed : int or SeedSequence, default 0
        Fixes every random choice. Each trial draws anew.

    Raises
    ------
    InputError
        If a quantity has the wrong unit, or an argument is out of range.
    UnsupportedError
        If the device is GeNN, or builds a program, which cannot return to Python between trials.

    Examples
    --------
    >>> from brian2 import Hz, pA
    >>> from brian2wiring import THREE_FACTOR
    >>> table = SynapseTable.from_matrix([[0, 1], [0, 0]], weight=100 * pA).with_inputs([0])
    >>> life = Lifetime(table.with_synapse_model(THREE_FACTOR), device="batch")
    >>> spikes = life.run(100 * ms, Spikes.poisson(table.neurons, 900 * Hz, 100 * ms))
    >>> life.reward(1)
    >>> bool(life.learned().weight_pA[0] > 100)
    True
    """

    def __init__(
        self,
        table: SynapseTable,
        *,
        device: str | Device = "numpy",
        dt: Quantity | None = None,
        record: Selection | None = None,
        noise: float = 0.0,
        seed: Seed = 0,
    ) -> None:
        device = Device.of(device)
        if uses_pygenn(device):
            raise UnsupportedError(
                "A lifetime lets a trial go on after its weights were read, which GeNN 5 cannot. "
                "Choose numpy, cython or batch."
            )
        if device.compiles_a_project:
            raise UnsupportedError(
                f"A lifetime returns to Python after each trial, which the compiled program of {device.name} "
                "cannot. Choose numpy, cython or batch."
            )
        dt_ms = time_step_ms([table], dt)
        self._settings = Settings(0, dt_ms, record, fraction(noise, "noise", inf), child(seed))
        self._table, self._runner = table, _runner(table, device, self._settings)
        self._recorded = table.neurons if record is None else table.neurons.take(record)
        models = filter(None, table.connections.indexed_models()[1])
        self._takes_reward = any(_REWARD_NAMES[0] in model.parsed.names for model in models)
        #: The number of trials so far.
        self.n_trials = 0

    def run(self, duration: Quantity, inputs: Spikes | None = None) -> Spikes:
        """Run each trial of ``inputs`` in turn.

        Parameters
        ----------
        duration : Quantity
            The simulated time of one trial. A step that has begun counts whole.
        inputs : Spikes, optional
            The spikes of the input neurons, for one trial or many. Without them, no input fires.

        Returns
        -------
        Spikes
            The spikes of the recorded neurons in these trials.

        Raises
        ------
        InputError
            If a quantity has the wrong unit, or an argument is out of range.
        """
        dt_ms = self._settings.dt_ms
        n_steps = step_count(duration, dt_ms)
        schedule, found = InputSteps.of(inputs, self._table.neurons, dt_ms, n_steps), []
        for trial in range(schedule.n_trials):
            first = schedule.first[trial * n_steps : (trial + 1) * n_steps + 1]
            own = InputSteps(1, n_steps, first - first[0], schedule.source[first[0] : first[-1]])
            spikes = self._runner.trial(own, child(self._settings.seed, self.n_trials))
            found.append(np.stack([spikes.neuron, spikes.time_ms, spikes.trial + trial]))
            self.n_trials += 1
        return Spikes(self._recorded, *np.concatenate(found, axis=1), n_trials=schedule.n_trials)

    def reward(
        self,
        value: float,
        target: Selection | None = None,
        *,
        duration: Quantity = 10 * ms,
        inputs: Spikes | None = None,
    ) -> None:
        """Set the variable ``reward`` of the synapses that have one, and let the last trial go on.

        Parameters
        ----------
        value : float
            The reward, negative for a penalty.
        target : str or array_like, optional
            The neurons whose incoming synapses it reaches, by type, role, name or index. By default all.
        duration : Quantity, default 10 * ms
            How long the trial goes on, so that spikes can change the weights.
        inputs : Spikes, optional
            One trial of input spikes for that time. Their times count from the reward.

        Raises
        ------
        InputError
            If no trial has run, or no synapse model has that variable.
        """
        if isinstance(value, bool) or not isinstance(value, Real) or not isfinite(value):
            raise InputError(f"The reward is {value!r}, but must be a finite number, such as 1 or -1.")
        if not self._takes_reward:
            raise InputError(
                'No synapse model of this network has the variable "reward". Give some connections one that '
                "has, as in table.with_synapse_model(THREE_FACTOR)."
            )
        if not self.n_trials:
            raise InputError("A reward follows a trial, and none has run. Call run first.")
        neurons, dt_ms = self._table.neurons, self._settings.dt_ms
        schedule = InputSteps.of(inputs, neurons, dt_ms, step_count(duration, dt_ms))
        if schedule.n_trials != 1:
            raise InputError(f"A reward follows one trial, but its inputs have {schedule.n_trials}.")
        targets = np.arange(len(neurons)) if target is None else neurons.indices(target)
        self._runner.reward(float(value), targets, schedule)

    def learned(self) -> SynapseTable:
        """The network with the weights that its synapses have reached so far.

        Returns
        -------
        SynapseTable
            The same rows. A connection's weight is its mean over the connection's synapses.
        """
        return self._runner.learned() if self.n_trials else self._table


class _OnEngine:
    """One batch, which is taken back to its start for each trial."""

    def __init__(self, table: SynapseTable, device: Device, settings: Settings) -> None:
        self._batch = Batch(
            table,
            dt=settings.dt_ms * ms,
            precision=device.precision,
            record=settings.record,
            noise=settings.noise,
            threads=device.threads,
        )
        self.learned = self._batch.learned

    def trial(self, inputs: InputSteps, seed: Seed) -> Spikes:
        self._batch._stepper.restart(seed)
        return self._batch._run(inputs)

    def reward(self, value: float, targets: IntArray, inputs: InputSteps) -> None:
        for name in _REWARD_NAMES:
            self._batch._stepper.set_synapses(name, value, targets)
        self._batch._run(inputs)


class _OnBrian2:
    """One circuit, which is restored for each trial and then given back its weights."""

    def __init__(self, table: SynapseTable, device: Device, settings: Settings) -> None:
        self._table, self._target, self._settings = table, device.name, settings
        self._seed, self._now = settings.seed, 0
        self._build(settings.seed)

    def _build(self, seed: Seed) -> None:
        settings = self._settings
        with at_runtime(self._target, seed):
            self._circuit = Circuit(self._table, dt=settings.dt_ms * ms, noise=settings.noise)
            self._network = Network(self._circuit.record(settings.record))
            self._network.store()

    def trial(self, inputs: InputSteps, seed: Seed) -> Spikes:
        weights = [each.get_value().copy() for each in self._weights()]
        if _starts_at_random(self._table):
            self._build(child(seed, 0))
        self._network.restore()
        for variable, reached in zip(self._weights(), weights, strict=True):
            variable.set_value(reached)
        self._seed, self._now = seed, 0
        self._advance(inputs)
        return self._circuit.spikes().sorted()

    def reward(self, value: float, targets: IntArray, inputs: InputSteps) -> None:
        circuit = self._circuit
        members = {group.name: own for group, own in zip(circuit.groups, circuit.members, strict=True)}
        for synapses in circuit.synapses:
            for name in synapses.equations.names.intersection(_REWARD_NAMES):
                reached = np.isin(members[synapses.target.name][synapses.j[:]], targets)
                synapses.variables[name].get_value()[reached] = value
        self._advance(inputs)

    def learned(self) -> SynapseTable:
        return SynapseTable._of(self._circuit.learned())

    def _weights(self) -> list[ArrayVariable]:
        return [synapses.variables["w"] for synapses, _, _ in self._circuit._plastic]

    def _advance(self, inputs: InputSteps) -> None:
        dt = self._settings.dt_ms * ms
        with at_runtime(self._target, child(self._seed, 1, self._now)):
            if len(self._table.neurons.inputs):
                self._circuit.groups[0].set_spikes(inputs.source, (self._now + inputs.steps()) * dt)
            self._network.run(inputs.n_steps * dt, namespace={})
        self._now += inputs.n_steps


def _starts_at_random(table: SynapseTable) -> bool:
    """Whether a model draws a starting value, which a restored circuit would not draw again."""
    models = [*table.neurons.populations, *filter(None, table.connections.indexed_models()[1])]
    starts = [text for model in models for place, text in model.code.items() if place.startswith("initial.")]
    return any(re.search(r"\b(rand|randn|poisson)\(", text) for text in starts)


def _runner(table: SynapseTable, device: Device, settings: Settings) -> _OnEngine | _OnBrian2:
    if device.name == "batch":
        try:
            return _OnEngine(table, device, settings)
        except UnsupportedError as reason:
            tell_once(f"{reason} It runs on Brian2 instead.")
            device = Device("numpy")
    return _OnBrian2(table, device, settings)
