"""The three ways in which neurons are joined, each in a table of its own. Neurons are given by index."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from brian2 import Quantity
from numpy.typing import ArrayLike, NDArray

from brian2wiring.errors import InputError, suggestion
from brian2wiring.models import SynapseModel
from brian2wiring.models.builtin import BUILTIN_SYNAPSE_MODELS, synapse_model_name
from brian2wiring.network.merging import merge_rows
from brian2wiring.support.arrays import BoolArray, FloatArray, IntArray, TextArray, column, same_columns

Rows = IntArray | BoolArray | slice


class _Table:
    """Read-only columns of one length. The first two hold the neurons at the ends."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    ENDS: ClassVar[tuple[str, str]] = ("pre", "post")

    def __post_init__(self) -> None:
        for name, values in self.columns().items():
            if values.flags.writeable:
                object.__setattr__(self, name, column(values, len(self), name))

    def __len__(self) -> int:
        return len(getattr(self, self.ENDS[0]))

    def __eq__(self, other: object) -> bool:
        """The same rows, in any order."""
        if not isinstance(other, type(self)):
            return NotImplemented
        ours, theirs = (each.take(np.lexsort(each.ends[::-1]))._compared() for each in (self, other))
        return ours.keys() == theirs.keys() and all(same_columns(ours[key], theirs[key]) for key in ours)

    def _compared(self) -> dict[str, NDArray[Any]]:
        return self.columns()

    @property
    def ends(self) -> tuple[IntArray, IntArray]:
        """The neurons at the two ends of each row."""
        return getattr(self, self.ENDS[0]), getattr(self, self.ENDS[1])

    def columns(self) -> dict[str, NDArray[Any]]:
        """The fields that are arrays."""
        held = ((each.name, getattr(self, each.name)) for each in fields(self))
        return {name: values for name, values in held if isinstance(values, np.ndarray) and values.ndim}

    def take(self, rows: Rows) -> Self:
        """Only the rows of a mask, or of indices."""
        return replace(self, **{name: values[rows] for name, values in self.columns().items()})

    def renumbered(self, new_index: IntArray) -> Self:
        """With each neuron under its new index. The rows of a neuron whose new index is -1 go."""
        first, second = (new_index[end].astype(np.int32) for end in self.ends)
        moved = replace(self, **dict(zip(self.ENDS, (first, second), strict=True)))
        return moved if (kept := (first >= 0) & (second >= 0)).all() else moved.take(kept)

    def repeated(self, starts: IntArray) -> Self:
        """One copy of the rows for each start, which is added to the indices of their neurons."""
        columns = {
            name: (values + starts[:, None]).ravel() if name in self.ENDS else np.tile(values, len(starts))
            for name, values in self.columns().items()
        }
        return replace(self, **columns)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The rows of one part after those of another."""
        columns = [part.columns() for part in parts]
        return replace(parts[0], **{key: np.concatenate([own[key] for own in columns]) for key in columns[0]})


def _no_neurons() -> IntArray:
    return np.zeros(0, np.int32)


@dataclass(frozen=True, eq=False)
class JunctionTable(_Table):
    """Gap junctions, with one row for each pair of neurons. A junction conducts both ways."""

    ENDS = ("first", "second")

    first: IntArray = field(default_factory=_no_neurons)
    second: IntArray = field(default_factory=_no_neurons)
    conductance_nS: FloatArray = field(default_factory=lambda: np.zeros(0))

    def merged(self) -> JunctionTable:
        """In order, with the lower index first, and with the conductances of one pair added up."""
        first, second = np.sort(self.ends, axis=0).astype(np.int64)
        pairs, row = np.unique((first << 32) + second, return_inverse=True)
        ends = (pairs >> 32).astype(np.int32), (pairs & 2**32 - 1).astype(np.int32)
        return JunctionTable(*ends, np.bincount(row, self.conductance_nS, len(pairs)).astype(float))

    def renumbered(self, new_index: IntArray) -> JunctionTable:
        return super().renumbered(new_index).merged()


@dataclass(frozen=True, eq=False)
class DriveTable(_Table):
    """Drives: a spike of the input neuron ``pre`` adds ``jump_mV`` to the membrane potential of ``post``."""

    pre: IntArray = field(default_factory=_no_neurons)
    post: IntArray = field(default_factory=_no_neurons)
    jump_mV: FloatArray = field(default_factory=lambda: np.zeros(0))
    delay_ms: FloatArray = field(default_factory=lambda: np.zeros(0))


NO_JUNCTIONS, NO_DRIVES = JunctionTable(), DriveTable()


@dataclass(frozen=True, eq=False)
class ConnectionTable(_Table):
    """Chemical synapses, with one row for each connected ordered pair of neurons."""

    pre: IntArray
    post: IntArray
    #: The number of synapses, and the weight of one, which is negative for inhibition.
    count: IntArray
    weight_pA: FloatArray
    delay_ms: FloatArray
    #: Which of the rows of weight 0 inhibit. None stands for none.
    inhibits_at_zero: BoolArray | None = None
    #: The name of each row's synapse model, or "" for static synapses. None stands for all static.
    model: TextArray | None = None
    #: The models by name, beside the built-in ones.
    models: Mapping[str, SynapseModel] = field(default_factory=dict)
    #: The user's further columns.
    extra: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    #: What a weight of 1 is. None stands for the ``weight_unit`` of each target's model.
    unit: Quantity | None = None

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ConnectionTable):
            return NotImplemented
        return repr(self.unit) == repr(other.unit) and super().__eq__(other)

    def _compared(self) -> dict[str, NDArray[Any]]:
        """A model counts by what it is, unless the table has only its name."""
        known = BUILTIN_SYNAPSE_MODELS | dict(self.models)
        index, names = pd.factorize(self.model_names)
        models = np.array([known.get(name, name) for name in names], object)[index]
        further = {f"extra {name}": values for name, values in self.extra.items()}
        return self.columns() | further | {"inhibits_at_zero": self.inhibits, "model": models}

    @property
    def inhibits(self) -> BoolArray:
        """Which rows inhibit, whatever the size of their weight."""
        negative = self.weight_pA < 0
        return negative if self.inhibits_at_zero is None else negative | self.inhibits_at_zero

    @property
    def model_names(self) -> TextArray:
        """`model`, also where all synapses are static."""
        return np.broadcast_to(np.array("", object), len(self)) if self.model is None else self.model

    def indexed_models(self) -> tuple[IntArray | None, list[SynapseModel | None]]:
        """The place of each row's model, or None if all are static, in a list that begins with None."""
        if self.model is None:
            return None, [None]
        index, found = pd.factorize(self.model)
        places, names = pd.factorize(np.array(["", *found], object))
        known = BUILTIN_SYNAPSE_MODELS | dict(self.models)
        if unknown := [name for name in names[1:] if name not in known]:
            hint = suggestion(unknown[0], known)
            raise InputError(f'synapse.model holds "{unknown[0]}", which is not in synapse_models.{hint}')
        return places[1:][index].astype(np.int32), [None, *(known[name] for name in names[1:])]

    def take(self, rows: Rows) -> Self:
        further = {name: column(v := values[rows], len(v), name) for name, values in self.extra.items()}
        return replace(super().take(rows), extra=further)

    def repeated(self, starts: IntArray) -> Self:
        further = {name: np.tile(values, len(starts)) for name, values in self.extra.items()}
        return replace(super().repeated(starts), extra=further)

    def with_weights(self, weight_pA: ArrayLike) -> Self:
        """With other weights. A row whose new weight is 0 keeps its sign."""
        weights = column(weight_pA, len(self), "weight_pA", float)
        at_zero = self.inhibits & (weights == 0)
        return replace(self, weight_pA=weights, inhibits_at_zero=at_zero if at_zero.any() else None)

    def with_counts(self, counts: IntArray) -> Self:
        """With other numbers of synapses. Rows that are left with none go."""
        return replace(self, count=counts.astype(np.int32)).take(counts > 0)

    def with_model(self, rows: Rows, model: SynapseModel) -> Self:
        """With a synapse model on some rows."""
        names = np.array(self.model_names, object)
        names[rows] = name = synapse_model_name(model, self.models)
        used = set(pd.unique(names))
        models = {key: each for key, each in {**self.models, name: model}.items() if key in used}
        return replace(self, model=names, models=models)

    def with_models_of(self, others: ConnectionTable, type_index: IntArray) -> Self:
        """New connections as they would be among ``others``: in their unit, and with their synapse models.

        A row gets the model that its pair has there, or else the commonest of its pair of types, or its own.
        """
        if others.model is None:
            return replace(self, unit=others.unit)
        models = dict(others.models)
        names = self._names_among(models)
        for index in (type_index.astype(np.int64), np.arange(len(type_index))):
            theirs, ours = ((index[each.pre] << 32) + index[each.post] for each in (others, self))
            counts = pd.DataFrame({"ends": theirs, "model": others.model}).value_counts().reset_index()
            commonest = counts.drop_duplicates("ends").set_index("ends")["model"].reindex(ours)
            names = np.where(commonest.isna(), names, commonest.to_numpy(object))
        return replace(self, model=names, models=models, unit=others.unit)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The rows of one part after those of another, in the unit of the first.

        A further column is empty in the parts that lack it.
        """
        models: dict[str, SynapseModel] = {}
        has_models = any(part.model is not None for part in parts)
        has_signs = any(part.inhibits_at_zero is not None for part in parts)
        alike = [
            replace(
                part,
                model=part._names_among(models) if has_models else None,
                inhibits_at_zero=part.inhibits & (part.weight_pA == 0) if has_signs else None,
            )
            for part in parts
        ]
        further = joined_columns([part.extra for part in parts], list(map(len, parts)))
        return replace(super().joined(alike), models=models, extra=further)

    def _names_among(self, models: dict[str, SynapseModel]) -> TextArray:
        """The name of each row's model in ``models``, to which this table's own are added."""
        names = np.array(self.model_names, object)
        for name, model in self.models.items():
            shared = name if models.get(name, model) == model else synapse_model_name(model, models)
            models[shared], names[self.model_names == name] = model, shared
        return names

    def merged(self, n_neurons: int, takes_first_model: bool = False) -> Self:
        """With the rows of one pair added up, by the rules of `SynapseTable.from_rows`."""
        if self.model is not None and not takes_first_model:
            pairs = self.pre.astype(np.int64) * n_neurons + self.post
            kinds = pd.DataFrame({"pair": pairs, "model": self.model})[self.count > 0].drop_duplicates()
            if len(mixed := kinds["pair"][kinds["pair"].duplicated()]):
                raise InputError(
                    "The rows from neuron {} to neuron {} have different synapse models, and so cannot be "
                    "added up. Give them one.".format(*divmod(mixed.iloc[0], n_neurons))
                )
        own = self.columns()
        # No further column can have one of these names, which may otherwise be the user's.
        hidden = {key: own.pop(key) for key in ("model", "inhibits_at_zero") if key in own}
        rows = merge_rows({**self.extra, **own, **{f"\0{k}": v for k, v in hidden.items()}}, n_neurons)
        if len(rows["count"]) and rows["count"].max() > np.iinfo(np.int32).max:
            raise InputError(f"The rows of one pair add up to over {np.iinfo(np.int32).max:,} synapses.")
        changed: dict[str, Any] = {key: rows.pop(key) for key in own} | {
            key: rows.pop(f"\0{key}") for key in hidden
        }
        changed["count"] = changed["count"].astype(np.int32, copy=False)
        if "inhibits_at_zero" in changed:
            changed["inhibits_at_zero"] = changed["inhibits_at_zero"] & (changed["weight_pA"] == 0)
        return replace(self, **changed, extra={k: column(v, len(v), k) for k, v in rows.items()})


def joined_columns(parts: Sequence[Mapping[str, NDArray[Any]]], sizes: Sequence[int]) -> dict[str, Any]:
    """Further columns, one part after another. A part that lacks a column gets NaN, "" or 0 there."""
    joined = {}
    for name, like in {name: values for part in parts for name, values in part.items()}.items():
        empty = np.nan if like.dtype.kind == "f" else "" if like.dtype.kind in "OU" else 0
        pieces = [
            part[name] if name in part else np.full(size, empty, like.dtype)
            for part, size in zip(parts, sizes, strict=True)
        ]
        joined[name] = column(np.concatenate(pieces), sum(sizes), name)
    return joined
