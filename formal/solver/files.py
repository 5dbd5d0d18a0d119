"""The examples that `can_compute` is given, and the neurons that it finds, as files."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from brian2wiring.errors import InputError, TooLargeError, suggestion
from brian2wiring.formats.messages import blaming, check_format, listed, note, quoted
from brian2wiring.formats.spike_files import SPIKE_COLUMNS, spike_times
from brian2wiring.formats.tabular import TextOptions, read_columns, read_text, write_csv
from brian2wiring.support.atomic import PathLike, atomic_file
from formal.network import Feedforward, Recurrent
from formal.neurons.neuron import AxiomaticNeuron, Windows
from formal.neurons.tables import LENGTHS, Lookup, lengths_of, lookup_neuron
from formal.solver.wiring import similar_names
from formal.times import Time, exact, from_float
from formal.trains import Ages, Ensemble, Example, Train

#: Format 2 adds the signs of inputs, and the end of a recurrent run. Format 3 adds groups of
#: interchangeable inputs. A file has the lowest format that holds it.
_FORMAT = 3
MOST_SPIKES, MOST_EXAMPLES = 250_000, 20_000
_COLUMNS = {"example": ("trial", "case"), **{name: SPIKE_COLUMNS[name] for name in ("neuron", "time_ms")}}


def load_examples(
    path: PathLike, inputs: Sequence[str], output: str, options: TextOptions | None = None
) -> dict[str, Example]:
    """Read a table ``example,neuron,time_ms`` with one row for each spike of an input or of the output.

    Without the column ``example``, it is all one example.

    Parameters
    ----------
    path : PathLike
        A CSV file or a workbook.
    inputs : Sequence[str]
        The names of the inputs, in the order of their trains.
    output : str
        The name of the output.
    options : TextOptions or None
        The sheet, the encoding and the decimal mark. By default they are detected.

    Returns
    -------
    dict[str, Example]
        The examples by name, in the order of the file.

    Raises
    ------
    InputError
        If a row names another neuron or repeats a spike.
    TooLargeError
        If there are more than 250,000 spikes or 20,000 examples.
    """
    rows, known = read_columns(path, _COLUMNS, ("neuron", "time_ms"), options), [*inputs, output]
    if not len(rows):
        raise InputError(f"{path} has no examples. Add a row for each spike.")
    if len(rows) > MOST_SPIKES:
        raise TooLargeError(f"{path} has {len(rows):,} spikes, but the limit is {MOST_SPIKES:,}. Keep fewer.")
    neurons, times = rows.text("neuron"), spike_times(rows).tolist()
    for unknown in neurons[~(named := np.isin(neurons, known))][:1]:
        rows.require(named, "neuron", f"must be an input or the output.{suggestion(unknown, known)}")
    if rows.others:
        note(path, [f"Left out the columns {listed(rows.others)}."])
    spikes: dict[str, dict[str, set[Time]]] = defaultdict(lambda: defaultdict(set))
    examples = rows.text("example") if "example" in rows else ["1"] * len(rows)
    if (count := len(set(examples))) > MOST_EXAMPLES:
        raise TooLargeError(f"{path} has {count:,} examples, but the limit is {MOST_EXAMPLES:,}. Keep fewer.")
    for row, example in enumerate(examples):
        train = spikes[example][neurons[row]]
        if (time := from_float(times[row])) in train:
            raise InputError(f"{rows.place(row)} repeats a spike of {quoted(neurons[row])}. Remove it.")
        train.add(time)
    note(path, (f"Took {listed(each)} for different examples." for each in similar_names(spikes)))
    return {
        name: Example(Ensemble(trains[each] for each in inputs), Train(trains[output]))
        for name, trains in spikes.items()
    }


def save_examples(
    examples: Mapping[str, Example], inputs: Sequence[str], output: str, path: PathLike
) -> None:
    """Write the table that `load_examples` reads."""
    rows = [
        (name, neuron, float(time))
        for name, example in examples.items()
        for neuron, train in zip([*inputs, output], example.inputs.join(example.output), strict=True)
        for time in train
    ]
    frame = pd.DataFrame(rows, columns=list(_COLUMNS))
    with atomic_file(path) as scratch:
        write_csv(scratch, {name: frame[name].to_numpy() for name in frame})


def save_neurons(network: Feedforward | Recurrent, path: PathLike) -> None:
    """Write the network of a "yes" as JSON. Times are in ms, and a fraction is text such as "1/2".

    Parameters
    ----------
    network : Feedforward or Recurrent
        The ``network`` of a verdict.
    path : PathLike
        The JSON file to write.

    Raises
    ------
    InputError
        If a neuron is not one that `can_compute` found.
    """
    neurons: dict[str, dict[str, Any]] = {}
    for name, neuron in network.neurons.items():
        if not isinstance(neuron.potential, Lookup):
            raise InputError(f"{quoted(name)} is not a neuron that can_compute found, so it cannot be saved.")
        firing = [each._asdict() for each in sorted(neuron.potential.firing)]
        neurons[name] = {"resolution": neuron.resolution, **lengths_of(neuron), "fires": firing}
        neurons[name] |= {"signs": neuron.potential.signs} if neuron.potential.signs else {}
        neurons[name] |= {"groups": neuron.potential.groups} if neuron.potential.groups else {}
    wiring: dict[str, Any] = {
        "inputs": network.inputs,
        "output": network.output,
        "synapses": network.synapses,
    }
    wiring |= {"until": network.until} if isinstance(network, Recurrent) else {}
    keys = set(wiring).union(*neurons.values())
    version = 3 if "groups" in keys else 2 if keys & {"until", "signs"} else 1
    members = (
        f' "{key}": {json.dumps(value, default=str)}' for key, value in ({"format": version} | wiring).items()
    )
    listing = ",\n".join(
        f"  {json.dumps(name)}: {json.dumps(each, default=str)}" for name, each in neurons.items()
    )
    with atomic_file(path) as scratch:
        scratch.write_text(
            "{\n" + ",\n".join(members) + ',\n "neurons": {\n' + listing + "\n }\n}\n", "utf-8"
        )


def load_neurons(path: PathLike) -> Feedforward | Recurrent:
    """Read what `save_neurons` or ``can-compute --save`` wrote.

    Parameters
    ----------
    path : PathLike
        The JSON file.

    Returns
    -------
    Feedforward | Recurrent
        The network, ready to run.

    Raises
    ------
    InputError
        If the file is damaged or of a newer format.
    """
    text = read_text(path)
    try:
        with blaming(path):
            content = json.loads(text)
            check_format(content["format"], path, _FORMAT)
            synapses = [(pre, post, _time(delay)) for pre, post, delay in content["synapses"]]
            neurons = {
                name: _neuron(each, sum(post == name for _, post, _ in synapses))
                for name, each in content["neurons"].items()
            }
            parts = content["inputs"], neurons, synapses, content["output"]
            return (
                Recurrent(*parts, until=_time(content["until"]))
                if "until" in content
                else Feedforward(*parts)
            )
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, ZeroDivisionError, RecursionError) as error:
        raise InputError(
            f"{path} is not a file of neurons ({error!r}). Write it again with --save."
        ) from None


def _time(written: int | str) -> Time:
    return exact(Fraction(*map(int, str(written).split("/"))))


def _ages(written: list[int | str]) -> Ages:
    return tuple(map(_time, written))


def _neuron(written: dict[str, Any], order: int) -> AxiomaticNeuron:
    firing = [Windows(tuple(map(_ages, each["inputs"])), _ages(each["own"])) for each in written["fires"]]
    signs, lengths = written.get("signs", [0] * order), {name: _time(written[name]) for name in LENGTHS}
    groups = [int(each) for each in written.get("groups", range(order))]
    if (
        len(signs) != order
        or len(set(zip(groups, signs, strict=True))) != len(set(groups))
        or not set(signs) <= {-1, 0, 1}
        or any(len(each.inputs) != order for each in firing)
    ):
        raise ValueError("a neuron's signs, groups or windows do not fit its synapses")
    return lookup_neuron(firing, order, _time(written["resolution"]), lengths, signs, groups)
