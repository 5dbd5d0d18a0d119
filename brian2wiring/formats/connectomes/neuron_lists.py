"""The second file, which gives the types, roles and positions of a connectome's neurons."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from brian2wiring.errors import InputError
from brian2wiring.formats.connectomes.headers import words_of
from brian2wiring.formats.connectomes.joining import (
    ID_HEADERS,
    Join,
    best_join,
    check_enough_matched,
    describe,
    first_row_number,
    is_numbered,
    names_ids,
    names_index,
    side_of_pair,
)
from brian2wiring.formats.connectomes.names import PLACEHOLDERS, check_names, whole_ids
from brian2wiring.formats.connectomes.positions import POSITION_HEADERS, read_positions
from brian2wiring.formats.connectomes.signs import holds_signs, read_signs
from brian2wiring.formats.connectomes.transmitters import are_transmitters
from brian2wiring.formats.connectomes.wiring import Wiring
from brian2wiring.formats.messages import counted, listed, option, quoted
from brian2wiring.formats.options import ReadOptions
from brian2wiring.formats.record import IGNORED, KEPT, ColumnUse
from brian2wiring.formats.tabular import Cells, Columns, find_columns
from brian2wiring.formats.tabular.columns import header_key, only, under_header
from brian2wiring.formats.tabular.margins import without_remarks, without_title
from brian2wiring.formats.tabular.numbers import is_number
from brian2wiring.network.neurons import COLUMNS, ROLES, Neurons
from brian2wiring.support.arrays import FloatArray, IntArray, TextArray

UNTYPED = "untyped"
#: So many labels, of which no two are equal, are names.
_FEWEST_OWN_LABELS = 20
_HEADERS = {
    "type": (
        *("cell_type", "neuron_type", "primary_type", "primary_cell_type", "class", "cell_class"),
        *("super_class", "label", "group"),
    ),
    "role": ("ei", "sign"),
    **POSITION_HEADERS,
}
_ROLE_WORDS = {role: role for role in ROLES} | {
    **dict.fromkeys(("e", "exc", "+", "1", "+1", ""), "excitatory"),
    **dict.fromkeys(("i", "inh", "-", "-1"), "inhibitory"),
    **{"in": "input", "out": "output"},
}


def with_neuron_list(wiring: Wiring, cells: Cells, options: ReadOptions) -> Wiring:
    """``wiring`` with the neurons as listed, in that order. Those that the list lacks come last."""
    known = wiring.table.neurons
    rows = _columns(cells, wiring, options.type_column)
    if len(known) and not len(rows):
        raise InputError(f"{cells.source} has a header but lists no neurons. Give each a row.")
    rows, join = _joined(rows, wiring, None if options.id_column is None else str(options.id_column))
    unlisted = known.name[~pd.Index(known.name, dtype=object).isin(join.names)]
    if len(unlisted):
        cells.notes.append(f"It lacks {counted(len(unlisted), 'neuron')} ({listed(unlisted, 3)}).")
    if added := len(join.names) + len(unlisted) - len(known):
        cells.notes.append(f"It adds {counted(added, 'unconnected neuron')}.")
    rows, names = _with_names(rows, join, wiring, unlisted)
    rows, positions, unit = read_positions(_with_types(_with_roles(rows)), options.position_unit)
    neurons = _merged(rows, known, np.concatenate([join.names, unlisted]), positions)
    wiring.record.columns.extend(_uses(rows, unit))
    wiring = renumbered(wiring, neurons)
    table = wiring.table.replace(neurons=neurons.replace(name=np.concatenate([names, unlisted])))
    return replace(wiring, table=table, has_roles=wiring.has_roles or "role" in rows)


def renumbered(wiring: Wiring, neurons: Neurons) -> Wiring:
    """The same connections among ``neurons``, which include the former ones by name."""
    table = wiring.table
    index = neurons.named(table.neurons.name).astype(np.int32)
    return replace(wiring, table=table.replace(neurons=neurons, pre=index[table.pre], post=index[table.post]))


def _columns(cells: Cells, wiring: Wiring, type_column: str | None) -> Columns:
    wanted = _HEADERS | ({"type": only(type_column)} if type_column else {})
    # A cell such as the type "X" looks like a header too, so a row that also heads the names comes first.
    signs = [*([each, "name"] for each in _HEADERS), ["name"], *([each] for each in _HEADERS)]
    for required in [["type"]] if type_column else signs:
        if (rows := find_columns(cells, wanted | {"name": ID_HEADERS}, required)) is not None:
            return rows
    if type_column:
        raise InputError(f"{cells.source} has no column {quoted(type_column)}, but {listed(cells.row(0))}.")
    cells, known = without_remarks(without_title(cells)), wiring.table.neurons.name
    if not len(cells):
        raise InputError(f"{cells.source} holds only remarks, and lists no neurons. Give each a row.")
    top, width = cells.row(0), len(cells.columns)
    if width == 1:
        rows = under_header(cells, {}) if len(cells) == len(known) + 1 else Columns(cells, [""], {})
        return replace(rows, found={"type": 0})
    has_number = any(map(is_number, top))
    headed = cells.headed or not (
        has_number or {*top} & {*known} or (is_numbered(wiring) and len(cells) == len(known))
    )
    if width > 3 and not headed:
        raise InputError(f"{cells.source} needs a header such as name,type,role,x_um,y_um. Add one.")
    rows = under_header(cells, {}) if headed else Columns(cells, [""] * width, {})
    if width > 3 or any(map(_names_types, rows.headers)) or any(map(names_index, rows.headers)):
        return rows
    found = dict(zip(COLUMNS, (i for i in range(width) if not _is_flag(cells, i)), strict=False))
    cells.notes.append(f"Took its columns for {', '.join(found)}.")
    return replace(rows, found=found)


def _is_flag(cells: Cells, column: int) -> bool:
    written = {(cell or "").lower() for cell in cells.columns[column][1:].unique().to_pylist()}
    return bool(written - {""}) and written <= {"true", "false", "yes", "no", ""}


def _joined(rows: Columns, wiring: Wiring, asked: str | None) -> tuple[Columns, Join]:
    """One row for each neuron, with the column that names it as the wiring does found as ``id``."""
    known = wiring.table.neurons.name
    if not len(known) and asked is None:
        asked = str(rows.found["name"] + 1) if "name" in rows else "none"
    join = best_join(rows, wiring, asked)
    found = {key: index for key, index in rows.found.items() if key != "name"}
    rows = replace(rows, found=found if join.column is None else {"id": join.column} | found)
    if join.column is not None:
        rows, is_paired = _with_both_of_a_pair(rows)
        join = best_join(rows, wiring, str(join.column + 1)) if is_paired else join
        rows, names = _without_repeats(*_without_placeholders(rows, join.names, wiring))
        join = join._replace(names=names)
    if asked is None:
        check_enough_matched(rows, join, wiring)
    if join.column is None:
        obvious = len(rows.headers) == 1
    else:
        obvious = rows.header("id") == "name" and join.n_matched == len(known)
    sentence = f"Matched the list of neurons by {describe(rows, join, len(known))}."
    (wiring.record.notes if obvious else rows.cells.notes).append(sentence)
    return rows, join


def _with_both_of_a_pair(rows: Columns) -> tuple[Columns, bool]:
    """A list with a left and a right neuron in each row as one with a row for each, and if it was one."""
    first, side = rows.found["id"], side_of_pair(rows.header("id"))
    second = next((i for h, i in rows.others.items() if side and side_of_pair(h) not in (None, side)), None)
    if second is None:
        return rows, False
    columns = [pa.concat_arrays([column, column]) for column in rows.cells.columns]
    columns[first] = pa.concat_arrays([rows.cells.columns[first], rows.cells.columns[second]])
    rows.cells.notes.append(f"Each row describes both {listed(map(rows.header, (first, second)))}.")
    cells = replace(rows.cells, columns=columns, lines=np.tile(rows.cells.lines, 2))
    paired = replace(rows, cells=cells, found=rows.found | {"name of the other side": second})
    return paired.keep(paired.text("id", allow_empty=True) != ""), True


def _without_placeholders(rows: Columns, names: TextArray, wiring: Wiring) -> tuple[Columns, TextArray]:
    codes, distinct = pd.factorize(names)
    words = words_of(rows.header("id"))
    is_id = any(word.endswith("id") for word in words) or names_index(rows.header("id"))
    # Without a heading such as "id", or among few small ids, one such row may be a real neuron.
    repeated = np.bincount(codes, minlength=len(distinct)) > 1
    marks = np.array([name.lower() in PLACEHOLDERS for name in distinct], bool) & (repeated | is_id)
    marks |= (distinct == "0") & (repeated | ("root" in words))
    marks |= (distinct == "") & is_id
    marks &= ~pd.Index(distinct, dtype=object).isin(wiring.table.neurons.name)
    if lost := int(np.count_nonzero(marks[codes])):
        wiring.record.rows_left_out["listed neurons whose id is a placeholder"] = lost
        rows.cells.notes.append(f"Left out {counted(lost, 'row')} with the id {listed(distinct[marks])}.")
    return rows.keep(~marks[codes]), names[~marks[codes]]


def _without_repeats(rows: Columns, names: TextArray) -> tuple[Columns, TextArray]:
    """An export of coordinates may have several points for one neuron. All else must agree."""
    check_names(rows, "id")
    texts = {key: rows.text(key, allow_empty=True) for key in rows.found if key in COLUMNS}
    repeats = pd.DataFrame(texts | {"name": names}, dtype=object).duplicated().to_numpy()
    if lost := int(repeats.sum()):
        rows.cells.notes.append(f"Left out {counted(lost, 'further row')} of neurons listed already.")
    rows, names = rows.keep(~repeats), names[~repeats]
    rows.require(~pd.Index(names, object).duplicated(), "id", "an earlier row says otherwise. Keep one.")
    return rows, names


def _with_names(rows: Columns, join: Join, wiring: Wiring, unlisted: TextArray) -> tuple[Columns, TextArray]:
    """The neurons' final names: those of the list, where the wiring only has row numbers."""
    found = {key: index for key, index in rows.found.items() if key != "id"}
    id_header = rows.header("id") if "id" in rows else ""
    if is_numbered(wiring) and rows.headers == [""] and "type" in rows and len(rows) >= _FEWEST_OWN_LABELS:
        labels = rows.text("type", allow_empty=True)
        if all(labels) and len({*labels, *unlisted}) == len(labels) + len(unlisted):
            rows.cells.notes.append(
                "Its lines all differ, so they are the neurons' names as well as their types."
            )
            return replace(rows, found=found), labels
    if is_numbered(wiring) or names_index(id_header) or first_row_number(join.names) is not None:
        keys = [header_key(header) for header in ID_HEADERS]
        headers = [h for h, i in rows.others.items() if names_ids(h) or _holds_long_ids(rows, i)]
        headers = [header for header in headers if "name" in words_of(header) or not names_ids(id_header)]
        for header in sorted(headers, key=lambda h: [*keys, header_key(h)].index(header_key(h))):
            names = np.array(whole_ids(rows.text(rows.others[header], allow_empty=True)), object)
            if all(names) and len({*names, *unlisted}) == len(names) + len(unlisted):
                check_names(rows, rows.others[header])
                rows.cells.notes.append(f"Took the names from {quoted(header)}.")
                return replace(rows, found=found | {"name": rows.others[header]}), names
    return replace(rows, found=found if join.column is None else {"name": join.column} | found), join.names


def _holds_long_ids(rows: Columns, column: int) -> bool:
    cells = rows.first(column, 100)
    return all(cell.isdigit() and len(cell) == len(cells[0]) > 9 for cell in cells)


def _names_types(header: str) -> bool:
    return any(word.endswith(("type", "class")) for word in words_of(header))


def _with_types(rows: Columns) -> Columns:
    """``rows`` with a column such as ``node_type`` as that of types, if no better one was found."""
    headers = [
        header
        for header, index in rows.others.items()
        if _names_types(header) and not are_transmitters(header, rows.categories(index)[1])
    ]
    if "type" in rows or not headers:
        return rows
    plainest = min(headers, key=lambda header: ("sub" in header.lower(), len(words_of(header))))
    return replace(rows, found=rows.found | {"type": rows.others[plainest]})


def _with_roles(rows: Columns) -> Columns:
    """``rows`` with a column of signs as that of roles, if it has no other."""
    signs = [] if "role" in rows else [index for index in rows.others.values() if holds_signs(rows, index)]
    if not signs:
        return rows
    rows.cells.notes.append(f"Took {quoted(rows.header(signs[0]))} for the roles.")
    return replace(rows, found=rows.found | {"role": signs[0], "sign": signs[0]})


def _uses(rows: Columns, position_unit: str) -> list[ColumnUse]:
    """What became of each column. Those that gave no name, type, role or position are told."""
    meanings = {index: key for key, index in reversed(rows.found.items())}
    if kept := [header for header in rows.others if header not in COLUMNS]:
        rows.cells.notes.append(f"Kept {listed(kept, len(kept))} as further columns.")
    if lost := [header for header in rows.others if header in COLUMNS]:
        rows.cells.notes.append(f"Left out the columns {listed(lost)}.")
    uses = []
    for index, header in enumerate(rows.headers):
        meaning = meanings.get(index, KEPT if header and header not in COLUMNS else IGNORED)
        unit = position_unit if meaning in (*POSITION_HEADERS, "z_um") else ""
        uses.append(ColumnUse(header or f"column {index + 1}", meaning.removesuffix("_um"), unit, "neurons"))
    return uses


def _roles(rows: Columns) -> TextArray:
    if "sign" in rows:
        return np.where(read_signs(rows, "sign") < 0, "inhibitory", "excitatory").astype(object)
    codes, words = rows.categories("role")
    roles = np.array(
        [_ROLE_WORDS.get(header_key(word) if word[:1].isalpha() else word, "") for word in words],
        dtype=object,
    )[codes]
    if not all(roles) and holds_signs(rows, rows.found["role"]) and all(map(is_number, filter(None, words))):
        return np.where(read_signs(rows, "role") < 0, "inhibitory", "excitatory").astype(object)
    rows.require(roles != "", "role", f"a role is one of {', '.join(ROLES)}.")
    return roles


def _spread(values: NDArray[Any], index: IntArray, blank: Any = None) -> NDArray[Any]:
    """``values[index]``, with a blank where the index is -1."""
    if (index >= 0).all():
        return values[index]
    if values.dtype.kind in "biuf":
        return np.append(values.astype(float), np.nan)[index]
    return np.append(values.astype(object), blank or "")[index]


def _merged(rows: Columns, known: Neurons, names: TextArray, positions: dict[str, FloatArray]) -> Neurons:
    """What the list says, and where it is silent, what was known."""
    former = pd.Index(known.name, dtype=object).get_indexer(names)
    row = np.where(np.arange(len(names)) < len(rows), np.arange(len(names)), -1)
    typed = not np.array_equal(known.type, known.role)
    columns = {
        "type": _spread(known.type, former, UNTYPED) if typed else np.full(len(names), UNTYPED, object),
        "role": _spread(known.role, former, "excitatory"),
        **{key: _spread(getattr(known, key), former) for key in ("x_um", "y_um")},
    }
    given: dict[str, NDArray[Any]] = {key: values for key, values in positions.items() if key in COLUMNS}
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
    extra |= {key: _spread(values, row) for key, values in positions.items() if key not in COLUMNS}
    if "sign" in rows:
        extra[rows.header("sign")] = _spread(rows.values("sign"), row)
    if "type" not in rows and not typed:
        columns["type"] = columns["role"]
    return known.replace(name=names, **columns, extra=extra)
