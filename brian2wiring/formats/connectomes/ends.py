"""Finds the header of an edge list, and its columns of sources and targets."""

from dataclasses import replace
from itertools import combinations

from brian2wiring.errors import InputError
from brian2wiring.formats.connectomes.headers import (
    HEADERS,
    cannot_count,
    end_named_in,
    looks_like,
    stated_ends,
)
from brian2wiring.formats.connectomes.row_choices import synapse_kind
from brian2wiring.formats.connectomes.signs import holds_signs
from brian2wiring.formats.messages import listed, option, quoted
from brian2wiring.formats.options import ReadOptions
from brian2wiring.formats.tabular import Cells, Columns, find_columns
from brian2wiring.formats.tabular.columns import only
from brian2wiring.formats.tabular.guarding import unguarded
from brian2wiring.formats.tabular.margins import MOST_TITLE_ROWS
from brian2wiring.formats.tabular.numbers import share_of_numbers

_SAMPLE_ROWS = 200
_ENDS = ("pre", "post")
#: A row with more cells than this is the header of a matrix, if anything.
_WIDEST_HEADER = 300


def sample(cells: Cells, column: int) -> list[str]:
    """Some cells of a column, below what may be its header."""
    return [cell or "" for cell in cells.columns[column][min(1, len(cells) - 1) :][:_SAMPLE_ROWS].to_pylist()]


def holds_numbers(cells: list[str]) -> bool:
    """Whether most of what is written is numbers."""
    return not share_of_numbers(cells) < 0.7


def find_edge_columns(cells: Cells, options: ReadOptions) -> Columns | None:
    """The table under the first row that has the headers that the user named, or else names both ends."""
    named = {key: only(each) for key, each in options.named_columns.items() if not each.isdigit()}
    if named:
        rows = find_columns(cells, named | HEADERS | named, named)
        if rows is None:
            raise InputError(
                f"{cells.source} has no header with {listed(header for _, header in named.values())}. "
                f"It begins with {listed(cells.row(0))}."
            )
        return rows
    for row in range(
        min(len(cells), 1 if cells.headed or len(cells.columns) > _WIDEST_HEADER else MOST_TITLE_ROWS)
    ):
        headers = unguarded(cells.row(row))
        ends = {end: only(headers[index].removeprefix("# ")) for end, index in stated_ends(headers).items()}
        if (
            len(ends) == 2
            and not _are_headings(cells, row)
            and (rows := find_columns(cells, ends | HEADERS, ends)) is not None
        ):
            return rows
    return None


def _are_headings(cells: Cells, row: int) -> bool:
    """Whether the two words stand alone over a much wider table, and so head the sides of a matrix."""
    filled = cells.between(row, row + 4).filled()
    return len(filled) > 2 and filled[0] == 2 and filled[1:].min() > 2 and not all(cells.row(row))


def with_ends(rows: Columns, options: ReadOptions) -> Columns:
    """``rows`` with both ends found: by the user's word, by their headers, or at last by their places."""
    rows = _with_numbered(rows, options)
    taken = rows.found.values()
    stated = stated_ends([header * (index not in taken) for index, header in enumerate(rows.headers)])
    if len(rows.found.keys() & {*_ENDS} | stated.keys()) == 2:
        return replace(rows, found=stated | rows.found)
    if "i" in rows.others and "j" in rows.others and not stated and not rows.found.keys() & {*_ENDS}:
        return replace(rows, found={"pre": rows.others["i"], "post": rows.others["j"]} | rows.found)
    if len(_free(rows)) + len(rows.found.keys() & {*_ENDS}) < 2:
        # A first column headed "region" or "type" is then an end.
        has_kinds = "kind" in rows and any(
            each.lower() == "chemical" for each in rows.first("kind", _SAMPLE_ROWS)
        )
        freed = ("region",) if has_kinds else ("region", "kind")
        rows = replace(rows, found={k: i for k, i in rows.found.items() if i > 1 or k not in freed})
    elif (
        rows.found.get("region", 2) < 2
        and not stated
        and not options.named_columns
        and not _hinted_ends(rows)
    ):
        raise _two_readings(rows, [0, 1], _free(rows)[:2])
    hinted = _hinted_ends(rows) | stated
    hinted = {end: index for end, index in hinted.items() if end not in rows}
    free = [index for index in _free(rows) if index not in hinted.values() and not _is_no_end(rows, index)]
    if len(free) > 1 and not options.named_columns and any(index > free[1] for index in hinted.values()):
        raise _two_readings(rows, free[:2], list(hinted.values()))
    return _by_position(rows, hinted, options)


def _with_numbered(rows: Columns, options: ReadOptions) -> Columns:
    numbered = {key: int(each) - 1 for key, each in options.named_columns.items() if each.isdigit()}
    for key, index in numbered.items():
        if not 0 <= index < len(rows.headers):
            raise InputError(
                f"{key}_column is {index + 1}, but {rows.cells.source} has {len(rows.headers)} columns."
            )
    return replace(rows, found={k: i for k, i in rows.found.items() if i not in numbered.values()} | numbered)


def _free(rows: Columns) -> list[int]:
    return (
        list(rows.others.values())
        if any(rows.headers)
        else [index for index in range(len(rows.headers)) if index not in rows.found.values()]
    )


def _hinted_ends(rows: Columns) -> dict[str, int]:
    """The ends whose headers, such as ``target_area``, have a word for them."""
    hinted = {}
    for end in _ENDS:
        columns = [i for h, i in rows.others.items() if end_named_in(h) == end and not looks_like(h)]
        if len(columns) > 1 and end not in rows:
            raise InputError(
                f"{rows.cells.source}: {listed(map(rows.header, columns))} may each hold the {end} neurons. "
                f"Choose one with {option(f'{end}_column')}."
            )
        if columns:
            hinted[end] = columns[0]
    return hinted


def _is_no_end(rows: Columns, column: int) -> bool:
    """Whether a header such as ``Edge Weight`` or ``delay`` says that the column holds no neurons."""
    return len(rows.header(column)) > 1 and looks_like(rows.header(column)) in ("count", "delay", "sign")


def _two_readings(rows: Columns, first: list[int], second: list[int]) -> InputError:
    one, other = (
        " and ".join(
            quoted(rows.header(index)) if rows.header(index) else str(index + 1) for index in columns
        )
        for columns in (first, second)
    )
    return InputError(
        f"{rows.cells.source}: the neurons may be in the columns {one}, or in {other}. "
        f"Say which, with {option('pre_column')} and {option('post_column')}."
    )


def _check_first_two(rows: Columns, free: list[int]) -> None:
    """Refuse to take two columns that share no name, where two others share many."""
    names = {index: set(rows.raw(index)[:_SAMPLE_ROWS].to_pylist()) - {""} for index in free[:8]}
    worded = [index for index in names if not holds_numbers(list(names[index]))]
    if names[free[0]] & names[free[1]]:
        return
    for first, second in combinations(names, 2):
        shared = names[first] & names[second]
        if len(shared) > max(2, min(len(names[first]), len(names[second])) / 2):
            raise _two_readings(rows, free[:2], [first, second])
    if len(worded) > 1 and not {*free[:2]} <= {*worded} and not synapse_kind(min(names[worded[1]])):
        raise _two_readings(rows, free[:2], worded[:2])


def _by_position(rows: Columns, hinted: dict[str, int], options: ReadOptions) -> Columns:
    """Source and target are the first columns, and the count is the next one that holds numbers."""
    found, named = rows.found | hinted, any(rows.headers)
    free = [index for index in _free(rows) if index not in hinted.values() and not _is_no_end(rows, index)]
    if len(free) > 2 and not found.keys() & {*_ENDS}:
        _check_first_two(rows, free)
    for key in _ENDS:
        if key not in found and not free:
            raise InputError(
                f"{rows.cells.source} lacks a column of {key} neurons. See {option(f'{key}_column')}."
            )
        found[key] = found[key] if key in found else free.pop(0)
    counted_elsewhere = any(looks_like(header) == "count" for header in rows.others if len(header) > 1)
    for column in list(free) if len(rows) else []:
        key, header = _meaning_of_cells(rows, column), rows.header(column)
        unfit = key == "count" and (counted_elsewhere or (cannot_count(header) and len(free) > 1))
        if key and key not in (*found, *options.declined_columns) and not unfit:
            found[key] = free.pop(free.index(column))
    if rows.cells.other_sheets and not (rows.found.keys() | hinted.keys()) & {*_ENDS} and not options.form:
        _check_is_wiring(rows, found)
    if guessed := [key for key in (*_ENDS, "count") if key in found and key not in rows.found]:
        columns = (quoted(rows.headers[found[key]]) if named else str(found[key] + 1) for key in guessed)
        rows.cells.notes.append(
            f"Took the columns {', '.join(columns)} for {', '.join(guessed)} "
            f"({option(f'{guessed[0]}_column')})."
        )
    if free and not named:
        _check_none_is_a_sign(rows, free, found, options)
        rows.cells.notes.append(f"Left out the columns {', '.join(str(column + 1) for column in free)}.")
    return replace(rows, found=found)


def _check_is_wiring(rows: Columns, found: dict[str, int]) -> None:
    """Refuse a sheet that the user did not choose, if nothing but its two columns suggests wiring."""
    sources, targets = (set(rows.first(found[end], 10_000)) - {""} for end in _ENDS)
    if "count" not in found and sources.isdisjoint(targets):
        raise InputError(
            f"{rows.cells.source} may be an edge list, or only notes or a list of neurons. Choose it or one "
            f"of {listed(rows.cells.other_sheets)} with {option('sheet')}."
        )


def _meaning_of_cells(rows: Columns, column: int) -> str:
    cells = sample(rows.cells, column)
    if holds_signs(rows, column):
        return "sign"
    return "count" if holds_numbers(cells) else "kind" if any(map(synapse_kind, cells)) else ""


def _check_none_is_a_sign(
    rows: Columns, free: list[int], found: dict[str, int], options: ReadOptions
) -> None:
    """Refuse to leave out, from a table with no header, one of two columns of numbers if either is ±1."""
    if "sign" in (*found, *options.declined_columns) or "count" not in found:
        return
    for column in (found["count"], *free):
        cells = {
            cell.removeprefix("+").removesuffix(".0") for cell in rows.raw(column).unique()[:5].to_pylist()
        }
        if "-1" in cells and cells <= {"-1", "0", "1"}:
            raise InputError(
                f"{rows.cells.source}: column {column + 1} may hold signs, or other numbers. "
                f'Give its number, or say "none", with {option("sign_column")}.'
            )
