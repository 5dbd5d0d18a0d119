"""The options that choose a device."""

from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from brian2wiring import Device

DeviceName = Annotated[str, typer.Option("--device", metavar="D", help="numpy, cython or batch.")]
Threads = Annotated[
    int | None, typer.Option(min=1, help="Threads of the batch engine.  [default: all cores]")
]


def chosen_device(name: str, threads: int | None) -> "Device":
    """The device that the options describe."""
    from brian2wiring import Device

    return Device(name, threads=threads)
