"""The parts that format 2 adds to a skeleton's file, to and from the entries of TOML."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from brian2 import Quantity

from brian2wiring import InputError, SynapseModel
from brian2wiring.errors import suggestion
from brian2wiring.models.builtin import BUILTIN_SYNAPSE_MODELS
from brian2wiring.support.quantities import format_quantity, parse_quantity
from skeletons.description.distributions import DISTRIBUTIONS, Distribution
from skeletons.description.parts import Background
from skeletons.description.sheets import Areas, Sheet

Part = TypeVar("Part")

_DISTANCES = ("position", "sigma", "depth")
_QUANTITIES = (*_DISTANCES, "speed", "synaptic_time", "rate", "noise", "mean", "sd", "low", "high")
_VALUES = ("weight", "delay", "conductance", "current")
_DISTRIBUTION_NAMES = {cls: name for name, cls in DISTRIBUTIONS.items()}


@contextmanager
def prefixing_errors(place: str) -> Iterator[None]:
    """Put ``place`` in front of the message of an `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}{error}") from None


def checked_table(
    value: Any, place: str, required: Sequence[str] = (), optional: Sequence[str] | None = None
) -> dict[str, Any]:
    """``value``, checked to be a table with the ``required`` keys, and others only if ``optional`` allows."""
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


def part_of(cls: type[Part], entry: Any, place: str, models: Mapping[str, Any] | None = None) -> Part:
    """A type, projection or other part from the table that holds the arguments of its class."""
    fields = dataclasses.fields(cls)  # type: ignore[arg-type]
    required = [each.name for each in fields if each.default is dataclasses.MISSING]
    checked_table(entry, place, required, [each.name for each in fields])
    with prefixing_errors(f"{place}: " if " " in place else f"{place}."):
        return cls(**{name: _argument(name, value, models or {}) for name, value in entry.items()})


def _argument(name: str, value: Any, models: Mapping[str, Any]) -> Any:
    if name in ("model", "synapse"):
        if str(value) not in models:
            raise InputError(f'{name} is "{value}", which is not defined.{suggestion(value, models)}')
        return models[str(value)]
    if name == "values":
        return {key: _value(each, f"values.{key}") for key, each in checked_table(value, name).items()}
    if name == "background":
        return [part_of(Background, each, name) for each in (value if isinstance(value, list) else [value])]
    if name == "offset" or (name in ("depth", "sigma") and isinstance(value, list)):
        return _distances(value, name)
    if name in _QUANTITIES:
        return parse_quantity(value, name, "um" if name in _DISTANCES else None)
    return _value(value, name) if name in _VALUES else value


def _value(entry: Any, place: str) -> Quantity | Distribution:
    if not isinstance(entry, dict):
        return parse_quantity(entry, place)
    arguments = dict(checked_table(entry, place, ("distribution",)))
    if (name := str(arguments.pop("distribution"))) not in DISTRIBUTIONS:
        raise InputError(
            f'{place}.distribution is "{name}", which is unknown.{suggestion(name, DISTRIBUTIONS)}'
        )
    return part_of(DISTRIBUTIONS[name], arguments, place)


def _distances(entry: Any, place: str) -> tuple[Quantity, Quantity]:
    if not isinstance(entry, list) or len(entry) != 2:
        raise InputError(f'{place} is {entry!r}, but must be two distances, as in ["100 um", "300 um"].')
    return parse_quantity(entry[0], place, "um"), parse_quantity(entry[1], place, "um")


def sheets_of(entry: dict[str, Any]) -> Sheet | Areas:
    """The layout in a table that has the entry ``sheet`` or ``areas``."""
    if "sheet" in entry:
        return _sheet(entry, "layout")
    areas = checked_table(checked_table(entry, "layout", ("areas",), ())["areas"], "layout.areas")
    return Areas({name: _sheet(each, f"layout.areas.{name}") for name, each in areas.items()})


def _sheet(entry: Any, place: str) -> Sheet:
    checked_table(entry, place, ("sheet",), ("periodic", "corner"))
    with prefixing_errors(f"{place}."):
        corner = _distances(entry.get("corner", ["0 um", "0 um"]), "corner")
        return Sheet(*_distances(entry["sheet"], "sheet"), entry.get("periodic", False), corner)


def synapse_models_of(entries: Any) -> dict[str, SynapseModel]:
    """The built-in synapse models, and those of a file, which may be ``based_on`` an earlier one."""
    models = dict(BUILTIN_SYNAPSE_MODELS)
    for name, entry in checked_table(entries, "synapse_models").items():
        own = dict(checked_table(entry, f"synapse_models.{name}"))
        with prefixing_errors(f"synapse_models.{name}: "):
            if "based_on" in own:
                if (base := str(own.pop("based_on"))) not in models:
                    raise InputError(f'based_on is "{base}", which is not defined.{suggestion(base, models)}')
                own = overlaid(models[base].to_dict(), own)
                _check_parameters_are_used(SynapseModel.from_dict(own), models[base])
            models[name] = SynapseModel.from_dict(own)
    return models


def _check_parameters_are_used(model: SynapseModel, base: SynapseModel) -> None:
    """Refuse a new parameter for unchanged text, which can only be a slip of the pen."""
    if (model.equation_code, model.code) == (base.equation_code, base.code):
        base.with_parameters(**model.parameters)


def overlaid(defaults: Mapping[str, Any], entry: Mapping[str, Any]) -> dict[str, Any]:
    """``entry`` with the defaults that it lacks, also inside its values, parameters and background."""
    merged = {**defaults, **entry}
    for key in ("values", "parameters", "initial", "background"):
        if isinstance(defaults.get(key), dict) and isinstance(entry.get(key), dict):
            merged[key] = defaults[key] | entry[key]
    return merged


def entry_of(value: Any) -> Any:
    """A part of a skeleton as the text, numbers, lists and tables from which it is read again."""
    if isinstance(value, Sheet):
        entry = {"sheet": entry_of([value.width, value.height]), "periodic": value.periodic}
        return entry | ({"corner": entry_of(list(value.corner))} if any(value.corner_um) else {})
    if dataclasses.is_dataclass(value) and not hasattr(value, "to_dict"):
        named = {"distribution": _DISTRIBUTION_NAMES[type(value)]} if isinstance(value, Distribution) else {}
        given = {key: each for key, each in vars(value).items() if each is not None and each is not False}
        return named | entry_of(given)
    if isinstance(value, Mapping):
        return {key: entry_of(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [entry_of(each) for each in value]
    if isinstance(value, Quantity):
        return float(value) if value.is_dimensionless else format_quantity(value)
    return value.item() if hasattr(value, "item") else value
