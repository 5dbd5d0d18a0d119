"""What a saved network says about itself beside its columns: its format, size, models and column types."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from brian2wiring.errors import InputError
from brian2wiring.formats.messages import blaming, check_format, note, quoted
from brian2wiring.formats.side_tables import SIDE_COLUMNS, as_entries, from_entries, side_tables
from brian2wiring.formats.tabular.writing import type_name
from brian2wiring.models import NeuronModel, SynapseModel
from brian2wiring.network.additions import Table
from brian2wiring.network.rows import SIGN
from brian2wiring.network.table import TableData
from brian2wiring.network.time_courses import checked_levels, waveform_number
from brian2wiring.support.quantities import format_quantity, parse_quantity

#: The attribute that holds the description in SONATA and GraphML, and marks such a file as ours.
MARK = "brian2wiring"
#: Format 2 adds the time step, synapse models and stimulation. Format 3 gives gap junctions and drives tables
#: of their own, and adds periodic borders, the unit of weights, the sign of a weight of 0 and scaling's
#: current. Format 4 adds timed stimuli and their waveforms.
NEWEST_FORMAT = 4
_SECTIONS = ("neuron_columns", "synapse_columns", "models", "synapse_models")
_COLUMN_TYPE = re.compile(r"text|bool|u?int(8|16|32|64)|float(16|32|64|128)")


def describe(table: TableData, holds_side_tables: bool = False) -> dict[str, Any]:
    """Plain entries for TOML or JSON, for a file whose rows are those of ``table.chemical``."""
    sides, neurons, table = side_tables(table), table.neurons, table.chemical
    sections = (
        {name: type_name(values) for name, values in table.neurons.extra.items()},
        {name: type_name(values) for name, values in table.extra.items()},
        {key: model.to_dict() for key, model in table.neurons.models.items()},
        {key: model.to_dict() for key, model in table.synapse_models.items()},
    )
    rows = {"neurons": table.n_neurons, "connections": table.n_connections}
    rows |= {name: len(side) for name, side in sides.items()}
    step = {} if table.dt_ms is None else {"dt_ms": table.dt_ms}
    newest: dict[str, Any] = {
        "periodic": [list(torus) for torus in neurons.periodic],
        "weight_unit": table.connections.unit is not None and format_quantity(table.connections.unit),
        "models_unknown": neurons._lack_their_model,
        "waveforms": [levels.tolist() for levels in neurons.stimulation.waveforms.values()],
    }
    newest |= {name: as_entries(side, neurons) for name, side in sides.items() if holds_side_tables}
    newest = {key: entry for key, entry in newest.items() if entry}
    # A network that needs nothing of a format stays open to the releases that read only earlier ones.
    version = 2 if step or table.features or table.synapse_models else 1
    if newest or sides or SIGN in table.extra or neurons.stimulation.scaling_current_pA is not None:
        version = 3
    if neurons.stimulation.timed:
        version = 4
    return {"format": version, **step, **newest, "rows": rows} | {
        key: each for key, each in zip(_SECTIONS, sections, strict=True) if each
    }


class Description:
    """The reverse of `describe`. No entries at all are format 1."""

    def __init__(self, entries: Mapping[str, Any], source: object) -> None:
        check_format(entries.get("format", 1), source, NEWEST_FORMAT)
        self._entries = entries
        sections = [entries.get(key, {}) for key in _SECTIONS]
        if not all(isinstance(each, Mapping) for each in sections):
            raise InputError(f"{source}: {', '.join(_SECTIONS)} must be tables.")
        for section, types in zip(_SECTIONS[:2], sections, strict=False):
            if offending := [name for name, kind in types.items() if not _COLUMN_TYPE.fullmatch(str(kind))]:
                name = offending[0]
                raise InputError(
                    f"{source}: {section}.{name} is {quoted(types[name])}, but must be text, bool, "
                    "or a type of numbers such as int64 or float64."
                )
        #: The numbers of neurons and of connections that were written, as far as the file says.
        self.rows: Mapping[str, int] = entries.get("rows", {})
        if not isinstance(self.rows, Mapping) or not all(type(each) is int for each in self.rows.values()):
            raise InputError(f"{source}: rows must be a table of whole numbers. Correct or remove it.")
        self.neuron_columns: dict[str, str] = sections[0]
        self.synapse_columns: dict[str, str] = sections[1]
        self.models: dict[str, NeuronModel] = {}
        for key, model in sections[2].items():
            with blaming(f"{source}: models.{key}"):
                if not isinstance(model, Mapping):
                    raise InputError("a model must be a table, with equations, threshold, reset and on_pre.")
                self.models[key] = NeuronModel.from_dict(model)
        #: The table's arguments ``synapse_models`` and ``dt_ms``.
        self.settings: dict[str, Any] = {"synapse_models": {}, "dt_ms": entries.get("dt_ms")}
        for key, model in sections[3].items():
            with blaming(f"{source}: synapse_models.{key}"):
                if not isinstance(model, Mapping):
                    raise InputError("a synapse model must be a table, with equations and on_pre.")
                self.settings["synapse_models"][key] = SynapseModel.from_dict(model)

    def completed(self, table: Table, sides: Mapping[str, Any]) -> Table:
        """The table of a file's rows, with all that the description and the file's side tables add to it."""
        entries, neurons = self._entries, table.neurons
        if not isinstance(periodic := entries.get("periodic", []), list):
            raise InputError("periodic must be a list of rectangles, each as x, y, width and height.")
        if periodic or entries.get("models_unknown"):
            neurons = neurons.replace(periodic=periodic)
            neurons._lack_their_model = bool(entries.get("models_unknown"))
        if "waveforms" in entries:
            if not isinstance(entries["waveforms"], list):
                raise InputError("waveforms must be a list of lists of numbers.")
            waveforms = {waveform_number(each): each for each in map(checked_levels, entries["waveforms"])}
            neurons = neurons.replace(stimulation=replace(neurons.stimulation, waveforms=waveforms))
        stated: dict[str, Any] = {
            name: from_entries(name, entries[name], neurons) for name in SIDE_COLUMNS if name in entries
        } | dict(sides)
        parts: dict[str, Any] = {
            name: side.joined([getattr(table, name), side]) for name, side in stated.items()
        }
        if "gap_junctions" in parts:
            parts["gap_junctions"] = parts["gap_junctions"].merged()
        if "weight_unit" in entries:
            if not float(unit := parse_quantity(entries["weight_unit"], "weight_unit")) > 0:
                raise InputError("weight_unit must be above 0.")
            parts["connections"] = replace(table.connections, unit=unit)
        return table._derived(neurons, **parts)

    def compare_rows(self, what: str, found: int, source: object) -> None:
        """Tell both counts if a file no longer has the number of rows that it was written with."""
        if (written := self.rows.get(what, found)) != found:
            counts = f"It was written with {written:,} {what}, but has {found:,}."
            note(source, [counts, "Unless it was edited on purpose, it is damaged."])
