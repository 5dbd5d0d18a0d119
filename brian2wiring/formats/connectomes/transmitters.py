"""Finds the neurons that use a transmitter, however the file and the user spell it."""

import re
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brian2wiring.errors import InputError
from brian2wiring.formats.connectomes.headers import TRANSMITTER, end_named_in
from brian2wiring.formats.messages import listed, option
from brian2wiring.formats.tabular.columns import header_key
from brian2wiring.formats.tabular.numbers import MISSING
from brian2wiring.network.neurons import Selection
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
    ("tyramine", "tyr", "tyraminergic"),
    ("glycine", "gly", "glycinergic"),
)
_NAMES = {spelling: spellings[0] for spellings in _SPELLINGS for spelling in spellings}
_HEADER_KEYS = [header_key(header) for header in TRANSMITTER]


def _name(text: object) -> str:
    """The usual name of a transmitter; of several, as in "GABA, nitric oxide", the first that is known."""
    known = (_NAMES.get(header_key(part)) for part in re.split(r"[,;/(]", str(text)))
    return "" if str(text).lower() in MISSING else next(filter(None, known), str(text).lower())


def are_transmitters(header: str, distinct: Iterable[object]) -> bool:
    """Whether a column holds the transmitters of neurons or sources, by its header or its distinct values."""
    if header_key(header) in _HEADER_KEYS:
        return True
    names = {_name(text) for text in islice(distinct, 100)} - {"", "unknown", "unclear"}
    is_other = end_named_in(header) == "post" or "receptor" in header.lower()
    return not is_other and bool(names) and 2 * len(names & _NAMES.keys()) >= len(names)


def _transmitters(columns: Mapping[str, NDArray[Any]]) -> tuple[IntArray, TextArray] | None:
    """Each row's index among the transmitters, and those. A blank is filled from the next best column."""
    codes, names = None, np.zeros(0, object)
    for header in _transmitter_headers(columns):
        own, texts = pd.factorize(columns[header], use_na_sentinel=False)
        codes = own if codes is None else np.where((names == "")[codes], own + len(names), codes)
        names = np.append(names, np.array([_name(text) for text in texts], object))
    return None if codes is None else (codes, names)


def _transmitter_headers(columns: Mapping[str, NDArray[Any]]) -> list[str]:
    """The best first: what is known outranks what is predicted."""

    def rank(header: str) -> tuple[bool, int]:
        key = header_key(header)
        return not re.search("consensus|known|verified", key), [*_HEADER_KEYS, key].index(key)

    samples = {
        header: pd.unique(values[:: len(values) // 100_000 + 1])
        for header, values in columns.items()
        if values.dtype.kind == "O"
    }
    return sorted((header for header in samples if are_transmitters(header, samples[header])), key=rank)


def has_transmitters(table: TableData) -> bool:
    """Whether the neurons or the connections have a column of transmitters."""
    return bool(_transmitter_headers(table.extra) or _transmitter_headers(table.neurons.extra))


def neurons_using(table: TableData, selection: Selection, notes: list[str]) -> IntArray:
    """Like `Neurons.indices`, but a transmitter chooses the neurons that use it.

    A neuron follows its own entry in the list of neurons, and without one, most of its synapses. ``notes``
    gains a sentence if a transmitter does not occur.
    """
    neurons = table.neurons
    words = np.atleast_1d(np.asarray(list(selection) if isinstance(selection, set) else selection))
    if words.dtype.kind not in "UO":
        return neurons.indices(selection)
    of_neurons, of_rows = _transmitters(neurons.extra), _transmitters(table.extra)
    named = {*neurons.types, *neurons.name}
    unnamed = [word for word in words if _name(word) in _NAMES and word not in named]
    if not (of_neurons or of_rows):
        if not unnamed:
            return neurons.indices(selection)
        if (of_neurons := _transmitters({"type": neurons.type})) is None:
            raise InputError(
                f"{listed(unnamed)} names a transmitter, but no column of the wiring or of its neurons holds "
                f"transmitters. Give a list of neurons that has them with {option('neurons')}."
            )
    if unnamed:
        headers = [*_transmitter_headers(neurons.extra), *_transmitter_headers(table.extra)]
        notes.append(f"Took the transmitters from {listed(headers or ['type'])}.")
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
    if absent := [word for word in others if word in unnamed]:
        notes.append(f"The transmitter {listed(absent)} does not occur.")
    return np.union1d(np.flatnonzero(uses), neurons.indices([word for word in others if word not in absent]))
