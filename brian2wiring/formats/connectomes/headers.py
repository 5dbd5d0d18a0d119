"""What the headers of a table mean: the exports that we know, and the words that people use."""

import re
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

from brian2wiring.formats.tabular.columns import header_key
from brian2wiring.formats.tabular.units import with_units


class Export(NamedTuple):
    """A program's table. It is recognised when it has all of the ``headers``."""

    name: str
    #: The header of each meaning.
    headers: dict[str, str]
    #: What its numbers are: ``"counts"`` or ``"strengths"`` for connections, and a unit for positions.
    values: str | None = None


EDGE_EXPORTS = (
    Export("FlyWire Codex", {"pre": "pre_root_id", "post": "post_root_id", "count": "syn_count"}),
    Export("neuPrint", {"pre": "bodyId_pre", "post": "bodyId_post", "count": "weight"}),
    Export("CAVE", {"pre": "pre_pt_root_id", "post": "post_pt_root_id"}),
    Export("WormAtlas", {"pre": "Neuron 1", "post": "Neuron 2", "count": "Nbr"}),
    Export(
        "Shiu et al.",
        {"pre": "Presynaptic_ID", "post": "Postsynaptic_ID", "count": "Connectivity", "sign": "Excitatory"},
    ),
    Export("NEST", {"pre": "source", "post": "target", "count": "weight", "delay_ms": "delay"}, "strengths"),
    Export("PyNN", {"pre": "i", "post": "j", "count": "weight", "delay_ms": "delay"}, "strengths"),
    Export("Brian2", {"pre": "i", "post": "j", "count": "w"}),
)
NEURON_EXPORTS = (
    Export("FlyWire Codex", {"name": "root_id", "position": "position", "other": "supervoxel_id"}, "nm"),
)

#: Words for the two ends of a connection, the best first.
_ENDS = (
    *(("pre", "post"), ("source", "target"), ("presynaptic", "postsynaptic"), ("presyn", "postsyn")),
    *(("from", "to"), ("src", "dst"), ("src", "tgt"), ("src", "dest"), ("src", "trg")),
    *(("origin", "destination"), ("sender", "receiver"), ("sending", "receiving")),
    ("upstream", "downstream"),
)
#: What may stand before or after such a word in the header of a column of neurons, the best first.
_NAMES = (
    *("", "id", "rootid", "ptrootid", "bodyid", "body", "nodeid", "skid", "skeletonid", "neuron", "neuronid"),
    *("cell", "cellid", "node", "name", "neuronname", "cellname", "gid", "segid", "segmentid", "root"),
    *("neurons", "cells", "partner", "index", "idx"),
)
_NUMBERED_ENDS = tuple(
    (f"{noun}{first}", f"{noun}{second}")
    for noun in ("neuron", "cell", "node")
    for first, second in ("12", "ab")
)

COUNTS = (
    *("count", "syn_count", "synapse_count", "synapses", "n_synapses", "num_synapses", "nsyns", "n_syn"),
    *("counts", "number of synapses", "number of connections", "connectivity", "nbr"),
)
#: These may hold counts or strengths, so any of `COUNTS` outranks them.
WEIGHTS = ("weight", "weights", "strength", "value", "number", "n", "w")
#: The best first. A consensus outranks a prediction.
TRANSMITTER = (
    *("consensus_nt", "known_nt", "nt_type", "neurotransmitter", "transmitter", "nt", "top_nt"),
    *("predicted_nt", "predicted_nt_type", "celltype_predicted_nt", "pre_nt", "pre_nt_type"),
)
#: The headers under which each column of an edge list is known, apart from its ends.
HEADERS = {
    "count": (*COUNTS, *WEIGHTS),
    "weight_pA": with_units(["weight", "syn_weight"], "pA"),
    "delay_ms": (),
    "kind": ("synapse_type", "connection_type", "edge_type", "syn_type", "type"),
    "region": ("roi", "neuropil", "brain_region"),
    "transmitter": TRANSMITTER,
}

#: A header with one of these words looks like that meaning.
_TELLING_WORDS = {
    "delay": {"delay", "delays", "latency", "lag"},
    "position": {"x", "y", "z", "xyz", "pos", "position", "location", "coordinates", "coords", "centroid"},
    "sign": {"sign", "signs", "polarity", "excitatory", "inhibitory", "ei", "exc", "inh", "valence"},
    "count": {
        *(
            "count",
            "counts",
            "weight",
            "weights",
            "strength",
            "synapses",
            "syns",
            "nsyn",
            "nsyns",
            "contacts",
        ),
        *("connections", "connectivity", "multiplicity", "amount", "total", "number", "num", "n", "w", "wt"),
    },
}
#: A column of numbers with one of these words is something other than a count.
_NO_COUNT = {
    *("id", "ids", "index", "idx", "gid", "skid", "key", "unnamed", "row", "size", "area", "volume", "vx"),
    *("score", "scores", "confidence", "conf", "distance", "dist", "length", "time", "tau", "year", "layer"),
    *("section", "port", "receptor", "thread", "type", "valid", "prob", "avg", "sd", "std", "um", "nm"),
}
_PLAIN = {
    "is",
    "synapse",
    "synaptic",
    "syn",
    "edge",
    "connection",
    "pre",
    "presynaptic",
    "axonal",
    "conduction",
}


def words_of(header: str) -> list[str]:
    """The words of a header in lower case: ``bodyId_pre`` has ``body``, ``id`` and ``pre``."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-zD])", " ", header).replace("#", " number ")
    return [key for word in re.split(r"[\W_]+", spaced) if (key := header_key(word))]


def bare_words(header: str) -> list[str]:
    """The words of a header, without those that only say that it describes a synapse."""
    return [word for word in words_of(header) if word not in _PLAIN]


def looks_like(header: str) -> str | None:
    """``"delay"``, ``"position"``, ``"sign"`` or ``"count"``, if a word of the header suggests it."""
    words = set(words_of(header))
    found = [meaning for meaning, telling in _TELLING_WORDS.items() if words & telling]
    # "Excitatory x Connectivity" is a signed count.
    if "count" in found and "delay" not in found and not words & _NO_COUNT:
        return "count"
    return next((meaning for meaning in found if meaning != "count"), None)


def cannot_count(header: str) -> bool:
    """Whether the header shows that its numbers are something other than counts or strengths."""
    return bool(
        _NO_COUNT.intersection(words_of(header))
        or looks_like(header) not in (None, "count")
        or end_named_in(header)
    )


def end_named_in(text: str) -> str | None:
    """``"pre"`` or ``"post"``, if the words of ``text`` name that end of a connection and not the other."""
    words = set(words_of(text))
    named = [
        end for end, own in zip(("pre", "post"), zip(*_ENDS, strict=True), strict=True) if words & {*own}
    ]
    return named[0] if len(named) == 1 else None


def _rest(key: str, word: str) -> int | None:
    """The rank among `_NAMES` of what a header has beside ``word``."""
    rests = (key.removeprefix(word), key.removesuffix(word))
    return next((_NAMES.index(rest) for rest in rests if rest != key and rest in _NAMES), None)


def stated_ends(headers: Sequence[str]) -> dict[str, int]:
    """The indices of ``pre`` and ``post``, as far as headers name them. Two that match outrank others.

    So in ``from,to,source`` the last is no end, and in ``pre,pre_id,post_id`` the first is none.
    """
    keys = [header_key(header) for header in headers]
    pre, post = (
        [
            (rest, family, index)
            for (family, words), (index, key) in product(enumerate(_ENDS), enumerate(keys))
            if (rest := _rest(key, words[side])) is not None
        ]
        for side in (0, 1)
    )
    if pre and post:
        best = min(product(pre, post), key=lambda two: (two[0][0] != two[1][0], two[0][1] != two[1][1], two))
        return {"pre": best[0][2], "post": best[1][2]}
    known = [[header_key(each.headers[end]) for end in ("pre", "post")] for each in _exports_in(headers)]
    for first, second in (*known, *_NUMBERED_ENDS):
        if first in keys and second in keys:
            return {"pre": keys.index(first), "post": keys.index(second)}
    return {end: min(found)[2] for end, found in (("pre", pre), ("post", post)) if found}


def _exports_in(headers: Sequence[str], exports: Sequence[Export] = EDGE_EXPORTS) -> list[Export]:
    keys = set(map(header_key, headers))
    # The labels of a matrix may run through the alphabet, past i, j and w.
    return [each for each in exports if "k" not in keys and keys >= {*map(header_key, each.headers.values())}]


def known_export(headers: Sequence[str], exports: Sequence[Export] = EDGE_EXPORTS) -> Export | None:
    """The first export all of whose headers are present."""
    return next(iter(_exports_in(headers, exports)), None)
