"""The examples that `can_compute` is given, and the neurons that it finds, as files."""

import json
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from brian2wiring.errors import InputError, suggestion
from brian2wiring.formats.messages import blaming, check_format, listed, note, quoted
from brian2wiring.formats.spike_files import SPIKE_COLUMNS, spike_times
from brian2wiring.formats.tabular import TextOptions, read_columns, read_text
from brian2wiring.formats.tabular.columns import header_key
from brian2wiring.support.atomic import PathLike, atomic_file
from formal.network import Feedforward
from formal.neurons.neuron import AxiomaticNeuron, Windows
from formal.neurons.tables import LENGTHS, Lookup, lengths_of, lookup_neuron
from formal.times import Time, exact, from_float
from formal.trains import Ages, Ensemble, Example, Train

_FORMAT = 1
_COLUMNS = {"example": ("trial", "case"), **{name: SPIKE_COLUMNS[name] for name in ("neuron", "time_ms")}}


def load_examples(
    path: PathLike, inputs: Sequence[str], output: str, options: TextOptions | None = None
) -> dict[str, Example]:
    """Read a table ``example,neuron,time_ms`` with one row for each spike of an input or of the output.

    Without the column ``example``, it is all one example.
    """
    rows, known = read_columns(path, _COLUMNS, ("neuron", "time_ms"), options), [*inputs, output]
    if not len(rows):
        raise InputError(f"{path} has no examples. Add a row for each spike.")
    neurons, times = rows.text("neuron"), spike_times(rows)
    for unknown in neurons[~(named := np.isin(neurons, known))][:1]:
        rows.require(named, "neuron", f"must be an input or the output.{suggestion(unknown, known)}")
    if rows.others:
        note(path, [f"Left out the columns {listed(rows.others)}."])
    spikes: dict[str, dict[str, set[Time]]] = {}
    for row, example in enumerate(rows.text("example") if "example" in rows else ["1"] * len(rows)):
        train = spikes.setdefault(example, {name: set() for name in known})[neurons[row]]
        if (time := from_float(times[row])) in train:
            raise InputError(f"{rows.place(row)} repeats a spike of {quoted(neurons[row])}. Remove it.")
        train.add(time)
    _note_near_twins(path, list(spikes))
    return {
        name: Example(Ensemble(trains[each] for each in inputs), Train(trains[output]))
        for name, trains in spikes.items()
    }


def _note_near_twins(path: PathLike, names: list[str]) -> None:
    """A slip in an example's name splits it in two, which can turn the verdict."""
    spellings = defaultdict(list)
    for name in names:
        spellings[header_key(name)].append(name)
    twins = (each for each in spellings.values() if len(each) > 1)
    note(path, (f"Took {listed(each)} for different examples." for each in twins))


def save_neurons(network: Feedforward, path: PathLike) -> None:
    """Write the network of a "yes" as JSON. Times are in ms, and a fraction is text such as "1/2"."""
    neurons = {}
    for name, neuron in network.neurons.items():
        if not isinstance(neuron.potential, Lookup):
            raise InputError(f"{quoted(name)} is not a neuron that can_compute found, so it cannot be saved.")
        firing = [each._asdict() for each in sorted(neuron.potential.firing)]
        neurons[name] = {"resolution": neuron.resolution, **lengths_of(neuron), "fires": firing}
    wiring = {"inputs": network.inputs, "output": network.output, "synapses": network.synapses}
    members = (
        f' "{key}": {json.dumps(value, default=str)}' for key, value in ({"format": _FORMAT} | wiring).items()
    )
    listing = ",\n".join(
        f"  {json.dumps(name)}: {json.dumps(each, default=str)}" for name, each in neurons.items()
    )
    with atomic_file(path) as scratch:
        scratch.write_text(
            "{\n" + ",\n".join(members) + ',\n "neurons": {\n' + listing + "\n }\n}\n", "utf-8"
        )


def load_neurons(path: PathLike) -> Feedforward:
    """Read what `save_neurons` or ``can-compute --save`` wrote."""
    text = read_text(path)
    try:
        with blaming(path):
            content = json.loads(text)
            check_format(content["format"], path)
            synapses = [(pre, post, _time(delay)) for pre, post, delay in content["synapses"]]
            neurons = {
                name: _neuron(each, sum(post == name for _, post, _ in synapses))
                for name, each in content["neurons"].items()
            }
            return Feedforward(content["inputs"], neurons, synapses, content["output"])
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, ZeroDivisionError) as error:
        raise InputError(
            f"{path} is not a file of neurons ({error!r}). Write it again with --save."
        ) from None


def _time(written: int | str) -> Time:
    return exact(Fraction(*map(int, str(written).split("/"))))


def _ages(written: list[int | str]) -> Ages:
    return tuple(map(_time, written))


def _neuron(written: dict[str, Any], order: int) -> AxiomaticNeuron:
    firing = [Windows(tuple(map(_ages, each["inputs"])), _ages(each["own"])) for each in written["fires"]]
    return lookup_neuron(firing, order, _time(written["resolution"]), {n: _time(written[n]) for n in LENGTHS})
