"""What a saved network says about itself beside its columns: its format, size, models and column types."""

import re
from collections.abc import Mapping
from typing import Any

from brian2wiring.errors import InputError
from brian2wiring.formats.messages import blaming, check_format, note, quoted
from brian2wiring.formats.tabular.writing import type_name
from brian2wiring.models import NeuronModel, SynapseModel
from brian2wiring.network.table import TableData

#: The attribute that holds the description in SONATA and GraphML, and marks such a file as ours.
MARK = "brian2wiring"
#: Format 2 adds the time step, synapse models, and the columns that act on a run.
NEWEST_FORMAT = 2
_SECTIONS = ("neuron_columns", "synapse_columns", "models", "synapse_models")
_COLUMN_TYPE = re.compile(r"text|bool|u?int(8|16|32|64)|float(16|32|64|128)")


def describe(table: TableData) -> dict[str, Any]:
    """Plain entries for TOML or JSON."""
    sections = (
        {name: type_name(values) for name, values in table.neurons.extra.items()},
        {name: type_name(values) for name, values in table.extra.items()},
        {key: model.to_dict() for key, model in table.neurons.models.items()},
        {key: model.to_dict() for key, model in table.synapse_models.items()},
    )
    rows = {"neurons": table.n_neurons, "connections": table.n_connections}
    step = {} if table.dt_ms is None else {"dt_ms": table.dt_ms}
    # A network that needs nothing of format 2 stays open to the releases that read only format 1.
    version = NEWEST_FORMAT if step or table.features or table.synapse_models else 1
    return {"format": version, **step, "rows": rows} | {
        key: each for key, each in zip(_SECTIONS, sections, strict=True) if each
    }


class Description:
    """The reverse of `describe`. No entries at all are format 1."""

    def __init__(self, entries: Mapping[str, Any], source: object) -> None:
        check_format(entries.get("format", 1), source, NEWEST_FORMAT)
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

    def compare_rows(self, what: str, found: int, source: object) -> None:
        """Tell both counts if a file no longer has the number of rows that it was written with."""
        if (written := self.rows.get(what, found)) != found:
            counts = f"It was written with {written:,} {what}, but has {found:,}."
            note(source, [counts, "Unless it was edited on purpose, it is damaged."])
