"""Turns a measured table of connection probabilities into a skeleton."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from os import PathLike as OsPath
from pathlib import Path

import numpy as np
from brian2 import Quantity, pA, um

from brian2wiring import InputError
from brian2wiring.errors import suggestion
from brian2wiring.formats.connectomes.ends import holds_numbers
from brian2wiring.formats.connectomes.headers import words_of
from brian2wiring.formats.connectomes.headings import stated_rows
from brian2wiring.formats.connectomes.long_tables import long_table
from brian2wiring.formats.messages import blaming, listed, note, option, quoted
from brian2wiring.formats.tabular import (
    Cells,
    Columns,
    Matrix,
    TextOptions,
    find_columns,
    find_matrix,
    read_cells,
)
from brian2wiring.formats.tabular.columns import under_header
from brian2wiring.formats.tabular.margins import without_remarks, without_title
from brian2wiring.formats.tabular.spelling import respelled
from brian2wiring.network.neurons import ROLES
from brian2wiring.support.atomic import PathLike
from brian2wiring.support.quantities import whole_number
from skeletons.description.layouts import Grid
from skeletons.description.pairs import check_number_of_types, commonest
from skeletons.description.parts import RECURRENT, NeuronType, Weights
from skeletons.description.skeleton import Skeleton

#: The recurrent neurons under 60 µm × 60 µm of mouse V1, in the Allen Institute's model.
PER_COLUMN = 477
#: With these, that model's wiring stays active and unsaturated when layer 4 is driven at 20 Hz.
WEIGHTS_PA = (30.0, 4.0, 2.0)
DRIVE_PER_COLUMN = 5
DRIVE_PROBABILITY = 0.2

_TYPE_COLUMNS = {
    "type": ("name", "cell_type", "pop_name", "population"),
    "role": ("ei", "sign", "class"),
    "count": ("prevalence", "cells", "neurons", "number", "n", "share", "fraction", "size", "num"),
}
_ROLES = {role: role for role in ROLES} | {
    spelling: role for role in RECURRENT for spelling in (role[0], role[:3])
}


def import_skeleton(
    table: PathLike,
    types: PathLike,
    sigma: Quantity | PathLike,
    *,
    rows: str | None = None,
    drive: str | Sequence[str] = (),
    weights: Weights | None = None,
    draws: int = 1,
    layout: Grid | None = None,
    labels: str | None = None,
    options: TextOptions | None = None,
) -> Skeleton:
    """A skeleton from a table of the chance that two neurons side by side have at least one synapse.

    With more ``draws``, each chance P becomes 1 - (1 - P)^(1 / draws).

    Parameters
    ----------
    table : str or Path
        The probabilities: a matrix labelled by type, or a table with a row for each pair of types.
    types : str or Path
        A file with the columns ``type``, ``role`` and ``count``.
    sigma : Quantity or str or Path
        One distance, or a file with a table of µm by types or roles.
    rows : str, optional
        What the rows of a matrix are: ``"source"`` or ``"target"``. By default what its headings say, or
        else sources.
    drive : str or Sequence[str], default ()
        The types that an added input type feeds, by name or by a pattern such as ``"L4_*"``.
    weights : Weights, optional
        The weights of synapses. By default 30, 4 and 2 pA, which suit mouse V1.
    draws : int, default 1
        The chances of a synapse that each pair of neurons gets, and so the most synapses on a pair.
    layout : Grid, optional
        The skeleton's own grid. By default 5×5 minicolumns of 477 recurrent neurons.
    labels : str, optional
        The sides of the matrix that have labels: ``"both"``, ``"rows"``, ``"columns"`` or ``"none"``.
    options : TextOptions, optional
        What the user has said about the input. Whatever is left open is found out from it.

    Returns
    -------
    Skeleton

    Raises
    ------
    InputError
        If the file is missing, damaged or ambiguous. The message names the place and the remedy.
    TooLargeError
        If the input is past a limit of size.
    """
    if rows not in (None, "source", "target"):
        raise InputError(f'rows is "{rows}", but must be source or target.')
    draws, options = whole_number(draws, "draws"), options or TextOptions()
    shared = TextOptions(encoding=options.encoding, decimal=options.decimal)
    kinds = _read_types(types, shared)
    matrix, side = _read_labelled(table, options, labels, list(kinds), rows, absent=0.0)
    chances = _read_chances(matrix, list(kinds), side, types)
    _check_direction(chances, kinds, matrix, side)
    base = {s: {t: _of_one_draw(p, draws) for t, p in row.items()} for s, row in chances.items()}
    grid = layout or Grid(5, 5)
    with blaming(table):
        skeleton = Skeleton(kinds, base, 100 * um, weights or Weights(*(WEIGHTS_PA * pA)), draws)
    skeleton = skeleton.replace(
        layout=replace(grid, per_column=grid.per_column or max(PER_COLUMN, len(kinds))),
        notes=f"Imported from {Path(table).name} and {Path(types).name}.",
    )
    if isinstance(sigma, str | OsPath):
        matrix, side = _read_labelled(sigma, shared, None, [*kinds, *_ROLES], rows, absent=np.nan, usual=side)
        widths = _read_widths(matrix, list(kinds), side)
        with blaming(sigma):
            skeleton = skeleton.replace(sigma=widths)
    else:
        skeleton = skeleton.replace(sigma=sigma)
    return _driven(skeleton, [drive] if isinstance(drive, str) else drive) if len(drive) else skeleton


def _of_one_draw(chance: float, draws: int) -> float:
    return chance if draws == 1 else 1 - (1 - chance) ** (1 / draws)


def _type_columns(cells: Cells) -> Columns:
    """The columns of types, roles and counts: by their headers, or else by their words and their cells."""
    if (rows := find_columns(cells, _TYPE_COLUMNS, _TYPE_COLUMNS)) is not None:
        return rows
    rows = under_header(without_remarks(without_title(cells)), _TYPE_COLUMNS)
    for key in [key for key in ("role", "count", "type") if key not in rows]:
        fitting = [index for index in rows.others.values() if _may_hold(rows, index, key)]
        if len(fitting) != 1:
            cause = f"{listed(map(rows.header, fitting))} may each" if fitting else "no column can"
            raise InputError(
                f"{cells.source} needs a header with the columns {listed(_TYPE_COLUMNS)}, but begins with "
                f'{listed(rows.headers)}, and {cause} hold the {key}. Head that column "{key}".'
            )
        cells.notes.append(f"Took {quoted(rows.header(fitting[0]))} for the {key}.")
        rows = replace(rows, found=rows.found | {key: fitting[0]})
    if rows.others:
        cells.notes.append(f"Left out the columns {listed(rows.others, 30)}.")
    return rows


def _may_hold(rows: Columns, column: int, key: str) -> bool:
    texts = rows.categories(column)[1]
    if key == "role":
        return all(text.lower() in _ROLES for text in texts)
    is_named = not {key, *_TYPE_COLUMNS[key]}.isdisjoint(words_of(rows.header(column)))
    return is_named and (holds_numbers(list(texts)) if key == "count" else len(texts) == len(rows))


def _read_types(path: PathLike, options: TextOptions) -> dict[str, NeuronType]:
    rows = _type_columns(read_cells(path, options))
    note(path, rows.cells.notes)
    with blaming(path):
        check_number_of_types(len(rows))
    names, counts = (
        np.array([name.replace("\xa0", " ") for name in rows.text("type")], object),
        rows.numbers("count"),
    )
    roles = [_ROLES.get(role.lower(), "") for role in rows.text("role")]
    first = np.isin(np.arange(len(names)), np.unique(names, return_index=True)[1])
    rows.require(first, "type", "that type is listed already. Give each type one row.")
    rows.require(np.isin(roles, ROLES), "role", f"a role is one of {', '.join(ROLES)}.")
    rows.require(counts >= 0, "count", "a count cannot be negative.")
    recurrent = np.isin(roles, RECURRENT)
    whole = (counts >= 1) & (counts == np.round(counts))
    rows.require(recurrent | whole, "count", "for an input or output type it counts neurons a minicolumn.")
    if not counts[recurrent].any():
        raise InputError(f"{path} lists no excitatory or inhibitory cells. Add at least one such type.")
    return {
        name: NeuronType(role, count) if role in RECURRENT else NeuronType(role, per_column=int(count))
        for name, role, count in zip(names, roles, counts, strict=True)
    }


def _read_labelled(
    path: PathLike,
    options: TextOptions,
    labels: str | None,
    names: list[str],
    rows: str | None,
    absent: float,
    usual: str = "source",
) -> tuple[Matrix, str]:
    """A matrix and what its rows are. Labels are known by the types' names, so no slip is taken for one."""
    cells = read_cells(path, options)
    top, first = cells.row(0)[1:], cells.columns[0].to_pylist()[1:]
    if labels is None and top and first and {*top, *first} <= set(names):
        cells, labels = replace(cells, headed=True), "both"
    if labels is None and (matrix := long_table(cells, absent, names)) is not None:
        side = "source"
    else:
        matrix, said = stated_rows(find_matrix(cells, labels), cells, rows)
        side = rows or said or usual
        if rows is None and side == "target":
            cells.notes.append(f"Read the rows as targets, as the headings say ({option('rows')}).")
    note(matrix.cells.source, matrix.cells.notes)
    down, across = (each and respelled(each, names) for each in (matrix.row_labels, matrix.column_labels))
    return replace(matrix, row_labels=down, column_labels=across), side


def _check_direction(
    chances: dict[str, dict[str, float]], kinds: dict[str, NeuronType], matrix: Matrix, side: str
) -> None:
    """Refuse a table that is impossible as it was read, but possible the other way round."""
    pairs = [(source, target) for source, row in chances.items() for target, chance in row.items() if chance]

    def impossible(source: str, target: str) -> bool:
        return kinds[source].role == "output" or kinds[target].role == "input"

    offending = [pair for pair in pairs if impossible(*pair)]
    if offending and not any(impossible(*pair[::-1]) for pair in pairs):
        other = "target" if side == "source" else "source"
        source, target = map(quoted, offending[0])
        raise InputError(
            f"{matrix.cells.source}: with rows as {side}s, {source} connects to {target}, but nothing "
            f"connects to an input or from an output. With rows as {other}s all fits: say --rows {other} "
            f'(rows="{other}"), or swap the headers of a long table.'
        )


def _read_chances(
    matrix: Matrix, names: list[str], rows: str, types: PathLike
) -> dict[str, dict[str, float]]:
    source = matrix.cells.source
    down, across = _labels(matrix, names)
    for label in (*down, *across):
        if label not in names:
            hint = suggestion(label, names)
            raise InputError(f"{source} names the type {quoted(label)}, which {types} does not list.{hint}")
    if absent := [name for name in names if name not in (*down, *across)]:
        raise InputError(f"{types} lists {listed(absent)}, which {source} lacks. Remove or add it.")
    if one_sided := sorted(set(down) ^ set(across)):
        _warn(f"{source}: {listed(one_sided)} has a row or a column only. The other was taken as 0.")
    faulty = np.argwhere(~((matrix.values >= 0) & (matrix.values <= 1)))
    if len(faulty):
        row, column = faulty[0]
        value = matrix.values[row, column]
        more = f" {len(faulty) - 1} more are outside too." if len(faulty) > 1 else ""
        shown = "no number" if np.isnan(value) else value
        remedy = "Write 0 for no connection." if np.isnan(value) else "Write a percentage as 0.3 or 30%."
        raise InputError(
            f"{matrix.place(row, column)} (row {quoted(down[row])}) is {shown}, "
            f"but a probability lies between 0 and 1.{more} {remedy}"
        )
    return _by_source(matrix.values.tolist(), down, across, rows)


def _labels(matrix: Matrix, names: list[str]) -> tuple[list[str], list[str]]:
    """The labels of both sides. A side that has none follows the other, or else the list of types."""
    order = matrix.row_labels or matrix.column_labels or names
    down, across = matrix.row_labels or order, matrix.column_labels or order
    if matrix.values.shape != (len(down), len(across)):
        raise InputError(
            f"{matrix.cells.source} has {matrix.values.shape[0]} rows and {matrix.values.shape[1]} columns "
            f"of numbers for {len(order)} types. Label each row and each column with its type."
        )
    if order is names:
        _warn(f"{matrix.cells.source} has no labels, so it was read in the order of the list of types.")
    elif not (matrix.row_labels and matrix.column_labels):
        _warn(f"{matrix.cells.source} has labels on one side only. The other was read in the same order.")
    return down, across


def _by_source(values: list[list], down: list[str], across: list[str], rows: str) -> dict[str, dict]:
    if rows == "target":
        return _by_source([list(column) for column in zip(*values, strict=True)], across, down, "source")
    return {source: dict(zip(across, row, strict=True)) for source, row in zip(down, values, strict=True)}


def _read_widths(matrix: Matrix, names: list[str], rows: str) -> Mapping[str, Mapping[str, Quantity]]:
    if len(offending := np.argwhere(~((matrix.values > 0) & (matrix.values < np.inf)))):
        row, column = offending[0]
        raise InputError(f"{matrix.place(row, column)} must be a width in µm, above 0. Correct it.")
    if matrix.values.max() < 1:
        _warn(f"{matrix.cells.source}: widths were read as µm, and all are below 1.")
    down, across = (
        [label if label in names else _ROLES.get(label.lower(), label) for label in side]
        for side in _labels(matrix, names)
    )
    return _by_source([list(row * um) for row in matrix.values], down, across, rows)


def _driven(skeleton: Skeleton, patterns: Sequence[str]) -> Skeleton:
    """The skeleton with an input type in front, whose σ is the commonest among the others."""
    recurrent = [name for name, chosen in zip(skeleton.names, skeleton.recurrent, strict=True) if chosen]
    targets = []
    for pattern in patterns:
        matched = [pattern] if pattern in recurrent else [n for n in recurrent if fnmatchcase(n, pattern)]
        if not matched:
            hint = suggestion(pattern, recurrent)
            raise InputError(f"drive names {quoted(pattern)}, which matches no recurrent type.{hint}")
        targets += matched
    name = "drive"
    while name in skeleton.names:
        name += "_"
    probabilities = skeleton.by_pair(skeleton.probabilities, skeleton.allowed)
    probabilities[name] = dict.fromkeys(targets, _of_one_draw(DRIVE_PROBABILITY, skeleton.draws))
    usual_um = commonest(skeleton.sigma_um[skeleton.allowed])
    types = {name: NeuronType("input", per_column=DRIVE_PER_COLUMN)} | skeleton.types
    driven = skeleton.replace(types=types, probabilities=probabilities, sigma=usual_um * um)
    return driven.with_values(sigma_um=np.pad(skeleton.sigma_um, (1, 0), constant_values=usual_um))


def _warn(message: str) -> None:
    logging.getLogger("brian2wiring.skeletons").warning("%s", message)
