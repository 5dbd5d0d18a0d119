"""The second file, which gives the types, roles and positions of a connectome's neurons."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brian2wiring.errors import InputError
from brian2wiring.formats.connectomes.names import check_names
from brian2wiring.formats.connectomes.wiring import Wiring
from brian2wiring.formats.messages import counted, listed, option, quoted
from brian2wiring.formats.tabular import Cells, Columns, find_columns
from brian2wiring.formats.tabular.columns import header_key, only, under_header
from brian2wiring.formats.tabular.margins import without_remarks, without_title
from brian2wiring.formats.tabular.spelling import respelled
from brian2wiring.neurons import COLUMNS, ROLES, Neurons
from brian2wiring.support.arrays import IntArray, TextArray

UNTYPED = "untyped"
_ID_HEADERS = (
    *("name", "neuron", "id", "root_id", "pt_root_id", "bodyId", "node_id", "neuron_id", "cell"),
    *("cell_id", "neuron_name", "cell_name", "skid", "skeleton_id", "node"),
)
_UM_PER_UNIT = {"um": 1.0, "nm": 1e-3, "mm": 1e3, "": 1.0}
_HEADERS = {
    "type": (
        "cell_type",
        "neuron_type",
        "primary_type",
        "class",
        "cell_class",
        "super_class",
        "label",
        "group",
    ),
    "role": ("ei", "sign"),
    **{f"{axis}_um": (f"{axis}_nm", f"{axis}_mm", axis, f"pos_{axis}", f"soma_{axis}") for axis in "xy"},
}
ROLE_WORDS = {role: role for role in ROLES} | {
    **dict.fromkeys(("e", "exc", "+", "1", "+1", ""), "excitatory"),
    **dict.fromkeys(("i", "inh", "-", "-1"), "inhibitory"),
    **{"in": "input", "out": "output"},
}


def with_neuron_list(wiring: Wiring, cells: Cells, type_column: str | None = None) -> Wiring:
    """``wiring`` with the neurons as listed, in that order. Those that the list lacks come last.

    Parameters
    ----------
    wiring : Wiring
        The connectome as read so far.
    cells : Cells
        The list of neurons, as text.
    type_column : str, optional
        The header of the column of types in the list of neurons.

    Returns
    -------
    Wiring
    """
    known = wiring.table.neurons
    rows = _columns(cells, known, type_column)
    if len(known) and not len(rows):
        raise InputError(f"{cells.source} has a header but lists no neurons. Give each a row.")
    if "name" in rows:
        rows, names = _named_rows(rows, known)
    else:
        names = _names_in_order(rows, wiring)
    unlisted = known.name[~pd.Index(known.name, dtype=object).isin(names)]
    if len(unlisted):
        cells.notes.append(f"It lacks {counted(len(unlisted), 'neuron')} ({listed(unlisted, 3)}).")
    if added := len(names) + len(unlisted) - len(known):
        cells.notes.append(f"It adds {counted(added, 'unconnected neuron')}.")
    neurons = _merged(rows, known, np.concatenate([names, unlisted]))
    return replace(renumbered(wiring, neurons), has_roles=wiring.has_roles or "role" in rows)


def renumbered(wiring: Wiring, neurons: Neurons) -> Wiring:
    """The same connections among ``neurons``, which include the former ones by name.

    Parameters
    ----------
    wiring : Wiring
        The connectome as read so far.
    neurons : Neurons
        The neurons of the network.

    Returns
    -------
    Wiring
    """
    table = wiring.table
    index = neurons.named(table.neurons.name).astype(np.int32)
    return replace(wiring, table=table.replace(neurons=neurons, pre=index[table.pre], post=index[table.post]))


def _columns(cells: Cells, known: Neurons, type_column: str | None) -> Columns:
    wanted = _HEADERS | ({"type": only(type_column)} if type_column else {})
    for required in ["type"] if type_column else [*_HEADERS, "name"]:
        rows = find_columns(cells, wanted | {"name": _ID_HEADERS}, [required])
        if rows is not None:
            return _with_name_column(rows, known)
    if type_column:
        raise InputError(f"{cells.source} has no column {quoted(type_column)}, but {listed(cells.row(0))}.")
    cells = without_remarks(without_title(cells))
    if len(cells.columns) == 1:
        rows = under_header(cells, {}) if len(cells) == len(known) + 1 else Columns(cells, [""], {})
        return replace(rows, found={"type": 0})
    if len(cells.columns) > 3:
        raise InputError(f"{cells.source} needs a header such as name,type,role,x_um,y_um. Add one.")
    keys = COLUMNS[: len(cells.columns)]
    cells.notes.append(f"Took its columns for {', '.join(keys)}.")
    headed = cells.headed or cells.row(0)[0] not in known.name
    rows = under_header(cells, {}) if headed else Columns(cells, [""] * len(keys), {})
    return replace(rows, found={key: index for index, key in enumerate(keys)})


def _with_name_column(rows: Columns, known: Neurons) -> Columns:
    """Of the columns that may name neurons, the one that names most of those known."""
    ids = set(map(header_key, _ID_HEADERS))
    taken = {index for key, index in rows.found.items() if key != "name"}
    candidates = [
        i for i, h in enumerate(rows.headers) if (header_key(h) in ids or i == 0) and i not in taken
    ]
    shared = {i: pd.Index(rows.categories(i)[1], dtype=object).isin(known.name).sum() for i in candidates}
    best = max(shared, key=lambda i: (shared[i], i == rows.found.get("name")), default=None)
    return replace(rows, found=rows.found | {"name": best}) if best is not None and shared[best] else rows


def _named_rows(rows: Columns, known: Neurons) -> tuple[Columns, TextArray]:
    check_names(rows, "name")
    texts = pd.DataFrame({key: rows.text(key, allow_empty=True) for key in rows.found}, dtype=object)
    texts["name"] = respelled(texts["name"], known.name)
    rows, texts = rows.keep(~texts.duplicated().to_numpy()), texts.drop_duplicates()
    rows.require(~texts["name"].duplicated().to_numpy(), "name", "an earlier row says otherwise. Keep one.")
    if len(known) and not texts["name"].isin(known.name).any():
        raise InputError(
            f"{rows.cells.source} names {listed(texts['name'][:3])}, and none of the connectome's neurons, "
            f"such as {listed(known.name[:3])}. Use the same names in both."
        )
    return rows, texts["name"].to_numpy(dtype=object)


def _names_in_order(rows: Columns, wiring: Wiring) -> TextArray:
    names = wiring.table.neurons.name
    numbers = np.array([str(number) for number in range(len(rows))], dtype=object)
    if not wiring.ordered and set(names) <= set(numbers) and ("0" in names or len(names) == len(rows)):
        return numbers
    if wiring.ordered and len(rows) == len(names):
        return names
    sizes = f"has {counted(len(rows), 'row')} for {counted(len(names), 'neuron')}"
    cause = sizes if wiring.ordered else "does not name them"
    raise InputError(
        f'{rows.cells.source} describes neurons, but {cause}. Give it a column "name", as in name,type.'
    )


def _positions_um(rows: Columns, key: str) -> NDArray[Any]:
    unit = header_key(rows.header(key))[1:]
    if unit not in _UM_PER_UNIT or not unit:
        rows.cells.notes.append("Took the positions to be in µm (head them x_nm, y_nm or x_mm, y_mm if not).")
    return rows.numbers(key, allow_empty=True) * _UM_PER_UNIT.get(unit, 1.0)


def _roles(rows: Columns) -> TextArray:
    codes, words = rows.categories("role")
    roles = np.array([ROLE_WORDS.get(word.lower(), "") for word in words], dtype=object)[codes]
    rows.require(roles != "", "role", f"a role is one of {', '.join(ROLES)}.")
    return roles


def _spread(values: NDArray[Any], index: IntArray, blank: Any = None) -> NDArray[Any]:
    """``values[index]``, with a blank where the index is -1."""
    if (index >= 0).all():
        return values[index]
    if values.dtype.kind in "biuf":
        return np.append(values.astype(float), np.nan)[index]
    return np.append(values.astype(object), blank or "")[index]


def _merged(rows: Columns, known: Neurons, names: TextArray) -> Neurons:
    """What the list says, and where it is silent, what was known."""
    former = pd.Index(known.name, dtype=object).get_indexer(names)
    row = np.where(np.arange(len(names)) < len(rows), np.arange(len(names)), -1)
    typed = not np.array_equal(known.type, known.role)
    columns = {
        "type": _spread(known.type, former, UNTYPED) if typed else np.full(len(names), UNTYPED, object),
        "role": _spread(known.role, former, "excitatory"),
        **{key: _spread(getattr(known, key), former) for key in ("x_um", "y_um")},
    }
    given = {key: _positions_um(rows, key) for key in ("x_um", "y_um") if key in rows}
    if "role" in rows:
        given["role"] = _roles(rows)
    if "type" in rows:
        types = rows.text("type", allow_empty=True)
        given["type"] = np.where(types == "", UNTYPED, types)
        if header_key(rows.header("type")) not in ("type", "") and rows.others:
            rows.cells.notes.append(
                f"Took {quoted(rows.header('type'))} for types ({option('type_column')})."
            )
    for key, values in given.items():
        columns[key][: len(rows)] = values
    extra = {key: _spread(values, former) for key, values in known.extra.items()}
    extra |= {h: _spread(rows.values(i), row) for h, i in rows.others.items() if h not in COLUMNS}
    if "type" not in rows and not typed:
        columns["type"] = columns["role"]
    return Neurons(names, **columns, extra=extra, models=known.models)
