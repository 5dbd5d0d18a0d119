"""Networks of NeuroML 2.

The elements are read as plain XML, since libNeuroML drops synapses of types that a model defines itself.
"""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np
import pandas as pd

from brian2wiring.errors import InputError
from brian2wiring.formats.connectomes.edge_lists import read_edges
from brian2wiring.formats.connectomes.headers import HEADERS, words_of
from brian2wiring.formats.connectomes.neuron_lists import renumbered
from brian2wiring.formats.connectomes.signs import INHIBITS_BELOW_MV
from brian2wiring.formats.connectomes.wiring import Wiring
from brian2wiring.formats.messages import listed, option, quoted
from brian2wiring.formats.options import ReadOptions
from brian2wiring.formats.tabular.columns import under_header
from brian2wiring.formats.tabular.decoding import check_size, read_text
from brian2wiring.formats.tabular.sources import frame_cells
from brian2wiring.formats.tabular.units import unit_factor
from brian2wiring.network.neurons import Neurons
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.machine import require_memory

_MEMORY_PER_BYTE, _BYTES_PER_NEURON = 20, 500
#: Declarations, style sheets, comments and a document type may stand before the root.
_PROLOG = rb"(?:\s|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>\[]*(?:\[.*?\]\s*)?>)*+"
_ROOT = re.compile(_PROLOG + rb"<(?:\w+:)?neuroml\b", re.S)
_CELL = re.compile(r"(?:.*\[(\d+)\]|(?:\.\./)?[^/]+/(\d+)(?:/.*)?|(\d+))")
_QUANTITY = re.compile(r"\s*([-+]?[.\d]+(?:[eE][-+]?\d+)?)\s*(\w*)\s*")
_KINDS = {"projection": "chemical", "continuousProjection": "chemical", "electricalProjection": "electrical"}
_REVERSALS = ("erev", "e_rev", "e", "esyn", "reversal")
#: Up to here, a synapse inhibits in cells with a high threshold, so its name decides.
_NAMED_INHIBITS_BELOW_MV = -20
_CURRENTS, _CONDUCTANCES = ("ibase", "i", "amplitude"), ("gbase", "conductance", "gmax")


def is_neuroml(text: bytes) -> bool:
    """Whether the root element of this UTF-8 text is ``neuroml``."""
    return bool(_ROOT.match(text[:65536]))


def read_neuroml(text: bytes, source: str, options: ReadOptions) -> Wiring:
    """The wiring of a network. A cell is named ``population/id``, or as its population if it is alone."""
    documents, notes = _with_includes(text, source)
    networks = documents[0].findall("network") or [each for d in documents for each in d.findall("network")]
    if len(networks) != 1:
        cause = " ".join([f"{source} is NeuroML with {len(networks)} networks.", *notes])
        raise InputError(f"{cause} Give a file of version 2 with one.")
    try:
        names, neurons = _cells(networks[0])
        columns = ["pre", "post", "kind", "synapse", "weight", "delay_ms"]
        edges = pd.DataFrame(_connections(networks[0], names), columns=columns)
        edges["sign"] = _signs(edges, documents, _inhibitory_cells(networks[0], names), notes)
    except InputError:
        raise
    except (ValueError, KeyError) as error:
        cause = f"an element lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{source} is not valid NeuroML: {cause}. Export it again.") from None
    edges["weight"] = edges["weight"].abs()
    if edges["delay_ms"].isna().any():
        notes.append(f"Gave 1 ms to the connections without a delay ({option('delay')}).")
    if (edges["weight"] != 1).any() and options.values is None:
        options = replace(options, values="strengths")
        notes.append(f"A connection's weight multiplies that of its synapse ({option('values')}).")
    edges = edges.fillna({"delay_ms": 1.0}).drop(columns=["sign"] * bool((edges["sign"] > 0).all()))
    wiring = read_edges(
        under_header(frame_cells(edges, source), {"pre": (), "post": (), "sign": ()} | HEADERS), options
    )
    wiring.notes.extend(notes)
    wiring.record.form, wiring.record.direction = "NeuroML", "as the format defines it"
    wiring.record.columns = [each for each in wiring.record.columns if each.meaning not in ("pre", "post")]
    return replace(renumbered(wiring, neurons), ordered=True)


def _parsed(text: bytes, source: object) -> Element:
    """The root element, with all tags freed of their namespace."""
    require_memory(_MEMORY_PER_BYTE * len(text), f"Reading {source}", "Export it as an edge list.")
    if b"<!ENTITY" in text:
        raise InputError(f"{source} defines XML entities, which are not read. Write their text out.")
    try:
        root = fromstring(re.sub(rb"\A\s*(<\?xml\s[^>]*>)?", b"", text))
    except ParseError as error:
        raise InputError(f"{source} is not valid NeuroML: {error}. Export it again.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _with_includes(text: bytes, source: str) -> tuple[list[Element], list[str]]:
    """The document and, once each, all XML files on disk that it includes at any depth; and notes."""
    found = [(Path(source), _parsed(text, source))]
    seen, absent, n_bytes = {Path(source).resolve()}, [], len(text)
    for including, document in found:
        for include in (each for each in document if each.tag.lower() == "include"):
            target = include.get("href") or include.get("file") or ""
            path = including.parent / target
            if path.suffix.lower() not in (".nml", ".xml") or not os.path.isfile(path):
                absent.append(target)
            elif path.resolve() not in seen:
                seen.add(path.resolve())
                check_size(n_bytes := n_bytes + path.stat().st_size, f"{source}, with what it includes,")
                found.append((path, _parsed(read_text(path).encode(), path)))
    notes = [f"It includes {listed(absent, 3)}, which is no XML file on this disk."] * bool(absent)
    return [document for _, document in found], notes


def _cells(network: Element) -> tuple[dict[tuple[str, int], str], Neurons]:
    """The name of each cell, by population and id, and all of them as neurons."""
    populations = [(each, each.findall("instance")) for each in network.findall("population")]
    size = sum(len(instances) or int(each.get("size", 0)) for each, instances in populations)
    require_memory(_BYTES_PER_NEURON * size, f"A network of {size:,} cells", "Is its size right?")
    names, types, points = {}, [], []
    for population, instances in populations:
        label = population.attrib["id"]
        places = {int(each.get("id", k)): each.find("location") for k, each in enumerate(instances)}
        places = places or dict.fromkeys(range(int(population.get("size", 0))))
        for number, place in places.items():
            names[label, number] = label if len(places) == 1 else f"{label}/{number}"
            types.append(label)
            points.append([np.nan if place is None else float(place.get(axis, "nan")) for axis in "xyz"])
    x_um, y_um, z_um = np.array(points, float).reshape(-1, 3).T
    extra = {} if np.isnan(z_um).all() else {"z_um": z_um}
    return names, Neurons(list(names.values()), types, x_um=x_um, y_um=y_um, extra=extra)


def _connections(network: Element, names: dict[tuple[str, int], str]) -> Iterator[tuple[Any, ...]]:
    """Source, target, kind, model of the synapse, weight and delay in ms."""

    def name(population: str, path: str) -> str:
        found = _CELL.fullmatch(path.strip())
        if not found or (cell := (population, int("".join(found.groups(""))))) not in names:
            raise ValueError(f"the population {quoted(population)} has no cell {quoted(path)}")
        return names[cell]

    def weight_and_delay(given: dict[str, str]) -> tuple[float, float]:
        return float(given.get("weight", 1)), _quantity(given["delay"], "ms") if "delay" in given else np.nan

    for projection in (each for each in network if each.tag in _KINDS):
        populations = {end: projection.attrib[f"{end}synapticPopulation"] for end in ("pre", "post")}
        for each in (child.attrib for child in projection if "connection" in child.tag.lower()):
            ends = (
                name(of, each.get(f"{end}Cell") or each[f"{end}CellId"]) for end, of in populations.items()
            )
            synapse = projection.get("synapse") or each.get("postComponent") or each["synapse"]
            yield (*ends, _KINDS[projection.tag], synapse, *weight_and_delay(each))
    for each in (child.attrib for child in network if child.tag.startswith("synapticConnection")):
        paths = each["from"], each["to"]
        ends = (name(re.split(r"[\[/]", path.removeprefix("../"))[0], path) for path in paths)
        yield (*ends, "chemical", each["synapse"], *weight_and_delay(each))


def _quantity(text: str, unit: str) -> float:
    """A time in ms or a voltage in mV, which are also the units of PyNN's plain numbers."""
    parts = _QUANTITY.fullmatch(text)
    if parts is None or (factor := unit_factor(parts[2] or unit, unit)) is None:
        raise ValueError(f"{quoted(text)} is not a quantity like 2{unit}")
    return float(parts[1]) * factor


def _stated_sign(synapse: str, models: dict[str | None, Element], notes: list[str]) -> int:
    """-1 or 1 by the reversal potential or the current of a model or of its first part, or else 0."""
    given, seen, name = dict[str, str](), set(), synapse
    while synapse in models and synapse not in seen:
        seen.add(synapse)
        given = {key.lower(): value for key, value in models[synapse].attrib.items()} | given
        synapse = models[synapse].get("synapse1") or models[synapse].get("extends", "")
    negative = any(given.get(key, "").strip().startswith("-") for key in (*_CURRENTS, *_CONDUCTANCES))
    if reversal := next((given[key] for key in _REVERSALS if key in given), None):
        reversal_mV, named = _quantity(reversal, "mV"), _sign_by_name(name)
        limit_mV = _NAMED_INHIBITS_BELOW_MV if named < 0 else INHIBITS_BELOW_MV
        sign = -1 if (reversal_mV < limit_mV) != negative else 1
        if named == -sign or INHIBITS_BELOW_MV <= reversal_mV < _NAMED_INHIBITS_BELOW_MV:
            effect = "inhibit" if sign < 0 else "excite"
            notes.append(f"{quoted(name)} reverses at {reversal_mV:g} mV, and was taken to {effect}.")
        return sign
    return 0 if given.keys().isdisjoint(_CURRENTS) else -1 if negative else 1


def _sign_by_name(synapse: str) -> int:
    """A receptor outranks "inh", which in AMPA_inh names the target."""
    for starts, sign in ((("gaba",), -1), (("ampa", "nmda", "exc"), 1), (("inh",), -1)):
        if any(word.startswith(starts) for word in words_of(synapse)):
            return sign
    return 0


def _inhibitory_cells(network: Element, names: dict[tuple[str, int], str]) -> set[str]:
    """The cells of populations whose property "type" is I."""
    populations = {
        population.get("id")
        for population in network.findall("population")
        for each in population.findall("property[@tag='type']")
        if each.get("value", "").lower() in ("i", "inh", "inhibitory")
    }
    return {name for (population, _), name in names.items() if population in populations}


def _signs(
    edges: pd.DataFrame, documents: list[Element], inhibitory: set[str], notes: list[str]
) -> FloatArray:
    """The sign of each connection: by its model and weight, or else by the model's name or its source."""
    models = {each.get("id"): each for document in reversed(documents) for each in document}
    stated = edges["synapse"].map(
        {name: _stated_sign(name, models, notes) for name in edges["synapse"].unique()}
    )
    named = edges["synapse"].map({name: _sign_by_name(name) for name in edges["synapse"].unique()})
    by_weight, chemical = np.where(edges["weight"] < 0, -1.0, 1.0), edges["kind"] == "chemical"
    guessed = chemical & (stated == 0) & (by_weight > 0)
    guesses = {
        "by name to inhibit": guessed & (named < 0),
        "to inhibit, as the type of its sources says": guessed & (named == 0) & edges["pre"].isin(inhibitory),
    }
    inhibits = np.any([*guesses.values()], axis=0)
    for meaning, rows in (guesses | {"to excite": guessed & ~inhibits}).items():
        if rows.any():
            which = listed(sorted({*edges["synapse"][rows]}), 3)
            notes.append(f"The file gives no reversal potential or current for {which}, taken {meaning}.")
    return np.where(inhibits | (chemical & (stated < 0)), -by_weight, by_weight)
