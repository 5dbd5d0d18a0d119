"""A skeleton as plain, checked numbers. `Skeleton` adds sampling and files to them."""

from __future__ import annotations

import dataclasses
import logging
import math
from collections.abc import Collection, Mapping, Sequence
from html import escape
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd
from brian2 import Quantity, ms, pA, um
from numpy.typing import ArrayLike

from brian2wiring import InputError, Neurons, UnsupportedError
from brian2wiring.errors import suggestion
from brian2wiring.formats.messages import blaming
from brian2wiring.lowering.timing import check_delays
from brian2wiring.models.inputs import capacitance_of, voltage_of
from brian2wiring.network.neurons import checked_step_ms
from brian2wiring.support.arrays import BoolArray, FloatArray, IntArray
from brian2wiring.support.quantities import (
    LARGEST_MAGNITUDE,
    format_quantity,
    fraction,
    magnitude,
    whole_number,
)
from skeletons.description import pairs
from skeletons.description.distributions import Uniform, centre
from skeletons.description.entries import entry_of
from skeletons.description.inputs import with_inputs_of_types
from skeletons.description.layouts import (
    Coordinates,
    Grid,
    Layout,
    Line,
    is_layout_of_paper,
    largest_remainder,
)
from skeletons.description.parts import MOST_PREVALENCE, RECURRENT, NeuronType, Weights
from skeletons.description.projections import GapJunctions, Projection, Scaling
from skeletons.description.sheets import Areas, Sheet, Unplaced
from skeletons.description.wirings import WiringRules

#: Beyond this, the chances of a binomial distribution underflow.
MOST_DRAWS = 400
_MOST_NEURONS = 2**53
_ARGUMENTS = (
    "types",
    "sigma",
    "draws",
    "layout",
    "notes",
    "projections",
    "gap_junctions",
    "scaling",
    "dt",
    "scale",
)
#: The least scale, and the inverse of the greatest.
_LEAST_SCALE = 1e-6
_logger = logging.getLogger("brian2wiring.skeletons")


class SkeletonData:
    """The numbers of a `Skeleton`, and the methods that need no more. See there for the arguments."""

    #: The types, in order. Every array below follows it, and a matrix has a row for each source.
    names: tuple[str, ...]
    roles: tuple[str, ...]
    probabilities: FloatArray
    #: The pairs of types whose roles may be connected.
    allowed: BoolArray
    #: Which types are excitatory or inhibitory.
    recurrent: BoolArray
    #: As given, so only their ratios count; 0 for input and output types.
    prevalences: FloatArray
    sigma_um: FloatArray
    #: The magnitudes of the input, excitatory and inhibitory weights.
    weights_pA: FloatArray
    #: The free positions of output types on a line; NaN for a type that has none.
    positions_um: FloatArray
    draws: int
    #: The layout that `sample` uses unless it is given another.
    layout: Layout
    notes: str
    #: The types without the numbers that a search changes, which are in the arrays.
    kinds: tuple[NeuronType, ...]
    projections: tuple[Projection, ...]
    gap_junctions: tuple[GapJunctions, ...]
    scaling: Scaling
    dt_ms: float | None
    #: What the number of neurons is multiplied by when a network is drawn. All else is that of the full size.
    scale: float
    #: Whether ``sigma`` and ``weights`` were given. If not, `sigma_um` and `weights_pA` mean nothing.
    has_sigma: bool
    has_weights: bool
    _stated: tuple[str, ...]
    #: What scaling has made of it, by layout.
    _sized: dict[Layout, Any]

    def __init__(
        self,
        types: Mapping[str, NeuronType],
        probabilities: Mapping[str, Mapping[str, float]] | ArrayLike | None = None,
        sigma: Quantity | Mapping[str, Mapping[str, Quantity]] | None = None,
        weights: Weights | None = None,
        draws: int = 8,
        layout: Layout | None = None,
        notes: str = "",
        *,
        projections: Sequence[Projection] = (),
        gap_junctions: Sequence[GapJunctions] = (),
        scaling: Scaling | None = None,
        dt: Quantity | None = None,
        scale: float = 1.0,
        _quiet: bool = False,
    ) -> None:
        _check_arguments(types, weights, draws, notes)
        names, roles = tuple(map(str, types)), tuple(kind.role for kind in types.values())
        vars(self).update(names=names, roles=roles, draws=int(draws), notes=notes)
        vars(self).update(scale=checked_scale(scale), _sized={})
        vars(self).update(
            allowed=_read_only(pairs.allowed_pairs(roles)),
            recurrent=_read_only(np.isin(roles, RECURRENT)),
            kinds=tuple(_without_numbers(kind) for kind in types.values()),
            layout=_checked(default_layout(types) if layout is None else layout),
            projections=_listed(projections, "projections", Projection),
            gap_junctions=_listed(gap_junctions, "gap_junctions", GapJunctions),
            scaling=_listed([scaling or Scaling()], "scaling", Scaling)[0],
            dt_ms=None if dt is None else checked_step_ms(magnitude(dt, "ms", "dt", positive=True), "dt"),
            has_sigma=sigma is not None,
            has_weights=weights is not None,
        )
        self._set(
            probabilities=pairs.probability_matrix({} if probabilities is None else probabilities, names)
        )
        self._set(
            prevalences=[_prevalence(kind) for kind in types.values()],
            weights_pA=np.zeros(3) if weights is None else weights.in_pA(),
            sigma_um=1.0
            if sigma is None
            else pairs.sigma_matrix(sigma, names, roles, self.probabilities > 0),
            positions_um=[kind.position_um for kind in types.values()],
        )
        if not isinstance(self.layout, Grid) or self.layout.per_column:
            SkeletonData.type_counts(self)
        self._check_extensions()
        if not _quiet:
            self._warn_of_conversions()

    def _conversions(self) -> dict[str, str]:
        """Each unit other than 1 pA in which a model takes the three weights, and a type that has it."""
        onto = [k for k, kind in enumerate(self.kinds) if kind.model is not None and self.has_weights]
        if onto and self.projections:
            by_role = {pair.target for pair in self.wirings.chemical() if pair.settings.weight is None}
            onto = [k for k in onto if k in by_role]
        units = {
            format_quantity(self.kinds[k].effective_model.weight_unit): self.names[k] for k in reversed(onto)
        }
        return {unit: name for unit, name in units.items() if unit != format_quantity(1 * pA)}

    def _warn_of_conversions(self, told: Collection[str] = ()) -> None:
        for unit, name in self._conversions().items():
            if unit not in told:
                number, _, symbol = unit.partition(" ")
                largest = self.weights_pA.max()
                _logger.warning(
                    f'The model of "{name}" takes weights in multiples of {float(number):.4g} {symbol}, so '
                    f"the weight of {largest:.4g} pA becomes {largest * float(number):.4g} {symbol}. A "
                    "projection states a weight in the model's own unit."
                )

    def _check_extensions(self) -> None:
        """Try all that the paper's skeletons lack on the models, and keep what it is called."""
        of_types = [words for kind in self.kinds for words in kind.extensions]
        others = {
            "projections": self.projections,
            "gap junctions": self.gap_junctions,
            "a time step": self.dt_ms,
            "a rule for scaling": self.scaling != Scaling(),
            "a scale": self.scale != 1,
        }
        vars(self)["_stated"] = (
            *dict.fromkeys(of_types),
            *(words for words, given in others.items() if given),
        )
        if of_types:
            models = {name: kind.effective_model for name, kind in zip(self.names, self.kinds, strict=True)}
            with_inputs_of_types(Neurons(self.names, self.names, self.roles, models=models), self.kinds, 0)
        for number, projection in enumerate(self.projections, 1):
            if (delay := projection.delay) is not None:
                parts = (
                    vars(delay).values()
                    if isinstance(delay, Uniform)
                    else [centre(delay), getattr(delay, "sd", delay)]
                )
                with blaming(f"projection {number}"):
                    check_delays(np.array([float(centre(each) / ms) for each in parts]), self.dt_ms or 1.0)
        if self.projections or not self.has_weights:
            self.wirings.chemical()
        for kind in {end for pair in self.wirings.electrical() for end in pair[:2]}:
            with blaming(f"types.{self.names[kind]}"):
                voltage_of(self.kinds[kind].effective_model)
                capacitance_of(self.kinds[kind].effective_model)

    @property
    def wirings(self) -> WiringRules:
        """What works out the rule, the weight and the delay of each pair of types."""
        sigma_um = self.sigma_um if self.has_sigma else None
        rules = self.draws, self.has_weights, self.projections, self.gap_junctions
        return WiringRules(self.names, self.kinds, self.allowed, self.probabilities, sigma_um, *rules)

    def wired_as_in_paper(self, layout: Layout) -> bool:
        """Whether the paper's rule, weights and delays alone decide the connections in a layout.

        Parameters
        ----------
        layout : Layout
            The layout.

        Returns
        -------
        bool
        """
        plain = self.has_sigma and self.has_weights and not (self.projections or self.gap_junctions)
        return plain and is_layout_of_paper(layout)

    def extensions(self, layout: Layout | None = None) -> list[str]:
        """What the skeleton states, or leaves out, that those of the paper do not, in words.

        Parameters
        ----------
        layout : Layout, optional
            The layout in which it is used. By default its own.

        Returns
        -------
        list[str]
        """
        lacking = ["no σ"] * (not self.has_sigma) + ["no weights by role"] * (not self.has_weights)
        layout = self.layout if layout is None else layout
        return [*self._stated, *lacking, *[str(layout)] * (not is_layout_of_paper(layout))]

    @property
    def has_direction(self) -> bool:
        """Whether some projection gives an offset, or a σ for each axis."""
        return any(projection.has_direction for projection in self.projections)

    def require_paper_style(self, who: str, layout: Layout | None = None) -> None:
        """Refuse, by name, each of the `extensions`.

        Parameters
        ----------
        who : str
            What cannot handle them, as the start of a sentence.
        layout : Layout, optional
            The layout in which the skeleton is used. By default its own.

        Raises
        ------
        UnsupportedError
            If the skeleton has any.
        """
        if extensions := self.extensions(layout):
            raise UnsupportedError(
                f"{who} cannot take a skeleton with {', '.join(extensions)}. It needs one as in the "
                "paper: base probabilities, σ and three weights, on a grid, a line or coordinates."
            )

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"A skeleton never changes. Use replace or with_values for another {name}.")

    def _set(self, **values: Any) -> None:
        size = len(self.names)
        shapes = {"probabilities": (size, size), "sigma_um": (size, size), "weights_pA": (3,)}
        for name, value in values.items():
            if value is not None:
                if name == "sigma_um" and np.isscalar(value):
                    value = np.full((size, size), value)
                vars(self)[name] = array = pairs.numbers(value, shapes.get(name, (size,)), name)
                self._check(name, array)

    def _check(self, name: str, array: FloatArray) -> None:
        if name == "probabilities":
            pairs.check_probabilities(array, self.allowed, self.names, self.roles)
        elif name == "sigma_um":
            if not 0 < array.min() <= array.max() < np.inf:
                raise InputError("Every sigma must be finite and above 0.")
        elif name == "positions_um":
            for role, position in zip(self.roles, array.tolist(), strict=True):
                if not math.isnan(position) and (role != "output" or math.isinf(position)):
                    raise InputError("positions_um must be NaN, or for an output type a finite number.")
        elif not all(0 <= value < np.inf for value in array.tolist()):
            raise InputError(f"{name} is {array}, but must be finite and not negative.")
        elif array.max() > (limit := MOST_PREVALENCE if name == "prevalences" else LARGEST_MAGNITUDE):
            raise InputError(f"{name} holds {array.max():g}, but the limit is {limit:g}.")
        elif name == "prevalences" and (array @ ~self.recurrent or not array.any()):
            raise InputError("prevalences must be above 0 for some recurrent type, and 0 for other roles.")

    def with_values(
        self,
        probabilities: ArrayLike | None = None,
        prevalences: ArrayLike | None = None,
        weights_pA: ArrayLike | None = None,
        sigma_um: ArrayLike | None = None,
        positions_um: ArrayLike | None = None,
    ) -> Self:
        """A copy with other plain arrays, quick enough for a search. ``sigma_um`` may be one number.

        Parameters
        ----------
        probabilities : array_like, optional
            The base probabilities, with shape (source types, target types).
        prevalences : array_like, optional
            The relative abundance of each type, with shape (types,).
        weights_pA : array_like, optional
            The magnitudes of the input, excitatory and inhibitory weights, in pA.
        sigma_um : array_like, optional
            σ in µm, with shape (source types, target types).
        positions_um : array_like, optional
            The position on a line of each output type, in µm, and NaN for other types.

        Returns
        -------
        Skeleton

        Raises
        ------
        InputError
            If a quantity has the wrong unit, or an argument is out of range.
        """
        if (
            prevalences is not None
            and isinstance(self.layout, Sheet | Areas | Unplaced)
            and not np.array_equal(prevalences, self.prevalences)
        ):
            _logger.warning(f"With {self.layout}, each type's count decides, and not its prevalence.")
        copy = object.__new__(type(self))
        vars(copy).update(
            vars(self),
            _sized={},
            has_sigma=self.has_sigma or sigma_um is not None,
            has_weights=self.has_weights or weights_pA is not None,
        )
        copy._set(
            probabilities=probabilities,
            prevalences=prevalences,
            weights_pA=weights_pA,
            sigma_um=sigma_um,
            positions_um=positions_um,
        )
        return copy

    def with_probability(self, source: str, target: str, probability: float) -> Self:
        """A copy with another value for one entry of the table.

        Parameters
        ----------
        source, target : str
            The names of two types.
        probability : float
            The entry, from 0 to 1.

        Returns
        -------
        Skeleton

        Raises
        ------
        InputError
            If a name is not a type, or the value does not suit the pair.
        """
        table = self.by_pair(self.probabilities, self.probabilities > 0)
        return self.replace(probabilities=table | {source: table.get(source, {}) | {target: probability}})

    def replace(self, **changes: Any) -> Self:
        """A copy with other values for some arguments of the constructor, such as ``sigma=50*um``.

        Parameters
        ----------
        **changes : object
            New values, by the name of the argument.

        Returns
        -------
        Skeleton
        """
        changed = self._replaced_quietly(**changes)
        changed._warn_of_conversions(self._conversions())
        return changed

    def _replaced_quietly(self, **changes: Any) -> Self:
        if unknown := sorted(changes.keys() - set(known := (*_ARGUMENTS, "weights", "probabilities"))):
            raise InputError(f'A skeleton has no argument "{unknown[0]}".{suggestion(unknown[0], known)}')
        kept = {name: getattr(self, name) for name in _ARGUMENTS}
        kept["weights"] = self.weights if self.has_weights else None
        kept["probabilities"] = self.by_pair(self.probabilities, self.probabilities > 0)
        same_types = tuple(changes.get("types", self.names)) == self.names
        if not same_types and np.ndim(kept["sigma"]):
            kept["sigma"] = self.by_pair(kept["sigma"], self.allowed)
        # A trip through quantities may change a last digit, so what stays is copied as plain numbers.
        return type(self)(**kept | changes, _quiet=True).with_values(
            weights_pA=None if "weights" in changes or not self.has_weights else self.weights_pA,
            sigma_um=self.sigma_um if self.has_sigma and same_types and "sigma" not in changes else None,
            positions_um=None if "types" in changes else self.positions_um,
        )

    def by_pair(self, matrix: FloatArray, chosen: BoolArray) -> dict[str, dict[str, Any]]:
        """The ``chosen`` entries of a matrix over the types, as ``{source: {target: value}}``.

        Parameters
        ----------
        matrix : ndarray of float
            Numbers with shape (source types, target types).
        chosen : ndarray of bool
            True for each entry to keep.

        Returns
        -------
        dict[str, dict[str, Any]]
        """
        table: dict[str, dict[str, Any]] = {}
        for source, target in np.argwhere(chosen):
            table.setdefault(self.names[source], {})[self.names[target]] = matrix[source, target]
        return table

    @property
    def types(self) -> dict[str, NeuronType]:
        """The types, as the constructor takes them."""
        return {
            name: dataclasses.replace(
                kind,
                prevalence=float(self.prevalences[k])
                if self.recurrent[k] and self.prevalences[k] != kind.count
                else None,
                position=None if np.isnan(self.positions_um[k]) else self.positions_um[k] * um,
            )
            for k, (name, kind) in enumerate(zip(self.names, self.kinds, strict=True))
        }

    @property
    def dt(self) -> Quantity | None:
        """The time step that its networks are meant for, if it states one."""
        return None if self.dt_ms is None else self.dt_ms * ms

    @property
    def sigma(self) -> Any:
        """One distance, a matrix if pairs of types differ, or None."""
        if not self.has_sigma:
            return None
        distinct = np.unique(self.sigma_um[self.allowed])
        return (distinct[0] if len(distinct) == 1 else self.sigma_um) * um

    @property
    def weights(self) -> Weights:
        """The three weights, as quantities."""
        return Weights(*(self.weights_pA * pA))

    @property
    def n_parameters(self) -> int:
        """Base probabilities, prevalences, three weights, each distinct σ, and free positions.

        Each σ, weight, delay and part of an offset that a projection gives counts too.
        """
        sigmas, positions = np.unique(self.sigma_um[self.allowed]), np.isfinite(self.positions_um)
        stated = [
            len(value) if isinstance(value, tuple) else value is not None
            for each in self.projections
            for value in (each.sigma, each.offset, each.weight, each.delay)
        ]
        return int(
            self.allowed.sum() + self.recurrent.sum() + 3 + len(sigmas) + positions.sum() + sum(stated)
        )

    def __repr__(self) -> str:
        split = f"{self.roles.count('input')}/{self.recurrent.sum()}/{self.roles.count('output')}"
        size = f"{self.layout}" + f", at the scale {self.scale:g}" * (self.scale != 1)
        return f"<Skeleton: {split} input/recurrent/output types, {self.n_parameters} parameters, {size}>"

    def _repr_html_(self) -> str:
        sources, targets = (self.allowed.any(axis=axis) for axis in (1, 0))
        shown = np.where(self.probabilities > 0, self.probabilities, np.nan)
        frame = pd.DataFrame(shown, list(self.names), list(self.names)).loc[sources, targets]
        table = frame.to_html(na_rep="", float_format="{:.2g}".format)
        return f"<p>{escape(repr(self)[1:-1])}. Base probabilities, from row to column:</p>{table}"

    def _identity(self) -> tuple[Any, ...]:
        positions = np.nan_to_num(self.positions_um, nan=np.inf)
        arrays = self.probabilities, self.prevalences, self.sigma_um[self.allowed], self.weights_pA, positions
        numbers = tuple(np.concatenate([array.ravel() for array in arrays]).tolist())
        # As text, quantities of different units can be compared.
        further = repr(entry_of([self.projections, self.gap_junctions, self.scaling, self.dt_ms]))
        given = self.has_sigma, self.has_weights, self.scale
        return self.names, further, self.kinds, self.draws, self.layout, self.notes, numbers, given

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SkeletonData) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({k: _read_only(v) if isinstance(v, np.ndarray) else v for k, v in state.items()})

    def resolve(self, layout: Layout | None = None) -> Layout:
        """``layout``, with whatever it leaves open taken from the skeleton's own.

        Parameters
        ----------
        layout : Layout, optional
            Where the neurons sit, and how many there are. Whatever it leaves open is the skeleton's own.

        Returns
        -------
        Layout
        """
        layout = self.layout if layout is None else _checked(layout)
        if not isinstance(layout, Grid) or layout.per_column is not None:
            return layout
        if isinstance(self.layout, Unplaced):
            raise InputError(
                "The skeleton gives each type a count, and has no minicolumns to put on a grid. "
                "Change its size with scaled(K), or --scale K on the command line."
            )
        if not isinstance(self.layout, Grid) or self.layout.per_column is None:
            raise InputError(
                "The skeleton does not say how many recurrent neurons a minicolumn holds. "
                "Give per_column in its layout or in the Grid, or --per-column on the command line."
            )
        return dataclasses.replace(layout, per_column=self.layout.per_column)

    def type_counts(self, layout: Layout | None = None) -> IntArray:
        """The number of neurons of each type in a network of that layout.

        Parameters
        ----------
        layout : Layout, optional
            Where the neurons sit, and how many there are. Whatever it leaves open is the skeleton's own.

        Returns
        -------
        ndarray of int
            Shape (types,).
        """
        layout = self.resolve(layout)
        if isinstance(layout, Coordinates):
            return np.array(layout.counts(self.names))
        if isinstance(layout, Sheet | Areas | Unplaced):
            return self._stated_counts(layout)
        for name, kind in zip(self.names, self.kinds, strict=True):
            if kind.per_column is None and kind.role not in RECURRENT:
                raise InputError(f"types.{name} lacks per_column, which a grid or a line needs. Add it.")
        counts = np.array([kind.per_column or 0 for kind in self.kinds])
        if isinstance(layout, Line):
            counts[self.recurrent] = self._apportioned(layout.recurrent, "recurrent")
            return counts
        counts[self.recurrent] = self._apportioned(layout.per_column or 0, "per_column")
        everywhere = layout.rows * layout.columns
        if everywhere * sum(counts.tolist()) > _MOST_NEURONS:
            raise InputError(f"{layout} hold too many neurons even to count. Choose a smaller grid.")
        return counts * [
            everywhere if kind.columns is None else len(layout.chosen(name, kind.columns))
            for name, kind in zip(self.names, self.kinds, strict=True)
        ]

    def _stated_counts(self, layout: Sheet | Areas | Unplaced) -> IntArray:
        for name, kind in zip(self.names, self.kinds, strict=True):
            if kind.count is None:
                raise InputError(f"types.{name} lacks its count, which it needs with {layout}. Add it.")
            if kind.count > _MOST_NEURONS:
                raise InputError(f"types.{name}.count is {kind.count}, which is too many even to count.")
            if isinstance(layout, Areas) and kind.area not in layout.sheets:
                hint = suggestion(kind.area or "", layout.sheets)
                raise InputError(f"types.{name} must name one of the layout's areas as its area.{hint}")
        return np.array([kind.count for kind in self.kinds])

    def _apportioned(self, total: int, name: str) -> IntArray:
        prevalences = self.prevalences[self.recurrent]
        if total > _MOST_NEURONS:
            raise InputError(f"{name} is {total}, which is too many neurons even to count.")
        if total < len(prevalences):
            raise InputError(
                f"{name} is {total}, but each of the {len(prevalences)} recurrent types needs a neuron. "
                f"Make it at least {len(prevalences)}."
            )
        return largest_remainder(prevalences, total)


def default_layout(types: Mapping[str, NeuronType]) -> Layout:
    """No geometry if every type has a count, and else one minicolumn of unstated size."""
    return Unplaced() if all(kind.count for kind in types.values()) else Grid(1, 1)


def checked_scale(scale: float) -> float:
    """The scale, without the last digits in which a product depends on its order."""
    if isinstance(scale, bool) or not _LEAST_SCALE <= fraction(scale, "scale", math.inf) <= 1 / _LEAST_SCALE:
        raise InputError(
            f"scale is {scale:g}, but must lie between {_LEAST_SCALE:g} and {1 / _LEAST_SCALE:g}."
        )
    return float(f"{scale:.14g}")


def _prevalence(kind: NeuronType) -> float:
    if kind.role not in RECURRENT:
        return 0.0
    return float(min(kind.count or 0, _MOST_NEURONS)) if kind.prevalence is None else kind.prevalence


def _listed(values: Any, name: str, cls: type) -> tuple[Any, ...]:
    if not isinstance(values, Sequence) or not all(isinstance(each, cls) for each in values):
        raise InputError(f"{name} is {values!r}, but must be made of {cls.__name__} objects.")
    return tuple(values)


def _check_arguments(
    types: Mapping[str, NeuronType], weights: Weights | None, draws: int, notes: str
) -> None:
    if not isinstance(types, Mapping) or not all(isinstance(kind, NeuronType) for kind in types.values()):
        raise InputError('types must map names to types, as in {"E": NeuronType("excitatory", 0.8)}.')
    for name in types:
        if not isinstance(name, str) or not name or name != name.strip() or not name.isprintable():
            raise InputError(f"types holds the name {name!r}, but a name is text with no space at its ends.")
    if not any(kind.role in RECURRENT for kind in types.values()):
        raise InputError("types holds no excitatory or inhibitory type. Add at least one.")
    if not isinstance(weights, Weights | None):
        raise InputError(f"weights is {weights!r}, but must be like Weights(15*pA, 15*pA, 7*pA).")
    if whole_number(draws, "draws") > MOST_DRAWS:
        raise InputError(f"draws is {draws}, but must be at most {MOST_DRAWS}.")
    if not isinstance(notes, str):
        raise InputError(f"notes is {notes!r}, but must be text.")


def _checked(layout: Layout) -> Layout:
    if not isinstance(layout, Layout):
        raise InputError(
            f"layout is {layout!r}, but must be a Grid, a Line or Coordinates, or a Sheet, Areas or Unplaced."
        )
    return layout


def _without_numbers(kind: NeuronType) -> NeuronType:
    return dataclasses.replace(kind, prevalence=1.0 if kind.role in RECURRENT else None, position=None)


def _read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array
