"""Reads recorded rates, and the conditions in which they were recorded."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from brian2 import pA

from brian2wiring import InputError, SynapseTable
from brian2wiring.errors import require_instance, suggestion
from brian2wiring.formats.messages import blaming, listed, note
from brian2wiring.formats.tabular import Columns, find_columns, read_columns
from brian2wiring.formats.tabular.cells import TextOptions
from brian2wiring.formats.tabular.columns import header_key
from brian2wiring.formats.tabular.sources import frame_cells
from brian2wiring.formats.tabular.units import quantities, with_units
from brian2wiring.support.arrays import BoolArray, FloatArray, IntArray
from brian2wiring.support.atomic import PathLike
from skeletons.description.data import SkeletonData
from skeletons.tuning.probing import current_scales_pA

MOST_CONDITIONS = 1000
HIGHEST_RATE_HZ, LARGEST_CURRENT_PA = 1e4, 1e9
#: The default error as a share of the rate, and that of a rate of 0.
_DEFAULT_ERROR, _ERROR_OF_SILENCE_HZ = 0.1, 0.1
_LEAST_ERROR_HZ, _ERROR_OF_MEMBER = 1e-6, 0.5


def _in_hertz(*names: str) -> list[str]:
    return [name + unit for unit in ("_Hz", "_in_Hz", "_spikes_s", "_sp_s", "") for name in names]


_COLUMNS = {
    "type": ["cell_type", "neuron_type", "population"],
    "rate_Hz": _in_hertz("rate", "firing_rate", "mean_rate", "mean_firing_rate"),
    "error_Hz": _in_hertz("error", "standard_error", "sem", "se"),
    "condition": [],
    "stimulate": ["stimulated"],
    "current_pA": [*with_units(["current"], "pA"), "current"],
    "silence": ["silenced"],
}


class Manipulation(NamedTuple):
    """What is done to each type throughout one condition."""

    currents_pA: tuple[float, ...]
    silenced: tuple[bool, ...]

    def applied_to(self, table: SynapseTable, factor: float) -> SynapseTable:
        """The network in this condition, with ``factor`` times its currents."""
        kind = table.neurons.type_index
        currents_pA, silenced = factor * np.array(self.currents_pA)[kind], np.array(self.silenced)[kind]
        if len(chosen := np.flatnonzero(currents_pA)):
            table = table.with_added_current(currents_pA[chosen] * pA, chosen)
        return table.with_silenced(silenced) if silenced.any() else table


@dataclass(frozen=True, eq=False)
class Recordings:
    """One entry of each array for each recorded rate."""

    #: The types and the condition, as the table names them. The condition may be empty.
    types: tuple[str, ...]
    condition_names: tuple[str, ...]
    rates_Hz: FloatArray
    errors_Hz: FloatArray
    #: With shape (rows, types): each type's share of the neurons that a row pools.
    pooling: FloatArray
    #: The place of each row's condition among `conditions`.
    condition: IntArray
    conditions: tuple[Manipulation, ...]

    def label(self, row: int) -> str:
        """What a message calls a row."""
        name = self.condition_names[row]
        return f'{self.types[row]} in "{name}"' if name else self.types[row]

    def with_members(self, chosen: BoolArray) -> Recordings:
        """With further rows, which weakly expect each chosen type of a pool at the pool's rate.

        Otherwise a pool's rate could be reached by silencing some of its types.
        """
        members = self.pooling > 0
        is_pool = members.sum(axis=1) > 1
        row, kind = np.nonzero(members & is_pool[:, None] & chosen & ~members[~is_pool].any(axis=0))
        rows = np.append(np.arange(len(members)), row)
        return Recordings(
            tuple(self.types[k] for k in rows),
            tuple(self.condition_names[k] for k in rows),
            self.rates_Hz[rows],
            np.append(self.errors_Hz, _ERROR_OF_MEMBER * self.rates_Hz[row] + self.errors_Hz[row]),
            np.vstack([self.pooling, np.eye(len(chosen))[kind]]),
            self.condition[rows],
            self.conditions,
        )

    def pooled(self, by_type: FloatArray) -> FloatArray:
        """From an array whose first axes are conditions and types, one whose first axis is the rows."""
        return np.einsum("rt,rt...->r...", self.pooling, by_type[self.condition])

    def deviations(self, rates_Hz: FloatArray) -> FloatArray:
        """(rate - recorded) / error for each row, from rates with shape (conditions, types)."""
        return (self.pooled(rates_Hz) - self.rates_Hz) / self.errors_Hz


def read_recordings(
    source: PathLike | pd.DataFrame, skeleton: SkeletonData, sheet: str | int | None = None
) -> Recordings:
    """The table of rates, with its names looked up in a skeleton."""
    rows = _rows_of(source, sheet)
    if not len(rows):
        raise InputError(f"{rows.cells.source} has no rates under its header.")
    _check_other_columns(rows)
    rates_Hz = _hertz(rows, "rate_Hz")
    rows.require(np.isfinite(rates_Hz), "rate_Hz", "a number is needed. Fill it in or remove the row.")
    is_rate = (rates_Hz >= 0) & (rates_Hz <= HIGHEST_RATE_HZ)
    rows.require(is_rate, "rate_Hz", f"a rate lies between 0 and {HIGHEST_RATE_HZ:,.0f} Hz.")
    types, counts = tuple(rows.text("type")), skeleton.type_counts()
    pooling = np.array([_named_types(rows, row, "type", skeleton) * counts for row in range(len(rows))])
    names, manipulations = _conditions(rows, skeleton)
    conditions = tuple(dict.fromkeys(manipulations))
    if len(conditions) > MOST_CONDITIONS:
        raise InputError(
            f"{rows.cells.source} has {len(conditions):,} conditions, but the limit is {MOST_CONDITIONS:,}."
        )
    if len(set(names)) > len(conditions):
        done = dict(zip(names, manipulations, strict=True))
        alike = [name for name in done if list(done.values()).count(done[name]) > 1]
        said = f"The conditions {listed(alike)} are fitted as one where they stimulate and silence alike."
        note(
            rows.cells.source, [f"{said} Only the columns stimulate, current_pA and silence tell them apart."]
        )
    recordings = Recordings(
        types,
        names,
        rates_Hz,
        _errors_Hz(rows, rates_Hz),
        pooling / pooling.sum(axis=1, keepdims=True),
        np.array([conditions.index(each) for each in manipulations]),
        conditions,
    )
    return recordings if "error_Hz" in rows else _with_repeats_averaged(recordings, rows.cells.source)


def _with_repeats_averaged(recordings: Recordings, source: str) -> Recordings:
    """One row for those of a type and condition, such as single cells. Else the lowest would weigh most."""
    keys = pd.MultiIndex.from_arrays([recordings.types, recordings.condition_names])
    if keys.is_unique:
        return recordings
    note(
        source, ["Rows of one type and condition are averaged, with their standard error if that is larger."]
    )
    group, first = keys.factorize()[0], np.flatnonzero(~keys.duplicated())
    grouped = pd.Series(recordings.rates_Hz).groupby(group)
    rates_Hz = grouped.mean().to_numpy()
    default_Hz = np.where(
        rates_Hz * _DEFAULT_ERROR < _LEAST_ERROR_HZ, _ERROR_OF_SILENCE_HZ, _DEFAULT_ERROR * rates_Hz
    )
    return Recordings(
        tuple(recordings.types[k] for k in first),
        tuple(recordings.condition_names[k] for k in first),
        rates_Hz,
        np.fmax(grouped.sem().to_numpy(), default_Hz),
        recordings.pooling[first],
        recordings.condition[first],
        recordings.conditions,
    )


def _rows_of(source: PathLike | pd.DataFrame, sheet: str | int | None) -> Columns:
    required = ["type", "rate_Hz"]
    if not isinstance(source, pd.DataFrame):
        require_instance(source, str | os.PathLike, "recordings", "a file or a DataFrame")  # type: ignore[arg-type]
        return read_columns(source, _COLUMNS, required, TextOptions(sheet))
    if sheet is not None:
        raise InputError("sheet is for a workbook, but recordings is a DataFrame. Leave it out.")
    if (rows := find_columns(frame_cells(source, "recordings"), _COLUMNS, required)) is None:
        raise InputError(
            f"recordings needs the columns {listed(required)}, but has {listed(source.columns)}."
        )
    return rows


def _check_other_columns(rows: Columns) -> None:
    """Say which columns play no part, since one of them may be a misspelt one that should."""
    for header in rows.others:
        for name in ("error", "current"):
            if header_key(header).startswith(name) and not any(key.startswith(name) for key in rows.found):
                raise InputError(
                    f'{rows.cells.source} has the column "{header}", whose unit is not known. Head it '
                    "error_Hz or current_pA if it holds those, or else give it another name."
                )
    if rows.others:
        note(rows.cells.source, [f"Left out the column{'s' * (len(rows.others) > 1)} {listed(rows.others)}."])


def _hertz(rows: Columns, column: str) -> FloatArray:
    """Numbers, which may have "Hz" after them, and NaN for an empty cell."""
    if column == "rate_Hz":
        is_plain = ~pd.Series(rows.text(column, allow_empty=True)).str.contains("±").to_numpy(bool)
        rows.require(is_plain, column, "a cell holds one number. Move the errors to a column error_Hz.")
    cells = pc.replace_substring_regex(rows.raw(column), r"(?i)(\d)\s*hz$", r"\1")
    return rows.cells.numbers(cells, lambda row: rows.place(row, column))


def _errors_Hz(rows: Columns, rates_Hz: FloatArray) -> FloatArray:
    errors_Hz = _hertz(rows, "error_Hz") if "error_Hz" in rows else np.full(len(rows), np.nan)
    missing = np.isnan(errors_Hz)
    if "error_Hz" in rows:
        is_error = missing | ((errors_Hz >= _LEAST_ERROR_HZ) & (errors_Hz <= HIGHEST_RATE_HZ))
        bounds = f"{_LEAST_ERROR_HZ:g} and {HIGHEST_RATE_HZ:,.0f} Hz"
        rows.require(
            is_error, "error_Hz", f"an error lies between {bounds}. Empty, it is a tenth of the rate."
        )
    is_silent = rates_Hz * _DEFAULT_ERROR < _LEAST_ERROR_HZ
    said = ["An empty error is taken as a tenth of its rate."] * bool("error_Hz" in rows and missing.any())
    said += [f"A rate of 0 gets the error {_ERROR_OF_SILENCE_HZ} Hz."] * bool((missing & is_silent).any())
    note(rows.cells.source, said)
    return np.where(missing, np.where(is_silent, _ERROR_OF_SILENCE_HZ, _DEFAULT_ERROR * rates_Hz), errors_Hz)


def _cell(rows: Columns, row: int, column: str) -> str:
    return str(rows.text(column, allow_empty=True)[row]) if column in rows else ""


def _named_types(rows: Columns, row: int, column: str, skeleton: SkeletonData) -> np.ndarray:
    """A mask over the types. A cell that acts on types may also be empty, or say "none"."""
    text = _cell(rows, row, column)
    if column != "type" and text.lower() in ("", "none", "-", "na", "n/a") and text not in skeleton.names:
        return np.zeros(len(skeleton.names), bool)
    with blaming(rows.place(row, column)):
        return types_named(text, skeleton)


def types_named(text: str, skeleton: SkeletonData) -> np.ndarray:
    """A mask over the types, from types, roles and patterns that + or commas join. None is an input."""
    names, chosen = skeleton.names, np.zeros(len(skeleton.names), bool)
    # A type's own name may end in a plus, as PV+ does.
    for word in [text] if text in names else map(str.strip, re.split(r",|\+(?![\s]*(?:[+,]|$))", text)):
        fits = [word == name for name in names] if word in names else [word == r for r in skeleton.roles]
        if not any(fits):
            fits = [fnmatchcase(name, word.replace("[", "[[]")) for name in names]
        if not any(fits):
            raise InputError(f'"{word}" is not a type of the skeleton.{suggestion(word, names)}')
        chosen |= fits
    if len(inputs := np.flatnonzero(chosen & np.equal(skeleton.roles, "input"))):
        raise InputError(
            f'"{names[inputs[0]]}" is an input type, which fires when told to. Set its rate with '
            "input_rate= or --rate."
        )
    return chosen


def _conditions(rows: Columns, skeleton: SkeletonData) -> tuple[tuple[str, ...], list[Manipulation]]:
    """For each row, the name of its condition, and all that any row of that condition does."""
    size, can_charge = len(skeleton.names), current_scales_pA(skeleton) > 0
    given = np.full(len(rows), np.nan)
    if "current_pA" in rows:
        given = quantities(rows, "current_pA", "pA", allow_empty=True)
        limit = f"the limit of a current is {LARGEST_CURRENT_PA:g} pA."
        rows.require(~(np.abs(given) > LARGEST_CURRENT_PA), "current_pA", limit)
    names, currents, silenced = list[str](), dict[str, FloatArray](), dict[str, np.ndarray]()
    for row, current_pA in enumerate(given):
        stimulated = _named_types(rows, row, "stimulate", skeleton)
        if stimulated.any() and np.isnan(current_pA):
            raise InputError(f"{rows.place(row)} names a type to stimulate, but no current_pA. Give one.")
        if not stimulated.any() and np.nan_to_num(current_pA):
            raise InputError(f"{rows.place(row)} has a current, but no type under stimulate. Name one.")
        if current_pA and len(lacking := np.flatnonzero(stimulated & ~can_charge)):
            raise InputError(
                f"{rows.place(row, 'stimulate')}: {skeleton.names[lacking[0]]} cannot take a current. Its "
                "model needs an equation for v, and exactly one parameter in farads."
            )
        names.append(name := _condition_name(rows, row, np.nan_to_num(current_pA), names))
        own = currents.setdefault(name, np.full(size, np.nan))
        if len(clash := np.flatnonzero(stimulated & ~np.isnan(own) & (own != current_pA))):
            raise InputError(
                f'{rows.place(row)} gives {skeleton.names[clash[0]]} {current_pA:g} pA in "{name}", but an '
                f"earlier row gives it {own[clash[0]]:g} pA. Give the two conditions different names."
            )
        own[stimulated] = current_pA
        silenced[name] = silenced.get(name, False) | _named_types(rows, row, "silence", skeleton)
    return tuple(names), [
        Manipulation(tuple(np.nan_to_num(currents[name]).tolist()), tuple(silenced[name].tolist()))
        for name in names
    ]


def _condition_name(rows: Columns, row: int, current_pA: float, earlier: list[str]) -> str:
    """The row's condition, or else what the row does."""
    if name := _cell(rows, row, "condition"):
        return name
    done = [f"{_cell(rows, row, 'stimulate')} {current_pA:+g} pA"] * bool(current_pA)
    done += [f"{_cell(rows, row, 'silence')} silenced"] * bool(_cell(rows, row, "silence"))
    if not done and any(_cell(rows, before, "condition") for before in range(len(earlier))):
        raise InputError(
            f"{rows.place(row, 'condition')} is empty, below rows that name theirs. Fill it in: merged "
            "cells leave it open whether the row belongs to the condition above."
        )
    return ", ".join(done)
