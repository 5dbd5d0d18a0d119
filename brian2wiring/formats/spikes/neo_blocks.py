"""Spikes as the objects of Neo, which Elephant and PyNN use."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from brian2wiring.errors import InputError
from brian2wiring.formats.messages import listed, note
from brian2wiring.formats.spikes.rows import SpikeRows, by_train, optional_library
from brian2wiring.network.neurons import ROLES, Neurons


def to_block(spikes: SpikeRows, duration_ms: float | None) -> Any:
    """A block with a segment for each trial, and in that a train for each neuron."""
    neo, neurons = optional_library("neo", "neo"), spikes.neurons
    last_ms = float(spikes.time_ms.max(initial=0))
    if duration_ms is None:
        duration_ms = last_ms
        note("Neo", [f"The trains end at the last spike, at {last_ms:g} ms. For rates, give duration=."])
    elif last_ms > duration_ms:
        raise InputError(f"duration is {duration_ms:g} ms, but there is a spike at {last_ms:g} ms.")
    train = spikes.trial.astype(np.int64) * len(neurons) + spikes.neuron
    times, ends = by_train(train, spikes.time_ms, spikes.n_trials * len(neurons))
    trains, block = iter(np.split(times, ends[:-1])), neo.Block()
    for trial in range(spikes.n_trials):
        segment = neo.Segment(name=f"trial {trial}", index=trial)
        # Appending one at a time would compare each train with all before it.
        segment.spiketrains.extend(
            [
                neo.SpikeTrain(next(trains), duration_ms, "ms", name=name, type=kind, role=role)
                for name, kind, role in zip(neurons.name, neurons.type, neurons.role, strict=True)
            ]
        )
        block.segments.append(segment)
    return block


def from_objects(data: Any, neurons: Neurons | None) -> SpikeRows:
    """The spikes of a block, a segment, a train, or a list of trains or of trials."""
    trials = _trials(data, optional_library("neo", "neo"))
    neurons = _neurons_of(trials) if neurons is None else neurons
    starts = [min((float(train.t_start.rescale("ms")) for train in trial), default=0.0) for trial in trials]
    if len(set(starts)) > 1 or min(starts) < 0:
        note("Neo", ["Times count from the start of each trial."])
    else:
        starts = [0.0] * len(trials)
    neuron, time_ms, trial = [np.zeros(0, int)], [np.zeros(0)], [np.zeros(0, int)]
    for number, trains in enumerate(trials):
        for index, train in zip(_indices(trains, neurons), trains, strict=True):
            times = train.times.magnitude.astype(float) * float(train.units.rescale("ms")) - starts[number]
            is_exact = train.dimensionality.string == "ms" and not starts[number]
            time_ms.append(times if is_exact else np.round(times, 9))
            neuron.append(np.full(len(train), index))
            trial.append(np.full(len(train), number))
    return SpikeRows(
        neurons, np.concatenate(neuron), np.concatenate(time_ms), np.concatenate(trial), len(trials)
    )


def _trials(data: Any, neo: Any) -> list[list[Any]]:
    def trains_of(trial: Any) -> list[Any]:
        return list(trial.spiketrains if isinstance(trial, neo.Segment) else trial)

    if isinstance(data, neo.Segment | neo.SpikeTrain):
        data = [data]
    try:
        parts = list(data.segments if isinstance(data, neo.Block) else data)
        trials = (
            [parts] if all(isinstance(each, neo.SpikeTrain) for each in parts) else [*map(trains_of, parts)]
        )
        if all(isinstance(train, neo.SpikeTrain) for trial in trials for train in trial):
            return trials
    except TypeError:
        pass
    raise InputError(f"data is a {type(data).__name__}, but must be Neo's Block, Segment or SpikeTrains.")


def _names(trains: Sequence[Any]) -> list[str] | None:
    """The names of the trains, if each has one of its own."""
    names = [str(train.name) for train in trains if train.name is not None]
    return names if len(set(names)) == len(trains) else None


def _neurons_of(trials: list[list[Any]]) -> Neurons:
    labels = {
        name: train.annotations
        for trains in trials
        for name, train in zip(_names(trains) or map(str, range(len(trains))), trains, strict=True)
    }
    roles = [each["role"] if each.get("role") in ROLES else "excitatory" for each in labels.values()]
    types = [each.get("type", each.get("source_population")) for each in labels.values()]
    return Neurons(list(labels), None if None in types else [*map(str, types)], roles)


def _indices(trains: Sequence[Any], neurons: Neurons) -> Sequence[int]:
    if (names := _names(trains)) is not None:
        if unknown := sorted(set(names).difference(neurons.name)):
            raise InputError(f"The trains {listed(unknown, 3)} are not among the neurons. Leave neurons out.")
        return neurons.named(names).tolist()
    if len(trains) != len(neurons):
        raise InputError(
            f"There are {len(trains):,} trains without names of their own for {len(neurons):,} neurons. "
            "Name each train as its neuron, or give one for each neuron, in order."
        )
    return range(len(trains))
