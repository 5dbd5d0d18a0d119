"""Finds the neurons that use a transmitter, however the file and the user spell it."""

import numpy as np
import pandas as pd

from brian2wiring.formats.connectomes.headers import TRANSMITTER
from brian2wiring.formats.messages import listed
from brian2wiring.formats.tabular.columns import header_key
from brian2wiring.formats.tabular.numbers import MISSING
from brian2wiring.network.neurons import Neurons, Selection
from brian2wiring.network.table import TableData
from brian2wiring.support.arrays import BoolArray, IntArray, TextArray

_SPELLINGS = (
    ("gaba", "gabaergic"),
    ("glutamate", "glut", "glu", "glutamatergic"),
    ("acetylcholine", "ach", "cholinergic"),
    ("dopamine", "da", "dopaminergic"),
    ("serotonin", "ser", "5ht", "serotonergic"),
    ("octopamine", "oct", "oa", "octopaminergic"),
    ("histamine", "his", "hist", "histaminergic"),
    ("glycine", "gly", "glycinergic"),
)
_NAMES = {spelling: spellings[0] for spellings in _SPELLINGS for spelling in spellings}


def _name(text: object) -> str:
    return "" if str(text).lower() in MISSING else _NAMES.get(header_key(str(text)), str(text).lower())


def _transmitters(owner: Neurons | TableData) -> tuple[IntArray, TextArray] | None:
    """Each row's index among the transmitters, and those. A blank is filled from the next best column."""
    columns = {
        header_key(header): values for header, values in owner.extra.items() if values.dtype.kind == "O"
    }
    codes, names = None, np.zeros(0, object)
    for key in (key for key in map(header_key, TRANSMITTER) if key in columns):
        own, texts = pd.factorize(columns[key], use_na_sentinel=False)
        codes = own if codes is None else np.where((names == "")[codes], own + len(names), codes)
        names = np.append(names, np.array([_name(text) for text in texts], object))
    return None if codes is None else (codes, names)


def has_transmitters(table: TableData) -> bool:
    """Whether the neurons or the connections have a column of transmitters."""
    return not {*map(header_key, TRANSMITTER)}.isdisjoint(
        map(header_key, (*table.extra, *table.neurons.extra))
    )


def neurons_using(table: TableData, selection: Selection, notes: list[str]) -> IntArray:
    """Like `Neurons.indices`, but a transmitter chooses the neurons that use it.

    A neuron follows its own entry in the list of neurons, and without one, most of its synapses. ``notes``
    gains a sentence if a transmitter does not occur.
    """
    neurons = table.neurons
    words = np.atleast_1d(np.asarray(list(selection) if isinstance(selection, set) else selection))
    of_neurons, of_rows = _transmitters(neurons), _transmitters(table)
    if words.dtype.kind not in "UO" or not (of_neurons or of_rows):
        return neurons.indices(selection)
    wanted = [name for word in words if (name := _name(word))]
    uses: BoolArray = np.zeros(len(neurons), bool)
    if of_rows:
        codes, names = of_rows
        votes = np.where(np.isin(names, wanted), 1, -1) * (names != "")
        uses = np.bincount(table.pre, votes[codes] * table.count, len(neurons)) > 0
    if of_neurons:
        codes, names = of_neurons
        uses = np.where((names == "")[codes], uses, np.isin(names, wanted)[codes])
    present = {name for found in (of_neurons, of_rows) if found for name in found[1]} - {""}
    others = [word for word in words if _name(word) not in present]
    named = {*neurons.types, *neurons.name}
    if absent := [word for word in others if _name(word) in _NAMES and word not in named]:
        notes.append(f"The transmitter {listed(absent)} does not occur.")
    return np.union1d(np.flatnonzero(uses), neurons.indices([word for word in others if word not in absent]))
