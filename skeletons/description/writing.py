"""Writes a skeleton as TOML that a person can read and edit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import tomlkit

from brian2wiring import NeuronModel
from brian2wiring.models import BUILTIN_MODELS
from brian2wiring.support.atomic import PathLike, atomic_file
from brian2wiring.support.quantities import format_quantity
from skeletons.description.data import SkeletonData
from skeletons.description.layouts import Grid, Layout, Line
from skeletons.description.pairs import commonest
from skeletons.description.parts import SENDING

FORMAT = 1


def save_skeleton(skeleton: SkeletonData, path: PathLike) -> None:
    """Write `skeleton_text` atomically.

    Parameters
    ----------
    skeleton : Skeleton
        The skeleton.
    path : str or Path
        The file.
    """
    with atomic_file(path) as scratch:
        scratch.write_bytes(skeleton_text(skeleton).encode())


def skeleton_text(skeleton: SkeletonData) -> str:
    """The skeleton as TOML, every number with all of its digits.

    Parameters
    ----------
    skeleton : Skeleton
        The skeleton.

    Returns
    -------
    str
    """
    sigma_um = commonest(skeleton.sigma_um[skeleton.allowed])
    sigmas = skeleton.by_pair(skeleton.sigma_um, skeleton.allowed & (skeleton.sigma_um != sigma_um))
    models = _model_names(skeleton)
    document: dict[str, Any] = {"format": FORMAT, "sigma": _micrometres(sigma_um), "draws": skeleton.draws}
    if skeleton.notes:
        document["notes"] = _text(skeleton.notes)
    document["weights"] = {
        role: f"{w!r} pA" for role, w in zip(SENDING, skeleton.weights_pA.tolist(), strict=True)
    }
    document["layout"] = _layout(skeleton.layout)
    document["types"] = _rows({name: _type(skeleton, k, models) for k, name in enumerate(skeleton.names)})
    document["probabilities"] = _rows(skeleton.by_pair(skeleton.probabilities, skeleton.probabilities > 0))
    if sigmas:
        document["sigmas"] = _rows(
            {s: {t: _micrometres(v) for t, v in row.items()} for s, row in sigmas.items()}
        )
    if own := {name: model for model, name in models.items() if name not in BUILTIN_MODELS}:
        document["models"] = {name: {k: _text(v) for k, v in m.to_dict().items()} for name, m in own.items()}
    return tomlkit.dumps(document)


def _micrometres(value: float) -> str:
    return f"{float(value)!r} um"


def _text(value: Any) -> Any:
    # A reader drops a newline that comes first in a multi-line string, and may translate a carriage return.
    if isinstance(value, str) and value.find("\n") > 0 and "\r" not in value:
        return tomlkit.string(value, multiline=True)
    return value


def _rows(rows: Mapping[str, Mapping[str, Any]]) -> Any:
    """A table with one line for each of ``rows``."""
    table = tomlkit.table()
    for name, row in rows.items():
        line = tomlkit.inline_table()
        line.update({key: float(value) if isinstance(value, float) else value for key, value in row.items()})
        table[name] = line
    return table


def _layout(layout: Layout) -> dict[str, Any]:
    if isinstance(layout, Line):
        return {"line": format_quantity(layout.length), "recurrent": layout.recurrent}
    if not isinstance(layout, Grid):
        return {"coordinates_um": {name: points.tolist() for name, points in layout.points_um.items()}}
    entries: dict[str, Any] = {"grid": [layout.rows, layout.columns]}
    if layout.per_column is not None:
        entries["per_column"] = layout.per_column
    if layout.spacing_um != Grid(1, 1).spacing_um:
        entries["spacing"] = format_quantity(layout.spacing)
    return entries


def _model_names(skeleton: SkeletonData) -> dict[NeuronModel, str]:
    names = {model: name for name, model in BUILTIN_MODELS.items()}
    for name, kind in zip(skeleton.names, skeleton.kinds, strict=True):
        if kind.model is not None:
            names.setdefault(kind.model, f"{name}_model")
    return names


def _type(skeleton: SkeletonData, k: int, models: Mapping[NeuronModel, str]) -> dict[str, Any]:
    kind, position_um = skeleton.kinds[k], skeleton.positions_um[k]
    entries = {
        "role": kind.role,
        "prevalence": skeleton.prevalences[k] if skeleton.recurrent[k] else None,
        "per_column": kind.per_column,
        "columns": kind.columns and [list(pair) for pair in kind.columns],
        "position": None if np.isnan(position_um) else _micrometres(position_um),
        "model": kind.model and models[kind.model],
    }
    return {key: value for key, value in entries.items() if value is not None}
