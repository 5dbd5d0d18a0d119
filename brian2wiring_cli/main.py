"""The ``brian2wiring`` command.

Each command is the function ``command`` of its own module. Those modules import the library inside
that function, so that ``--help`` appears without loading Brian2 or numba.
"""

import gc
import sys
from importlib import import_module

import typer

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
    "import": "import_table",
    "sample": "sample",
    "info": "info",
    "plot": "plot",
    "convert": "convert",
    "fit": "fit",
    "simulate": "simulate",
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
)


@app.callback()
def _several_commands() -> None:
    pass


for _name, _module in COMMANDS.items():
    app.command(_name)(guarded(import_module(f"brian2wiring_cli.{_module}").command))


def main() -> None:
    """Run the command line."""
    # Importing Brian2 and numba makes many lasting objects, which the collector would visit repeatedly.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        app(sys.argv[1:], prog_name="brian2wiring")
    finally:
        gc.freeze()  # Spares Python a last search through them when it ends.
