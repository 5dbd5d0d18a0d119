"""What all figures share: colours, axes and saving."""

from collections.abc import Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from brian2wiring.errors import InputError
from brian2wiring.support.atomic import PathLike, atomic_file, check_writable

#: The colour-blind-safe palette of Okabe and Ito, for curves and classes.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")

# Hue tells the role, and alternating shades tell neighbouring types of one role apart.
_SHADES = {
    "input": ("#000000", "#888888", "#444444", "#AAAAAA"),
    "excitatory": ("#D55E00", "#E69F00", "#8C3B00", "#EE8866", "#B8860B"),
    "inhibitory": ("#0072B2", "#56B4E9", "#332288", "#7799CC"),
    "output": ("#009E73", "#AA4499", "#117733", "#CC79A7"),
}


def type_colours(types: Sequence[str], roles: Sequence[str]) -> dict[str, str]:
    """One colour for each type, the same in every figure of a skeleton and of its networks."""
    seen = dict.fromkeys(_SHADES, 0)
    colours = {}
    for name, role in zip(types, roles, strict=True):
        colours[name] = _SHADES[role][seen[role] % len(_SHADES[role])]
        seen[role] += 1
    return colours


def literal(text: str) -> str:
    """A user's text, escaped so that matplotlib does not read it as mathematics."""
    return text.replace("$", r"\$")


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (7, 4.5), **subplot: Any) -> Axes:
    """``ax``, or the axes of a new pyplot figure of ``size`` inches."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained").add_subplot(**subplot)


class _NotebookFigure(Figure):
    """Shows itself in a notebook even before pyplot has set up its inline display."""

    def _repr_png_(self) -> bytes:
        self.savefig(picture := BytesIO(), format="png")
        return picture.getvalue()


def new_figure(width: float, height: float) -> Figure:
    """A figure that pyplot does not know of, for several panels. A notebook shows it when returned."""
    return _NotebookFigure(figsize=(width, height), layout="constrained")


def check_picture(path: PathLike) -> None:
    """Refuse a file that a figure cannot be saved to, before any long work is spent on it."""
    if Path(path).suffix.lower().lstrip(".") not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"{path} does not end in the suffix of a picture. Use .png, .pdf or .svg.")
    check_writable(path)


def save_figure(figure: Figure, path: PathLike, dpi: int = 130) -> None:
    """Write ``figure`` atomically, in the format of the suffix."""
    check_picture(path)
    with atomic_file(path) as scratch:
        figure.savefig(scratch, dpi=dpi)
