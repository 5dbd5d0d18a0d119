"""Tables with a row for each connection, or for each connection and brain region."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from brian2wiring.data.table import COLUMNS, TableData
from brian2wiring.errors import InputError
from brian2wiring.formats.connectomes.names import number_ends
from brian2wiring.formats.connectomes.wiring import Wiring, table_of_values
from brian2wiring.formats.folder import synapse_columns
from brian2wiring.formats.messages import listed, option, quoted
from brian2wiring.formats.options import ReadOptions
from brian2wiring.formats.tabular import Columns
from brian2wiring.formats.tabular.columns import header_key
from brian2wiring.neurons import Neurons


def _headers_of_end(*words: str) -> tuple[str, ...]:
    forms = ["{}", "{}_id", "{}_root_id", "{}_pt_root_id", "bodyId_{}", "body_{}", "{}_node_id", "{}_skid"]
    forms += ["{}_skeleton_id", "{}_neuron", "{}_neuron_id", "{}_cell", "{}_node", "{}_name", "{}_index"]
    return tuple(form.format(word) for form in forms for word in words)


TRANSMITTER = ("nt_type", "neurotransmitter", "transmitter", "top_nt", "predicted_nt", "consensus_nt")
#: The headers under which each column is known.
HEADERS = {
    "pre": (*_headers_of_end("pre", "source", "presynaptic", "from", "src"), "origin", "sender", "neuron 1"),
    "post": (
        *_headers_of_end("post", "target", "postsynaptic", "to", "dst"),
        "destination",
        "receiver",
        "neuron 2",
    ),
    "count": (
        *("syn_count", "synapse_count", "synapses", "n_synapses", "num_synapses", "nsyns", "n_syn", "counts"),
        *("number of synapses", "number of connections", "connectivity", "nbr", "weight", "weights"),
        *("strength", "value", "number", "n", "w"),
    ),
    "weight_pA": (),
    "delay_ms": (),
    "kind": ("synapse_type", "connection_type", "edge_type", "syn_type", "type"),
    "region": ("roi", "neuropil", "brain_region"),
    "transmitter": TRANSMITTER,
}
_KINDS = {
    "chemical": re.compile(r"chem(ical)?(synapses?)?|send(joint)?|sp?"),
    "electrical": re.compile(r"elec(tric(al)?)?(synapses?)?|gap(junctions?)?|ej|gj"),
}


def synapse_kind(text: str) -> str | None:
    """``"chemical"`` or ``"electrical"``, if ``text`` is a word for one of them.

    Parameters
    ----------
    text : str
        The text.

    Returns
    -------
    str or None
    """
    return next((kind for kind, words in _KINDS.items() if words.fullmatch(header_key(text))), None)


def _rows_of_kind(rows: Columns, wanted: str | None, notes: list[str]) -> np.ndarray | None:
    """A mask of the rows to read, or None if no column tells chemical from electrical."""
    codes, texts = rows.categories("kind") if "kind" in rows else (np.zeros(0, int), np.zeros(0, object))
    kinds = np.array([synapse_kind(text) or text.lower() for text in texts], dtype=object)
    present = list(dict.fromkeys(kinds))
    if not present or (wanted is None and not _KINDS.keys() & present):
        if wanted not in (None, "all", "chemical") and len(rows):
            raise InputError(
                f"{rows.cells.source} has no column of synapse kinds. Leave {option('kind')} out."
            )
        return None
    chosen = wanted.lower() if wanted else "electrical" if present == ["electrical"] else "chemical"
    if chosen not in (*present, "all"):
        raise InputError(
            f"{rows.cells.source} has no {quoted(chosen)} rows. "
            f"Choose from {listed([*present, 'all'])} with {option('kind')}."
        )
    kept = ((kinds == chosen) | (chosen == "all"))[codes]
    if not kept.all():
        others, n_left = listed(kind for kind in present if kind != chosen), np.count_nonzero(~kept)
        notes.append(f"Took the {chosen} rows and left out {n_left:,} marked {others} ({option('kind')}).")
    if chosen != "chemical" and "electrical" in kinds[np.unique(codes[kept])]:
        notes.append("Gap junctions became synapses, in the direction listed only.")
    return kept


def _further_columns(rows: Columns, notes: list[str]) -> dict[str, Any]:
    others = {h: i for h, i in rows.others.items() if h not in COLUMNS and not h.startswith("Unnamed: ")}
    if "region" in rows and "weight_pA" not in rows:
        if others:
            notes.append(f"Left out the columns {listed(others)}.")
        others = {}
    elif "region" in rows:
        others[rows.header("region")] = rows.found["region"]
    others |= {rows.header(key): rows.found[key] for key in ("kind", "transmitter") if key in rows}
    return {header: rows.compact_values(index) for header, index in others.items()}


def read_edges(rows: Columns, options: ReadOptions) -> Wiring:
    """The wiring in a table whose columns are known. Neurons of rows that are left out stay.

    Parameters
    ----------
    rows : Columns
        The table under its header.
    options : ReadOptions
        What the user has said about the input. Whatever is left open is found out from it.

    Returns
    -------
    Wiring
    """
    notes = rows.cells.notes
    names, pre, post = number_ends(rows)
    if options.rows == "target":
        raise InputError(
            f"{rows.cells.source} is an edge list, so choose its sources with {option('pre_column')}."
        )
    kept = None if "weight_pA" in rows and not options.kind else _rows_of_kind(rows, options.kind, notes)
    if kept is not None:
        rows, pre, post = rows.keep(kept), pre[kept], post[kept]
        headers = [header * (i != rows.found["kind"]) for i, header in enumerate(rows.headers)]
        rows = replace(rows, headers=headers, found={k: i for k, i in rows.found.items() if k != "kind"})
    extra, neurons = _further_columns(rows, notes), Neurons(names)
    if "weight_pA" in rows:
        table = TableData.from_rows(neurons, pre, post, **synapse_columns(rows), extra=extra)
        return Wiring(table, notes, has_weights=True, ordered=False)
    values = _values(rows, options, list(extra))
    delays = synapse_columns(replace(rows, found={k: i for k, i in rows.found.items() if k == "delay_ms"}))
    table = table_of_values(neurons, pre, post, values, options.values, notes, **delays, extra=extra)
    return Wiring(table, notes, ordered=False)


def _values(rows: Columns, options: ReadOptions, further: list[str]) -> np.ndarray:
    if "count" not in rows:
        hint = f"; none of {listed(further)} was taken for a count" if further else ""
        rows.cells.notes.append(f"Each row is one synapse{hint} ({option('count_column')}).")
        return np.ones(len(rows))
    values = rows.numbers("count")
    if options.values == "counts":
        rows.require(values == np.round(values), "count", "a count is a whole number.")
    if options.values != "strengths" and np.array_equal(values, np.round(values)):
        rows.require(np.abs(values) < 2**31, "count", f"that is too many synapses. See {option('values')}.")
    return values
