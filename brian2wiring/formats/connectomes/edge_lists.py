"""Tables with a row for each connection, or for each connection and brain region."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brian2wiring.errors import InputError
from brian2wiring.formats.connectomes.headers import known_export, looks_like
from brian2wiring.formats.connectomes.meanings import is_our_edge_list, signed_weights
from brian2wiring.formats.connectomes.names import number_ends, placeholder_rows
from brian2wiring.formats.connectomes.row_choices import outermost_rows, rows_of_kind
from brian2wiring.formats.connectomes.signs import read_signs
from brian2wiring.formats.connectomes.wiring import Wiring, meaning_of_values, table_of_values
from brian2wiring.formats.messages import counted, listed, option, quoted
from brian2wiring.formats.options import ReadOptions
from brian2wiring.formats.record import IGNORED, KEPT, ColumnUse, ReadRecord
from brian2wiring.formats.tabular import Columns
from brian2wiring.formats.tabular.columns import header_key
from brian2wiring.formats.tabular.units import quantities, stated_unit
from brian2wiring.network.merging import MIXED_SIGNS, PARALLEL_DELAYS
from brian2wiring.network.neurons import Neurons
from brian2wiring.network.table import COLUMNS, TableData
from brian2wiring.support.arrays import BoolArray, FloatArray, IntArray

_MOST_LABELS = 20


def read_edges(rows: Columns, options: ReadOptions) -> Wiring:
    """The wiring in a table whose columns are known. Neurons of rows that are left out stay."""
    if options.rows == "target":
        raise InputError(
            f"{rows.cells.source} is an edge list, so choose its sources with {option('pre_column')}."
        )
    notes, left_out, ours = rows.cells.notes, dict[str, int](), is_our_edge_list(rows)
    rows = _without(rows, ~placeholder_rows(rows), "whose id is a placeholder", left_out)
    names, pre, post = number_ends(rows, as_written=ours)
    rows, pre, post, by_kind = _chosen_rows(rows, pre, post, options, left_out)
    if not ours and "sign" not in (*rows.found, *options.declined_columns):
        rows = _with_signed_weights(rows)
    further = further_columns(rows, by_kind)
    columns: dict[str, Any] = {"extra": {key: rows.compact_values(index) for key, index in further.items()}}
    if "delay_ms" in rows:
        columns["delay_ms"] = _delays_ms(rows)
    if "weight_pA" in rows:
        weights = quantities(rows, "weight_pA", "pA")
        count = rows.whole_numbers("count") if "count" in rows else 1
        table = TableData.from_rows(Neurons(names), pre, post, count, _signed(rows, weights), **columns)
        meaning = "counts"
    else:
        values, said = _values(rows, options)
        table = table_of_values(Neurons(names), pre, post, _signed(rows, values), said, notes, **columns)
        meaning = meaning_of_values(values, said)
    if table.n_connections < len(pre) and not ours:
        _tell_of_merged_labels(rows, pre, post)
    record = replace(record_of(rows, further, meaning), rows_left_out=left_out)
    return Wiring(table, notes, has_weights="weight_pA" in rows, ordered=False, record=record)


def _tell_of_merged_labels(rows: Columns, pre: IntArray, post: IntArray) -> None:
    """Name a column of a few labels, such as animals or ages, in which rows that were added up differ."""
    unused = [index for index in range(len(rows.headers)) if index not in rows.found.values()]
    for index in (index for index in unused if len(set(rows.first(index, 1000))) <= _MOST_LABELS):
        codes, labels = rows.categories(index)
        # All rows of some sources make a sample that holds whole pairs.
        some = np.flatnonzero(pre % (len(pre) // 100_000 + 1) == 0)
        sample = pd.DataFrame({"pre": pre[some], "post": post[some], "label": codes[some]}).drop_duplicates()
        if len(labels) <= _MOST_LABELS and sample.duplicated(["pre", "post"]).any():
            rows.cells.notes.append(
                f"Rows that were added up differ in column {quoted(rows.header(index) or index + 1)} "
                f"({listed(labels, 4)}). If those are separate animals or studies, keep the rows of one."
            )


def _without(rows: Columns, kept: BoolArray, reason: str, left_out: dict[str, int]) -> Columns:
    if lost := int(np.count_nonzero(~kept)):
        left_out[f"rows {reason}"] = lost
        rows.cells.notes.append(f"Left out {counted(lost, 'row')} {reason}.")
    return rows.keep(kept)


def _chosen_rows(
    rows: Columns, pre: IntArray, post: IntArray, options: ReadOptions, left_out: dict[str, int]
) -> tuple[Columns, IntArray, IntArray, bool]:
    """The rows to read with their ends, and whether a column of kinds chose them."""
    is_told_apart_later = not options.kind or "synapse.gap_nS" in rows.headers
    masks = (
        None if "weight_pA" in rows and is_told_apart_later else rows_of_kind(rows, options.kind, left_out)
    )
    if masks is not None:
        kept, turned = masks
        rows, pre, post = (
            rows.keep(kept),
            np.where(turned, post, pre)[kept],
            np.where(turned, pre, post)[kept],
        )
    if "region" in rows and "count" in rows and "weight_pA" not in rows:
        kept = outermost_rows(rows, pre, post)
        rows = _without(rows, kept, "whose region lies inside another of the same pair", left_out)
        pre, post = pre[kept], post[kept]
    return rows, pre, post, masks is not None


def further_columns(rows: Columns, by_kind: bool = False) -> dict[str, int]:
    """The index of each column that is kept as it is. Those that are lost, or look important, are told.

    ``by_kind`` says that the column of kinds has chosen the rows, and so is not kept.
    """
    others = {h: i for h, i in rows.others.items() if h not in COLUMNS and not h.startswith("Unnamed: ")}
    lost = [header for header in rows.others if header in COLUMNS]
    if "region" in rows and "weight_pA" not in rows:
        # What differs between the regions of a pair has no value for the pair.
        lost, others = [*lost, *others], {}
    if lost:
        rows.cells.notes.append(f"Left out the columns {listed(lost)}.")
    telling = [h for h in others if looks_like(h) and h not in (MIXED_SIGNS, PARALLEL_DELAYS)]
    if telling and not is_our_edge_list(rows):
        rows.cells.notes.append(f"Kept {listed(telling)} as further columns, which do not change the wiring.")
    keys = ["region"] * ("weight_pA" in rows) + ["kind"] * (not by_kind) + ["transmitter", "signed weight"]
    return others | {rows.header(key): rows.found[key] for key in keys if key in rows and rows.header(key)}


def record_of(rows: Columns, further: dict[str, int], values: str) -> ReadRecord:
    """What became of each column of an edge list. ``values`` is ``"counts"`` or ``"strengths"``."""
    uses = {index: (key, "") for key, index in rows.found.items()}
    if "count" in rows:
        strengths = values == "strengths"
        uses[rows.found["count"]] = (
            ("strength", "multiples of the weight") if strengths else ("count", "synapses")
        )
    if "weight_pA" in rows:
        uses[rows.found["weight_pA"]] = "weight", stated_unit(rows, "weight_pA", "pA")
    if "delay_ms" in rows:
        uses[rows.found["delay_ms"]] = "delay", stated_unit(rows, "delay_ms", "ms") or "ms (assumed)"
    headers = [header or f"column {index + 1}" for index, header in enumerate(rows.headers)]
    columns = [
        ColumnUse(header, *uses.get(index, (KEPT if index in further.values() else IGNORED, "")))
        for index, header in enumerate(headers)
    ]
    export = known_export(rows.headers)
    pre, post = (quoted(headers[rows.found[end]]) for end in ("pre", "post"))
    form = f"edge list, with the columns of {export.name}" if export else "edge list"
    return ReadRecord(form, f"from {pre} to {post}", columns)


def _delays_ms(rows: Columns) -> FloatArray:
    delays = quantities(rows, "delay_ms", "ms")
    rows.require(delays >= 0, "delay_ms", "a delay cannot be negative.")
    if not stated_unit(rows, "delay_ms", "ms"):
        rows.cells.notes.append(
            f"Took {quoted(rows.header('delay_ms'))} to be in ms (head it delay_s or delay_us if not)."
        )
    return delays


def _with_signed_weights(rows: Columns) -> Columns:
    if (index := signed_weights(rows)) is None:
        return rows
    return replace(rows, found=rows.found | {"signed weight": index, "sign": index})


def _signed(rows: Columns, values: FloatArray) -> FloatArray:
    """``values`` with the signs of the column of signs, if there is one."""
    if "sign" not in rows:
        return values
    signs, header = read_signs(rows, "sign"), quoted(rows.header("sign") or rows.found["sign"] + 1)
    remedy = f'Correct one, or say "none" with {option("sign_column")}.'
    rows.require((signs <= 0) | (values >= 0), "sign", f"the row's number is negative. {remedy}")
    inhibiting = counted(int(np.count_nonzero(signs < 0)), "row")
    rows.cells.notes.append(
        f"Took the signs from {header}: inhibition in {inhibiting} ({option('sign_column')})."
    )
    if len(unsigned := np.flatnonzero((signs == 0) & (values > 0))):
        words = listed(rows.raw("sign").take(unsigned).unique().to_pylist(), 3)
        rows.cells.notes.append(
            f"Took {counted(len(unsigned), 'row')} with no known sign ({words}) to excite."
        )
    return np.where(signs < 0, -np.abs(values), values)


def _values(rows: Columns, options: ReadOptions) -> tuple[NDArray[Any], str | None]:
    """The number in each row, and what such numbers are, as far as the user or a known export says."""
    if "count" not in rows:
        hint = f"; none of {listed(rows.others)} was taken for a count" if rows.others else ""
        rows.cells.notes.append(f"Each row is one synapse{hint} ({option('count_column')}).")
        return np.ones(len(rows), np.int32), options.values
    values, meaning, export = rows.compact_numbers("count"), options.values, known_export(rows.headers)
    header = rows.header("count")
    if meaning is None and export and export.values and header_key(header) == export.headers["count"]:
        meaning = export.values
        rows.cells.notes.append(
            f"As in {export.name}'s lists, a row is one synapse. {quoted(header)} states no unit, so it "
            f"multiplies the weight, which is 1 pA by default ({option('weight')}, {option('values')})."
        )
    if meaning == "counts":
        rows.require(values == np.round(values), "count", "a count is a whole number.")
    if values.dtype.kind == "f" and meaning_of_values(values, meaning) == "counts":
        rows.require(np.abs(values) < 2**31, "count", f"that is too many synapses. See {option('values')}.")
    return values, meaning
