"""Finds which row of a list of neurons describes which neuron of the wiring.

Every column that could tell the rows apart is a candidate, and so is their order. The one that matches the
most neurons wins, and headers decide between equals. If two fit and disagree, the user must choose.
"""

from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from brian2wiring.errors import InputError
from brian2wiring.formats.connectomes.headers import words_of
from brian2wiring.formats.connectomes.names import whole_ids
from brian2wiring.formats.connectomes.wiring import Wiring
from brian2wiring.formats.messages import counted, listed, option, quoted
from brian2wiring.formats.tabular import Columns
from brian2wiring.formats.tabular.columns import header_key
from brian2wiring.formats.tabular.spelling import respelled
from brian2wiring.support.arrays import TextArray

#: The best first.
ID_HEADERS = (
    *("name", "neuron", "id", "root_id", "pt_root_id", "bodyId", "node_id", "neuron_id", "cell"),
    *("cell_id", "neuron_name", "cell_name", "skid", "skeleton_id", "node", "gid"),
)
_INDEX_WORDS = {"idx", "index", "ind", "ix", "row"}
#: A candidate that matches this share of what the best one does is its rival.
_RIVAL_SHARE = 0.5
#: A join is refused if it leaves more than this share unmatched, both of the wiring and of the list.
_MOST_UNMATCHED = 0.2
#: What a header says for a column: nothing, as the order of rows does; something unknown; an id; an index.
_NO_HEADER, _OTHER_HEADER, _ID_HEADER, _INDEX_HEADER = range(4)


class Join(NamedTuple):
    """One way to match the rows of a list with the neurons of a wiring."""

    #: The index of the column, or None for the order of the rows.
    column: int | None
    #: What the wiring calls the neuron of each row. It is empty where the row's cell is.
    names: TextArray
    n_matched: int
    header_rank: int


def is_numbered(wiring: Wiring) -> bool:
    """Whether the neurons have no names, only their places in a matrix, counted from 0 or 1."""
    names = wiring.table.neurons.name
    return wiring.ordered and any(np.array_equal(names, _numbers(first, len(names))) for first in (0, 1))


def _numbers(first: int, size: int) -> TextArray:
    return np.arange(first, first + size).astype(str).astype(object)


def first_row_number(texts: TextArray) -> int | None:
    """0 or 1, if ``texts`` are the numbers from there on, in any order."""
    distinct = set(texts)
    return next((k for k in (0, 1) if str(k) in distinct and distinct == {*_numbers(k, len(texts))}), None)


def names_ids(header: str) -> bool:
    """Whether a header, such as ``bodyId`` or ``root_id_783``, says that its column names neurons."""
    words = set(words_of(header))
    is_other = {"type", "class", "group", "lineage", "nucleus", "supervoxel"} & words
    is_known = header_key(header) in map(header_key, ID_HEADERS)
    return is_known or bool({"id", "ids", "name", "names", "skid", "bodyid"} & words and not is_other)


def names_index(header: str) -> bool:
    """Whether a header says that its column holds row numbers."""
    return not _INDEX_WORDS.isdisjoint(words_of(header))


def side_of_pair(header: str) -> str | None:
    """``"left"`` or ``"right"``, for a header such as ``left_id``."""
    side, *rest = sorted(words_of(header), key=lambda word: word not in ("left", "right")) or [""]
    return side if side in ("left", "right") and (not rest or names_ids("_".join(rest))) else None


def best_join(rows: Columns, wiring: Wiring, asked: str | None) -> Join:
    """The join that the user ``asked`` for, by header, number or ``"none"``, or else the evident one."""
    numbered = is_numbered(wiring)
    if asked is not None:
        return _asked_join(rows, wiring, asked, numbered)
    busy = {index for key, index in rows.found.items() if key not in ("name", "type")}
    joins = [_by_column(rows, i, wiring, numbered) for i in range(len(rows.headers)) if i not in busy]
    damaged = [join for join in joins if numbered and _is_damaged_index(join, wiring)]
    joins = [join for join in joins if join.n_matched and _is_plausible(join, wiring, numbered)]
    # Names in the list outrank its order, unless the wiring's own names are row numbers from 0.
    known = wiring.table.neurons.name
    has_ids = any(join.header_rank >= _ID_HEADER and 2 * join.n_matched > len(known) for join in joins)
    has_names = (joins or "name" in rows) if wiring.ordered else has_ids and "0" not in known
    if (numbered or not has_names) and (in_order := _by_order(rows, wiring, numbered)):
        joins.append(in_order)
    if not joins:
        raise _no_join(rows, wiring, numbered)
    best = max(joins, key=lambda join: (join.n_matched, join.header_rank, join.column is not None))
    for join in damaged if best.column is None else ():
        is_row = pd.Index(join.names, dtype=object).isin([*known, str(len(known))])
        rows.require(
            is_row & ~pd.Index(join.names, dtype=object).duplicated(),
            cast(int, join.column),
            f'each neuron needs a row of the matrix of its own. Correct it, or say "none" for the order of '
            f"the rows, with {option('id_column')}.",
        )
    _check_no_rival(rows, best, joins, wiring)
    return best


def _asked_join(rows: Columns, wiring: Wiring, asked: str, numbered: bool) -> Join:
    columns = {str(index + 1): index for index in range(len(rows.headers))}
    columns |= {header_key(header): index for index, header in enumerate(rows.headers) if header}
    columns |= {header: index for index, header in enumerate(rows.headers) if header}
    if asked == "none":
        join = _by_order(rows, wiring, numbered)
    elif (column := columns.get(asked, columns.get(header_key(asked)))) is None:
        raise InputError(f"{rows.cells.source} has no column {quoted(asked)}, but {listed(rows.headers)}.")
    else:
        join = _by_column(rows, column, wiring, numbered)
    if join is None or (len(wiring.table.neurons) and not join.n_matched):
        raise _no_join(rows, wiring, numbered)
    return join


def _by_column(rows: Columns, column: int, wiring: Wiring, numbered: bool) -> Join:
    known, header = wiring.table.neurons.name, rows.header(column)
    codes, written = rows.categories(column)
    spellings = [np.array(respelled(each, known), object) for each in (whole_ids(written), written)]
    distinct = max(spellings, key=lambda names: _n_among(names, known))
    if numbered and len(distinct) == len(known) and (first := first_row_number(distinct)) is not None:
        distinct = known[distinct.astype(int) - first]
    if names_index(header):
        rank = _INDEX_HEADER if numbered else _ID_HEADER
    elif column == rows.found.get("name") or names_ids(header) or side_of_pair(header):
        rank = _ID_HEADER
    else:
        rank = _OTHER_HEADER if header and not header.startswith("Unnamed") else _NO_HEADER
    return Join(column, distinct[codes], _n_among(distinct, known), rank)


def _n_among(names: TextArray, known: TextArray) -> int:
    return len(set(names).intersection(known))


def _is_plausible(join: Join, wiring: Wiring, numbered: bool) -> bool:
    """Whether the column tells rows apart and, for a matrix, holds row numbers and not ids that overlap."""
    written, size = join.names[join.names != ""], len(wiring.table.neurons)
    n_distinct = len(set(written))
    if join.header_rank < _ID_HEADER:
        return n_distinct > 0.9 * len(written) and (not numbered or join.n_matched == size == n_distinct)
    return not numbered or join.n_matched == min(n_distinct, size)


def _is_damaged_index(join: Join, wiring: Wiring) -> bool:
    """Whether a column headed as an index has many row numbers but not all, and they are out of order."""
    size = len(wiring.table.neurons)
    numbers = pd.Series(pd.to_numeric(join.names, errors="coerce")).dropna()
    is_index = join.header_rank == _INDEX_HEADER and size <= 2 * join.n_matched < 2 * size
    return is_index and not numbers.is_monotonic_increasing


def _by_order(rows: Columns, wiring: Wiring, numbered: bool) -> Join | None:
    """Rows in the order of a matrix, or counted by the numbers that an edge list has for ids."""
    known = wiring.table.neurons.name
    if wiring.ordered:
        rank = _OTHER_HEADER if numbered else _NO_HEADER
        return Join(None, known, len(known), rank) if len(rows) == len(known) else None
    for first, telling in ((0, "0"), (1, str(len(rows)))):
        if telling in known and _n_among(numbers := _numbers(first, len(rows)), known) == len(known):
            return Join(None, numbers, len(known), _NO_HEADER)
    return None


def _check_no_rival(rows: Columns, best: Join, joins: list[Join], wiring: Wiring) -> None:
    """Refuse if a join that disagrees is about as good. A match of all outranks only equal headers."""
    known = wiring.table.neurons.name
    for other in joins:
        if (
            other is best
            or other.n_matched <= _RIVAL_SHARE * best.n_matched
            or _are_a_pair(rows, best, other)
        ):
            continue
        outmatched = other.n_matched < best.n_matched == len(known)
        # A matrix's own order is a rival of any column that is not headed as an id or an index.
        rank = max(other.header_rank, _OTHER_HEADER * (best.column is None and other.n_matched == len(known)))
        if rank >= best.header_rank + outmatched and _disagree(best, other, known):
            raise InputError(
                f"{rows.cells.source} may be matched with the wiring by {describe(rows, best, len(known))}, "
                f"or by {describe(rows, other, len(known))}, and the two disagree. Name the column, or say "
                f'"none" for the order of the rows, with {option("id_column")}.'
            )


def _are_a_pair(rows: Columns, *joins: Join) -> bool:
    return all(join.column is not None and side_of_pair(rows.header(join.column)) for join in joins)


def _disagree(one: Join, other: Join, known: TextArray) -> bool:
    """Whether some neuron gets a different row from each."""
    first, second = (pd.Series(range(len(j.names)), pd.Index(j.names, object)) for j in (one, other))
    first, second = (rows[~rows.index.duplicated()].reindex(known) for rows in (first, second))
    return bool(((first - second).abs() > 0).any())


def check_enough_matched(rows: Columns, join: Join, wiring: Wiring) -> None:
    """Refuse a join that leaves much of both sides unmatched, as ids of another release do."""
    known = wiring.table.neurons.name
    possible = min(len(known), len(set(join.names)))
    if possible - join.n_matched > max(1, _MOST_UNMATCHED * possible):
        lacking = known[~pd.Index(known, dtype=object).isin(join.names)]
        raise InputError(
            f"{rows.cells.source} matches the wiring at best by {describe(rows, join, len(known))}, and "
            f"lacks {listed(lacking, 3)}. Use the same ids in both, or name the column with "
            f"{option('id_column')} to go on with those that match."
        )


def describe(rows: Columns, join: Join, n_neurons: int) -> str:
    """Such as ``the column "idx" (298 of 300 neurons)``."""
    if join.column is None:
        means = "the order of its rows"
    else:
        means = f"the column {quoted(header) if (header := rows.header(join.column)) else join.column + 1}"
    return f"{means} ({join.n_matched:,} of {counted(n_neurons, 'neuron')})"


def _no_join(rows: Columns, wiring: Wiring, numbered: bool) -> InputError:
    source, known = rows.cells.source, wiring.table.neurons.name
    if "name" in rows and not numbered:
        return InputError(
            f"{source} names {listed(rows.first('name', 3))}, and none of the connectome's "
            f"neurons, such as {listed(known[:3])}. Use the same names in both."
        )
    sizes = f"has {counted(len(rows), 'row')} for {counted(len(known), 'neuron')}"
    holding = "each neuron's row in the matrix" if numbered else f"names such as {listed(known[:3])}"
    return InputError(
        f"{source} describes neurons, but {sizes if wiring.ordered else 'does not name them'}. "
        f"Give it a column with {holding}, or name that column with {option('id_column')}."
    )
