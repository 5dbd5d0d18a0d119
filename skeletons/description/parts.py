"""The neuron types and the three weights of a skeleton."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from numbers import Real

import numpy as np
from brian2 import Quantity

from brian2wiring import InputError, NeuronModel
from brian2wiring.errors import suggestion
from brian2wiring.neurons import ROLES
from brian2wiring.support.quantities import magnitude, magnitudes, whole_number

RECURRENT = ("excitatory", "inhibitory")
#: The roles that send synapses, each with a weight of its own.
SENDING = ("input", *RECURRENT)


@dataclass(frozen=True)
class NeuronType:
    """One type of neuron: its role, and how many of it there are.

    Parameters
    ----------
    role : str
        ``"input"``, ``"excitatory"``, ``"inhibitory"`` or ``"output"``.
    prevalence : float, optional
        For a recurrent type, its abundance relative to the others: a share or a count of cells.
    per_column : int, optional
        For an input or output type, its neurons in each minicolumn.
    columns : list of [int, int], optional
        The row and column of each minicolumn that holds this input or output type; by default, all. Negative
        indices count from the far edge, so a corner stays a corner as the grid grows.
    position : Quantity, optional
        Where on a `Line` the neurons of this output type sit.
    model : NeuronModel, optional
        By default GLIF1, with the constants for the role.

    Raises
    ------
    InputError
        If an argument that the role needs is missing, or one is given that it does not take.

    Examples
    --------
    >>> pyramidal = NeuronType("excitatory", prevalence=0.8)
    >>> top_right = NeuronType("input", per_column=1, columns=[[0, -1]])
    """

    role: str
    prevalence: float | None = None
    per_column: int | None = None
    columns: Sequence[Sequence[int]] | None = None
    position: Quantity | None = field(default=None, hash=False)
    model: NeuronModel | None = None

    def __post_init__(self) -> None:
        if self.role not in ROLES:
            raise InputError(f'role is "{self.role}", which is not a role.{suggestion(self.role, ROLES)}')
        if self.role in RECURRENT:
            self._check_recurrent()
        else:
            self._check_peripheral()
        if self.position is not None:
            if self.role != "output":
                raise InputError("position is given, but only an output type has a free position.")
            if np.ndim(magnitudes(self.position, "um", "position")):
                raise InputError("position must be one distance along the line.")
        if not isinstance(self.model, NeuronModel | None):
            raise InputError(f"model is {self.model!r}, but must be a NeuronModel.")
        if self.model is not None and self.role == "input":
            raise InputError("model is given, but an input type fires when told to. Remove it.")

    def _check_recurrent(self) -> None:
        for name in ("per_column", "columns"):
            if getattr(self, name) is not None:
                raise InputError(f"{name} is for input and output types. Give this type a prevalence only.")
        value = self.prevalence
        if value is None:
            raise InputError(f"prevalence is missing, but an {self.role} type needs one, such as 0.2.")
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < inf:
            raise InputError(f"prevalence is {value!r}, but must be a number that is not negative.")
        object.__setattr__(self, "prevalence", float(value))

    def _check_peripheral(self) -> None:
        if self.prevalence is not None:
            raise InputError(f"prevalence is for recurrent types. Give an {self.role} type per_column.")
        if self.per_column is None:
            raise InputError(f"per_column is missing, but an {self.role} type needs it, such as 1.")
        object.__setattr__(self, "per_column", whole_number(self.per_column, "per_column"))
        if self.columns is not None:
            object.__setattr__(self, "columns", _index_pairs(self.columns))

    @property
    def position_um(self) -> float:
        """`position` as a plain number, or NaN."""
        if self.position is None:
            return np.nan
        return float(np.copysign(magnitude(abs(self.position), "um", "position"), float(self.position)))


def _index_pairs(columns: Sequence[Sequence[int]]) -> tuple[tuple[int, int], ...]:
    try:
        pairs = np.asarray(columns)
    except ValueError:
        pairs = np.zeros(0)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or pairs.dtype.kind not in "iu" or not len(pairs):
        raise InputError(f"columns is {columns!r}, but must list [row, column] pairs, such as [[0, -1]].")
    return tuple((row, column) for row, column in pairs.tolist())


@dataclass(frozen=True)
class Weights:
    """The peak current of one synapse, by the role of its source. All three are magnitudes.

    Parameters
    ----------
    input, excitatory, inhibitory : Quantity
        The current for a source of that role, such as ``15*pA``. None is negative.
    """

    input: Quantity = field(hash=False)
    excitatory: Quantity = field(hash=False)
    inhibitory: Quantity = field(hash=False)

    def __post_init__(self) -> None:
        self.in_pA()

    def in_pA(self) -> list[float]:
        """The three as plain numbers."""
        return [magnitude(getattr(self, role), "pA", f"weights.{role}") for role in SENDING]
