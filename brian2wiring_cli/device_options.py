"""The options that choose a device."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from brian2wiring import Device

DeviceName = Annotated[
    str,
    typer.Option(
        "--device",
        metavar="D",
        help="Where to run: Brian2's numpy, cython or standalone; our engine, batch; or genn or cuda. "
        "genn5 chooses PyGeNN, and genn4 brian2genn.",
    ),
]
Threads = Annotated[
    int | None,
    typer.Option(min=1, help="Threads to use. By default all cores on batch, and one on standalone."),
]
BuildFolder = Annotated[
    Path | None,
    typer.Option(help="Keep the project that standalone, brian2genn or cuda builds, in this folder."),
]


def chosen_device(name: str, threads: int | None, build_folder: Path | None = None) -> "Device":
    """The device that the options describe."""
    from brian2wiring import Device

    return Device(name, threads=threads, folder=build_folder)
