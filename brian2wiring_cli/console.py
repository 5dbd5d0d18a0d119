"""What every command shares: its result, its exit status and its one message for bad input."""

import json
import logging
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import dataclass, field
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object; all else goes to standard error.")]
Seed = Annotated[int, typer.Option(min=0, help="Fixes every random choice.")]

#: The arguments that name something to write. Every other path that a command is given counts as an input.
OUTPUTS = (
    *("output", "figure", "figures", "animation", "checkpoint", "build_folder"),
    *("mapping", "history", "barcodes", "save", "save_examples", "dropped", "curves"),
    *("traces", "rates_over_time"),
)


@dataclass(frozen=True)
class Result:
    """What a command returns: ``text`` for people, ``fields`` for ``--json``."""

    text: str
    fields: dict[str, Any] = field(default_factory=dict)
    #: False if a check failed or a search did not converge, which exits with status 1.
    succeeded: bool = True


def guarded(command: Callable[..., Result]) -> Callable[..., None]:
    """Print the `Result` of a command that takes ``as_json``, or the cause of its failure."""

    @wraps(command)
    def run(**arguments: Any) -> None:
        from brian2wiring import WiringError
        from brian2wiring.support.notes import each_note_once

        # What the library assumed or left out is logged, and belongs beside the result.
        notes, logger = logging.StreamHandler(sys.stderr), logging.getLogger("brian2wiring")
        logger.addHandler(notes)
        try:
            with redirect_stdout(sys.stderr), each_note_once(), _protected(arguments):
                result = command(**arguments)
        except WiringError as error:
            raise _refusal(str(error)) from None
        except OSError as error:
            raise _refusal(f"{error.filename}: {error.strerror}." if error.filename else str(error)) from None
        except MemoryError:
            raise _refusal("This machine ran out of memory. Try a smaller network or fewer trials.") from None
        finally:
            logger.removeHandler(notes)
        typer.echo(result.text, err=arguments["as_json"])
        if arguments["as_json"]:
            typer.echo(json.dumps(_plain(result.fields), allow_nan=False))
        if not result.succeeded:
            raise typer.Exit(1)

    return run


@contextmanager
def _protected(arguments: dict[str, Any]) -> Iterator[None]:
    """Keep a command from overwriting what it reads, and another process from writing its outputs."""
    from brian2wiring.support.protection import exclusive, protecting_inputs, record_read

    paths = {name: value for name, value in arguments.items() if isinstance(value, Path)}
    outputs = [paths.pop(name) for name in OUTPUTS if name in paths]
    with protecting_inputs(outputs), ExitStack() as locks:
        for path in paths.values():
            record_read(path)
        for output in outputs:
            locks.enter_context(exclusive(output))
        yield


def _refusal(message: str) -> typer.Exit:
    typer.echo(message, err=True)
    return typer.Exit(2)


def _plain(value: Any) -> Any:
    """``value`` in the types of JSON, which has no arrays, paths or NaN."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, int | str | None) else str(value)
