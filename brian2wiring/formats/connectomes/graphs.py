"""NetworkX graphs, and the files that NetworkX reads: GraphML, GML and its own edge lists."""

from __future__ import annotations

import io
import re
import sys
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING
from xml.etree.ElementTree import ParseError

import numpy as np
import pandas as pd

from brian2wiring.errors import InputError
from brian2wiring.formats.connectomes.edge_lists import read_edges
from brian2wiring.formats.connectomes.headers import HEADERS
from brian2wiring.formats.connectomes.meanings import with_meanings
from brian2wiring.formats.connectomes.neuron_lists import with_neuron_list
from brian2wiring.formats.connectomes.wiring import Wiring
from brian2wiring.formats.messages import option, quoted
from brian2wiring.formats.options import ReadOptions
from brian2wiring.formats.tabular.columns import only, under_header
from brian2wiring.formats.tabular.foreign import refuse_foreign_text
from brian2wiring.formats.tabular.sources import frame_cells
from brian2wiring.network.neurons import Neurons
from brian2wiring.support.machine import require_memory

if TYPE_CHECKING:
    import networkx as nx

_GML = re.compile(rb"^\s*graph\s*\[", re.M)
_ATTRIBUTED_EDGE = re.compile(rb"""^[^#{\r\n][^{\r\n]*?([ \t,;|])\{(?:['"].*)?\}\s*$""", re.M)
_NUMPY_SCALAR = re.compile(r"\bnp\.\w+\(([^()]*)\)")
_XML_DECLARATION = re.compile(rb"\s*<\?xml[^>]*\?>")
_MEMORY_PER_BYTE = 25


def is_graph(source: object) -> bool:
    """Whether this is a NetworkX graph, found out without importing that slow library."""
    return "networkx" in sys.modules and isinstance(source, sys.modules["networkx"].Graph)


def parse_graph(text: bytes, source: str) -> nx.Graph | None:
    """The graph in UTF-8 text, or None if that is not GraphML, GML or an edge list with attributes."""
    is_xml = re.match(rb"\s*<(\?xml|graphml|!)", text)
    attributed = not is_xml and _ATTRIBUTED_EDGE.search(text[:4096])
    if not is_xml and not attributed and not _GML.search(text[:4096]):
        return None
    require_memory(_MEMORY_PER_BYTE * len(text), f"Reading {source}", "Export it as an edge list.")
    if is_xml and b"<graphml" not in text[:65536]:
        refuse_foreign_text(text, source)
    if is_xml and (b"<graphml" not in text[:65536] or b"<!ENTITY" in text):
        raise InputError(f"{source} is markup, but not plain GraphML. Export it as GraphML or CSV.")
    import networkx as nx  # Slow to import.

    try:
        with warnings.catch_warnings(action="ignore"):
            if attributed:
                return _parse_edge_list(text.decode(), attributed[1].decode())
            if is_xml:
                return nx.read_graphml(io.BytesIO(_XML_DECLARATION.sub(b"", text, 1)), force_multigraph=True)
            # Few programs declare that an edge may repeat, without which NetworkX refuses it.
            declared = text if b"multigraph 1" in text else _GML.sub(b"graph [ multigraph 1", text, 1)
            return nx.parse_gml(declared.replace(b"multigraph 0", b"").decode(), label=None)
    except (
        nx.NetworkXError,
        ParseError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
        MemoryError,
    ) as error:
        form = "as an edge list of NetworkX" if attributed else "GraphML" if is_xml else "GML"
        raise InputError(f"{source} is not valid {form}: {error}. Export it again.") from None


def _parse_edge_list(text: str, delimiter: str) -> nx.Graph:
    """Lines such as ``a b {'weight': 2}``. NetworkX takes the braces for literals, and runs nothing."""
    import networkx as nx

    lines = [line.strip() for line in _NUMPY_SCALAR.sub(r"\1", text).splitlines()]
    lines = [line for line in lines if line and not line.startswith("#")]
    # NetworkX passes over such a line without a word.
    if odd := [line for line in lines if not line.endswith("}") or line.index("{") < 4]:
        raise ValueError(f"the line {quoted(odd[0])} is not two neurons and their attributes")
    split = [(line[: line.index("{")], line[line.index("{") :]) for line in lines]
    rows = (
        "\0".join(
            [
                *map(
                    str.strip, ends.strip().rstrip(delimiter).split(None if delimiter == " " else delimiter)
                ),
                data,
            ]
        )
        for ends, data in split
    )
    return nx.parse_edgelist(rows, comments=None, delimiter="\0", create_using=nx.MultiDiGraph)


def read_graph(graph: nx.Graph, source: str, options: ReadOptions, *, from_file: bool = False) -> Wiring:
    """Attributes are read like the columns of an edge list and of a list of neurons.

    The labels of a graph ``from_file`` serve as names.
    """
    attributes = [{**graph.graph.get("node_default", {}), **data} for _, data in graph.nodes(data=True)]
    nodes = pd.DataFrame(attributes, index=range(len(graph)), dtype=object)
    names = [str(node) for node in graph]
    for key in ("label", "name") if from_file else ():
        if key in nodes and nodes[key].notna().all() and nodes[key].astype(str).is_unique:
            names = [str(name) for name in nodes.pop(key)]
    wiring = _edges(graph, source, options)
    if "pos" in nodes and all(np.shape(point) in ((2,), (3,)) for point in nodes["pos"]):
        points = np.array([point[:2] for point in nodes.pop("pos")])
        nodes = nodes.assign(x=points[:, 0], y=points[:, 1])
    if len(nodes.columns):
        cells = frame_cells(nodes.assign(name=np.arange(len(graph))), f"{source}, nodes")
        type_column = options.type_column if options.neurons is None else None
        wiring = with_neuron_list(wiring, cells, replace(options, id_column="name", type_column=type_column))
        wiring.notes.extend(cells.notes)
    return replace(wiring, table=wiring.table.replace(neurons=wiring.table.neurons.replace(name=names)))


def _edges(graph: nx.Graph, source: str, options: ReadOptions) -> Wiring:
    """The connections, among neurons that are named by their place in the graph."""
    index = {node: place for place, node in enumerate(graph)}
    default = graph.graph.get("edge_default", {})
    edges = [(index[pre], index[post], {**default, **data}) for pre, post, data in graph.edges(data=True)]
    if not graph.is_directed():
        edges += [(post, pre, data) for pre, post, data in edges if pre != post]
    frame = pd.DataFrame([data for *_, data in edges], index=range(len(edges)), dtype=object)
    frame = frame.assign(pre=[edge[0] for edge in edges], post=[edge[1] for edge in edges])
    named = {key: each for key, each in options.named_columns.items() if key in ("count", "sign")}
    cells = frame_cells(frame.drop(columns="id", errors="ignore"), source)
    chosen = {key: only(header) for key, header in ({"pre": "pre", "post": "post"} | named).items()}
    rows = under_header(replace(cells, unit="edge"), chosen | HEADERS | chosen)
    if absent := [key for key in named if key not in rows]:
        key = absent[0]
        raise InputError(f"{source}: no edge has {quoted(named[key])}. Correct {option(f'{key}_column')}.")
    rows = with_meanings(rows, options, strict=False)
    if "count" in rows and frame[rows.header("count")].isna().any():
        cells.notes.append(f"Edges without {quoted(rows.header('count'))} count as 1.")
        filled = frame_cells(frame[[rows.header("count")]].map(lambda value: 1 if pd.isna(value) else value))
        rows.cells.columns[rows.found["count"]] = filled.columns[0][1:]
    if not graph.is_directed():
        cells.notes.append("The graph is undirected, so each edge became a connection both ways.")
    wiring = read_edges(rows, options)
    table, place = wiring.table, wiring.table.neurons.name.astype(np.int32)
    table = table.replace(
        neurons=Neurons(np.arange(len(graph))), pre=place[table.pre], post=place[table.post]
    )
    columns = [each for each in wiring.record.columns if each.meaning not in ("pre", "post")]
    direction = "along the edges" if graph.is_directed() else "both ways, since the graph is undirected"
    record = replace(wiring.record, form="graph", direction=direction, columns=columns)
    return replace(wiring, table=table, ordered=True, record=record)
