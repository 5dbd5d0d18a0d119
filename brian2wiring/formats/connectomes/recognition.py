"""Tells an edge list from a matrix, and finds the columns of an edge list."""

import re
from dataclasses import replace

import pyarrow as pa

from brian2wiring.errors import InputError
from brian2wiring.formats.connectomes.edge_lists import read_edges
from brian2wiring.formats.connectomes.ends import find_edge_columns, holds_numbers, sample, with_ends
from brian2wiring.formats.connectomes.headers import HEADERS, end_named_in, looks_like, stated_ends
from brian2wiring.formats.connectomes.matrices import read_labelled
from brian2wiring.formats.connectomes.meanings import with_meanings
from brian2wiring.formats.connectomes.names import whole_ids
from brian2wiring.formats.connectomes.row_choices import synapse_kind
from brian2wiring.formats.connectomes.wiring import Wiring
from brian2wiring.formats.messages import listed, option
from brian2wiring.formats.options import ReadOptions
from brian2wiring.formats.tabular import Cells, Columns, Matrix, find_matrix
from brian2wiring.formats.tabular.borders import without_borders
from brian2wiring.formats.tabular.cells import columns_of
from brian2wiring.formats.tabular.columns import under_header
from brian2wiring.formats.tabular.margins import (
    MOST_TITLE_ROWS,
    below_title,
    without_remarks,
    without_title,
    without_total_row,
)
from brian2wiring.formats.tabular.matrix import MARKS_OF_SELF
from brian2wiring.formats.tabular.numbers import MISSING, is_number, share_of_numbers

_STATED_COLUMNS = re.compile(
    rb"^\W*# *columns *= *[\[(](.*)[\])].*?(\r\n|\r|\n)(?:#.*\s+)*\s*(.*)", re.M | re.I
)
_SAMPLE_ROWS = 200
_WIDEST_EDGE_LIST = 30


def with_stated_header(text: bytes) -> bytes:
    """UTF-8 text in which a comment such as PyNN's ``# columns = ['i', 'j']`` has become a header."""
    if (stated := _STATED_COLUMNS.search(text[:4096].replace(b"\r", b"\n"))) is None:
        return text
    delimiter = next((each for each in (b"\t", b";", b"|", b" ", b",") if each in stated[3].strip()), b" ")
    return text[: stated.start()] + delimiter.join(re.findall(rb"\w+", stated[1])) + text[stated.start(2) :]


def read_wiring(cells: Cells, options: ReadOptions) -> Wiring:
    """The wiring in any table."""
    found = find_wiring(cells, options)
    if isinstance(found, Matrix):
        return read_labelled(found, options, cells)
    return read_edges(with_meanings(found, options), options)


def find_wiring(cells: Cells, options: ReadOptions) -> Matrix | Columns:
    """The matrix in a table, or its edge list with both ends found."""
    form = options.form or ("matrix" if options.labels else "edges" if options.named_columns else None)
    rows = None
    if form != "matrix" and options.header is not False:
        cells = _with_split_header(cells)
        rows = find_edge_columns(cells, options)
        rows = _under_comment(cells) if rows is None else rows
    if rows is None:
        body = without_remarks(without_title(cells)).without_empty_columns()
        if len(body.columns) < 2:
            raise InputError(
                f"{cells.source} is not a connectome: it needs two columns of neurons or a matrix. "
                f"If it has them, name what separates its cells with {option('delimiter')}."
            )
        body = body if form == "edges" or options.labels else without_borders(body)
        if (form or _form(body)) == "matrix":
            return find_matrix(body, options.labels)
        rows = _with_any_header(body, options)
    return with_ends(rows, options)


def _with_split_header(cells: Cells) -> Cells:
    """The table with its header in cells, if spaces separate the headers but not the rows below."""
    top = [cell for cell in cells.row(0) if cell]
    headers = top[0].removeprefix("#").split()
    if len(top) > 1 or len(headers) != len(cells.columns) or len(stated_ends(headers)) < 2:
        return cells
    columns = zip(columns_of([headers]), cells.between(1).columns, strict=True)
    return replace(cells, columns=[pa.concat_arrays(parts) for parts in columns])


def _under_comment(cells: Cells) -> Columns | None:
    """The table under a last comment that has a header for each column, as ``numpy.savetxt`` writes one."""
    comments = [cell.startswith("#") for cell in cells.columns[0][:MOST_TITLE_ROWS].fill_null("").to_pylist()]
    if all(comments) or not (first := comments.index(False)):
        return None
    headers = [cell for cell in cells.row(first - 1) if cell != "#"]
    if len(headers) != len(cells.row(first)) or not _has_headers_of_edges(headers):
        return None
    if cells.delimiter == " " and not (len(stated_ends(headers)) == 2 or {"i", "j"} <= {*headers}):
        return None  # A sentence may happen to have as many words.
    return under_header(below_title(cells, first - 1), HEADERS)


def _form(cells: Cells) -> str:
    """``"edges"`` or ``"matrix"``, for a table with no header that we know."""
    top, width = cells.row(0), len(cells.columns)
    samples = [sample(cells, column) for column in range(min(width, _WIDEST_EDGE_LIST))]
    if len(cells) == 1 and width > 2 and not cells.headed and all(map(_may_be_label, top)):
        raise InputError(
            f"{cells.source} has the one row {listed(top)}, which may be the header of an empty matrix or "
            f"one connection. Add the rows, or say edges with {option('form')}."
        )
    if width > _WIDEST_EDGE_LIST and len(cells) < 3 * width:
        return "matrix"
    side = set(samples[0])
    distinct = len(side) == len(samples[0])
    crossed = len(side & set(top[1:])) > len(top[1:]) / 2 and distinct
    if not all(map(holds_numbers, samples[1:])):
        # Labels that cross show a matrix, so that a faulty cell in it is blamed, and not a label.
        numeric = width > 2 and share_of_numbers(cell for column in samples[1:] for cell in column) > 0.5
        is_matrix = (crossed and (numeric or not top[0])) or _has_marked_diagonal(samples)
        return "matrix" if is_matrix else "edges"
    headed = cells.headed or not all(map(is_number, filter(None, top[1:])))
    if headed and not crossed and _has_headers_of_edges(top):
        return "edges"
    if not top[0] or len(top) == width - 1 or (crossed and (headed or not is_number(top[0]))):
        return "matrix"
    if not holds_numbers(samples[0]):
        if width <= 3 and not distinct:
            return "edges"
        return "edges" if width <= 3 and not headed and len(cells) != width - 1 else "matrix"
    return _form_of_numbers(cells.between(headed), named=headed and not is_number(top[-1]))


def _has_marked_diagonal(samples: list[list[str]]) -> bool:
    """Whether several columns hold numbers but for one mark each, such as X."""
    marks = [[cell for cell in column if cell.lower() in MARKS_OF_SELF] for column in samples[1:]]
    rest = [[cell for cell in column if cell.lower() not in MARKS_OF_SELF] for column in samples[1:]]
    return max(map(len, marks)) == 1 < sum(map(len, marks)) and all(map(holds_numbers, rest))


def _may_be_label(cell: str) -> bool:
    return _is_word(cell) and not synapse_kind(cell) and looks_like(cell) != "sign"


def _has_headers_of_edges(top: list[str]) -> bool:
    """Whether a few headers name an end, or a count, sign or delay, as the labels of a matrix do not."""
    names = [header for header in top if header]
    words = [header for header in top[1:] if len(header) > 1 and not any(map(str.isdigit, header))]
    telling = any(looks_like(each) in ("count", "delay") or each.lower() == "sign" for each in words)
    ends = {end_named_in(each) for each in names if not any(map(str.isdigit, each))} >= {"pre", "post"}
    i_and_j = {"i", "j"} <= {*names} and {"h", "k"}.isdisjoint(names)
    return 2 <= len(names) <= 8 and ((telling and len(names) > 2) or ends or i_and_j)


def _form_of_numbers(body: Cells, named: bool) -> str:
    height, width = len(body), len(body.columns)
    rows = [body.row(row) for row in range(min(height, _SAMPLE_ROWS))]
    are_ids = all(map(str.isdigit, whole_ids(cell for row in rows for cell in row[:2])))
    has_zeros = any(re.fullmatch(r"[0.,]*(e\+00)?", cell) for row in rows for cell in row[2:])
    different_pairs = len({tuple(row[:2]) for row in rows})
    if not are_ids and width <= 3 < height and all(len(cell) > 15 for cell in rows[0][:2]):
        return "edges"
    may_list_edges = width <= 6 and height != width and different_pairs == len(rows) and not has_zeros
    if not are_ids or (width > 3 and height <= 3 * width and not may_list_edges):
        return "matrix"
    if width == height and has_zeros:
        return "matrix"
    if width == height == 2 and whole_ids([rows[0][0], rows[1][1]]) == ["0", "0"]:
        return "matrix"
    if width <= 3 and (height != width or (named and not has_zeros)):
        return "edges"
    if has_zeros and different_pairs < len(rows) / 2:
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
        _is_word(cell) and all(map(is_number, sample(cells, column))) for column, cell in enumerate(top)
    )
    named_below = len(cells) > 1 and not {*sample(cells, 0), *sample(cells, 1)}.isdisjoint(top[:2])
    looks_so = any(over_numbers) or bool(stated_ends(top[:2])) or _has_headers_of_edges(top)
    likely = cells.headed or (looks_so and not named_below)
    if likely if options.header is None else options.header:
        return under_header(cells, HEADERS)
    if options.header is None:
        cells.notes.append(f"Read an edge list with no header ({option('form')}, {option('header')}).")
    return Columns(without_total_row(cells), [""] * len(cells.columns), {})
