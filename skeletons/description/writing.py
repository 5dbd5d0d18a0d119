"""Writes a skeleton as TOML that a person can read and edit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import tomlkit

from brian2wiring import NeuronModel, SynapseModel
from brian2wiring.models import BUILTIN_MODELS
from brian2wiring.models.builtin import BUILTIN_SYNAPSE_MODELS, synapse_model_name
from brian2wiring.support.atomic import PathLike, atomic_file
from brian2wiring.support.quantities import format_quantity
from skeletons.description.data import SkeletonData
from skeletons.description.entries import entry_of
from skeletons.description.layouts import Coordinates, Grid, Line
from skeletons.description.pairs import commonest
from skeletons.description.parts import SENDING
from skeletons.description.projections import GapJunctions, Projection, Scaling
from skeletons.description.sheets import Areas, Sheet, Unplaced

#: The newest format. A file has the lowest that holds it: 1 for the paper's skeletons, 3 for a scale, and
#: 4 for wiring with a direction.
FORMAT = 4


def save_skeleton(skeleton: SkeletonData, path: PathLike) -> None:
    """Write `skeleton_text` atomically."""
    with atomic_file(path) as scratch:
        scratch.write_bytes(skeleton_text(skeleton).encode())


def skeleton_text(skeleton: SkeletonData) -> str:
    """The skeleton as TOML, every number with all of its digits."""
    sigma_um = commonest(skeleton.sigma_um[skeleton.allowed])
    sigmas = skeleton.by_pair(skeleton.sigma_um, skeleton.allowed & (skeleton.sigma_um != sigma_um))
    models = _model_names(skeleton)
    document: dict[str, Any] = {"format": 2 if skeleton.extensions() else 1}
    if skeleton.scale != 1:
        document |= {"format": 3, "scale": skeleton.scale}
    if skeleton.has_direction:
        document["format"] = 4
    if skeleton.dt_ms is not None:
        document["dt"] = f"{skeleton.dt_ms!r} ms"
    if skeleton.has_sigma:
        document["sigma"] = _micrometres(sigma_um)
    document["draws"] = skeleton.draws
    if skeleton.notes:
        document["notes"] = _text(skeleton.notes)
    if skeleton.has_weights:
        document["weights"] = {
            role: f"{w!r} pA" for role, w in zip(SENDING, skeleton.weights_pA.tolist(), strict=True)
        }
    if not isinstance(skeleton.layout, Unplaced):
        document["layout"] = _layout(skeleton.layout)
    document["types"] = _rows({name: _type(skeleton, k, models) for k, name in enumerate(skeleton.names)})
    document["probabilities"] = _rows(skeleton.by_pair(skeleton.probabilities, skeleton.probabilities > 0))
    if sigmas:
        document["sigmas"] = _rows(
            {s: {t: _micrometres(v) for t, v in row.items()} for s, row in sigmas.items()}
        )
    synapse_models: dict[str, SynapseModel] = {}
    if skeleton.projections:
        document["projections"] = [_part(each, synapse_models) for each in skeleton.projections]
    if skeleton.gap_junctions:
        document["gap_junctions"] = [_part(each, synapse_models) for each in skeleton.gap_junctions]
    if skeleton.scaling != Scaling():
        document["scaling"] = entry_of(skeleton.scaling)
    sections: dict[str, Mapping[str, NeuronModel | SynapseModel]] = {
        "models": {name: model for model, name in models.items() if name not in BUILTIN_MODELS},
        "synapse_models": {
            k: model for k, model in synapse_models.items() if k not in BUILTIN_SYNAPSE_MODELS
        },
    }
    for key, own in sections.items():
        if own:
            document[key] = {name: {k: _text(v) for k, v in m.to_dict().items()} for name, m in own.items()}
    return tomlkit.dumps(document)


def _part(part: Projection | GapJunctions, synapse_models: dict[str, SynapseModel]) -> dict[str, Any]:
    """The entries of a projection, whose synapse model is added to those that have a name."""
    entries = entry_of(part)
    if model := entries.get("synapse"):
        entries["synapse"] = name = synapse_model_name(model, synapse_models)
        synapse_models[name] = model
    return {key: _inline(value) for key, value in entries.items()}


def _inline(value: Any) -> Any:
    """The value, with each table inside it on one line."""
    if isinstance(value, Mapping):
        line = tomlkit.inline_table()
        line.update({key: _inline(each) for key, each in value.items()})
        return line
    if isinstance(value, list):
        items = tomlkit.array()
        items.extend(map(_inline, value))
        return items
    return float(value) if isinstance(value, float) else value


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
        table[name] = _inline(row)
    return table


def _layout(layout: Grid | Line | Coordinates | Sheet | Areas) -> dict[str, Any]:
    if isinstance(layout, Sheet | Areas):
        return {"areas": _rows(entry_of(layout.sheets))} if isinstance(layout, Areas) else entry_of(layout)
    if isinstance(layout, Line):
        return {"line": format_quantity(layout.length), "recurrent": layout.recurrent}
    if not isinstance(layout, Grid):
        return {"coordinates_um": {name: points.tolist() for name, points in layout.points_um.items()}}
    entries: dict[str, Any] = {"grid": [layout.rows, layout.columns]}
    if layout.per_column is not None:
        entries["per_column"] = layout.per_column
    if layout.spacing_um != Grid(1, 1).spacing_um:
        entries["spacing"] = format_quantity(layout.spacing)
    return entries | ({"periodic": True} if layout.periodic else {})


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
        "prevalence": skeleton.prevalences[k]
        if skeleton.recurrent[k] and skeleton.prevalences[k] != kind.count
        else None,
        "per_column": kind.per_column,
        "columns": kind.columns and [list(pair) for pair in kind.columns],
        "position": None if np.isnan(position_um) else _micrometres(position_um),
        "model": kind.model and models[kind.model],
    }
    further = (
        {key: value for key, value in entry_of(kind).items() if key not in entries} if kind.extensions else {}
    )
    return {key: value for key, value in entries.items() if value is not None} | further
