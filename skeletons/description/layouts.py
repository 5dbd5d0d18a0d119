"""Where neurons sit: on a grid of minicolumns, on a line, or at the user's own coordinates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from brian2 import Quantity, um

from brian2wiring import InputError
from brian2wiring.errors import suggestion
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.frozen import Frozen, FrozenDict
from brian2wiring.support.kernels import kernel
from brian2wiring.support.quantities import (
    check_moderate,
    magnitude,
    magnitudes,
    whole_number,
)
from skeletons.description.parts import NeuronType
from skeletons.description.sheets import Areas, Sheet, Unplaced


@dataclass(frozen=True)
class Grid(Frozen):
    """Minicolumns that are all alike, the one in ``row`` and ``column`` at x, y = column, row × spacing.

    ``per_column`` counts recurrent neurons. Without it, the skeleton's own number is used.

    Parameters
    ----------
    rows, columns : int
        The number of minicolumns along y and along x.
    per_column : int, optional
        The recurrent neurons in each minicolumn. By default, the skeleton's own number.
    spacing : Quantity, default 60 * um
        The distance between neighbouring minicolumns.
    periodic : bool, default False
        Whether opposite borders are joined, so that distances wrap around.
    """

    rows: int
    columns: int
    per_column: int | None = None
    spacing: Quantity = field(default_factory=lambda: 60 * um, compare=False)
    periodic: bool = False
    spacing_um: float = field(init=False, repr=False)

    def __post_init__(self) -> None:
        for name in ("rows", "columns") + (() if self.per_column is None else ("per_column",)):
            object.__setattr__(self, name, whole_number(getattr(self, name), name))
        object.__setattr__(self, "spacing_um", magnitude(self.spacing, "um", "spacing", positive=True))
        check_moderate(self.spacing, "spacing", positive=True)
        if not isinstance(self.periodic, bool):
            raise InputError(f"periodic is {self.periodic!r}, but must be true or false.")
        self._freeze()

    def __str__(self) -> str:
        return f"{self.rows}×{self.columns} minicolumns" + " with periodic borders" * self.periodic

    def chosen(self, name: str, columns: Sequence[Sequence[int]]) -> list[int]:
        """The row-major numbers of the minicolumns to which the type ``name`` is restricted.

        Parameters
        ----------
        name : str
            The name of the type.
        columns : Sequence[Sequence[int]]
            The row and column of each minicolumn. Negative indices count from the far edge.

        Returns
        -------
        list[int]
        """
        for row, column in columns:
            if not (-self.rows <= row < self.rows and -self.columns <= column < self.columns):
                raise InputError(
                    f"types.{name}.columns holds [{row}, {column}], which is outside {self}. "
                    "Indices start at 0, and -1 is the last."
                )
        return sorted({row % self.rows * self.columns + column % self.columns for row, column in columns})

    def place(self, name: str, kind: NeuronType, count: int, position_um: float) -> FloatArray:
        """The x and y in µm of the ``count`` neurons of one type.

        Parameters
        ----------
        name : str
            The name of the type.
        kind : NeuronType
            The type.
        count : int
            The number of its neurons.
        position_um : float
            Its free position on a line, in µm, or NaN.

        Returns
        -------
        ndarray of float
        """
        everywhere = kind.columns is None
        places = np.arange(self.rows * self.columns) if everywhere else self.chosen(name, kind.columns or ())
        row, column = np.divmod(np.repeat(places, count // len(places)), self.columns)
        return np.column_stack([column, row]) * self.spacing_um


@dataclass(frozen=True)
class Line(Frozen):
    """Each type spread evenly along a line: its neuron k of n sits at ``length`` · k / (n + 1).

    ``recurrent`` counts the recurrent neurons, and the whole line is one minicolumn to input and output
    types. The neurons of an output type that has a ``position`` all sit there.

    Parameters
    ----------
    length : Quantity
        The length of the line, as a distance.
    recurrent : int
        The number of recurrent neurons.
    """

    length: Quantity = field(compare=False)
    recurrent: int
    length_um: float = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "recurrent", whole_number(self.recurrent, "recurrent"))
        object.__setattr__(self, "length_um", magnitude(self.length, "um", "length", positive=True))
        check_moderate(self.length, "length", positive=True)
        self._freeze()

    def __str__(self) -> str:
        return f"a line of {self.length_um:g} µm"

    def place(self, name: str, kind: NeuronType, count: int, position_um: float) -> FloatArray:
        """The x and y in µm of the ``count`` neurons of one type.

        Parameters
        ----------
        name : str
            The name of the type.
        kind : NeuronType
            The type.
        count : int
            The number of its neurons.
        position_um : float
            Its free position on a line, in µm, or NaN.

        Returns
        -------
        ndarray of float
        """
        points = np.zeros((count, 2))
        spread = self.length_um * np.arange(1, count + 1) / (count + 1)
        points[:, 0] = spread if np.isnan(position_um) else position_um
        return points


class Coordinates:
    """The user's own positions: for each type, one row of x and y for each of its neurons.

    These rows decide how many neurons there are, in place of prevalences and ``per_column``.

    Parameters
    ----------
    positions : Mapping[str, Quantity]
        For each type, distances with shape (neurons, 2).

    Examples
    --------
    >>> layout = Coordinates({"in": [[0, 0]] * um, "E": [[10, 0], [25, 40]] * um})
    """

    def __init__(self, positions: Mapping[str, Quantity]) -> None:
        if not isinstance(positions, Mapping):
            raise InputError('positions must map each type to its points, as in {"E": [[0, 0]] * um}.')
        self._points_um = FrozenDict(
            {name: _points(each, f"positions.{name}") for name, each in positions.items()}
        )
        self._identity = frozenset((name, points.tobytes()) for name, points in self.points_um.items())

    @property
    def points_um(self) -> Mapping[str, FloatArray]:
        """For each type, the x and y of its neurons in µm."""
        return self._points_um

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Coordinates) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __str__(self) -> str:
        return "given coordinates"

    def __repr__(self) -> str:
        return f"<Coordinates of {sum(map(len, self.points_um.values())):,} neurons>"

    def counts(self, names: Sequence[str]) -> list[int]:
        """The number of neurons of each type, once it is clear that these are the types placed.

        Parameters
        ----------
        names : Sequence[str]
            The names of the types, in order.

        Returns
        -------
        list[int]
        """
        if unknown := list(self.points_um.keys() - set(names)):
            hint = suggestion(unknown[0], names)
            raise InputError(f'The coordinates name the type "{unknown[0]}", which is not defined.{hint}')
        if missing := list(set(names) - self.points_um.keys()):
            raise InputError(f'The coordinates lack the type "{missing[0]}". Give it at least one point.')
        return [len(self.points_um[name]) for name in names]

    def place(self, name: str, kind: NeuronType, count: int, position_um: float) -> FloatArray:
        """The x and y in µm of the ``count`` neurons of one type.

        Parameters
        ----------
        name : str
            The name of the type.
        kind : NeuronType
            The type.
        count : int
            The number of its neurons.
        position_um : float
            Its free position on a line, in µm, or NaN.

        Returns
        -------
        ndarray of float
        """
        return self.points_um[name]


Layout = Grid | Line | Coordinates | Sheet | Areas | Unplaced


def is_layout_of_paper(layout: Layout) -> bool:
    """Whether it is a grid with open borders, a line or given coordinates."""
    return not layout.periodic if isinstance(layout, Grid) else isinstance(layout, Line | Coordinates)


def _points(points: Quantity, name: str) -> FloatArray:
    points_um = magnitudes(points, "um", name)
    check_moderate(points, name)
    # Rounding to a femtometre removes the noise of the change of unit, so that files hold what was given.
    points_um = np.round(points_um, 9) + 0.0
    if points_um.ndim != 2 or points_um.shape[1] != 2 or not len(points_um):
        raise InputError(f"{name} has shape {points_um.shape}, but needs a row of x and y for each neuron.")
    return points_um


@kernel
def largest_remainder(prevalences: FloatArray, total: int) -> IntArray:
    """Whole numbers in proportion to ``prevalences`` that add up to ``total``, each at least 1."""
    quotas = total * prevalences / prevalences.sum()
    counts = np.maximum(np.floor(quotas), 1).astype(np.int64)
    while counts.sum() < total:
        counts[np.argmax(quotas - counts)] += 1
    while counts.sum() > total:
        counts[np.argmin(np.where(counts > 1, quotas - counts, np.inf))] -= 1
    return counts
