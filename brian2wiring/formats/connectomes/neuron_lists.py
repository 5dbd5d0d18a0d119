"""The second file, which gives the types, roles and positions of a connectome's neurons."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from brian2wiring.errors import InputError
from brian2wiring.formats.connectomes.headers import looks_like, words_of
from brian2wiring.formats.connectomes.names import PLACEHOLDERS, check_names, whole_ids
from brian2wiring.formats.connectomes.positions import POSITION_HEADERS, read_positions
from brian2wiring.formats.connectomes.signs import holds_signs, read_signs
from brian2wiring.formats.connectomes.wiring import Wiring
from brian2wiring.formats.messages import counted, listed, option, quoted
from brian2wiring.formats.options import ReadOptions
from brian2wiring.formats.record import IGNORED, KEPT, ColumnUse
from brian2wiring.formats.tabular import Cells, Columns, find_columns
from brian2wiring.formats.tabular.columns import header_key, only, under_header
from brian2wiring.formats.tabular.margins import without_remarks, without_title
from brian2wiring.formats.tabular.spelling import respelled
from brian2wiring.network.neurons import COLUMNS, ROLES, Neurons
from brian2wiring.support.arrays import FloatArray, IntArray, TextArray

UNTYPED = "untyped"
_ID_HEADERS = (
    *("name", "neuron", "id", "root_id", "pt_root_id", "bodyId", "node_id", "neuron_id", "cell"),
    *("cell_id", "neuron_name", "cell_name", "skid", "skeleton_id", "node"),
)
_HEADERS = {
    "type": (
        *("cell_type", "neuron_type", "primary_type", "primary_cell_type", "class", "cell_class"),
        *("super_class", "label", "group"),
    ),
    "role": ("ei", "sign"),
    **POSITION_HEADERS,
}
ROLE_WORDS = {role: role for role in ROLES} | {
    **dict.fromkeys(("e", "exc", "+", "1", "+1", ""), "excitatory"),
    **dict.fromkeys(("i", "inh", "-", "-1"), "inhibitory"),
    **{"in": "input", "out": "output"},
}


def with_neuron_list(wiring: Wiring, cells: Cells, options: ReadOptions) -> Wiring:
    """``wiring`` with the neurons as listed, in that order. Those that the list lacks come last."""
    known = wiring.table.neurons
    rows = _columns(cells, known, options.type_column)
    if len(known) and not len(rows):
        raise InputError(f"{cells.source} has a header but lists no neurons. Give each a row.")
    if "name" in rows:
        rows = _without_placeholders(_with_both_of_a_pair(rows), known, wiring.record.rows_left_out)
        rows, names = _named_rows(rows, known)
    else:
        names = _names_in_order(rows, wiring)
    unlisted = known.name[~pd.Index(known.name, dtype=object).isin(names)]
    if len(unlisted):
        cells.notes.append(f"It lacks {counted(len(unlisted), 'neuron')} ({listed(unlisted, 3)}).")
    if added := len(names) + len(unlisted) - len(known):
        cells.notes.append(f"It adds {counted(added, 'unconnected neuron')}.")
    rows = _with_roles(rows)
    rows, positions, unit = read_positions(rows, options.position_unit)
    neurons = _merged(rows, known, np.concatenate([names, unlisted]), positions)
    wiring.record.columns.extend(_uses(rows, unit))
    return replace(renumbered(wiring, neurons), has_roles=wiring.has_roles or "role" in rows)


def renumbered(wiring: Wiring, neurons: Neurons) -> Wiring:
    """The same connections among ``neurons``, which include the former ones by name."""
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
    headed = cells.headed or cells.row(0)[0] not in known.name
    rows = under_header(cells, {}) if headed else Columns(cells, [""] * len(cells.columns), {})
    found = dict(zip(COLUMNS, (i for i in range(len(cells.columns)) if not _is_flag(cells, i)), strict=False))
    cells.notes.append(f"Took its columns for {', '.join(found)}.")
    return replace(rows, found=found)


def _is_flag(cells: Cells, column: int) -> bool:
    written = {(cell or "").lower() for cell in cells.columns[column][1:].unique().to_pylist()}
    return bool(written - {""}) and written <= {"true", "false", "yes", "no", ""}


def _with_name_column(rows: Columns, known: Neurons) -> Columns:
    """Of the columns that may name neurons, the one that names most of those known."""
    ids = set(map(header_key, _ID_HEADERS))
    taken = {index for key, index in rows.found.items() if key != "name"}
    candidates = [
        i
        for i, header in enumerate(rows.headers)
        if (header_key(header) in ids or i == 0 or _side_of_pair(header)) and i not in taken
    ]
    shared = {i: _n_known(rows, i, known) for i in candidates}
    best = max(shared, key=lambda i: (shared[i], i == rows.found.get("name")), default=None)
    return replace(rows, found=rows.found | {"name": best}) if best is not None and shared[best] else rows


def _n_known(rows: Columns, column: int, known: Neurons) -> int:
    return int(pd.Index(_as_known(rows.categories(column)[1], known), dtype=object).isin(known.name).sum())


def _as_known(names: TextArray, known: Neurons) -> list[str]:
    """``names`` as the connectome spells them."""
    whole = whole_ids(names)
    as_written = whole == list(names) or len({*names} & {*known.name}) > len({*whole} & {*known.name})
    return respelled(names if as_written else whole, known.name)


def _side_of_pair(header: str) -> str | None:
    side, *rest = sorted(words_of(header), key=lambda word: word not in ("left", "right")) or [""]
    return (
        side if side in ("left", "right") and "".join(rest) in ("", *map(header_key, _ID_HEADERS)) else None
    )


def _with_both_of_a_pair(rows: Columns) -> Columns:
    """A list with a left and a right neuron in each row, as one with a row for each."""
    first, side = rows.found["name"], _side_of_pair(rows.header("name"))
    second = next((i for h, i in rows.others.items() if side and _side_of_pair(h) not in (None, side)), None)
    if second is None:
        return rows
    columns = [pa.concat_arrays([column, column]) for column in rows.cells.columns]
    columns[first] = pa.concat_arrays([rows.cells.columns[first], rows.cells.columns[second]])
    rows.cells.notes.append(f"Each row describes both {listed(map(rows.header, (first, second)))}.")
    cells = replace(rows.cells, columns=columns, lines=np.tile(rows.cells.lines, 2))
    paired = replace(rows, cells=cells, found=rows.found | {"name of the other side": second})
    return paired.keep(paired.text("name", allow_empty=True) != "")


def _without_placeholders(rows: Columns, known: Neurons, left_out: dict[str, int]) -> Columns:
    codes, written = rows.categories("name")
    names = np.array(_as_known(written, known), object)
    is_id = any(word.endswith("id") for word in words_of(rows.header("name")))
    # Without a heading such as "id", or among few small ids, one such row may be a real neuron.
    repeated = np.bincount(codes, minlength=len(names)) > 1
    marks = np.array([name.lower() in PLACEHOLDERS for name in names], bool) & (repeated | is_id)
    marks |= (names == "0") & (repeated | ("root" in words_of(rows.header("name"))))
    marks &= ~pd.Index(names, dtype=object).isin(known.name)
    if lost := int(np.count_nonzero(marks[codes])):
        left_out["listed neurons whose id is a placeholder"] = lost
        rows.cells.notes.append(f"Left out {counted(lost, 'row')} with the id {listed(names[marks])}.")
    return rows.keep(~marks[codes])


def _named_rows(rows: Columns, known: Neurons) -> tuple[Columns, TextArray]:
    check_names(rows, "name")
    # An export of coordinates may have several points for one neuron.
    keys = [key for key in rows.found if key in COLUMNS]
    texts = pd.DataFrame({key: rows.text(key, allow_empty=True) for key in keys}, dtype=object)
    texts["name"] = _as_known(texts["name"].to_numpy(), known)
    if repeats := int(texts.duplicated().sum()):
        rows.cells.notes.append(f"Left out {counted(repeats, 'further row')} of neurons listed already.")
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


def _with_roles(rows: Columns) -> Columns:
    """``rows`` with a column of signs as that of roles, if it has no other."""
    signs = [] if "role" in rows else [index for index in rows.others.values() if holds_signs(rows, index)]
    if not signs:
        return rows
    rows.cells.notes.append(f"Took {quoted(rows.header(signs[0]))} for the roles.")
    return replace(rows, found=rows.found | {"role": signs[0], "sign": signs[0]})


def _uses(rows: Columns, position_unit: str) -> list[ColumnUse]:
    """What became of each column. Further columns that look important are told."""
    meanings = {index: key for key, index in reversed(rows.found.items())}
    if telling := [header for header in rows.others if looks_like(header) in ("sign", "position")]:
        rows.cells.notes.append(f"Kept {listed(telling)} as further columns, which give no role or position.")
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
    return Neurons(names, **columns, extra=extra, models=known.models)
