"""Tells an edge list from a matrix, and finds the columns of an edge list."""

from dataclasses import replace

from brian2wiring.errors import InputError
from brian2wiring.formats.connectomes.edge_lists import HEADERS, read_edges, synapse_kind
from brian2wiring.formats.connectomes.matrices import read_labelled
from brian2wiring.formats.connectomes.wiring import Wiring
from brian2wiring.formats.messages import listed, option, quoted
from brian2wiring.formats.options import ReadOptions
from brian2wiring.formats.tabular import Cells, Columns, find_columns, find_matrix
from brian2wiring.formats.tabular.borders import without_borders
from brian2wiring.formats.tabular.columns import header_key, only, under_header
from brian2wiring.formats.tabular.margins import without_remarks, without_title, without_total_row
from brian2wiring.formats.tabular.numbers import MISSING, is_number

_SAMPLE_ROWS = 200
_WIDEST_EDGE_LIST = 30


def read_wiring(cells: Cells, options: ReadOptions) -> Wiring:
    """The wiring in any table.

    Parameters
    ----------
    cells : Cells
        The table, as text.
    options : ReadOptions
        What the user has said about the input. Whatever is left open is found out from it.

    Returns
    -------
    Wiring
    """
    form = options.form or ("matrix" if options.labels else "edges" if options.named_columns else None)
    by_header = {key: only(each) for key, each in options.named_columns.items() if not each.isdigit()}
    wanted = {**by_header, **{key: names for key, names in HEADERS.items() if key not in by_header}}
    rows = None
    if form != "matrix" and options.header is not False:
        rows = find_columns(cells, wanted, {"pre", "post", *by_header})
        if rows is None and by_header:
            rows = find_columns(cells, wanted, by_header)
    if rows is None and by_header:
        raise InputError(
            f"{cells.source} has no header with {listed(header for _, header in by_header.values())}. "
            f"It begins with {listed(cells.row(0))}."
        )
    if rows is not None and rows.found.keys() >= {"pre", "post"}:
        return read_edges(_with_numbered(rows, options), options)
    if rows is None:
        cells = without_remarks(without_title(cells)).without_empty_columns()
        if len(cells.columns) < 2:
            raise InputError(
                f"{cells.source} is not a connectome: it needs two columns of neurons or a matrix. "
                f"If it has them, name what separates its cells with {option('delimiter')}."
            )
        cells = cells if form == "edges" or options.labels else without_borders(cells)
        if (form or _form(cells)) == "matrix":
            return read_labelled(find_matrix(cells, options.labels), options)
        rows = _with_any_header(cells, options)
    return read_edges(_by_position(_with_numbered(rows, options)), options)


def _sample(cells: Cells, column: int) -> list[str]:
    """Some cells of a column, below what may be its header."""
    return [cell or "" for cell in cells.columns[column][min(1, len(cells) - 1) :][:_SAMPLE_ROWS].to_pylist()]


def _holds_numbers(cells: list[str]) -> bool:
    written = [cell for cell in cells if cell.lower() not in MISSING]
    return sum(map(is_number, written)) >= 0.7 * len(written)


def _form(cells: Cells) -> str:
    """``"edges"`` or ``"matrix"``, for a table with no header that we know."""
    top, width = cells.row(0), len(cells.columns)
    samples = [_sample(cells, column) for column in range(min(width, _WIDEST_EDGE_LIST))]
    if width > _WIDEST_EDGE_LIST and len(cells) < 3 * width:
        return "matrix"
    side = set(samples[0])
    crossed = len(side & set(top[1:])) > len(top[1:]) / 2 and len(side) == len(samples[0])
    if not all(map(_holds_numbers, samples[1:])):
        return "matrix" if crossed and not top[0] else "edges"
    headed = cells.headed or not all(map(is_number, filter(None, top[1:])))
    if not top[0] or len(top) == width - 1 or (crossed and (headed or not is_number(top[0]))):
        return "matrix"
    if not _holds_numbers(samples[0]):
        return "edges" if width <= 3 and not headed and len(cells) != width - 1 else "matrix"
    return _form_of_numbers(cells.between(headed), named=headed and not is_number(top[-1]))


def _form_of_numbers(body: Cells, named: bool) -> str:
    height, width = len(body), len(body.columns)
    rows = [body.row(row) for row in range(min(height, _SAMPLE_ROWS))]
    are_ids = all(cell.removesuffix(".0").isdigit() for row in rows for cell in row[:2])
    has_zeros = any(cell in ("0", "0.0", "") for row in rows for cell in row[2:])
    if not are_ids and width <= 3 < height and all(len(cell) > 15 for cell in rows[0][:2]):
        return "edges"
    if not are_ids or (width > 3 and height <= 3 * width) or (width == height and has_zeros):
        return "matrix"
    if width == height == 2 and rows[0][0] == rows[1][1] == "0":
        return "matrix"
    if width <= 3 and (height != width or (named and not has_zeros)):
        return "edges"
    if has_zeros and len({tuple(row[:2]) for row in rows}) < len(rows) / 2:
        return "matrix"
    raise InputError(
        f"{body.source}: these {height:,} rows of {width} numbers may be a matrix or an edge list. "
        f"Say which: matrix or edges, with {option('form')}."
    )


def _is_word(cell: str) -> bool:
    return cell[:1].isalpha() and cell.lower() not in (*MISSING, "inf", "true", "false")


def _with_any_header(cells: Cells, options: ReadOptions) -> Columns:
    """The first row is a header if it has a word where the rows below have numbers."""
    top = cells.row(0)
    over_numbers = (
        _is_word(cell) and all(map(is_number, _sample(cells, column))) for column, cell in enumerate(top)
    )
    known = {header_key(header) for key in ("pre", "post") for header in (key, *HEADERS[key])}
    named_below = len(cells) > 1 and not {*_sample(cells, 0), *_sample(cells, 1)}.isdisjoint(top[:2])
    looks_so = any(over_numbers) or not known.isdisjoint(map(header_key, top[:2]))
    likely = cells.headed or (looks_so and not named_below)
    if likely if options.header is None else options.header:
        return under_header(cells, HEADERS)
    if options.header is None:
        cells.notes.append(f"Read an edge list with no header ({option('form')}, {option('header')}).")
    return Columns(without_total_row(cells), [""] * len(cells.columns), {})


def _with_numbered(rows: Columns, options: ReadOptions) -> Columns:
    numbered = {key: int(each) - 1 for key, each in options.named_columns.items() if each.isdigit()}
    for key, index in numbered.items():
        if not 0 <= index < len(rows.headers):
            raise InputError(
                f"{key}_column is {index + 1}, but {rows.cells.source} has {len(rows.headers)} columns."
            )
    return replace(rows, found={k: i for k, i in rows.found.items() if i not in numbered.values()} | numbered)


def _by_position(rows: Columns) -> Columns:
    """Source and target are the first columns, and the count is the next one that holds numbers."""
    found, named = dict(rows.found), any(rows.headers)
    free = [i for i, header in enumerate(rows.headers) if i not in found.values() and (header or not named)]
    for key in ("pre", "post"):
        if key not in found and not free:
            raise InputError(
                f"{rows.cells.source} lacks a column of {key} neurons. See {option(f'{key}_column')}."
            )
        found[key] = found[key] if key in found else free.pop(0)
    for column in list(free) if len(rows) else []:
        cells = _sample(rows.cells, column)
        key = "count" if _holds_numbers(cells) else "kind" if any(map(synapse_kind, cells)) else ""
        if key and key not in found:
            found[key] = free.pop(free.index(column))
    if guessed := [key for key in ("pre", "post", "count") if key in found and key not in rows.found]:
        columns = (quoted(rows.headers[found[key]]) if named else str(found[key] + 1) for key in guessed)
        rows.cells.notes.append(
            f"Took the columns {', '.join(columns)} for {', '.join(guessed)} "
            f"({option(f'{guessed[0]}_column')})."
        )
    if free and not named:
        rows.cells.notes.append(f"Left out the columns {', '.join(str(column + 1) for column in free)}.")
    return replace(rows, found=found)
