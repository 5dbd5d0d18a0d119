"""The rows of an edge list that are left out: other kinds of synapse, and those that are listed twice."""

import re

import numpy as np

from brian2wiring.errors import InputError
from brian2wiring.formats.messages import listed, option, quoted
from brian2wiring.formats.tabular import Columns
from brian2wiring.formats.tabular.columns import header_key
from brian2wiring.support.arrays import BoolArray, IntArray, TextArray

#: A "received" row names the target first. Most files that have such rows list each synapse as sent too.
_KINDS = {
    "chemical": re.compile(r"chem(ical)?(synapses?)?|send(joint|poly)?|sp?"),
    "electrical": re.compile(r"elec(tric(al)?)?(synapses?)?|gap(junctions?|jn)?|ej|gj"),
    "received": re.compile(r"received?(joint|poly)?|rp?"),
}
#: For regions of the fly's brain as neuPrint names them, the pattern of those directly inside.
_INSIDE = {
    "CX": r"FB|EB|PB|NO|AB",
    "FB": r"FBl\d|FB-column\d",
    "EB": r"EBr\w+",
    "NO": r"NO\d",
    "AL": r"AL-\w+",
    "MB": r"CA|PED|[abg]'?L",
    "MB(+ACA)": r"MB|[dlv]ACA",
    "aL": r"a\d",
    "a'L": r"a'\d",
    "bL": r"b\d",
    "b'L": r"b'\d",
    "gL": r"g\d",
    "OL": r"ME|AME|LO|LOP|LA",
    "Optic": r"ME|AME|LO|LOP|LA",
    "ME": r"ME_[LR]_(layer|col)\w+",
    "LO": r"LO_[LR]_(layer|col)\w+",
    "LOP": r"LOP_[LR]_(layer|col)\w+",
    "LX": r"BU|LAL",
    "LAL": r"GA|LAL\(-GA\)",
    "CRE": r"ROB|RUB|CRE\(-[A-Z,]+\)",
    "SAD": r"AMMC|SAD\(-AMMC\)",
    "VLNP": r"AOTU|AVLP|PVLP|PLP|WED",
    "SNP": r"SLP|SIP|SMP",
    "INP": r"CRE|SCL|ICL|IB|ATL",
    "VMNP": r"VES|EPA|GOR|SPS|IPS",
    "PENP": r"SAD|FLA|CAN|PRW",
}
_REGION = re.compile(r"(.*?)(?:\(([LR])(\d?)\))?", re.S)


def synapse_kind(text: str) -> str | None:
    """``"chemical"``, ``"electrical"`` or ``"received"``, if ``text`` is a word for one of them."""
    return next((kind for kind, words in _KINDS.items() if words.fullmatch(header_key(text))), None)


def _kinds(texts: TextArray) -> TextArray:
    letters = {"c": "chemical", "e": "electrical"} if {text.lower() for text in texts} == {"c", "e"} else {}
    return np.array([synapse_kind(each) or letters.get(each.lower(), each.lower()) for each in texts], object)


def rows_of_kind(
    rows: Columns, wanted: str | None, left_out: dict[str, int]
) -> tuple[BoolArray, BoolArray] | None:
    """Masks of the rows to read and of those that name the target first, or None if there are no kinds.

    ``left_out`` gains the number of rows of each kind that is left out.
    """
    codes, texts = rows.categories("kind") if "kind" in rows else (np.zeros(0, int), np.zeros(0, object))
    kinds, notes, source = _kinds(texts), rows.cells.notes, rows.cells.source
    if not len(kinds) or (wanted is None and not {"chemical", "electrical", "received"} & {*kinds}):
        if wanted not in (None, "all", "chemical") and len(rows):
            raise InputError(f"{source} has no column of synapse kinds. Leave {option('kind')} out.")
        return None
    received = kinds == "received"
    if "chemical" not in kinds:
        kinds[received] = "chemical"
    present = list(dict.fromkeys(kinds))
    chosen = "electrical" if present == ["electrical"] else "chemical"
    if wanted is not None:
        chosen = wanted.lower() if wanted.lower() in present else synapse_kind(wanted) or wanted.lower()
    if chosen not in (*present, "all"):
        choices = listed([*present, "all"])
        raise InputError(
            f"{source} has no {quoted(chosen)} rows. Choose from {choices} with {option('kind')}."
        )
    taken = kinds != "received" if chosen == "all" else kinds == chosen
    if others := list(dict.fromkeys(kinds[~taken])):
        sizes = np.bincount(codes)
        left_out |= {f"rows marked {quoted(kind)}": int(sizes[kinds == kind].sum()) for kind in others}
        which = "the rows" if chosen == "all" else f"the {chosen} rows"
        notes.append(
            f"Took {which} and left out {sizes[~taken].sum():,} marked {listed(others)} ({option('kind')})."
        )
    if (received & taken).any():
        notes.append("A row marked as received names the target first, so it was turned round.")
    if "electrical" in kinds[taken]:
        notes.append("Gap junctions became synapses, in the direction listed only.")
    return taken[codes], received[codes]


def _encloses(outer: str, inner: str) -> bool:
    return outer in _INSIDE and (
        bool(re.fullmatch(_INSIDE[outer], inner))
        or any(re.fullmatch(_INSIDE[outer], each) and _encloses(each, inner) for each in _INSIDE)
    )


def nested_regions(regions: TextArray) -> dict[int, list[int]]:
    """For each region that holds others, their indices."""
    parts = [match.groups("") for region in regions if (match := _REGION.fullmatch(region))]
    nested: dict[int, list[int]] = {}
    for outer, (name, side, number) in enumerate(parts):
        for inner, (other, other_side, _) in enumerate(
            parts if name in (*_INSIDE, "PB") and not number else ()
        ):
            same_side = side in ("", other_side) or f"_{side}_" in other
            holds = _encloses(name, other) or (name == other and not side)
            if inner != outer and same_side and holds:
                nested.setdefault(outer, []).append(inner)
    return nested


def outermost_rows(rows: Columns, pre: IntArray, post: IntArray) -> BoolArray:
    """False for a row whose region lies inside that of another row of the same pair."""
    if rows.header("region") == "neuropil":  # Those of a Codex export never nest.
        return np.ones(len(rows), bool)
    codes, regions = rows.categories("region")
    pairs, kept = pre.astype(np.int64) << 32 | post, np.ones(len(rows), bool)
    for outer, inner in nested_regions(regions).items():
        inside = np.flatnonzero(np.isin(codes, inner))
        kept[inside[np.isin(pairs[inside], pairs[codes == outer])]] = False
    return kept
