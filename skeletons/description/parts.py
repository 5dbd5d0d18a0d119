"""The neuron types, their background input, and the three weights of a skeleton."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real

import numpy as np
from brian2 import Quantity

from brian2wiring import GLIF1, GLIF1_INHIBITORY, InputError, NeuronModel
from brian2wiring.errors import quotes_hint, suggestion
from brian2wiring.network.neurons import ROLES
from brian2wiring.support.frozen import Frozen
from brian2wiring.support.quantities import (
    LARGEST_MAGNITUDE,
    check_moderate,
    fraction,
    magnitude,
    magnitudes,
    whole_number,
)
from skeletons.description.distributions import Distribution, Value, check_value

RECURRENT = ("excitatory", "inhibitory")
#: The roles that send synapses, each with a weight of its own.
SENDING = ("input", *RECURRENT)
#: Only the ratios of prevalences count, and their sum must stay finite.
MOST_PREVALENCE = 1e300
#: The delay of a synapse, by the role of its source.
DELAYS_MS = {"input": 0.0, "excitatory": 2.0, "inhibitory": 1.0, "output": 0.0}

#: What a message calls each argument of a type that the paper's types lack. The last five need a model.
_EXTENSIONS = {
    "count": "plain numbers of neurons",
    "area": "areas",
    "depth": "depth",
    "rate": "stated rates",
    "background": "background input",
    "current": "constant currents",
    "noise": "noise currents",
    "values": "values for each neuron",
    "silenced": "silenced neurons",
}


@dataclass(frozen=True)
class Background(Frozen):
    """Poisson input from outside the network, which is independent for each neuron.

    Parameters
    ----------
    rate : Quantity
        The rate of one source.
    weight : Quantity
        The weight of one spike, in the unit of the neuron's model, negative for inhibition.
    inputs : float, default 1
        The number of sources that each neuron has.
    """

    rate: Quantity = field(hash=False)
    weight: Quantity = field(hash=False)
    inputs: float = 1

    def __post_init__(self) -> None:
        magnitude(self.rate, "Hz", "rate")
        check_moderate(self.rate, "rate")
        fraction(self.inputs, "inputs", LARGEST_MAGNITUDE)
        if isinstance(self.weight, Distribution):
            raise InputError("weight is a distribution, but that of background input is one quantity.")
        check_value(self.weight, "weight")
        self._freeze()

    @property
    def total_Hz(self) -> float:
        """The rate of all its sources together."""
        return self.inputs * magnitude(self.rate, "Hz", "rate")


@dataclass(frozen=True)
class NeuronType(Frozen):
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
    count : int, optional
        Its number of neurons on a `Sheet`, in `Areas` or `Unplaced`. It also serves as the prevalence.
    area : str, optional
        Which of the layout's `Areas` holds it.
    depth : Quantity or pair of Quantity, optional
        Its depth, or the top and the bottom of the layer over which its neurons are scattered.
    rate : Quantity, optional
        The rate at which it fires in the unscaled model, which only `Scaling` uses.
    background : Background or list of Background, optional
        Its Poisson input.
    current : Quantity or Distribution, optional
        A constant current, which charges the model's one parameter in farads.
    noise : Quantity, optional
        A white-noise current, as the standard deviation of its mean over 1 ms.
    values : dict of str to Quantity or Distribution, optional
        Parameters of the model and starting values of its variables, by name, drawn for each neuron.
    silenced : bool, default False
        Whether its neurons never fire. They keep their synapses.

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
    _: KW_ONLY
    count: int | None = None
    area: str | None = None
    depth: Quantity | tuple[Quantity, Quantity] | None = field(default=None, hash=False)
    rate: Quantity | None = field(default=None, hash=False)
    background: Background | Sequence[Background] | None = field(default=None, hash=False)
    current: Value | None = field(default=None, hash=False)
    noise: Quantity | None = field(default=None, hash=False)
    values: Mapping[str, Value] | None = field(default=None, hash=False)
    silenced: bool = False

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
            check_moderate(self.position, "position")
        if not isinstance(self.model, NeuronModel | None):
            raise InputError(f"model is {self.model!r}, but must be a NeuronModel.")
        if self.model is not None and self.role == "input":
            raise InputError("model is given, but an input type fires when told to. Remove it.")
        self._check_place()
        self._check_input()
        self._freeze()

    def _check_place(self) -> None:
        if self.count is not None:
            object.__setattr__(self, "count", whole_number(self.count, "count"))
        if not isinstance(self.area, str | None):
            raise InputError(f"area is {self.area!r}, but must be the name of an area.")
        if self.depth is not None:
            ends = (
                list(self.depth)
                if isinstance(self.depth, Sequence) or np.ndim(self.depth)
                else [self.depth] * 2
            )
            ends_um = [magnitudes(end, "um", "depth") for end in ends]
            if np.shape(ends_um) != (2,) or ends_um[0] > ends_um[1]:
                raise InputError("depth must be one distance, or two of which the first is the smaller.")
            check_moderate(Quantity(ends), "depth")
            object.__setattr__(self, "depth", tuple(ends))

    def _check_input(self) -> None:
        if not isinstance(self.silenced, bool):
            raise InputError(f"silenced is {self.silenced!r}, but must be true or false.")
        if self.background is not None:
            listed = self.background if isinstance(self.background, Sequence) else [self.background]
            if not all(isinstance(each, Background) for each in listed):
                raise InputError(
                    f"background is {self.background!r}, but must be a Background, or list such."
                )
            object.__setattr__(self, "background", tuple(listed) or None)
        if self.values is not None:
            if not isinstance(self.values, Mapping):
                raise InputError('values must map names to values, as in {"v": Normal(-58*mV, 10*mV)}.')
            object.__setattr__(self, "values", dict(self.values) or None)
        for name, value in (self.values or {}).items():
            check_value(value, f"values.{name}")
        if self.current is not None:
            check_value(self.current, "current", "pA")
        for name, unit in (("noise", "pA"), ("rate", "Hz")):
            if getattr(self, name) is not None:
                magnitude(getattr(self, name), unit, name)
                check_moderate(getattr(self, name), name)
        if self.role == "input" and (given := [name for name in list(_EXTENSIONS)[-5:] if self._has(name)]):
            raise InputError(f"{given[0]} is given, but an input type fires when told to. Remove it.")

    def _has(self, name: str) -> bool:
        return getattr(self, name) is not None and getattr(self, name) is not False

    @property
    def extensions(self) -> list[str]:
        """What the type states that those of the paper do not, in words."""
        return [words for name, words in _EXTENSIONS.items() if self._has(name)]

    @property
    def backgrounds(self) -> Sequence[Background]:
        """Each of its background inputs."""
        return self.background if isinstance(self.background, Sequence) else ()

    @property
    def effective_model(self) -> NeuronModel:
        """The model that its neurons follow, which is the default for its role unless it has its own."""
        return self.model or (GLIF1_INHIBITORY if self.role == "inhibitory" else GLIF1)

    @property
    def followed(self) -> NeuronModel:
        """The earlier name of `effective_model`."""
        return self.effective_model

    def _check_recurrent(self) -> None:
        for name in ("per_column", "columns"):
            if getattr(self, name) is not None:
                raise InputError(f"{name} is for input and output types. Give this type a prevalence only.")
        value = self.prevalence
        if value is None:
            if self.count is not None:
                return
            raise InputError(
                f"prevalence is missing, but an {self.role} type needs one, such as 0.2, or a count."
            )
        if isinstance(value, bool) or not isinstance(value, Real) or not value >= 0:
            raise InputError(
                f"prevalence is {value!r}, but must be a number that is not negative.{quotes_hint(value)}"
            )
        object.__setattr__(self, "prevalence", fraction(value, "prevalence", MOST_PREVALENCE))

    def _check_peripheral(self) -> None:
        if self.prevalence is not None:
            raise InputError(f"prevalence is for recurrent types. Give an {self.role} type per_column.")
        if self.per_column is not None:
            object.__setattr__(self, "per_column", whole_number(self.per_column, "per_column"))
        elif self.count is None:
            raise InputError(
                f"per_column is missing, but an {self.role} type needs it, such as 1, or a count."
            )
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
class Weights(Frozen):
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
        for role in SENDING:
            check_moderate(getattr(self, role), f"weights.{role}")
        self._freeze()

    def in_pA(self) -> list[float]:
        """The three as plain numbers."""
        return [magnitude(getattr(self, role), "pA", f"weights.{role}") for role in SENDING]
