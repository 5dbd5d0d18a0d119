"""The ``brian2wiring`` command.

Each command is the function ``command`` of its own module. Those modules import the library inside
that function, so that ``--help`` appears without loading Brian2 or numba.
"""

import gc
import sys
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from brian2wiring_cli.console import guarded

_OBJECTS_BETWEEN_COLLECTIONS = 100_000

#: Each command's name and module, in the order of ``--help``.
COMMANDS: dict[str, str] = {
    "demo": "demo",
    "evaluate": "evaluate",
    "evolve": "evolve",
    "explain": "explain",
    "robustness": "robustness",
    "compare-types": "compare_types",
    "combine": "combine",
    "learn": "learn",
    "train": "train",
    "import": "import_table",
    "sample": "sample",
    "info": "info",
    "plot": "plot",
    "convert": "convert",
    "fit": "fit",
    "simulate": "simulate",
    "sweep": "sweep",
    "response": "response",
    "tune": "tune",
    "doctor": "doctor",
    "clone": "clone",
    "sequence": "sequence",
    "verify": "verify",
    "paths": "paths",
    "can-compute": "can_compute",
}

app = typer.Typer(
    help="Grow, copy and reason about the wiring of Brian2 networks.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["--help", "-h"]},
)


class _CommandWithSections(TyperCommand):
    """A command whose ``--help`` lists options under their own headings, which typer does only with rich."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if (record := parameter.get_help_record(ctx)) is not None:
                usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
                sections.setdefault(getattr(parameter, "rich_help_panel", None) or usual, []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"brian2wiring {version('brian2wiring')}")
        raise typer.Exit


@app.callback()
def _several_commands(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


for _name, _module in COMMANDS.items():
    _command = import_module(f"brian2wiring_cli.{_module}").command
    # Given no summary, typer would cut each one off at the end of the line.
    _summary = (_command.__doc__ or "").partition("\n")[0]
    app.command(_name, cls=_CommandWithSections, short_help=_summary)(guarded(_command))


def main() -> None:
    """Run the command line."""
    # Importing Brian2 and numba makes many lasting objects, which the collector would visit repeatedly.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        app(sys.argv[1:], prog_name="brian2wiring")
    finally:
        gc.freeze()  # Spares Python a last search through them when it ends.
