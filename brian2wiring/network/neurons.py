"""The neurons of a network: who they are, where they sit and which model they follow."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import replace
from fnmatch import translate
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from brian2wiring.errors import InputError, counted, require_instance, suggestion
from brian2wiring.models import GLIF1, GLIF1_INHIBITORY, NeuronModel
from brian2wiring.network.connections import joined_columns
from brian2wiring.network.space import Torus, offsets_um
from brian2wiring.network.stimulation import Stimulation
from brian2wiring.support.arrays import FloatArray, IntArray, TextArray, column, same_columns, text_column
from brian2wiring.support.quantities import fraction

ROLES = ("input", "excitatory", "inhibitory", "output")
COLUMNS = ("name", "type", "role", "x_um", "y_um")

#: The shortest and the longest time step.
LEAST_DT_MS, MOST_DT_MS = 1e-6, 1e6

#: One model for all neurons, or a model for each of some types or roles.
Models = NeuronModel | Mapping[str, NeuronModel]
#: A type, a role, a name or a pattern; several of them; indices; or a mask.
Selection = str | Iterable[str] | ArrayLike


class Neurons:
    """Read-only columns, one entry a neuron. A single value stands for all.

    Without ``type``, the role serves as type. An unknown position is NaN. ``extra`` holds further
    columns, and ``models`` a neuron model for each type or role that does not follow GLIF1.

    Parameters
    ----------
    name : array_like
        A different name for each neuron, with shape (neurons,).
    type : array_like, optional
        The type of each neuron. By default its role.
    role : array_like, default "excitatory"
        The role of each neuron: ``"input"``, ``"excitatory"``, ``"inhibitory"`` or ``"output"``.
    x_um : array_like, default np.nan
        That coordinate of each neuron, in µm. NaN stands for unknown.
    y_um : array_like, default np.nan
        That coordinate of each neuron, in µm. NaN stands for unknown.
    extra : Mapping[str, ArrayLike], optional
        Further columns, by name.
    models : NeuronModel or dict, optional
        One model for all neurons, or a model for each type or role named.
    periodic : sequence of tuple, optional
        Rectangles whose opposite borders are joined, each as x, y, width and height in µm. Distances
        within one go the short way round.

    Raises
    ------
    InputError
        If two neurons share a name, a role is unknown, or a column has the wrong length.

    Examples
    --------
    >>> neurons = Neurons(["touch", "AVA", "AVB"], role=["input", "excitatory", "excitatory"])
    >>> neurons.indices("excitatory").tolist()
    [1, 2]
    """

    #: Currents, noise, background input, silencing and values for each neuron.
    stimulation: Stimulation
    #: The time step of the network that the neurons belong to, if it has one.
    dt_ms: float | None = None
    # Whether they were read from a Brian2 script, whose equations did not come along.
    _lack_their_model = False

    def __init__(
        self,
        name: ArrayLike,
        type: ArrayLike | None = None,
        role: ArrayLike = "excitatory",
        x_um: ArrayLike = np.nan,
        y_um: ArrayLike = np.nan,
        *,
        extra: Mapping[str, ArrayLike] | None = None,
        models: Models | None = None,
        periodic: Iterable[tuple[float, float, float, float]] = (),
    ) -> None:
        size = np.size(np.asarray(name, dtype=object))
        self.name: TextArray = text_column(name, size, "name")
        self.role: TextArray = text_column(role, size, "role")
        self.type: TextArray = self.role if type is None else text_column(type, size, "type")
        self.x_um: FloatArray = column(x_um, size, "x_um", float)
        self.y_um: FloatArray = column(y_um, size, "y_um", float)
        further = {key: column(values, size, key) for key, values in (extra or {}).items()}
        self.stimulation, self._annotations = Stimulation.from_columns(further, size)
        self.models: dict[str, NeuronModel] = _by_key(models)
        self.periodic = tuple(map(_checked_torus, periodic))
        self._taken: dict[str, Neurons] = {}
        self._by_step: dict[float | None, Neurons] = {}
        if not self._by_name.is_unique:
            raise InputError(f'Two neurons are named "{self.name[self._by_name.duplicated()][0]}".')
        if unknown := list(set(pd.unique(self.role)) - set(ROLES)):
            raise InputError(f'"{unknown[0]}" is not a role.{suggestion(unknown[0], ROLES)}')
        if taken := list(further.keys() & set(COLUMNS)):
            raise InputError(f'A further column of the neurons cannot be called "{taken[0]}".')

    def __len__(self) -> int:
        return len(self.name)

    def __repr__(self) -> str:
        return f"<Neurons: {len(self):,} of {counted(len(self.types), 'type')}>"

    def _repr_html_(self) -> str | None:
        return self.to_frame()._repr_html_()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Neurons):
            return NotImplemented
        ours, theirs = self._columns(), other._columns()
        alike = (self.models, self.periodic) == (
            other.models,
            other.periodic,
        ) and ours.keys() == theirs.keys()
        return alike and all(same_columns(ours[key], theirs[key]) for key in ours)

    def _columns(self) -> dict[str, NDArray[Any]]:
        return {**{key: getattr(self, key) for key in COLUMNS}, **self.extra}

    @property
    def extra(self) -> dict[str, NDArray[Any]]:
        """The further columns, with `stimulation` under the names that it has in files."""
        return self._annotations | self.stimulation.to_columns()

    def distance_um(self, first: ArrayLike, second: ArrayLike) -> FloatArray:
        """The distance in the plane between somata, the short way round where borders are periodic.

        Parameters
        ----------
        first, second : array_like
            Indices of neurons, in shapes that broadcast together.

        Returns
        -------
        ndarray of float
        """
        points = np.column_stack([self.x_um, self.y_um])
        offsets = offsets_um(points[np.asarray(first)], points[np.asarray(second)], self.periodic)
        return np.hypot(offsets[..., 0], offsets[..., 1])

    @cached_property
    def _by_name(self) -> pd.Index:
        return pd.Index(self.name, dtype=object)

    @cached_property
    def _type_codes(self) -> tuple[IntArray, TextArray]:
        return pd.factorize(self.type)

    @property
    def type_index(self) -> IntArray:
        """For each neuron, the place of its type in `types`."""
        return self._type_codes[0]

    @cached_property
    def types(self) -> tuple[str, ...]:
        """The types, in the order in which they first appear."""
        return tuple(self._type_codes[1])

    @cached_property
    def type_roles(self) -> tuple[str, ...]:
        """The role of the first neuron of each of `types`."""
        return tuple(self.role[np.unique(self.type_index, return_index=True)[1]])

    @cached_property
    def inputs(self) -> IntArray:
        """The indices of the input neurons."""
        return np.flatnonzero(self.role == "input")

    @cached_property
    def outputs(self) -> IntArray:
        """The indices of the output neurons."""
        return np.flatnonzero(self.role == "output")

    def named(self, names: ArrayLike) -> IntArray:
        """The index of the neuron of each of ``names``.

        Parameters
        ----------
        names : array_like
            Names of neurons.

        Returns
        -------
        ndarray of int

        Raises
        ------
        InputError
            If the selection names something that the network lacks.
        """
        wanted = text_column(names, np.size(np.asarray(names, dtype=object)), "names")
        found = self._by_name.get_indexer(wanted)
        if len(unknown := wanted[found < 0]):
            raise InputError(f'There is no neuron named "{unknown[0]}".{suggestion(unknown[0], self.name)}')
        return found

    def indices(self, selection: Selection) -> IntArray:
        """The indices of a type, a role or a name (tried in that order), or of several; or of a mask.

        Any other text with ``*`` or ``?`` is a pattern for types and names, such as ``"DD*"``.
        Whole numbers are indices, unless one is too large for that and is a name, as a FlyWire id is.

        Parameters
        ----------
        selection : str or array_like
            A type, a role or a neuron's name; a list of those; indices; or a mask over the neurons.

        Returns
        -------
        ndarray of int

        Raises
        ------
        InputError
            If the selection names something that the network lacks.
        """
        if isinstance(selection, str):
            if selection in ("input", "output") and selection not in self.types:
                return self.inputs if selection == "input" else self.outputs
            if selection in self.types:
                return np.flatnonzero(self.type_index == self.types.index(selection))
            if selection in ROLES:
                return np.flatnonzero(self.role == selection)
            if selection in self._by_name:
                return self.named([selection])
            if re.search(r"[*?]", selection) and len(matching := self._matching(selection)):
                return matching
            hint = suggestion(selection, [*self.types, *ROLES, *self.name[:10_000]])
            raise InputError(f'"{selection}" is no type, role or neuron of this network.{hint}')
        chosen = np.asarray(list(selection) if isinstance(selection, set) else selection)
        if chosen.size and chosen.dtype.kind in "UO":
            return pd.unique(np.concatenate([self.indices(str(each)) for each in chosen.flat]))
        if chosen.size and chosen.dtype.kind in "iu" and chosen.max() >= len(self):
            ids = np.atleast_1d(chosen).astype(str).astype(object)
            if self._by_name.isin(ids[np.atleast_1d(chosen) >= len(self)]).any() or chosen.max() >= 2**31:
                return self.named(ids)
        try:
            return np.atleast_1d(np.arange(len(self))[chosen if chosen.size else []])
        except IndexError as error:
            raise InputError(f"These are not indices of the {len(self)} neurons: {error}.") from None

    def _matching(self, pattern: str) -> IntArray:
        """The neurons whose type or name fits a pattern, in which brackets stand for themselves."""
        fits = re.compile(translate(pattern.replace("[", "[[]"))).match
        by_type = np.array([bool(fits(name)) for name in self.types], bool)
        by_name = np.array([bool(fits(name)) for name in self.name], bool)
        return np.flatnonzero(by_type[self.type_index] | by_name)

    def take(self, selection: Selection) -> Neurons:
        """Only the chosen neurons, in the order chosen.

        Parameters
        ----------
        selection : str or array_like
            A type, a role or a neuron's name; a list of those; indices; or a mask over the neurons.

        Returns
        -------
        Neurons

        Raises
        ------
        InputError
            If the selection names something that the network lacks.
        """
        if isinstance(selection, str):
            if selection not in self._taken:
                self._taken[selection] = self.take(self.indices(selection))
            return self._taken[selection]
        chosen = self.indices(selection)
        columns = {key: getattr(self, key)[chosen] for key in COLUMNS}
        return self.replace(**columns, extra={key: values[chosen] for key, values in self.extra.items()})

    def replace(self, **changes: Any) -> Neurons:
        """A copy with other values for some arguments of the constructor, or for ``stimulation``.

        Parameters
        ----------
        **changes : object
            New values, by the name of the argument.

        Returns
        -------
        Neurons
        """
        stimulation = changes.pop("stimulation", None)
        kept = {key: getattr(self, key) for key in (*COLUMNS, "extra", "models", "periodic")}
        neurons = Neurons(**kept | changes)
        # Waveforms are the one part of the stimulation that the columns do not carry.
        neurons.stimulation = stimulation or replace(
            neurons.stimulation, waveforms=self.stimulation.waveforms
        )
        neurons.dt_ms = self.dt_ms
        neurons._lack_their_model = self._lack_their_model and "models" not in changes
        return neurons

    def _with_roles(self, role: ArrayLike) -> Neurons:
        """With other roles, which also become the types of neurons that have no others."""
        return self.replace(role=role, type=None if np.array_equal(self.type, self.role) else self.type)

    def _followed_by(self, added: Neurons) -> Neurons:
        """These neurons and then others, whose models are left behind."""
        columns = {key: np.concatenate([getattr(self, key), getattr(added, key)]) for key in COLUMNS}
        return self.replace(
            **columns, extra=joined_columns([self.extra, added.extra], [len(self), len(added)])
        )

    def _with_step(self, dt_ms: float | None) -> Neurons:
        """The neurons for a network of that time step.

        It is one object each time, since caches go by that.
        """
        if dt_ms is not None:
            dt_ms = checked_step_ms(fraction(dt_ms, "dt_ms", np.inf), "dt_ms")
        if dt_ms == self.dt_ms:
            return self
        if dt_ms not in self._by_step:
            twin = self._by_step[dt_ms] = copy(self)
            twin.dt_ms, twin._taken, twin._by_step = dt_ms, {}, {}
        return self._by_step[dt_ms]

    def with_models(self, models: Models) -> Neurons:
        """A copy in which all neurons, or those of the types and roles named, follow other models.

        Parameters
        ----------
        models : NeuronModel or dict
            One model for all neurons, or a model for each type or role named.

        Returns
        -------
        Neurons

        Raises
        ------
        InputError
            If the selection names something that the network lacks.
        """
        if isinstance(models, NeuronModel):
            return self._checked_for(self.replace(models=models))
        chosen = _by_key(models)
        if offending := list(chosen.keys() - {*self.types, *ROLES}):
            key = offending[0]
            raise InputError(f'"{key}" is no type or role.{suggestion(key, [*self.types, *ROLES])}')
        overruled = {name for name, role in zip(self.types, self.type_roles, strict=True) if role in chosen}
        kept = {key: model for key, model in self.models.items() if key not in overruled}
        return self._checked_for(self.replace(models=kept | chosen))

    def _checked_for(self, remodelled: Neurons) -> Neurons:
        """The neurons with new models, unless those would read one of their own values in another unit."""
        for name, values in self.stimulation.values.items():
            for model in self.models_of(valued := np.flatnonzero(~np.isnan(values))):
                for new in remodelled.models_of(np.intersect1d(valued, self.populations[model])):
                    if name in model.settable and new.settable.get(name) is not model.settable[name]:
                        raise InputError(
                            f"Some neurons have their own {name}, which the new model lacks or has in "
                            "another unit. Choose the models first, and give the values afterwards."
                        )
        return remodelled

    @cached_property
    def populations(self) -> dict[NeuronModel, IntArray]:
        """The neurons that follow each model, ordered by type. Input neurons follow none."""
        role_index, roles = pd.factorize(self.role)
        kind = self.type_index * len(roles) + role_index
        order = np.argsort(kind, kind="stable")
        members: dict[NeuronModel, list[IntArray]] = {}
        for alike in np.split(order, np.flatnonzero(np.diff(kind[order])) + 1) if len(self) else []:
            role = self.role[alike[0]]
            if role != "input":
                default = self.models.get(role, GLIF1_INHIBITORY if role == "inhibitory" else GLIF1)
                members.setdefault(self.models.get(self.type[alike[0]], default), []).append(alike)
        return {model: np.concatenate(parts) for model, parts in members.items()}

    def models_of(self, indices: IntArray) -> list[NeuronModel]:
        """The different models that some neurons follow.

        Parameters
        ----------
        indices : ndarray of int
            The indices of the neurons.

        Returns
        -------
        list[NeuronModel]
        """
        chosen = np.zeros(len(self), bool)
        chosen[indices] = True
        return [model for model, members in self.populations.items() if chosen[members].any()]

    def to_frame(self) -> pd.DataFrame:
        """One row a neuron: ``name, type, role, x_um, y_um`` and the further columns."""
        return pd.DataFrame(self._columns())

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, *, models: Models | None = None) -> Neurons:
        """The reverse of `to_frame`. Only ``name`` is required.

        Parameters
        ----------
        frame : pd.DataFrame
            One row for each neuron, with ``name`` and any of ``type``, ``role``, ``x_um``, ``y_um`` and
            further columns.
        models : NeuronModel or dict, optional
            One model for all neurons, or a model for each type or role named.

        Returns
        -------
        Neurons
        """
        if "name" not in frame.columns:
            raise InputError(f'The neurons need a column "name", but have {list(frame.columns)}.')
        columns = {str(key): frame[key].to_numpy() for key in frame.columns}
        known = {key: columns.pop(key) for key in COLUMNS if key in columns}
        return cls(**known, extra=columns, models=models)


def checked_step_ms(dt_ms: float, name: str) -> float:
    """A time step that lies within the limits."""
    if not LEAST_DT_MS <= dt_ms <= MOST_DT_MS:
        raise InputError(
            f"{name} is {dt_ms:g} ms, but a time step must lie between {LEAST_DT_MS:g} and {MOST_DT_MS:g} ms."
        )
    return dt_ms


def _checked_torus(rectangle: ArrayLike) -> Torus:
    numbers = column(rectangle, 4, "Each entry of periodic", float)
    if not np.isfinite(numbers).all() or (numbers[2:] <= 0).any():
        raise InputError(f"periodic holds {rectangle!r}, but needs x, y, and a width and height above 0.")
    return Torus(*numbers.tolist())


def require_neurons(neurons: object) -> None:
    """Refuse anything but `Neurons`, such as the table that they belong to."""
    require_instance(neurons, Neurons, "neurons", "the Neurons of a network, as in table.neurons")


def _by_key(models: Models | None) -> dict[str, NeuronModel]:
    if isinstance(models, NeuronModel):
        return dict.fromkeys(ROLES[1:], models)
    if models is None:
        return {}
    if not isinstance(models, Mapping) or not all(isinstance(m, NeuronModel) for m in models.values()):
        raise InputError("models must be a NeuronModel, or a dictionary from types or roles to such.")
    return dict(models)
