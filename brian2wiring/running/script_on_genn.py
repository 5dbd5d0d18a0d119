"""One run of a script's network on PyGeNN 5, which leaves Brian2's objects as Brian2 would."""

from __future__ import annotations

from collections.abc import Callable, Generator, Mapping
from typing import Any

import numpy as np
from brian2 import Network, prefs

from brian2wiring.backends.genn.generation import Model
from brian2wiring.backends.genn.installation import require_pygenn
from brian2wiring.backends.genn.schedule import Population
from brian2wiring.backends.genn.scripts import ScriptSchedule
from brian2wiring.backends.genn.stepping import Stepper, batch_size, built
from brian2wiring.errors import UnsupportedError
from brian2wiring.lowering.actions import Action
from brian2wiring.running.device import tell_once
from brian2wiring.running.script_schedules import prepared_actions
from brian2wiring.support.arrays import IntArray


def genn_run(
    device: Any, network: Network, objects: list[Any], namespace: dict[str, Any], profile: bool
) -> GennRun | None:
    """The run on GeNN, or None if the engine must take over or only the time passes."""
    try:
        if profile:
            raise UnsupportedError("GeNN 5 cannot time each object, as profile asks.")
        actions = prepared_actions(device, network, objects, namespace)
        if not any(each.code or each.scope == "generate" for each in actions.values()):
            return None
        return GennRun(actions, list(dict.fromkeys(each.clock for each in objects)))
    except UnsupportedError as reason:
        if not device.fallback:
            raise UnsupportedError(f"{reason} With fallback=True, the engine runs the network.") from None
        tell_once(f"{reason} The engine runs the network instead.")
        return None


class GennRun:
    """Takes the place of the engine's `LiveRun`. A network that GeNN cannot run raises `UnsupportedError`."""

    def __init__(self, actions: Mapping[Any, Action], clocks: list[Any]) -> None:
        self._script = ScriptSchedule(actions, clocks, np.dtype(prefs.core.default_float_dtype).name)
        self._model = Model(self._script.schedule)
        self._first = self._now = self._script.schedule.steps.start
        self._is_watched = np.zeros(self._script.schedule.n_neurons, bool)
        for _, _, population, part in self._script.monitors:
            self._is_watched[population.first :][part.start : part.stop] = True
        #: The step and the neuron of the spikes that monitors watch, and of those that may be on their way.
        self._watched, self._latest = [np.zeros((2, 0), int)], np.zeros((2, 0), int)
        self._longest = max((len(each.queue.counts) for each, _ in self._script.pathways), default=1)
        self.seconds: dict[str, float] = {}

    @property
    def time(self) -> float:
        """That of the next step, in seconds."""
        return self._now * self._script.schedule.dt

    def flush(self) -> None:
        """The monitors are filled only at the end."""

    def steps(self, *_: Callable[[], object]) -> Generator[None, None, None]:
        """Run to the end, or until stopped, and yield now and then. A run that fails changes nothing."""
        pygenn, schedule = require_pygenn(), self._script.schedule
        tell_once(pygenn.notice)
        # A network without chance leaves NumPy's generator alone, as it does on Brian2's own targets.
        is_random = any(each.code.is_random for each in schedule.entries)
        key = int(np.random.randint(2**62, dtype=np.int64)) if is_random else 0  # noqa: NPY002
        with built(self._model, pygenn, batch_size(self._model, pygenn, 1), len(schedule.steps)) as stepper:
            stepper.start(range(1), [key])
            try:
                while size := min(stepper.most_steps, schedule.steps.stop - stepper.now):
                    self._advance(stepper, size)
                    yield
            except GeneratorExit:
                pass
            except BaseException:
                self._now = self._first
                raise
            self._bring_back(stepper)

    def _advance(self, stepper: Stepper, n_steps: int) -> None:
        steps, given, first = [np.zeros(0, int)], [np.zeros(0, int)], 0
        for population in self._model.given:
            step, neuron = _generated(self._script.generators[population], stepper.now, n_steps)
            steps.append(step)
            given.append(neuron + first)
            first += population.size
        step = np.concatenate(steps)
        spikes = stepper.advance(n_steps, np.zeros_like(step), step, np.concatenate(given))[1:]
        self._now = stepper.now
        self._watched.append(spikes[:, self._is_watched[spikes[1]]])
        latest = np.concatenate([self._latest, spikes], axis=1)
        self._latest = latest[:, latest[0] >= self._now - self._longest]

    def _bring_back(self, stepper: Stepper) -> None:
        script, end, self._now = self._script, self._now, self._first
        stepper.finish()
        changed = {array: stepper.read(variable)[0] for variable, array in script.changing.items()}
        samples = [
            {name: stepper.read(each)[0] for name, each in entries.items()} for _, entries in script.traces
        ]
        self._now = end
        for array, values in changed.items():
            array.get_value()[:] = values
        for (monitor, _), values in zip(script.traces, samples, strict=True):
            self._record_states(monitor, values)
        watched = np.concatenate(self._watched, axis=1)
        for monitor, action, population, part in script.monitors:
            record = self._record_rates if action.scope == "record rates" else self._record_spikes
            record(monitor, *_spikes_of(watched, population.first + part.start, len(part)))
        for pathway, population in script.pathways:
            self._send(pathway.queue, population)
        if end > self._first:
            self._note_last_spikes()
        for clock, every in script.every.items():
            clock.variables["timestep"].set_value(step := -(-end // every))
            clock.variables["t"].set_value(step * clock.dt_)

    def _record_states(self, monitor: Any, samples: dict[str, np.ndarray]) -> None:
        every = self._script.every[monitor.clock]
        ticks, width = np.arange(-(-self._first // every), -(-self._now // every)), monitor.n_indices
        rows = {name: each[: len(ticks) * width].reshape(len(ticks), width) for name, each in samples.items()}
        _append(monitor, len(ticks), rows | {"t": ticks * monitor.clock.dt_})

    def _record_spikes(self, monitor: Any, step: IntArray, neuron: IntArray) -> None:
        columns = {"i": neuron, "t": step * self._script.schedule.dt}
        _append(monitor, len(step), {name: columns[name] for name in monitor.record_variables})
        np.add.at(monitor.variables["count"].get_value(), neuron, 1)

    def _record_rates(self, monitor: Any, step: IntArray, _: IntArray) -> None:
        dt, counts = (
            self._script.schedule.dt,
            np.bincount(step - self._first, minlength=self._now - self._first),
        )
        rates = {"t": np.arange(self._first, self._now) * dt, "rate": counts / dt / len(monitor.source)}
        _append(monitor, len(counts), rates)

    def _send(self, queue: Any, source: Population) -> None:
        """Leave in a queue the spikes that are on their way."""
        first = max(self._first, self._now - len(queue.counts))
        for _ in range(min(first - self._first, len(queue.counts))):
            queue.advance()
        steps, neurons = _spikes_of(self._latest, source.first, source.size)
        for step in range(first, self._now):
            queue.push(neurons[steps == step])
            queue.advance()

    def _note_last_spikes(self) -> None:
        for population, events in self._script.firing.items():
            steps, neurons = _spikes_of(self._latest, population.first, population.size)
            last = neurons[steps == self._now - 1]
            events.get_value()[: len(last)], events.get_value()[-1] = last, len(last)
        for generator in self._script.generators.values():
            bins, period = _bins_of(generator)
            step = (self._now - 1) % period if period else self._now - 1
            generator.variables["_lastindex"].set_value(bins.searchsorted(step, side="right"))


def _bins_of(generator: Any) -> tuple[IntArray, int]:
    """The steps of a generator's spikes, and those of its period or 0."""
    return generator.variables["_timebins"].get_value(), generator.variables[
        "_period_bins"
    ].get_value().item()


def _generated(generator: Any, first: int, n_steps: int) -> tuple[IntArray, IntArray]:
    """The step, counted from ``first``, and the neuron of a generator's spikes in some steps."""
    (bins, period), steps = _bins_of(generator), np.arange(first, first + n_steps)
    starts, stops = (
        bins.searchsorted(steps % period if period else steps, side) for side in ("left", "right")
    )
    neurons = generator.variables["neuron_index"].get_value()
    fired = [neurons[start:stop] for start, stop in zip(starts, stops, strict=True)]
    return np.repeat(steps - first, stops - starts), np.concatenate(fired)


def _spikes_of(spikes: IntArray, first: int, size: int) -> tuple[IntArray, IntArray]:
    """The steps and the neurons, counted from ``first``, of the spikes of some neurons."""
    step, neuron = spikes[:, (spikes[1] >= first) & (spikes[1] < first + size)]
    return step, neuron - first


def _append(monitor: Any, n_rows: int, columns: Mapping[str, np.ndarray]) -> None:
    length = monitor.variables["N"].get_value()
    monitor.resize((old := length.item()) + n_rows)
    for name, rows in columns.items():
        monitor.variables[name].get_value()[old:] = rows
    length[0] = old + n_rows
