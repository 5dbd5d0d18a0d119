"""Networks of NeuroML 2, read by libNeuroML."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any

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
from brian2wiring.formats.tabular.decoding import read_text
from brian2wiring.formats.tabular.sources import frame_cells
from brian2wiring.network.neurons import Neurons
from brian2wiring.support.machine import require_memory

_MEMORY_PER_BYTE, _BYTES_PER_NEURON = 40, 500
_MOST_INCLUDED_BYTES = 2**24
_ROOT = re.compile(rb"\s*(?:<\?xml[^>]*>\s*)?(?:<!--.*?-->\s*)*+<neuroml\b", re.S)
_CELL = re.compile(r"(?:.*\[(\d+)\]|(?:\.\./)?[^/]+/(\d+)(?:/.*)?|(\d+))")
_QUANTITY = re.compile(r"\s*([-+.\deE]+?)\s*(ms|s|mV|V)\s*")
#: For each of libNeuroML's lists of projections: their kind, and their lists of connections.
_PROJECTIONS = {
    "projections": ("chemical", ("connections", "connection_wds")),
    "continuous_projections": (
        "chemical",
        ("continuous_connections", "continuous_connection_instances", "continuous_connection_instance_ws"),
    ),
    "electrical_projections": (
        "electrical",
        ("electrical_connections", "electrical_connection_instances", "electrical_connection_instance_ws"),
    ),
}


def is_neuroml(text: bytes) -> bool:
    """Whether the root element of this text is ``neuroml``."""
    return bool(_ROOT.match(text[:65536]))


def read_neuroml(text: bytes, source: str, options: ReadOptions) -> Wiring:
    """The wiring of a network. A cell is named ``population/id``, or as its population if it is alone."""
    require_memory(_MEMORY_PER_BYTE * len(text), f"Reading {source}", "Export it as an edge list.")
    document = _parsed(text, source)
    if len(document.networks) != 1:
        raise InputError(
            f"{source} is NeuroML with {len(document.networks)} networks. Give a file of version 2 with one."
        )
    try:
        names, neurons = _cells(document.networks[0])
        edges = pd.DataFrame(
            _connections(document.networks[0], names),
            columns=["pre", "post", "kind", "synapse", "weight", "delay_ms"],
        )
        synapses = set(edges["synapse"][edges["kind"] == "chemical"])
        signs, notes = _signs([document, *_included(document, Path(source).parent, synapses)], synapses)
    except InputError:
        raise
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError(f"{source} is not valid NeuroML: {error}. Export it again.") from None
    edges["sign"] = edges["synapse"].map(signs).fillna(1) * np.where(edges["weight"] < 0, -1, 1)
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


def _parsed(text: bytes, source: str) -> Any:
    from lxml.etree import LxmlError
    from neuroml.nml import nml  # Slow to import.

    try:
        with (
            warnings.catch_warnings(action="ignore"),
            redirect_stdout(io.StringIO()),
            redirect_stderr(io.StringIO()),
        ):
            return nml.parseString(
                re.sub(rb"\s*<\?xml[^>]*>", b"", text, count=1), silence=True, print_warnings=False
            )
    except (LxmlError, nml.GDSParseError, ValueError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{source} is not valid NeuroML: {error}. Export it again.") from None


def _cells(network: Any) -> tuple[dict[tuple[str, int], str], Neurons]:
    """The name of each cell, by population and id, and all of them as neurons."""
    size = sum(len(each.instances) or each.size or 0 for each in network.populations)
    require_memory(_BYTES_PER_NEURON * size, f"A network of {size:,} cells", "Is its size right?")
    names, types, points = {}, [], []
    for population in network.populations:
        places = {int(each.id): each.location for each in population.instances}
        for number, place in (places or dict.fromkeys(range(population.size or 0))).items():
            alone = (len(places) or population.size) == 1
            names[population.id, number] = population.id if alone else f"{population.id}/{number}"
            types.append(population.id)
            points.append([getattr(place, axis, np.nan) for axis in "xyz"])
    x_um, y_um, z_um = np.array(points, float).reshape(-1, 3).T
    extra = {} if np.isnan(z_um).all() else {"z_um": z_um}
    return names, Neurons(list(names.values()), types, x_um=x_um, y_um=y_um, extra=extra)


def _connections(network: Any, names: dict[tuple[str, int], str]) -> Iterator[tuple[Any, ...]]:
    def name(population: str, path: str) -> str:
        found = _CELL.fullmatch(str(path))
        if not found or (cell := (population, int("".join(found.groups(""))))) not in names:
            raise ValueError(f"the population {quoted(population)} has no cell {quoted(path)}")
        return names[cell]

    for listing, (kind, lists) in _PROJECTIONS.items():
        for projection in getattr(network, listing):
            for each in (connection for key in lists for connection in getattr(projection, key)):
                pre, post = (
                    getattr(each, f"{end}_cell_id", None) or getattr(each, f"{end}_cell")
                    for end in ("pre", "post")
                )
                yield (
                    name(projection.presynaptic_population, pre),
                    name(projection.postsynaptic_population, post),
                    kind,
                    getattr(projection, "synapse", None)
                    or getattr(each, "post_component", None)
                    or each.synapse,
                    float(getattr(each, "weight", 1)),
                    _in_thousandths(each.delay) if hasattr(each, "delay") else np.nan,
                )
    for each in network.synaptic_connections:
        ends = (name(re.split(r"[\[/]", path.removeprefix("../"))[0], path) for path in (each.from_, each.to))
        yield (*ends, "chemical", each.synapse, 1.0, np.nan)


def _in_thousandths(quantity: str) -> float:
    """A time in ms, or a voltage in mV."""
    if (parts := _QUANTITY.fullmatch(quantity)) is None:
        raise ValueError(f"{quoted(quantity)} is not a time or a voltage")
    return float(parts[1]) * (1 if parts[2].startswith("m") else 1000)


def _included(document: Any, folder: Path, synapses: set[str]) -> Iterator[Any]:
    """The NeuroML files on disk that the document includes, and that define one of ``synapses``."""
    for path in dict.fromkeys(folder / each.href for each in document.includes):
        if path.suffix in (".nml", ".xml") and path.is_file() and path.stat().st_size < _MOST_INCLUDED_BYTES:
            text = read_text(path)
            if is_neuroml(text.encode()) and synapses.intersection(re.findall(r"""id=["'](.*?)["']""", text)):
                yield _parsed(text.encode(), str(path))


def _inhibits_by_name(synapse: str) -> bool:
    """A receptor outranks "inh", which in AMPA_inh names the target."""
    words = words_of(synapse)
    if any(word.startswith(("ampa", "nmda", "exc")) for word in words):
        return any(word.startswith("gaba") for word in words)
    return any(word.startswith(("gaba", "inh")) for word in words)


def _signs(documents: list[Any], synapses: set[str]) -> tuple[dict[str, int], list[str]]:
    """The sign of each model of synapses, by its reversal potential or else its name, and notes."""
    signs = {}
    listings = [
        value for document in documents for value in vars(document).values() if isinstance(value, list)
    ]
    for each in (each for listing in listings for each in listing):
        reversal = getattr(each, "erev", None) or getattr(each, "e_rev", None)
        if getattr(each, "id", None) in synapses and reversal is not None:
            reversal_mV = _in_thousandths(reversal) if isinstance(reversal, str) else reversal
            signs[each.id] = -1 if reversal_mV < INHIBITS_BELOW_MV else 1
    unknown = sorted(synapses - signs.keys())
    inhibiting = list(filter(_inhibits_by_name, unknown))
    notes = [
        f"The file gives no reversal potential for {listed(which, 3)}, taken {meaning}."
        for which, meaning in (
            (inhibiting, "by name to inhibit"),
            (sorted({*unknown} - {*inhibiting}), "to excite"),
        )
        if which
    ]
    return signs | dict.fromkeys(inhibiting, -1), notes
