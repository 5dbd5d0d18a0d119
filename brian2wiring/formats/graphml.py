"""A whole synapse table as GraphML, for Gephi, Cytoscape, igraph and NetworkX."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any
from xml.sax.saxutils import escape, quoteattr

import numpy as np
from numpy.typing import NDArray

from brian2wiring.errors import InputError
from brian2wiring.formats.description import MARK, Description, describe
from brian2wiring.formats.messages import quoted
from brian2wiring.formats.tabular.writing import as_texts, type_name
from brian2wiring.network.neurons import Neurons
from brian2wiring.network.table import TableData
from brian2wiring.support.atomic import PathLike, atomic_file
from brian2wiring.support.nesting import parse_json

if TYPE_CHECKING:
    import networkx as nx

_NODE_TYPES = {"type": "text", "role": "text", "x_um": "float64", "y_um": "float64"}
_EDGE_TYPES = {"count": "int64", "weight_pA": "float64", "delay_ms": "float64"}
_XML_TYPES = {"b": "boolean", "i": "long", "u": "long", "f": "double"}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")

Attributes = Mapping[str, NDArray[Any]]


def _keys(owner: str, columns: Attributes) -> Iterator[str]:
    for number, (name, values) in enumerate(columns.items()):
        kind = _XML_TYPES.get(values.dtype.kind, "string")
        yield f'<key id="{owner[0]}{number}" for="{owner}" attr.name={quoteattr(name)} attr.type="{kind}"/>'


def _data(owner: str, columns: Attributes) -> Iterator[str]:
    """The attributes of each node or edge. A missing number is left out."""
    lists = [(as_texts(each) if type_name(each) == "text" else each).tolist() for each in columns.values()]
    for row in zip(*lists, strict=True):
        known = ((number, value) for number, value in enumerate(row) if value == value)
        yield "".join(f'<data key="{owner[0]}{number}">{_text(value)}</data>' for number, value in known)


def _text(value: object) -> str:
    return escape(value, {"\r": "&#13;"}) if isinstance(value, str) else str(value).lower()


def _lines(table: TableData) -> Iterator[str]:
    about, neurons, table = describe(table, holds_side_tables=True), table.neurons, table.chemical
    nodes = {key: getattr(neurons, key) for key in _NODE_TYPES} | neurons.extra
    # Other programs draw and rank by "weight".
    edges = {key: getattr(table, key) for key in _EDGE_TYPES} | {"weight": table.count} | table.extra
    ids = [quoteattr(name) for name in neurons.name]
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
    yield f'<key id="about" for="graph" attr.name="{MARK}" attr.type="string"/>'
    yield from (*_keys("node", nodes), *_keys("edge", edges))
    yield f'<graph edgedefault="directed"><data key="about">{escape(json.dumps(about))}</data>'
    for name, data in zip(ids, _data("node", nodes), strict=True):
        yield f"<node id={name}>{data}</node>"
    for pre, post, data in zip(table.pre, table.post, _data("edge", edges), strict=True):
        yield f"<edge source={ids[pre]} target={ids[post]}>{data}</edge>"
    yield "</graph></graphml>"


def save_graphml(table: TableData, path: PathLike) -> None:
    """Write a directed graph whose node ids are the neurons' names."""
    with atomic_file(path) as scratch, open(scratch, "w", encoding="utf-8", newline="\n") as file:
        for line in _lines(table):
            if _NOT_XML.search(line):
                raise InputError(
                    f"{path}: GraphML cannot hold the control character in {quoted(line)}. Use CSV."
                )
            file.write(line + "\n")


def _columns(rows: list[dict[str, Any]], types: Mapping[str, str]) -> dict[str, Any]:
    return {
        key: np.array([row.get(key, "") for row in rows], object)
        if kind == "text"
        else np.array([row.get(key, np.nan) for row in rows], kind)
        for key, kind in types.items()
    }


def load_own_graph(graph: nx.Graph, source: str) -> TableData | None:
    """The table that `save_graphml` wrote, or None if another program has written or changed the graph."""
    try:
        description = Description(parse_json(graph.graph[MARK], source), source)
        nodes, edges = [data for _, data in graph.nodes(data=True)], list(graph.edges(data=True))
        description.compare_rows("neurons", len(nodes), source)
        description.compare_rows("connections", len(edges), source)
        synapses = [data for *_, data in edges]
        extra = _columns(nodes, description.neuron_columns)
        neurons = Neurons(list(graph), **_columns(nodes, _NODE_TYPES), extra=extra, models=description.models)
        pre, post = (neurons.named([edge[end] for edge in edges]) for end in (0, 1))
        extra = _columns(synapses, description.synapse_columns)
        table = TableData.from_rows(
            neurons, pre, post, **_columns(synapses, _EDGE_TYPES), extra=extra, **description.settings
        )
        return description.completed(table, {})
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, AttributeError, OverflowError):
        return None
