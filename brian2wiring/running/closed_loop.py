"""Couples networks to environments, which answer their spikes with new input."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from math import inf
from typing import Protocol

import numpy as np
from brian2 import Network, NetworkOperation, NeuronGroup, Quantity, ms

from brian2wiring.backends.brian2.circuit import Circuit, clock_for
from brian2wiring.errors import InputError, UnsupportedError
from brian2wiring.lowering.timing import time_step_ms
from brian2wiring.network.neurons import Selection
from brian2wiring.running.batch import Batch
from brian2wiring.running.device import Device, Settings, uses_pygenn
from brian2wiring.running.on_genn import stepped_on_genn
from brian2wiring.running.runtime import at_runtime
from brian2wiring.running.side_by_side import joined_networks
from brian2wiring.spikes import step_count
from brian2wiring.support.arrays import BoolArray, IntArray
from brian2wiring.support.quantities import fraction
from brian2wiring.support.seeds import Seed, child
from brian2wiring.table import SynapseTable


class Environment(Protocol):
    """One episode of a world. A network and its environment take turns, a period at a time."""

    def sense(self) -> BoolArray:
        """Who fires in the coming period, with shape (steps, input neurons)."""

    def act(self, fired: BoolArray) -> bool:
        """Answer the period's spikes, of shape (steps, recorded neurons). False ends the episode.

        Parameters
        ----------
        fired : ndarray of bool
            Which recorded neurons fired, with shape (steps, recorded neurons).

        Returns
        -------
        bool
            Whether the episode goes on.
        """


def run_closed_loop(
    tables: Sequence[SynapseTable],
    environments: Sequence[Environment],
    period: Quantity,
    duration: Quantity,
    *,
    device: str | Device = "numpy",
    dt: Quantity | None = None,
    record: Selection | None = "output",
    noise: float = 0.0,
    seed: Seed = 0,
) -> None:
    """Run each network from rest with its own environment, until that ends or ``duration`` is over.

    Brian2 runs them all side by side, in one ``run``. The environments keep whatever they want to report.

    Parameters
    ----------
    tables : Sequence[SynapseTable]
        The networks.
    environments : Sequence[Environment]
        One environment for each network.
    period : Quantity
        The time between two turns of an environment. ``duration`` must be a whole number of them.
    duration : Quantity
        The simulated time. A step that has begun counts whole.
    device : str or Device, default "numpy"
        ``"numpy"``, ``"cython"``, ``"batch"`` or, with PyGeNN 5, ``"genn"``, or a `Device` with options.
    dt : Quantity, optional
        The time step. By default the network's own, or else 1 ms.
    record : str or array_like or None, default "output"
        The neurons whose spikes are wanted, by type, role, name or index. None stands for all.
    noise : float, default 0.0
        Each transmitted spike is scaled by a factor drawn evenly from 1 ± noise, and not below 0.
    seed : int or SeedSequence, default 0
        Fixes every random choice. One seed gives one result.

    Raises
    ------
    InputError
        If a quantity has the wrong unit, or an argument is out of range.
    UnsupportedError
        If the device is not installed, or cannot run this network.
    TooLargeError
        If the work would not fit in memory.
    """
    device, dt_ms = Device.of(device), time_step_ms(tables, dt)
    dt = dt_ms * ms
    if device.compiles_a_project and not uses_pygenn(device):
        raise UnsupportedError(
            f"A closed loop calls Python as it runs, which the compiled program of {device.name} cannot. "
            "Choose numpy, cython, batch or genn5."
        )
    if len(tables) != len(environments) or not tables:
        raise InputError(
            f"There are {len(tables)} networks and {len(environments)} environments: give one each."
        )
    n_steps, total = step_count(period, dt_ms), step_count(duration, dt_ms)
    if not n_steps or total % n_steps:
        raise InputError(f"duration is {duration}, but must be a whole number of periods of {period}.")
    noise = fraction(noise, "noise", inf)
    play = partial(_play, n_steps=n_steps, n_periods=total // n_steps)
    if uses_pygenn(device):
        for k, (table, environment) in enumerate(zip(tables, environments, strict=True)):
            settings = Settings(total, dt_ms, record, noise, child(seed, k))
            with stepped_on_genn(table, settings, device, n_steps) as step:
                play(table, environment, step)
        return
    if device.name != "batch":
        with at_runtime(device.name, seed):
            _Brian2Loop(list(tables), environments, n_steps, record).run(duration, dt, noise)
        return
    for k, (table, environment) in enumerate(zip(tables, environments, strict=True)):
        options = {"precision": device.precision, "record": record, "noise": noise, "seed": child(seed, k)}
        batch = Batch(table, dt=dt, threads=1, **options)  # type: ignore[arg-type]
        play(table, environment, partial(_step_one_trial, batch))


def _step_one_trial(batch: Batch, fired: BoolArray) -> BoolArray:
    return batch.step(fired[None])[0]


def _play(
    table: SynapseTable,
    environment: Environment,
    step: Callable[[BoolArray], BoolArray],
    n_steps: int,
    n_periods: int,
) -> None:
    """One episode. ``step`` runs the network for a period."""
    shape = (n_steps, len(table.neurons.inputs))
    for _ in range(n_periods):
        if not environment.act(step(_sensed(environment, shape))):
            break


def _sensed(environment: Environment, shape: tuple[int, ...]) -> BoolArray:
    fired = np.asarray(environment.sense())
    if fired.shape != shape or fired.dtype != bool:
        raise InputError(
            f"sense() gave {fired.dtype} of shape {fired.shape}, but must give booleans of shape {shape}: "
            "a row for each step of the period, and a column for each input neuron."
        )
    return fired


def _columns(sizes: list[int]) -> list[slice]:
    edges = np.cumsum([0, *sizes])
    return [slice(start, stop) for start, stop in pairwise(edges)]


class _Brian2Loop:
    """Feeds and reads one circuit that holds every network."""

    def __init__(
        self,
        tables: list[SynapseTable],
        environments: Sequence[Environment],
        n_steps: int,
        record: Selection | None,
    ) -> None:
        recorded = [np.arange(t.n_neurons) if record is None else t.neurons.indices(record) for t in tables]
        self._table, self._watched = joined_networks(tables, recorded)
        inputs, outputs = (
            _columns([len(t.neurons.inputs) for t in tables]),
            _columns(list(map(len, recorded))),
        )
        self._running = list(zip(environments, inputs, outputs, strict=True))
        self._given = np.zeros((n_steps, inputs[-1].stop), bool)
        self._fired = np.zeros((n_steps, self._table.n_neurons), bool)
        self._step = 0

    def run(self, duration: Quantity, dt: Quantity, noise: float) -> None:
        if not self._given.size:
            raise InputError("A closed loop needs input neurons. Mark some by with_inputs().")
        clock = clock_for(dt)
        senses = NeuronGroup(
            self._given.shape[1], "fires : boolean", threshold="fires", reset="", clock=clock, name="senses"
        )
        circuit = Circuit(self._table, senses, dt=dt, noise=noise, name="wiring")
        network = Network(circuit, senses)

        def before() -> None:
            senses.variables["fires"].set_value(self._input_now())

        def after() -> None:
            pairs = zip(circuit.groups, circuit.members, strict=True)
            self._take(np.concatenate([members[group.spikes] for group, members in pairs]))
            if not self._running:
                network.stop()

        network.add(NetworkOperation(before, clock=clock), NetworkOperation(after, clock=clock, when="end"))
        network.run(duration, namespace={})

    def _input_now(self) -> BoolArray:
        if self._step == 0:
            self._given.fill(False)
            self._fired.fill(False)
            for environment, inputs, _ in self._running:
                self._given[:, inputs] = _sensed(environment, self._given[:, inputs].shape)
        return self._given[self._step]

    def _take(self, neurons: IntArray) -> None:
        self._fired[self._step, neurons] = True
        self._step = (self._step + 1) % len(self._fired)
        if self._step == 0:
            fired = self._fired[:, self._watched]
            self._running = [each for each in self._running if each[0].act(fired[:, each[2]])]
