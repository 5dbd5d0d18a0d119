"""Positions in a list of neurons: in a column for each axis, or as points in brackets."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from brian2wiring.errors import InputError
from brian2wiring.formats.connectomes.headers import NEURON_EXPORTS, known_export
from brian2wiring.formats.messages import option, quoted
from brian2wiring.formats.tabular import Columns
from brian2wiring.formats.tabular.columns import header_key
from brian2wiring.formats.tabular.numbers import MISSING
from brian2wiring.formats.tabular.units import quantities, stated_unit, unit_factor, unit_in_cells, with_units
from brian2wiring.support.arrays import FloatArray

_AXES = ("x_um", "y_um", "z_um")
_POINTS = ("soma_position", "soma_location", "soma_pos", "position", "pt_position", "pos", "location", "xyz")
_AXIS_FORMS = ("{}", "pos_{}", "soma_{}", "{}_pos", "position_{}", "pt_position_{}", "soma_position_{}")
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_POINT = re.compile(rf"[\[({{]\s*({_NUMBER})[\s,;]+({_NUMBER})(?:[\s,;]+({_NUMBER}))?\s*[\])}}]")
_UNIT = re.compile(r"(?:(\d+\.?\d*)[x×,](\d+\.?\d*)[x×,])?(\d+\.?\d*)?([^\W\d]+)")


def _with_units(headers: Sequence[str]) -> tuple[str, ...]:
    return (*with_units(headers, "um"), *headers)


#: The headers under which the coordinates are known.
POSITION_HEADERS = {
    **{f"{axis}_um": _with_units([form.format(axis) for form in _AXIS_FORMS]) for axis in "xy"},
    "position": ("!", *_with_units(_POINTS)),
}


def read_positions(rows: Columns, unit: str | None) -> tuple[Columns, dict[str, FloatArray], str]:
    """The coordinates in µm, by the name of their column in `Neurons`.

    Returns ``rows`` with the columns that were used, the coordinates, and the file's unit. ``unit`` is the
    user's, and may be the size of a voxel.
    """
    axes = [key for key in _AXES if key in rows]
    if "position" in rows and (axes or not any(map(_POINT.fullmatch, rows.categories("position")[1][:100]))):
        rows = replace(rows, found={key: index for key, index in rows.found.items() if key != "position"})
    if not axes and "position" not in rows:
        return rows, {}, ""
    if unit is not None and axes:
        depth = header_key(rows.header(axes[0])).replace(axes[0][0], "z")
        found = dict(
            zip(["z_um"], (i for h, i in rows.others.items() if header_key(h) == depth), strict=False)
        )
        rows, axes = replace(rows, found=rows.found | found), [*axes, *found]
    if axes and all(unit_in_cells(rows, key, "um") for key in axes):
        points = {key: quantities(rows, key, "um", allow_empty=True) for key in axes}
        return rows, points, unit_in_cells(rows, axes[0], "um")
    points = {key: rows.numbers(key, allow_empty=True) for key in axes} or _points(rows)
    units = {key: unit or _stated_unit(rows, key if axes else "position") for key in points}
    if not all(units.values()):
        rows.cells.notes.append(f"Took the positions to be in µm ({option('position_unit')}).")
    scaled = {key: points[key] * _um_per_step(units[key] or "um")[_AXES.index(key)] for key in points}
    return rows, scaled, next(iter(units.values())) or "µm (assumed)"


def _stated_unit(rows: Columns, column: str) -> str | None:
    if unit := stated_unit(rows, column, "um"):
        return unit
    if (export := known_export(rows.headers, NEURON_EXPORTS)) is None:
        return None
    rows.cells.notes.append(
        f"Took positions to be in {export.values}, as in {export.name} ({option('position_unit')})."
    )
    return export.values


def _um_per_step(unit: str) -> list[float]:
    parts = _UNIT.fullmatch(unit.replace(" ", ""))
    if parts is None or (factor := unit_factor(parts[4], "um")) is None:
        raise InputError(f"position_unit is {quoted(unit)}, but must be um, nm, mm or a voxel like 4x4x40nm.")
    steps = parts.groups()[:3]
    return [float(step or steps[2] or 1) * factor for step in steps]


def _points(rows: Columns) -> dict[str, FloatArray]:
    codes, texts = rows.categories("position")
    matches = [_POINT.fullmatch(text) for text in texts]
    valid = [
        bool(match) or text.lower() in (*MISSING, "[]") for match, text in zip(matches, texts, strict=True)
    ]
    rows.require(np.array(valid)[codes], "position", "a position is like [10 20 30]. Correct it.")
    points = np.array([match.groups("nan") if match else ["nan"] * 3 for match in matches], float)[codes]
    return {key: values for key, values in zip(_AXES, points.T, strict=True) if not np.isnan(values).all()}
