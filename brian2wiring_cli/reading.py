"""The options of every command that reads a connectome.

A command adopts them with the decorator, and gets their values as its argument ``reading``::

    @with_reading_options
    def command(file: Path, reading: Reading, as_json: Json = False) -> Result:
        table = reading.load(file)
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from brian2wiring_cli.console import Result
from brian2wiring_cli.skeleton_arguments import is_skeleton

if TYPE_CHECKING:
    from brian2wiring import Neurons, Spikes, SynapseTable

#: The type, the placeholder and the help of each option. The names are those of `SynapseTable.load`.
_OPTIONS: dict[str, tuple[type, str | None, str]] = {
    "neurons": (Path, "FILE", "A second file with the types, roles and positions of the neurons."),
    "neurons_sheet": (str, "NAME", "The sheet to read, if --neurons is a workbook."),
    "id_column": (str, "HEADER", "The column of --neurons with the wiring's ids, or none to go by order."),
    "type_column": (str, "HEADER", "The column of --neurons that holds the types."),
    "input_neurons": (str, "A,B", "Neurons or types that become inputs, and lose their incoming synapses."),
    "inhibitory": (str, "A,B", "Neurons, types or transmitters that inhibit, such as 'RIS,DD*'."),
    "weight": (str, "20pA", "The weight of one synapse. By default the file's own, or 1pA."),
    "delay": (str, "2ms", "The delay of every synapse. By default the file's own, or 1ms."),
    "kind": (str, "chemical|electrical|all", "The kind of synapse to read. By default chemical."),
    "values": (
        str,
        "counts|strengths",
        "Whether a number counts synapses or scales the weight of one. By default it counts, "
        "unless any is fractional.",
    ),
    "form": (str, "edges|matrix", "Whether the table is an edge list or a matrix."),
    "rows": (str, "source|target", "What the rows of a matrix are. By default sources."),
    "labels": (str, "both|rows|columns|none", "Which sides of a matrix have labels."),
    "header": (bool, None, "Whether the first row of an edge list is a header."),
    "pre_column": (str, "HEADER", "The column of sources, by header or by number from 1."),
    "post_column": (str, "HEADER", "The column of targets."),
    "count_column": (str, "HEADER", "The column of counts or strengths, or none."),
    "sign_column": (str, "HEADER", "The column that tells excitation from inhibition, or none."),
    "position_unit": (
        str,
        "nm|4x4x40nm",
        "The unit of positions, or the size of a voxel. By default the header's unit, or um.",
    ),
    "sheet": (str, "NAME", "The sheet of a workbook, by name or number, or a MATLAB variable."),
    "encoding": (str, "NAME", "The encoding of text, such as cp1250."),
    "delimiter": (str, "CHAR", "What separates cells: one character, tab or space."),
    "decimal": (str, ".|,", "The decimal mark, in every file read."),
}

_HEADING = "Options for reading a connectome"

Command = Callable[..., Result]


@dataclass(frozen=True)
class Reading:
    """The reading options that were given."""

    given: dict[str, Any]

    def only(self, *names: str) -> dict[str, Any]:
        """Those of the options named that were given, as keyword arguments."""
        return {name: self.given[name] for name in names if name in self.given}

    def load(self, path: Path | str, **overrides: Any) -> "SynapseTable":
        """The network or connectome in a file."""
        from brian2wiring import InputError, SynapseTable
        from brian2wiring.formats.networks import not_a_network
        from brian2wiring.support.quantities import parse_quantity

        if not Path(path).exists() and not Path(path).suffix and is_skeleton(path):
            raise InputError(not_a_network(path))
        options = dict(self.given)
        for name, unit in (("weight", "pA"), ("delay", "ms")):
            if name in options:
                options[name] = parse_quantity(options[name], f"--{name}", unit)
        for name, text in self.only("input_neurons", "inhibitory").items():
            options[name] = [word.strip() for word in text.split(",") if word.strip()]
        return SynapseTable.load(path, **options | overrides)

    def load_spikes(self, path: Path | str, neurons: "Neurons") -> "Spikes":
        """The spikes in a file that shares the connectome's encoding and decimal mark."""
        from brian2wiring import Spikes

        return Spikes.load(path, neurons, **self.only("encoding", "decimal"))

    def refuse_for_skeleton(self, path: Path | str) -> None:
        """Refuse options that would be ignored, because ``path`` turned out to be a skeleton."""
        from brian2wiring import InputError

        if self.given:
            name = next(iter(self.given))
            raise InputError(
                f"--{name.replace('_', '-')} is for a connectome, but {path} is a skeleton. Remove it."
            )

    def refuse_for_reads(self, path: Path | str) -> None:
        """Refuse options that would be ignored, because ``path`` holds sequencing reads."""
        from brian2wiring import InputError

        if self.given:
            flag = "--" + next(iter(self.given)).replace("_", "-")
            raise InputError(
                f"{flag} is for a connectome. Convert the reads in {path} to one first, without it."
            )


def _parameter(name: str) -> inspect.Parameter:
    kind, metavar, text = _OPTIONS[name]
    flag = "--" + name.replace("_", "-")
    flags = [f"{flag}/--no-{flag[2:]}" if kind is bool else flag, *["--types"] * (name == "neurons")]
    option = typer.Option(*flags, metavar=metavar, help=text, show_default=False, rich_help_panel=_HEADING)
    annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def with_reading_options(command: Command) -> Command:
    """Add the reading options, apart from any whose name the command uses itself."""
    own = inspect.signature(command).parameters
    added = [name for name in _OPTIONS if name not in own]

    @wraps(command)
    def run(**arguments: Any) -> Result:
        given = {name: value for name in added if (value := arguments.pop(name)) is not None}
        return command(**arguments, reading=Reading(given))

    parameters = [*(each for each in own.values() if each.name != "reading"), *map(_parameter, added)]
    vars(run)["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run
