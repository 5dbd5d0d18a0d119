"""Reads a skeleton from TOML, and says where a file is wrong."""

import re
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np
from brian2 import um

from brian2wiring import InputError, NeuronModel
from brian2wiring.formats.tabular import read_text
from brian2wiring.formats.tabular.decoding import look_alike_remedy
from brian2wiring.models import BUILTIN_MODELS
from brian2wiring.support.atomic import PathLike
from brian2wiring.support.nesting import check_nesting
from brian2wiring.support.quantities import magnitudes, parse_quantity, whole_number
from skeletons.description.data import SkeletonData
from skeletons.description.entries import (
    checked_table,
    overlaid,
    part_of,
    prefixing_errors,
    sheets_of,
    synapse_models_of,
)
from skeletons.description.layouts import Coordinates, Grid, Layout, Line
from skeletons.description.pairs import check_number_of_types, entries
from skeletons.description.parts import SENDING, NeuronType, Weights
from skeletons.description.projections import GapJunctions, Projection, Scaling
from skeletons.description.writing import FORMAT

AnySkeleton = TypeVar("AnySkeleton", bound=SkeletonData)

_ROLE_ENTRY = re.compile(r"""role["']? *= *["']""")
_OPTIONAL = (
    *("format", "sigma", "weights", "probabilities", "draws", "notes", "layout", "sigmas", "models"),
    *("dt", "every_type", "projections", "gap_junctions", "synapse_models", "scaling", "scale"),
)


def read_toml_text(path: PathLike) -> str:
    """The text of a skeleton's file."""
    try:
        return read_text(path)
    except InputError as error:  # A skeleton is TOML, for which there is no choice of encoding.
        raise InputError(re.sub("Name its encoding.*", "Save it as UTF-8.", str(error))) from None


def skeleton_of_text(cls: type[AnySkeleton], text: str, path: PathLike) -> AnySkeleton:
    """The skeleton in TOML text that came from ``path``."""
    with prefixing_errors(f"{path}: "):
        # Each type has a role. Counting those takes a moment, where parsing so many would take seconds.
        check_number_of_types(len(_ROLE_ENTRY.findall(text)))
        check_nesting(text, "the text")
        return _skeleton(cls, _parsed(text))


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("brackets are nested too deeply for this to be a skeleton.") from None
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1 if number else -1].strip()[:80]
        if look_alike := look_alike_remedy(text, error):
            remedy = look_alike
        elif listed := re.match(r"\[\s*(projections|gap_junctions)\s*\]", line):
            remedy = f"Begin each with double brackets: [[{listed[1]}]]."
        elif re.match("Cannot (overwrite|declare|mutate)|Duplicate", str(error)):
            remedy = "A name is repeated there. Give each type and each entry once."
        else:
            remedy = 'A skeleton is TOML, with quotes around a quantity ("80 um") or a name like "L2/3".'
        raise InputError(f"{error}, in `{line}`. {remedy}") from None
    except ValueError as error:  # A number of thousands of digits.
        raise InputError(f"{str(error).partition(';')[0]}.") from None


def _number(text: Any, name: str, unit: str) -> float:
    """A quantity as a plain number, to the last digit if it is written in ``unit``."""
    quantity = parse_quantity(text, name, unit)
    written = re.fullmatch(rf"\s*([-+.\deE]+)\s*{unit}\s*", text)
    return float(written[1]) if written else float(f"{magnitudes(quantity, unit, name):.15g}")


def _skeleton(cls: type[AnySkeleton], document: dict[str, Any]) -> AnySkeleton:
    if whole_number(document.get("format", FORMAT), "format") > FORMAT:
        raise InputError(
            f"format is {document['format']}, but this version reads {FORMAT}. Upgrade brian2wiring."
        )
    checked_table(document, "the file", ("types",), _OPTIONAL)
    types = _types(document)
    if document.get("format", 1) == 1 and "projections" not in document:
        checked_table(document, "the file", ("sigma", "weights", "probabilities"))
    if "sigmas" in document:
        checked_table(document, "the file", ("sigma",))
    weights = checked_table(document["weights"], "weights", SENDING, ()) if "weights" in document else None
    synapse_models = synapse_models_of(document.get("synapse_models", {}))
    skeleton = cls(
        types=types,
        probabilities=checked_table(document.get("probabilities", {}), "probabilities"),
        sigma=parse_quantity(document["sigma"], "sigma", "um") if "sigma" in document else None,
        weights=None
        if weights is None
        else Weights(*(parse_quantity(weights[role], f"weights.{role}", "pA") for role in SENDING)),
        draws=document.get("draws", 8),
        layout=_layout(document["layout"]) if "layout" in document else None,
        notes=document.get("notes", ""),
        projections=[
            part_of(Projection, entry, f"projection {k}", synapse_models)
            for k, entry in _numbered(document, "projections")
        ],
        gap_junctions=[
            part_of(GapJunctions, entry, f"gap junction {k}")
            for k, entry in _numbered(document, "gap_junctions")
        ],
        scaling=part_of(Scaling, document.get("scaling", {}), "scaling"),
        dt=parse_quantity(document["dt"], "dt", "ms") if "dt" in document else None,
        scale=document.get("scale", 1.0),
    )
    return skeleton.with_values(
        weights_pA=None if weights is None else [_number(weights[role], role, "pA") for role in SENDING],
        sigma_um=_sigmas(document, skeleton.names) if "sigma" in document else None,
        positions_um=[
            _number(t["position"], "position", "um") if "position" in t else np.nan
            for t in document["types"].values()
        ],
    )


def _numbered(document: dict[str, Any], key: str) -> Iterator[tuple[int, Any]]:
    if not isinstance(listed := document.get(key, []), list):
        raise InputError(f"{key} must be a list of tables. Begin each with [[{key}]].")
    return enumerate(listed, 1)


def _types(document: dict[str, Any]) -> dict[str, NeuronType]:
    models = dict(BUILTIN_MODELS)
    for name, model in checked_table(document.get("models", {}), "models").items():
        checked_table(model, f"models.{name}")
        with prefixing_errors(f"models.{name}: "):
            models[name] = NeuronModel.from_dict(model)
    known = [each.name for each in fields(NeuronType) if each.name not in ("role", "position")]
    shared, types = checked_table(document.get("every_type", {}), "every_type", (), known), {}
    for name, entry in checked_table(document["types"], "types").items():
        is_input = checked_table(entry, f"types.{name}").get("role") == "input"
        types[name] = part_of(
            NeuronType, entry if is_input else overlaid(shared, entry), f"types.{name}", models
        )
    return types


def _sigmas(document: dict[str, Any], names: Sequence[str]) -> np.ndarray:
    matrix = np.full((len(names), len(names)), _number(document["sigma"], "sigma", "um"))
    for source, target, text in entries(document.get("sigmas", {}), "sigmas", names):
        place = f"sigmas.{source}.{target}"
        matrix[names.index(source), names.index(target)] = value = _number(text, place, "um")
        if value <= 0:
            raise InputError(f'{place} is "{text}", but must be above 0.')
    return matrix


def _layout(entry: Any) -> Layout:
    if "line" in checked_table(entry, "layout"):
        checked_table(entry, "layout", ("line", "recurrent"), ())
        with prefixing_errors("layout."):
            return Line(parse_quantity(entry["line"], "line", "um"), entry["recurrent"])
    if "sheet" in entry or "areas" in entry:
        return sheets_of(entry)
    if "coordinates_um" in entry:
        checked_table(entry, "layout", ("coordinates_um",), ())
        points = checked_table(entry["coordinates_um"], "layout.coordinates_um")
        return Coordinates({name: _points(name, rows) * um for name, rows in points.items()})
    checked_table(
        entry,
        "layout",
        ("grid",),
        ("per_column", "spacing", "periodic", "line", "coordinates_um", "sheet", "areas"),
    )
    with prefixing_errors("layout."):
        if not isinstance(entry["grid"], list) or len(entry["grid"]) != 2:
            raise InputError(f"grid is {entry['grid']!r}, but must give rows and columns, as in [4, 4].")
        rows, columns = (whole_number(size, "grid") for size in entry["grid"])
        spacing = {"spacing": parse_quantity(entry["spacing"], "spacing", "um")} if "spacing" in entry else {}
        return Grid(rows, columns, entry.get("per_column"), **spacing, periodic=entry.get("periodic", False))


def _points(name: str, rows: Any) -> np.ndarray:
    try:
        return np.array(rows, float).reshape(len(rows), 2)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"layout.coordinates_um.{name} must list [x, y] pairs, such as [[0, 30]].") from None
