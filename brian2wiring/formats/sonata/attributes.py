"""The attributes of SONATA's nodes and edges, which lie in groups, in tables of types and in JSON files."""

from dataclasses import dataclass, field
from pathlib import Path

import h5py
import numpy as np
import pandas as pd

from brian2wiring.formats.connectomes.signs import INHIBITS_BELOW_MV
from brian2wiring.formats.sonata.configuration import OWN
from brian2wiring.formats.sonata.own import read_attribute
from brian2wiring.formats.tabular import TextOptions, read_columns, read_text
from brian2wiring.support.nesting import parse_json

_NUMERIC = ("nsyns", "syn_weight", "weight", "delay", "sign", "x", "y", "z")


@dataclass(frozen=True)
class Population:
    """A population of nodes or edges in an open file."""

    #: ``"node"`` or ``"edge"``.
    kind: str
    group: h5py.Group
    #: Its table of types, if a configuration names one.
    types: Path | None = None
    synapse_models: Path | None = None
    #: The names of all attributes that were met, whether wanted or not.
    seen: dict[str, None] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.group["node_type_id" if self.kind == "node" else "source_node_id"])

    @property
    def types_file(self) -> Path | None:
        """The table of types that is named, or else the one that is named like the HDF5 file."""
        file = Path(self.group.file.filename)
        front, _, back = file.stem.rpartition(f"{self.kind}s")
        names = f"{front}{self.kind}_types{back}.csv", f"{file.stem}_{self.kind}_types.csv"
        return self.types or next(filter(Path.exists, map(file.with_name, names)), None)

    def attributes(self, wanted: tuple[str, ...]) -> pd.DataFrame:
        """One row a node or edge. What its group says overrules what its type says."""
        size, types = len(self), self._type_table(wanted)
        ids = {
            "type_id": np.zeros(size, int),
            "group_id": np.zeros(size, int),
            "group_index": np.arange(size),
        }
        ids |= {
            key: self.group[name][:].astype(int)
            for key in ids
            if (name := f"{self.kind}_{key}") in self.group
        }
        columns = {key: types[key].reindex(ids["type_id"]).to_numpy(copy=True) for key in types}
        for number in np.unique(ids["group_id"]):
            members = ids["group_id"] == number
            for key, values in self._group_columns(str(number), wanted).items():
                blank = np.full(size, np.nan, float if key in _NUMERIC else object)
                columns.setdefault(key, blank)[members] = values[ids["group_index"][members]]
        return pd.DataFrame(columns, index=range(size)).assign(type_id=ids["type_id"])

    def _group_columns(self, number: str, wanted: tuple[str, ...]) -> dict[str, np.ndarray]:
        group, columns = self.group.get(number, {}), dict[str, np.ndarray]()
        for place in (group.get("dynamics_params", {}), group):
            names = [name for name in place if isinstance(place[name], h5py.Dataset)]
            self.seen.update(dict.fromkeys(name.removeprefix(OWN) for name in names))
            columns |= {name: read_attribute(place, name) for name in names if name in wanted}
        columns |= {name: read_attribute(group, OWN + name) for name in wanted if OWN + name in group}
        if "positions" in group:
            columns |= dict(zip("xyz", group["positions"][:].T, strict=False))
        return columns

    def _type_table(self, wanted: tuple[str, ...]) -> pd.DataFrame:
        if (file := self.types_file) is None:
            return pd.DataFrame()
        key = f"{self.kind}_type_id"
        # The format prescribes spaces, and cells may hold commas. A spreadsheet saves it otherwise.
        header = next((line for line in read_text(file).splitlines() if key in line.lower()), "")
        options = TextOptions(delimiter=None if set(header) & set(",;\t|") else " ")
        rows = read_columns(
            file, dict.fromkeys((key, "population", "dynamics_params", *wanted), ()), [key], options
        )
        self.seen.update(dict.fromkeys(header for header in rows.headers if header not in ("", key)))
        types = pd.DataFrame({name: rows.text(name, allow_empty=True) for name in rows.found}, dtype=object)
        types = types.mask(types.isin(["", "NULL", "NONE", "None"]))
        types = types.assign(
            **{name: rows.numbers(name, allow_empty=True) for name in _NUMERIC if name in rows}
        )
        types.index = pd.Index(rows.whole_numbers(key))
        if "population" in types and (own := types["population"] == self.group.name.rpartition("/")[2]).any():
            types = types[own]
        if self.synapse_models and "dynamics_params" in types and "sign" not in types:
            types = types.assign(sign=[self._sign_of_model(name) for name in types["dynamics_params"]])
        return types[~types.index.duplicated()].filter(wanted)

    def _sign_of_model(self, name: object) -> float:
        """-1 or 1 if the JSON file of a model of synapses gives a sign or a reversal potential."""
        if self.synapse_models is None or not (file := self.synapse_models / str(name)).is_file():
            return np.nan
        model = parse_json(read_text(file), file)
        if isinstance(model.get("erev"), int | float):
            return -1.0 if model["erev"] < INHIBITS_BELOW_MV else 1.0
        return float(model.get("sign", np.nan))
