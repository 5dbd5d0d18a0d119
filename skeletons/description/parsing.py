"""Reads a skeleton from TOML, and says where a file is wrong."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from brian2 import um

from brian2wiring import InputError, NeuronModel
from brian2wiring.errors import suggestion
from brian2wiring.formats.tabular import read_text
from brian2wiring.models import BUILTIN_MODELS
from brian2wiring.support.atomic import PathLike
from brian2wiring.support.nesting import check_nesting
from brian2wiring.support.quantities import magnitudes, parse_quantity, whole_number
from skeletons.description.data import SkeletonData
from skeletons.description.layouts import Coordinates, Grid, Layout, Line
from skeletons.description.pairs import check_number_of_types, entries
from skeletons.description.parts import SENDING, NeuronType, Weights
from skeletons.description.writing import FORMAT

AnySkeleton = TypeVar("AnySkeleton", bound=SkeletonData)

_ROLE_ENTRY = re.compile(r"""role["']? *= *["']""")
_REQUIRED = ("sigma", "weights", "types", "probabilities")
_OPTIONAL = ("format", "draws", "notes", "layout", "sigmas", "models")
_TYPE_OPTIONS = ("prevalence", "per_column", "columns", "position", "model")


def read_toml_text(path: PathLike) -> str:
    """The text of a skeleton's file.

    Parameters
    ----------
    path : str or Path
        The file.

    Returns
    -------
    str
    """
    try:
        return read_text(path)
    except InputError as error:  # A skeleton is TOML, for which there is no choice of encoding.
        raise InputError(re.sub("Name its encoding.*", "Save it as UTF-8.", str(error))) from None


def skeleton_of_text(cls: type[AnySkeleton], text: str, path: PathLike) -> AnySkeleton:
    """The skeleton in TOML text that came from ``path``.

    Parameters
    ----------
    cls : type[AnySkeleton]
        The class to make.
    text : str
        The text.
    path : str or Path
        What a message calls the text.

    Returns
    -------
    AnySkeleton
    """
    with _prefixing_errors(f"{path}: "):
        # Each type has a role. Counting those takes a moment, where parsing so many would take seconds.
        check_number_of_types(len(_ROLE_ENTRY.findall(text)))
        check_nesting(text, "the text")
        return _skeleton(cls, _parsed(text))


@contextmanager
def _prefixing_errors(place: str) -> Iterator[None]:
    """Put ``place`` in front of the message of an `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}{error}") from None


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("brackets are nested too deeply for this to be a skeleton.") from None
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1 if number else -1].strip()[:80]
        if re.match("Cannot (overwrite|declare|mutate)|Duplicate", str(error)):
            remedy = "A name is repeated there. Give each type and each entry once."
        else:
            remedy = 'A skeleton is TOML, with quotes around a quantity ("80 um") or a name like "L2/3".'
        raise InputError(f"{error}, in `{line}`. {remedy}") from None
    except ValueError as error:  # A number of thousands of digits.
        raise InputError(f"{str(error).partition(';')[0]}.") from None


def _table(value: Any, place: str, required: Sequence[str], optional: Sequence[str] | None) -> dict[str, Any]:
    """``value``, checked to be a table with these keys. If ``optional`` is None, any other may occur."""
    if not isinstance(value, dict):
        raise InputError(f"{place} is {value!r}, but must be a table of names and values.")
    known = dict.fromkeys([*required, *(value if optional is None else optional)])
    for key in value:
        if key not in known:
            raise InputError(f'{place} has an unknown entry "{key}".{suggestion(key, known)}')
    for key in required:
        if key not in value:
            raise InputError(f'{place} lacks the entry "{key}". Add it.')
    return value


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
    _table(document, "the file", _REQUIRED, _OPTIONAL)
    models = dict(BUILTIN_MODELS)
    for name, model in _table(document.get("models", {}), "models", (), None).items():
        _table(model, f"models.{name}", (), None)
        with _prefixing_errors(f"models.{name}: "):
            models[name] = NeuronModel.from_dict(model)
    types, weights = (
        _table(document["types"], "types", (), None),
        _table(document["weights"], "weights", SENDING, ()),
    )
    skeleton = cls(
        types={name: _type(name, entry, models) for name, entry in types.items()},
        probabilities=_table(document["probabilities"], "probabilities", (), None),
        sigma=parse_quantity(document["sigma"], "sigma", "um"),
        weights=Weights(*(parse_quantity(weights[role], f"weights.{role}", "pA") for role in SENDING)),
        draws=document.get("draws", 8),
        layout=_layout(document["layout"]) if "layout" in document else None,
        notes=document.get("notes", ""),
    )
    return skeleton.with_values(
        weights_pA=[_number(weights[role], role, "pA") for role in SENDING],
        sigma_um=_sigmas(document, skeleton.names),
        positions_um=[
            _number(t["position"], "position", "um") if "position" in t else np.nan for t in types.values()
        ],
    )


def _type(name: str, entry: Any, models: Mapping[str, NeuronModel]) -> NeuronType:
    arguments = dict(_table(entry, f"types.{name}", ("role",), _TYPE_OPTIONS))
    with _prefixing_errors(f"types.{name}."):
        if "position" in arguments:
            arguments["position"] = parse_quantity(arguments["position"], "position", "um")
        if "model" in arguments:
            model = str(arguments["model"])
            if model not in models:
                raise InputError(f'model is "{model}", which is not defined.{suggestion(model, models)}')
            arguments["model"] = models[model]
        return NeuronType(**arguments)


def _sigmas(document: dict[str, Any], names: Sequence[str]) -> np.ndarray:
    matrix = np.full((len(names), len(names)), _number(document["sigma"], "sigma", "um"))
    for source, target, text in entries(document.get("sigmas", {}), "sigmas", names):
        place = f"sigmas.{source}.{target}"
        matrix[names.index(source), names.index(target)] = value = _number(text, place, "um")
        if value <= 0:
            raise InputError(f'{place} is "{text}", but must be above 0.')
    return matrix


def _layout(entry: Any) -> Layout:
    if "line" in _table(entry, "layout", (), None):
        _table(entry, "layout", ("line", "recurrent"), ())
        with _prefixing_errors("layout."):
            return Line(parse_quantity(entry["line"], "line", "um"), entry["recurrent"])
    if "coordinates_um" in entry:
        _table(entry, "layout", ("coordinates_um",), ())
        points = _table(entry["coordinates_um"], "layout.coordinates_um", (), None)
        return Coordinates({name: _points(name, rows) * um for name, rows in points.items()})
    _table(entry, "layout", ("grid",), ("per_column", "spacing", "line", "coordinates_um"))
    with _prefixing_errors("layout."):
        if not isinstance(entry["grid"], list) or len(entry["grid"]) != 2:
            raise InputError(f"grid is {entry['grid']!r}, but must give rows and columns, as in [4, 4].")
        rows, columns = (whole_number(size, "grid") for size in entry["grid"])
        spacing = {"spacing": parse_quantity(entry["spacing"], "spacing", "um")} if "spacing" in entry else {}
        return Grid(rows, columns, entry.get("per_column"), **spacing)


def _points(name: str, rows: Any) -> np.ndarray:
    try:
        return np.array(rows, float).reshape(len(rows), 2)
    except (TypeError, ValueError):
        raise InputError(f"layout.coordinates_um.{name} must list [x, y] pairs, such as [[0, 30]].") from None
