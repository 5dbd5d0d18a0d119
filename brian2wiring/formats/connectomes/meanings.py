"""Finds what the columns of an edge list mean, where their headers are not among those known."""

from dataclasses import replace

import pyarrow.compute as pc

from brian2wiring.errors import InputError
from brian2wiring.formats.connectomes.headers import (
    COUNTS,
    WEIGHTS,
    bare_words,
    cannot_count,
    end_named_in,
    looks_like,
    words_of,
)
from brian2wiring.formats.connectomes.signs import holds_signs
from brian2wiring.formats.connectomes.transmitters import are_transmitters
from brian2wiring.formats.messages import listed, option, quoted
from brian2wiring.formats.options import ReadOptions
from brian2wiring.formats.tabular import Columns
from brian2wiring.formats.tabular.columns import header_key
from brian2wiring.formats.tabular.numbers import share_of_numbers
from brian2wiring.formats.tabular.units import split_unit, unit_in_cells
from brian2wiring.network.merging import MIXED_SIGNS, PARALLEL_DELAYS
from brian2wiring.network.table import COLUMNS

_SAMPLE_ROWS = 200


def is_our_edge_list(rows: Columns) -> bool:
    """Whether the table begins with the five columns that we write, after which nothing is guessed."""
    return tuple(rows.headers[: len(COLUMNS)]) == COLUMNS


def _names_delays(header: str) -> bool:
    return bare_words(split_unit(header, "ms")[0]) in (["delay"], ["delays"], ["latency"])


def with_meanings(rows: Columns, options: ReadOptions, *, strict: bool = True) -> Columns:
    """``rows``, with the columns of signs, delays and counts found by their words and their cells.

    If ``strict``, a column of numbers that may or may not be the count is refused.
    """
    declined = options.declined_columns
    rows = replace(rows, found={key: index for key, index in rows.found.items() if key not in declined})
    if is_our_edge_list(rows) or not len(rows):
        return rows
    if "delay_ms" not in rows:
        delays = [index for header, index in rows.others.items() if _names_delays(header)]
        rows = _with_one(rows, "delay_ms", delays, "Remove or rename the others.")
    if "weight_pA" not in rows:
        rows = _with_currents(rows)
    if "transmitter" not in rows:
        samples = {i: set(rows.first(i, _SAMPLE_ROWS)) for i in rows.others.values()}
        columns = [index for index, cells in samples.items() if are_transmitters(rows.header(index), cells)]
        rows = _with_one(rows, "transmitter", columns[:1], "")
    if "sign" not in rows and "sign" not in declined:
        rows = _with_sign(rows)
    if "count" not in declined:
        rows = _with_count(rows, "count" in options.named_columns, strict)
    return rows


def _with_one(rows: Columns, key: str, candidates: list[int], remedy: str) -> Columns:
    """``rows`` with the one candidate as ``key``. Several must hold the same."""
    if not candidates:
        return rows
    if any(not rows.raw(each).equals(rows.raw(candidates[0])) for each in candidates[1:]):
        shown = " and ".join(f"{quoted(rows.header(each))} ({_first(rows, each)})" for each in candidates)
        raise InputError(f"{rows.cells.source}: {shown} may each be the {key.partition('_')[0]}. {remedy}")
    others = {name: index for name, index in rows.found.items() if index != candidates[0]}
    return replace(rows, found=others | {key: candidates[0]})


def _first(rows: Columns, column: int) -> str:
    return ", ".join(cell[:20] for cell in rows.first(column, 3)) + ", …" * (len(rows) > 3)


def _with_currents(rows: Columns) -> Columns:
    """``rows`` with a column of cells such as ``20 pA`` as that of weights."""
    columns = [*rows.others.values(), *([rows.found["count"]] if "count" in rows else [])]
    currents = [index for index in columns if unit_in_cells(rows, index, "pA")]
    weights = [index for index in currents if looks_like(rows.header(index)) == "count"]
    return _with_one(rows, "weight_pA", weights, "Remove or rename the others.")


def _with_sign(rows: Columns) -> Columns:
    free = [i for h, i in rows.others.items() if end_named_in(h) != "post" and h != MIXED_SIGNS]
    # A column "type" tells chemical from electrical in some files, and the sign in others.
    free += [rows.found[key] for key in ("kind", "transmitter") if key in rows]
    signs = [index for index in free if holds_signs(rows, index)]
    signs = [index for index in signs if looks_like(rows.header(index)) == "sign"] or signs
    return _with_one(rows, "sign", signs, f"Choose one with {option('sign_column')}.")


def _holds_numbers(rows: Columns, column: int) -> bool:
    """Whether half or more are numbers, so that a slip in one cell does not hide the column."""
    cells = rows.first(column, _SAMPLE_ROWS)
    return share_of_numbers(cells) >= 0.5 and not all(map(str.isalpha, filter(None, cells)))


def _with_count(rows: Columns, named: bool, strict: bool) -> Columns:
    remedy = f"Choose one with {option('count_column')}."
    numeric = {
        header: index
        for header, index in rows.others.items()
        if header not in (PARALLEL_DELAYS, MIXED_SIGNS) and _holds_numbers(rows, index)
    }
    likely = [
        i for header, i in numeric.items() if looks_like(header) == "count" and not cannot_count(header)
    ]
    if "count" in rows and not named and _among(rows.header("count"), COUNTS):
        rivals = [index for index in likely if _among(rows.header(index), COUNTS)]
        rows = _with_one(rows, "count", [rows.found["count"], *rivals], remedy)
    elif "count" not in rows and "weight_pA" not in rows:
        if likely:
            rows = _with_one(rows, "count", likely, remedy)
            taken = quoted(rows.header("count"))
            rows.cells.notes.append(f"Took {taken} for the count ({option('count_column')}).")
        elif strict and (unknown := [index for header, index in numeric.items() if not cannot_count(header)]):
            raise InputError(
                f"{rows.cells.source}: each row may be one synapse, or {listed(map(rows.header, unknown))} "
                f'may hold the counts ({_first(rows, unknown[0])}). Name the column, or say "none", '
                f"with {option('count_column')}."
            )
    return rows


def _among(header: str, headers: tuple[str, ...]) -> bool:
    return header_key(header) in map(header_key, headers)


def signed_weights(rows: Columns) -> int | None:
    """A further column of weights, some of them negative, from which the counts can take their signs."""
    for header, index in rows.others.items():
        weighs = _among(header, WEIGHTS) or {"signed", "weight", "strength"}.intersection(words_of(header))
        if weighs and _holds_numbers(rows, index) and pc.any(pc.starts_with(rows.texts(index), "-")).as_py():
            return index
    return None
