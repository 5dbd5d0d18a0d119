"""Runs tables on PyGeNN 5."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext

import numpy as np

from brian2wiring.backends.engine.soundness import slow_variables
from brian2wiring.backends.genn.generation import Model
from brian2wiring.backends.genn.installation import require_pygenn
from brian2wiring.backends.genn.schedule import Entry, Projection, Schedule
from brian2wiring.backends.genn.stepping import Stepper, batch_size, built
from brian2wiring.backends.genn.tables import TableSchedule
from brian2wiring.errors import UnsupportedError
from brian2wiring.lowering.code import not_finite
from brian2wiring.lowering.program import Program
from brian2wiring.lowering.tables import lower
from brian2wiring.running.device import Device, Job, Settings, Stopwatch, tell_once
from brian2wiring.spikes import Spikes, times_of
from brian2wiring.support.arrays import BoolArray, IntArray
from brian2wiring.support.progress import part_of
from brian2wiring.support.seeds import Seed, child
from brian2wiring.table import SynapseTable


def run_on_genn(
    jobs: Sequence[Job],
    settings: Settings,
    device: Device,
    report: Callable[[float], None],
    stopwatch: Stopwatch = nullcontext,
) -> list[Spikes]:
    """The spikes of each job."""
    results = []
    for number, job in enumerate(jobs):
        network = _Network(job.table, job.inputs.n_trials, settings, device, child(settings.seed, number))
        results.append(network.run(job, part_of(report, number / len(jobs), 1 / len(jobs)), stopwatch))
    return results


@contextmanager
def stepped_on_genn(
    table: SynapseTable, settings: Settings, device: Device, period: int
) -> Iterator[Callable[[BoolArray], BoolArray]]:
    """A function that runs one trial for another period. Its rasters have a row for each step."""
    network = _Network(table, 1, settings, device, settings.seed)
    with network.built(period) as stepper:
        network.start(stepper, range(1))

        def step(given: BoolArray) -> BoolArray:
            fired, first = np.zeros((period, len(network.recorded)), bool), stepper.now
            for start in range(0, period, stepper.most_steps):
                steps, sources = np.nonzero(part := given[start : start + stepper.most_steps])
                spikes = network.recorded_of(stepper.advance(len(part), np.zeros_like(steps), steps, sources))
                fired[spikes[1] - first, spikes[2]] = True
            return fired

        yield step
        network.finish(stepper)


class _Network:
    """A table as a model for GeNN. One that GeNN cannot run is refused before GeNN is looked for."""

    def __init__(self, table: SynapseTable, n_trials: int, settings: Settings, device: Device, seed: Seed):
        self._settings, self._n_trials, self._seed = settings, n_trials, seed
        program = lower(table, settings.dt_ms, settings.noise, settings.record)
        tracer, self._traces = settings.tracer, dict[str, list[tuple[IntArray, Entry]]]()
        try:
            self._tables = self._scheduled(program, device.precision)
            if tracer:
                self._traces = {
                    k: self._tables.trace(k, tracer.needed, tracer.every) for k in tracer.variables
                }
            self._model = Model(self._tables.schedule)
        except UnsupportedError as reason:
            raise UnsupportedError(f"{reason} Choose numpy, which is Brian2 itself.") from None
        self.recorded = table.neurons if settings.record is None else table.neurons.take(settings.record)
        place = np.full(table.n_neurons, -1)
        place[program.recorded] = np.arange(len(program.recorded))
        self._place = place[self._tables.members]

    def _scheduled(self, program: Program, precision: str) -> TableSchedule:
        tables = TableSchedule(
            program, self._settings.n_steps, precision, self._n_trials, child(self._seed, 0)
        )
        if precision == "float32" and (slow := next(_too_slow_for_float32(tables.schedule), None)):
            tell_once(f"The variable {slow} changes too slowly for float32, so the network runs in float64.")
            return self._scheduled(program, "float64")
        return tables

    def built(self, steps_of_a_call: int) -> AbstractContextManager[Stepper]:
        pygenn = require_pygenn()
        tell_once(pygenn.notice)
        return built(self._model, pygenn, batch_size(self._model, pygenn, self._n_trials), steps_of_a_call)

    def start(self, stepper: Stepper, trials: range) -> None:
        keys = (child(self._seed, 1, trial).generate_state(1, np.uint64)[0] for trial in trials)
        stepper.start(trials, list(map(int, keys)))

    def recorded_of(self, spikes: IntArray) -> IntArray:
        """Those of a stepper's spikes that are recorded, with their neurons' places among the recorded."""
        spikes[2] = self._place[spikes[2]]
        return spikes[:, spikes[2] >= 0]

    def run(self, job: Job, report: Callable[[float], None], stopwatch: Stopwatch) -> Spikes:
        """All trials."""
        n_steps, n_trials, found = self._settings.n_steps, self._n_trials, [np.zeros((3, 0), int)]
        if not job.table.n_neurons:
            return Spikes(self.recorded, n_trials=n_trials)
        with ExitStack() as stack:
            with stopwatch("compile"):
                stepper = stack.enter_context(self.built(n_steps))
            for first in range(0, n_trials, stepper.n_trials):
                self.start(stepper, trials := range(first, min(first + stepper.n_trials, n_trials)))
                with stopwatch("simulate"):
                    while size := min(stepper.most_steps, n_steps - stepper.now):
                        spikes = stepper.advance(size, *_given(job, trials, stepper.now, size))
                        spikes[0] += first
                        found.append(self.recorded_of(spikes[:, spikes[0] < n_trials]))
                        report((first + len(trials) * stepper.now / n_steps) / n_trials)
                self.finish(stepper)
                self._take_traces(stepper, trials)
        trial, step, neuron = np.concatenate(found, axis=1)
        return Spikes(
            self.recorded, neuron, times_of(step, self._settings.dt_ms), trial, n_trials=n_trials
        ).sorted()

    def finish(self, stepper: Stepper) -> None:
        """End the trials, and name the first variable that is infinite or NaN."""
        stepper.finish()
        for group, population in self._tables.populations.items():
            for name in group.code.integrated if group.model else ():
                if not np.isfinite(stepper.read((population, name))).all():
                    warning = not_finite(name, group.description, stepper.now * self._settings.dt_ms)
                    logging.getLogger("brian2wiring.devices").warning(warning)
                    return

    def _take_traces(self, stepper: Stepper, trials: range) -> None:
        for variable, entries in self._traces.items():
            tracer = self._settings.tracer
            assert tracer is not None
            samples = np.empty((len(trials), len(tracer.needed), tracer.n_samples))
            for places, entry in entries:
                by_time = stepper.read(entry)[: len(trials)].reshape(
                    len(trials), tracer.n_samples, len(places)
                )
                samples[:, places] = by_time.transpose(0, 2, 1)
            tracer.take(variable, samples, trials.start)


def _given(job: Job, trials: range, start: int, n_steps: int) -> tuple[IntArray, IntArray, IntArray]:
    """The trial, the step and the input neuron of the input spikes of some trials and steps, each from 0."""
    inputs = job.inputs
    ends = inputs.first[np.array(trials)[:, None] * inputs.n_steps + np.arange(start, start + n_steps + 1)]
    slots = np.repeat(np.arange(len(trials) * n_steps), np.diff(ends).ravel())
    return *np.divmod(slots, n_steps), np.concatenate([inputs.source[own[0] : own[-1]] for own in ends])


def _too_slow_for_float32(schedule: Schedule) -> Iterator[str]:
    """What a message calls each variable whose steps single precision would lose."""
    for entry in schedule.entries:
        owner = entry.owner
        if entry.scope == "threshold" or (entry.scope == "each" and isinstance(owner, Projection)):
            starts = {}
            for cell in entry.code.cells:
                of, name = entry.variable(cell)
                starts[cell] = np.resize(np.atleast_2d(of.values[name])[0], owner.size)
            reals = [name for name, each in owner.values.items() if each.dtype == np.float32]
            yield from (
                f"{k} of {owner.description}" for k in slow_variables(entry.code, starts, owner.size, reals)
            )
