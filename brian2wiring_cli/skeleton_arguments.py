"""The arguments that commands about skeletons share: a file or a task's name, and a grid."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from skeletons import Grid, Layout, Skeleton

SkeletonName = Annotated[str, typer.Argument(help="A TOML file, or the name of a shipped skeleton.")]
GridOption = Annotated[
    str | None, typer.Option("--grid", metavar="12x12", help="Rows and columns of minicolumns.")
]
PerColumn = Annotated[
    int | None, typer.Option(min=1, metavar="M", help="Excitatory and inhibitory neurons in a minicolumn.")
]
Scale = Annotated[float, typer.Option(metavar="K", help="Multiply the number of neurons by K.")]

_SKELETON_START = re.compile(r"^\s*(\[(types|weights|probabilities)\b|(format|sigma)\s*=)", re.MULTILINE)


def load_skeleton(argument: str | Path) -> Skeleton:
    """The skeleton in a file or, where there is no such file, the one of that name that we ship."""
    import tasks
    from brian2wiring.errors import InputError, suggestion
    from skeletons import Skeleton
    from tasks.catalogue import skeleton_names

    path = Path(argument)
    if str(argument) in skeleton_names() and not path.is_file():
        return tasks.shipped_skeleton(str(argument))
    if not path.exists() and not path.suffix:
        raise InputError(
            f"{argument} is neither a file nor a shipped skeleton.{suggestion(argument, skeleton_names())}"
        )
    try:
        return Skeleton.load(path)
    except InputError:
        if is_skeleton(path) or not path.exists():
            raise
        raise InputError(
            f"{argument} is not a skeleton, which is a TOML file of neuron types and probabilities. "
            'The command "fit" makes one from a network or a connectome, and "import" from a table of '
            "probabilities."
        ) from None


def sized_skeleton(argument: str, grid: str | None, per_column: int | None, scale: float) -> Skeleton:
    """`load_skeleton`, with what ``--grid``, ``--per-column`` and ``--scale`` change."""
    from brian2wiring.formats.messages import blaming

    loaded = load_skeleton(argument)
    with blaming(argument):
        return loaded.replace(layout=chosen_layout(loaded, grid, per_column)).scaled(scale)


def is_skeleton(argument: str | Path) -> bool:
    """Whether an argument that may also be a network stands for a skeleton."""
    path = Path(argument)
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(4096).decode(errors="ignore").replace("\0", "")
        return path.suffix.lower() == ".toml" or bool(_SKELETON_START.search(start))
    if path.exists():
        return False
    from tasks.catalogue import skeleton_names

    return str(argument) in skeleton_names() or path.suffix.lower() == ".toml"


def parse_grid(text: str) -> Grid:
    """The grid written as ``12x12``."""
    from brian2wiring import InputError
    from skeletons import Grid

    sizes = re.fullmatch(r"\s*0*([1-9]\d{0,17})\s*[xX×,]\s*0*([1-9]\d{0,17})\s*", text)
    if not sizes:
        raise InputError(f'--grid is "{text}", but must give rows and columns, each at least 1, as in 12x12.')
    return Grid(int(sizes[1]), int(sizes[2]))


def chosen_layout(skeleton: Skeleton, grid: str | None, per_column: int | None) -> Layout:
    """The skeleton's own layout, with what ``--grid`` and ``--per-column`` override."""
    from dataclasses import replace

    from brian2wiring import InputError
    from skeletons import Grid

    layout = skeleton.layout
    if grid is not None:
        size = parse_grid(grid)
        layout = replace(layout, rows=size.rows, columns=size.columns) if isinstance(layout, Grid) else size
    if per_column is not None:
        if not isinstance(layout, Grid):
            raise InputError(f"--per-column needs a grid, but the skeleton's layout is {layout}. Add --grid.")
        layout = replace(layout, per_column=per_column)
    return skeleton.resolve(layout)
