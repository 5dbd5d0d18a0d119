"""Which files make up a SONATA circuit: those that its configuration names, or else those of a folder."""

import re
from dataclasses import dataclass, field
from json import JSONDecodeError
from pathlib import Path
from typing import Any, NamedTuple

import h5py

from brian2wiring.errors import InputError
from brian2wiring.formats.description import MARK
from brian2wiring.formats.messages import check_format, listed, quoted
from brian2wiring.formats.tabular import read_text
from brian2wiring.support.nesting import parse_json

#: The version of the circuits that we write.
CIRCUIT_FORMAT = 2
#: In those, this marks the populations that stand for background or noise.
STIMULUS = "stimulus"
#: And this begins the names of the table's own columns, where the simulator needs other values.
OWN = "table_"
_VARIABLE = re.compile(r"\$\{(\w+)\}|\$(\w+)")
#: Keeps variables that contain one another from growing without end.
_LONGEST_PATH, _MOST_LEVELS = 4096, 20
_MOST_CONFIGURATION_BYTES = 2**20


class Part(NamedTuple):
    """An HDF5 file of nodes or edges."""

    file: Path
    #: Its table of types, if the configuration names one.
    types: Path | None = None
    #: The populations to read, if the configuration chooses some.
    populations: tuple[str, ...] = ()


@dataclass(frozen=True)
class CircuitFiles:
    """What to read."""

    nodes: list[Part]
    edges: list[Part]
    #: Further files of nodes, from which only the populations that edges join are read.
    beside: list[Part] = field(default_factory=list)
    #: The folder of the JSON files that describe models of synapses.
    synapse_models: Path | None = None
    #: The files that the configuration has switched off.
    disabled: list[str] = field(default_factory=list)


def hdf5_files(folder: Path) -> list[Path]:
    """The HDF5 files of a folder."""
    return [file for file in sorted(folder.iterdir()) if file.is_file() and h5py.is_hdf5(file)]


def configuration_in(folder: Path) -> Path | None:
    """The one circuit configuration in a folder, if it has any.

    Several are refused, unless there are HDF5 files to read without them.
    """
    found = [
        file
        for file in sorted(folder.glob("*.json"))
        if file.is_file()
        and file.stat().st_size < _MOST_CONFIGURATION_BYTES
        and b'"nodes_file"' in file.read_bytes()
    ]
    if len(found) > 1 and not hdf5_files(folder):
        raise InputError(f"{folder} holds the circuits {listed(file.name for file in found)}. Name one.")
    return found[0] if len(found) == 1 else None


def unconfigured(files: list[Path]) -> CircuitFiles:
    """The circuit in some HDF5 files, with the files of nodes that lie beside them."""
    beside = [Part(file) for file in hdf5_files(files[0].parent) if file not in files and "node" in file.name]
    return CircuitFiles([*map(Part, files)], [*map(Part, files)], beside)


def configured(path: Path) -> CircuitFiles:
    """The circuit that a configuration describes, or that the configuration of a simulation points to."""
    try:
        config = parse_json(read_text(path), path)
        if "networks" not in config:
            path = _resolved(config["network"], config, path)
            config = parse_json(read_text(path), path)
        check_format(config.get(MARK, {}).get("format", 1), path, CIRCUIT_FORMAT)
        listings = {kind: config["networks"].get(f"{kind}s", []) for kind in ("node", "edge")}
        nodes, edges = (
            [_part(entry, kind, config, path) for entry in entries if entry.get("enabled", True)]
            for kind, entries in listings.items()
        )
        disabled = [
            Path(entry[f"{kind}s_file"]).name
            for kind, entries in listings.items()
            for entry in entries
            if not entry.get("enabled", True)
        ]
        models = config.get("components", {}).get("synaptic_models_dir")
        return CircuitFiles(nodes, edges, [], _resolved(models, config, path) if models else None, disabled)
    except InputError:
        raise
    except JSONDecodeError as error:
        raise InputError(f"{path} is not valid JSON: {error}. Correct that line.") from None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(
            f"{path} is JSON, but not a SONATA circuit configuration, the only JSON that brian2wiring "
            "reads as a network. Export it as an edge list or as GraphML."
        ) from None


def _part(entry: dict[str, Any], kind: str, config: dict[str, Any], path: Path) -> Part:
    types = entry.get(f"{kind}_types_file")
    return Part(
        _resolved(entry[f"{kind}s_file"], config, path),
        _resolved(types, config, path) if types else None,
        tuple(entry.get("populations", ())),
    )


def _resolved(text: str, config: dict[str, Any], path: Path) -> Path:
    """A path of the configuration at ``path``, with ``$NAME`` and ``${NAME}`` filled in."""
    values = {name.strip("${}"): value for name, value in config.get("manifest", {}).items()}
    values = {"configdir": ".", "workingdir": ".", "configfname": path.name} | values
    for _ in range(_MOST_LEVELS):
        text = _VARIABLE.sub(lambda found: values.get(found[1] or found[2], found[0]), text)[:_LONGEST_PATH]
    # PyNN writes the folder as it was named from where the program ran, and circuits get moved.
    base = str(values.get("BASE_DIR", "."))
    for place in (path.parent / text, path.parent / text.removeprefix(base).lstrip("/")):
        if place.exists():
            return place
    if unknown := _VARIABLE.search(text):
        raise InputError(f"{path} uses {quoted(unknown[0])}, which its manifest does not define. Add it.")
    return path.parent / text
