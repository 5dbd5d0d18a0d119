"""Layouts in which each type states its number of neurons: a sheet, several areas, or no space at all."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from brian2 import Quantity, um

from brian2wiring import InputError
from brian2wiring.errors import counted
from brian2wiring.support.frozen import Frozen
from brian2wiring.support.quantities import check_moderate, magnitude, magnitudes


@dataclass(frozen=True)
class Unplaced:
    """Plain numbers of neurons, without positions. It is the default if every type has a ``count``."""

    def __str__(self) -> str:
        return "no geometry"


@dataclass(frozen=True)
class Sheet(Frozen):
    """A rectangle over which the neurons of every type are scattered at random.

    Parameters
    ----------
    width, height : Quantity
        Its extent along x and along y.
    periodic : bool, default False
        Whether opposite borders are joined, so that distances wrap around.
    corner : pair of Quantity, optional
        The x and y at which it begins, which place it among other `Areas`. By default 0 and 0.
    """

    width: Quantity = field(compare=False)
    height: Quantity = field(compare=False)
    periodic: bool = False
    corner: tuple[Quantity, Quantity] = field(default=(0 * um, 0 * um), compare=False)
    size_um: tuple[float, float] = field(init=False, repr=False)
    corner_um: tuple[float, float] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.periodic, bool):
            raise InputError(f"periodic is {self.periodic!r}, but must be true or false.")
        size = (magnitude(getattr(self, name), "um", name, positive=True) for name in ("width", "height"))
        object.__setattr__(self, "size_um", tuple(size))
        if (corner := magnitudes(Quantity(self.corner), "um", "corner")).shape != (2,):
            raise InputError(f"corner is {self.corner}, but must give x and y.")
        check_moderate(Quantity(self.corner), "corner")
        for name in ("width", "height"):
            check_moderate(getattr(self, name), name, positive=True)
        object.__setattr__(self, "corner_um", tuple(corner.round(9).tolist()))
        self._freeze()

    def __str__(self) -> str:
        return "a {}sheet of {:g} × {:g} µm".format("periodic " * self.periodic, *self.size_um)


@dataclass(frozen=True)
class Areas(Frozen):
    """Several sheets, of which each type names one as its ``area``.

    Between two areas, wiring is topographic: the profile takes the source as if it sat at the same relative
    place in the target's sheet. A delay that grows with distance takes the true positions.

    Parameters
    ----------
    sheets : Mapping[str, Sheet]
        Each area by its name.
    """

    sheets: Mapping[str, Sheet] = field(hash=False)

    def __post_init__(self) -> None:
        sheets = self.sheets
        if not isinstance(sheets, Mapping) or not all(isinstance(each, Sheet) for each in sheets.values()):
            raise InputError('sheets must map names to sheets, as in {"V1": Sheet(1*mm, 1*mm)}.')
        self._freeze()

    def __str__(self) -> str:
        return counted(len(self.sheets), "area")
