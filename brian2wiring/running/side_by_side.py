"""Lays many networks and trials side by side, so that Brian2 runs them as one model."""

import ast
import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from brian2 import ms
from brian2.utils.stringtools import word_substitute

from brian2wiring.backends.brian2.circuit import BYTES_PER_SYNAPSE, Circuit
from brian2wiring.lowering.code import not_finite
from brian2wiring.lowering.tables import runnable
from brian2wiring.models import NeuronModel
from brian2wiring.models.syntax import names_in
from brian2wiring.network.connections import joined_columns
from brian2wiring.network.neurons import Neurons
from brian2wiring.running.device import Job, Settings
from brian2wiring.running.tracer import REMEDY
from brian2wiring.spikes import Spikes, times_of
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.machine import require_memory
from brian2wiring.support.progress import part_of
from brian2wiring.table import SynapseTable

#: For each spike, the place of its neuron among a model's recorded neurons, and its time in ms.
Fired = tuple[IntArray, FloatArray]

_SYNAPSES_PER_NEURON_IN_MEMORY = 5
_BYTES_PER_SAMPLE = 32
_PLACES = {"i": "index_in_own_group", "N": "size_of_own_group"}


@dataclass(frozen=True)
class _TrialRange:
    """Some trials of one job, each of which becomes a copy of its network."""

    job: int
    trials: range


@dataclass(frozen=True)
class Model:
    """Those copies of the jobs' networks that Brian2 runs together."""

    number: int
    shares: list[_TrialRange]
    jobs: Sequence[Job]
    #: For each job, its neurons to record.
    recorded: list[IntArray]
    settings: Settings

    def circuit(self) -> Circuit:
        """The model on the active device. It records one copy after another."""
        circuit = _circuit(self.jobs, self.shares, self.recorded, self.settings)
        if (tracer := self.settings.tracer) is not None:
            starts = self.jobs[0].table.n_neurons * np.arange(len(self.shares[0].trials))
            chosen = (starts[:, None] + tracer.needed).ravel()
            size = _BYTES_PER_SAMPLE * len(chosen) * tracer.n_samples * len(tracer.variables)
            require_memory(size, "Tracing in Brian2, which keeps every neuron of a mean,", REMEDY)
            circuit._trace(tracer.variables, chosen, tracer.every)
        return circuit

    def take_traces(self, recorded: Sequence[tuple[str, IntArray, FloatArray]]) -> None:
        """Hand on what monitors hold: a variable, places among the traced neurons, and samples by time."""
        if (tracer := self.settings.tracer) is not None:
            trials = self.shares[0].trials
            for variable in tracer.variables:
                samples = np.empty((len(trials) * len(tracer.needed), tracer.n_samples))
                for _, places, values in (each for each in recorded if each[0] == variable):
                    samples[places] = values.reshape(-1, len(places))[: tracer.n_samples].T
                tracer.take(variable, samples.reshape(len(trials), len(tracer.needed), -1), trials.start)

    def warn_if_not_finite(self, final_values: Iterable[tuple[str, IntArray, FloatArray]]) -> None:
        """Name the first variable that ended infinite or NaN. Each comes with its neurons' indices."""
        for variable, members, values in final_values:
            if len(wrong := members[~np.isfinite(values)]):
                types = [np.tile(self.jobs[s.job].table.neurons.type, len(s.trials)) for s in self.shares]
                owner = f'a neuron of the type "{np.concatenate(types)[wrong[0]]}"'
                end_ms = self.settings.n_steps * self.settings.dt_ms
                logging.getLogger("brian2wiring.devices").warning(not_finite(variable, owner, end_ms))
                return

    def recorded_names(self) -> list[list[str]]:
        """For each share, the names of the neurons that each of its copies records."""
        return [self.jobs[s.job].table.neurons.name[self.recorded[s.job]].tolist() for s in self.shares]


#: Runs a model. Its second argument takes the share of that run that is done.
Runner = Callable[[Model, Callable[[float], None]], Fired]


def models_of(jobs: Sequence[Job], settings: Settings, most_synapses: float) -> list[Model]:
    """All trials, in as few models as hold no more than ``most_synapses`` each."""
    recorded = [_recorded(job.table.neurons, settings) for job in jobs]
    divided = _divided(jobs, most_synapses)
    return [Model(number, shares, jobs, recorded, settings) for number, shares in enumerate(divided)]


def run_side_by_side(
    jobs: Sequence[Job],
    settings: Settings,
    run: Runner,
    most_synapses: float,
    report: Callable[[float], None],
) -> list[Spikes]:
    """Run the models of `models_of`, and give each job its own spikes."""
    rows: list[list[np.ndarray]] = [[] for _ in jobs]
    models = models_of(jobs, settings, most_synapses)
    for model in models:
        place, time_ms = run(model, part_of(report, model.number / len(models), 1 / len(models)))
        start = 0
        for share in model.shares:
            size = len(model.recorded[share.job])
            own = (place >= start) & (place < start + size * len(share.trials))
            copy, neuron = np.divmod(place[own] - start, max(size, 1))
            rows[share.job].append(np.stack([neuron, time_ms[own], copy + share.trials.start]))
            start += size * len(share.trials)
    results = []
    for job, parts in zip(jobs, rows, strict=True):
        neurons = job.table.neurons if settings.record is None else job.table.neurons.take(settings.record)
        results.append(Spikes(neurons, *np.concatenate(parts, axis=1), n_trials=job.inputs.n_trials).sorted())
    return results


def joined_networks(tables: list[SynapseTable], recorded: list[IntArray]) -> tuple[SynapseTable, IntArray]:
    """One table that holds each of ``tables`` in turn, and the places of ``recorded`` in it."""
    tables = list(map(runnable, tables))
    starts = np.cumsum([0, *(table.n_neurons for table in tables[:-1])], dtype=np.int32)
    neurons = _joined_neurons(tables, [_TrialRange(k, range(1)) for k in range(len(tables))], recorded)
    watched = np.concatenate([start + own for start, own in zip(starts, recorded, strict=True)])
    return SynapseTable._side_by_side(neurons, tables, list(starts[:, None])), watched


def _recorded(neurons: Neurons, settings: Settings) -> IntArray:
    return np.arange(len(neurons)) if settings.record is None else neurons.indices(settings.record)


def _divided(jobs: Sequence[Job], most_synapses: float) -> Iterator[list[_TrialRange]]:
    shares: list[_TrialRange] = []
    room = most_synapses
    for index, job in enumerate(jobs):
        size = (
            job.table.n_connections
            + 2 * len(job.table.gap_junctions)
            + _SYNAPSES_PER_NEURON_IN_MEMORY * job.table.n_neurons
            + 1
        )
        require_memory(size * BYTES_PER_SYNAPSE, "This network in Brian2", "Use a smaller network.")
        start = 0
        while start < job.inputs.n_trials:
            if shares and room < size:
                yield shares
                shares, room = [], most_synapses
            stop = min(start + max(int(room // size), 1), job.inputs.n_trials)
            shares.append(_TrialRange(index, range(start, stop)))
            room, start = room - size * (stop - start), stop
    if shares:
        yield shares


def _circuit(
    jobs: Sequence[Job], shares: list[_TrialRange], recorded: list[IntArray], settings: Settings
) -> Circuit:
    """One circuit for all copies. It records ``recorded`` of each copy, in order."""
    tables = [runnable(jobs[share.job].table) for share in shares]
    sizes = [table.n_neurons * len(share.trials) for table, share in zip(tables, shares, strict=True)]
    starts = np.cumsum([0, *sizes])
    offsets = [
        (start + table.n_neurons * np.arange(len(share.trials))[:, None]).astype(np.int32)
        for start, table, share in zip(starts, tables, shares, strict=False)
    ]
    neurons = _joined_neurons(tables, shares, recorded)
    alone = len(shares) == len(shares[0].trials) == 1
    starts_of_copies = [offset[:, 0] for offset in offsets]
    joined = (
        tables[0]._derived(neurons)
        if alone
        else SynapseTable._side_by_side(neurons, tables, starts_of_copies)
    )
    stimuli, watched = [], []
    for share, offset in zip(shares, offsets, strict=True):
        job = jobs[share.job]
        copy = job.inputs.trials() - share.trials.start
        own = (copy >= 0) & (copy < len(share.trials))
        neuron = offset[copy[own], 0] + job.table.neurons.inputs[job.inputs.source[own]]
        stimuli.append(np.stack([neuron, job.inputs.steps()[own]]))
        watched.append((offset + recorded[share.job]).ravel())
    neuron, step = np.concatenate(stimuli, axis=1)
    inputs = Spikes(neurons, neuron, times_of(step, settings.dt_ms))
    # Brian2's generated code holds its objects' names, so a fixed name lets it reuse what it compiled.
    circuit = Circuit(joined, inputs, dt=settings.dt_ms * ms, noise=settings.noise, name="wiring")
    return circuit.record(np.concatenate(watched))


def _joined_neurons(
    tables: list[SynapseTable], shares: list[_TrialRange], recorded: list[IntArray]
) -> Neurons:
    """The neurons of all copies, in which each behaves as it would in its own network."""
    labels: dict[NeuronModel, str] = {}
    models: dict[str, NeuronModel] = {}
    types, columns = [], []
    for table, share in zip(tables, shares, strict=True):
        own, neurons = np.full(table.n_neurons, "input", object), table.neurons
        stimulation = neurons.stimulation
        # Types put the recorded neurons together for one monitor, unless the order of spikes matters.
        is_recorded = np.isin(np.arange(len(neurons)), recorded[share.job])
        mark = neurons.type_index if _heeds_order(table) else is_recorded
        for given, members in neurons.populations.items():
            if (model := _with_own_place(given)) != given:
                places: dict[str, Any] = {_PLACES["i"]: np.arange(len(members)), _PLACES["N"]: len(members)}
                stimulation = stimulation.with_values(len(neurons), members, places)
            marks, index = np.unique(mark[members], return_inverse=True)
            names = [f"{labels.setdefault(model, f'model {len(labels)}')}, {each}" for each in marks]
            own[members] = np.array(names, object)[index]
            models |= dict.fromkeys(names, model)
        types.append(np.tile(own, len(share.trials)))
        columns.append({k: np.tile(v, len(share.trials)) for k, v in stimulation.to_columns().items()})
    joined = np.concatenate(types)
    roles = np.array(["excitatory", "input"], object)[(joined == "input").astype(int)]
    extra = joined_columns(columns, list(map(len, types)))
    neurons = Neurons(np.arange(len(joined)), joined, roles, extra=extra, models=models)
    waveforms = {k: levels for table in tables for k, levels in table.neurons.stimulation.waveforms.items()}
    neurons.stimulation = replace(neurons.stimulation, waveforms=waveforms)
    return neurons


def _heeds_order(table: SynapseTable) -> bool:
    """Whether spikes that arrive together may do more than add amounts which none of them changes."""
    for model in table.neurons.populations:
        for field in ("on_pre", "on_pre_inhibitory"):
            for statement in ast.parse(model.code.get(field, "")).body:
                if not isinstance(statement, ast.AugAssign) or not isinstance(
                    statement.op, ast.Add | ast.Sub
                ):
                    return True
                read = {name.removesuffix("_post") for name in names_in(ast.unparse(statement.value), field)}
                if read & model.parsed.names:
                    return True
    return table.connections.model is not None or bool(len(table.drives))


@lru_cache(maxsize=256)
def _with_own_place(model: NeuronModel) -> NeuronModel:
    """The model with parameters for ``i`` and ``N``, which would count the neurons of all copies."""
    code = {field: text for field, text in model.code.items() if not field.startswith("on_pre")}
    if not _PLACES.keys() & model.parsed.identifiers.union(*map(names_in, code.values(), code)):
        return model
    changed = {field: word_substitute(text, _PLACES) for field, text in code.items()}
    lines = (line.partition(" : ") for line in model.equation_code.splitlines())
    return replace(
        model,
        equations="\n".join(word_substitute(body, _PLACES) + colon + unit for body, colon, unit in lines),
        initial={name: changed.get(f"initial.{name}", value) for name, value in model.initial.items()},
        parameters={**model.parameters, **dict.fromkeys(_PLACES.values(), 1.0)},
        **{field: text for field, text in changed.items() if not field.startswith("initial.")},
    )
