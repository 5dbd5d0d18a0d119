"""Lays many networks and trials side by side, so that Brian2 runs them as one model."""

import ast
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from brian2 import ms
from brian2.utils.stringtools import word_substitute

from brian2wiring.backends.brian2.circuit import BYTES_PER_SYNAPSE, Circuit
from brian2wiring.models import NeuronModel, SynapseModel
from brian2wiring.models.builtin import synapse_model_name
from brian2wiring.models.syntax import names_in
from brian2wiring.network.dynamics import GAP, SYNAPSE_MODEL, VALUE, feature_of, numbers_in, set_columns
from brian2wiring.network.neurons import Neurons
from brian2wiring.network.table import COLUMNS
from brian2wiring.running.device import Job, Settings
from brian2wiring.spikes import Spikes, times_of
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.machine import require_memory
from brian2wiring.support.progress import part_of
from brian2wiring.table import SynapseTable

#: For each spike, the place of its neuron among a model's recorded neurons, and its time in ms.
Fired = tuple[IntArray, FloatArray]

_SYNAPSES_PER_NEURON_IN_MEMORY = 5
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
        return _circuit(self.jobs, self.shares, self.recorded, self.settings)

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
    starts = np.cumsum([0, *(table.n_neurons for table in tables[:-1])], dtype=np.int32)
    neurons = _joined_neurons(tables, [_TrialRange(k, range(1)) for k in range(len(tables))], recorded)
    watched = np.concatenate([start + own for start, own in zip(starts, recorded, strict=True)])
    return _joined_table(neurons, tables, list(starts.reshape(-1, 1, 1))), watched


def _recorded(neurons: Neurons, settings: Settings) -> IntArray:
    return np.arange(len(neurons)) if settings.record is None else neurons.indices(settings.record)


def _divided(jobs: Sequence[Job], most_synapses: float) -> Iterator[list[_TrialRange]]:
    shares: list[_TrialRange] = []
    room = most_synapses
    for index, job in enumerate(jobs):
        size = job.table.n_connections + _SYNAPSES_PER_NEURON_IN_MEMORY * job.table.n_neurons + 1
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
    tables = [jobs[share.job].table for share in shares]
    sizes = [table.n_neurons * len(share.trials) for table, share in zip(tables, shares, strict=True)]
    starts = np.cumsum([0, *sizes])
    offsets = [
        (start + table.n_neurons * np.arange(len(share.trials))[:, None]).astype(np.int32)
        for start, table, share in zip(starts, tables, shares, strict=False)
    ]
    neurons = _joined_neurons(tables, shares, recorded)
    alone = len(shares) == len(shares[0].trials) == 1
    joined = tables[0].replace(neurons=neurons) if alone else _joined_table(neurons, tables, offsets)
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
        columns.append({name: numbers_in(neurons, name) for name in neurons.extra if feature_of(name)})
        # Types put the recorded neurons together for one monitor, unless the order of spikes matters.
        is_recorded = np.isin(np.arange(len(neurons)), recorded[share.job])
        mark = neurons.type_index if _heeds_order(table) else is_recorded
        for given, members in neurons.populations.items():
            if (model := _with_own_place(given)) != given:
                places: dict[str, Any] = {
                    VALUE + _PLACES["i"]: np.arange(len(members)),
                    VALUE + _PLACES["N"]: len(members),
                }
                set_columns(columns[-1], len(neurons), members, places)
            marks, index = np.unique(mark[members], return_inverse=True)
            names = [f"{labels.setdefault(model, f'model {len(labels)}')}, {each}" for each in marks]
            own[members] = np.array(names, object)[index]
            models |= dict.fromkeys(names, model)
        types.append(np.tile(own, len(share.trials)))
    joined = np.concatenate(types)
    roles = np.array(["excitatory", "input"], object)[(joined == "input").astype(int)]
    extra = {
        name: np.concatenate(
            [
                np.tile(own.get(name, np.full(table.n_neurons, np.nan)), len(share.trials))
                for own, table, share in zip(columns, tables, shares, strict=True)
            ]
        )
        for name in dict.fromkeys(name for own in columns for name in own)
    }
    return Neurons(np.arange(len(joined)), joined, roles, extra=extra, models=models)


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
    return SYNAPSE_MODEL in table.extra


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


def _joined_table(neurons: Neurons, tables: list[SynapseTable], offsets: list[IntArray]) -> SynapseTable:
    def joined(name: str) -> np.ndarray:
        shifted = name in ("pre", "post")
        return np.concatenate(
            [
                (getattr(table, name) + offset).ravel()
                if shifted
                else np.tile(getattr(table, name), len(offset))
                for table, offset in zip(tables, offsets, strict=True)
            ]
        )

    def tiled(columns: list[np.ndarray]) -> np.ndarray:
        return np.concatenate(
            [np.tile(each, len(offset)) for each, offset in zip(columns, offsets, strict=True)]
        )

    extra, models = {}, dict[str, SynapseModel]()
    if any(GAP in table.extra for table in tables):
        extra[GAP] = tiled([table.gap_nS for table in tables])
    if any(SYNAPSE_MODEL in table.extra for table in tables):
        extra[SYNAPSE_MODEL] = tiled([_model_names(table, models) for table in tables])
    return SynapseTable(neurons, *map(joined, COLUMNS), extra=extra, synapse_models=models)


def _model_names(table: SynapseTable, models: dict[str, SynapseModel]) -> np.ndarray:
    """Each connection's synapse model by its name in ``models``, to which this table's own are added."""
    given = table.extra.get(SYNAPSE_MODEL, np.full(table.n_connections, "", object))
    names = np.array(given, object)
    for name, model in table.synapse_models.items():
        models[shared := synapse_model_name(model, models)] = model
        names[given == name] = shared
    return names
