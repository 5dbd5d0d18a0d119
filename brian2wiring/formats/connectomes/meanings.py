"""Finds what the columns of an edge list mean, where their headers are not among those known."""

from dataclasses import replace

import pyarrow.compute as pc

from brian2wiring.errors import InputError
from brian2wiring.formats.connectomes.headers import (
    COUNTS,
    MS_PER_UNIT,
    WEIGHTS,
    bare_words,
    cannot_count,
    end_named_in,
    looks_like,
    words_of,
)
from brian2wiring.formats.connectomes.signs import holds_signs
from brian2wiring.formats.messages import listed, option, quoted
from brian2wiring.formats.options import ReadOptions
from brian2wiring.formats.tabular import Columns
from brian2wiring.formats.tabular.columns import header_key
from brian2wiring.formats.tabular.numbers import MISSING, is_number
from brian2wiring.network.merging import MIXED_SIGNS, PARALLEL_DELAYS
from brian2wiring.network.table import COLUMNS

_SAMPLE_ROWS = 200


def is_our_edge_list(rows: Columns) -> bool:
    """Whether the table begins with the five columns that we write, after which nothing is guessed."""
    return tuple(rows.headers[: len(COLUMNS)]) == COLUMNS


def delay_unit(header: str) -> str | None:
    """The unit of a column of delays, ``""`` if it states none, and None if it holds no delays."""
    name, *rest = [word for word in bare_words(header) if word != "in"] or [""]
    if header_key(header) == "delayms":
        return "ms"
    unit = "".join(rest)
    return unit if name in ("delay", "delays", "latency") and unit in ("", *MS_PER_UNIT) else None


def with_meanings(rows: Columns, options: ReadOptions, *, strict: bool = True) -> Columns:
    """``rows``, with the columns of signs, delays and counts found by their words and their cells.

    If ``strict``, a column of numbers that may or may not be the count is refused.
    """
    declined = options.declined_columns
    rows = replace(rows, found={key: index for key, index in rows.found.items() if key not in declined})
    if is_our_edge_list(rows) or not len(rows):
        return rows
    if "delay_ms" not in rows:
        delays = [index for header, index in rows.others.items() if delay_unit(header) is not None]
        rows = _with_one(rows, "delay_ms", delays, "Remove or rename the others.")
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
        raise InputError(f"{rows.cells.source}: {shown} may each be the {key.removesuffix('_ms')}. {remedy}")
    others = {name: index for name, index in rows.found.items() if index != candidates[0]}
    return replace(rows, found=others | {key: candidates[0]})


def _first(rows: Columns, column: int) -> str:
    return ", ".join(cell[:20] for cell in rows.raw(column)[:3].to_pylist()) + ", …" * (len(rows) > 3)


def _with_sign(rows: Columns) -> Columns:
    free = [i for h, i in rows.others.items() if end_named_in(h) != "post" and h != MIXED_SIGNS]
    # A column "type" tells chemical from electrical in some files, and the sign in others.
    free += [rows.found[key] for key in ("kind", "transmitter") if key in rows]
    signs = [index for index in free if holds_signs(rows, index)]
    signs = [index for index in signs if looks_like(rows.header(index)) == "sign"] or signs
    return _with_one(rows, "sign", signs, f"Choose one with {option('sign_column')}.")


def _holds_numbers(rows: Columns, column: int) -> bool:
    """Whether half or more are numbers, so that a slip in one cell does not hide the column."""
    written = [cell for cell in rows.raw(column)[:_SAMPLE_ROWS].to_pylist() if cell.lower() not in MISSING]
    return bool(written) and 2 * sum(is_number(cell) and not cell.isalpha() for cell in written) >= len(
        written
    )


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
        if weighs and _holds_numbers(rows, index) and pc.any(pc.starts_with(rows.raw(index), "-")).as_py():
            return index
    return None
